"""The fixed changes that a study makes to its case."""

import math
from dataclasses import replace

from gridmend.cases.checks.plausibility import case_warnings
from gridmend.cases.checks.validation import case_problems, raise_problems
from gridmend.cases.files.columns import NUMBER_SETTINGS, SOURCES, TIME_SETTINGS
from gridmend.cases.files.places import Places
from gridmend.cases.files.text import refusal, warn
from gridmend.cases.models import under_paper
from gridmend.cases.studies.entries import entry_values, missing_keys
from gridmend.cases.studies.study_file import Changes, Variation
from gridmend.restoration.case import Case, Load, Source
from gridmend.restoration.errors import Problem


def scaled_loads(loads: tuple[Load, ...], factor: float) -> tuple[Load, ...]:
    if factor == 1:
        return loads
    return tuple(replace(load, p_kw=load.p_kw * factor, q_kvar=load.q_kvar * factor) for load in loads)


def changed_case(case: Case, changes: Changes, vary: Variation, file: str, file_format: int) -> Case:
    """Where `changes` asks for the feeder model, `case` was read under it."""
    if (changes.model, case.model) == ("paper", "feeder"):
        # Islands need no room in the band for a substation that is lost.
        case = under_paper(
            replace(case, sources=_without_substations(case, file_format))
            if changes.lose_substation
            else case
        )
    kept = _without_substations(case, file_format) if changes.lose_substation else case.sources
    problems: list[Problem] = []
    added = []
    known_buses = {bus.name for bus in case.buses}
    parking_bus = next((bus for bus in vary.candidate_buses or () if bus in known_buses), case.buses[0].name)
    for number, entry in enumerate(changes.add_sources, start=1):
        values, faults = entry_values(entry, SOURCES)
        if values.get("name") in vary.move_sources:
            values.setdefault("bus", parking_bus)
            for key in values.keys() & {"phases", "connection"}:
                faults[key] = "a source that moves takes the phases of each bus that it comes to"
        faults |= {key: fault for key, fault in missing_keys(values, SOURCES).items() if key not in faults}
        problems += (Problem(fault, file, field=_source_key(number, key)) for key, fault in faults.items())
        if not faults:
            added.append(Source(**values))
    raise_problems(problems)
    scale = changes.impedance_scale
    changed = replace(
        case,
        lines=tuple(replace(line, r_ohm=line.r_ohm * scale, x_ohm=line.x_ohm * scale) for line in case.lines),
        loads=scaled_loads(case.loads, changes.load_scale),
        sources=(*kept, *added),
        **{
            key: value
            for key in (*NUMBER_SETTINGS, *TIME_SETTINGS, "max_switch_operations")
            if (value := getattr(changes, key)) is not None
        },
    )
    if (
        changes.substation_back_hours not in (None, math.inf)
        and changed.model == "feeder"
        and not any(each.lost for each in kept)
    ):
        raise refusal(
            "needs lose_substation, and a grid source to lose", file, "changes.substation_back_hours"
        )
    raise_problems(_in_study(problem, len(kept), file) for problem in case_problems(changed, Places()))
    voiced = {warning.message for warning in case_warnings(case)}
    for warning in case_warnings(changed):
        if warning.message not in voiced:
            warn(_in_study(warning, len(kept), file))
    return changed


def _without_substations(case: Case, file_format: int) -> tuple[Source, ...]:
    """A lost source is kept, since its bus is no path. Paper studies of format 1 keep their results."""
    if case.model == "paper" and file_format == 1:
        return tuple(source for source in case.sources if source.kind != "grid")
    return tuple(replace(source, lost=True) if source.kind == "grid" else source for source in case.sources)


def _source_key(number: int, key: str | None) -> str:
    return f"changes.add_sources[{number}].{key}"


def _in_study(problem: Problem, kept_sources: int, file: str) -> Problem:
    """The case was valid before, so the study is what to correct."""
    places = Places()
    number = (problem.row or 0) - places.row("sources", kept_sources) + 1
    if problem.file == places.file("sources") and number >= 1:
        return Problem(problem.message, file, field=_source_key(number, problem.field))
    if problem.file == places.setting("", "").file and problem.field in TIME_SETTINGS:
        return Problem(problem.message, file, field=f"changes.{problem.field}")
    return Problem(f"after these changes, {problem}", file, field="changes")
