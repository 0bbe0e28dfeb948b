"""A plan made interval by interval, for repairs and cold loads on a graph too large to plan as a whole."""

from dataclasses import dataclass, replace

import numpy as np

from gridmend.restoration.arrays import Flags, Floats
from gridmend.restoration.feeder.check.ac_check import Operation
from gridmend.restoration.feeder.check.limits import SetPoints
from gridmend.restoration.feeder.circuit.joining import components
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Island, Schedule, fits_one, groups_on
from gridmend.restoration.feeder.graph.switching import link_states, operation_count, switches_in
from gridmend.restoration.feeder.master.scope import Scope
from gridmend.restoration.feeder.search.search import Budget
from gridmend.restoration.feeder.strategy.plain import serving_all, steady
from gridmend.restoration.feeder.strategy.shared import Shared
from gridmend.restoration.feeder.strategy.unlisted import best_at_peak
from gridmend.restoration.options import within_gap

# A load that goes off cannot come back before the next repair, so until then it counts this many times.
STAYING_WEIGHT = 3.0
PASSAGE_SHARE = 3e-6


@dataclass(frozen=True)
class Spending:
    """How fuel and charge are spread over the time until the grid comes. No one way suits every outage."""

    boldness: float
    """Not all that is within reach can be carried, so energy is priced as if there were this much more."""
    ration: float = np.inf
    """A source may take this many times its even share of what it has left."""
    free_passage: bool = False
    """A section that is not worth its energy costs next to nothing, since it may lead to those that are."""


