"""Branch and bound over whole loads and, where the tree is not given, over lines.

Nodes solve the small master program. A cone solve then judges each whole choice of loads: it either confirms
the choice or gives a cut that removes it.
"""

import heapq
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridmend.restoration.ac_check import Operation
from gridmend.restoration.arrays import Floats, Ints, Tree
from gridmend.restoration.budget import NODES_PER_CONE_SOLVE, Budget
from gridmend.restoration.cuts import cuts_from
from gridmend.restoration.dispatch import (
    FlowSolver,
    Trial,
    confirm,
    longest_stretches,
    relax_loads,
    schedule,
    try_loads,
    try_service,
)
from gridmend.restoration.master import WHOLE_TOLERANCE, Master
from gridmend.restoration.options import Options
from gridmend.restoration.part import Part
from gridmend.restoration.plan import Status
from gridmend.restoration.regions import Region

# The solvers resolve the objective to about this; at the default loss weight it is 10 W of loss.
ABSOLUTE_GAP = 1e-5
# Nodes before the first dive that ignores the bounds, in search of any good plan; the wait then doubles.
FIRST_DIVE = 40
# Mean services that could not be scheduled, before the search turns to single periods.
MAX_UNSCHEDULED = 6


def within_gap(objective: float, bound: float, gap: float) -> bool:
    return bound <= objective + gap * abs(objective) + ABSOLUTE_GAP


@dataclass(frozen=True)
class _Node:
    bound: float
    region: Region
    lower: np.ndarray
    upper: np.ndarray


