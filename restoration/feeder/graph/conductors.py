"""Which phases reach where. A conductor is the nodes that stay joined with every switch open."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from gridmend.restoration.arrays import Flags, Ints
from gridmend.restoration.feeder.circuit.elements import NEUTRAL, Circuit
from gridmend.restoration.feeder.circuit.joining import components


@dataclass(frozen=True)
class SectionPhases:
    of_node: Ints
    needed: list[set[int]]
    """By section: the conductors that must all be live."""
    joined: dict[int, list[list[int]]]
    """By line that is not inside a section: the pairs of conductors that it joins."""

    @property
    def touched(self) -> dict[int, set[int]]:
        return defaultdict(set, {line: set(np.ravel(pairs).tolist()) for line, pairs in self.joined.items()})

    def at(self, nodes: Ints) -> set[int]:
        return set(self.of_node[nodes].tolist())

    def fed(self, lines: Iterable[int], section: int) -> set[int]:
        """The section's conductors that these lines reach."""
        return {each for line in lines for pair in self.joined[line] for each in pair} & self.needed[section]

    def share_a_phase(self, links: Sequence[Sequence[int]]) -> bool:
        """Whether one phase runs unbroken through all these links, so that any loop of them is one of its."""
        pairs = [[pair for line in lines for pair in self.joined[line]] for lines in links]
        sets = DisjointSet(each for joined in pairs for pair in joined for each in pair)
        for joined in pairs:
            for pair in joined:
                sets.merge(*pair)
        return any(
            all(any(pair[0] in phase for pair in joined) for joined in pairs)
            and all(len(phase & conductors) <= 1 for conductors in self.needed)
            for phase in sets.subsets()
        )


class Conductors:
    def __init__(self, circuit: Circuit, as_built: Flags) -> None:
        self.circuit = circuit
        grids = [held.nodes for held in circuit.held.values() if held.level is not None]
        widest = sorted((held.nodes for held in circuit.held.values()), key=len)[-1:]
        self.feeding = np.concatenate([np.zeros(0, dtype=np.intp), *(grids or widest)])
        """The nodes that feed the network as built."""
        group = self._groups(as_built)
        live = np.isin(group, group[self.feeding])
        # A line may have more conductors than the lateral that it stands in. Those never had a voltage.
        spare = ~live & np.isin(circuit.node_bus, circuit.node_bus[live])
        self.in_use = (circuit.node_phase != NEUTRAL) & ~spare

    def _groups(self, closed: Flags) -> Ints:
        joins = self.circuit.joins
        return components(len(self.circuit.node_bus), joins[closed[joins[:, 0]], 1:])

    def _joined(self, of_node: Ints, lines: Flags) -> dict[int, list[list[int]]]:
        joins, joined = self.circuit.joins, defaultdict(list)
        joins = joins[lines[joins[:, 0]] & self.in_use[joins[:, 1:]].all(axis=1)]
        for line, pair in zip(joins[:, 0].tolist(), of_node[joins[:, 1:]].tolist(), strict=True):
            joined[line].append(pair)
        return joined

    def joining(self, closed: Flags, candidates: Flags) -> Flags:
        """The candidates that can be closed too, in table order, without a loop on any phase."""
        chosen = np.zeros(len(closed), dtype=bool)
        if candidates.any():
            joined = self._joined(self._groups(closed), candidates)
            sets = DisjointSet(each for pairs in joined.values() for pair in pairs for each in pair)
            for line, pairs in sorted(joined.items()):
                if not any(sets.connected(*pair) for pair in pairs):
                    chosen[line] = True
                    for pair in pairs:
                        sets.merge(*pair)
        return chosen

    def within(self, inner: Flags, section_of_bus: Ints) -> SectionPhases:
        of_node = self._groups(inner)
        needed: list[set[int]] = [set() for _ in range(section_of_bus.max() + 1)]
        conductors, first = np.unique(of_node[self.in_use], return_index=True)
        sections = section_of_bus[self.circuit.node_bus[self.in_use][first]]
        for conductor, section in zip(conductors.tolist(), sections.tolist(), strict=True):
            needed[section].add(conductor)
        return SectionPhases(of_node, needed, self._joined(of_node, ~inner))
