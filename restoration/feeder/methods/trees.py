"""Stage 1: the switches that IH, MST or MDST opens to break the loops, on the balanced equivalent."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridmend.restoration.arrays import Flags, Ints
from gridmend.restoration.case import Case, Line, Source
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.options import Options
from gridmend.restoration.paper.methods.trees import choose_tree
from gridmend.restoration.plan import Opening

# Beyond this, the meshed QPs would take longer than stage 2, so they see a few blocks of periods.
MOST_BUS_PERIODS = 16_000


def heuristic_trees(feeder: Feeder, method: str, options: Options) -> tuple[Flags, tuple[Opening, ...]]:
    """The links that stage 2 may use in each interval, and the first tree's openings. Each repair has its
    tree.
    """
    may_use, openings = feeder.may_use.copy(), []
    for intervals in np.split(np.arange(feeder.intervals), np.flatnonzero(np.diff(feeder.repairs_done)) + 1):
        may_use[intervals], opened = _tree(feeder, intervals, method, options)
        openings.append(opened)
    return may_use, openings[0]


def _tree(
    feeder: Feeder, intervals: Ints, method: str, options: Options
) -> tuple[Flags, tuple[Opening, ...]]:
    sections, lines, first = feeder.sections, feeder.case.lines, intervals[0]
    live = feeder.reachable()[first]
    ways = sections.ways_out(feeder.may_use[first], live)
    usable = np.isin(np.arange(len(sections.links)), [link for each in ways for link, _ in each])
    is_whole_again = (
        first > 0
        and max(sections.line_back.max(initial=0), sections.back.max()) <= feeder.first_period[first]
    )
    if is_whole_again and (sections.reachable(sections.normally_closed, by_grid=True) == live).all():
        return sections.normally_closed, ()
    openings = choose_tree(_mesh(feeder, intervals, usable, live), method, options)
    link_of = {lines[link.lines[0]].name: index for index, link in enumerate(sections.links)}
    opened, allowed = [link_of[opening.line] for opening in openings], feeder.may_use[first].copy()
    allowed[opened] = False
    # The equivalent cannot see that a way through one phase feeds no three-phase section.
    for link in reversed(opened * 2):
        reached, ends = sections.reachable(allowed, live), sections.links[link].ends
        allowed[link] |= any(
            reached[start] and not reached[end] and (link, end) in ways[start]
            for start, end in (ends, ends[::-1])
        )
    return allowed, tuple(opening for opening in openings if not allowed[link_of[opening.line]])


def _mesh(feeder: Feeder, intervals: Ints, usable: Flags, live: Flags) -> Case:
    """The sections that can be live in these intervals, with their share of the fuel and charge."""
    case, sections = feeder.case, feeder.sections
    start, periods = int(feeder.first_period[intervals[0]]), int(feeder.repeats[intervals].sum())
    blocks = max(MOST_BUS_PERIODS // len(case.buses), 2)

    def source_of(index: int, source: Source) -> Source:
        energy_kwh = source.energy_kwh * periods / case.periods
        return replace(source, energy_kwh=energy_kwh, lost=False, grid_forming=index in sections.holders)

    return Case(
        name=case.name,
        buses=case.buses,
        lines=_lines(feeder, usable, live[sections.of_bus]),
        loads=case.loads,
        sources=tuple(
            source_of(*each) for each in enumerate(case.sources) if live[feeder.supply.section[each[0]]]
        ),
        profiles={
            name: _in_blocks(values[start:][:periods], blocks) for name, values in case.profiles.items()
        },
        v_min_pu=case.v_min_pu,
        v_max_pu=case.v_max_pu,
        periods=periods,
        period_hours=case.period_hours,
        loss_weight_per_kw=case.loss_weight_per_kw,
    )


def _in_blocks(profile: Sequence[float], blocks: int) -> tuple[float, ...]:
    """Each period gets the mean of its block, and equal periods are solved as one."""
    parts = np.array_split(profile, blocks) if len(profile) > blocks else np.reshape(profile, (-1, 1))
    return tuple(float(part.mean()) for part in parts for _ in part)


def _lines(feeder: Feeder, usable: Flags, live_bus: Flags) -> tuple[Line, ...]:
    """The switches of a link, and lines side by side, count as one line."""
    sections, lines = feeder.sections, feeder.case.lines
    inner: dict[frozenset[int], list[int]] = {}
    for index in np.flatnonzero(sections.inner & live_bus[sections.line_ends[:, 0]]).tolist():
        inner.setdefault(frozenset(sections.line_ends[index].tolist()), []).append(index)

    def as_one(members: Sequence[int], switchable: bool) -> Line:
        line, count = lines[members[0]], len(members)
        if count == 1 and line.switchable == switchable and not line.damaged:
            return line
        limit_kw = sum(lines[each].limit_kw for each in members)
        return replace(
            line,
            r_ohm=line.r_ohm / count,
            x_ohm=line.x_ohm / count,
            limit_kw=limit_kw,
            switchable=switchable,
            damaged=False,
        )

    links = (link for link, is_usable in zip(sections.links, usable.tolist(), strict=True) if is_usable)
    bundles = [
        *((members, False) for members in inner.values()),
        *((link.lines, link.is_switch) for link in links),
    ]
    return tuple(as_one(*each) for each in sorted(bundles, key=lambda each: each[0][0]))
