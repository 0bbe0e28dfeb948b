"""Branch and bound over whole loads and, with a strategy, over lines.

Nodes solve the master. The subproblem then judges a choice of loads: it either confirms the choice or gives a
cut that removes it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridmend.restoration.arrays import OpenLines
from gridmend.restoration.options import Options, cutoff
from gridmend.restoration.paper.check.ac_check import Operation
from gridmend.restoration.paper.search import nodes
from gridmend.restoration.paper.search.budget import NODES_PER_CONE_SOLVE, Budget
from gridmend.restoration.paper.search.frontier import Frontier
from gridmend.restoration.paper.search.master import WHOLE_TOLERANCE, Relaxed
from gridmend.restoration.paper.search.nodes import Node
from gridmend.restoration.paper.search.subproblem import Subproblem
from gridmend.restoration.paper.search.tree_sets import TreeSet

# Nodes before the first dive that ignores the bounds, in search of any good plan; the wait then doubles.
FIRST_DIVE = 40
# Mean services that no schedule matched, before the search gives way to one over single periods.
MAX_UNSCHEDULED = 6

Settle = Callable[[OpenLines], tuple[Operation | None, float, bool]]
"""Stage 2 on a tree, or more of it: its operation, its bound, and whether it has come to its end."""


@dataclass(frozen=True)
class Strategy:
    """How to search over trees. Each is exact; which is quick depends on what binds."""

    by_losses: bool
    """Solve the cone problem in every set of trees. Otherwise go by the master's flows, which see limits."""
    loads_first: bool
    """Settle even the minor loads before any line, which pays where few choices of them can work."""