class Rolling:
    """Plans the groups that are `mine`, beside an operation that is `given` for the others."""

    def __init__(
        self,
        shared: Shared,
        feeder: Feeder,
        budget: Budget,
        mine: Flags,
        given: Operation,
        spending: Spending,
    ) -> None:
        self._spending = spending
        self._shared, self._feeder, self._budget, self._mine, self._given = (
            shared,
            feeder,
            budget,
            mine,
            given,
        )
        self._zone, self._reachable = feeder.reachable(by_grid=True), feeder.reachable()
        self._steps: list[dict[Island, SetPoints]] = []
        self._output = np.zeros(feeder.p_max.shape)
        self._last: tuple[Island, ...] = ()
        self._settled: object = None

    def run(self) -> Operation | None:
        feeder = self._feeder
        for interval in range(feeder.intervals):
            planned = self._step(self._now(interval), interval)
            self._last = planned.schedule[0]
            period = feeder.first_period[interval]
            self._steps.append(planned.set_points(period) | self._given.set_points(period))
            self._output[interval] = planned.output[0].real + self._given.output[interval].real
        return self._shared.together(feeder, self._steps)

    def _rations(self, interval: int) -> tuple[Floats, Floats]:
        """The energy that each source may use now, and its room to charge, to last until the grid comes."""
        feeder, supply = self._feeder, self._feeder.supply
        left = (supply.energy_initial - feeder.hours @ supply.drain(self._output)).clip(0)
        in_zone, hours = self._zone[interval:, supply.section], feeder.hours[interval:]
        needed_for = np.where(in_zone[0], hours[0], hours @ ~in_zone)
        ration = left * np.minimum(self._spending.ration * hours[0] / needed_for, 1)
        return ration, ration + (supply.energy_max.clip(max=1e30) - left.clip(max=1e30)).clip(0)

    def _energy_cost(self, interval: int) -> Floats:
        """By group: the service that its energy for one period would buy elsewhere, before the grid comes.

        The sources that can reach each other spend what they have on the best weight per kWh first. Where it
        runs out is the price.
        """
        feeder, supply, sections = self._feeder, self._feeder.supply, self._feeder.sections
        waiting = (self._reachable & ~self._zone)[interval:]
        left = (supply.energy_initial - feeder.hours @ supply.drain(self._output)).clip(0) * supply.efficiency
        hours, demand = feeder.hours[interval:, None], feeder.group_demand.real.sum(axis=2)[interval:]
        energy = np.minimum(left, (feeder.p_max[interval:] * hours * waiting[:, supply.section]).sum(axis=0))
        needs = (demand.clip(0) * hours * waiting[:, feeder.group_section]).sum(axis=0) * feeder.has_loads
        worth = (
            feeder.repeats[interval:] @ waiting[:, feeder.group_section] * feeder.weight / needs.clip(1e-12)
        )
        part = components(
            sections.count,
            sections.link_ends[feeder.may_use[interval] & waiting[0, sections.link_ends].all(axis=1)],
        )
        price = np.zeros(len(worth))
        for each in np.unique(
            part[supply.section[supply.is_limited & (energy >= left) & waiting[0, supply.section]]]
        ).tolist():
            groups = np.flatnonzero((part[feeder.group_section] == each) & (needs > 0))
            groups = groups[np.argsort(-worth[groups], kind="stable")]
            unmet = (
                np.cumsum(needs[groups])
                > self._spending.boldness * energy[part[supply.section] == each].sum()
            )
            price[groups] = worth[groups][unmet][:1].sum()
        # The group at the margin keeps a little of its worth, and runs until the price rises.
        return 0.8 * price * demand[0] * feeder.case.period_hours

    def _operations_left(self, interval: int, so_far: Schedule) -> int | None:
        """Some are kept in hand, as a switch that comes back closed may have to be opened at once."""
        feeder, given, sections, past = (
            self._feeder,
            self._given,
            self._feeder.sections,
            self._feeder.until(interval),
        )
        if feeder.most_operations is None:
            return None
        still_given = given.switch_operations - operation_count(past, given.schedule[:interval])
        left = max(feeder.most_operations - operation_count(past, so_far) - still_given, 0)
        awaited = sections.is_switch & sections.normally_closed & ~feeder.link_is_back[interval]
        return left - min(int(switches_in(feeder)[-1] @ awaited), left // 2)

    def _now(self, interval: int) -> Feeder:
        """The feeder in this interval alone, as the intervals before have left it."""
        feeder, so_far = self._feeder, tuple(map(tuple, self._steps))
        past, on = feeder.until(interval), groups_on(feeder, so_far)
        since_repair = on[feeder.repairs_done[:interval] == feeder.repairs_done[interval]] & feeder.has_loads
        stays = since_repair[-1] if len(since_repair) else np.zeros_like(feeder.has_loads)
        has_ended = since_repair.any(axis=0) & ~stays
        ration, room = self._rations(interval)
        worth = feeder.weight - self._energy_cost(interval)
        if self._spending.free_passage:
            worth = np.where(feeder.weight > 0, worth.clip(-PASSAGE_SHARE * feeder.weight.max()), worth)
        return replace(
            feeder.in_interval(interval),
            supply=replace(feeder.supply, energy_initial=ration, energy_max=room),
            weight=np.where(stays & (worth > 0), STAYING_WEIGHT, 1) * worth,
            may_be_on=(feeder.may_be_on[interval] & self._mine[interval] & ~has_ended)[None],
            closed_before=link_states(past, so_far)[-1],
            on_before=feeder.on_for(on),
            most_operations=self._operations_left(interval, so_far),
        )

    def _step(self, now: Feeder, interval: int) -> Operation:
        shared, budget, zone = self._shared, self._budget, self._zone[interval]
        kept = (
            shared.throughout(now, self._last)
            if all(fits_one(now, island) for island in self._last)
            else None
        )
        burns_beside_grid = any(
            zone[island.root] and not now.supply.is_grid[island.holder] for island in self._last
        )
        # With the same repairs done and the same loads warm, a search would find what it found last time.
        situation = (
            self._feeder.repairs_done[interval],
            np.minimum(now.on_before[now.cold.of], now.cold.periods).tolist(),
            (now.weight > 0).tolist(),
            self._last,
        )
        if kept and (
            situation == self._settled
            or (within_gap(kept.service, now.ceiling, budget.gap) and not burns_beside_grid)
        ):
            return kept
        self._settled = situation
        scope = Scope.of(now)
        holders = [
            holder
            for holder in scope.holders
            if now.supply.is_grid[holder] or not zone[now.supply.section[holder]]
        ]
        if holders != scope.holders:
            by_grid = shared.search(shared.flow_learner(now, Scope(scope.ways, holders)), budget)
            if operation := serving_all(shared, now, by_grid, 2):
                return operation
        search = shared.search(shared.flow_learner(now, scope), budget)
        search.offer(kept)
        if best_at_peak(shared, now, search) is None:
            search.tidy(freely=False)
        return search.best or steady(shared, now, budget) or shared.dark(now)
