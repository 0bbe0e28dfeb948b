"""A network and its outage, in users' units. Field names are those of the case files."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Literal

from gridmend.restoration.phases import CodeEntry, Connection, Shunt

SourceKind = Literal["generator", "storage", "solar", "grid"]
Model = Literal["paper", "feeder"]
NOT_IN_SCRIPT = "new"
"""The `script_name` of a line with phases that the OpenDSS script lacks."""

_LINE_PHASE_DATA = attrgetter(
    *("phases", "to_phases", "connection", "to_connection", "code", "no_load_kw", "no_load_kvar"),
    *("ratio_min", "ratio_max", "ratio_steps", "ratio_side", "tap_at_neutral"),
)
_SOURCE_PHASE_DATA = attrgetter("phases", "connection", "r1_ohm", "x1_ohm", "r0_ohm", "x0_ohm")


@dataclass(frozen=True, slots=True)
class Bus:
    """Shunts are constant admittances, given by their power at 1 p.u."""

    name: str
    kv: float
    x: float | None = None
    y: float | None = None
    shunt_kw: float = 0.0
    """Drawn whenever the bus is live, such as a transformer's iron loss."""
    shunt_kvar: float = 0.0
    """Made whenever the bus is live, such as cable charging; negative for a reactor."""
    capacitor_kvar: float = 0.0
    """Made only while a `grid` source feeds the bus: islands run with their banks switched out."""


@dataclass(frozen=True, slots=True)
class Line:
    """A line, switch or transformer. Ohms refer to the voltage of `from_bus`."""

    name: str
    from_bus: str
    to_bus: str
    r_ohm: float
    x_ohm: float
    limit_kw: float = math.inf
    switchable: bool = True
    normally_open: bool = False
    damaged: bool = False
    tap: float = 1.0
    """An ideal ratio at `from_bus`: the impedance sees that bus's p.u. voltage divided by `tap`."""
    regulator: bool = False
    """A regulator holds `tap` only while a `grid` source feeds it, and is at neutral in an island."""
    transformer: bool = False
    """Marks a transformer that neither its buses' `kv`, its `tap` nor `regulator` gives away."""
    side_by_side: bool = False
    """The paper's model solves it as one with the others so marked between the same buses."""

    # Phase data. They give a branch its shape; `r_ohm`, `x_ohm` and `tap` still give its size.
    phases: str | None = None
    to_phases: str | None = None
    """None stands for `phases`."""
    connection: Connection | None = None
    to_connection: Connection | None = None
    """These two are those of a transformer's windings. None stands for wye."""
    code: str | None = None
    length_km: float | None = None
    rating_a: float = math.inf
    """On each phase at `from_bus`. `limit_kw` takes its place where that is given."""
    no_load_kw: float = 0.0
    no_load_kvar: float = 0.0
    """These two are what a transformer's core draws at the nominal voltage of `to_bus`."""
    ratio_min: float | None = None
    ratio_max: float | None = None
    ratio_steps: int | None = None
    """A regulator's range. None stands for 0.9 to 1.1 in 32 steps."""
    ratio_side: Literal["from", "to"] | None = None
    """The winding that has the taps. None stands for the one at `to_bus`."""
    tap_at_neutral: float | None = None
    """What `tap` is while a regulator's ratio is 1. None stands for 1."""
    script_name: str | None = None
    """The element in the OpenDSS script, where that is not the line or transformer of this name.

    One winding of a transformer with three or more has its number added, as in `transformer.t1:3`.
    """

    repair_hours: float = math.inf
    """When it is back in its normal state if it is damaged, counted from the start."""
    construction: str | None = None
    """The name of its fragility curve in a storm study."""
    damage_probability: float | None = None

    def transforms(self, kv: Mapping[str, float]) -> bool:
        """Whether it is a transformer or regulator, given each bus's `kv`."""
        return self.transformer or self.regulator or self.tap != 1 or kv[self.from_bus] != kv[self.to_bus]


@dataclass(frozen=True, slots=True)
class Load:
    """Wholly on or off in each period. A negative `p_kw` feeds the network while it is on."""

    name: str
    bus: str
    p_kw: float
    q_kvar: float
    weight: float = 1.0
    profile: str | None = None
    switchable: bool = False
    """Under the feeder model, a load without a switch is on whenever its section is live."""
    v_min_pu: float | None = None
    v_max_pu: float | None = None
    """Under the feeder model, these widen the case's band for this load. They never narrow it."""
    phases: str | None = None
    """None stands for all that its bus has."""
    connection: Connection | None = None
    script_name: str | None = None
    customers: float = 1.0
    cold_load_factor: float | None = None
    cold_load_hours: float | None = None
    """For these two, None stands for the case's."""


