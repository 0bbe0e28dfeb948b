"""From a schedule of islands to the states of the switches, and to a safe order of operations."""

from collections.abc import Sequence

import numpy as np

from gridmend.restoration.arrays import Flags, Ints
from gridmend.restoration.feeder.circuit.power_flow import add_up
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Island, Schedule


def link_states(feeder: Feeder, schedule: Schedule) -> Flags:
    """Which links are closed: before, then in each interval. One between dark sections stays as it was."""
    sections, states = feeder.sections, np.tile(feeder.closed_before, (len(schedule) + 1, 1))
    for interval, islands in enumerate(schedule):
        live = feeder.flags([section for island in islands for section in island.sections])
        must_open = live[sections.link_ends].any(axis=1) & feeder.link_is_back[interval]
        states[interval + 1] = states[interval] & ~must_open
        states[interval + 1, [link for island in islands for link in island.links]] = True
    return states


def switches_in(feeder: Feeder) -> Ints:
    """By interval and link: how many switches it takes to operate it."""
    sections = feeder.sections
    link = np.repeat(np.arange(len(sections.links)), [len(each.lines) for each in sections.links])
    is_back = (
        sections.line_back[[line for each in sections.links for line in each.lines], None]
        <= feeder.first_period
    )
    return add_up(link, is_back.astype(np.intp), len(sections.links)).T


def operation_count(feeder: Feeder, schedule: Schedule) -> int:
    return int((np.diff(link_states(feeder, schedule), axis=0) * switches_in(feeder)).sum())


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
