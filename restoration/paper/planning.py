"""Plans under the paper's model: by each of several methods, or on a given tree."""

import time
from collections.abc import Sequence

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
from gridmend.restoration.paper.search.master import cannot_be_energised
from gridmend.restoration.plan import Plan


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
    works = _shared_work(energised_parts(case), options, runs_ih=not FROM_IH.isdisjoint(methods))
    for work in works:
        fixed = [line for line in work.part.lines if not line.switchable]
        _refuse_loops(work.part, fixed, "has no switch")
    by_method: dict[str, list[PartPlan]] = {}
    outcomes: dict[str, Plan | GridmendError] = {}
    for method in (name for name in METHODS if name in methods):
        _start_clock(works, options.time_limit_for(method, case.periods))
        try:
            by_method[method] = [METHODS[method](work) for work in works]
        except GridmendError as error:
            outcomes[method] = error
    by_method, refuted = share_bounds(by_method)
    outcomes |= refuted
    for method, plans in by_method.items():
        try:
            outcomes[method] = plan_of(case, method, plans, options.gap_for(case.periods))
        except GridmendError as error:
            outcomes[method] = error
    return {method: outcomes[method] for method in methods}


def _on_given_tree(case: Case, opened: set[str], options: Options) -> Plan:
    works = _shared_work(energised_parts(case, opened), options)
    _start_clock(works, options.time_limit_for("ih", case.periods))
    for work in works:
        _refuse_loops(work.part, work.part.lines, "is still closed")
    plans = [on_tree(work, frozenset()) for work in works]
    return plan_of(case, "given", plans, options.gap_for(case.periods), opened)


def _shared_work(parts: list[Part], options: Options, *, runs_ih: bool = False) -> list[SharedWork]:
    engine = engine_for(options)
    return [
        SharedWork(part, engine, options, runs_ih=runs_ih) for part in parts if not cannot_be_energised(part)
    ]


def _start_clock(works: list[SharedWork], seconds: float) -> None:
    for work in works:
        work.deadline = time.monotonic() + seconds


def _refuse_loops(part: Part, closed: Sequence[Line], fault: str) -> None:
    if part.loops and closed and (loops := loops_among(part.case, closed)):
        raise InputError(Problem(f"the loop of lines {', '.join(loop)} {fault}") for loop in loops)
