"""From the methods' plans in each part to their plans for the case: which bound, and which status."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import replace

from gridmend.restoration.case import Case
from gridmend.restoration.errors import GridmendError
from gridmend.restoration.options import within_gap
from gridmend.restoration.paper.methods.part_plan import PartPlan, first_limit
from gridmend.restoration.paper.methods.readout import read_out
from gridmend.restoration.paper.search.frontier import checked_bound
from gridmend.restoration.plan import Plan, Status


def share_bounds(
    by_method: Mapping[str, Sequence[PartPlan]],
) -> tuple[dict[str, list[PartPlan]], dict[str, GridmendError]]:
    """Give every plan the tightest bound of its part. A method whose bound any plan refutes has failed.

    `misocp` is the reference, so it keeps its solver's bound and lends it to no other method.
    """
    columns = [_on_equal_terms(plans) for plans in zip(*by_method.values(), strict=True)]
    by_method = {method: [plans[row] for plans in columns] for row, method in enumerate(by_method)}
    best = [max(plan.objective for plan in plans) for plans in columns]
    bounds: dict[str, list[float]] = {}
    errors: dict[str, GridmendError] = {}
    for method, plans in by_method.items():
        try:
            bounds[method] = [
                checked_bound(plan.part, plan.bound, f) for plan, f in zip(plans, best, strict=True)
            ]
        except GridmendError as error:
            errors[method] = error
    ours = [method for method in bounds if method != "misocp"]
    tightest = [min(of_part) for of_part in zip(*(bounds[method] for method in ours), strict=True)]
    bounds |= dict.fromkeys(ours, tightest)
    shared = {
        method: [replace(plan, bound=bound) for plan, bound in zip(by_method[method], by_part, strict=True)]
        for method, by_part in bounds.items()
    }
    return shared, errors


def _on_equal_terms(plans: Sequence[PartPlan]) -> Sequence[PartPlan]:
    """Once a plan leaves buses of the part dark, a bound over its spanning trees does not cover it."""
    wide = [plan.bound for plan in plans if plan.pieces is not None]
    return [replace(plan, bound=wide[0]) for plan in plans] if wide else plans


def plan_of(
    case: Case, method: str, plans: Sequence[PartPlan], gap: float, given_open: Set[str] = frozenset()
) -> Plan:
    return read_out(case, method, _status(plans, gap), plans, given_open)


def _status(plans: Sequence[PartPlan], gap: float) -> Status:
    limit = first_limit(*(piece.stopped for plan in plans for piece in plan.with_pieces()))
    if limit == Status.TIME_LIMIT:
        return limit
    objective, bound = sum(plan.objective for plan in plans), sum(plan.bound for plan in plans)
    each_proven = all(within_gap(plan.objective, plan.bound, gap) for plan in plans)
    return Status.OPTIMAL if each_proven or within_gap(objective, bound, gap) else limit or Status.FEASIBLE
