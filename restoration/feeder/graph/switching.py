"""From a schedule of islands to the states of the switches, and to a safe order of operations."""

from collections.abc import Sequence

import numpy as np

from gridmend.restoration.arrays import Flags
from gridmend.restoration.feeder.graph.islands import Island, Schedule
from gridmend.restoration.feeder.graph.sections import Sections


def link_states(sections: Sections, schedule: Schedule) -> Flags:
    """Which links are closed: normally, then in each interval. One between dark sections stays as it was."""
    states = np.tile(
        np.array([link.normally_closed for link in sections.links], bool), (len(schedule) + 1, 1)
    )
    for interval, islands in enumerate(schedule):
        live = np.zeros(sections.count, dtype=bool)
        live[[section for island in islands for section in island.sections]] = True
        states[interval + 1] = states[interval] & ~live[sections.link_ends].any(axis=1)
        states[interval + 1, [link for island in islands for link in island.links]] = True
    return states


def operation_count(sections: Sections, schedule: Schedule) -> int:
    changes = np.diff(link_states(sections, schedule), axis=0).sum(axis=0)
    return int(changes @ [len(link.lines) for link in sections.links])


def in_order(before: Flags, after: Flags, islands: Sequence[Island]) -> list[int]:
    """The links to operate. All that open come first, so that no step makes a loop or feeds a fault.

    Then each island is closed from its holder outwards.
    """
    depth = {
        link: len(island.upstream_of([section]))
        for island in islands
        for section, link, _ in island.feeds
        if not before[link]
    }
    return [*np.flatnonzero(before & ~after).tolist(), *sorted(depth, key=lambda link: (depth[link], link))]
