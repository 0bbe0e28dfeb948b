"""Plans under the feeder model: by each of several methods, or on a given tree."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gridmend.restoration.arrays import Flags
from gridmend.restoration.case import Case
from gridmend.restoration.errors import FalseBoundError, GridmendError, InputError, Problem
from gridmend.restoration.feeder.check.ac_check import Operation
from gridmend.restoration.feeder.graph.feeder import feeder_of
from gridmend.restoration.feeder.methods.readout import Verdict, read_out
from gridmend.restoration.feeder.methods.trees import heuristic_tree
from gridmend.restoration.feeder.search.search import Budget
from gridmend.restoration.feeder.search.strategy import Outcome, Strategy
from gridmend.restoration.network.forest import Forest
from gridmend.restoration.options import Options, refuse_uncovered, within_gap
from gridmend.restoration.plan import Opening, Plan, Status

ROUNDS, NODES = 20, 3000
EXACT_ROUNDS, EXACT_NODES = 60, 20_000
# HiGHS resolves its bound to about this share.
ROUNDING = 1e-7

Timed = tuple[Outcome, float]


def run_methods(case: Case, methods: Sequence[str], options: Options) -> dict[str, Plan | GridmendError]:
    refuse_uncovered(case.model, methods, options)
    planner = _Planner(case, options)
    plans: dict[str, Plan | GridmendError] = {}
    for method in methods:
        try:
            plans[method] = planner.plan(method)
        except GridmendError as error:
            plans[method] = error
    return plans


def on_given_tree(case: Case, opened: set[str], options: Options) -> Plan:
    refuse_uncovered(case.model, (), options)
    planner = _Planner(case, options)
    sections, lines = planner.strategy.feeder.sections, case.lines
    names = [[lines[line].name for line in link.lines] for link in sections.links]
    allowed = np.array([opened.isdisjoint(each) for each in names], dtype=bool)
    usable = sorted({link for ways in sections.ways_out(allowed) for link, _ in ways})
    roots = sorted(np.flatnonzero(sections.grid_fed).tolist())
    merged = np.where(sections.grid_fed, roots[0] if roots else 0, np.arange(sections.count))
    ends = [(start, end) for start, end in merged[sections.link_ends[usable]].tolist()]
    for root in set(merged[list(sections.holders.values())].tolist()):
        if (forest := Forest.grow(sections.count, ends, [root])).chords:
            loops = (
                ", ".join(names[usable[link]][0] for link in sorted(forest.loop_of(chord)))
                for chord in forest.chords
            )
            raise InputError(Problem(f"the loop of lines {loop} is still closed") for loop in loops)
    outcome, seconds = planner.on_links(allowed)
    return planner.read_out("given", outcome, outcome, 0.0, seconds)


class _Planner:
    """Each search runs at most once, and sees nothing of those that other methods need."""

    def __init__(self, case: Case, options: Options) -> None:
        start = time.perf_counter()
        self._deadline = time.monotonic() + options.time_limit_for("ih", case.periods)
        self._is_first = True
        self.case, self.options, self.strategy = case, options, Strategy(feeder_of(case))
        self._all = np.ones(len(self.strategy.feeder.sections.links), dtype=bool)
        self._untouched = self.strategy.untouched
        self._on_links: dict[bytes, Timed] = {}
        self._trees: dict[str, tuple[Flags, tuple[Opening, ...], float]] = {}
        self._gap = options.gap_for(case.periods)
        self._setup_seconds = time.perf_counter() - start

    def on_links(self, allowed: Flags, like: Operation | None = None) -> Timed:
        if (key := allowed.tobytes()) not in self._on_links:
            start, budget = time.perf_counter(), Budget(ROUNDS, NODES, self._gap, self._deadline)
            self._on_links[key] = self.strategy.best(allowed, budget, like), time.perf_counter() - start
        return self._on_links[key]

    def _on_tree(self, allowed: Flags) -> Timed:
        """A hard stage 2 starts from the best plan over all trees, so that luck in it ranks no tree."""
        if self.strategy.is_small or allowed.all():
            return self.on_links(allowed)
        overall, seconds = self.on_links(self._all)
        outcome, more_seconds = self.on_links(allowed, overall.operation)
        return outcome, more_seconds + seconds * (outcome.operation is overall.operation)

    def _tree(self, method: str) -> tuple[Flags, tuple[Opening, ...], float]:
        if method not in self._trees:
            start = time.perf_counter()
            self._trees[method] = (
                *heuristic_tree(self.strategy.feeder, method, self.options),
                time.perf_counter() - start,
            )
        return self._trees[method]

    def _is_proven(self, outcome: Outcome) -> bool:
        return within_gap(outcome.operation.service, outcome.bound, self._gap)

    @cached_property
    def _ih_plus(self) -> tuple[Outcome, float, bool]:
        """The search over all switches. Unless that is proven best, IH's plan gets its chance too."""
        outcome, seconds = self.on_links(self._all)
        if self._is_proven(outcome):
            return outcome, seconds, False
        allowed, _, tree_seconds = self._tree("ih")
        on_tree, pickup_seconds = self._on_tree(allowed)
        kept = on_tree.operation.rank > outcome.operation.rank
        return (
            replace(outcome, operation=on_tree.operation) if kept else outcome,
            seconds + tree_seconds + pickup_seconds,
            kept,
        )

    @cached_property
    def _exact(self) -> tuple[Outcome, float, bool]:
        start, seconds, kept = self._ih_plus
        if self._is_proven(start) or self.options.node_limit == 0 or start.further is None:
            return self._ih_plus
        began = time.perf_counter()
        outcome = start.further(
            Budget(EXACT_ROUNDS, self.options.node_limit or EXACT_NODES, self._gap, self._deadline)
        )
        more_seconds = time.perf_counter() - began
        is_better = outcome.operation.rank > start.operation.rank
        operation = outcome.operation if is_better else start.operation
        return (
            replace(outcome, operation=operation, bound=min(outcome.bound, start.bound)),
            seconds + more_seconds,
            kept and not is_better,
        )

    def plan(self, method: str) -> Plan:
        if not self._is_first:
            self._deadline = time.monotonic() + self.options.time_limit_for(method, self.case.periods)
        self._is_first = False
        if self._untouched:
            outcome = Outcome(self._untouched, self.strategy.ceiling(self._all))
            return self.read_out(method, outcome, outcome, 0.0, 0.0)
        if method in ("ih_plus", "exact"):
            outcome, seconds, kept = self._exact if method == "exact" else self._ih_plus
            return self.read_out(method, outcome, outcome, seconds, 0.0, kept_start=kept)
        allowed, openings, tree_seconds = self._tree(method)
        outcome, seconds = self._on_tree(allowed)
        overall = Outcome(outcome.operation, self.strategy.ceiling(self._all))
        if not self._is_proven(overall):
            overall = self.on_links(self._all)[0]
        return self.read_out(method, outcome, overall, tree_seconds, seconds, cuts=openings)

    def read_out(
        self,
        method: str,
        outcome: Outcome,
        overall: Outcome,
        topology_seconds: float,
        pickup_seconds: float,
        *,
        cuts: tuple[Opening, ...] = (),
        kept_start: bool = False,
    ) -> Plan:
        feeder, served, bound = self.strategy.feeder, outcome.operation.service, overall.bound
        if not feeder.sections.exhaustive:
            bound = feeder.ceiling(~feeder.sections.faulted)
        if served > bound + ROUNDING * max(abs(served), feeder.weight.max(initial=0)):
            raise FalseBoundError(bound, served)
        if abs(bound - served) <= ROUNDING * max(abs(served), feeder.weight.max(initial=0)):
            bound = served
        status = (
            Status.OPTIMAL if within_gap(served, bound, self._gap) else outcome.stopped or Status.FEASIBLE
        )
        if outcome.stopped == Status.TIME_LIMIT:
            status = Status.TIME_LIMIT
        # The estimate covers the plans that the linear models left, besides those that were found.
        estimate = max(overall.estimate, overall.operation.service, served)
        linear_bound = None if within_gap(estimate, bound, self._gap) or estimate > bound else estimate
        verdict = Verdict(
            method,
            status,
            bound,
            linear_bound,
            topology_seconds,
            pickup_seconds + self._setup_seconds,
            cuts,
            kept_start,
        )
        return read_out(outcome.operation, verdict)
