"""What a method returns: a plan that passed the AC check, in users' units and names."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

from gridmend.restoration.arrays import Floats
from gridmend.restoration.case import Source

ByPeriod = tuple[float, ...]

LIMIT_KINDS = ("power", "fuel", "charge", "line", "voltage")


class Status(StrEnum):
    """How the search behind a plan ended. The plan is feasible and its bound valid in every case."""

    OPTIMAL = "optimal"
    """Within the gap of the bound over all trees, or of the given tree's bound."""
    FEASIBLE = "feasible"
    """The method ran to its end, but the bound leaves room for a better plan."""
    NODE_LIMIT = "node_limit"
    """A counted budget ended the search; the same input gives the same result."""
    TIME_LIMIT = "time_limit"
    """The clock ended the search; the result depends on the machine."""


@dataclass(frozen=True)
class Dispatch:
    p_kw: ByPeriod
    q_kvar: ByPeriod
    soc: ByPeriod | None = None
    """After each period; storage only."""
    fuel_kwh: ByPeriod | None = None
    """Left after each period; only for a source with limited fuel."""

    @classmethod
    def of(cls, source: Source, p_kw: ByPeriod, q_kvar: ByPeriod, drawn_kwh: Floats) -> "Dispatch":
        """`drawn_kwh` is the fuel or charge taken up to the end of each period."""
        if source.kind == "storage":
            soc = source.soc_initial - (drawn_kwh / source.energy_kwh if source.energy_kwh else 0 * drawn_kwh)
            return cls(p_kw, q_kvar, soc=tuple(soc.tolist()))
        fuel_kwh = tuple((source.energy_kwh - drawn_kwh).tolist()) if source.energy_kwh < math.inf else None
        return cls(p_kw, q_kvar, fuel_kwh=fuel_kwh)


@dataclass(frozen=True)
class Island:
    buses: tuple[str, ...]
    slack: str
    """The source that holds the island's voltage."""


@dataclass(frozen=True)
class Opening:
    """A line that IH opened, and its mean absolute flow just before."""

    line: str
    flow_kw: float


@dataclass(frozen=True)
class Stage:
    """A run of periods with one state of the switches and one set of islands."""

    from_period: int
    open_lines: tuple[str, ...]
    islands: tuple[Island, ...]


@dataclass(frozen=True)
class SwitchOperation:
    period: int
    """The operation is done at the start of this period."""
    action: Literal["open", "close"]
    line: str


@dataclass(frozen=True)
class Plan:
    method: str
    status: Status
    objective: float
    weighted_loads: float
    loss_kwh: float
    upper_bound: float
    """Proven over all trees; for that tree alone where the caller gave the tree."""
    open_lines: tuple[str, ...]
    """Every undamaged line that is open, in table order. Lines in dark parts keep their normal state."""
    served: Mapping[str, tuple[int, ...]]
    """Every load, dark ones too."""
    dispatch: Mapping[str, Dispatch]
    """Every source, dark ones too."""
    voltage_pu: Mapping[str, tuple[float | None, ...]]
    """Buses that are ever live. Under the feeder model, None in a period when the bus is dark."""
    flow_kw: Mapping[str, ByPeriod]
    """Energised closed lines only: the power that enters at `from_bus`."""
    islands: tuple[Island, ...]
    binding: tuple[str, ...]
    """Which of `LIMIT_KINDS` the plan runs up against."""
    topology_seconds: float
    pickup_seconds: float
    cuts: tuple[Opening, ...] = ()
    """The lines that IH opened, in order, also for methods that start from IH."""
    kept_start: bool = False
    """True where a search ended on a tree that a heuristic handed it, so a match with it says nothing."""
    fell_back: bool = False
    """True where the heuristic's own tree could not be operated, so that the plan is on another."""
    left_dark: tuple[str, ...] = ()
    """Buses that a grid-forming source can reach, but are dark as their part cannot run as one tree."""

    # The rest belongs to the feeder model, and is None under the paper's.
    stages: tuple[Stage, ...] | None = None
    switching: tuple[SwitchOperation, ...] | None = None
    taps: Mapping[str, ByPeriod] | None = None
    """Every regulator's ratio. A dark one stays where it was."""
    capacitors: Mapping[str, tuple[int, ...]] | None = None
    phase_voltage_pu: Mapping[str, Mapping[str, tuple[float | None, ...]]] | None = None
    """By bus and phase; None in a period when the bus is dark. Only for a case with phase data."""
    phase_kva: Mapping[str, Mapping[str, tuple[float | None, ...]]] | None = None
    """By holder and phase; None in a period when it holds no island. Only for a case with phase data."""
    cold: Mapping[str, tuple[int, ...]] | None = None
    """For each load that is ever cold: 1 in the periods in which it draws its cold-load demand."""
    linear_bound: float | None = None
    """An estimate of the best objective, where only a linearised model rules out a better plan."""

    def live_voltages_pu(self) -> list[float]:
        """The voltage of every bus in every period in which it is live."""
        return [value for values in self.voltage_pu.values() for value in values if value is not None]


@dataclass(frozen=True)
class Comparison:
    """Several methods on one case. Methods that chose the same tree share one plan."""

    plans: Mapping[str, Plan]
    errors: Mapping[str, str]
    """The message of each method that gave no plan."""
