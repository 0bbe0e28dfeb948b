"""Plans with one switch state for the whole outage, which are quick to find."""

from dataclasses import replace

import numpy as np

from gridmend.restoration.feeder.check.ac_check import Operation
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Island, grown, service
from gridmend.restoration.feeder.graph.switching import operation_count
from gridmend.restoration.feeder.master.master import Goal
from gridmend.restoration.feeder.master.scope import Scope
from gridmend.restoration.feeder.search.search import GRACE_S, Budget, Search
from gridmend.restoration.feeder.strategy.shared import Shared
from gridmend.restoration.options import within_gap

STEADY_NODES = 20


def still_fed(feeder: Feeder) -> tuple[Island, ...]:
    """What the grid sources reach from the start, through the links that are closed already."""
    sections, usable = feeder.sections, feeder.may_be_on[0]
    ways = sections.ways_out(feeder.closed_before & feeder.may_use[0], usable[: sections.count])
    islands: list[Island] = []
    for holder, root in sections.holders.items():
        if feeder.supply.is_grid[holder] and usable[root]:
            islands.append(grown(feeder, holder, ways, usable & feeder.has_loads))
            taken = set(islands[-1].sections)
            ways = [[way for way in each if way[1] not in taken] for each in ways]
    return tuple(islands)


def untouched(shared: Shared, feeder: Feeder) -> Operation | None:
    """The present state, if the grid sources serve all that can be served in it."""
    feeder, islands = feeder.merged(), still_fed(feeder)
    schedule = (islands,) * feeder.intervals
    is_whole = within_gap(service(feeder, schedule), feeder.ceiling * (1 - 1e-12), 0.0)
    return shared.throughout(feeder, islands) if is_whole and not operation_count(feeder, schedule) else None


def serving_all(shared: Shared, feeder: Feeder, at_peak: Search, rounds: int) -> Operation | None:
    """The fewest operations that serve every load within reach."""
    ceiling = at_peak.feeder.ceiling
    at_peak.fewest_operations(Goal(ceiling), rounds, at_peak.budget.nodes // 10)
    if (best := at_peak.best) is None or not within_gap(best.service, ceiling * (1 - 1e-12), 0.0):
        return None
    return (
        best
        if feeder.intervals == 1
        else shared.throughout(feeder.merged(), best.schedule[0], at_peak.budget.deadline)
    )


def steady(shared: Shared, feeder: Feeder, budget: Budget) -> Operation | None:
    """The last resort: what the grid still feeds, and any islands that the closed links allow besides."""
    peak = replace(
        feeder.at_peak(), may_be_on=feeder.may_be_on[:1], may_use=np.logical_and.reduce(feeder.may_use)[None]
    )
    whole, fed = Scope.of(peak), still_fed(peak)
    closed = [[way for way in ways if peak.closed_before[way[0]]] for ways in whole.ways]
    learner = shared.flow_learner(peak, Scope(closed, whole.holders).around(peak, fed))
    learner.give_up_proof()
    search = Search(
        shared.circuits,
        learner,
        replace(budget, rounds=0, nodes=STEADY_NODES, deadline=budget.deadline + GRACE_S),
    )
    search.offer(shared.throughout(peak, fed, np.inf))
    search.stay_near_normal()
    search.most_service()
    if search.best is None or feeder.intervals == 1:
        return search.best
    # The grid's islands take a short while for each interval, and are worth it however late it is.
    return shared.throughout(feeder, search.best.schedule[0], budget.deadline) or shared.throughout(
        feeder, fed
    )
