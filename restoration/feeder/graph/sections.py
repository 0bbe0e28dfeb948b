"""The graph of sections: the buses that stay joined with every switch open, and the switches between them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridmend.restoration.arrays import Flags, Ints
from gridmend.restoration.case import Case
from gridmend.restoration.feeder.circuit.elements import Circuit
from gridmend.restoration.feeder.circuit.joining import components
from gridmend.restoration.feeder.graph.conductors import Conductors
from gridmend.restoration.network.forest import Forest


@dataclass(frozen=True)
class Link:
    """Switches that are operated together: one, several side by side, or one for each phase."""

    lines: tuple[int, ...]
    ends: tuple[int, int]
    """Sections. A switch that closes a loop inside one section has it at both ends."""
    normally_closed: bool
    feeds: tuple[bool, bool] = (False, False)
    """Whether each end can feed all the phases of the other."""


@dataclass(frozen=True)
class Sections:
    of_bus: Ints
    line_ends: Ints
    """The two buses of every line."""
    inner: Flags
    """By line: closed inside a section, and never operated."""
    is_fault: Flags
    """By line: damaged, and neither a switch nor a transformer."""
    faulted: Flags
    """By section: it has a damaged line without a switch, or is the bus of a lost substation."""
    links: tuple[Link, ...]
    holders: dict[int, int]
    """The section of each source that can hold all its phases. In a grid source's section no other can."""
    grid_fed: Flags
    """By section: it has a grid source, so no other section may feed it."""
    node_in_use: Flags
    """False for a neutral, and for a spare conductor that is dead even as built."""
    exhaustive: bool
    """False where a section's phases could come by separate ways. The search does not try all of those."""

    @property
    def count(self) -> int:
        return len(self.faulted)

    @cached_property
    def link_ends(self) -> Ints:
        return np.array([link.ends for link in self.links], dtype=np.intp).reshape(-1, 2)

    def ways_out(self, allowed: Flags) -> list[list[tuple[int, int]]]:
        """For each section, the allowed links through which it can feed another, and that other."""
        ways: list[list[tuple[int, int]]] = [[] for _ in range(self.count)]
        for index, link in enumerate(self.links):
            for (start, end), feeds in zip((link.ends, link.ends[::-1]), link.feeds, strict=True):
                if feeds and allowed[index] and not (self.faulted[[start, end]].any() or self.grid_fed[end]):
                    ways[start].append((index, end))
        return ways

    def reachable(self, allowed: Flags) -> Flags:
        """The sections that some holder can feed, limits aside."""
        ways, reached = self.ways_out(allowed), np.zeros(self.count, dtype=bool)
        stack = list(self.holders.values())
        while stack:
            if not reached[section := stack.pop()]:
                reached[section] = True
                stack += (other for _, other in ways[section])
        return reached


