"""The methods on one case. Each search runs at most once, and sees nothing of what other methods need."""

import time
from dataclasses import dataclass, replace
from functools import cached_property

from gridmend.restoration.arrays import Flags
from gridmend.restoration.case import Case
from gridmend.restoration.errors import FalseBoundError
from gridmend.restoration.feeder.check.ac_check import Operation
from gridmend.restoration.feeder.graph.feeder import feeder_of
from gridmend.restoration.feeder.methods.readout import Verdict, read_out
from gridmend.restoration.feeder.methods.trees import heuristic_trees
from gridmend.restoration.feeder.search.search import Budget
from gridmend.restoration.feeder.strategy.best import best_plan
from gridmend.restoration.feeder.strategy.listed import MAX_SECTIONS, is_small
from gridmend.restoration.feeder.strategy.outcome import Outcome
from gridmend.restoration.feeder.strategy.plain import untouched
from gridmend.restoration.feeder.strategy.shared import Shared
from gridmend.restoration.feeder.strategy.unlisted import bound_alone
from gridmend.restoration.options import Options, within_gap
from gridmend.restoration.plan import Opening, Plan, Status

ROUNDS, NODES = 20, 3000
EXACT_ROUNDS, EXACT_NODES = 60, 20_000
# HiGHS resolves its bound to about this share.
ROUNDING = 1e-7
# A plan this far below its bound is no guide for the search on a tree.
WEAK_GAP = 0.05


@dataclass(frozen=True)
class _Result:
    outcome: Outcome
    topology_seconds: float = 0.0
    pickup_seconds: float = 0.0
    openings: tuple[Opening, ...] = ()
    kept_start: bool = False

    @property
    def seconds(self) -> float:
        return self.topology_seconds + self.pickup_seconds


