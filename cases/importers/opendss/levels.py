"""The nominal voltage of each OpenDSS bus and of each node on it."""

import cmath
from collections import deque
from dataclasses import dataclass

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from gridmend.cases.importers.common.draft import SQRT3
from gridmend.cases.importers.opendss.circuit import TRANSFORMERS, Circuit, Element

BASE_TOLERANCE = 0.1
"""A script's voltage base is used if it is this close to the rating of the equipment that feeds the bus."""

_THREE_PHASE = {node: cmath.rect(1, -2 * cmath.pi / 3 * (node - 1)) for node in (1, 2, 3)}
_SPLIT_PHASE = {1: 1 + 0j, 2: -1 + 0j, 3: SQRT3 * 1j}  # node 3 is the high leg of a four-wire delta


@dataclass
class Level:
    """Shared by all buses that lines join without a transformer."""

    base_kv: float
    kv: float = 0.0
    split_phase: bool = False

    def phasors(self, nodes: list[int]) -> NDArray[np.complex128]:
        """In p.u. of the line-to-neutral voltage. Node 0 is earth, and nodes above 3 are neutrals."""
        by_node = _SPLIT_PHASE if self.split_phase else _THREE_PHASE
        return np.array([by_node.get(node, 0j) for node in nodes])

    def settle(self, rated_kv: float) -> None:
        close = abs(self.base_kv - rated_kv) <= BASE_TOLERANCE * rated_kv
        self.kv = float(f"{self.base_kv if close else rated_kv:.6g}")


def is_centre_tapped(transformer: Element) -> bool:
    return transformer.phases == 1 and len(transformer.buses) == 3 and len(set(transformer.buses[1:])) == 1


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
    graph.add_edges_from(e.buses for e in circuit.elements if e.is_branch and e.kind not in TRANSFORMERS)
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
