"""One connected, energised part of a case, as per-unit arrays. Parts are solved one by one."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gridmend.restoration.arrays import Flags, Floats, Ints
from gridmend.restoration.case import Bus, Case, Line, Load, Source
from gridmend.restoration.errors import InputError
from gridmend.restoration.network.forest import Forest, Loops

# "No limit" becomes this multiple of all that the part can consume, which keeps every model bounded.
UNLIMITED_FACTOR = 10.0
# From this share of its limit, a line counts as a bottleneck.
NEARLY_FULL = 0.9
# Within this of its band's end, a voltage counts as binding.
NEAR_BAND_PU = 0.0005


@dataclass(frozen=True)
class Network:
    """Arrays by line, then by bus. Voltages are squared, as in the branch-flow equations."""

    ends: list[tuple[int, int]]
    start: Ints
    end: Ints
    r: Floats
    x: Floats
    tap: Floats
    limit: Floats
    v_min: Floats
    v_max: Floats
    shunt_p: Floats
    shunt_q: Floats
    last_forest: dict[frozenset[int], Forest] = field(default_factory=dict, init=False, repr=False)
    """A search asks for the same tree many times in a row."""


@dataclass(frozen=True)
class Supply:
    """Arrays by source. Energy is in per-unit hours."""

    bus: Ints
    q_max: Floats
    charge_max: Floats
    efficiency: Floats
    is_storage: Flags
    energy_initial: Floats
    """Fuel or stored energy above the least allowed; infinite where there is no limit."""
    energy_max: Floats


@dataclass(frozen=True, eq=False)
class Part:
    """Time runs in intervals of `repeats` equal periods; fresh from a case, each is one period."""

    case: Case
    buses: Sequence[Bus]
    lines: Sequence[Line]
    loads: Sequence[Load]
    sources: Sequence[Source]
    base_kw: float
    unlimited: float
    network: Network
    supply: Supply
    slacks: list[int]
    """The source that holds the voltage of each tree."""
    load_bus: Ints
    weight: Floats
    demand_p: Floats
    demand_q: Floats
    p_max: Floats
    repeats: Ints

    @property
    def intervals(self) -> int:
        return len(self.repeats)

    @property
    def hours(self) -> Floats:
        return self.repeats.astype(float) * self.case.period_hours

    @cached_property
    def loss_weight(self) -> float:
        """The objective's cost of one per-unit of loss for one period."""
        return float(_rounded(self.case.loss_weight_per_kw * self.base_kw))

    @property
    def grid_fed(self) -> bool:
        return self.sources[self.slacks[0]].kind == "grid"

    @cached_property
    def demand_size(self) -> Floats:
        return np.hypot(self.demand_p, self.demand_q)

    @cached_property
    def most_made(self) -> float:
        """The most active power that the part can make in any period, and so that any line can carry."""
        made = self.p_max.sum(axis=1) - self.demand_p.clip(max=0).sum(axis=1)
        return float(made.max() - self.network.shunt_p.clip(max=0) @ self.network.v_max)

    @cached_property
    def limit_can_bind(self) -> Flags:
        return self.network.limit < self.most_made

    @cached_property
    def feeding_buses(self) -> frozenset[int]:
        """The buses that can put active or reactive power into the network."""
        network = self.network
        negative_loads = (np.minimum(self.demand_p, self.demand_q) < 0).any(axis=0)
        shunts = np.flatnonzero((network.shunt_p < 0) | (network.shunt_q > 0))
        series_capacitors = (network.start[network.x < 0], network.end[network.x < 0])
        buses = (self.supply.bus, self.load_bus[negative_loads], shunts, *series_capacitors)
        return frozenset(np.concatenate(buses).tolist())

    @cached_property
    def loops(self) -> Loops:
        return Loops.of(self.mesh)

    @cached_property
    def mesh(self) -> Forest:
        """A spanning forest with every line closed."""
        return self.forest(())

    def forest(self, opened: Collection[int]) -> Forest:
        key, known = frozenset(opened), self.network.last_forest
        if key not in known:
            known.clear()
            known[key] = Forest.grow(
                len(self.buses), self.network.ends, self.supply.bus[self.slacks].tolist(), key
            )
        return known[key]

    def interval_starts(self, *by_interval: Floats) -> Ints:
        """The first interval, and each one where the data or any of `by_interval` change."""
        if self.intervals == 1:
            return np.zeros(1, dtype=np.intp)
        data = np.hstack([self.demand_p, self.demand_q, self.p_max, *by_interval])
        return np.flatnonzero(np.concatenate([[True], (data[1:] != data[:-1]).any(axis=1)]))

    def merged(self, starts: Ints) -> "Part":
        """Join runs of equal intervals. A convex model loses nothing: the mean over a run is as good."""
        if len(starts) == self.intervals:
            return self
        return replace(
            self,
            demand_p=self.demand_p[starts],
            demand_q=self.demand_q[starts],
            p_max=self.p_max[starts],
            repeats=np.add.reduceat(self.repeats, starts),
        )


def energised_parts(case: Case, opened: Collection[str] = ()) -> list[Part]:
    """The connected parts that have a grid-forming source, with every usable line closed."""
    usable = [
        line
        for line in case.lines
        if not line.damaged and (line.switchable or not line.normally_open) and line.name not in opened
    ]
    position = {bus.name: index for index, bus in enumerate(case.buses)}
    ends = [(position[line.from_bus], position[line.to_bus]) for line in usable]
    parts: list[Part] = []
    live: set[str] = set()
    for source in case.sources:
        if source.forms_grid and source.bus not in live:
            reached = Forest.grow(len(position), ends, [position[source.bus]]).order
            buses = [case.buses[index] for index in sorted(reached)]
            live.update(bus.name for bus in buses)
            parts.append(_part(case, buses, usable))
    return parts


