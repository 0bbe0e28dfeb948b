"""Example generators for a feeder that has no source to form an island."""

import math
from collections import defaultdict

import numpy as np

from gridmend.cases.importers.common.feeder_tree import FeederTree, feeder_tree
from gridmend.restoration.arrays import Floats, Ints, Phasors
from gridmend.restoration.case import Case, Source
from gridmend.restoration.feeder.circuit.build import circuit_of
from gridmend.restoration.feeder.circuit.joining import components
from gridmend.restoration.feeder.circuit.wiring import wiring_of

PLACEHOLDER_SHARES = (0.20, 0.15, 0.11)
"""Of the total load, as in the bundled studies."""
KVAR_PER_KW = 0.75
HEADROOM = 1.15
"""For the starter study's highest demand, and for losses."""


def placeholder_generators(case: Case) -> list[Source]:
    """None if a local source can form an island. Else three, spread over the feeder by load."""
    if _can_form_an_island(case):
        return []
    substations = [source.bus for source in case.sources if source.kind == "grid"]
    tree = feeder_tree(case, [*substations, *(bus.name for bus in case.buses)])
    places = _spread_by_load(case, tree)
    if case.model == "feeder":
        places = _in_sections(case, tree, places)
    taken = {source.name for source in case.sources}
    generators = []
    for number, (bus, p_max_kw) in enumerate(places, start=1):
        name = f"placeholder-{number}"
        while name in taken:
            name += "+"
        generators.append(Source(name, bus, "generator", p_max_kw, round(KVAR_PER_KW * p_max_kw, 6)))
    return generators


def _can_form_an_island(case: Case) -> bool:
    lost = {source.bus for source in case.sources if source.kind == "grid"}
    local = [source for source in case.sources if source.bus not in lost and source.p_max_kw > 0]
    if case.model == "paper" or not local:
        return any(source.forms_grid for source in local)
    section, needed_kw = _sections(case, lost)
    index = {bus.name: number for number, bus in enumerate(case.buses)}
    at = np.array([index[source.bus] for source in local])
    supply_kw = np.bincount(section[at], [source.p_max_kw for source in local])[section[at]]
    return any(
        source.forms_grid
        for source, fits in zip(local, HEADROOM * supply_kw >= needed_kw[at], strict=True)
        if fits
    )


def _spread_by_load(case: Case, tree: FeederTree) -> list[tuple[str, float]]:
    position = {bus: number for number, bus in enumerate(tree.feeders)}
    lost = {source.bus for source in case.sources if source.kind == "grid"}
    loads = [load for load in case.loads if load.p_kw > 0 and load.bus not in lost]
    loads.sort(key=lambda load: position[load.bus])
    total_kw = sum(load.p_kw for load in loads)
    places: list[tuple[str, float]] = []
    passed_kw = 0.0
    for load in loads:
        passed_kw += load.p_kw
        while passed_kw > total_kw * (len(places) + 0.5) / len(PLACEHOLDER_SHARES):
            p_max_kw = float(f"{PLACEHOLDER_SHARES[len(places)] * total_kw:.3g}")
            # Upstream as far as equipment that already carries this much power.
            bus = load.bus
            while (
                tree.downstream_kw[bus] < p_max_kw and (feeder := tree.feeders[bus]) and feeder[0] not in lost
            ):
                bus = feeder[0]
            places.append((bus, p_max_kw))
    return places


def _in_sections(case: Case, tree: FeederTree, places: list[tuple[str, float]]) -> list[tuple[str, float]]:
    """Moves each to the nearest bus of the mains from which it can serve a load, or else enlarges it."""
    names = [bus.name for bus in case.buses]
    substations = {source.bus for source in case.sources if source.kind == "grid"}
    section, needed_kw = _sections(case, substations)
    on_mains = wiring_of(case).is_three_phase_main if case.has_phases else np.ones(len(names), dtype=bool)
    usable = [bus for bus, name in enumerate(names) if name not in substations and needed_kw[bus] < math.inf]
    candidates = [bus for bus in usable if on_mains[bus]] or usable
    if not candidates:
        return places
    position = {bus: number for number, bus in enumerate(tree.feeders)}
    used: set[int] = set()
    moved = []
    for wanted, p_max_kw in places:
        bus = min(
            candidates,
            key=lambda bus: (
                section[bus] in used,
                max(needed_kw[bus] - p_max_kw, 0),
                tree.downstream_kw[names[bus]] < p_max_kw,
                abs(position[names[bus]] - position[wanted]),
            ),
        )
        # Where a section has one already, that can hold it.
        if section[bus] not in used and needed_kw[bus] > p_max_kw:
            unit = 10.0 ** (math.floor(math.log10(needed_kw[bus])) - 2)
            p_max_kw = float(f"{math.ceil(needed_kw[bus] / unit) * unit:.3g}")
        used.add(section[bus])
        moved.append((names[bus], p_max_kw))
    return moved


def _sections(case: Case, substations: set[str]) -> tuple[Ints, Floats]:
    """By bus: its section without the substations, and the least `p_max_kw` that serves a load from there."""
    index = {bus.name: number for number, bus in enumerate(case.buses)}
    lines = [
        line for line in case.lines if not (line.normally_open or {line.from_bus, line.to_bus} & substations)
    ]
    ends = np.array([(index[line.from_bus], index[line.to_bus]) for line in lines], np.intp).reshape(-1, 2)
    section = components(len(index), ends[np.array([not line.switchable for line in lines], dtype=bool)])

    circuit = circuit_of(case)
    terminals = circuit.loads
    kva = np.zeros((len(case.loads), circuit.phases), dtype=complex)
    np.add.at(kva, terminals.element, terminals.by_phase * terminals.fraction[:, None])
    kva *= np.array([complex(load.p_kw, load.q_kvar) for load in case.loads])[:, None]
    fixed, optional = np.zeros((len(index), circuit.phases), dtype=complex), defaultdict(list)
    for load, by_phase in zip(case.loads, kva, strict=True):
        if load.switchable:
            optional[section[index[load.bus]]].append(by_phase)
        else:
            fixed[section[index[load.bus]]] += by_phase
    own_kw = np.where(fixed.any(axis=1), _holding_kw(fixed), math.inf)
    for number, loads in optional.items():
        if not fixed[number].any():
            own_kw[number] = _holding_kw(np.array(loads)).min()

    # A section that need not serve a load is as good as the easiest that it reaches through others like it.
    links = section[ends]
    is_empty = np.count_nonzero(fixed, axis=1) == 0
    cluster = components(len(index), links[is_empty[links].all(axis=1)])
    reach_kw = np.full(len(index), math.inf)
    np.minimum.at(reach_kw, cluster, own_kw)
    np.minimum.at(reach_kw, cluster[links.ravel()], own_kw[links[:, ::-1].ravel()])
    return section, np.where(is_empty, reach_kw[cluster], own_kw)[section]


def _holding_kw(kva: Phasors) -> Floats:
    """For each row of demand by phase, the `p_max_kw` whose kW, kvar and kVA on each phase cover it."""
    total = kva.sum(axis=1)
    by_kva = kva.shape[1] * np.abs(kva).max(axis=1) / math.hypot(1, KVAR_PER_KW)
    return HEADROOM * np.max([total.real, np.abs(total.imag) / KVAR_PER_KW, by_kva], axis=0)
