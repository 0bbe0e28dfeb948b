"""The best plan on a graph whose islands can be listed."""

import time
from dataclasses import replace

import numpy as np

from gridmend.restoration.feeder.check.ac_check import Operation
from gridmend.restoration.feeder.dispatch.set_points import find_set_points
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import all_islands, groups_on
from gridmend.restoration.feeder.search.by_islands import IslandLearner
from gridmend.restoration.feeder.search.search import Budget
from gridmend.restoration.feeder.strategy.outcome import SETTLING_GAPS, Outcome, outcome_of
from gridmend.restoration.feeder.strategy.shared import Shared
from gridmend.restoration.options import within_gap

MAX_SECTIONS, MAX_ISLANDS = 64, 8000
MAX_CHOICES = 9000
"""Of an island in an interval."""
# Up to this many groups times intervals, one search does it all, and finds the fewest operations too.
SMALL = 40
FURTHER_PROPOSALS = 1
ROUGH_GAP = 0.01


def is_small(feeder: Feeder) -> bool:
    return feeder.intervals == 1 or feeder.intervals * int(feeder.is_valued.sum()) <= SMALL


def listing(shared: Shared, feeder: Feeder, share: float = 1.0) -> IslandLearner | None:
    """None where the list would be over this share of the longest."""
    if feeder.ever_reachable.sum() > MAX_SECTIONS:
        return None
    if not (islands := all_islands(feeder, int(share * MAX_ISLANDS))):
        return None
    learner = IslandLearner(feeder, shared.prover(feeder), islands)
    essential = learner.catalogue.possible & ~learner.catalogue.has_idle_end
    return learner if 0 < essential.sum() <= MAX_CHOICES else None


def rough_plan(shared: Shared, feeder: Feeder, budget: Budget, blocks: int) -> Operation | None:
    """For many intervals: a plan that switches only between so many blocks of them."""
    if feeder.intervals < 1.5 * blocks:
        return None
    block = np.arange(feeder.intervals) * blocks // feeder.intervals
    if (learner := listing(shared, feeder.in_blocks(np.unique(block, return_index=True)[1]))) is None:
        return None
    learner.look_ahead(budget.deadline)
    search = shared.search(learner.cautious(), replace(budget, gap=max(budget.gap, ROUGH_GAP)))
    search.most_service()
    search.tidy(freely=False)
    if (best := search.best) is None:
        return None
    schedule = tuple(best.schedule[each] for each in block.tolist())
    outcome = find_set_points(feeder, shared.circuits, schedule, best.output.real[block], budget.deadline)
    return outcome if isinstance(outcome, Operation) else None


def best_listed(shared: Shared, learner: IslandLearner, budget: Budget, like: Operation | None) -> Outcome:
    """Over many intervals, one search proves the bound, and a cautious one finds a plan near it."""
    search = shared.search(learner, budget)
    if is_small(learner.feeder):
        search.most_service()
        return outcome_of(shared, search, search, freely=True)
    if like is None:
        # The plan needs time too.
        search.budget = replace(budget, deadline=(time.monotonic() + budget.deadline) / 2)
        search.most_service(proposals=1, only_proven=True)
        if search.is_finished and search.best and search.stopped is None:
            return outcome_of(shared, search, search)
        target = min(search.bound, search.estimate)
    else:
        learner.look_ahead(budget.deadline)
        on = groups_on(like.feeder, like.schedule).repeat(like.feeder.repeats, axis=0)
        search.aim = (on & learner.feeder.may_be_on.repeat(learner.feeder.repeats, axis=0)).sum(axis=0)
        target = float(search.aim @ learner.feeder.weight)
    cautious = shared.search(learner.cautious(), budget)
    cautious.aim, cautious.settles_for = search.aim, target * (1 - SETTLING_GAPS * budget.gap)
    cautious.offer(search.best)
    cautious.most_service()
    if (
        like is None
        and cautious.best
        and not within_gap(cautious.best.service, cautious.settles_for, budget.gap)
    ):
        # Caution may have cost too much, or the first proposal promised too much. One more tells which.
        search.offer(cautious.best)
        search.resume(budget)
        search.most_service(proposals=1)
        cautious.offer(search.best)
    return outcome_of(shared, cautious, search, proposals=FURTHER_PROPOSALS)
