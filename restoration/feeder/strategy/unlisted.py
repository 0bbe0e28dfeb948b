"""The best plan on a graph with too many islands to list, from the master of flows."""

from dataclasses import replace

import numpy as np

from gridmend.restoration.feeder.check.ac_check import Operation
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Island
from gridmend.restoration.feeder.master.master import Goal
from gridmend.restoration.feeder.master.scope import Scope
from gridmend.restoration.feeder.search.by_flows import FlowLearner
from gridmend.restoration.feeder.search.search import Budget, Search
from gridmend.restoration.feeder.strategy.outcome import Outcome, outcome_of
from gridmend.restoration.feeder.strategy.plain import serving_all
from gridmend.restoration.feeder.strategy.shared import Shared
from gridmend.restoration.options import within_gap

REFUTATIONS = 15
# A node of this master costs about as much as this many of the listed one's.
NODE_COST = 30
# From this many nodes, an AC check is dear, and the search makes do with a quarter as many.
LARGE_CIRCUIT = 2000
# With more sections times intervals than this, a proposal takes many seconds and seldom passes.
MOST_PLACES = 1000


def sized(budget: Budget, feeder: Feeder) -> Budget:
    return (
        replace(budget, rounds=budget.rounds // 4) if len(feeder.circuit.node_bus) > LARGE_CIRCUIT else budget
    )


def bound_alone(shared: Shared, feeder: Feeder, budget: Budget) -> float:
    """Without a search for a plan."""
    if feeder.intervals > 1:
        return relaxed_bound(shared, feeder, budget)
    master = shared.flow_learner(feeder).master(Goal())
    proposal = master.solve(
        None, gap=budget.gap, node_limit=budget.nodes // NODE_COST, deadline=budget.deadline
    )
    return min(proposal.bound, feeder.ceiling)


def relaxed_bound(shared: Shared, feeder: Feeder, budget: Budget) -> float:
    master = shared.flow_learner(feeder).master(Goal())
    return min(master.solve(None, relaxed=True, deadline=budget.deadline).bound, feeder.ceiling)


def best_at_peak(shared: Shared, feeder: Feeder, at_peak: Search) -> Operation | None:
    """Leaves its best plan in `at_peak`. It returns one that serves every load throughout, if there is
    one.
    """
    if operation := serving_all(shared, feeder, at_peak, at_peak.budget.rounds // 2):
        return operation
    at_peak.learner.give_up_proof()
    at_peak.budget = replace(
        at_peak.budget, rounds=at_peak.budget.rounds // 2, nodes=at_peak.budget.nodes // NODE_COST
    )
    at_peak.stay_near_normal()
    at_peak.most_service()
    return None


def _lasting(
    shared: Shared, feeder: Feeder, islands: tuple[Island, ...], deadline: float
) -> Operation | None:
    """These islands throughout, or those of them that can be. They share no source."""
    if (whole := shared.throughout(feeder, islands, deadline)) or len(islands) == 1:
        return whole
    lasting = [each for island in islands if (each := shared.throughout(feeder, (island,), deadline))]
    steps = [
        {island: points for each in lasting for island, points in each.set_points(period).items()}
        for period in feeder.first_period.tolist()
    ]
    return shared.together(feeder, steps)


def best_unlisted(shared: Shared, feeder: Feeder, at_peak: Search, *, with_bound: bool) -> Outcome:
    """Over several intervals, the islands only grow and shrink along the trees that suit the peak.

    Where even that is too large a search, they stay as they are, and must suit the least sun too.
    """
    is_too_long = feeder.intervals > 1 and feeder.reachable().sum() > MOST_PLACES
    if is_too_long:
        worst = shared.flow_learner(feeder.in_blocks(np.zeros(1, dtype=np.intp)))
        at_peak = shared.search(worst, at_peak.budget)
    if operation := best_at_peak(shared, feeder, at_peak):
        return Outcome(operation, feeder.ceiling)
    finder, learner, budget = at_peak, at_peak.learner, at_peak.budget
    assert isinstance(learner, FlowLearner)
    if feeder.intervals > 1:
        islands = at_peak.best.schedule[0] if at_peak.best else ()
        scope = Scope.of(feeder).around(feeder, islands)
        finder = shared.search(shared.flow_learner(feeder, scope).knowing(learner), budget)
        finder.offer(_lasting(shared, feeder, islands, budget.deadline))
        if not is_too_long or not (finder.best and finder.best.service):
            finder.most_service()
    bounder = shared.search(shared.flow_learner(feeder, refutations=REFUTATIONS, wide=False), budget)
    if learner.lessons.margins is not None:
        bounder.learner.lessons.margins = dict.fromkeys(learner.lessons.margins, np.zeros(2))
    bounder.offer(finder.best)
    if with_bound and not (finder.best and within_gap(finder.best.service, feeder.ceiling, budget.gap)):
        if feeder.intervals > 1:
            bounder.bound = relaxed_bound(shared, feeder, budget)
        else:
            bounder.most_service(proposals=1)
            finder.offer(bounder.best)
    outcome = outcome_of(shared, finder, bounder, proposals=None if feeder.intervals == 1 else 3)
    further = outcome.further
    return replace(
        outcome,
        further=further
        and (
            lambda more: further(
                replace(more, rounds=sized(more, feeder).rounds // 2, nodes=more.nodes // NODE_COST)
            )
        ),
    )
