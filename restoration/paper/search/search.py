"""A search for the best plan and its bound, on one tree, on the mesh, or over all trees."""

from dataclasses import replace

import numpy as np

from gridmend.restoration.arrays import OpenLines
from gridmend.restoration.network.part import Part
from gridmend.restoration.options import cutoff, near_optimal_threshold, within_gap
from gridmend.restoration.paper.check.ac_check import Operation
from gridmend.restoration.paper.search.branch_and_bound import BranchAndBound, Settle, Strategy
from gridmend.restoration.paper.search.budget import Budget, period_by_period_cost
from gridmend.restoration.paper.search.frontier import all_loads_served, checked_bound
from gridmend.restoration.paper.search.master import Master
from gridmend.restoration.paper.search.problem import Problem
from gridmend.restoration.paper.search.subproblem import Subproblem
from gridmend.restoration.paper.search.tree_sets import TreeSet
from gridmend.restoration.plan import Status

# On one tree, so many choices that only a slack cone carries show that the master cannot find the way.
MAX_FAILED_CHECKS = 16


class Search:
    """Can be run in several goes. `best` and `bound` are valid whenever it stops."""

    def __init__(
        self,
        problem: Problem,
        root: TreeSet,
        merged: Part,
        strategy: Strategy | None = None,
        settle: Settle | None = None,
    ) -> None:
        self._settle = settle
        self.full: Operation | None = None
        """The last plan to which no load could be added."""
        self._problem, self._strategy, self.gap = problem, strategy, problem.gap
        self._walk = self._start(root, merged, all_loads_served(problem.part))

    @classmethod
    def on_lines(cls, problem: Problem, opened: OpenLines | None) -> "Search":
        """Over the loads alone: on a tree, or with None on the whole mesh."""
        part, starts = problem.part, problem.part.interval_starts()
        # With constant data, one period of mean service bounds the whole horizon, and is far smaller.
        return cls(problem, TreeSet.whole(part, opened), part.merged(starts) if len(starts) == 1 else part)

    def over_trees(self, strategy: Strategy, settle: Settle | None = None) -> "Search":
        """A new search that decides lines too, from this one's bound, plan and cuts."""
        root = self._walk.root
        search = Search(
            self._problem,
            replace(root, rows=list(root.rows), tried=dict(root.tried)),
            self.subproblem.master.part,
            strategy,
            settle,
        )
        search.cap(self.bound)
        search.offer(self.best)
        return search

    def _start(self, root: TreeSet, merged: Part, ceiling: float, node_cost: int = 1) -> BranchAndBound:
        problem = self._problem
        subproblem = Subproblem(problem, Master(merged, root.lines.usable))
        return BranchAndBound(subproblem, root, problem.gap, ceiling, self._strategy, node_cost, self._settle)

    @property
    def subproblem(self) -> Subproblem:
        return self._walk.subproblem

    @property
    def root(self) -> TreeSet:
        return self._walk.root

    @property
    def best(self) -> Operation | None:
        return self.subproblem.best

    @property
    def bound(self) -> float:
        """Of the trees in this search. A plan that it was handed from another tree may exceed it."""
        objective = self.subproblem.objective if self.holds_own_plan else -np.inf
        return checked_bound(self._problem.part, self._walk.frontier.bound, objective)

    @property
    def holds_own_plan(self) -> bool:
        """False while its best is none, or one that it was handed from another tree."""
        return self.best is not None and self.root.only_tree in (None, self.best.opened)

    @property
    def work_left(self) -> tuple[float, int]:
        """A guess, for comparing searches: how far its bound lags the best one, then its open nodes."""
        frontier = self._walk.frontier
        step = 10 * near_optimal_threshold(self._problem.part.case.periods) * max(abs(frontier.ceiling), 1e-9)
        behind = np.round((frontier.best_open - frontier.ceiling) / step).clip(0)
        return behind, frontier.count_above(cutoff(self.subproblem.objective, self.gap))

    def offer(self, operation: Operation | None) -> None:
        self.subproblem.offer(operation)

    def cap(self, bound: float) -> None:
        """Take a bound that was proven elsewhere."""
        self._walk.frontier.cap(bound)

    @property
    def proven(self) -> bool:
        return within_gap(self.subproblem.objective, self.bound, self.gap)

    def run(
        self,
        budget: Budget,
        *,
        max_failed_checks: float = MAX_FAILED_CHECKS,
        until_large: bool = False,
    ) -> Status:
        def evaded() -> bool:
            return self.root.only_tree is not None and self.subproblem.failed_checks >= max_failed_checks

        while not self.proven:
            if self.choose_horizon() and until_large and self.subproblem.master.is_large:
                return Status.NODE_LIMIT
            if self._walk.finished or evaded():
                return Status.FEASIBLE
            if stop := budget.exhausted:
                return stop
            self._walk.explore(budget, evaded)
        return Status.OPTIMAL

    def choose_horizon(self) -> bool:
        """Start again period by period if mean service has proved misleading, and say whether it did."""
        if self.proven or not self._walk.needs_single_periods:
            return False
        part, best = self._problem.part, self.best
        self._walk = self._start(
            TreeSet.whole(part, self.root.only_tree), part, self.bound, period_by_period_cost(part)
        )
        self.offer(best)
        return True
