"""Islands of sections, schedules of them, and the list of all that a small graph can form."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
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
    """The groups that are on, among the loads that have a switch and the extras of cold loads."""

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

    def closed_lines(self, sections: Sections, period: int) -> Flags:
        closed = sections.inner & self.live_buses(sections)[sections.line_ends[:, 0]]
        closed[[line for link in self.links for line in sections.links[link].lines]] = True
        return closed & (sections.line_back <= period)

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


def without_idle_islands(feeder: Feeder, schedule: Schedule) -> Schedule:
    """A local source stays off unless its island has a load to serve or a battery to charge."""
    supply = feeder.supply

    def is_of_use(island: Island) -> bool:
        if supply.is_grid[island.holder] or feeder.has_loads[island.groups].any():
            return True
        sources = np.isin(supply.section, island.sections)
        return bool(feeder.intervals > 1 and sources.sum() > 1 and supply.is_storage[sources].any())

    return tuple(tuple(filter(is_of_use, islands)) for islands in schedule)


def with_cold_loads(feeder: Feeder, schedule: Schedule) -> Schedule:
    """The same islands, with just the extras that follow from when each group was dark."""
    cold, extras = feeder.cold, frozenset(feeder.cold.groups.tolist())
    if not extras:
        return schedule

    def corrected(island: Island, flags: Flags) -> Island:
        mine = cold.groups[flags & np.isin(feeder.group_section[cold.groups], island.sections)]
        return replace(island, switched_on=island.switched_on - extras | frozenset(mine.tolist()))

    by_interval = zip(schedule, cold.flags(groups_on(feeder, schedule), feeder.on_before), strict=True)
    return tuple(tuple(corrected(island, flags) for island in islands) for islands, flags in by_interval)


def fits(feeder: Feeder, on: Flags, links: Flags) -> Flags:
    """By interval and island, given its groups and links: all of it is back, and it may be as cold as it
    is.
    """
    sections, cold = feeder.sections, feeder.cold
    touches = on[:, sections.link_ends].any(axis=2) & ~links & ~sections.is_switch
    unfit = ~feeder.may_be_on @ on.T | ~feeder.may_use @ links.T | feeder.link_is_back @ touches.T
    is_warm, is_cold = on[:, cold.of] & ~on[:, cold.groups], on[:, cold.groups]
    unfit |= (np.arange(feeder.intervals)[:, None] + feeder.on_before[cold.of] < cold.periods) @ is_warm.T
    unfit[0] |= is_cold @ (feeder.on_before[cold.of] >= cold.periods)
    return ~unfit


def fits_one(feeder: Feeder, island: Island) -> bool:
    """Whether all of it is there in the first interval, however cold its loads are."""
    (corrected,), *_ = with_cold_loads(feeder, ((island,),))
    links = np.isin(np.arange(len(feeder.sections.links)), island.links)
    return bool(fits(feeder, feeder.flags(corrected.groups)[None], links[None])[0, 0])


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


def all_islands(feeder: Feeder, most: int) -> list[Island] | None:
    """Every island that all the sources together might carry, or None if there are over `most`."""
    sections, cold, reachable = feeder.sections, feeder.cold, feeder.ever_reachable
    ways, demand = (
        sections.ways_out(feeder.ever_usable, reachable),
        feeder.group_demand.real.sum(axis=2),
    )
    least = (
        np.zeros(len(feeder.weight)) if (demand < 0).any() or feeder.can_have_surplus else demand.min(axis=0)
    )
    room = 1.001 * float(feeder.p_max[:, reachable[feeder.supply.section]].sum(axis=1).max())
    switchable: list[list[int]] = [[] for _ in range(sections.count)]
    for group in range(sections.count, len(feeder.weight) - len(cold.groups)):
        switchable[feeder.group_section[group]].append(group)
    extras: dict[int, list[int]] = defaultdict(list)
    for group, extra in zip(cold.of.tolist(), cold.groups.tolist(), strict=True):
        extras[group].append(extra)
    is_cold = feeder.flags(cold.groups[feeder.on_before[cold.of] < cold.periods].tolist())

    def cold_states(groups: Iterable[int]) -> Iterable[tuple[int, ...]]:
        mine = [extra for group in groups for extra in extras.get(group, ())]
        return _subsets(mine) if feeder.intervals > 1 else [tuple(each for each in mine if is_cold[each])]

    def islands() -> Iterator[Island]:
        for holder, root in sections.holders.items():
            for feeds, live in _subtrees(ways, root, least, room) if reachable[root] else ():
                for on in _subsets([group for section in live for group in switchable[section]]):
                    colds = cold_states((*live, *on))
                    yield from (
                        Island(holder, root, frozenset(feeds), frozenset(on + each)) for each in colds
                    )

    found = list(itertools.islice(islands(), most + 1))
    return found if len(found) <= most else None


def _subsets(items: Sequence[int]) -> Iterator[tuple[int, ...]]:
    return itertools.chain.from_iterable(
        itertools.combinations(items, size) for size in range(len(items) + 1)
    )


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
