"""The nominal voltage of each OpenDSS bus and of each node on it."""

from collections import deque
from dataclasses import dataclass

import networkx as nx

from gridmend.cases.importers.common.draft import SQRT3
from gridmend.cases.importers.opendss.circuit import TRANSFORMERS, Circuit, Element
from gridmend.restoration.arrays import Phasors
from gridmend.restoration.network.conductors import nominal_phasors
from gridmend.restoration.phases import PHASE_WIRES

BASE_TOLERANCE = 0.1
"""A script's voltage base is used if it is this close to the rating of the equipment that feeds the bus."""


@dataclass
class Level:
    """Shared by all buses that lines join without a transformer."""

    base_kv: float
    kv: float = 0.0
    split_phase: bool = False

    def phasors(self, nodes: list[int]) -> Phasors:
        """In p.u. of the line-to-neutral voltage. Node 0 is earth, and nodes above 3 are neutrals."""
        return nominal_phasors(nodes, self.split_phase)

    def settle(self, rated_kv: float) -> None:
        close = abs(self.base_kv - rated_kv) <= BASE_TOLERANCE * rated_kv
        self.kv = float(f"{self.base_kv if close else rated_kv:.6g}")


def is_centre_tapped(transformer: Element) -> bool:
    """Its two secondaries are in series, and meet at a neutral or at earth."""
    if transformer.phases != 1 or len(transformer.buses) != 3 or len(set(transformer.buses[1:])) != 1:
        return False
    first, second = transformer.nodes[1:]
    ends = (first[0], first[1], second[0], second[1]) if first[1] == second[0] else (*second[:2], *first[:2])
    return (
        ends[1] == ends[2] not in PHASE_WIRES
        and ends[0] != ends[3]
        and {ends[0], ends[3]} <= set(PHASE_WIRES)
    )


def winding_kv(transformer: Element, winding: int, levels: dict[str, Level]) -> float:
    """The line-to-line voltage of a bus that puts the rated voltage across the winding."""
    rated_kv = transformer.numbers("kvs")[winding]
    if transformer.phases > 1:
        return rated_kv
    one_end, other_end = levels[transformer.buses[winding]].phasors(transformer.nodes[winding][:2])
    return rated_kv * SQRT3 / (abs(one_end - other_end) or 1)


def source_kv(source: Element) -> float:
    return source.number("basekv") * (SQRT3 if source.phases == 1 else 1)


def voltage_levels(circuit: Circuit) -> dict[str, Level]:
    """Follows the transformers out from the sources, since scripts often leave voltage bases out."""
    graph = nx.Graph()
    graph.add_nodes_from(circuit.base_kv)
    conductors = (each for each in circuit.elements if each.is_branch and each.kind not in TRANSFORMERS)
    graph.add_edges_from(each.buses for each in conductors if not each.is_neutral_only)
    levels: dict[str, Level] = {}
    for buses in nx.connected_components(graph):
        bases = sorted(circuit.base_kv[bus] for bus in buses)
        levels |= dict.fromkeys(buses, Level(bases[len(bases) // 2]))

    transformers = [element for element in circuit.elements if element.kind in TRANSFORMERS]
    attached: dict[int, list[tuple[Element, int]]] = {}
    for transformer in transformers:
        levels[transformer.buses[-1]].split_phase |= is_centre_tapped(transformer)
        for winding, bus in enumerate(transformer.buses):
            attached.setdefault(id(levels[bus]), []).append((transformer, winding))

    sources = [element for element in circuit.elements if element.kind == "vsource"]
    seeds = [(source.buses[0], source_kv(source)) for source in sources if source.buses[0] in levels]
    seeds += [(transformer.buses[0], winding_kv(transformer, 0, levels)) for transformer in transformers]
    seeds += [(bus, level.base_kv or source_kv(sources[0])) for bus, level in levels.items()]
    for seed in seeds:
        queue = deque([seed])
        while queue:
            bus, rated_kv = queue.popleft()
            if levels[bus].kv:
                continue
            levels[bus].settle(rated_kv)
            for transformer, near in attached.get(id(levels[bus]), ()):
                for far, far_bus in enumerate(transformer.buses):
                    near_kv, far_kv = (winding_kv(transformer, end, levels) for end in (near, far))
                    queue.append((far_bus, levels[bus].kv if near_kv == far_kv else far_kv))
    return levels
