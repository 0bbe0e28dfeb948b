"""The way from IH's tree to better ones, which `ih_plus` begins and `exact` follows to its end."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridmend.restoration.arrays import OpenLines
from gridmend.restoration.network.part import NEAR_BAND_PU, NEARLY_FULL
from gridmend.restoration.options import within_gap
from gridmend.restoration.paper.check.ac_check import Operation
from gridmend.restoration.paper.methods.exchange import low_loss_trees, promising_trees
from gridmend.restoration.paper.model.flow_problem import LineStates
from gridmend.restoration.paper.search.branch_and_bound import Strategy
from gridmend.restoration.paper.search.budget import NODES_PER_CONE_SOLVE, Budget, Stopwatch
from gridmend.restoration.paper.search.dispatch import relax_loads
from gridmend.restoration.paper.search.frontier import checked_bound
from gridmend.restoration.paper.search.problem import Problem
from gridmend.restoration.paper.search.search import Search
from gridmend.restoration.plan import Status

NODES_PER_TURN = 300
LOW_LOSS_TREES = 4


@dataclass(frozen=True)
class Found:
    best: Operation | None
    bound: float
    stopped: Status | None
    seconds: float
    """Of this go alone."""


class TreeSearch:
    """Several searches take turns and share their best plan. Any one's bound holds for all trees."""

    def __init__(self, problem: Problem, mesh: Search, start: OpenLines) -> None:
        self._problem, self._mesh, self._start = problem, mesh, start
        self._best, self._bound = mesh.best, mesh.bound
        self._searches: list[Search] = []
        self._budget = Budget(0, np.inf)
        self._turns = self._take_turns()

    @property
    def _objective(self) -> float:
        return -np.inf if self._best is None else self._best.objective

    def run(self, budget: Budget) -> Found:
        self._budget, stopped, clock = budget, None, Stopwatch()
        with clock.running():
            while not within_gap(self._objective, self._bound, self._problem.gap):
                stopped = budget.exhausted
                if stopped or not next(self._turns, False):
                    break
                self._bound = min([self._bound, *(search.bound for search in self._searches)])
        return Found(
            self._best,
            checked_bound(self._problem.part, self._bound, self._objective),
            stopped,
            clock.seconds,
        )

    def _take(self, operation: Operation | None) -> None:
        if operation and operation.objective > self._objective:
            self._best = operation

    def _take_turns(self) -> Iterator[bool]:
        strategies = [Strategy(by_losses=True, loads_first=False)]
        if self._limits_bind():
            strategies[:0] = [Strategy(by_losses=False, loads_first=first) for first in (False, True)]
        self._searches = [self._mesh.over_trees(strategy) for strategy in strategies]
        voltage_trees = self._voltage_exchanges()
        for turn in itertools.count():
            if self._voltage_binds():
                for _ in itertools.islice(voltage_trees, 3 * NODES_PER_TURN // NODES_PER_CONE_SOLVE):
                    yield True
            for search in self._searches:
                finished = self._advance(search, NODES_PER_TURN)
                yield True
                if finished:
                    return
            if turn == 0 and self._best:
                for opened in low_loss_trees(self._problem.part, self._best, LOW_LOSS_TREES):
                    self._judge(opened)
                    yield True

    def _advance(self, search: Search, nodes: int) -> bool:
        """Give a search one turn, and say whether it has come to its end."""
        search.offer(self._best)
        search.cap(self._bound)
        with self._budget.portion(nodes) as turn:
            status = search.run(turn)
        self._take(search.best)
        return status in (Status.OPTIMAL, Status.FEASIBLE)

    def _judge(self, opened: OpenLines) -> None:
        """Stage 2, but only as far as it may beat the best plan."""
        if self._best is None or opened != self._best.opened:
            self._advance(Search.on_lines(self._problem, opened), NODES_PER_TURN)

    def _voltage_exchanges(self) -> Iterator[None]:
        merged, solve = self._mesh.subproblem.master.part, self._problem.solve_flow
        start = self._best.opened if self._best else self._start
        for found in promising_trees(
            merged, start, lambda opened: relax_loads(solve, merged, LineStates.of_tree(merged, opened))
        ):
            self._budget.nodes -= NODES_PER_CONE_SOLVE
            if found and not within_gap(self._objective, found[1], self._problem.gap):
                self._judge(found[0])
            yield None

    def _limits_bind(self) -> bool:
        part, on_mesh = self._problem.part, self._mesh.subproblem.best_on_mesh
        if on_mesh is None or on_mesh.answer.point is None:
            return bool(part.limit_can_bind.any())
        return bool((np.abs(on_mesh.answer.point.line_p) > NEARLY_FULL * part.network.limit).any())

    def _voltage_binds(self) -> bool:
        """The searches' bounds leave out the voltage drop around loops, so they are a poor guide here."""
        if self._best is None:
            return True
        network = self._problem.part.network
        floor, top = np.sqrt(network.v_min), np.sqrt(network.v_max)
        near_floor = self._best.flow.voltage < floor + np.maximum(0.1 * (top - floor), NEAR_BAND_PU)
        return bool((near_floor & (floor < top)).any())
