"""Branch and bound over whole loads and, where the tree is not given, over lines.

Nodes solve the small master program. A cone solve then judges a choice of loads: it either confirms the
choice or gives a cut that removes it.
"""

import copy
import heapq
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridmend.restoration.arrays import Ints, Tree
from gridmend.restoration.network.part import Part
from gridmend.restoration.options import Options, cutoff, within_gap
from gridmend.restoration.paper.check.ac_check import Operation
from gridmend.restoration.paper.search import nodes
from gridmend.restoration.paper.search.budget import NODES_PER_CONE_SOLVE, Budget, period_by_period_cost
from gridmend.restoration.paper.search.dispatch import (
    FlowSolver,
    Trial,
    confirm,
    longest_stretches,
    relax_loads,
    schedule,
    try_loads,
    try_service,
)
from gridmend.restoration.paper.search.master import WHOLE_TOLERANCE, Master, Relaxed
from gridmend.restoration.paper.search.nodes import Node
from gridmend.restoration.paper.search.regions import Region
from gridmend.restoration.plan import Status

# Nodes before the first dive that ignores the bounds, in search of any good plan; the wait then doubles.
FIRST_DIVE = 40
# Mean services that no schedule matched, before the search turns to single periods.
MAX_UNSCHEDULED = 6
# Shedding more than this share of the supply means that the network binds, not just its losses.
HEAVY_SHEDDING_PU = 0.01


@dataclass(frozen=True)
class Strategy:
    """How to search over trees. Each is exact; which is quick depends on what binds."""

    by_losses: bool
    """Solve the cone problem in every region. Otherwise the master's flows guide, which sees only limits."""
    loads_first: bool
    """Settle even the minor loads before any line, which pays where few choices of them can work."""


