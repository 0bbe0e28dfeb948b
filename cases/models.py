"""Puts a case under the other model."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import get_args

from gridmend.cases.files.text import warn
from gridmend.restoration.case import Case, Model
from gridmend.restoration.errors import GridmendError, Problem, refuse_unknown
from gridmend.restoration.network.topology import loop_closers
from gridmend.restoration.paper.check.as_built import as_built_flow
from gridmend.restoration.paper.equivalent import Equivalent, parallel_groups

BAND_MARGIN_PU = 0.002
HIGHEST_CREDIBLE_PU = 1.5
_NAMES_SHOWN = 6


def refuse_unknown_model(model: str | None) -> None:
    refuse_unknown("model", [] if model is None else [model], get_args(Model))


def mark_side_by_side(case: Case) -> Case:
    """Tells the paper's model which branches are no loop. It knows that of a case with phases."""
    beside = {line.name for group in parallel_groups(case.lines) for line in group}
    lines = tuple(replace(line, side_by_side=True) if line.name in beside else line for line in case.lines)
    return replace(case, lines=lines)


def under_paper(feeder: Case) -> Case:
    """A valid feeder case, with what the paper's model needs besides. Each such change is a warning."""
    case = replace(feeder if feeder.has_phases else mark_side_by_side(feeder), model="paper")
    seen = Equivalent(case).case
    fixed = [line for line in seen.lines if not (line.switchable or line.normally_open or line.damaged)]
    if needed := loop_closers(seen, fixed):
        names = ", ".join(needed[:_NAMES_SHOWN]) + " and more" * (len(needed) > _NAMES_SHOWN)
        warn(Problem(f"the paper's model needs a switch in each loop, so these lines get one: {names}"))
        places = {frozenset((line.from_bus, line.to_bus)) for line in seen.lines if line.name in needed}
        lines = (
            replace(line, switchable=True) if frozenset((line.from_bus, line.to_bus)) in places else line
            for line in case.lines
        )
        case = replace(case, lines=tuple(lines))
    return _with_covering_band(case)


def _with_covering_band(case: Case) -> Case:
    seen = Equivalent(case).case
    held = [source.v_pu for source in seen.sources if source.kind == "grid"]
    if not held:
        return case
    intact = replace(seen, lines=tuple(replace(line, damaged=False) for line in seen.lines))
    low, high = covering_band(case, [*held, *voltages_pu(intact), *voltages_pu(replace(intact, loads=()))])
    if (low, high) != (case.v_min_pu, case.v_max_pu):
        reason = "the paper's model holds the band at every bus and moves no tap"
        warn(Problem(f"{reason}, so the band is widened to {low:g} to {high:g} p.u."))
    return replace(case, v_min_pu=low, v_max_pu=high)


def voltages_pu(case: Case) -> list[float]:
    """With a meshed network opened at its weakest lines. Empty if there is no solution."""
    opened = set(loop_closers(case, case.lines))
    lines = tuple(replace(line, normally_open=line.name in opened) for line in case.lines)
    try:
        return list(as_built_flow(replace(case, lines=lines)).voltage_pu.values())
    except GridmendError:
        return []


def covering_band(case: Case, voltages: Iterable[float]) -> tuple[float, float]:
    """The case's band, widened in steps of 0.01 p.u. where a voltage lies outside it."""
    low, high = case.v_min_pu, case.v_max_pu
    for voltage in voltages:
        if not 0 < voltage < HIGHEST_CREDIBLE_PU:
            continue
        if voltage < case.v_min_pu - 1e-9:
            low = min(low, max(math.floor(100 * (voltage - BAND_MARGIN_PU)), 1) / 100)
        if voltage > case.v_max_pu + 1e-9:
            high = max(high, math.ceil(100 * (voltage + BAND_MARGIN_PU)) / 100)
    return low, high
