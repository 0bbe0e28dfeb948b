"""Plans under the feeder model: by each of several methods, or on a given tree."""

from collections.abc import Sequence

import numpy as np

from gridmend.restoration.arrays import Flags
from gridmend.restoration.case import Case
from gridmend.restoration.errors import GridmendError, InputError, Problem
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.methods.planner import Planner
from gridmend.restoration.network.forest import Forest
from gridmend.restoration.options import Options, refuse_uncovered
from gridmend.restoration.plan import Plan


def run_methods(case: Case, methods: Sequence[str], options: Options) -> dict[str, Plan | GridmendError]:
    refuse_uncovered(case.model, methods, options)
    planner = Planner(case, options)
    plans: dict[str, Plan | GridmendError] = {}
    for method in methods:
        try:
            plans[method] = planner.plan(method)
        except GridmendError as error:
            plans[method] = error
    return plans


def on_given_tree(case: Case, opened: set[str], options: Options) -> Plan:
    """Stage 2 may open more switches, to isolate a fault or to leave a section dark."""
    refuse_uncovered(case.model, (), options)
    planner = Planner(case, options)
    links = planner.feeder.sections.links
    allowed = np.array(
        [opened.isdisjoint(case.lines[line].name for line in link.lines) for link in links], bool
    )
    _refuse_loops(planner.feeder, allowed)
    return planner.plan_on(allowed)


def _refuse_loops(feeder: Feeder, allowed: Flags) -> None:
    """As the outage begins. A path between two grid sources is a loop too."""
    sections, lines = feeder.sections, feeder.case.lines
    ways = sections.ways_out(allowed & feeder.may_use[0], feeder.reachable()[0])
    links = sorted({link for each in ways for link, _ in each})
    merged = np.where(sections.grid_fed, sections.grid_fed.argmax(), np.arange(sections.count))
    ends = [(start, end) for start, end in merged[sections.link_ends[links]].tolist()]
    for root in sorted(set(merged[list(sections.holders.values())].tolist())):
        forest = Forest.grow(sections.count, ends, [root])
        loops = [
            [sections.links[links[each]].lines[0] for each in forest.loop_of(chord)]
            for chord in forest.chords
        ]
        if loops:
            names = (", ".join(lines[line].name for line in sorted(loop)) for loop in loops)
            raise InputError(Problem(f"the loop of lines {each} is still closed") for each in names)
