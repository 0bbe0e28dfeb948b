"""The steps that several methods take in a part. Each is done once, and is the same whoever asks first."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gridmend.restoration.arrays import Floats, OpenLines
from gridmend.restoration.errors import NoPlanError
from gridmend.restoration.network.part import Part
from gridmend.restoration.options import Options
from gridmend.restoration.paper.methods import fallback
from gridmend.restoration.paper.methods.heuristics import iterative_heuristic, maximum_spanning_tree
from gridmend.restoration.paper.methods.tree_search import Found, TreeSearch
from gridmend.restoration.paper.model.engines import Engine, MeshFlows
from gridmend.restoration.paper.search.budget import Budget, Stopwatch, default_nodes
from gridmend.restoration.paper.search.pickup import Pickup, pick_up
from gridmend.restoration.paper.search.problem import Problem
from gridmend.restoration.paper.search.search import Search
from gridmend.restoration.plan import Status

# Multiples of the budget of stage 2.
MESH_SHARE = 0.2
IH_PLUS_SHARE = 1
EXACT_SHARE = 3
# A step may use this share of the time that is left, so that those after it still have some.
TIME_SHARE = 0.85


@dataclass(frozen=True)
class Choice:
    """A heuristic's tree."""

    openings: dict[int, float]
    seconds: float
    stopped: Status | None = None

    @property
    def opened(self) -> OpenLines:
        return frozenset(self.openings)


@dataclass(frozen=True)
class Division:
    pieces: "list[SharedWork]"
    bound: float
    cause: tuple[str, ...]
    seconds: float


class FirstQp:
    """The meshed QP, with its flows before any opening at hand for both IH and MST."""

    def __init__(self, part: Part, engine: Engine) -> None:
        self.clock, self._first = Stopwatch(), None
        with self.clock.running(), suppress(NoPlanError):
            self._solve = engine.mesh(part)
            self._first = self._solve(frozenset())

    def flows(self, opened: OpenLines) -> Floats:
        if self._first is None:
            raise NoPlanError("the meshed QP has no solution")
        return self._solve(opened) if opened else self._first


class SharedWork:
    def __init__(self, part: Part, engine: Engine, options: Options, *, runs_ih: bool = True) -> None:
        self.part, self.engine, self.options = part, engine, options
        self.gap = options.gap_for(part.case.periods)
        self.problem = Problem(part, engine.solve_flow, self.gap, estimates=options.engine == "direct")
        self.deadline = np.inf
        self.bound_clock, self.fallback_clock = Stopwatch(), Stopwatch()
        self.bound_timed_out = False
        self._runs_ih = runs_ih
        self._first_qp: FirstQp | None = None
        self._ih: Choice | None = None
        self._pickups: dict[OpenLines, Pickup] = {}
        self._meshes: dict[OpenLines, Search] = {}
        self._other_trees: list[OpenLines] | None = None
        self._division: Division | None = None
        self._short_search: tuple[TreeSearch, Found] | None = None

    def budget(self, share: float = 1.0) -> Budget:
        return Budget(round(share * default_nodes(self.part)), self.deadline).shortened(TIME_SHARE)

    @property
    def has_time(self) -> bool:
        return time.monotonic() < self.deadline

    def exact_budget(self) -> Budget:
        nodes = self.options.node_limit
        return (
            self.budget(EXACT_SHARE) if nodes is None else Budget(nodes, self.deadline).shortened(TIME_SHARE)
        )

    def ih(self) -> Choice:
        self._ih = self._ih or self._choose(iterative_heuristic)
        return self._ih

    def mst(self) -> Choice:
        return self._choose(maximum_spanning_tree)

    def _choose(self, heuristic: Callable[[Part, MeshFlows], dict[int, float]]) -> Choice:
        if not self.part.loops:
            return Choice({}, 0.0)
        self._first_qp = self._first_qp or FirstQp(self.part, self.engine)
        solve, budget = self._first_qp.flows, self.budget().shortened(0.5)
        latest: Floats | None = None

        def flows(opened: OpenLines) -> Floats:
            """Out of time, the last flows decide the rest of the loops."""
            nonlocal latest
            if latest is None or not budget.exhausted:
                latest = solve(opened)
            return latest

        with (clock := Stopwatch(self._first_qp.clock.seconds)).running():
            openings = heuristic(self.part, flows)
        return Choice(openings, clock.seconds, Status.TIME_LIMIT if budget.timed_out else None)

    def pick_up(self, opened: OpenLines) -> Pickup:
        if opened not in self._pickups:
            self._pickups[opened] = pick_up(self.problem, opened, self.budget())
        return self._pickups[opened]

    def operable(self, opened: OpenLines) -> OpenLines:
        """This tree, unless it cannot be operated and another can."""
        if self.pick_up(opened).operation is None and self._other_trees is None:
            with self.fallback_clock.running():
                trees = fallback.other_trees(self.part, self.budget().shortened(0.5).deadline)
                operations = [operation for tree in trees if (operation := self.pick_up(tree).operation)]
            self._other_trees = [each.opened for each in sorted(operations, key=lambda each: -each.objective)]
        return (
            self._other_trees[0] if self._other_trees and self.pick_up(opened).operation is None else opened
        )

    def divide(self, *, may_switch: bool) -> "Division":
        """For a part in which no tree was found that can be operated."""
        if self._division is None:
            with (clock := Stopwatch()).running():
                part, deadline = self.part, self.budget().shortened(0.5).deadline
                pieces = fallback.smaller_parts(part, deadline) if may_switch else []
                bound, cause = fallback.bound_with_dark_buses(part, self.gap, deadline), fallback.cause(part)
            works = [SharedWork(piece, self.engine, self.options, runs_ih=self._runs_ih) for piece in pieces]
            self._division = Division(works, bound, cause, clock.seconds)
        return self._division

    def bound(self, opened: OpenLines) -> float:
        """Over all trees. This tree's plan, or IH's where that is needed anyway, lets it stop early."""
        if not self.part.loops:
            return self.pick_up(opened).bound
        return self._search_mesh(self.operable(self.ih().opened) if self._runs_ih else opened).bound

    def _search_mesh(self, start: OpenLines) -> Search:
        if start not in self._meshes:
            operation = self.pick_up(start).operation
            with self.bound_clock.running():
                search = Search.on_lines(self.problem, None)
                if operation:
                    search.offer(operation)
                    search.subproblem.add_mesh_losses(search.root, operation)
                # The first node gives a fair bound at once, so it is solved even if the time is up.
                search.run(Budget(1, np.inf))
                self.bound_timed_out |= search.run(self.budget(MESH_SHARE)) == Status.TIME_LIMIT
            self._meshes[start] = search
        return self._meshes[start]

    def short_search(self) -> tuple[TreeSearch, Found]:
        """The search over trees that starts from IH's, and what it had found when its small budget ended."""
        if self._short_search is None:
            start = self.operable(self.ih().opened)
            search = TreeSearch(self.problem, self._search_mesh(start), start)
            self._short_search = search, search.run(self.budget(IH_PLUS_SHARE))
        return self._short_search
