"""From a choice of loads to set-points, cuts and, on a tree, a checked operation."""

from dataclasses import dataclass, replace

import numpy as np

from gridmend.restoration.arrays import Flags, Floats, OpenLines
from gridmend.restoration.network.part import Part
from gridmend.restoration.paper.check.ac_check import TOLERANCE_PU, Operation, Rejection, SetPoints, check
from gridmend.restoration.paper.model.cuts import Cuts, cuts_from
from gridmend.restoration.paper.model.flow_problem import (
    SHED_COST,
    SHED_TOLERANCE_PU,
    FlowAnswer,
    FlowPoint,
    FlowProblem,
    FlowSolver,
    LineStates,
)

# Each repair gains about as many digits as the losses are below the load.
MAX_REPAIRS = 7
# Set-points that no cone program vouches for must meet their limits this closely, to stay under the bounds.
STRICT_PU = 2e-7


@dataclass(frozen=True)
class Trial:
    problem: FlowProblem
    answer: FlowAnswer
    insists: bool = True
    """False where shedding was merely weighed against losses."""

    @property
    def shed_pu(self) -> float:
        """The most that is shed in any interval; infinite where there is no solution."""
        point = self.answer.point
        return (
            np.inf if point is None else float((point.shed * self.problem.part.demand_size).sum(axis=1).max())
        )

    @property
    def carried(self) -> FlowPoint | None:
        """The optimum, if it serves all that was wanted."""
        return self.answer.point if self.shed_pu <= SHED_TOLERANCE_PU else None

    def cuts(self) -> list[Cuts]:
        prices, problem = self.answer.prices, self.problem
        if prices is None:
            return []
        # A cut that prices losses lets the master keep shed loads by paying for losses that do not exist.
        was_refused = self.insists and self.carried is None
        variants = (
            [prices, replace(prices, loss=0 * prices.loss)] if was_refused and prices.loss.any() else [prices]
        )
        # Where all is carried, a high price only marks a bus that nothing flows to.
        margin_price = np.inf if self.carried is None else 1.0
        return [cuts_from(problem.part, variant, problem.lines, margin_price) for variant in variants]

    @property
    def objective(self) -> float:
        """Of the convex model, with shed loads counted pro rata."""
        part, point = self.problem.part, self.answer.point
        if point is None:
            return -np.inf
        by_interval = (self.problem.wanted - point.shed) @ part.weight - part.loss_weight * point.loss
        return float(by_interval @ part.repeats)


def try_loads(solve: FlowSolver, part: Part, lines: LineStates, wanted: Floats) -> Trial:
    """Can these lines carry these shares of the loads?"""
    problem = FlowProblem(part, lines, wanted, SHED_COST * part.demand_size)
    return Trial(problem, solve(problem))


def relax_loads(solve: FlowSolver, part: Part, lines: LineStates) -> Trial:
    """The best that these lines can do if loads may be served in part."""
    # The objective is in units of loss; this floor keeps it well scaled where losses hardly count.
    loss_weight = max(part.loss_weight, 1e-3 * part.weight.max(initial=1.0))
    wanted = np.ones_like(part.demand_p)
    problem = FlowProblem(part, lines, wanted, wanted * part.weight / loss_weight)
    return Trial(problem, solve(problem), insists=False)


def try_service(solve: FlowSolver, part: Part, opened: OpenLines, served: Flags) -> Trial:
    """`try_loads` for whole loads by period on a tree, solving each run of equal periods once."""
    wanted = served.astype(float)
    starts = part.interval_starts(wanted)
    return try_loads(solve, part.merged(starts), LineStates.of_tree(part, opened), wanted[starts])


def confirm(solve: FlowSolver, part: Part, opened: OpenLines, trial: Trial) -> Operation | None:
    """Put a trial of whole loads through the AC check, repairing it where the relaxation was not tight.

    A slack cone invents losses, to burn a surplus or to pull a voltage down. The repair takes the currents
    from the power flow instead, and solves again until the two agree.
    """
    problem, point = trial.problem, trial.carried
    if point is None:
        return None
    repeats = problem.part.repeats
    served, starts = np.repeat(problem.wanted > 0.5, repeats, axis=0), np.cumsum(repeats) - repeats

    def checked(point: FlowPoint, tolerance: float) -> Operation | Rejection:
        by_period = (np.repeat(values, repeats, axis=0) for values in (point.p, point.q, point.voltage))
        return check(part, SetPoints(opened, served, *by_period), tolerance)

    outcome, last_shed = checked(point, TOLERANCE_PU), np.inf
    for repairs in range(MAX_REPAIRS):
        if not isinstance(outcome, Rejection):
            break
        flow = outcome.flow
        current = np.zeros_like(point.line_p) if flow is None else flow.current(part.network)[starts]
        problem = replace(problem, fixed_current=current, direction=point.p if repairs else None)
        trial = Trial(problem, solve(problem))
        if trial.answer.point is None or trial.shed_pu > max(last_shed / 2, SHED_TOLERANCE_PU):
            return None
        point, last_shed = trial.answer.point, trial.shed_pu
        outcome = checked(point, SHED_TOLERANCE_PU)
    return None if isinstance(outcome, Rejection) else outcome


def operate(solve: FlowSolver, part: Part, opened: OpenLines, served: Flags) -> Operation | None:
    """The checked operation that serves these loads on this tree, if one is found."""
    return confirm(solve, part, opened, try_service(solve, part, opened, served))
