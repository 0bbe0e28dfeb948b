"""From a method's choice in each part to its plan: which tree, which bound, which status."""

from collections.abc import Sequence, Set

from gridmend.restoration.case import Case
from gridmend.restoration.errors import NoPlanError
from gridmend.restoration.options import within_gap
from gridmend.restoration.paper.methods.methods import Choice
from gridmend.restoration.paper.methods.readout import PartPlan, read_out
from gridmend.restoration.paper.methods.workbench import Workbench
from gridmend.restoration.plan import Opening, Plan, Status

# The AC check's tolerance lets a plan exceed the exact optimum by about this share.
BOUND_TOLERANCE = 1e-6


def plan_of(
    case: Case, method: str, chosen: Sequence[tuple[Workbench, Choice]], given_open: Set[str] = frozenset()
) -> Plan:
    plans = [_part_plan(bench, choice) for bench, choice in chosen]
    return read_out(case, method, _status(plans, chosen[0][0].gap if chosen else 0.0), plans, given_open)


def _part_plan(bench: Workbench, choice: Choice) -> PartPlan:
    part, tree = bench.part, max(choice.trees, key=bench.objective)
    if tree not in bench.operations:
        slack = part.sources[part.slacks[0]].name
        raise NoPlanError(
            f"no plan keeps the part fed by {slack!r} within its limits, even with every load off: "
            "look at its voltage band, taps and shunts"
        )
    pickup = bench.pickups.get(tree)
    limits = (choice.stopped, pickup.status if pickup else None)
    other_pickups_s = sum(bench.pickups[other].clock.seconds for other in choice.picked_up if other != tree)
    return PartPlan(
        part=part,
        operation=bench.operations[tree],
        bound=_bound(bench, choice.bound),
        topology_seconds=choice.seconds + other_pickups_s,
        pickup_seconds=pickup.clock.seconds if pickup else 0.0,
        cuts=tuple(Opening(part.lines[line].name, flow_kw) for line, flow_kw in choice.cuts.items()),
        stopped=next((limit for limit in (Status.TIME_LIMIT, Status.NODE_LIMIT) if limit in limits), None),
        kept_start=tree in choice.starts,
    )


def _bound(bench: Workbench, claimed: float | None) -> float:
    """A solver's own bound is not believed if a checked plan contradicts it."""
    best = max(map(bench.objective, bench.operations))
    if claimed is None or claimed < best - BOUND_TOLERANCE * max(abs(best), 1.0):
        claimed = bench.bound()
    return max(claimed, best)


def _status(plans: list[PartPlan], gap: float) -> Status:
    stops = {plan.stopped for plan in plans}
    if Status.TIME_LIMIT in stops:
        return Status.TIME_LIMIT
    objective, bound = sum(plan.operation.objective for plan in plans), sum(plan.bound for plan in plans)
    each_proven = all(within_gap(plan.operation.objective, plan.bound, gap) for plan in plans)
    if each_proven or within_gap(objective, bound, gap):
        return Status.OPTIMAL
    return Status.NODE_LIMIT if Status.NODE_LIMIT in stops else Status.FEASIBLE
