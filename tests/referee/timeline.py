"""Repairs, the substation's return and cold load, worked out from a case's tables alone."""

import math
from collections import defaultdict
from dataclasses import replace

from .layout import Layout, wires


def whole_periods(case, hours):
    return math.inf if hours == math.inf else math.ceil(round(hours / case.period_hours, 6))


def repair_periods(case):
    """The later periods at whose start something is back."""
    hours = [line.repair_hours for line in case.lines if line.damaged]
    hours += [case.substation_back_hours for source in case.sources if source.lost]
    return sorted({whole_periods(case, each) for each in hours} & set(range(1, case.periods)))


def case_at(case, period, cold=()):
    """The case with the damage that is left in this period, and the `cold` loads at their higher demand."""

    def is_back(hours):
        return whole_periods(case, hours) <= period

    return replace(
        case,
        lines=tuple(
            replace(line, damaged=False, repair_hours=math.inf)
            if line.damaged and is_back(line.repair_hours)
            else line
            for line in case.lines
        ),
        sources=tuple(
            replace(source, lost=False) if is_back(case.substation_back_hours) else source
            for source in case.sources
        ),
        loads=tuple(when_cold(case, load) if load.name in cold else load for load in case.loads),
    )


def _setting(case, load, name):
    return getattr(case if getattr(load, name) is None else load, name)


def when_cold(case, load):
    factor = _setting(case, load, "cold_load_factor")
    return replace(load, p_kw=factor * load.p_kw, q_kvar=factor * load.q_kvar)


def cold_periods(case, load):
    if _setting(case, load, "cold_load_factor") == 1:
        return 0
    return min(whole_periods(case, _setting(case, load, "cold_load_hours")), case.periods)


def never_interrupted(case):
    """The buses that a grid still feeds, on all phases, through normally closed switches and no fault."""
    layout = Layout(case_at(case, 0))
    section_of = {bus: section for section in layout.parts(()) for bus in section}
    # By section: the phases at each of its switches, and the section beyond those that are closed.
    needed, ways = defaultdict(int), defaultdict(list)
    for line in (line for line in case.lines if line.switchable):
        ends, phases = (section_of[line.from_bus], section_of[line.to_bus]), len(wires(line.phases))
        for here, there in (ends, ends[::-1]):
            needed[here] = max(needed[here], phases)
            if line.name in layout.normally_closed:
                ways[here].append((there, phases))
    reached = [section for grid in layout.grids if not (section := section_of[grid.bus]) & layout.barred]
    brought = defaultdict(int)
    for section in reached:
        for there, phases in ways[section]:
            brought[there] += phases
            if brought[there] >= needed[there] and there not in reached and not there & layout.barred:
                reached.append(there)
    return set().union(*reached)


def cold_loads(case, served):
    """For each period, the names of the loads that are on and were dark a short while before."""
    cold = [set() for _ in range(case.periods)]
    chilling = [(load, span) for load in case.loads if (span := cold_periods(case, load))]
    warm = never_interrupted(case) if chilling else ()
    for load, span in chilling:
        history = [load.bus in warm] * span + list(served[load.name])
        for period, names in enumerate(cold):
            if served[load.name][period] and not all(history[period : period + span]):
                names.add(load.name)
    return cold
