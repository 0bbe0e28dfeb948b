"""The study that an import leaves beside its case: the substation is lost, and lines are down."""

import json
import re

from gridmend.cases.files.columns import format_of
from gridmend.cases.importers.common.feeder_tree import feeder_tree
from gridmend.cases.importers.common.finishing import Imported
from gridmend.restoration.case import Case, Source

STUDY_FILE = "study.toml"
PLACEHOLDER_SHARES = (0.20, 0.15, 0.11)
"""Of the total load, as in the bundled studies."""
KVAR_PER_KW = 0.75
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


def placeholder_generators(case: Case) -> list[Source]:
    """None if a local source can form an island. Else three, spread over the feeder by load."""
    if any(source.kind != "grid" and source.forms_grid and source.p_max_kw > 0 for source in case.sources):
        return []
    substations = [source.bus for source in case.sources if source.kind == "grid"]
    tree = feeder_tree(case, [*substations, *(bus.name for bus in case.buses)])
    position = {bus: number for number, bus in enumerate(tree.feeders)}
    loads = sorted((load for load in case.loads if load.p_kw > 0), key=lambda load: position[load.bus])
    total_kw = sum(load.p_kw for load in loads)
    taken = {source.name for source in case.sources}
    generators: list[Source] = []
    passed_kw = 0.0
    for load in loads:
        passed_kw += load.p_kw
        while passed_kw > total_kw * (len(generators) + 0.5) / len(PLACEHOLDER_SHARES):
            p_max_kw = float(f"{PLACEHOLDER_SHARES[len(generators)] * total_kw:.3g}")
            # Upstream as far as equipment that already carries this much power.
            bus = load.bus
            while tree.downstream_kw[bus] < p_max_kw and (feeder := tree.feeders[bus]):
                bus = feeder[0]
            name = f"placeholder-{len(generators) + 1}"
            while name in taken:
                name += "+"
            generators.append(Source(name, bus, "generator", p_max_kw, round(KVAR_PER_KW * p_max_kw, 6)))
    return generators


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
        format=format_of(case),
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
