"""A network and its outage, in users' units. Field names are those of the case files."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

SourceKind = Literal["generator", "storage", "solar", "grid"]
Model = Literal["paper", "feeder"]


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

    @property
    def holder_kva(self) -> float:
        if self.kva is not None:
            return self.kva
        return (
            math.hypot(self.p_max_kw, self.q_max_kvar) if self.q_max_kvar < math.inf else self.p_max_kw / 0.8
        )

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

    def multipliers(self, profile: str | None) -> tuple[float, ...]:
        """The profile's value in each period; 1 throughout where there is no profile."""
        return (1.0,) * self.periods if profile is None else tuple(self.profiles[profile][: self.periods])