def _part(case: Case, buses: list[Bus], usable: list[Line]) -> Part:
    position = {bus.name: index for index, bus in enumerate(buses)}
    lines = [line for line in usable if line.from_bus in position]
    loads = [load for load in case.loads if load.bus in position]
    sources = [source for source in case.sources if source.bus in position]
    shape = multipliers_of(case, loads)
    demand_kw = shape * [load.p_kw for load in loads]
    demand_kvar = shape * [load.q_kvar for load in loads]
    peak_kva = float(np.hypot(demand_kw, demand_kvar).sum(axis=1).max())
    peak_kva += sum(abs(bus.shunt_kw) + abs(bus.shunt_kvar) + abs(bus.capacitor_kvar) for bus in buses)
    supply_kw = sum(source.p_max_kw for source in sources)
    # Every tolerance is a share of this, so a case gives the same plan at any scale.
    base_kw = min((kw for kw in (peak_kva, supply_kw) if 0 < kw < np.inf), default=1.0)
    # A battery can take no more than it could give back over the whole horizon.
    charge_kw = sum(min(source.charge_limit_kw, peak_kva * case.periods) for source in sources)
    unlimited_kw = UNLIMITED_FACTOR * max(peak_kva + charge_kw, base_kw)
    ratings_kw = [min(source.p_max_kw, 1e30) for source in sources]
    slacks = _slacks(sources)
    return Part(
        case=case,
        buses=buses,
        lines=lines,
        loads=loads,
        sources=sources,
        base_kw=base_kw,
        unlimited=float(_rounded(unlimited_kw / base_kw)),
        network=_network(case, buses, lines, position, [sources[slack] for slack in slacks], base_kw),
        supply=_supply(sources, position, base_kw, unlimited_kw),
        slacks=slacks,
        load_bus=np.array([position[load.bus] for load in loads], dtype=np.intp),
        weight=np.array([load.weight for load in loads], dtype=float),
        demand_p=_rounded(demand_kw / base_kw),
        demand_q=_rounded(demand_kvar / base_kw),
        p_max=_rounded(np.minimum(multipliers_of(case, sources) * ratings_kw, unlimited_kw) / base_kw),
        repeats=np.ones(case.periods, dtype=np.intp),
    )


def _rounded(values: ArrayLike) -> Floats:
    """To 11 digits. A case in other units then has the very same per-unit data, and breaks its ties alike."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2.0**36), exponent - 36)


def multipliers_of(case: Case, items: Sequence[Load | Source]) -> Floats:
    """By period and item."""
    shape = np.ones((case.periods, len(items)))
    for column, item in enumerate(items):
        if item.profile is not None:
            shape[:, column] = case.multipliers(item.profile)
    return shape


def _slacks(sources: list[Source]) -> list[int]:
    forming = [index for index, source in enumerate(sources) if source.forms_grid]
    grids: dict[str, int] = {}
    for index in forming:
        source = sources[index]
        if source.kind == "grid" and sources[grids.setdefault(source.bus, index)].v_pu != source.v_pu:
            raise InputError(f"the grid sources at bus {source.bus!r} hold different voltages")
    return list(grids.values()) or [max(forming, key=lambda index: sources[index].p_max_kw)]


def _network(
    case: Case,
    buses: list[Bus],
    lines: list[Line],
    position: dict[str, int],
    slacks: list[Source],
    base_kw: float,
) -> Network:
    grid_fed = slacks[0].kind == "grid"
    ends = [(position[line.from_bus], position[line.to_bus]) for line in lines]
    start, end = np.array(ends, dtype=np.intp).reshape(-1, 2).T
    per_ohm = base_kw / 1000 / np.array([bus.kv for bus in buses])[start] ** 2
    v_min, v_max = np.full(len(buses), case.v_min_pu**2), np.full(len(buses), case.v_max_pu**2)
    for grid in slacks if grid_fed else ():
        v_min[position[grid.bus]] = v_max[position[grid.bus]] = grid.v_pu**2
    return Network(
        ends=ends,
        start=start,
        end=end,
        r=_rounded(per_ohm * [line.r_ohm for line in lines]),
        x=_rounded(per_ohm * [line.x_ohm for line in lines]),
        tap=np.array([line.tap if grid_fed or not line.regulator else 1.0 for line in lines], dtype=float),
        limit=_rounded(np.array([line.limit_kw for line in lines]) / base_kw),
        v_min=v_min,
        v_max=v_max,
        shunt_p=_rounded(np.array([bus.shunt_kw for bus in buses]) / base_kw),
        shunt_q=_rounded(
            np.array([bus.shunt_kvar + grid_fed * bus.capacitor_kvar for bus in buses]) / base_kw
        ),
    )


def _supply(sources: list[Source], position: dict[str, int], base_kw: float, unlimited_kw: float) -> Supply:
    return Supply(
        bus=np.array([position[source.bus] for source in sources], dtype=np.intp),
        q_max=_rounded([min(source.q_max_kvar, unlimited_kw) / base_kw for source in sources]),
        charge_max=_rounded([min(source.charge_limit_kw, unlimited_kw) / base_kw for source in sources]),
        efficiency=np.array([source.efficiency if source.kind == "storage" else 1.0 for source in sources]),
        is_storage=np.array([source.kind == "storage" for source in sources]),
        energy_initial=_rounded([source.usable_kwh(source.soc_initial) / base_kw for source in sources]),
        energy_max=_rounded([source.usable_kwh(source.soc_max) / base_kw for source in sources]),
    )