@dataclass(frozen=True, slots=True)
class Source:
    name: str
    bus: str
    kind: SourceKind
    p_max_kw: float = math.inf
    q_max_kvar: float = math.inf
    energy_kwh: float = math.inf
    """A generator's fuel, or a battery's capacity."""
    charge_max_kw: float | None = None
    """None stands for `p_max_kw`."""
    soc_initial: float = 1.0
    soc_min: float = 0.0
    soc_max: float = 1.0
    efficiency: float = 1.0
    grid_forming: bool | None = None
    """None stands for true, except for solar."""
    v_pu: float = 1.0
    profile: str | None = None
    """Multiplies `p_max_kw` in each period."""
    kva: float | None = None
    """The apparent power that it can give. None stands for `holder_kva`, and binds only a holder."""
    lost: bool = False
    """A lost substation gives nothing. Under the feeder model its bus is dark, and no path."""
    phases: str | None = None
    """None stands for all that its bus has."""
    connection: Connection | None = None
    r1_ohm: float = 0.0
    x1_ohm: float = 0.0
    r0_ohm: float | None = None
    x0_ohm: float | None = None
    """The sequence impedances behind which a grid source holds `v_pu`. None stands for the positive one."""
    script_name: str | None = None

    @property
    def holder_kva(self) -> float:
        if self.kva is not None:
            return self.kva
        return (
            math.hypot(self.p_max_kw, self.q_max_kvar) if self.q_max_kvar < math.inf else self.p_max_kw / 0.8
        )

    def usable_kwh(self, soc: float) -> float:
        """Its fuel, or a battery's charge above the least allowed."""
        is_limited_battery = self.kind == "storage" and self.energy_kwh < math.inf
        return self.energy_kwh * (soc - self.soc_min) if is_limited_battery else self.energy_kwh

    @property
    def forms_grid(self) -> bool:
        return self.kind != "solar" if self.grid_forming is None else self.grid_forming

    @property
    def charge_limit_kw(self) -> float:
        if self.kind != "storage":
            return 0.0
        return self.p_max_kw if self.charge_max_kw is None else self.charge_max_kw


@dataclass(frozen=True)
class Case:
    """Everything that one plan depends on. Vary it with `dataclasses.replace`."""

    name: str
    buses: tuple[Bus, ...]
    lines: tuple[Line, ...]
    loads: tuple[Load, ...]
    sources: tuple[Source, ...]
    profiles: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    v_min_pu: float = 0.95
    v_max_pu: float = 1.05
    periods: int = 1
    period_hours: float = 1.0
    loss_weight_per_kw: float = 0.001
    model: Model = "paper"
    max_switch_operations: int | None = None
    line_codes: tuple[CodeEntry, ...] = ()
    shunts: tuple[Shunt, ...] = ()
    substation_back_hours: float = math.inf
    """When each `lost` source is back, counted from the start."""
    cold_load_factor: float = 1.0
    cold_load_hours: float = 0.0
    """A load that comes on after being dark draws the factor times its demand for this long."""

    @property
    def has_phases(self) -> bool:
        """Whether it has any phase data, on which the feeder model then solves it."""
        return bool(
            self.shunts
            or any(any(_LINE_PHASE_DATA(line)) or line.rating_a < math.inf for line in self.lines)
            or any(load.phases or load.connection for load in self.loads)
            or any(any(_SOURCE_PHASE_DATA(source)) for source in self.sources)
        )

    def period_after(self, hours: float) -> int:
        """`hours` rounded up to whole periods, and `periods` at most."""
        # 2.1 / 0.3 is a hair above 7.
        return math.ceil(min(hours / self.period_hours * (1 - 1e-9), self.periods))

    def is_down(self, line: Line, period: int) -> bool:
        return line.damaged and period < self.period_after(line.repair_hours)

    def is_lost(self, source: Source, period: int) -> bool:
        return source.lost and period < self.period_after(self.substation_back_hours)

    def as_in(self, period: int) -> "Case":
        """With only the damage and the lost substations that are left in that period."""
        lines = (
            replace(each, damaged=self.is_down(each, period)) if each.damaged else each for each in self.lines
        )
        sources = (
            replace(each, lost=self.is_lost(each, period)) if each.lost else each for each in self.sources
        )
        return replace(self, lines=tuple(lines), sources=tuple(sources))

    def cold_load(self, load: Load) -> tuple[float, float]:
        """The load's factor and hours: its own, or else the case's."""
        return (
            self.cold_load_factor if load.cold_load_factor is None else load.cold_load_factor,
            self.cold_load_hours if load.cold_load_hours is None else load.cold_load_hours,
        )

    def feeder_only(self) -> dict[str, str]:
        """What it asks for that the paper's model lacks, in words, by the field that asks."""
        asked = {}
        if any(line.damaged and line.repair_hours < math.inf for line in self.lines):
            asked["repair_hours"] = "a repair"
        if self.substation_back_hours < math.inf:
            asked["substation_back_hours"] = "the substation's return"
        if any(factor != 1 and hours > 0 for factor, hours in map(self.cold_load, self.loads)):
            asked["cold_load_factor"] = "cold-load pickup"
        return asked

    def multipliers(self, profile: str | None) -> tuple[float, ...]:
        """The profile's value in each period; 1 throughout where there is no profile."""
        return (1.0,) * self.periods if profile is None else tuple(self.profiles[profile][: self.periods])