class Planner:
    def __init__(self, case: Case, options: Options) -> None:
        start, self._options, self._gap = time.monotonic(), options, options.gap_for(case.periods)
        feeder = feeder_of(case)
        self.feeder = feeder if feeder.energy_can_bind else feeder.merged()
        self._shared = Shared(feeder)
        self._untouched = untouched(self._shared, feeder)
        self._on_links: dict[bytes, _Result] = {}
        self._heuristics: dict[str, _Result] = {}
        self._setup_seconds, self._deadline = time.monotonic() - start, start

    def plan(self, method: str) -> Plan:
        self._start_clock(method)
        if self._untouched:
            result = _Result(Outcome(self._untouched, self.feeder.ceiling))
        elif method in ("ih_plus", "exact"):
            result = self._exact if method == "exact" else self._ih_plus
        else:
            result = self._heuristic(method)
            overall = Outcome(result.outcome.operation, self.feeder.ceiling)
            if not self._is_proven(overall):
                overall = (
                    replace(overall, bound=self._bound_alone) if self._is_large else self._overall.outcome
                )
            return self._read_out(method, result, overall)
        return self._read_out(method, result, result.outcome)

    def plan_on(self, allowed: Flags) -> Plan:
        """With the bound of these links alone."""
        self._start_clock("ih")
        result = self._search(self.feeder.may_use & allowed)
        return self._read_out("given", result, result.outcome)

    def _start_clock(self, method: str) -> None:
        limit = self._options.time_limit_for(method, self.feeder.case.periods)
        self._deadline = time.monotonic() + limit - self._setup_seconds

    def _is_proven(self, outcome: Outcome) -> bool:
        return within_gap(outcome.operation.service, outcome.bound, self._gap)

    def _search(self, may_use: Flags, like: Operation | None = None, *, with_bound: bool = True) -> _Result:
        with_bound |= bool((may_use == self.feeder.may_use).all() and not self._is_large)
        if (key := may_use.tobytes() + bytes([with_bound])) not in self._on_links:
            start, budget = time.monotonic(), Budget(ROUNDS, NODES, self._gap, self._deadline)
            outcome = best_plan(
                self._shared, replace(self.feeder, may_use=may_use), budget, like, with_bound=with_bound
            )
            self._on_links[key] = _Result(outcome, pickup_seconds=time.monotonic() - start)
        return self._on_links[key]

    @property
    def _overall(self) -> _Result:
        """The search that may use any switch."""
        return self._search(self.feeder.may_use)

    @cached_property
    def _is_large(self) -> bool:
        """The search over all switches then proves little more than its first master does."""
        return bool(self.feeder.ever_reachable.sum() > MAX_SECTIONS)

    @cached_property
    def _bound_alone(self) -> float:
        return bound_alone(self._shared, self.feeder, Budget(ROUNDS, NODES, self._gap, self._deadline))

    def _heuristic(self, method: str) -> _Result:
        """A hard stage 2 starts from the best plan over all trees, so that luck in it ranks no tree."""
        if method not in self._heuristics:
            start = time.monotonic()
            may_use, openings = heuristic_trees(self.feeder, method, self._options)
            seconds, overall = (
                time.monotonic() - start,
                None if is_small(self.feeder) or self._is_large else self._overall,
            )
            like = (
                overall.outcome.operation if overall and self._is_worth_following(overall.outcome) else None
            )
            result = self._search(may_use, like, with_bound=False)
            if overall and result.outcome.operation is overall.outcome.operation:
                result = overall
            self._heuristics[method] = replace(result, topology_seconds=seconds, openings=openings)
        return self._heuristics[method]

    def _is_worth_following(self, outcome: Outcome) -> bool:
        """A plan far below its bound would hold a tree's search down to its own service."""
        return self.feeder.changes_with_time or within_gap(outcome.operation.service, outcome.bound, WEAK_GAP)

    @cached_property
    def _ih_plus(self) -> _Result:
        """Unless the search over all switches is proven best, IH's plan gets its chance too."""
        overall = self._overall
        if self._is_proven(overall.outcome):
            return _Result(overall.outcome, overall.seconds)
        if time.monotonic() > self._deadline and "ih" not in self._heuristics:
            return _Result(replace(overall.outcome, stopped=Status.TIME_LIMIT), overall.seconds)
        ih = self._heuristic("ih")
        outcome = overall.outcome.or_better(ih.outcome.operation)
        kept_start = outcome is not overall.outcome
        if ih.outcome.stopped == Status.TIME_LIMIT:
            outcome = replace(outcome, stopped=Status.TIME_LIMIT)
        seconds = ih.seconds + overall.seconds * (ih.outcome is not overall.outcome)
        return _Result(outcome, seconds, kept_start=kept_start)

    @cached_property
    def _exact(self) -> _Result:
        start, nodes = self._ih_plus, self._options.node_limit
        if self._is_proven(start.outcome) or nodes == 0 or start.outcome.further is None:
            return start
        began = time.monotonic()
        outcome = start.outcome.further(Budget(EXACT_ROUNDS, nodes or EXACT_NODES, self._gap, self._deadline))
        outcome = outcome.or_better(start.outcome.operation)
        kept = start.kept_start and outcome.operation is start.outcome.operation
        return _Result(outcome, start.seconds + time.monotonic() - began, kept_start=kept)

    def _read_out(self, method: str, result: _Result, overall: Outcome) -> Plan:
        feeder, outcome = self.feeder, result.outcome
        served, bound = outcome.operation.service, overall.bound
        if not feeder.sections.exhaustive or (bound < feeder.ceiling and not feeder.circuit.is_passive):
            bound = float(feeder.repeats @ feeder.may_be_on @ feeder.weight)
        rounding = ROUNDING * max(abs(served), feeder.weight.max(initial=0))
        if served > bound + rounding:
            raise FalseBoundError(bound, served)
        bound = served if bound <= served + rounding else bound
        status = (
            Status.OPTIMAL if within_gap(served, bound, self._gap) else outcome.stopped or Status.FEASIBLE
        )
        if Status.TIME_LIMIT in (outcome.stopped, overall.stopped):
            status = Status.TIME_LIMIT
        # The linear models speak only for the plans that they had not ruled out, so not for those found.
        estimate = max(overall.estimate, overall.operation.service, served)
        verdict = Verdict(
            method=method,
            status=status,
            upper_bound=bound,
            linear_bound=None if within_gap(estimate, bound, self._gap) else estimate,
            topology_seconds=result.topology_seconds,
            pickup_seconds=result.pickup_seconds + self._setup_seconds,
            cuts=result.openings,
            kept_start=result.kept_start,
        )
        return read_out(outcome.operation, verdict)
