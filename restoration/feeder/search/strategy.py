"""Which searches to run, and in which order, to find the best plan that some links allow."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gridmend.restoration.arrays import Flags
from gridmend.restoration.feeder.check.ac_check import Operation
from gridmend.restoration.feeder.check.limits import IslandCircuits
from gridmend.restoration.feeder.dispatch.set_points import find_set_points
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Island, Schedule, all_islands, grown, service
from gridmend.restoration.feeder.graph.switching import operation_count
from gridmend.restoration.feeder.master.by_flows import Scope
from gridmend.restoration.feeder.master.master import Goal
from gridmend.restoration.feeder.master.voltage_drop import VoltageDrop
from gridmend.restoration.feeder.proof.prover import Prover
from gridmend.restoration.feeder.search.learning import FlowLearner, IslandLearner, Learner
from gridmend.restoration.feeder.search.search import Budget, Search
from gridmend.restoration.options import within_gap
from gridmend.restoration.plan import Status

# Up to these, a graph's islands are listed.
MAX_LISTED_SECTIONS, MAX_ISLANDS, MAX_CHOICES = 64, 8000, 12_000
GRACE_S = 0.2


@dataclass(frozen=True)
class Outcome:
    operation: Operation
    bound: float
    """Proven for the links that were allowed."""
    estimate: float = np.inf
    stopped: Status | None = None
    is_final: bool = False
    """True where a larger budget would change nothing."""


class Strategy:
    """What it keeps between searches only saves work, so no search depends on those before it."""

    def __init__(self, feeder: Feeder) -> None:
        self.merged = feeder.merged()
        self.feeder = feeder if feeder.energy_can_bind else self.merged
        self.circuits = IslandCircuits(feeder)

    @cached_property
    def _prover(self) -> Prover:
        return Prover(self.feeder)

    @cached_property
    def _peak_prover(self) -> Prover:
        return self._prover if self.feeder.intervals == 1 else Prover(self.feeder.at_peak())

    def _search(self, learner: Learner, budget: Budget) -> Search:
        def repair(schedule: Schedule) -> Operation | None:
            assert isinstance(learner, FlowLearner)
            islands = max(schedule, key=lambda each: sum(len(island.groups) for island in each))
            narrower = learner.within(
                self._around(islands, Scope([[] for _ in range(self.feeder.sections.count)], []))
            )
            narrower.give_up_proof()
            search = Search(
                learner.feeder,
                self.circuits,
                narrower,
                replace(budget, rounds=3, deadline=budget.deadline + GRACE_S),
            )
            search.most_service()
            return search.best

        repairs = isinstance(learner, FlowLearner) and learner.feeder.intervals == 1
        return Search(learner.feeder, self.circuits, learner, budget, repair if repairs else None)

    @cached_property
    def _drop(self) -> VoltageDrop:
        return VoltageDrop(self.feeder)

    def _flow_learner(self, prover: Prover, scope: Scope, **how: Any) -> FlowLearner:
        return FlowLearner(prover, scope, lambda: self._drop, **how)

    def _throughout(self, feeder: Feeder, islands: tuple[Island, ...]) -> Operation | None:
        outcome = find_set_points(
            feeder, self.circuits, (islands,) * feeder.intervals, np.zeros(feeder.p_max.shape)
        )
        return outcome if isinstance(outcome, Operation) else None

    def ceiling(self, allowed: Flags) -> float:
        return self.feeder.ceiling(self.feeder.sections.reachable(allowed))

    @cached_property
    def untouched(self) -> Operation | None:
        """The normal state, if the grid sources serve all that can be served in it."""
        feeder, sections = self.merged, self.merged.sections
        ways = sections.ways_out(np.array([link.normally_closed for link in sections.links], dtype=bool))
        grids = [holder for holder in sections.holders if feeder.supply.is_grid[holder]]
        islands = tuple(
            grown(feeder, holder, ways, np.ones(len(feeder.weight), dtype=bool)) for holder in grids
        )
        schedule: Schedule = (islands,) * feeder.intervals
        live = [section for island in islands for section in island.sections]
        is_whole = within_gap(
            service(feeder, schedule), self.ceiling(np.ones(len(sections.links), dtype=bool)), 0.0
        )
        if is_whole and len(set(live)) == len(live) and not operation_count(sections, schedule):
            return self._throughout(feeder, islands)
        return None

    def _serve_all(self, allowed: Flags, budget: Budget, rounds: int) -> Operation | None:
        """One switch state for the whole outage that serves every load within reach."""
        learner = self._flow_learner(self._peak_prover, Scope.of(self.feeder, allowed))
        search = self._search(learner, budget)
        search.fewest_operations(self.ceiling(allowed), rounds)
        if search.best is None or self.feeder.intervals == 1:
            return search.best
        return self._throughout(self.merged, search.best.schedule[0])

    def _listed(self, allowed: Flags) -> IslandLearner | None:
        if self.feeder.sections.reachable(allowed).sum() > MAX_LISTED_SECTIONS:
            return None
        if not (islands := all_islands(self.feeder, allowed, MAX_ISLANDS)):
            return None
        learner = IslandLearner(self._prover, islands)
        return learner if learner.catalogue.facts.possible.sum() <= MAX_CHOICES else None

    def best(self, allowed: Flags, budget: Budget, *, thorough: bool) -> Outcome:
        ceiling = self.ceiling(allowed)
        if not self.feeder.sections.holders:
            return Outcome(self._dark, ceiling)
        if operation := self._serve_all(allowed, budget, 1):
            return Outcome(operation, ceiling)
        if learner := self._listed(allowed):
            search = self._search(learner, budget)
            search.most_service()
        else:
            search = self._by_flows(allowed, budget, thorough)
        search.offer(self._dark)
        assert search.best is not None
        if search.best.switch_operations:
            is_large = (
                self.feeder.intervals > 1 and search.best.feeder.intervals * len(self.feeder.weight) > 60
            )
            search.fewest_operations(search.best.service, budget.rounds, same_loads=is_large)
        is_final = learner is not None and search.stopped is None
        return Outcome(search.best, min(search.bound, ceiling), search.estimate, search.stopped, is_final)

    @cached_property
    def _dark(self) -> Operation:
        operation = self._throughout(self.feeder, ())
        assert operation is not None
        return operation

    def _by_flows(self, allowed: Flags, budget: Budget, thorough: bool) -> Search:
        scope = Scope.of(self.feeder, allowed)
        search = self._search(self._flow_learner(self._peak_prover, scope), budget)
        search.most_service()
        if self.feeder.intervals > 1:
            peak = search.best
            islands = peak.schedule[0] if peak else ()
            learner = self._flow_learner(self._prover, self._around(islands, scope))
            learner.give_up_proof()
            search = self._search(learner, budget)
            search.offer(self._throughout(self.feeder, islands))
            search.most_service()
            whole = self._flow_learner(self._prover, scope).master()
            search.bound = whole.solve(Goal(), None, relaxed=True, deadline=budget.deadline).bound
            search.estimate = np.inf
        if not thorough or (search.best and within_gap(search.best.service, search.bound, budget.gap)):
            return search
        learner = self._flow_learner(self._prover, scope, refutations=budget.rounds // 4, wide=False)
        second = self._search(learner, replace(budget))
        second.offer(search.best)
        second.bound = search.bound
        second.most_service()
        return second

    def _around(self, islands: tuple[Island, ...], scope: Scope) -> Scope:
        """These islands, each grown as far as it can be, by normally closed links first."""
        links = self.feeder.sections.links
        ways: list[list[tuple[int, int]]] = [[] for _ in scope.ways]
        holders, reached = (
            [island.holder for island in islands],
            [s for island in islands for s in island.sections],
        )
        for island in islands:
            for section, link, before in sorted(island.feeds):
                ways[before].append((link, section))
        by_size = sorted(scope.holders, key=lambda holder: -self.feeder.supply.size[holder])
        seen = set(reached)
        for holder in (None, *by_size):
            if holder is not None and (root := self.feeder.sections.holders[holder]) not in seen:
                holders.append(holder)
                reached.append(root)
                seen.add(root)
            for ties in (False, True):
                for section in reached:
                    for link, other in scope.ways[section]:
                        if other not in seen and (ties or links[link].normally_closed):
                            ways[section].append((link, other))
                            reached.append(other)
                            seen.add(other)
        return Scope(ways, holders)
