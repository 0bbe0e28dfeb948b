"""A checked operation, read out as a plan in the case's own names and units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridmend.restoration import plan
from gridmend.restoration.arrays import Flags, Floats
from gridmend.restoration.feeder.check.ac_check import Operation, energy_left
from gridmend.restoration.feeder.circuit.elements import EARTH, PHASE_NAMES
from gridmend.restoration.feeder.graph.islands import Island, groups_on
from gridmend.restoration.feeder.graph.switching import link_states, operations
from gridmend.restoration.plan import LIMIT_KINDS, Dispatch, Opening, Plan, Stage, Status, SwitchOperation

# A limit binds once the room under it is this small a share.
NEAR_LIMIT = {"voltage": 0.002, "line": 0.05, "power": 0.05}


@dataclass(frozen=True)
class Verdict:
    """What a method says about its operation."""

    method: str
    status: Status
    upper_bound: float
    linear_bound: float | None
    topology_seconds: float
    pickup_seconds: float
    cuts: tuple[Opening, ...] = ()
    kept_start: bool = False


def read_out(operation: Operation, verdict: Verdict) -> Plan:
    readout = _Readout(operation)
    case, stages = operation.feeder.case, readout.stages()
    feeder, on = operation.feeder, groups_on(operation.feeder, operation.schedule)
    cold = on[:, feeder.cold.group_of] & (feeder.cold.extra != 0)
    flow_kw, loss_kwh = readout.flows()
    voltage = readout.node_voltages()
    has_phases = operation.feeder.circuit.phases > 1
    return Plan(
        **vars(verdict),
        objective=operation.service,
        weighted_loads=operation.service,
        loss_kwh=loss_kwh,
        open_lines=stages[0].open_lines,
        served=readout.by_name(case.loads, on[:, feeder.group_of].astype(int)),
        cold=readout.by_name(case.loads, cold.astype(int), cold.any(axis=0)),
        dispatch=readout.dispatch(),
        voltage_pu=readout.bus_voltages(voltage),
        flow_kw=flow_kw,
        islands=stages[0].islands,
        binding=readout.binding(),
        stages=stages,
        switching=readout.switching(),
        **readout.taps_and_banks(),
        phase_voltage_pu=readout.phase_voltages(voltage) if has_phases else None,
        phase_kva=readout.phase_kva() if has_phases else None,
    )


class _Readout:
    def __init__(self, operation: Operation) -> None:
        self._operation, self._feeder = operation, operation.feeder
        self._case, self._sections = operation.feeder.case, operation.feeder.sections
        self._closed = link_states(self._feeder, operation.schedule)
        self._first_period = self._feeder.first_period.tolist()

    def _series(self, by_interval: np.ndarray) -> list[tuple[Any, ...]]:
        """By item and period, with None for NaN."""
        values = by_interval.astype(object)
        values[by_interval != by_interval] = None
        return list(map(tuple, values.repeat(self._feeder.repeats, axis=0).T.tolist()))

    def by_name(
        self, items: Sequence[Any], by_interval: np.ndarray, kept: Flags | None = None
    ) -> dict[str, Any]:
        chosen = np.arange(len(items)) if kept is None else np.flatnonzero(kept)
        return dict(
            zip(
                (items[index].name for index in chosen.tolist()),
                self._series(by_interval[:, chosen]),
                strict=True,
            )
        )

    def _island(self, island: Island) -> plan.Island:
        buses = np.flatnonzero(island.live_buses(self._sections)).tolist()
        return plan.Island(
            tuple(self._case.buses[bus].name for bus in buses), self._case.sources[island.holder].name
        )

    def stages(self) -> tuple[Stage, ...]:
        stages, before, lines = [], None, self._case.lines
        for interval, islands in enumerate(self._operation.schedule):
            closed, period = self._closed[interval + 1].tolist(), self._first_period[interval]
            state = (
                closed,
                [(island.holder, island.sections) for island in islands],
                self._feeder.repairs_done[interval],
            )
            if state != before:
                is_open = np.array([line.normally_open for line in lines], dtype=bool)
                for link, is_closed in zip(self._sections.links, closed, strict=True):
                    is_open[list(link.lines)] = not is_closed
                opened = np.flatnonzero(is_open & (self._sections.line_back <= period)).tolist()
                stages.append(
                    Stage(
                        period, tuple(lines[line].name for line in opened), tuple(map(self._island, islands))
                    )
                )
            before = state
        return tuple(stages)

    def switching(self) -> tuple[SwitchOperation, ...]:
        return tuple(
            SwitchOperation(
                self._first_period[interval], "close" if closes else "open", self._case.lines[line].name
            )
            for interval, closes, line in operations(self._feeder, self._operation.schedule)
        )

    def dispatch(self) -> dict[str, Dispatch]:
        feeder, supply, output = self._feeder, self._feeder.supply, self._operation.output
        base_kva = feeder.circuit.base_kva
        drain = supply.drain(output.real).repeat(feeder.repeats, axis=0) * self._case.period_hours
        p_kw, q_kvar = self._series(output.real * base_kva), self._series(output.imag * base_kva)
        drawn_kwh = np.cumsum(drain, axis=0).T * base_kva
        return {
            source.name: Dispatch.of(source, p_kw[index], q_kvar[index], drawn_kwh[index])
            for index, source in enumerate(self._case.sources)
        }

    def flows(self) -> tuple[dict[str, Any], float]:
        feeder, sections = self._feeder, self._sections
        sent, carries, loss = (
            np.zeros((feeder.intervals, len(sections.inner))),
            np.zeros(len(sections.inner), dtype=bool),
            0.0,
        )
        for state in self._operation.states:
            limits = state.limits
            entering, lost = limits.net.line_power(state.setting, state.flow, sections.line_ends[:, 0])
            sent[limits.interval] += entering[:, 0]
            carries |= limits.island.closed_lines(sections, self._first_period[limits.interval])
            loss += float(lost.sum() * feeder.hours[limits.interval])
        base_kva = feeder.circuit.base_kva
        return self.by_name(self._case.lines, sent * base_kva, carries), loss * base_kva

    def node_voltages(self) -> Floats:
        """By interval and node; NaN at a dark node, a neutral, or a conductor that nothing feeds."""
        circuit = self._feeder.circuit
        voltage = np.full((self._feeder.intervals, len(circuit.node_bus)), np.nan)
        for state in self._operation.states:
            voltage[state.limits.interval, state.limits.net.nodes] = np.abs(state.flow.voltage[:EARTH, 0])
        voltage[:, ~self._sections.node_in_use] = np.nan
        return voltage

    def bus_voltages(self, voltage: Floats) -> dict[str, Any]:
        sums = np.zeros((2, len(voltage), len(self._case.buses)))
        np.add.at(
            sums.T, self._feeder.circuit.node_bus, np.array([np.nan_to_num(voltage), ~np.isnan(voltage)]).T
        )
        mean = np.divide(sums[0], sums[1], out=np.full(sums.shape[1:], np.nan), where=sums[1] > 0)
        return self.by_name(self._case.buses, mean, sums[1].any(axis=0))

    def phase_voltages(self, voltage: Floats) -> dict[str, dict[str, Any]]:
        circuit, nodes = self._feeder.circuit, np.flatnonzero(~np.isnan(voltage).all(axis=0))
        by_bus: dict[str, dict[str, Any]] = {}
        for bus, phase, series in zip(
            circuit.node_bus[nodes].tolist(),
            circuit.node_phase[nodes].tolist(),
            self._series(voltage[:, nodes]),
            strict=True,
        ):
            by_bus.setdefault(self._case.buses[bus].name, {})[PHASE_NAMES[phase]] = series
        return by_bus

    def phase_kva(self) -> dict[str, dict[str, Any]]:
        circuit = self._feeder.circuit
        kva: dict[int, Floats] = {}
        for state in self._operation.states:
            limits = state.limits
            by_interval = kva.setdefault(
                limits.island.holder, np.full((self._feeder.intervals, len(limits.net.holder_nodes)), np.nan)
            )
            by_interval[limits.interval] = np.abs(state.readings[limits.holder_phases]) * circuit.base_kva
        return {
            self._case.sources[holder].name: dict(
                zip(
                    (PHASE_NAMES[phase] for phase in circuit.node_phase[circuit.held[holder].nodes]),
                    self._series(by_interval),
                    strict=True,
                )
            )
            for holder, by_interval in sorted(kva.items())
        }

    def taps_and_banks(self) -> dict[str, Any]:
        circuit = self._feeder.circuit
        ratios = np.tile([each.normal for each in circuit.regulators], (self._feeder.intervals, 1))
        banks_on = np.tile([int(each.normally_on) for each in circuit.banks], (self._feeder.intervals, 1))
        for state in self._operation.states:
            limits, net = state.limits, state.limits.net
            ratios[limits.interval :, net.regulators] = limits.ratios(state.points.positions)[
                net.regulators
            ].round(12)
            banks_on[limits.interval :, net.banks] = state.points.banks_on[net.banks]
        return {
            "taps": self.by_name(circuit.regulators, ratios),
            "capacitors": self.by_name(circuit.banks, banks_on),
        }

    def binding(self) -> tuple[str, ...]:
        """Sections are whole, so energy binds once what is left cannot carry the least dark one for a
        period.
        """
        feeder, operation, kinds = self._feeder, self._operation, set()
        supply = feeder.supply
        reachable, demand = feeder.reachable(), feeder.group_demand.real.sum(axis=2)
        waiting = (
            ~groups_on(feeder, operation.schedule)
            & reachable[:, feeder.group_section]
            & (demand > 0)
            & feeder.has_loads
        )
        least = np.where(waiting, demand, np.inf).min(axis=1, initial=np.inf)
        for state in operation.states:
            limits, excess = state.limits, state.excess.copy()
            if limits.net.held.level is None:
                # An island's level rises to the top of the band only to save losses.
                excess[limits.voltages] = limits.low[limits.voltages] - np.abs(
                    state.readings[limits.voltages]
                )
            excess[-2] = (state.readings[-2].real - limits.high[-2]) / limits.scale[-2]
            near = np.flatnonzero(excess > -max(NEAR_LIMIT.values())).tolist()
            kinds |= {
                kind
                for reading in near
                if excess[reading] > -NEAR_LIMIT[kind := limits.kind(reading)]
                and waiting[limits.interval].any()
            }
        spare = ((feeder.p_max - operation.output.real) * reachable[:, supply.section]).sum(axis=1)
        empty = (energy_left(feeder, operation.output) < least.min() * self._case.period_hours).any(
            axis=0
        ) & waiting.any()
        reached = {
            "power": (spare < least) & waiting.any(axis=1),
            "fuel": empty & ~supply.is_storage,
            "charge": empty & supply.is_storage,
        }
        kinds |= {kind for kind, where in reached.items() if where.any()}
        return tuple(kind for kind in LIMIT_KINDS if kind in kinds)
