"""Islands of sections, schedules of them, and the list of all that a small graph can form."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridmend.restoration.arrays import Flags, Floats
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.sections import Sections

Feed = tuple[int, int, int]
"""A section, the link that feeds it, and the section that this comes from."""


@dataclass(frozen=True)
class Island:
    holder: int
    root: int
    """The holder's section."""
    feeds: frozenset[Feed]
    switched_on: frozenset[int] = frozenset()
    """The groups that are on, among the loads that have a switch."""

    @cached_property
    def sections(self) -> list[int]:
        return sorted([self.root, *(section for section, _, _ in self.feeds)])

    @cached_property
    def links(self) -> list[int]:
        return sorted(link for _, link, _ in self.feeds)

    @cached_property
    def groups(self) -> list[int]:
        return [*self.sections, *sorted(self.switched_on)]

    def live_buses(self, sections: Sections) -> Flags:
        live = np.zeros(sections.count, dtype=bool)
        live[self.sections] = True
        return live[sections.of_bus]

    def closed_lines(self, sections: Sections) -> Flags:
        closed = sections.inner & self.live_buses(sections)[sections.line_ends[:, 0]]
        closed[[line for link in self.links for line in sections.links[link].lines]] = True
        return closed

    def upstream_of(self, sections: Iterable[int]) -> set[int]:
        """These sections, and those on their way to the holder."""
        parent, found = {section: source for section, _, source in self.feeds}, {self.root}
        for section in sections:
            while section not in found:
                found.add(section)
                section = parent[section]
        return found


Schedule = tuple[tuple[Island, ...], ...]
"""The islands of each interval, in the order of their holders."""


def groups_on(feeder: Feeder, schedule: Schedule) -> Flags:
    on = np.zeros((len(schedule), len(feeder.weight)), dtype=bool)
    for interval, islands in enumerate(schedule):
        on[interval, [group for island in islands for group in island.groups]] = True
    return on


def service(feeder: Feeder, schedule: Schedule) -> float:
    return float(feeder.repeats @ groups_on(feeder, schedule) @ feeder.weight)


def grown(feeder: Feeder, holder: int, ways: Sequence[Sequence[tuple[int, int]]], on: Flags) -> Island:
    """All that the holder reaches along these ways out, with those of its switchable loads that are `on`."""
    root = feeder.sections.holders[holder]
    reached, feeds = {root}, []
    for section in (queue := [root]):
        for link, other in ways[section]:
            if other not in reached:
                reached.add(other)
                queue.append(other)
                feeds.append((other, link, section))
    switched_on = np.flatnonzero(on & np.isin(feeder.group_section, queue))
    return Island(holder, root, frozenset(feeds), frozenset(switched_on[switched_on >= len(ways)].tolist()))


def all_islands(feeder: Feeder, allowed: Flags, most: int) -> list[Island] | None:
    """Every island that all the sources together might carry, or None if there are over `most`."""
    sections = feeder.sections
    ways, reachable = sections.ways_out(allowed), sections.reachable(allowed)
    demand = feeder.group_demand.real.sum(axis=2)
    least = np.zeros(len(feeder.weight)) if feeder.can_have_surplus else demand.min(axis=0)
    room = 1.001 * float(feeder.p_max[:, reachable[feeder.supply.section]].sum(axis=1).max())
    switchable: list[list[int]] = [[] for _ in range(sections.count)]
    for group in range(sections.count, len(feeder.weight)):
        switchable[feeder.group_section[group]].append(group)
    islands: list[Island] = []
    for holder, root in sections.holders.items():
        for feeds, live in _subtrees(ways, root, least, room):
            loads = [group for section in live for group in switchable[section]]
            if len(islands) + 2 ** len(loads) > most:
                return None
            for count in range(len(loads) + 1):
                choices = itertools.combinations(loads, count)
                islands += (Island(holder, root, frozenset(feeds), frozenset(on)) for on in choices)
    return islands


def _subtrees(
    ways: Sequence[Sequence[tuple[int, int]]], root: int, demand: Floats, room: float
) -> Iterable[tuple[tuple[Feed, ...], frozenset[int]]]:
    """Each tree once: a way out that is passed over is never taken later."""
    stack: list[tuple[tuple[Feed, ...], frozenset[int], list[Feed], float]]
    stack = [
        ((), frozenset([root]), [(other, link, root) for link, other in ways[root]], room - demand[root])
    ]
    while stack:
        feeds, live, frontier, left = stack.pop()
        if left < 0:
            continue
        yield feeds, live
        for index, feed in enumerate(frontier):
            if (section := feed[0]) not in live:
                onward = [(other, link, section) for link, other in ways[section] if other not in live]
                stack.append(
                    ((*feeds, feed), live | {section}, frontier[index + 1 :] + onward, left - demand[section])
                )
