"""The best plan of a feeder, by the strategy that suits its size."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridmend.restoration.feeder.check.ac_check import Operation
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import groups_on
from gridmend.restoration.feeder.search.search import Budget
from gridmend.restoration.feeder.strategy.listed import best_listed, is_small, listing, rough_plan
from gridmend.restoration.feeder.strategy.outcome import Outcome
from gridmend.restoration.feeder.strategy.plain import serving_all, steady
from gridmend.restoration.feeder.strategy.rolling import Rolling, Spending
from gridmend.restoration.feeder.strategy.shared import Shared
from gridmend.restoration.feeder.strategy.unlisted import best_unlisted, relaxed_bound, sized
from gridmend.restoration.options import within_gap
from gridmend.restoration.plan import Status

# With less time than this, a plain plan comes first, so that the clock does not end in a blackout.
PRESSED_S = 120.0
# Of periods, for a first plan where time is short or the periods are too many to list their islands.
BLOCKS, PRESSED_BLOCKS = 12, 8
# Shares of the longest list of islands: for a whole outage with repairs, and where each state of cold counts.
WHOLE_OUTAGE_SHARE, COLD_LOAD_SHARE = 0.04, 0.04
SPENDINGS = (Spending(1.8), Spending(0.7, free_passage=True))
FURTHER_SPENDINGS = (Spending(1.3, free_passage=True), Spending(1e6), Spending(0.6), Spending(1.3, 3.0))
# Beside a plan for the sections beyond the grid, whose fuel must be left over.
SPARING = Spending(1.3, 3.0)


def best_plan(
    shared: Shared, feeder: Feeder, budget: Budget, like: Operation | None = None, *, with_bound: bool = True
) -> Outcome:
    """With `like`, a plan on more links, the search tries for its service first, and proves no bound."""
    if not feeder.reachable().any():
        return Outcome(shared.dark(feeder), 0.0)
    if like and _is_allowed(feeder, like):
        return Outcome(like, feeder.ceiling)
    at_peak = shared.search(shared.flow_learner(feeder.at_peak()), sized(budget, feeder))
    if not feeder.changes_with_time and (operation := serving_all(shared, feeder, at_peak, 1)):
        return Outcome(operation, feeder.ceiling)
    if outcome := _apart(shared, feeder, budget, like, with_bound):
        return outcome
    is_pressed = budget.deadline - time.monotonic() < PRESSED_S
    fallback = steady(shared, feeder, budget) if is_pressed else None
    if feeder.changes_with_time:
        outcome = _over_time(shared, feeder, budget, like, with_bound)
    elif learner := listing(shared, feeder):
        first = _in_blocks(shared, feeder, budget, PRESSED_BLOCKS) if is_pressed else None
        outcome = best_listed(shared, learner, budget, like)
        if first:
            outcome = replace(outcome, bound=min(outcome.bound, first.bound)).or_better(first.operation)
    elif first := _in_blocks(shared, feeder, budget, PRESSED_BLOCKS if is_pressed else BLOCKS):
        outcome = first.or_better(serving_all(shared, feeder, at_peak, budget.rounds // 2))
    else:
        outcome = best_unlisted(shared, feeder, at_peak, with_bound=with_bound)
    if fallback is None and not outcome.operation.service and outcome.stopped:
        fallback = steady(shared, feeder, budget)
    return outcome.or_better(fallback)


def _in_blocks(shared: Shared, feeder: Feeder, budget: Budget, blocks: int) -> Outcome | None:
    if (operation := rough_plan(shared, feeder, budget, blocks)) is None:
        return None
    outcome = Outcome(operation, relaxed_bound(shared, feeder, budget))
    return replace(outcome, stopped=Status.TIME_LIMIT) if time.monotonic() > budget.deadline else outcome


def _apart(
    shared: Shared, feeder: Feeder, budget: Budget, like: Operation | None, with_bound: bool
) -> Outcome | None:
    """Where the grid can serve all within its reach, only the sections beyond need a search."""
    zone = feeder.reachable(by_grid=True)
    is_split = zone.any() and (feeder.reachable() & ~zone).any() and not _feeds_into(feeder, zone)
    if not is_split or feeder.changes_with_time or feeder.most_operations is not None:
        return None
    within, beyond = (
        replace(feeder, may_be_on=feeder.may_be_on & each[:, feeder.group_section]) for each in (zone, ~zone)
    )
    fed = serving_all(
        shared, within, shared.search(shared.flow_learner(within.at_peak()), sized(budget, feeder)), 1
    )
    if fed is None:
        return None
    local = best_plan(shared, beyond, budget, like, with_bound=with_bound)
    return _joined(shared, feeder, fed, within.ceiling, local)


def _joined(shared: Shared, feeder: Feeder, fed: Operation, ceiling: float, local: Outcome) -> Outcome:
    """`fed` is the grid's part, which serves its `ceiling`."""
    periods, go_on = feeder.first_period.tolist(), local.further
    steps = [fed.set_points(period) | local.operation.set_points(period) for period in periods]
    further = None if go_on is None else lambda more: _joined(shared, feeder, fed, ceiling, go_on(more))
    operation = shared.together(feeder, steps) or fed
    return Outcome(operation, local.bound + ceiling, local.estimate + ceiling, local.stopped, further)


