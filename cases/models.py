"""Puts a case under the other model."""

from dataclasses import replace
from typing import get_args

from gridmend.cases.files.text import warn
from gridmend.restoration.case import Case, Model
from gridmend.restoration.errors import Problem, refuse_unknown
from gridmend.restoration.network.topology import loop_closers
from gridmend.restoration.paper.equivalent import Equivalent, parallel_groups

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
    held = [source.v_pu for source in seen.sources if source.kind == "grid"]
    low, high = min([case.v_min_pu, *held]), max([case.v_max_pu, *held])
    if (low, high) != (case.v_min_pu, case.v_max_pu):
        warn(
            Problem(
                f"the paper's model holds the band at a grid source too, so it is {low:g} to {high:g} p.u."
            )
        )
    return replace(case, v_min_pu=low, v_max_pu=high)
