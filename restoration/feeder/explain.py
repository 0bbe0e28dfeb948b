"""The sections of a case, and why a plan leaves a load dark."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal

import numpy as np

from gridmend.restoration.case import Case
from gridmend.restoration.feeder.check.ac_check import Operation, energy_left, unbroken_service
from gridmend.restoration.feeder.check.limits import IslandCircuits, Limits
from gridmend.restoration.feeder.circuit.elements import PHASE_NAMES
from gridmend.restoration.feeder.circuit.joining import components
from gridmend.restoration.feeder.dispatch.failure import Obstacle
from gridmend.restoration.feeder.dispatch.set_points import find_set_points
from gridmend.restoration.feeder.graph.feeder import feeder_of
from gridmend.restoration.feeder.graph.islands import Island, groups_on, grown, with_cold_loads
from gridmend.restoration.feeder.graph.switching import operation_count
from gridmend.restoration.feeder.search.earthing import lacks_earth
from gridmend.restoration.plan import Plan

WAYS_TRIED = 3

Cause = Literal[
    "fault",
    "lost substation",
    "no source",
    "phases",
    "earth",
    "power",
    "line",
    "voltage",
    "fuel",
    "charge",
    "switch operations",
    "unbroken service",
    "method",
]


@dataclass(frozen=True)
class Section:
    buses: tuple[str, ...]
    faults: tuple[str, ...]
    """The damaged lines without a switch that keep it dark."""
    lost_substation: bool
    reachable: bool
    """Whether some holder can feed it, limits aside."""


@dataclass(frozen=True)
class Reason:
    """Why a load is dark in `period`, the first in which it is.

    `element` is the damaged line, the lost substation, or the source, line or load whose limit would break if
    the load were picked up from the nearest island. "phases" means that no way to it has all its section's
    phases, "earth" that the holder gives the island none, and "method" that no limit was found: another tree
    or a longer search might serve it.
    """

    cause: Cause
    period: int
    element: str | None = None
    phase: str | None = None
    """Of a holder whose rating on that phase would break."""


class Explainer:
    def __init__(self, case: Case, plan: Plan) -> None:
        self._case, self._plan, self._feeder = case, plan, feeder_of(case)
        self._circuits, sections = IslandCircuits(self._feeder), self._feeder.sections
        self._reachable = self._feeder.reachable()
        self._schedule = with_cold_loads(self._feeder, tuple(map(self._islands_in, range(case.periods))))
        self._on = groups_on(self._feeder, self._schedule)
        self._reasons: dict[int, Reason] = {}
        self.sections = self._sections()
        self.section_of = dict(zip((bus.name for bus in case.buses), sections.of_bus.tolist(), strict=True))
        """By bus: its position in `sections`."""

    def _sections(self) -> tuple[Section, ...]:
        case, sections = self._case, self._feeder.sections
        buses: list[list[str]] = [[] for _ in range(sections.count)]
        faults: list[list[str]] = [[] for _ in range(sections.count)]
        for bus, section in zip(case.buses, sections.of_bus.tolist(), strict=True):
            buses[section].append(bus.name)
        for line in np.flatnonzero(sections.is_fault).tolist():
            for section in set(sections.of_bus[sections.line_ends[line]].tolist()):
                faults[section].append(case.lines[line].name)
        lost = {
            section
            for source, section in zip(case.sources, self._feeder.supply.section, strict=True)
            if source.lost
        }
        reachable = np.logical_or.reduce(self._reachable).tolist()
        return tuple(
            Section(tuple(buses[each]), tuple(faults[each]), each in lost, reachable[each])
            for each in range(sections.count)
        )

    def _islands_in(self, period: int) -> tuple[Island, ...]:
        case, feeder = self._case, self._feeder
        stage = [stage for stage in self._plan.stages or () if stage.from_period <= period][-1]
        opened = set(stage.open_lines)
        closed = np.array(
            [case.lines[link.lines[0]].name not in opened for link in feeder.sections.links], dtype=bool
        )
        on = np.zeros(len(feeder.weight), dtype=bool)
        on[feeder.group_of] = [self._plan.served[load.name][period] for load in case.loads]
        number, ways = (
            {source.name: index for index, source in enumerate(case.sources)},
            feeder.sections.ways_out(closed & feeder.may_use[period], self._reachable[period]),
        )
        return tuple(grown(feeder, number[island.slack], ways, on) for island in stage.islands)

    def reasons(self, loads: Iterable[str]) -> dict[str, Reason]:
        """For those of these loads that are ever dark. Each section costs a few power flows."""
        group_of = dict(
            zip((load.name for load in self._case.loads), self._feeder.group_of.tolist(), strict=True)
        )
        dark = [(load, group_of[load]) for load in loads if not self._on[:, group_of[load]].all()]
        for _, group in dark:
            if group not in self._reasons:
                self._reasons[group] = self._reason(group, int(self._on[:, group].argmin()))
        return {load: self._reasons[group] for load, group in dark}

    def _reason(self, group: int, period: int) -> Reason:
        feeder, sections = self._feeder, self._feeder.sections
        section = feeder.group_section[group]
        at_section = (sections.of_bus[sections.line_ends] == section).any(axis=1)
        for line in np.flatnonzero(sections.is_fault & at_section).tolist():
            if self._case.period_after(self._case.lines[line].repair_hours) > period:
                return Reason("fault", period, self._case.lines[line].name)
        if self.sections[section].lost_substation and sections.back[section] > period:
            pairs = zip(self._case.sources, feeder.supply.section, strict=True)
            return Reason(
                "lost substation",
                period,
                next(each.name for each, at in pairs if each.lost and at == section),
            )
        if not self._reachable[period, section]:
            is_back = sections.back <= period
            part = components(
                sections.count,
                sections.link_ends[is_back[sections.link_ends].all(axis=1) & feeder.may_use[period]],
            )
            formers = [
                root for source in feeder.circuit.held if is_back[root := feeder.supply.section[source]]
            ]
            return Reason("phases" if part[section] in part[formers] else "no source", period)
        tried = [
            self._obstacle(island, period) for island in islice(self._ways_to(group, period), WAYS_TRIED)
        ]
        return min(tried, key=lambda each: each[0], default=(0, Reason("method", period)))[1]

    def _ways_to(self, group: int, period: int) -> Iterator[Island]:
        """Islands that have the group too: the nearest live one extended, or an idle holder's."""
        feeder, sections, islands = self._feeder, self._feeder.sections, self._schedule[period]
        comes_from: list[list[tuple[int, int]]] = [[] for _ in range(sections.count)]
        for before, ways in enumerate(sections.ways_out(feeder.may_use[period], self._reachable[period])):
            for link, section in ways:
                comes_from[section].append((link, before))
        switched_on = frozenset([group] if group >= sections.count else [])
        queue = [(int(feeder.group_section[group]), frozenset[tuple[int, int, int]]())]
        seen, idle = {queue[0][0]}, []
        for section, feeds in queue:
            if island := next((island for island in islands if section in island.sections), None):
                yield replace(
                    island, feeds=island.feeds | feeds, switched_on=island.switched_on | switched_on
                )
                continue
            idle += [
                Island(holder, section, feeds, switched_on)
                for holder, root in sections.holders.items()
                if root == section
            ]
            for link, before in comes_from[section]:
                if before not in seen:
                    seen.add(before)
                    queue.append((before, feeds | {(section, link, before)}))
        yield from idle

    def _obstacle(self, island: Island, period: int) -> tuple[float, Reason]:
        """How far this island is from running, and what stops it."""
        feeder, case = self._feeder, self._case
        others = tuple(each for each in self._schedule[period] if each.holder != island.holder)
        schedule = with_cold_loads(
            feeder, (*self._schedule[:period], (*others, island), *self._schedule[period + 1 :])
        )
        island = schedule[period][-1]
        alone = replace(
            feeder.in_interval(period), on_before=feeder.on_for(self._on[:period]), most_operations=None
        )
        outcome = find_set_points(alone, self._circuits, ((island,),), np.zeros(alone.p_max.shape))
        if not isinstance(outcome, Operation):
            if lacks_earth(Limits(alone, 0, island, self._circuits.of(island, period))):
                return np.inf, Reason("earth", period, case.sources[island.holder].name)
            if failing := [each for each in outcome.obstacles if each.fails]:
                return failing[0].answer.excess, self._limit(failing[0], period)
        most = case.max_switch_operations
        added = np.setdiff1d(island.groups, np.flatnonzero(self._on[period]))
        output = (
            np.array([self._plan.dispatch[source.name].p_kw for source in case.sources]).T
            / feeder.circuit.base_kva
        )
        supply, left = feeder.supply, energy_left(feeder, output)[period:].min(axis=0)
        sources = np.flatnonzero(np.isin(supply.section, island.sections) & supply.is_limited)
        needed = feeder.group_demand[period, added].real.sum() * case.period_hours
        if sources.size and (not isinstance(outcome, Operation) or left[sources].max() < needed):
            source = (
                island.holder
                if island.holder in sources[left[sources] < needed]
                else sources[left[sources].argmin()]
            )
            return 0.0, Reason(
                "charge" if supply.is_storage[source] else "fuel", period, case.sources[source].name
            )
        if most is not None and operation_count(feeder, schedule) > most:
            return 0.0, Reason("switch operations", period)
        return 0.0, Reason("method" if unbroken_service(feeder, schedule) else "unbroken service", period)

    def _limit(self, obstacle: Obstacle, period: int) -> Reason:
        limits, case, circuit = obstacle.model.state.limits, self._case, self._feeder.circuit
        reading = int(np.argmax(np.abs(obstacle.answer.prices) * limits.scale))
        if limits.kind(reading) == "voltage":
            return Reason("voltage", period, case.loads[limits.load[reading]].name)
        if limits.kind(reading) == "line":
            return Reason("line", period, case.lines[limits.line[reading]].name)
        nodes = dict(
            zip(range(len(limits.low))[limits.holder_phases], limits.net.held.nodes.tolist(), strict=True)
        )
        phase = (
            PHASE_NAMES[circuit.node_phase[nodes[reading]]]
            if reading in nodes and circuit.phases > 1
            else None
        )
        return Reason("power", period, case.sources[limits.island.holder].name, phase)
