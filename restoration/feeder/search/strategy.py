"""Which searches to run, and in which order, to find the best plan that some links allow."""

import time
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
from gridmend.restoration.feeder.search.search import GRACE_S, Budget, Search
from gridmend.restoration.options import within_gap
from gridmend.restoration.plan import Status

# Up to these, a graph's islands are listed.
MAX_LISTED_SECTIONS, MAX_ISLANDS, MAX_CHOICES = 64, 8000, 12_000
# Up to this many groups times intervals, all plans of equal service are searched for fewer operations.
SMALL = 40
PRESSED_S = 120.0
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
    def _as_fed(self) -> tuple[Island, ...]:
        """What the grid sources still reach through the links that are normally closed."""
        feeder, sections = self.feeder, self.feeder.sections
        ways = sections.ways_out(np.array([link.normally_closed for link in sections.links], dtype=bool))
        islands: list[Island] = []
        for holder in (holder for holder in sections.holders if feeder.supply.is_grid[holder]):
            islands.append(grown(feeder, holder, ways, np.ones(len(feeder.weight), dtype=bool)))
            if taken := {section for section, _, _ in islands[-1].feeds}:
                ways = [[way for way in each if way[1] not in taken] for each in ways]
        return tuple(islands)

    @cached_property
    def untouched(self) -> Operation | None:
        """The normal state, if the grid sources serve all that can be served in it."""
        feeder, schedule = self.merged, (self._as_fed,) * self.merged.intervals
        is_whole = within_gap(
            service(feeder, schedule), self.ceiling(np.ones(len(feeder.sections.links), dtype=bool)), 0.0
        )
        return (
            self._throughout(feeder, self._as_fed)
            if is_whole and not operation_count(feeder.sections, schedule)
            else None
        )

    def _serve_all(self, search: Search, allowed: Flags, rounds: int) -> Operation | None:
        """One switch state for the whole outage that serves every load within reach."""
        search.fewest_operations(Goal(ceiling := self.ceiling(allowed)), rounds, search.budget.nodes // 10)
        if search.best is None or not within_gap(search.best.service, ceiling * (1 - 1e-12), 0.0):
            return None
        return (
            search.best
            if self.feeder.intervals == 1
            else self._throughout(self.merged, search.best.schedule[0])
        )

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
        at_peak = self._search(self._flow_learner(self._peak_prover, Scope.of(self.feeder, allowed)), budget)
        if operation := self._serve_all(at_peak, allowed, 1):
            return Outcome(operation, ceiling)
        if budget.deadline - time.monotonic() < PRESSED_S:
            return self._pressed(at_peak, allowed, like)
        return self._searched(at_peak, allowed, like)

    def _pressed(self, at_peak: Search, allowed: Flags, like: Operation | None) -> Outcome:
        """With little time, a plain plan comes first, so that the clock does not end in a blackout."""
        steady = self._steady(allowed, at_peak.budget)
        outcome = self._searched(at_peak, allowed, like)
        return (
            replace(outcome, operation=steady) if steady and steady.rank > outcome.operation.rank else outcome
        )

    def _searched(self, at_peak: Search, allowed: Flags, like: Operation | None) -> Outcome:
        budget, learner = at_peak.budget, self._listed(allowed)
        if learner is None:
            return self._by_flows(at_peak, allowed)
        search = self._search(learner, budget)
        if self.is_small:
            search.most_service()
            return self._outcome(allowed, search, search, freely=True)
        if like is None:
            # The plan needs time too.
            search.budget = replace(budget, deadline=(time.monotonic() + budget.deadline) / 2)
            search.most_service(proposals=1, only_proven=True)
        else:
            learner.look_ahead(budget.deadline)
            search.aim = like.feeder.repeats @ groups_on(like.feeder, like.schedule)
        if search.is_finished and search.best and search.stopped is None:
            return self._outcome(allowed, search, search)
        cautious = self._search(learner.cautious(), budget)
        cautious.aim = search.aim
        cautious.settles_for = (like.service if like else min(search.bound, search.estimate)) * (
            1 - 4 * budget.gap
        )
        cautious.offer(search.best)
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

    def _steady(self, allowed: Flags, budget: Budget) -> Operation | None:
        """The last resort: what the grid still feeds, and else any islands that can run throughout."""
        feeder = self._peak_prover.feeder
        ways = feeder.sections.ways_out(
            allowed & np.array([link.normally_closed for link in feeder.sections.links], dtype=bool)
        )
        whole = Scope.of(feeder, allowed)
        fed = tuple(each for each in self._as_fed if allowed[each.links].all())
        scope = Scope(ways, whole.holders).around(feeder, fed)
        learner = self._flow_learner(self._peak_prover, scope)
        learner.give_up_proof()
        search = Search(
            feeder,
            self.circuits,
            learner,
            replace(budget, rounds=0, nodes=20, deadline=budget.deadline + GRACE_S),
        )
        search.offer(self._throughout(feeder, fed))
        search.stay_near_normal()
        search.most_service()
        if search.best is None or self.feeder.intervals == 1:
            return search.best
        return self._throughout(self.feeder, search.best.schedule[0])

    def _by_flows(self, search: Search, allowed: Flags) -> Outcome:
        """`search` is for the peak. Over several intervals, the islands only grow and shrink along its
        trees.
        """
        budget, scope, learner = search.budget, Scope.of(self.feeder, allowed), search.learner
        assert isinstance(learner, FlowLearner)
        if operation := self._serve_all(search, allowed, budget.rounds // 2):
            return Outcome(operation, self.ceiling(allowed))
        learner.give_up_proof()
        search.stay_near_normal()
        search.most_service()
        if self.feeder.intervals > 1:
            islands = search.best.schedule[0] if search.best else ()
            search = self._search(learner.within(scope.around(self.feeder, islands), self._prover), budget)
            search.offer(self._throughout(self.feeder, islands))
            search.most_service()
        prover = self._search(
            self._flow_learner(self._prover, scope, refutations=REFUTATIONS, wide=False),
            replace(budget, nodes=budget.nodes // 10),
        )
        prover.learner.lessons.margins = learner.lessons.margins and dict.fromkeys(
            learner.lessons.margins, np.zeros(2)
        )
        prover.offer(search.best)
        if self.feeder.intervals > 1:
            prover.bound = (
                prover.learner.master(Goal()).solve(None, relaxed=True, deadline=budget.deadline).bound
            )
        elif not (search.best and within_gap(search.best.service, self.ceiling(allowed), budget.gap)):
            prover.most_service(proposals=1)
            search.offer(prover.best)
        return self._outcome(allowed, search, prover)