class BranchAndBound:
    """Without a strategy it keeps to the lines of `root`: one tree, or the mesh, which bounds every tree."""

    def __init__(
        self,
        subproblem: Subproblem,
        root: TreeSet,
        gap: float,
        ceiling: float,
        strategy: Strategy | None = None,
        node_cost: int = 1,
        settle: Settle | None = None,
    ) -> None:
        self.subproblem, self.root, self.frontier = subproblem, root, Frontier(ceiling)
        self._master, self._gap, self._strategy, self._node_cost = subproblem.master, gap, strategy, node_cost
        self._settle = settle
        self._nodes, self._next_dive = 0, 0 if strategy else FIRST_DIVE
        self.frontier.push(Node(ceiling, root, np.zeros_like(self._master.ceilings), self._master.ceilings))

    @property
    def finished(self) -> bool:
        return min(self.frontier.best_open, self.frontier.ceiling) <= self._cutoff

    @property
    def needs_single_periods(self) -> bool:
        return self.subproblem.unscheduled >= (1 if self.finished else MAX_UNSCHEDULED)

    @property
    def _cutoff(self) -> float:
        return cutoff(self.subproblem.to_beat, self._gap)

    def explore(self, budget: Budget, give_up: Callable[[], bool]) -> None:
        """Go depth first through the nodes that tie with the best bound, and further when a dive is due."""
        stack = [self.frontier.pop()]
        best_bound = min(stack[0].bound, self.frontier.ceiling)
        tie_gap = max(self._gap, Options().gap_for(self.subproblem.part.case.periods))
        self._descend(
            stack,
            best_bound - tie_gap * abs(best_bound),
            budget,
            lambda: self._nodes >= self._next_dive or give_up(),
        )
        if stack:
            first_cutoff = self._cutoff
            end = self._nodes + max(self._nodes // 3, len(self._master.ceilings), FIRST_DIVE)
            self._descend(
                stack, -np.inf, budget, lambda: self._nodes >= end or self._cutoff > first_cutoff or give_up()
            )
            self._next_dive = 2 * self._nodes
        for node in stack:
            self.frontier.push(node)

    def _descend(self, stack: list[Node], floor: float, budget: Budget, enough: Callable[[], bool]) -> None:
        while stack and not (enough() or budget.exhausted or self.subproblem.unscheduled >= MAX_UNSCHEDULED):
            node = stack.pop()
            if min(node.bound, self.frontier.ceiling) <= self._cutoff:
                self.frontier.close(node.bound)
            elif node.bound < floor:
                self.frontier.push(node)
            else:
                solves = self.subproblem.solves
                stack += self._expand(node, floor)
                self._nodes += 1
                budget.nodes -= self._node_cost * (
                    1 + NODES_PER_CONE_SOLVE * (self.subproblem.solves - solves)
                )

    def _close(self, node: Node) -> list[Node]:
        self.frontier.close(node.bound)
        return []

    def _expand(self, node: Node, floor: float) -> list[Node]:
        """Solve a node and return what replaces it, the most promising last."""
        trees, master = node.trees, self._master
        relaxed = node.relaxed if node.rows == trees.row_count() else None
        if relaxed is None:
            bound, relaxed = master.solve(node.lower, node.upper, trees.lines, trees.valid_rows())
            node = Node(min(node.bound, bound), trees, node.lower, node.upper, relaxed, trees.row_count())
        if relaxed is None or node.bound <= self._cutoff:
            return self._close(node)
        if node.bound < floor:
            return [node]
        if trees.only_tree is None and self.subproblem.add_voltage_cuts(trees, relaxed):
            return [node]
        if self._settle and trees.only_tree is not None and (master.is_large or trees.failed_checks > 1):
            return self._hand_over(node, trees.only_tree, self._settle)
        node, removed_bound = nodes.tightened(node, relaxed, self._cutoff)
        self.frontier.close(removed_bound)
        if self._strategy and trees.only_tree is None:
            return self._decide_lines(node, relaxed, self._strategy)
        return self._decide_loads(node, relaxed, floor)

    def _hand_over(self, node: Node, opened: OpenLines, settle: Settle) -> list[Node]:
        operation, bound, finished = settle(opened)
        self.subproblem.offer(operation)
        self.subproblem.solves += 1
        node = replace(node, bound=min(node.bound, bound))
        if finished:
            return self._close(node)
        self.frontier.push(node)
        return []

    def _decide_lines(self, node: Node, relaxed: Relaxed, strategy: Strategy) -> list[Node]:
        trees, master, fractional = node.trees, self._master, relaxed.fractional
        if (early := fractional if strategy.loads_first else fractional & master.is_early).any():
            return nodes.branch(node, master, relaxed.values, early)
        if trees.children is None and strategy.by_losses:
            trees.children = trees.split(self.subproblem.flows(trees, relaxed))
            return [node]
        if trees.children is None:
            trees.children = trees.split(master.line_flows(relaxed))
        return [Node(node.bound, child, node.lower, node.upper) for child in reversed(trees.children)]

    def _decide_loads(self, node: Node, relaxed: Relaxed, floor: float) -> list[Node]:
        trees, master, values, fractional = node.trees, self._master, relaxed.values, relaxed.fractional
        whole = np.floor(values + WHOLE_TOLERANCE).astype(np.intp)
        service = master.service(whole)
        carried = trees.tried.get(service.tobytes())
        if fractional.any():
            rounding_loss = float(((master.service(values) - service) @ master.part.weight).sum())
            is_new = carried is None and service.tobytes() not in trees.estimated
            if rounding_loss > self._gap * abs(node.bound) / 2 or not is_new:
                wants_plan = floor == -np.inf or self.subproblem.best is None or trees.only_tree is None
                extra = nodes.rounded(node, master, values, fractional) if wants_plan else []
                return nodes.branch(node, master, values, fractional) + extra
        if carried is None:
            self.subproblem.try_service(trees, service)
            return [node]
        # A choice that failed though no cut removes it is stepped around. Its bound stays: nothing is proven.
        return self._close(node) if carried else nodes.around(node, master, whole) or self._close(node)
