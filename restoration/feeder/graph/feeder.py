"""A case under the feeder model, as per-unit arrays by interval of periods, load group and source."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridmend.restoration.arrays import Flags, Floats, Ints, Phasors
from gridmend.restoration.case import Case, Load, Source
from gridmend.restoration.feeder.circuit.build import circuit_of
from gridmend.restoration.feeder.circuit.elements import NONE, Circuit, Terminals
from gridmend.restoration.feeder.circuit.power_flow import add_up
from gridmend.restoration.feeder.graph.sections import Sections, sections_of

TOLERANCE = 1e-4
"""By which the AC check lets a plan pass a limit: per unit for a voltage, and else a share of the limit.

Every bound holds for the limits with this added.
"""
# "No limit" becomes this multiple of all that the network can consume, which keeps every model bounded.
UNLIMITED_FACTOR = 10.0


@dataclass(frozen=True)
class Supply:
    """Arrays by source. Energy is in per-unit hours."""

    section: Ints
    size: Floats
    """The power that its tolerances are shares of."""
    p_min: Floats
    q_max: Floats
    kva: Floats
    holder_kva: Floats
    is_grid: Flags
    is_storage: Flags
    burns: Flags
    """Its output costs fuel or charge."""
    efficiency: Floats
    energy_initial: Floats
    """Fuel or charge above the least allowed; infinite where there is no limit."""
    energy_max: Floats

    @cached_property
    def is_limited(self) -> Flags:
        return np.isfinite(self.energy_initial)

    @property
    def energy_tolerance(self) -> Floats:
        return TOLERANCE * np.where(self.is_limited, self.energy_max, 0) / 10 + 1e-9

    def drain(self, p: Floats) -> Floats:
        """The fuel or charge that this output takes in an hour."""
        return np.where(p > 0, p / self.efficiency, p * self.efficiency * self.is_storage)


@dataclass(frozen=True)
class Feeder:
    """Time runs in intervals of `repeats` equal periods.

    Loads are on or off by group. Group s is the loads of section s that have no switch, and is on exactly
    when that section is live. After those, each load with a switch is a group.
    """

    case: Case
    circuit: Circuit
    sections: Sections
    supply: Supply
    load_bus: Ints
    source_bus: Ints
    group_of: Ints
    group_section: Ints
    weight: Floats
    """By group, for one period."""
    v_min: Floats
    v_max: Floats
    """These two are by load."""
    demand: Phasors
    """By interval and load."""
    p_max: Floats
    repeats: Ints

    @property
    def intervals(self) -> int:
        return len(self.repeats)

    @property
    def hours(self) -> Floats:
        return self.repeats.astype(float) * self.case.period_hours

    @cached_property
    def has_loads(self) -> Flags:
        return np.bincount(self.group_of, minlength=len(self.weight)) > 0

    @cached_property
    def phase_rating(self) -> Floats:
        """By source: the most on each of its phases while it holds an island."""
        held = self.circuit.held
        return self.supply.holder_kva / [
            len(held[each].nodes) if each in held else 1 for each in range(len(self.source_bus))
        ]

    @cached_property
    def is_valued(self) -> Flags:
        return self.weight > 0

    @cached_property
    def load_shares(self) -> Phasors:
        """By load and phase."""
        return _shares(self.circuit.loads, len(self.case.loads))

    @cached_property
    def source_shares(self) -> Phasors:
        """By source and phase, while it holds no island."""
        return _shares(self.circuit.sources, len(self.case.sources))

    @cached_property
    def group_demand(self) -> Phasors:
        """By interval, group and phase."""
        by_load = self.demand.T[..., None] * self.load_shares[:, None]
        return add_up(self.group_of, by_load, len(self.weight)).swapaxes(0, 1)

    @cached_property
    def _shunt_draws(self) -> Phasors:
        circuit, shunts, buses = self.circuit, self.circuit.shunts, len(self.sections.of_bus)
        phase, other = (circuit.node_phase[nodes].clip(0) for nodes in (shunts.node, shunts.other))
        owner = np.where(shunts.bank == NONE, circuit.node_bus[shunts.node], buses + shunts.bank)
        drawn = np.zeros((buses + len(circuit.banks), circuit.phases), dtype=complex)
        np.add.at(drawn, (owner, phase), (shunts.value * np.exp(2j * np.pi / 3 * (phase - other))).conj())
        return drawn

    @property
    def bus_draw(self) -> Phasors:
        """About what each bus's shunts draw at 1 p.u., by phase."""
        return self._shunt_draws[: len(self.sections.of_bus)]

    @property
    def bank_draw(self) -> Phasors:
        return self._shunt_draws[len(self.sections.of_bus) :]

    @cached_property
    def shunt_draw(self) -> Phasors:
        """`bus_draw` by section."""
        return add_up(self.sections.of_bus, self.bus_draw, self.sections.count)

    @cached_property
    def bank_section(self) -> Ints:
        return self.sections.of_bus[[bank.bus for bank in self.circuit.banks]]

    @cached_property
    def can_have_surplus(self) -> bool:
        return bool((self.demand.real < 0).any() or (self.shunt_draw.real < -1e-9).any())

    @cached_property
    def energy_can_bind(self) -> bool:
        supply = self.supply
        runs_out = self.hours @ self.p_max / supply.efficiency > supply.energy_initial
        return bool(runs_out.any() or (self.can_have_surplus and supply.is_storage.any()))

    def ceiling(self, live: Flags) -> float:
        """The service of every load of these sections, throughout."""
        return float(self.weight @ live[self.group_section] * self.repeats.sum())

    def merged(self) -> "Feeder":
        """With each run of equal periods as one interval."""
        data = np.hstack([self.demand, self.p_max])
        starts = np.flatnonzero(np.concatenate([[True], (data[1:] != data[:-1]).any(axis=1)]))
        return self._of_intervals(starts, np.add.reduceat(self.repeats, starts))

    def at_peak(self) -> "Feeder":
        """One interval, as if the demand were at its highest throughout."""
        peak = np.argmax(np.abs(self.demand).sum(axis=1), keepdims=True)
        return self._of_intervals(peak, self.repeats.sum(keepdims=True))

    def in_period(self, period: int) -> "Feeder":
        return self._of_intervals(np.array([period]), np.ones(1, dtype=np.intp))

    def _of_intervals(self, intervals: Ints, repeats: Ints) -> "Feeder":
        if len(intervals) == self.intervals:
            return self
        return replace(self, demand=self.demand[intervals], p_max=self.p_max[intervals], repeats=repeats)


