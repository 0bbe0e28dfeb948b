"""The study that an import leaves beside its case: the substation is lost, and lines are down."""

import json
import re
from collections import Counter

from gridmend.cases.files.columns import CASE_FORMAT, format_of
from gridmend.cases.importers.common.finishing import Imported
from gridmend.cases.importers.common.placeholders import placeholder_generators
from gridmend.restoration.case import Case

STUDY_FILE = "study.toml"
SEARCH_UP_TO_BUSES = 300
"""A larger feeder starts without `ih_plus`, so that the first report comes soon."""

_TEMPLATE = """\
# A starter study from `gridmend import`. Every number in it is an example to replace.
format = {format}
name = {name}
description = {description}
case = "."
scenarios = 20
seed = 1
methods = {methods}

[changes]
lose_substation = true
{band}{placeholders}
[vary]
damage_count = {damage_count}
# Above 1, a transformer that is fully loaded already can keep its whole section dark.
demand = [0.8, 1.1]
{weights}"""
_BAND = """\
# The case's band is higher only for its regulators and capacitors, which an island runs without.
v_max_pu = {v_max_pu}
"""
_PLACEHOLDER = """
# PLACEHOLDER: this generator is not in your feeder. Give it a real bus and size, or delete it.
[[changes.add_sources]]
source = {name}
bus = {bus}
kind = "generator"
p_max_kw = {p_max_kw}
q_max_kvar = {q_max_kvar}
"""
_WEIGHTS = """\
# Critical loads are drawn at random. For real ones, set `weight` in loads.csv and delete these two lines.
critical_loads = [{ weight = 100, share = 0.14 }, { weight = 10, share = 0.14 }]
other_weight = 0.2
"""


def _quoted(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _substation_matters(case: Case) -> bool:
    """Whether a study of format 1, where a lost substation's bus can be fed back, would serve too much."""
    uses = Counter(bus for line in case.lines for bus in (line.from_bus, line.to_bus))
    uses.update([load.bus for load in case.loads] + [source.bus for source in case.sources])
    return any(uses[source.bus] > 2 for source in case.sources if source.kind == "grid")


def starter_study(imported: Imported) -> str:
    """The text of the study file."""
    case = imported.case
    generators = placeholder_generators(case)
    methods = ["ih", "mst"] if imported.account.loops else ["ih"]
    if imported.account.loops and len(case.buses) <= SEARCH_UP_TO_BUSES:
        methods.append("ih_plus")
    description = f"{case.name} without its substation"
    unweighted = len(case.loads) > 1 and all(load.weight == 1 for load in case.loads)
    return _TEMPLATE.format(
        format=CASE_FORMAT if _substation_matters(case) else format_of(case),
        name=_quoted(re.sub(r"[^a-z0-9]+", "-", case.name.lower())[:40].strip("-") or "feeder"),
        description=_quoted(description + (", on placeholder generators" if generators else "")),
        methods=_quoted(methods),
        band=_BAND.format(v_max_pu=imported.island_v_max_pu) * (imported.island_v_max_pu < case.v_max_pu),
        placeholders="".join(
            _PLACEHOLDER.format(
                name=_quoted(source.name),
                bus=_quoted(source.bus),
                p_max_kw=source.p_max_kw,
                q_max_kvar=source.q_max_kvar,
            )
            for source in generators
        ),
        damage_count=min(2, sum(not line.damaged for line in case.lines) // 4),
        weights=_WEIGHTS * unweighted,
    )
