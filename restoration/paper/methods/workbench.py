"""What the methods share on one part: IH's cuts, the plan of each tree, and the search over all trees."""

import itertools
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gridmend.restoration.arrays import Flags, Tree
from gridmend.restoration.network.part import Part
from gridmend.restoration.options import Options, within_gap
from gridmend.restoration.paper.check.ac_check import Operation
from gridmend.restoration.paper.methods.heuristics import iterative_heuristic
from gridmend.restoration.paper.model.engines import Engine
from gridmend.restoration.paper.search.budget import Budget, default_nodes
from gridmend.restoration.paper.search.dispatch import confirm, try_service
from gridmend.restoration.paper.search.search import Search
from gridmend.restoration.plan import Status

if TYPE_CHECKING:
    from gridmend.restoration.paper.methods.improvement import Improvement

# Of the budget of stage 2.
MESH_SHARE = 0.2


@dataclass
class Stopwatch:
    seconds: float = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds += time.perf_counter() - start


@dataclass
class Pickup:
    """Stage 2 on one tree."""

    search: Search
    status: Status
    clock: Stopwatch

    @property
    def bound(self) -> float:
        return self.search.bound


class Workbench:
    def __init__(self, part: Part, engine: Engine, options: Options) -> None:
        self.part, self.engine, self.options = part, engine, options
        self.gap = options.gap_for(part.case.periods)
        self.deadline = np.inf
        self.operations: dict[Tree, Operation] = {}
        """The best checked operation of each tree, whoever found it."""
        self.pickups: dict[Tree, Pickup] = {}
        self.improvement: Improvement | None = None
        self.ih_clock, self.bound_clock = Stopwatch(), Stopwatch()

    def budget(self, share: float = 1.0) -> Budget:
        return Budget(round(share * default_nodes(self.part)), self.deadline)

    def record(self, operation: Operation) -> None:
        if operation.objective > self.objective(operation.tree):
            self.operations[operation.tree] = operation

    def objective(self, tree: Tree) -> float:
        return self.operations[tree].objective if tree in self.operations else -np.inf

    @cached_property
    def ih_cuts(self) -> dict[int, float]:
        with self.ih_clock.running():
            return iterative_heuristic(self.part, self.engine.mesh(self.part)) if self.part.loops else {}

    def pick_up(self, tree: Tree) -> Pickup:
        """Stage 2, once for each tree."""
        if tree not in self.pickups:
            clock = Stopwatch()
            with clock.running():
                search = self.new_search(tree)
                if tree in self.operations:
                    search.offer(self.operations[tree])
                status = search.run(self.budget())
                if search.best is None:
                    search.round_relaxation()
                if search.best is None:
                    self.try_service(tree, np.zeros(self.part.demand_p.shape, dtype=bool))
            self.pickups[tree] = Pickup(search, status, clock)
        return self.pickups[tree]

    def continue_pickup(self, tree: Tree, budget: Budget) -> None:
        pickup = self.pick_up(tree)
        with pickup.clock.running():
            pickup.status = pickup.search.run(budget)

    def try_service(self, tree: Tree, served: Flags) -> None:
        """Record the operation that serves these loads on this tree, if there is one."""
        trial = try_service(self.engine.solve_flow, self.part, tree, served)
        if operation := confirm(self.engine.solve_flow, self.part, tree, trial):
            self.record(operation)

    def new_search(self, tree: Tree | None) -> Search:
        return Search(self.part, self.engine.solve_flow, self.gap, tree, self.record)

    @cached_property
    def mesh_search(self) -> Search:
        """Whole loads on the mesh: the first bound over all trees, and the keeper of better ones."""
        with self.bound_clock.running():
            search = self.new_search(None)
            # Only the first plan, so that what `ih_plus` does never depends on the methods beside it.
            for operation in itertools.islice(self.operations.values(), 1):
                search.offer(operation)
            search.run(self.budget(MESH_SHARE))
        return search

    def bound(self) -> float:
        """Proven over all trees."""
        return self.mesh_search.bound if self.part.loops else self.pick_up(frozenset()).bound

    def share_service(self, trees: list[Tree]) -> None:
        """Try the best loads on each tree whose search left room for them, so that luck ranks no tree."""
        best = max(self.operations.values(), key=lambda operation: operation.objective, default=None)
        for tree in dict.fromkeys(trees):
            pickup = self.pickups.get(tree)
            if (
                best
                and pickup
                and not within_gap(self.objective(tree), min(best.objective, pickup.bound), self.gap)
            ):
                with pickup.clock.running():
                    self.try_service(tree, best.served)
