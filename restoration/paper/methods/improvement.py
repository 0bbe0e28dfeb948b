"""The way from IH's tree to better ones, which `ih_plus` begins and `exact` follows to its end."""

import itertools
from collections.abc import Iterator

import numpy as np

from gridmend.restoration.arrays import Tree
from gridmend.restoration.network.part import NEARLY_FULL
from gridmend.restoration.options import within_gap
from gridmend.restoration.paper.check.ac_check import VOLTAGE_TOLERANCE_PU, Operation
from gridmend.restoration.paper.methods.exchange import low_loss_trees, promising_trees
from gridmend.restoration.paper.methods.workbench import Stopwatch, Workbench
from gridmend.restoration.paper.model.branch_flow import LineStates
from gridmend.restoration.paper.search.budget import NODES_PER_CONE_SOLVE, Budget
from gridmend.restoration.paper.search.dispatch import relax_loads
from gridmend.restoration.paper.search.search import Search, Strategy
from gridmend.restoration.plan import Status

NODES_PER_TURN = 300
LOW_LOSS_TREES = 4


class Improvement:
    """Several searches take turns and share their best plan. Any one's bound holds for all trees."""

    def __init__(self, bench: Workbench) -> None:
        self._bench, self.start = bench, frozenset(bench.ih_cuts)
        bench.pick_up(self.start)
        self._mesh = bench.mesh_search
        self._searches: list[Search] = []
        self._budget = Budget(0, np.inf)
        self._turns = self._take_turns()
        self.best = bench.operations.get(self.start)
        self.stopped: Status | None = None
        self.clock = Stopwatch()

    @property
    def _objective(self) -> float:
        return -np.inf if self.best is None else self.best.objective

    def run(self, budget: Budget) -> None:
        self._budget, self.stopped = budget, None
        with self.clock.running():
            while not within_gap(self._objective, self._mesh.bound, self._bench.gap):
                self.stopped = budget.exhausted
                if self.stopped or not next(self._turns, False):
                    break
                for search in self._searches:
                    self._mesh.cap(search.bound)

    def _take(self, operation: Operation | None) -> None:
        if operation and operation.objective > self._objective:
            self.best = operation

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
            if turn == 0 and self.best:
                for tree in low_loss_trees(self._bench.part, self.best, LOW_LOSS_TREES):
                    self._judge(tree)
                    yield True

    def _advance(self, search: Search, nodes: int) -> bool:
        """Give a search one turn, and say whether it has come to its end."""
        if self.best:
            search.offer(self.best)
        search.cap(self._mesh.bound)
        turn = Budget(nodes := min(nodes, self._budget.nodes), self._budget.deadline)
        status = search.run(turn)
        self._budget.nodes -= nodes - turn.nodes
        self._take(search.best)
        return status in (Status.OPTIMAL, Status.FEASIBLE)

    def _judge(self, tree: Tree) -> None:
        """Stage 2, but only as far as it may beat the best plan."""
        if self.best is None or tree != self.best.tree:
            self._advance(self._bench.new_search(tree), NODES_PER_TURN)

    def _voltage_exchanges(self) -> Iterator[None]:
        view, solve = self._mesh.view, self._bench.engine.solve_flow
        start = self.best.tree if self.best else self.start
        for found in promising_trees(
            view, start, lambda tree: relax_loads(solve, view, LineStates.of_tree(view, tree))
        ):
            self._budget.nodes -= NODES_PER_CONE_SOLVE
            if found and not within_gap(self._objective, found[1], self._bench.gap):
                self._judge(found[0])
            yield None

    def _limits_bind(self) -> bool:
        part, target = self._bench.part, self._mesh.target
        if target is None or target.answer.point is None:
            return bool(part.limit_can_bind.any())
        return bool((np.abs(target.answer.point.line_p) > NEARLY_FULL * part.network.limit).any())

    def _voltage_binds(self) -> bool:
        """The searches' bounds leave out the voltage drop around loops, so they are a poor guide here."""
        if self.best is None:
            return True
        network = self._bench.part.network
        floor, top = np.sqrt(network.v_min), np.sqrt(network.v_max)
        near_floor = self.best.flow.voltage < floor + np.maximum(0.1 * (top - floor), VOLTAGE_TOLERANCE_PU)
        return bool((near_floor & (floor < top)).any())
