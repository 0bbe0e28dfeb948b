"""The way from IH's tree to better ones, which `ih_plus` begins and `exact` follows to its end."""

import itertools
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridmend.restoration.arrays import OpenLines
from gridmend.restoration.network.part import NEAR_BAND_PU, NEARLY_FULL
from gridmend.restoration.options import within_gap
from gridmend.restoration.paper.check.ac_check import Operation, bus_injections
from gridmend.restoration.paper.dispatch.trials import Trial, relax_loads
from gridmend.restoration.paper.methods.exchange import low_loss_trees, promising_trees
from gridmend.restoration.paper.methods.fallback import other_trees
from gridmend.restoration.paper.model.flow_problem import LineStates
from gridmend.restoration.paper.search.branch_and_bound import Strategy
from gridmend.restoration.paper.search.budget import NODES_PER_CONE_SOLVE, Budget, Stopwatch
from gridmend.restoration.paper.search.frontier import checked_bound
from gridmend.restoration.paper.search.pickup import Pickup, pick_up
from gridmend.restoration.paper.search.problem import Problem
from gridmend.restoration.paper.search.search import Search
from gridmend.restoration.plan import Status

ENDED = (Status.OPTIMAL, Status.FEASIBLE)
NODES_PER_TURN = 150
# The search that seems nearest to its end gets this many turns for each of the others'.
LEADERS_TURNS = 4
# Where line limits bind, the searches without cone solves nearly always end first, so they get a head start.
TURNS_BY_LIMITS_ALONE = 7
LOW_LOSS_TREES = 4
EXCHANGES_PER_TURN = 20
TREES_JUDGED = 4
# With more than this open, a proof is far off, and a better plan is worth a share of every turn.
WIDE_GAP = 0.06
# Beyond so many failed AC checks, the bound is held up by slack cones, and more branching will not lower it.
MAX_FAILED_CHECKS = 24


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
        self._merged = mesh.subproblem.master.part
        self._best, self._bound = mesh.best, mesh.bound
        self._settled: dict[OpenLines, tuple[Pickup, int]] = {}
        self._budget = Budget(0, np.inf)
        self._turns = self._take_turns()

    @property
    def _objective(self) -> float:
        return -np.inf if self._best is None else self._best.objective

    def run(self, budget: Budget) -> Found:
        self._budget, stopped = budget, None
        with (clock := Stopwatch()).running():
            while not within_gap(self._objective, self._bound, self._problem.gap):
                stopped = budget.exhausted
                if stopped or not next(self._turns, False):
                    break
        if budget.timed_out and not within_gap(self._objective, self._bound, self._problem.gap):
            stopped = Status.TIME_LIMIT
        bound = checked_bound(self._problem.part, self._bound, self._objective)
        return Found(self._best, bound, stopped, clock.seconds)

    def _take_turns(self) -> Iterator[bool]:
        limits_bind, exchanges = self._limits_bind(), self._voltage_exchanges()
        if self._voltage_binds():
            yield from itertools.islice(exchanges, EXCHANGES_PER_TURN)
        by_limits = limits_bind and not self._mesh.subproblem.master.is_large
        searches = [
            self._mesh.over_trees(Strategy(by_losses=False, loads_first=first), self._settle)
            for first in ((True, False) if by_limits else ())
        ]
        for turn in itertools.count():
            if turn == TURNS_BY_LIMITS_ALONE * by_limits:
                by_losses = Strategy(by_losses=True, loads_first=False)
                searches.append(self._mesh.over_trees(by_losses, self._settle))
            leader = min(searches, key=lambda search: search.work_left)
            for search in [leader] * (LEADERS_TURNS - 1) * (turn > 0 and len(searches) > 1) + searches:
                finished = self._advance(search)
                self._bound = min(self._bound, search.bound)
                if finished:
                    return
                yield True
            if turn == 0 and self._best:
                best = self._best
                injection = bus_injections(self._problem.part, best.served, best.p, best.q)
                for opened in low_loss_trees(
                    self._problem.part, best.opened, injection, best.flow.voltage, LOW_LOSS_TREES
                ):
                    self._judge(opened)
                    yield True
            if self._voltage_binds() and (
                turn.bit_count() <= 1 or not within_gap(self._objective, self._bound, WIDE_GAP)
            ):
                yield from itertools.islice(exchanges, EXCHANGES_PER_TURN)
            if sum(search.subproblem.failed_checks for search in searches) > MAX_FAILED_CHECKS:
                for opened in other_trees(self._problem.part, self._budget.shortened(0.5).deadline):
                    self._settle(opened)
                    yield True
                return

    def _take(self, operation: Operation | None) -> None:
        if operation and operation.objective > self._objective:
            self._best = operation

    def _advance(self, search: Search) -> bool:
        """Give a search one turn, and say whether it has come to its end."""
        search.offer(self._best)
        search.cap(self._bound)
        with self._budget.portion(NODES_PER_TURN) as turn:
            status = search.run(turn)
        self._take(search.best)
        return status in ENDED

    def _settle(self, opened: OpenLines) -> tuple[Operation | None, float, bool]:
        """Stage 2, as far as it may beat the best plan. Each further call has twice the budget."""
        pickup, nodes = self._settled.get(opened, (None, NODES_PER_TURN))
        if pickup is None or pickup.status not in ENDED:
            with self._budget.portion(2 * nodes) as turn:
                if pickup is None:
                    pickup = pick_up(self._problem, opened, turn, to_beat=self._best)
                else:
                    pickup.search.offer(self._best)
                    pickup = pickup.continued(turn)
            self._take(pickup.operation)
            self._settled[opened] = pickup, 2 * nodes
        return pickup.operation, pickup.bound, pickup.status in ENDED

    def _judge(self, opened: OpenLines) -> None:
        if opened != self._start and opened not in self._settled:
            self._settle(opened)

    def _relax(self, opened: OpenLines) -> Trial:
        self._budget.nodes -= NODES_PER_CONE_SOLVE
        return relax_loads(self._problem.solve_flow, self._merged, LineStates.of_tree(self._merged, opened))

    def _voltage_exchanges(self) -> Iterator[bool]:
        """Two walks by turns: from the best tree, and from those that suit the closed network's loads."""
        start = self._best.opened if self._best else self._start
        walks = deque([promising_trees(self._merged, [start], self._relax)])
        if point := self._relax(frozenset()).answer.point:
            injection = bus_injections(self._merged, 1 - point.shed, point.p, point.q)
            starts = low_loss_trees(self._merged, start, injection, point.voltage, LOW_LOSS_TREES)
            walks.appendleft(promising_trees(self._merged, starts, self._relax))
        while walks:
            steps, tried = walks.popleft(), []
            for step in itertools.islice(steps, EXCHANGES_PER_TURN - 1):
                tried.append(step)
                yield True
            if tried:
                walks.append(steps)
            # Whole loads fit some trees better than others, so the best relaxation may not win.
            tried = sorted({f"{step[1]:.7g}": step for step in tried}.values(), key=lambda step: -step[1])
            for opened, bound in tried[: 1 if self._mesh.subproblem.master.is_large else TREES_JUDGED]:
                if not (self._budget.exhausted or within_gap(self._objective, bound, self._problem.gap)):
                    self._judge(opened)
            yield True

    def _limits_bind(self) -> bool:
        part, on_mesh = self._problem.part, self._mesh.subproblem.best_on_mesh
        if on_mesh is None or on_mesh.answer.point is None:
            return bool(part.limit_can_bind.any()) and not self._voltage_binds()
        return bool((np.abs(on_mesh.answer.point.line_p) > NEARLY_FULL * part.network.limit).any())

    def _voltage_binds(self) -> bool:
        """The searches' bounds see little of the voltage drop around loops, so they are a poor guide here."""
        if self._best is None:
            return True
        network = self._problem.part.network
        floor, top = np.sqrt(network.v_min), np.sqrt(network.v_max)
        near_floor = self._best.flow.voltage < floor + np.maximum(0.1 * (top - floor), NEAR_BAND_PU)
        return bool((near_floor & (floor < top)).any())
