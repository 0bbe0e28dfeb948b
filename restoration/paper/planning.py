"""Plans under the paper's model: by each of several methods, or on a given tree."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from gridmend.restoration.case import Case, Line
from gridmend.restoration.errors import GridmendError, InputError, Problem
from gridmend.restoration.network.part import Part, energised_parts
from gridmend.restoration.network.topology import loops_among
from gridmend.restoration.options import Options
from gridmend.restoration.paper.equivalent import Equivalent
from gridmend.restoration.paper.methods.methods import FROM_IH, METHODS, on_tree
from gridmend.restoration.paper.methods.outcomes import plan_of, share_bounds
from gridmend.restoration.paper.methods.part_plan import PartPlan
from gridmend.restoration.paper.methods.shared_work import SharedWork
from gridmend.restoration.paper.model.engines import engine_for
from gridmend.restoration.paper.search.budget import Budget
from gridmend.restoration.plan import Plan, Status


def run_methods(case: Case, methods: Sequence[str], options: Options) -> dict[str, Plan | GridmendError]:
    equivalent = Equivalent(case)
    outcomes = _run_methods(equivalent.case, methods, options)
    return {
        name: equivalent.reported(each) if isinstance(each, Plan) else each for name, each in outcomes.items()
    }


def on_given_tree(case: Case, opened: set[str], options: Options) -> Plan:
    equivalent = Equivalent(case, opened)
    return equivalent.reported(_on_given_tree(equivalent.case, equivalent.lines_for(opened), options))


def _run_methods(case: Case, methods: Sequence[str], options: Options) -> dict[str, Plan | GridmendError]:
    works = _shared_work(energised_parts(case), options, runs_ih=any(name in FROM_IH for name in methods))
    for work in works:
        fixed = [line for line in work.part.lines if not line.switchable]
        _refuse_loops(work.part, fixed, "has no switch")
    by_method: dict[str, list[PartPlan]] = {}
    outcomes: dict[str, Plan | GridmendError] = {}
    for method in (name for name in METHODS if name in methods):
        deadline = time.monotonic() + options.time_limit_for(method, case.periods)
        try:
            # Every part gets the shorter method's plan before any part gets a longer search.
            for step in FROM_IH[: FROM_IH.index(method) + 1] if method in FROM_IH else [method]:
                plans = _in_each_part(works, METHODS[step], deadline)
            by_method[method] = plans
        except GridmendError as error:
            outcomes[method] = error
    by_method, refuted = share_bounds(by_method)
    outcomes |= refuted
    for method, plans in by_method.items():
        outcomes[method] = plan_of(case, method, plans, options.gap_for(case.periods))
    return {method: outcomes[method] for method in methods}


def _on_given_tree(case: Case, opened: set[str], options: Options) -> Plan:
    works = _shared_work(energised_parts(case, opened), options)
    for work in works:
        _refuse_loops(work.part, work.part.lines, "is still closed")
    deadline = time.monotonic() + options.time_limit_for("ih", case.periods)
    plans = _in_each_part(works, lambda work: on_tree(work, frozenset()), deadline, may_switch=False)
    return plan_of(case, "given", plans, options.gap_for(case.periods), opened)


def _shared_work(parts: list[Part], options: Options, *, runs_ih: bool = False) -> list[SharedWork]:
    engine = engine_for(options)
    return [SharedWork(part, engine, options, runs_ih=runs_ih) for part in parts]


def _in_each_part(
    works: Sequence[SharedWork],
    method: Callable[[SharedWork], PartPlan],
    deadline: float,
    *,
    may_switch: bool = True,
) -> list[PartPlan]:
    """The time is shared by size. Small parts go first, so that the large ones get what they leave."""
    plans: dict[SharedWork, PartPlan] = {}
    waiting = sum(len(work.part.buses) for work in works)
    for work in sorted(works, key=lambda work: len(work.part.buses)):
        work.deadline = Budget(0, deadline).shortened(len(work.part.buses) / waiting).deadline
        waiting -= len(work.part.buses)
        plan = method(work)
        if plan.operation is None:
            division = work.divide(may_switch=may_switch)
            plan = replace(
                plan,
                bound=division.bound,
                topology_seconds=plan.topology_seconds + division.seconds,
                openings={},
                pieces=tuple(_in_each_part(division.pieces, method, work.deadline)),
                cause=division.cause,
                stopped=plan.stopped if work.has_time else Status.TIME_LIMIT,
            )
        plans[work] = plan
    return [plans[work] for work in works]


def _refuse_loops(part: Part, closed: Sequence[Line], fault: str) -> None:
    if part.loops and closed and (loops := loops_among(part.case, closed)):
        raise InputError(Problem(f"the loop of lines {', '.join(loop)} {fault}") for loop in loops)