class Search:
    """Can be run in several goes. `best` and `bound` are valid whenever it stops."""

    def __init__(
        self,
        part: Part,
        solve_flow: FlowSolver,
        gap: float,
        tree: Tree | None = None,
        on_operation: Callable[[Operation], None] | None = None,
    ) -> None:
        self.best: Operation | None = None
        self.target: Trial | None = None
        """The best whole loads that the mesh can carry, once found."""
        self._part, self._solve_flow, self._gap, self._tree = part, solve_flow, gap, tree
        self._on_operation = on_operation
        self._tie_gap = max(gap, Options().gap_for(part.case.periods))
        self._order = itertools.count()
        # With constant data, one period of mean service bounds the whole horizon, and is far smaller.
        starts = part.block_starts()
        self._start(
            part.merged(starts) if len(starts) == 1 else part, float(part.weight.clip(0).sum()) * part.blocks
        )

    def _start(self, view: Part, bound: float) -> None:
        self._view = view
        self._root = Region.whole(self._part, self._tree)
        self._master = Master(view, self._root.usable)
        self._heap: list[tuple[float, int, _Node]] = []
        self._waiting: list[_Node] = []
        self._settled = self._waiting_objective = -np.inf
        self._nodes = self._unscheduled = 0
        self._next_dive, self._relaxed = FIRST_DIVE, False
        self._push(_Node(bound, self._root, np.zeros_like(self._master.ceilings), self._master.ceilings))

    @property
    def bound(self) -> float:
        unexplored = [node.bound for node in self._waiting] + [-entry[0] for entry in self._heap[:1]]
        return max(self._settled, self._objective, *unexplored)

    @property
    def proven(self) -> bool:
        return self.best is not None and within_gap(self.best.objective, self.bound, self._gap)

    @property
    def _objective(self) -> float:
        return -np.inf if self.best is None else self.best.objective

    def offer(self, operation: Operation) -> None:
        if operation.objective > self._objective:
            self.best = operation

    def run(self, budget: Budget, *, open_lines: bool = True) -> Status:
        """Without `open_lines`, stop at the bound of the mesh with whole loads."""
        self._budget, self._open_lines = budget, open_lines
        if open_lines:
            for node in self._waiting:
                self._push(node)
            self._waiting, self._waiting_objective = [], -np.inf
        while True:
            done = not self._heap or self._beaten(
                -self._heap[0][0], max(self._objective, self._waiting_objective)
            )
            if self._unscheduled >= (1 if done else MAX_UNSCHEDULED) and not self.proven:
                self._start(self._part, self.bound)
            elif done:
                return Status.OPTIMAL if self.proven else Status.FEASIBLE
            elif stop := budget.exhausted:
                return stop
            else:
                self._explore(heapq.heappop(self._heap)[2])

    def _beaten(self, bound: float, objective: float) -> bool:
        return bound == -np.inf or (objective > -np.inf and within_gap(objective, bound, self._gap))

    def _push(self, node: _Node) -> None:
        heapq.heappush(self._heap, (-node.bound, -next(self._order), node))

    def _explore(self, top: _Node) -> None:
        """Go depth first through the nodes that tie with the best bound, or on a dive, to a first leaf."""
        tie_floor = top.bound - self._tie_gap * abs(top.bound)
        diving = self._nodes >= self._next_dive
        incumbent, stack = (self.best, self._waiting_objective), [top]
        dive_end = self._nodes + max(self._nodes // 3, len(self._master.ceilings))
        while stack:
            node = stack.pop()
            if diving and (
                incumbent[0] is not self.best
                or incumbent[1] != self._waiting_objective
                or self._nodes > dive_end
            ):
                diving, self._next_dive = False, 2 * self._nodes
            if self._beaten(node.bound, self._objective):
                self._settle(node)
            elif (
                (node.bound < tie_floor and not diving)
                or self._beaten(node.bound, self._waiting_objective)
                or self._budget.exhausted
                or (self._unscheduled >= MAX_UNSCHEDULED)
            ):
                self._push(node)
            else:
                stack += self._expand(node, -np.inf if diving else tie_floor)
            if not diving and self._nodes >= self._next_dive and node is not top:
                diving, incumbent = True, (self.best, self._waiting_objective)
                dive_end = self._nodes + max(self._nodes // 3, len(self._master.ceilings))
        if diving:
            self._next_dive = 2 * self._nodes

    def _settle(self, node: _Node) -> list[_Node]:
        self._settled = max(self._settled, node.bound)
        return []

    def _expand(self, node: _Node, floor: float) -> list[_Node]:
        """Solve a node and return what replaces it, the most promising last."""
        if self._open_lines and node.region.children is not None:
            return [replace(node, region=child) for child in reversed(node.region.children)]
        self._nodes += 1
        self._budget.nodes -= 1
        region, master = node.region, self._master
        relaxed = master.solve(node.lower, node.upper, region.opened, region.valid_rows())
        node = replace(node, bound=min(node.bound, relaxed.bound))
        if relaxed.values is None or self._beaten(node.bound, self._objective):
            return self._settle(node)
        values = relaxed.values
        if rows := master.broken_service_rows(values):
            self._root.rows.append(rows)
            return [node]

        fractional = np.flatnonzero(np.abs(values - values.round()) > WHOLE_TOLERANCE)
        whole = np.floor(values + WHOLE_TOLERANCE).astype(np.intp)
        service = master.service(whole)
        key = service.tobytes()
        rounding_loss = float(((master.service(values) - service) @ self._view.weight).sum())
        near_whole = rounding_loss <= self._gap * abs(node.bound) / 2 and key not in region.tried
        if fractional.size and not (near_whole and node.bound >= floor):
            return self._branch(node, values, fractional)
        if node.bound < floor:
            return [node]
        if key not in region.tried:
            objective = region.tried[key] = self._try(region, service)
            if objective is None or not region.loops or not within_gap(objective, node.bound, self._tie_gap):
                return [node]
        objective = region.tried[key]
        if objective is None:
            return self._exclude(node, whole)
        if not region.loops:
            return self._settle(node)
        if not self._open_lines:
            self._waiting.append(node)
            self._waiting_objective = max(self._waiting_objective, objective)
            return []
        return [replace(node, region=child) for child in reversed(region.children or [])]

    def _branch(self, node: _Node, values: Floats, fractional: Ints) -> list[_Node]:
        ranks = self._master.ranks[fractional]
        first = fractional[ranks == ranks.min()]
        variable = int(first[np.argmax(values[first] % 1)])
        down, up = self._split(node, variable, int(values[variable]))
        return [down, up] if values[variable] % 1 >= 0.5 else [up, down]

    @staticmethod
    def _split(node: _Node, variable: int, most_below: int) -> tuple[_Node, _Node]:
        lower, upper = node.lower.copy(), node.upper.copy()
        lower[variable], upper[variable] = most_below + 1, most_below
        return replace(node, upper=upper), replace(node, lower=lower)

    def _exclude(self, node: _Node, whole: Ints) -> list[_Node]:
        """Step around a choice that failed though no cut removes it. Its bound stays, as nothing is proven."""
        ranks = self._master.ranks
        least_first = np.lexsort((ranks, -(ranks // 3)))
        if (reducible := least_first[(whole > node.lower)[least_first]]).size:
            return list(self._split(node, int(reducible[0]), int(whole[reducible[0]]) - 1))[::-1]
        if (raisable := np.flatnonzero(whole < node.upper)).size:
            return list(self._split(node, int(raisable[0]), int(whole[raisable[0]])))
        return self._settle(node)

    def round_relaxation(self) -> None:
        """Solve with partial loads for its cuts and, on a tree, try the loads that it serves wholly."""
        self._relaxed = True
        root, view = self._root, self._view
        point = self._learn(root, relax_loads(self._solve_flow, view, root.usable, root.closed)).answer.point
        if point is not None and not root.loops:
            service = np.floor((1 - point.shed) * view.repeats[:, None] + 1e-5).astype(np.intp)
            service = longest_stretches(service) if view.blocks > 1 else service
            root.tried[service.tobytes()] = self._try(root, service)

    def _try(self, region: Region, service: Ints) -> float | None:
        """The objective of this service in this region, or None where it cannot be carried."""
        view = self._view
        wanted = service / view.repeats[:, None]
        trial = self._learn(region, try_loads(self._solve_flow, view, region.usable, region.closed, wanted))
        point = trial.carried
        if point is None:
            if region is self._root and not self._relaxed and region.tried:
                # The network itself binds. One solve with partial loads shows where, better than many trials.
                self.round_relaxation()
            return None
        if region.loops:
            if region.children is None:
                region.children = region.split(np.hypot(point.line_p, point.line_q).mean(axis=0))
            if region is self._root and (self.target is None or trial.objective > self.target.objective):
                self.target = trial
            return trial.objective
        if (wanted % 1).any():
            served = schedule(self._part, service[0])
            trial = self._learn(region, try_service(self._solve_flow, self._part, region.opened, served))
            self._unscheduled += trial.carried is None
        operation = confirm(self._solve_flow, self._part, region.opened, trial)
        if operation is None:
            return None
        self.offer(operation)
        if self._on_operation:
            self._on_operation(operation)
        return operation.objective

    def _learn(self, region: Region, trial: Trial) -> Trial:
        self._budget.nodes -= NODES_PER_CONE_SOLVE
        if trial.answer.prices is not None:
            cuts = cuts_from(self._view, trial.answer.prices, region.usable, region.closed)
            region.rows.append(self._master.rows_for(cuts))
        return trial
