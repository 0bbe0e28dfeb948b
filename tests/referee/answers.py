"""Problems on the IEEE feeders whose plans were found by enumeration in OpenDSS."""

import json
from dataclasses import replace

from gridmend.cases.importers import import_case
from gridmend.restoration import Source


def posed(file, feeders, folder):
    """The problem's case, its script, and its known answer."""
    problem, script = json.loads(file.read_text()), folder / "posed.dss"
    controls = (f"new swtcontrol.c{name} switchedobj=line.{name}" for name in problem["more_switches"])
    redirect = f'redirect "{feeders / "opendss" / problem["script"]}"'
    script.write_text("\n".join([redirect, *problem["edits"], *controls, ""]))
    case, changes = import_case(script, quiet=True), problem["changes"]
    added = (Source(entry.pop("source"), **entry) for entry in changes.get("add_sources", ()))
    case = replace(
        case,
        lines=tuple(replace(line, damaged=line.name in problem["damaged"]) for line in case.lines),
        loads=tuple(replace(load, weight=problem["weights"].get(load.name, 1)) for load in case.loads),
        sources=(*(replace(source, lost=changes["lose_substation"]) for source in case.sources), *added),
        v_min_pu=changes["v_min_pu"],
        v_max_pu=changes["v_max_pu"],
    )
    return case, script, problem