class Search:
    """Can be run in several goes. `best` and `bound` are valid whenever it stops.

    It starts on one fixed set of lines: the given tree, or else the whole mesh, whose optimum bounds every
    tree. `over_trees` then turns it to the trees themselves.
    """

    def __init__(
        self,
        part: Part,
        solve_flow: FlowSolver,
        gap: float,
        tree: Tree | None,
        record: Callable[[Operation], None],
    ) -> None:
        self.best: Operation | None = None
        self.target: Trial | None = None
        """The best whole loads that the mesh was found to carry."""
        self._part, self._tree, self._gap = part, tree, gap
        self._solve_flow, self._record = solve_flow, record
        self._tie_gap = max(gap, Options().gap_for(part.case.periods))
        self._order, self._node_cost = itertools.count(), 1
        self._ceiling = float(part.weight.clip(0).sum()) * part.blocks
        self._strategy: Strategy | None = None
        # With constant data, one period of mean service bounds the whole horizon, and is far smaller.
        starts = part.block_starts()
        self._use(part.merged(starts) if len(starts) == 1 else part)

    def _use(self, view: Part) -> None:
        self.view = view
        self.root = Region.whole(self._part, self._tree)
        self.master = Master(view, self.root.lines.usable)
        self._relaxed = False
        self._restart()

    def _restart(self) -> None:
        self._heap: list[tuple[float, int, Node]] = []
        self._settled = self._mesh_objective = -np.inf
        self._nodes = self._unscheduled = 0
        self._next_dive = 0 if self._strategy else FIRST_DIVE
        self._push(Node(self._ceiling, self.root, np.zeros_like(self.master.ceilings), self.master.ceilings))

    @property
    def bound(self) -> float:
        unexplored = -self._heap[0][0] if self._heap else -np.inf
        return max(min(max(self._settled, unexplored), self._ceiling), self.objective)

    @property
    def objective(self) -> float:
        return -np.inf if self.best is None else self.best.objective

    @property
    def proven(self) -> bool:
        return within_gap(self.objective, self.bound, self._gap)

    @property
    def _cutoff(self) -> float:
        return cutoff(max(self.objective, self._mesh_objective), self._gap)

    def offer(self, operation: Operation) -> None:
        if operation.objective > self.objective:
            self.best = operation

    def cap(self, bound: float) -> None:
        """Take a bound that was proven elsewhere."""
        self._ceiling = min(self._ceiling, bound)

    def over_trees(self, strategy: Strategy) -> "Search":
        """A search over the trees themselves, which starts from this one's bound, plan and cuts."""
        search = copy.copy(self)
        search.cap(self.bound)
        search._strategy, search.root = strategy, replace(self.root, rows=list(self.root.rows))
        search._restart()
        return search

    def run(self, budget: Budget) -> Status:
        self._budget = budget
        while not self.proven:
            done = not self._heap or -self._heap[0][0] <= self._cutoff
            if self._unscheduled >= (1 if done else MAX_UNSCHEDULED):
                self.cap(self.bound)
                self._use(self._part)
                self._node_cost = period_by_period_cost(self._part)
            elif done:
                return Status.FEASIBLE
            elif stop := budget.exhausted:
                return stop
            else:
                self._explore(heapq.heappop(self._heap)[2])
        return Status.OPTIMAL

    def _push(self, node: Node) -> None:
        heapq.heappush(self._heap, (-node.bound, -next(self._order), node))

    def _explore(self, top: Node) -> None:
        """Go depth first through the nodes that tie with the best bound, and further when a dive is due."""
        best_bound, stack = min(top.bound, self._ceiling), [top]
        floor = best_bound - self._tie_gap * abs(best_bound)
        self._descend(stack, floor, lambda: self._nodes >= self._next_dive)
        if stack:
            first_cutoff = self._cutoff
            end = self._nodes + max(self._nodes // 3, len(self.master.ceilings), FIRST_DIVE)
            self._descend(stack, -np.inf, lambda: self._nodes >= end or self._cutoff > first_cutoff)
            self._next_dive = 2 * self._nodes
        for node in stack:
            self._push(node)

    def _descend(self, stack: list[Node], floor: float, enough: Callable[[], bool]) -> None:
        while stack and not (enough() or self._budget.exhausted or self._unscheduled >= MAX_UNSCHEDULED):
            node = stack.pop()
            if min(node.bound, self._ceiling) <= self._cutoff:
                self._settle(node.bound)
            elif node.bound < floor:
                self._push(node)
            else:
                stack += self._expand(node, floor)

    def _settle(self, bound: float) -> list[Node]:
        self._settled = max(self._settled, bound)
        return []

    def _expand(self, node: Node, floor: float) -> list[Node]:
        """Solve a node and return what replaces it, the most promising last."""
        self._nodes += 1
        self._budget.nodes -= self._node_cost
        region, master = node.region, self.master
        bound, relaxed = master.solve(node.lower, node.upper, region.lines, region.valid_rows())
        node = replace(node, bound=min(node.bound, bound))
        if relaxed is None or node.bound <= self._cutoff:
            return self._settle(node.bound)
        values = relaxed.values
        if rows := master.broken_service_rows(values):
            self.root.rows.append(rows)
            return [node]
        node, removed_bound = nodes.tightened(node, relaxed, self._cutoff)
        self._settle(removed_bound)

        fractional = np.abs(values - values.round()) > WHOLE_TOLERANCE
        if (strategy := self._strategy) and region.tree is None:
            if (early := fractional if strategy.loads_first else fractional & ~master.is_minor).any():
                return nodes.branch(node, master, values, early)
            return [node] if node.bound < floor else self._split_region(node, relaxed, strategy)

        whole = np.floor(values + WHOLE_TOLERANCE).astype(np.intp)
        service = master.service(whole)
        key = service.tobytes()
        if fractional.any():
            rounding_loss = float(((master.service(values) - service) @ self.view.weight).sum())
            if rounding_loss > self._gap * abs(node.bound) / 2 or node.bound < floor or key in region.tried:
                wants_plan = floor == -np.inf or self.best is None or region.tree is None
                probes = nodes.probe(node, master, values, fractional) if wants_plan else []
                return nodes.branch(node, master, values, fractional) + probes
        if node.bound < floor:
            return [node]
        if key not in region.tried:
            region.tried[key] = self._try(region, service)
            return [node]
        return self._settle(node.bound) if region.tried[key] else self._exclude(node, whole)

    def _exclude(self, node: Node, whole: Ints) -> list[Node]:
        """Step around a choice that failed though no cut removes it. Its bound stays: nothing is proven."""
        return nodes.around(node, self.master, whole) or self._settle(node.bound)

    def _split_region(self, node: Node, relaxed: Relaxed, strategy: Strategy) -> list[Node]:
        region = node.region
        if region.children is None and strategy.by_losses:
            share = self.master.service(relaxed.values) / self.view.repeats[:, None]
            wanted = share * (share > WHOLE_TOLERANCE)
            trial = self._learn(region, try_loads(self._solve_flow, self.view, region.lines, wanted))
            if trial.shed_pu > HEAVY_SHEDDING_PU:
                trial = self._learn(region, relax_loads(self._solve_flow, self.view, region.lines))
            point = trial.answer.point
            flows = relaxed.flows if point is None else point.line_p + 1j * point.line_q
            region.children = region.split(flows)
            return [node]
        if region.children is None:
            region.children = region.split(relaxed.flows)
        return [replace(node, region=child) for child in reversed(region.children)]

    def round_relaxation(self) -> None:
        """Solve with partial loads for its cuts and, on a tree, try the loads that it serves wholly."""
        self._relaxed = True
        root, view = self.root, self.view
        point = self._learn(root, relax_loads(self._solve_flow, view, root.lines)).answer.point
        if point is not None and root.tree is not None:
            service = np.floor((1 - point.shed) * view.repeats[:, None] + 1e-5).astype(np.intp)
            service = longest_stretches(service) if view.blocks > 1 else service
            root.tried[service.tobytes()] = self._try(root, service)

    def _try(self, region: Region, service: Ints) -> bool:
        """Can the region carry this service?"""
        wanted = service / self.view.repeats[:, None]
        trial = self._learn(region, try_loads(self._solve_flow, self.view, region.lines, wanted))
        if trial.carried is None:
            network_binds = region.tried or trial.shed_pu > 5 * HEAVY_SHEDDING_PU
            if network_binds and region is self.root and not self._relaxed:
                # One solve with partial loads shows where the network binds, better than many trials.
                self.round_relaxation()
            return False
        if region.tree is None:
            if trial.objective > self._mesh_objective:
                self.target, self._mesh_objective = trial, trial.objective
            return True
        if (wanted % 1).any():
            mean_objective = trial.objective
            served = schedule(self._part, service[0])
            trial = self._learn(region, try_service(self._solve_flow, self._part, region.tree, served))
            if trial.carried is None or not within_gap(trial.objective, mean_objective, self._gap):
                self._unscheduled += 1
        operation = confirm(self._solve_flow, self._part, region.tree, trial)
        if operation is not None:
            self.offer(operation)
            self._record(operation)
        return operation is not None

    def _learn(self, region: Region, trial: Trial) -> Trial:
        self._budget.nodes -= self._node_cost * NODES_PER_CONE_SOLVE
        region.rows += (self.master.rows_for(cuts) for cuts in trial.cuts())
        return trial
