"""A case under the feeder model, as per-unit arrays by interval of periods, load group and source."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridmend.restoration.arrays import Flags, Floats, Ints, Phasors
from gridmend.restoration.case import Case
from gridmend.restoration.feeder.circuit.build import circuit_of
from gridmend.restoration.feeder.circuit.elements import NONE, Circuit, Terminals
from gridmend.restoration.feeder.circuit.power_flow import add_up
from gridmend.restoration.feeder.graph.cold_load import ColdLoad, cold_load_of
from gridmend.restoration.feeder.graph.sections import Sections, sections_of
from gridmend.restoration.feeder.graph.supply import Supply, supply_of
from gridmend.restoration.network.part import UNLIMITED_FACTOR, multipliers_of


@dataclass(frozen=True)
class Feeder:
    """Time runs in intervals of `repeats` equal periods.

    Loads are on or off by group. Group s is the loads of section s that have no switch, and is on exactly
    when that section is live. After those, each load with a switch is a group, and then come the extras of
    cold loads.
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
    first_period: Ints
    may_be_on: Flags
    """By interval and group."""
    may_use: Flags
    """By interval and link: it is back, and the method lets it feed a section."""
    cold: ColdLoad
    closed_before: Flags
    on_before: Ints
    """As the first interval begins: the links that are closed, and for how many periods each group has
    been on.
    """
    most_operations: int | None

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
    def spare_reactive(self) -> Floats:
        """By interval and source: the reactive power that it can give at its full output, up to its size."""
        beside = np.sqrt((self.supply.kva**2 - self.p_max**2).clip(0))
        return np.minimum(beside, np.minimum(self.supply.q_max, self.supply.size))

    @cached_property
    def is_valued(self) -> Flags:
        return self.weight != 0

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
        by_load, count = self.demand.T[..., None] * self.load_shares[:, None], len(self.weight)
        extra = add_up(self.cold.group_of, by_load * self.cold.extra[:, None, None], count)
        return (add_up(self.group_of, by_load, count) + extra).swapaxes(0, 1)

    def served(self, on: Flags | Floats) -> Floats:
        """The multiple of its demand that each load draws, from the groups that are on (last axis)."""
        return on[..., self.group_of] + self.cold.extra * on[..., self.cold.group_of]

    def on_for(self, on: Flags) -> Ints:
        """For how many periods each group has been on, after these first intervals."""
        periods = self.on_before
        for is_on in on:
            periods = (periods + 1) * is_on
        return periods

    @property
    def ever_reachable(self) -> Flags:
        return np.logical_or.reduce(self.reachable())

    @property
    def ever_usable(self) -> Flags:
        """By link."""
        return np.logical_or.reduce(self.may_use)

    def flags(self, groups: Sequence[int]) -> Flags:
        on = np.zeros(len(self.weight), dtype=bool)
        on[list(groups)] = True
        return on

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
        # A line's charging passes power from one phase to another, which is no surplus.
        return bool((self.demand.real < 0).any() or (self.shunt_draw.real.sum(axis=1) < -1e-9).any())

    @cached_property
    def energy_can_bind(self) -> bool:
        supply = self.supply
        runs_out = self.hours @ self.p_max / supply.efficiency > supply.energy_initial
        return bool(runs_out.any() or (self.can_have_surplus and supply.is_storage.any()))

    @cached_property
    def link_is_back(self) -> Flags:
        """By interval and link."""
        return self.first_period[:, None] >= np.array(
            [link.back for link in self.sections.links], dtype=np.intp
        )

    @cached_property
    def repairs_done(self) -> Ints:
        """By interval: how many times something has come back. It stays the same between two repairs."""
        return np.searchsorted(self.sections.repairs, self.first_period, side="right")

    @property
    def changes_with_time(self) -> bool:
        """True where repairs or cold loads make one switch state unfit for the whole outage."""
        return self.intervals > 1 and bool(np.ptp(self.repairs_done) or len(self.cold.groups))

    def reachable(self, *, by_grid: bool = False) -> Flags:
        """By interval and section: some holder can feed it, limits aside."""
        count, found = self.sections.count, {}
        keys = [each.tobytes() for each in np.hstack([self.may_use, self.may_be_on[:, :count]])]
        for key, links, usable in zip(keys, self.may_use, self.may_be_on[:, :count], strict=True):
            if key not in found:
                found[key] = self.sections.reachable(links, usable, by_grid=by_grid)
        return np.array([found[key] for key in keys])

    @cached_property
    def ceiling(self) -> float:
        """The service of every load within reach."""
        return float(
            self.repeats @ (self.reachable()[:, self.group_section] & self.may_be_on) @ self.weight.clip(0)
        )

    def merged(self) -> "Feeder":
        """With each run of equal periods as one interval. Cold loads need every period."""
        data = np.column_stack([self.demand, self.p_max, self.may_be_on, self.may_use, self.repairs_done])
        starts = np.flatnonzero(
            np.concatenate([[True], (data[1:] != data[:-1]).any(axis=1) | bool(len(self.cold.groups))])
        )
        return self._of_intervals(starts, np.add.reduceat(self.repeats, starts))

    def at_peak(self) -> "Feeder":
        """One interval, as if the demand were at its highest throughout."""
        peak = np.argmax(np.abs(self.demand).sum(axis=1), keepdims=True)
        return self._of_intervals(peak, self.repeats.sum(keepdims=True))

    def in_blocks(self, starts: Ints) -> "Feeder":
        """The intervals from each start to the next as one, with their highest demand and least supply."""
        size = np.abs(self.demand).sum(axis=1)
        peaks = starts + np.array([block.argmax() for block in np.split(size, starts[1:])], dtype=np.intp)
        blocks = self._of_intervals(starts, np.add.reduceat(self.repeats, starts))
        return replace(blocks, demand=self.demand[peaks], p_max=np.minimum.reduceat(self.p_max, starts))

    def in_interval(self, interval: int) -> "Feeder":
        return self._of_intervals(np.array([interval]), self.repeats[[interval]])

    def until(self, interval: int) -> "Feeder":
        return self._of_intervals(np.arange(interval), self.repeats[:interval])

    def _of_intervals(self, intervals: Ints, repeats: Ints) -> "Feeder":
        if len(intervals) == self.intervals:
            return self
        names = ("demand", "p_max", "first_period", "may_be_on", "may_use")
        return replace(self, repeats=repeats, **{name: getattr(self, name)[intervals] for name in names})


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
    cold = cold_load_of(case, group_of, len(group_section))
    group_section = np.concatenate([group_section, group_section[cold.of]])
    is_back = np.arange(case.periods)[:, None] >= np.array(
        [link.back for link in sections.links], dtype=np.intp
    )
    kept_supply = sections.reachable(sections.normally_closed & is_back[0], sections.back == 0, by_grid=True)
    demand = multipliers_of(case, case.loads) * [complex(load.p_kw, load.q_kvar) for load in case.loads]
    demand = demand.astype(complex) / circuit.base_kva
    consumed = (np.abs(demand) @ (1 + cold.extra.clip(0))).max() + np.abs(circuit.shunts.value).sum() + 1e-3
    charge = sum(
        min(source.charge_limit_kw / circuit.base_kva, consumed * case.periods) for source in case.sources
    )
    unlimited = UNLIMITED_FACTOR * (consumed + charge)
    ratings = [min(source.p_max_kw / circuit.base_kva, 1e30) for source in case.sources]
    p_max = np.minimum(multipliers_of(case, case.sources) * ratings, unlimited)
    return Feeder(
        case=case,
        circuit=circuit,
        sections=sections,
        supply=supply_of(case.sources, sections.of_bus[source_bus], circuit.base_kva, consumed, unlimited),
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
        first_period=np.arange(case.periods),
        may_be_on=np.arange(case.periods)[:, None] >= sections.back[group_section],
        may_use=is_back,
        cold=cold,
        closed_before=sections.normally_closed,
        on_before=case.periods * kept_supply[group_section],
        most_operations=case.max_switch_operations,
    )


def _shares(terminals: Terminals, count: int) -> Phasors:
    return add_up(terminals.element, terminals.fraction[:, None] * terminals.by_phase, count)
