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
from gridmend.restoration.feeder.graph.conductors import Conductors, SectionPhases
from gridmend.restoration.network.forest import Forest


@dataclass(frozen=True)
class Link:
    """Switches that are operated together: one, several side by side, or one for each phase."""

    lines: tuple[int, ...]
    ends: tuple[int, int]
    """Sections. A switch that closes a loop inside one section has it at both ends."""
    normally_closed: bool
    is_switch: bool = True
    """False for a damaged transformer, or a branch at a lost substation: once back, it is always closed."""
    feeds: tuple[bool, bool] = (False, False)
    """Whether each end can feed all the phases of the other."""
    back: int = 0
    """The first period in which it is there."""


@dataclass(frozen=True)
class Sections:
    """What is repaired during the outage is included, with the period in which it is back."""

    of_bus: Ints
    line_ends: Ints
    """The two buses of every line."""
    line_back: Ints
    repairs: Ints
    """The periods after the first in which a line or the substation is back."""
    inner: Flags
    """By line: closed inside a section, and never operated."""
    is_fault: Flags
    """By line: damaged, and neither a switch nor a transformer."""
    back: Ints
    """By section: the first period without a fault or a lost substation in it."""
    faulted: Flags
    """By section: it is not back before the end."""
    links: tuple[Link, ...]
    holders: dict[int, int]
    """The section of each source that can hold all its phases. In a grid source's section no other can."""
    grid_fed: Flags
    """By section: it has a grid source, so no other section may feed it."""
    node_in_use: Flags
    """False for a neutral, and for a spare conductor that is dead even as built."""
    exhaustive: bool
    """False where the search leaves out plans that could serve more: where a section's phases could come by
    separate ways, or a limit on operations would favour one of two switches side by side.
    """

    @property
    def count(self) -> int:
        return len(self.faulted)

    @cached_property
    def link_ends(self) -> Ints:
        return np.array([link.ends for link in self.links], dtype=np.intp).reshape(-1, 2)

    @cached_property
    def normally_closed(self) -> Flags:
        return np.array([link.normally_closed for link in self.links], dtype=bool)

    @cached_property
    def is_switch(self) -> Flags:
        return np.array([link.is_switch for link in self.links], dtype=bool)

    @cached_property
    def latecomers(self) -> Flags:
        """By line: it comes back beside others that are in use by then, which changes the circuit."""
        in_use_from = self.back[self.of_bus[self.line_ends[:, 0]]]
        is_used = self.inner.copy()
        for link in self.links:
            in_use_from[list(link.lines)], is_used[list(link.lines)] = link.back, True
        return is_used & (self.line_back > in_use_from)

    def ways_out(self, allowed: Flags, usable: Flags | None = None) -> list[list[tuple[int, int]]]:
        """For each section, the allowed links through which it can feed another, and that other."""
        usable = ~self.faulted if usable is None else usable
        ways: list[list[tuple[int, int]]] = [[] for _ in range(self.count)]
        grid_fed = self.grid_fed.tolist()
        for index in np.flatnonzero(allowed & usable[self.link_ends].all(axis=1)).tolist():
            link = self.links[index]
            for (start, end), feeds in zip((link.ends, link.ends[::-1]), link.feeds, strict=True):
                if feeds and not grid_fed[end]:
                    ways[start].append((index, end))
        return ways

    def reachable(self, allowed: Flags, usable: Flags | None = None, *, by_grid: bool = False) -> Flags:
        """The sections that some holder can feed, limits aside."""
        usable = ~self.faulted if usable is None else usable
        ways, reached = self.ways_out(allowed, usable), np.zeros(self.count, dtype=bool)
        stack = [
            root for root in self.holders.values() if usable[root] and (self.grid_fed[root] or not by_grid)
        ]
        while stack:
            if not reached[section := stack.pop()]:
                reached[section] = True
                stack += (other for _, other in ways[section])
        return reached


