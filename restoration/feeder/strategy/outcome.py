"""How a search ended, and how it can go on."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridmend.restoration.feeder.check.ac_check import Operation
from gridmend.restoration.feeder.search.by_islands import IslandLearner
from gridmend.restoration.feeder.search.search import Budget, Search
from gridmend.restoration.feeder.strategy.shared import Shared
from gridmend.restoration.options import within_gap
from gridmend.restoration.plan import Status

# With more choices of an island in an interval than this, retiming for fewer operations takes too long.
MOST_RETIMED = 2500
# A search may stop this many gaps short of the bound, which is still near-optimal.
SETTLING_GAPS = 4
# While every failure is explained by a proof, each further proposal lowers the bound.
PROVING_PROPOSALS = 20


@dataclass(frozen=True)
class Outcome:
    operation: Operation
    bound: float
    """Proven for the links that were allowed."""
    estimate: float = np.inf
    stopped: Status | None = None
    further: "Callable[[Budget], Outcome] | None" = None
    """Goes on with a larger budget, where that could change anything."""

    def or_better(self, operation: Operation | None) -> "Outcome":
        return (
            replace(self, operation=operation) if operation and operation.rank > self.operation.rank else self
        )


def outcome_of(
    shared: Shared, finder: Search, bounder: Search, *, freely: bool = False, proposals: int | None = None
) -> Outcome:
    """The plan of one search, tidied, with the bound of another. That other can go on for `proposals`."""
    learner = finder.learner
    retiming = isinstance(learner, IslandLearner) and bool(learner.catalogue.possible.sum() <= MOST_RETIMED)
    finder.offer(shared.dark(finder.feeder))
    finder.tidy(freely=freely, retiming=retiming)
    best = finder.best
    assert best is not None

    def further(budget: Budget) -> Outcome:
        bounder.offer(best)
        bounder.resume(budget)
        bounder.most_service(proposals)
        for _ in range(PROVING_PROPOSALS if proposals else 0):
            if bounder.best and within_gap(bounder.best.service, bounder.bound, SETTLING_GAPS * budget.gap):
                break
            bounder.most_service(1, only_proven=True)
        if bounder.best is not best:
            bounder.tidy(freely=freely, retiming=retiming)
        return Outcome(best, min(bounder.bound, bound), bounder.estimate, bounder.stopped).or_better(
            bounder.best
        )

    can_go_on = bounder.stopped is not None or not bounder.is_finished
    bound = min(bounder.bound, finder.feeder.ceiling)
    return Outcome(
        best, bound, bounder.estimate, finder.stopped or bounder.stopped, further if can_go_on else None
    )