def feeder_of(case: Case) -> Feeder:
    """With one interval for each period."""
    circuit = circuit_of(case)
    sections = sections_of(case, circuit)
    position = {bus.name: index for index, bus in enumerate(case.buses)}
    load_bus, source_bus = (
        np.array([position[each.bus] for each in items], dtype=np.intp)
        for items in (case.loads, case.sources)
    )
    load_section = sections.of_bus[load_bus]
    switchable = np.array([load.switchable for load in case.loads], dtype=bool)
    group_of = np.where(switchable, sections.count + np.cumsum(switchable) - 1, load_section)
    group_section = np.concatenate([np.arange(sections.count), load_section[switchable]])
    demand = _multipliers(case, case.loads) * [complex(load.p_kw, load.q_kvar) for load in case.loads]
    demand = demand.astype(complex) / circuit.base_kva
    consumed = np.abs(demand).sum(axis=1).max() + np.abs(circuit.shunts.value).sum() + 1e-3
    charge = sum(
        min(source.charge_limit_kw / circuit.base_kva, consumed * case.periods) for source in case.sources
    )
    unlimited = UNLIMITED_FACTOR * (consumed + charge)
    ratings = [min(source.p_max_kw / circuit.base_kva, 1e30) for source in case.sources]
    p_max = np.minimum(_multipliers(case, case.sources) * ratings, unlimited)
    return Feeder(
        case=case,
        circuit=circuit,
        sections=sections,
        supply=_supply(case.sources, sections.of_bus[source_bus], circuit.base_kva, consumed, unlimited),
        load_bus=load_bus,
        source_bus=source_bus,
        group_of=group_of,
        group_section=group_section,
        weight=np.bincount(group_of, [load.weight for load in case.loads], len(group_section)).astype(float),
        v_min=np.array([min(case.v_min_pu, load.v_min_pu or np.inf) for load in case.loads]),
        v_max=np.array([max(case.v_max_pu, load.v_max_pu or 0) for load in case.loads]),
        demand=demand,
        p_max=p_max,
        repeats=np.ones(case.periods, dtype=np.intp),
    )


def _shares(terminals: Terminals, count: int) -> Phasors:
    return add_up(terminals.element, terminals.fraction[:, None] * terminals.by_phase, count)


def _multipliers(case: Case, items: Sequence[Load | Source]) -> Floats:
    shape = np.ones((case.periods, len(items)))
    for column, item in enumerate(items):
        if item.profile is not None:
            shape[:, column] = case.multipliers(item.profile)
    return shape


def _supply(
    sources: Sequence[Source], section: Ints, base_kva: float, consumed: float, unlimited: float
) -> Supply:
    def per_unit(values: Sequence[float], most: float = np.inf) -> Floats:
        return np.minimum(np.array(values, dtype=float) / base_kva, most)

    def usable_kwh(source: Source, soc: float) -> float:
        limited_battery = source.kind == "storage" and source.energy_kwh < np.inf
        return source.energy_kwh * (soc - source.soc_min) if limited_battery else source.energy_kwh

    kind = np.array([source.kind for source in sources], dtype=str)
    is_grid, is_storage = kind == "grid", kind == "storage"
    charge_max = per_unit([source.charge_limit_kw for source in sources], unlimited)
    q_max = per_unit([source.q_max_kvar for source in sources], unlimited)
    kva = per_unit([np.inf if source.kva is None else source.kva for source in sources])
    size = np.maximum(per_unit([source.p_max_kw for source in sources]), charge_max)
    return Supply(
        section=section,
        size=np.where(size > 0, size, q_max).clip(1e-6, consumed),
        p_min=np.where(is_grid, -unlimited, -charge_max),
        q_max=np.minimum(q_max, kva),
        kva=kva,
        holder_kva=np.where(is_grid, kva, per_unit([source.holder_kva for source in sources])),
        is_grid=is_grid,
        is_storage=is_storage,
        burns=is_storage | (kind == "generator"),
        efficiency=np.where(is_storage, [source.efficiency for source in sources], 1.0),
        energy_initial=per_unit([usable_kwh(source, source.soc_initial) for source in sources]),
        energy_max=per_unit([usable_kwh(source, source.soc_max) for source in sources]),
    )
