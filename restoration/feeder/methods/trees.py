"""Stage 1: the switches that IH, MST or MDST opens to break the loops, on the balanced equivalent."""

from dataclasses import replace

import numpy as np

from gridmend.restoration.arrays import Flags
from gridmend.restoration.case import Case
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.options import Options
from gridmend.restoration.paper.methods.trees import choose_tree
from gridmend.restoration.plan import Opening


def heuristic_tree(feeder: Feeder, method: str, options: Options) -> tuple[Flags, tuple[Opening, ...]]:
    """The links that stage 2 may use, and the openings that left them."""
    sections, lines = feeder.sections, feeder.case.lines
    ways = sections.ways_out(np.ones(len(sections.links), dtype=bool))
    usable = np.isin(np.arange(len(sections.links)), [link for each in ways for link, _ in each])
    openings = choose_tree(_mesh(feeder, usable), method, options)
    link_of = {lines[link.lines[0]].name: index for index, link in enumerate(sections.links)}
    opened, allowed = [link_of[opening.line] for opening in openings], usable.copy()
    allowed[opened] = False
    # The equivalent cannot see that a way through one phase feeds no three-phase section.
    for link in reversed(opened * 2):
        reached = sections.reachable(allowed)
        allowed[link] |= any(
            reached[start] and not reached[end] and (link, end) in ways[start]
            for start, end in (sections.links[link].ends, sections.links[link].ends[::-1])
        )
    return allowed, tuple(opening for opening in openings if not allowed[link_of[opening.line]])


def _mesh(feeder: Feeder, usable: Flags) -> Case:
    """The sections that can be live. The switches of a link, and lines side by side, count as one line."""
    case, sections = feeder.case, feeder.sections
    live = sections.reachable(usable)[sections.of_bus]
    bundles: dict[object, list[int]] = {}
    for index in np.flatnonzero(sections.inner).tolist():
        bundles.setdefault(frozenset(sections.line_ends[index].tolist()), []).append(index)
    inner = len(bundles)
    bundles |= {index: list(link.lines) for index, link in enumerate(sections.links) if usable[index]}
    lines = []
    for index, members in enumerate(bundles.values()):
        line, count = case.lines[members[0]], len(members)
        if count > 1:
            limit_kw = sum(case.lines[each].limit_kw for each in members)
            line = replace(line, r_ohm=line.r_ohm / count, x_ohm=line.x_ohm / count, limit_kw=limit_kw)
        if live[sections.line_ends[members[0]]].all():
            lines.append(replace(line, switchable=False) if index < inner and line.switchable else line)
    buses = {bus.name for bus, is_live in zip(case.buses, live.tolist(), strict=True) if is_live}
    sources = (
        source if index in sections.holders else replace(source, grid_forming=False)
        for index, source in enumerate(case.sources)
        if source.bus in buses
    )
    return Case(
        case.name,
        case.buses,
        tuple(lines),
        case.loads,
        tuple(sources),
        case.profiles,
        case.v_min_pu,
        case.v_max_pu,
        case.periods,
        case.period_hours,
        case.loss_weight_per_kw,
    )
