"""Which searches to run, and in which order, to find the best plan that some links allow."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gridmend.restoration.arrays import Flags
from gridmend.restoration.feeder.check.ac_check import Operation
from gridmend.restoration.feeder.check.limits import IslandCircuits
from gridmend.restoration.feeder.dispatch.set_points import find_set_points
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Island, Schedule, all_islands, groups_on, grown, service
from gridmend.restoration.feeder.graph.switching import operation_count
from gridmend.restoration.feeder.master.master import Goal
from gridmend.restoration.feeder.master.scope import Scope
from gridmend.restoration.feeder.master.voltage_drop import VoltageDrop
from gridmend.restoration.feeder.proof.prover import Prover
from gridmend.restoration.feeder.search.by_flows import FlowLearner
from gridmend.restoration.feeder.search.by_islands import IslandLearner
from gridmend.restoration.feeder.search.learner import Learner
from gridmend.restoration.feeder.search.search import Budget, Search
from gridmend.restoration.options import within_gap
from gridmend.restoration.plan import Status

# Up to these, a graph's islands are listed.
MAX_LISTED_SECTIONS, MAX_ISLANDS, MAX_CHOICES = 64, 8000, 12_000
# Up to this many groups times intervals, all plans of equal service are searched for fewer operations.
SMALL = 40
GRACE_S = 0.2
FURTHER_PROPOSALS, REFUTATIONS = 2, 15


@dataclass(frozen=True)
class Outcome:
    operation: Operation
    bound: float
    """Proven for the links that were allowed."""
    estimate: float = np.inf
    stopped: Status | None = None
    further: "Callable[[Budget], Outcome] | None" = None
    """Goes on with a larger budget, where that could change anything."""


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
            narrower = learner.within(Scope.within(self.feeder, schedule[0]))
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
        search.fewest_operations(Goal(self.ceiling(allowed)), rounds, budget.nodes)
        if search.best is None or self.feeder.intervals == 1:
            return search.best
        return self._throughout(self.merged, search.best.schedule[0])

    def _listed(self, allowed: Flags) -> IslandLearner | None:
        if self.feeder.sections.reachable(allowed).sum() > MAX_LISTED_SECTIONS:
            return None
        if not (islands := all_islands(self.feeder, allowed, MAX_ISLANDS)):
            return None
        learner = IslandLearner(self._prover, islands)
        return learner if learner.catalogue.possible.sum() <= MAX_CHOICES else None

    @cached_property
    def _dark(self) -> Operation:
        operation = self._throughout(self.feeder, ())
        assert operation is not None
        return operation

    @property
    def is_small(self) -> bool:
        return self.feeder.intervals == 1 or self.feeder.intervals * int(self.feeder.is_valued.sum()) <= SMALL

    def best(self, allowed: Flags, budget: Budget, like: Operation | None = None) -> Outcome:
        """With `like`, a plan on more links, the search tries for its service first, and proves no bound."""
        ceiling = self.ceiling(allowed)
        if not self.feeder.sections.holders:
            return Outcome(self._dark, ceiling)
        if like and all(allowed[island.links].all() for islands in like.schedule for island in islands):
            return Outcome(like, ceiling)
        if operation := self._serve_all(allowed, budget, 1):
            return Outcome(operation, ceiling)
        learner = self._listed(allowed)
        if learner is None:
            return self._by_flows(allowed, budget)
        search = self._search(learner, budget)
        if self.is_small:
            search.most_service()
            return self._outcome(allowed, search, search, freely=True)
        if like is None:
            search.most_service(proposals=1, only_proven=True)
        else:
            learner.look_ahead(budget.deadline)
            search.aim = like.feeder.repeats @ groups_on(like.feeder, like.schedule)
        if search.is_finished and search.best:
            return self._outcome(allowed, search, search)
        cautious = self._search(learner.cautious(), budget)
        cautious.aim = search.aim
        cautious.most_service()
        return self._outcome(allowed, cautious, search)

    def _outcome(self, allowed: Flags, finder: Search, prover: Search, *, freely: bool = False) -> Outcome:
        """The plan of one search, tidied, with the bound of another. That other can go on."""
        if finder.best is None:
            finder.offer(self._steady(allowed, finder.budget))
        finder.offer(self._dark)
        finder.tidy(freely=freely)
        best = finder.best
        assert best is not None

        def further(budget: Budget) -> Outcome:
            prover.offer(best)
            prover.resume(budget)
            prover.most_service(proposals=None if self.is_small else FURTHER_PROPOSALS)
            return (
                self._outcome(allowed, prover, prover, freely=freely)
                if prover.best is not best
                else replace(
                    outcome,
                    bound=min(prover.bound, outcome.bound),
                    estimate=prover.estimate,
                    stopped=prover.stopped,
                )
            )

        can_go_on = prover.stopped is not None or not prover.is_finished
        outcome = Outcome(
            best,
            min(prover.bound, self.ceiling(allowed)),
            prover.estimate,
            finder.stopped or prover.stopped,
            further if can_go_on else None,
        )
        return outcome

    def _at_peak(self, allowed: Flags, budget: Budget) -> Search:
        search = self._search(self._flow_learner(self._peak_prover, Scope.of(self.feeder, allowed)), budget)
        search.most_service()
        return search

    def _steady(self, allowed: Flags, budget: Budget) -> Operation | None:
        """The last resort: islands that can run at the peak, throughout."""
        best = self._at_peak(
            allowed, replace(budget, rounds=0, nodes=1, deadline=budget.deadline + GRACE_S)
        ).best
        return best and self._throughout(self.feeder, best.schedule[0])

    def _by_flows(self, allowed: Flags, budget: Budget) -> Outcome:
        scope, search = Scope.of(self.feeder, allowed), self._at_peak(allowed, budget)
        if self.feeder.intervals > 1:
            search.tidy(freely=False)
            islands, learner = search.best.schedule[0] if search.best else (), search.learner
            assert isinstance(learner, FlowLearner)
            search = self._search(learner.within(scope.around(self.feeder, islands), self._prover), budget)
            search.offer(self._throughout(self.feeder, islands))
            search.most_service()
            whole = self._flow_learner(self._prover, scope).master(Goal())
            search.bound, search.estimate = (
                whole.solve(None, relaxed=True, deadline=budget.deadline).bound,
                np.inf,
            )
        narrow = self._search(
            self._flow_learner(self._prover, scope, refutations=REFUTATIONS, wide=False), budget
        )
        narrow.bound, narrow.estimate = search.bound, search.estimate
        return self._outcome(allowed, search, narrow)