def _is_allowed(feeder: Feeder, operation: Operation) -> bool:
    intervals = np.searchsorted(feeder.first_period, operation.feeder.first_period, side="right") - 1
    pairs = zip(feeder.may_use[intervals], operation.schedule, strict=True)
    fits = (groups_on(feeder, operation.schedule) <= feeder.may_be_on[intervals]).all()
    return bool(fits) and all(may_use[island.links].all() for may_use, islands in pairs for island in islands)


def _over_time(
    shared: Shared, feeder: Feeder, budget: Budget, like: Operation | None, with_bound: bool
) -> Outcome:
    """Small outages are planned whole. Else the sections that the grid cannot reach are planned first, since
    they need the fuel, and those that it can are then picked up interval by interval.
    """
    if learner := listing(shared, feeder, 1.0 if is_small(feeder) else WHOLE_OUTAGE_SHARE):
        return best_listed(shared, learner, budget, like)
    zone = feeder.reachable(by_grid=True)
    in_zone = zone[:, feeder.group_section]
    beyond = replace(feeder, may_be_on=feeder.may_be_on & ~in_zone)
    local, dark = _beyond_the_grid(shared, beyond, budget, like), shared.dark(feeder)

    def rolled(budget: Budget, ways: Sequence[Spending]) -> Operation:
        best, everything = dark, np.ones_like(in_zone)
        for spending in ways if feeder.energy_can_bind else ways[:1]:
            operation = Rolling(shared, feeder, sized(budget, feeder), everything, dark, spending).run()
            best = operation if operation and operation.rank > best.rank else best
            if within_gap(best.service, feeder.ceiling, budget.gap) or time.monotonic() > budget.deadline:
                break
        return best

    operation = (
        local and Rolling(shared, feeder, sized(budget, feeder), in_zone, local.operation, SPARING).run()
    )
    bound = feeder.ceiling
    if with_bound and not _feeds_into(feeder, zone):
        proven = (
            local.bound if local and local.bound < beyond.ceiling else relaxed_bound(shared, beyond, budget)
        )
        bound = proven + float(feeder.repeats @ (in_zone & feeder.may_be_on) @ feeder.weight)
    outcome = Outcome(operation or rolled(budget, SPENDINGS), bound, stopped=local.stopped if local else None)
    if time.monotonic() > budget.deadline:
        return replace(outcome, stopped=Status.TIME_LIMIT)
    return replace(outcome, further=lambda more: outcome.or_better(rolled(more, FURTHER_SPENDINGS)))


def _beyond_the_grid(
    shared: Shared, beyond: Feeder, budget: Budget, like: Operation | None
) -> Outcome | None:
    if not beyond.reachable().any():
        return Outcome(shared.dark(beyond), 0.0)
    learner = listing(shared, beyond, COLD_LOAD_SHARE if len(beyond.cold.groups) else 1.0)
    return best_listed(shared, learner, budget, like) if learner else None


def _feeds_into(feeder: Feeder, zone: np.ndarray) -> bool:
    """Whether an island beyond the grid's reach could take in a section within it, with its sources."""
    sections = feeder.sections
    feeds = np.array([link.feeds for link in sections.links], dtype=bool).reshape(-1, 2)
    outside = feeder.reachable() & ~zone
    entering = (
        outside[:, sections.link_ends] & (zone & ~sections.grid_fed)[:, sections.link_ends[:, ::-1]] & feeds
    )
    return bool((entering.any(axis=2) & feeder.may_use).any())
