"""From a schedule of islands to the states of the switches, and to a safe order of operations."""

import numpy as np

from gridmend.restoration.arrays import Flags, Ints
from gridmend.restoration.feeder.circuit.power_flow import add_up
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Schedule


def link_states(feeder: Feeder, schedule: Schedule) -> Flags:
    """Which links are closed: before, then in each interval. One between dark sections stays as it was."""
    sections, states = feeder.sections, np.tile(feeder.closed_before, (len(schedule) + 1, 1))
    for interval, islands in enumerate(schedule):
        live = feeder.flags([section for island in islands for section in island.sections])
        must_open = live[sections.link_ends].any(axis=1) & feeder.link_is_back[interval]
        states[interval + 1] = states[interval] & ~must_open
        states[interval + 1, [link for island in islands for link in island.links]] = True
    return states


def _switches(feeder: Feeder) -> tuple[Ints, Ints, Flags]:
    """Each line of a link, that link, and by interval whether the line is there."""
    pairs = [(line, index) for index, link in enumerate(feeder.sections.links) for line in link.lines]
    line, link = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    return line, link, feeder.sections.line_back[line] <= feeder.first_period[:, None]


def switches_in(feeder: Feeder) -> Ints:
    """By interval and link: how many switches it takes to operate it."""
    _, link, is_back = _switches(feeder)
    return add_up(link, is_back.T.astype(np.intp), len(feeder.sections.links)).T


def operations(feeder: Feeder, schedule: Schedule) -> list[tuple[int, bool, int]]:
    """The interval, whether it closes, and the line of each operation. A repaired switch comes back as
    normal.

    All that open come first, so that no step makes a loop or feeds a fault. Then each island is closed from
    its holder outwards.
    """
    line, link, is_back = _switches(feeder)
    states = link_states(feeder, schedule)[:, link]
    states[1:] = np.where(is_back, states[1:], feeder.sections.normally_closed[link])
    steps = []
    for interval, switch in np.argwhere(np.diff(states, axis=0)).tolist():
        fed = (
            (island, section)
            for island in schedule[interval]
            for section, by, _ in island.feeds
            if by == link[switch]
        )
        depth = max((len(island.upstream_of([section])) for island, section in fed), default=0)
        steps.append((interval, bool(states[interval + 1, switch]), depth, int(line[switch])))
    return [(interval, closes, line) for interval, closes, _, line in sorted(steps)]


def operation_count(feeder: Feeder, schedule: Schedule) -> int:
    return len(operations(feeder, schedule))