def sections_of(case: Case, circuit: Circuit) -> Sections:
    position = {bus.name: index for index, bus in enumerate(case.buses)}
    ends = np.array([(position[line.from_bus], position[line.to_bus]) for line in case.lines], np.intp)
    ends = ends.reshape(-1, 2)
    flags = [(line.switchable, line.normally_open) for line in case.lines]
    switchable, normally_open = np.array(flags, dtype=bool).reshape(-1, 2).T
    repaired = np.array(
        [line.damaged and case.period_after(line.repair_hours) for line in case.lines], np.intp
    )
    kv = np.array([bus.kv for bus in case.buses])
    transformer = np.array([line.transformer or line.regulator or line.tap != 1 for line in case.lines], bool)
    transformer |= kv[ends[:, 0]] != kv[ends[:, 1]]
    bus_back = np.zeros(len(position), dtype=np.intp)
    bus_back[[position[source.bus] for source in case.sources if source.lost]] = case.period_after(
        case.substation_back_hours
    )

    fixed, at_lost = ~switchable & ~normally_open, bus_back[ends].max(axis=1, initial=0)
    line_back = np.maximum(repaired, at_lost * fixed)
    is_fault, comes = fixed & (repaired > 0) & ~transformer, line_back < case.periods
    inner = fixed & (is_fault | (repaired == 0)) & (at_lost == 0)
    closed = switchable & comes & ~normally_open
    conductors = Conductors(circuit, as_built=~normally_open)
    inner |= _beside(ends, inner, closed)
    held_closed = _on_separate_ways(conductors, ends, inner, closed & ~inner)
    inner |= held_closed

    of_bus = components(len(position), ends[inner])
    inside = np.diff(of_bus[ends])[:, 0] == 0
    inner |= fixed & comes & inside
    inner |= conductors.joining(inner, closed & inside)
    late = inner & ~is_fault & (line_back > 0)
    back, awaited = (
        np.zeros(of_bus.max() + 1, dtype=np.intp),
        is_fault | conductors.joining(inner & ~late, late),
    )
    np.maximum.at(back, of_bus[ends[awaited]], repaired[awaited, None])
    np.maximum.at(back, of_bus, bus_back)

    phases = conductors.within(inner, of_bus)
    between = np.flatnonzero((switchable | fixed) & comes & ~inner).tolist()
    bundles = _links(between, ends, of_bus, normally_open, switchable, phases.touched)
    links = tuple(_with_feeds(link, phases, line_back) for link in bundles)
    section_of = {
        source: int(of_bus[circuit.node_bus[held.nodes[0]]]) for source, held in circuit.held.items()
    }
    grids = {section_of[source]: source for source in section_of if case.sources[source].kind == "grid"}
    return Sections(
        of_bus=of_bus,
        line_ends=ends,
        line_back=line_back,
        repairs=np.setdiff1d(np.concatenate([repaired, bus_back]), [0, case.periods]),
        inner=inner & comes,
        is_fault=is_fault,
        back=back,
        faulted=back >= case.periods,
        links=links,
        holders={
            source: section
            for source, section in section_of.items()
            if back[section] < case.periods
            and grids.get(section, source) == source
            and phases.at(circuit.held[source].nodes) >= phases.needed[section]
        },
        grid_fed=np.isin(np.arange(len(back)), list(grids)),
        node_in_use=conductors.in_use,
        exhaustive=not held_closed.any()
        and not (
            case.max_switch_operations is not None
            and any(np.ptp(line_back[list(link.lines)]) for link in links)
        )
        and _is_exhaustive([link for link in links if back[list(link.ends)].max() < case.periods], phases),
    )


def _with_feeds(link: Link, phases: SectionPhases, line_back: Ints) -> Link:
    """It is back once enough of its lines are to feed all that it ever can."""

    def feeds(lines: Sequence[int]) -> tuple[bool, bool]:
        start, end = link.ends
        fed = phases.fed(lines, end), phases.fed(lines, start)
        works = start != end and all(fed)
        return works and fed[0] >= phases.needed[end], works and fed[1] >= phases.needed[start]

    whole, periods = feeds(link.lines), sorted({int(line_back[line]) for line in link.lines})
    enough = (
        each
        for each in periods[:-1]
        if feeds([line for line in link.lines if line_back[line] <= each]) == whole
    )
    return replace(link, feeds=whole, back=next(enough, periods[-1]))


def _is_exhaustive(links: Sequence[Link], phases: SectionPhases) -> bool:
    """False where links that each lack a phase could feed a section together, or repairs close a loop."""
    fixed = np.array([link.ends for link in links if not link.is_switch], dtype=np.intp).reshape(-1, 2)
    if len(fixed) + components(len(phases.needed), fixed).max() >= len(phases.needed):
        return False
    # The ways must start at one holder, so they make a loop of sections.
    ends = np.array([link.ends for link in links], dtype=np.intp).reshape(-1, 2)
    looped = [links[index] for index in np.flatnonzero(on_loops(ends)).tolist()]
    reached: dict[int, set[int]] = defaultdict(set)
    for link in looped:
        for section, feeds in zip(link.ends[::-1], link.feeds, strict=True):
            if not feeds and link.ends[0] != link.ends[1]:
                reached[section] |= phases.fed(link.lines, section)
    could_be_fed = any(fed and fed >= phases.needed[section] for section, fed in reached.items())
    return not could_be_fed or phases.share_a_phase([link.lines for link in looped])


def on_loops(ends: Ints) -> Flags:
    """The edges that are left when dead ends are taken away, again and again."""
    kept = np.ones(len(ends), dtype=bool)
    while (
        dead_end := kept
        & (np.bincount(ends[kept].ravel(), minlength=ends.max(initial=0) + 1)[ends] == 1).any(axis=1)
    ).any():
        kept &= ~dead_end
    return kept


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
    lines: Sequence[int],
    ends: Ints,
    of_bus: Ints,
    normally_open: Flags,
    switchable: Flags,
    touched: dict[int, set[int]],
) -> Iterator[Link]:
    bundles: dict[tuple[int, int, bool, bool], list[list[int]]] = defaultdict(list)

    def belongs(line: int, bundle: list[int]) -> bool:
        side_by_side = any(set(ends[line]) == set(ends[other]) for other in bundle)
        on_other_phases = not any(touched[line] & touched[other] for other in bundle)
        return on_other_phases or not switchable[line] or (side_by_side and not normally_open[line])

    for line in lines:
        start, end = sorted(of_bus[ends[line]].tolist())
        between = bundles[start, end, not normally_open[line], bool(switchable[line])]
        if bundle := next((each for each in between if belongs(line, each)), None):
            bundle.append(line)
        else:
            between.append([line])
    for (start, end, normally_closed, is_switch), between in bundles.items():
        yield from (Link(tuple(bundle), (start, end), normally_closed, is_switch) for bundle in between)
