"""From a choice of loads to set-points, cuts and, on a tree, a checked operation."""

from dataclasses import dataclass, replace

import numpy as np

from gridmend.restoration.arrays import Flags, Floats, Ints, Tree
from gridmend.restoration.network.part import Part
from gridmend.restoration.paper.check.ac_check import Operation, Rejection, SetPoints, check
from gridmend.restoration.paper.model.branch_flow import (
    FlowAnswer,
    FlowPoint,
    FlowProblem,
    FlowSolver,
    LineStates,
)
from gridmend.restoration.paper.model.cuts import Cuts, cuts_from

# Shedding a kW costs this many kW of loss, so nothing is shed that can be carried.
SHED_COST = 100.0
SHED_TOLERANCE_PU = 1e-6
# A slack cone is repaired by making reactive losses dearer, in these steps.
REPAIR_COSTS = (0.0, 1.0, 30.0)


@dataclass(frozen=True)
class Trial:
    problem: FlowProblem
    answer: FlowAnswer
    insists: bool = True
    """False where shedding was merely weighed against losses."""

    @property
    def shed_pu(self) -> float:
        """The most that is shed in any block; infinite where there is no solution."""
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
        return [cuts_from(problem.part, variant, problem.lines) for variant in variants]

    @property
    def objective(self) -> float:
        """Of the convex model, with shed loads counted pro rata."""
        part, point = self.problem.part, self.answer.point
        if point is None:
            return -np.inf
        by_block = (self.problem.wanted - point.shed) @ part.weight - part.loss_weight * point.loss
        return float(by_block @ part.repeats)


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


def try_service(solve: FlowSolver, part: Part, tree: Tree, served: Flags) -> Trial:
    """`try_loads` for whole loads by period on a tree, solving each run of equal periods once."""
    wanted = served.astype(float)
    starts = part.block_starts(wanted)
    return try_loads(solve, part.merged(starts), LineStates.of_tree(part, tree), wanted[starts])


def confirm(solve: FlowSolver, part: Part, tree: Tree, trial: Trial) -> Operation | None:
    """Put a trial of whole loads through the AC check, repairing it where the relaxation was not tight."""
    repeats = trial.problem.part.repeats
    served = np.repeat(trial.problem.wanted > 0.5, repeats, axis=0)
    for repair_cost in (*REPAIR_COSTS, None):
        if (point := trial.carried) is None:
            return None
        by_period = (np.repeat(values, repeats, axis=0) for values in (point.p, point.q, point.voltage))
        outcome = check(part, SetPoints(tree, served, *by_period))
        if not isinstance(outcome, Rejection):
            return outcome
        if repair_cost is not None:
            problem = replace(trial.problem, reactive_loss_cost=repair_cost, direction=point.p)
            trial = Trial(problem, solve(problem))
    return None


def schedule(part: Part, periods_served: Ints) -> Flags:
    """Give each load one stretch of that many periods, keeping the total demand as level as possible."""
    periods = part.case.periods
    served = np.tile(periods_served == periods, (periods, 1))
    level = np.zeros(periods)
    partial = np.flatnonzero((periods_served > 0) & (periods_served < periods))
    size = part.demand_size[0]
    for load in partial[np.argsort(-size[partial], kind="stable")]:
        length = periods_served[load]
        start = int(np.convolve(level, np.ones(length), "valid").round(12).argmin())
        served[start : start + length, load] = True
        level[start : start + length] += size[load]
    return served


def longest_stretches(served: Ints) -> Ints:
    """Keep only each load's longest unbroken stretch of periods."""
    run_length = served.copy()
    for period in range(1, len(served)):
        run_length[period] *= run_length[period - 1] + 1
    last, periods = run_length.argmax(axis=0), np.arange(len(served))[:, None]
    return ((periods <= last) & (periods > last - run_length.max(axis=0))).astype(np.intp)