def sections_of(case: Case, circuit: Circuit) -> Sections:
    position = {bus.name: index for index, bus in enumerate(case.buses)}
    ends = np.array([(position[line.from_bus], position[line.to_bus]) for line in case.lines], np.intp)
    ends = ends.reshape(-1, 2)
    flags = [(line.switchable, line.normally_open, line.damaged) for line in case.lines]
    switchable, normally_open, damaged = np.array(flags, dtype=bool).reshape(-1, 3).T
    kv = np.array([bus.kv for bus in case.buses])
    transformer = np.array([line.transformer or line.regulator or line.tap != 1 for line in case.lines], bool)
    transformer |= kv[ends[:, 0]] != kv[ends[:, 1]]
    lost = np.zeros(len(position), dtype=bool)
    lost[[position[source.bus] for source in case.sources if source.lost]] = True

    fixed = ~switchable & ~normally_open
    is_fault = fixed & damaged & ~transformer
    inner = fixed & (is_fault | ~damaged) & ~lost[ends].any(axis=1)
    switches = switchable & ~damaged
    conductors = Conductors(circuit, as_built=~normally_open)
    inner |= _beside(ends, inner & ~damaged, switches & ~normally_open)
    held_closed = _on_separate_ways(conductors, ends, inner, switches & ~normally_open & ~inner)
    inner |= held_closed

    of_bus = components(len(position), ends[inner])
    faulted = np.zeros(of_bus.max() + 1, dtype=bool)
    faulted[of_bus[ends[is_fault]]] = faulted[of_bus[lost]] = True
    inner |= conductors.joining(inner, switches & ~normally_open & (np.diff(of_bus[ends])[:, 0] == 0))
    phases = conductors.within(inner, of_bus)
    links = []
    covers: dict[int, list[int]] = defaultdict(list)
    for link in _links(
        np.flatnonzero(switches & ~inner).tolist(), ends, of_bus, normally_open, phases.touched
    ):
        fed = [phases.fed(link.lines, section) for section in link.ends[::-1]]
        forward, backward = (
            each >= phases.needed[end] for each, end in zip(fed, link.ends[::-1], strict=True)
        )
        if link.ends[0] != link.ends[1] and all(fed):
            link = replace(link, feeds=(forward, backward))
            for each, section, feeds in zip(fed, link.ends[::-1], link.feeds, strict=True):
                covers[section] += [] if feeds else each
        links.append(link)

    section_of = {
        source: int(of_bus[circuit.node_bus[held.nodes[0]]]) for source, held in circuit.held.items()
    }
    grids = {section_of[source]: source for source in section_of if case.sources[source].kind == "grid"}
    return Sections(
        of_bus=of_bus,
        line_ends=ends,
        inner=inner & ~damaged,
        is_fault=is_fault,
        faulted=faulted,
        links=tuple(links),
        holders={
            source: section
            for source, section in section_of.items()
            if not faulted[section]
            and grids.get(section, source) == source
            and phases.at(circuit.held[source].nodes) >= phases.needed[section]
        },
        grid_fed=np.isin(np.arange(len(faulted)), list(grids)),
        node_in_use=conductors.in_use,
        exhaustive=not held_closed.any()
        and not any(fed and set(fed) >= phases.needed[section] for section, fed in covers.items()),
    )


def _beside(ends: Ints, these: Flags, candidates: Flags) -> Flags:
    """The candidates that run between the same two buses as one of these."""
    pair = ends.min(axis=1) * (ends.max(initial=0) + 1) + ends.max(axis=1)
    return candidates & np.isin(pair, pair[these])


def _on_separate_ways(conductors: Conductors, ends: Ints, inner: Flags, closed: Flags) -> Flags:
    """The switches to hold closed, so that phases which part and meet again leave through one link."""
    held = np.zeros(len(ends), dtype=bool)
    if conductors.circuit.phases == 1:
        return held
    of_bus = components(conductors.circuit.node_bus.max() + 1, ends[inner])
    lines = np.flatnonzero(conductors.joining(inner, closed))
    pairs = [(start, end) for start, end in of_bus[ends[lines]].tolist()]
    forest = Forest.grow(
        of_bus.max() + 1, pairs, of_bus[conductors.circuit.node_bus[conductors.feeding]].tolist()
    )
    first, _ = forest.spans
    for chord in forest.chords:
        loop = list(forest.loop_of(chord))
        top = min((section for line in loop for section in pairs[line]), key=first.__getitem__)
        held[[lines[line] for line in loop if len(loop) > 2 and top not in pairs[line]]] = True
    return held


def _links(
    switches: Sequence[int], ends: Ints, of_bus: Ints, normally_open: Flags, touched: dict[int, set[int]]
) -> Iterator[Link]:
    bundles: dict[tuple[int, int, bool], list[list[int]]] = defaultdict(list)
    buses = ends.tolist()

    def belongs(line: int, bundle: list[int]) -> bool:
        side_by_side = any(set(buses[line]) == set(buses[other]) for other in bundle)
        on_other_phases = not any(touched[line] & touched[other] for other in bundle)
        return on_other_phases or (side_by_side and not normally_open[line])

    for line in switches:
        start, end = sorted(of_bus[ends[line]].tolist())
        between = bundles[start, end, not normally_open[line]]
        if bundle := next((each for each in between if belongs(line, each)), None):
            bundle.append(line)
        else:
            between.append([line])
    for (start, end, normally_closed), between in bundles.items():
        yield from (Link(tuple(bundle), (start, end), normally_closed) for bundle in between)
