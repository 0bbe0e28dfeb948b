"""Stage 2: the best loads on one tree. Its result depends on the tree alone, whichever method asks."""

import time
from dataclasses import dataclass

import numpy as np

from gridmend.restoration.arrays import OpenLines
from gridmend.restoration.paper.check.ac_check import Operation
from gridmend.restoration.paper.search.add_back import add_back
from gridmend.restoration.paper.search.budget import Budget, Stopwatch
from gridmend.restoration.paper.search.mip_rounds import Scope, mip_round
from gridmend.restoration.paper.search.problem import Problem
from gridmend.restoration.paper.search.search import Search
from gridmend.restoration.plan import Status

# Most trees are settled by plain branching within so many nodes, before HiGHS would have started.
FIRST_NODES, FIRST_NODES_IF_LARGE = 1200, 70
# Adding loads to the first plan gets this long even if the time is up.
GRACE_S = 0.05
MAX_NEAR_ROUNDS = 3
MAX_LOSSLESS_ROUNDS = 8


@dataclass(frozen=True)
class Pickup:
    operation: Operation | None
    """None where no way was found to operate the tree, even with every load off."""
    bound: float
    """Of this tree."""
    status: Status
    seconds: float
    search: Search

    def continued(self, budget: Budget) -> "Pickup":
        """What the search finds with a further budget. This result stays as it is."""
        with (clock := Stopwatch(self.seconds)).running():
            status = _finish(self.search, budget)
        return Pickup(self.search.best, self.search.bound, status, clock.seconds, self.search)


def pick_up(problem: Problem, opened: OpenLines, budget: Budget, to_beat: Operation | None = None) -> Pickup:
    """With `to_beat`, that operation is the result unless this tree has a better one."""
    with (clock := Stopwatch()).running():
        search = Search.on_lines(problem, opened)
        search.offer(to_beat)
        _begin(search, budget)
        status = _finish(search, budget)
    return Pickup(search.best, search.bound, status, clock.seconds, search)


def filled(problem: Problem, operation: Operation, bound: float, deadline: float) -> Operation:
    """An operation from elsewhere, with every load added that fits."""
    search = Search.on_lines(problem, operation.opened)
    search.offer(operation)
    search.cap(bound)
    add_back(search, deadline)
    return search.best or operation


def _begin(search: Search, budget: Budget) -> None:
    """Settle the easy cases, and hold a sensible plan before the rest of the budget is spent."""
    with budget.portion(
        FIRST_NODES_IF_LARGE if search.subproblem.master.is_large else FIRST_NODES, time_share=0.3
    ) as first:
        search.run(first, max_failed_checks=2, until_large=True)
    if search.proven:
        return
    subproblem = search.subproblem
    if subproblem.failed_checks:
        _rounds(search, Scope.LOSSLESS, budget, MAX_LOSSLESS_ROUNDS)
    # The first plan is made even if the time is up.
    if search.best is None:
        subproblem.round_relaxation(search.root)
    if search.best is None:
        subproblem.try_served(search.root, np.zeros(subproblem.part.demand_p.shape, dtype=bool))
    if search.best is None and not subproblem.failed_checks:
        # Some loads may have to be on, to hold a voltage down.
        _rounds(search, Scope.LOSSLESS, budget, MAX_LOSSLESS_ROUNDS)
    add_back(search, max(budget.shortened(0.7).deadline, time.monotonic() + GRACE_S))


def _finish(search: Search, budget: Budget) -> Status:
    subproblem = search.subproblem
    with budget.portion(budget.nodes, time_share=0.9) as rest:
        if not subproblem.failed_checks and search.best:
            _rounds(search, Scope.NEAR, rest, MAX_NEAR_ROUNDS)
            _rounds(search, Scope.WHOLE, rest, rest.nodes)
            if search.subproblem.failed_checks:
                _rounds(search, Scope.LOSSLESS, rest, MAX_LOSSLESS_ROUNDS)
        status = search.run(rest)
    add_back(search, budget.deadline)
    return Status.OPTIMAL if search.proven else Status.TIME_LIMIT if budget.timed_out else status


def _rounds(search: Search, scope: Scope, budget: Budget, count: int) -> None:
    for _ in range(count):
        search.choose_horizon()
        evaded = scope is not Scope.LOSSLESS and search.subproblem.failed_checks > 1
        if search.proven or budget.exhausted or evaded or not mip_round(search, scope, search.gap, budget):
            return
