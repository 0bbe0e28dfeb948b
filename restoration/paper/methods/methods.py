"""The methods. Each is a function from a part's shared work to its plan there, and a line in `METHODS`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridmend.restoration.arrays import OpenLines
from gridmend.restoration.options import within_gap
from gridmend.restoration.paper.dispatch.trials import operate
from gridmend.restoration.paper.methods.part_plan import PartPlan, first_limit
from gridmend.restoration.paper.methods.shared_work import SharedWork
from gridmend.restoration.paper.methods.tree_search import Found
from gridmend.restoration.paper.search.budget import Stopwatch
from gridmend.restoration.paper.search.pickup import filled
from gridmend.restoration.plan import Status

# Each of these includes those before it.
FROM_IH = ("ih", "ih_plus", "exact")


def on_tree(work: SharedWork, opened: OpenLines, seconds: float = 0.0) -> PartPlan:
    """Stage 2 on a tree that took `seconds` to choose, or on another if that one cannot be operated."""
    operable = work.operable(opened)
    pickup, fell_back = work.pick_up(operable), operable != opened
    if fell_back or pickup.operation is None:
        seconds += work.fallback_clock.seconds + work.pick_up(opened).seconds * fell_back
    bound = work.bound(operable) if pickup.operation else np.inf
    stopped = first_limit(pickup.status, Status.TIME_LIMIT if work.bound_timed_out else None)
    return PartPlan(
        work.part, pickup.operation, bound, seconds, pickup.seconds, stopped=stopped, fell_back=fell_back
    )


def ih(work: SharedWork) -> PartPlan:
    choice = work.ih()
    plan = on_tree(work, choice.opened, choice.seconds)
    return replace(plan, openings=choice.openings, stopped=first_limit(plan.stopped, choice.stopped))


def mst(work: SharedWork) -> PartPlan:
    choice = work.mst()
    return on_tree(work, choice.opened, choice.seconds)


def mdst(work: SharedWork) -> PartPlan:
    from gridmend.restoration.paper.methods.mdst import minimum_diameter_tree

    with (clock := Stopwatch()).running():
        opened = minimum_diameter_tree(work.part) if work.part.loops else frozenset()
    return on_tree(work, opened, clock.seconds)


def ih_plus(work: SharedWork) -> PartPlan:
    """IH, then better trees until the bound is met or a small budget ends."""
    start = ih(work)
    if not work.part.loops or start.operation is None:
        return start
    start = replace(
        start, fell_back=False, topology_seconds=start.topology_seconds + work.bound_clock.seconds
    )
    return _improved(work, start, work.short_search()[1])


def exact(work: SharedWork) -> PartPlan:
    """`ih_plus` with the budget to finish. Where that proves nothing, it tries the other heuristics too."""
    start = ih_plus(work)
    if start.operation is None:
        return start
    if not work.part.loops:
        pickup = work.pick_up(frozenset()).continued(work.exact_budget())
        stopped, seconds = first_limit(pickup.status), pickup.seconds
        return replace(
            start, operation=pickup.operation, bound=pickup.bound, pickup_seconds=seconds, stopped=stopped
        )
    plan = _improved(work, start, work.short_search()[0].run(work.exact_budget()))
    for heuristic in (mst, mdst):
        if work.has_time and not within_gap(plan.objective, plan.bound, work.gap):
            plan = _better(plan, heuristic(work))
    return plan


def _improved(work: SharedWork, start: PartPlan, found: Found) -> PartPlan:
    seconds = start.topology_seconds + found.seconds
    stopped = start.stopped if start.stopped == Status.TIME_LIMIT else found.stopped
    plan = replace(start, bound=found.bound, topology_seconds=seconds, stopped=stopped, kept_start=True)
    if found.best is None or found.best.objective <= plan.objective:
        return plan
    if found.best.opened != start.opened and work.has_time:
        plan = _better(plan, on_tree(work, found.best.opened))
    # Stage 2's plan is the one that other methods have on this tree, so it stands wherever it is proven.
    if found.best.objective > plan.objective and not within_gap(plan.objective, found.bound, work.gap):
        plan = replace(plan, operation=filled(work.problem, found.best, found.bound, work.deadline))
    return replace(plan, kept_start=plan.opened == start.opened)


def _better(plan: PartPlan, other: PartPlan) -> PartPlan:
    """`plan`, having spent the time of `other` too, and with its operation if that is the better."""
    seconds = plan.seconds + other.seconds
    if other.objective > plan.objective:
        plan = replace(plan, operation=other.operation, pickup_seconds=other.pickup_seconds, kept_start=True)
    return replace(plan, topology_seconds=seconds - plan.pickup_seconds)


def misocp(work: SharedWork) -> PartPlan:
    from gridmend.restoration.paper.methods.misocp import solve_misocp

    clock = Stopwatch()
    with clock.running():
        result = solve_misocp(work.part, work.gap, work.deadline, work.options.misocp_solver)
        operation = operate(work.engine.solve_flow, work.part, result.opened, result.served)
    plan = PartPlan(work.part, operation, result.bound, clock.seconds, 0.0, stopped=result.stopped)
    if operation is None or plan.objective < result.objective - abs(result.objective) * work.gap - 0.01:
        # Its incumbent leant on a slack cone or the solver's tolerance; stage 2 repairs it on the same tree.
        repaired = on_tree(work, result.opened)
        plan = replace(_better(plan, repaired), fell_back=repaired.fell_back and plan.operation is None)
    return replace(plan, kept_start=False)


METHODS: dict[str, Callable[[SharedWork], PartPlan]] = {
    "ih": ih,
    "mst": mst,
    "mdst": mdst,
    "ih_plus": ih_plus,
    "exact": exact,
    "misocp": misocp,
}
