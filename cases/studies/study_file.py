"""The study format: every key and its range."""

import json
import math
from collections import Counter
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    TypeAdapter,
    model_validator,
)

from gridmend.cases.checks.validation import name_fault
from gridmend.cases.files.limits import MAX_ALTERNATIVES, MAX_COST, MAX_MAGNITUDE, MAX_PERIODS, MAX_SCENARIOS
from gridmend.cases.files.text import quoted, suggestion
from gridmend.restoration.case import Model
from gridmend.restoration.options import METHOD_NAMES

STUDY_FORMAT = 2
DEFAULT_METHODS = ("ih", "mst", "mdst", "ih_plus", "exact")
DAMAGE_KEYS = ("damage_count", "damage_probability", "contingencies", "events", "storm")
METRICS = (
    "failed_scenarios",
    "near_optimal_share",
    "decided_share",
    "mean_sigma",
    "max_sigma",
    "mean_objective",
    "served_share",
    "critical_served_share",
)


def _one_of(choices: tuple[str, ...], noun: str) -> AfterValidator:
    def check(word: str) -> str:
        if word not in choices:
            raise ValueError(
                f"unknown {noun} {quoted(word)}{suggestion(word, choices)} ({', '.join(choices)})"
            )
        return word

    return AfterValidator(check)


def _no_repeats(names: tuple[str, ...]) -> tuple[str, ...]:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{quoted(repeated[0])} is listed twice")
    return names


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


def _as_range(value: Any) -> Any:
    if isinstance(value, list | tuple) and len(value) != 2:
        raise ValueError("must be one number, or [lowest, highest]")
    return value if isinstance(value, list | tuple) else (value, value)


def _ascending(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError(f"the range is inverted: {bounds[0]:g} is above {bounds[1]:g}")
    return bounds


def _share_or_column(value: Any) -> Any:
    """One message in place of one for each side of the union."""
    if isinstance(value, str) and value.strip()[:1].isalpha():
        if value.strip().casefold() != "column":
            raise ValueError(f'must be a number from 0 to 1, or "column", not {quoted(value)}')
        return "column"
    return value if value is None else TypeAdapter(Share).validate_python(value)


def _printable(name: str) -> str:
    if fault := name_fault(name.strip()):
        raise ValueError(fault)
    return name.strip()


def _storable(entry: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity, and a cell may spell it."""
    return {key: "inf" if value == math.inf else value for key, value in entry.items()}


Whole = Annotated[int, BeforeValidator(_not_a_flag)]
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_a_flag)]
Amount = Annotated[Number, Field(ge=0, le=MAX_MAGNITUDE)]
Positive = Annotated[Number, Field(gt=0, le=MAX_MAGNITUDE)]
Share = Annotated[Number, Field(ge=0, le=1)]
Count = Annotated[Whole, Field(ge=0)]
FactorRange = Annotated[tuple[Amount, Amount], BeforeValidator(_as_range), AfterValidator(_ascending)]
PositiveRange = Annotated[tuple[Positive, Positive], BeforeValidator(_as_range), AfterValidator(_ascending)]
ShareRange = Annotated[tuple[Share, Share], BeforeValidator(_as_range), AfterValidator(_ascending)]
Names = Annotated[tuple[str, ...], AfterValidator(_no_repeats)]
Entries = tuple[Annotated[dict[str, Any], AfterValidator(_storable)], ...]
Method = Annotated[str, _one_of(METHOD_NAMES, "method")]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)


class Changes(Section):
    """Made to the case once, before any draw."""

    model: Model | None = None
    max_switch_operations: Count | None = None
    lose_substation: bool = False
    add_sources: tuple[dict[str, Any], ...] = ()
    load_scale: Positive = 1.0
    impedance_scale: Positive = 1.0
    v_min_pu: Positive | None = None
    v_max_pu: Positive | None = None
    periods: Annotated[Whole, Field(ge=1, le=MAX_PERIODS)] | None = None
    period_hours: Positive | None = None
    loss_weight_per_kw: Amount | None = None
    substation_back_hours: Annotated[float, Field(ge=0), BeforeValidator(_not_a_flag)] | None = None
    cold_load_factor: Annotated[Amount, Field(ge=1)] | None = None
    cold_load_hours: Amount | None = None


class CriticalLevel(Section):
    weight: Amount
    count: Count | None = None
    share: Share | None = None

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if (self.count is None) == (self.share is None):
            raise ValueError("give either count or share")
        return self

    def size(self, loads: int) -> int:
        """A share is rounded to the nearest number of loads, but not down to none."""
        if self.share:
            return max(1, int(self.share * loads + 0.5))
        return self.count or 0


class Storm(Section):
    gust_mps: FactorRange
    radius: Annotated[Positive, Field(ge=1e-6)] | None = None
    """A share of the network's width. None is the same gust everywhere."""


class Fragility(Section):
    """The lognormal curve of one km of a construction."""

    median_mps: Positive
    beta: Positive


class Repairs(Section):
    crews: Annotated[Whole, Field(ge=1)]
    hours: PositiveRange


class Variation(Section):
    """What is drawn anew in each scenario."""

    move_sources: Names = ()
    candidate_buses: Annotated[Names, Field(min_length=1)] | None = None
    critical_loads: tuple[CriticalLevel, ...] = ()
    other_weight: Amount | None = None
    line_limits_kw: tuple[Positive, ...] = ()
    damage_probability: Annotated[Share | Literal["column"], BeforeValidator(_share_or_column)] | None = None
    damage_count: Count | None = None
    damageable_lines: Names | None = None
    demand: FactorRange | None = None
    sun: FactorRange | None = None
    fuel: FactorRange | None = None
    initial_charge: ShareRange | None = None
    contingencies: Annotated[Whole, Field(ge=1, le=2)] | None = None
    events: Annotated[str, Field(min_length=1)] | None = None
    storm: Storm | None = None
    repairs: Repairs | None = None

    @property
    def needs_format_2(self) -> bool:
        newer = (self.contingencies, self.events, self.storm, self.repairs)
        return any(newer) or self.damage_probability == "column"

    @property
    def draws_besides_damage(self) -> bool:
        ranges = (self.demand, self.sun, self.fuel, self.initial_charge, self.repairs and self.repairs.hours)
        picks = self.move_sources or self.critical_loads or len(set(self.line_limits_kw)) > 1
        return bool(picks) or any(bounds[0] < bounds[1] for bounds in ranges if bounds)

    @property
    def reuses_events(self) -> bool:
        """Whether a study may go through its events again, because they then give other scenarios."""
        return self.events is not None and self.draws_besides_damage


class Alternative(Section):
    """Something to build, which meets the same scenarios as the base."""

    name: Annotated[str, AfterValidator(_printable)]
    cost: Annotated[Number, Field(ge=0, le=MAX_COST)]
    add_sources: Entries = ()
    add_lines: Entries = ()
    add_switches: Names = ()
    harden: Names = ()
    construction: Annotated[str, AfterValidator(_printable)] | None = None
    """Of the hardened lines. With None they never fail."""


class Solver(Section):
    gap: Annotated[Number, Field(ge=0, lt=1)] | None = None
    time_limit_s: Positive | None = None
    node_limit: Count | None = None
    engine: Literal["direct", "cvxpy"] = "direct"
    cvxpy_solver: str | None = None
    misocp_solver: str | None = None
    misocp_scenarios: Count | None = None
    scenario_timeout_s: Positive | None = None


class Cluster(Section):
    class_path: str = Field(alias="class")
    workers: Annotated[Whole, Field(ge=1)] | None = None
    min_workers: Count | None = None
    max_workers: Annotated[Whole, Field(ge=1)] | None = None
    options: dict[str, JsonValue] = Field(default_factory=dict, repr=False)

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        parts = self.class_path.split(".")
        if len(parts) < 2 or not all(part.isidentifier() for part in parts):
            raise ValueError("class must be a dotted path, such as dask_jobqueue.SLURMCluster")
        if self.workers is not None and (self.min_workers, self.max_workers) != (None, None):
            raise ValueError("give workers for a fixed size, or max_workers for one that adapts, not both")
        if self.min_workers is not None and self.max_workers is None:
            raise ValueError("min_workers needs max_workers")
        if self.min_workers and self.max_workers and self.min_workers > self.max_workers:
            raise ValueError(f"min_workers is {self.min_workers}, above max_workers of {self.max_workers}")
        json.dumps(self.options, allow_nan=False)  # a ValueError now, not when the study is stored
        return self


class Threshold(Section):
    metric: Annotated[str, _one_of(METRICS, "metric")]
    method: Method | None = None
    """None stands for every method."""
    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if self.min is not None and self.max is not None:
            _ascending((self.min, self.max))
        return self

    def breach(self, value: float | None) -> str | None:
        """How `value` breaks this threshold, if it does. A value that is missing always does."""
        if value is None or value != value:
            return f"{self.metric} has no value"
        if self.min is not None and value < self.min:
            return f"{self.metric} is {value:g}, below the minimum of {self.min:g}"
        if self.max is not None and value > self.max:
            return f"{self.metric} is {value:g}, above the maximum of {self.max:g}"
        return None


class StudySettings(Section):
    """What a study holds besides its case."""

    format: int = 1
    name: Annotated[str, AfterValidator(_printable)]
    description: str = ""
    scenarios: Annotated[Whole, Field(ge=1, le=MAX_SCENARIOS)] = 100
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    methods: Annotated[tuple[Method, ...], Field(min_length=1), AfterValidator(_no_repeats)] = DEFAULT_METHODS
    vary: Variation = Variation()
    fragility: dict[str, Fragility] = Field(default_factory=dict)
    solver: Solver = Solver()
    cluster: Cluster | None = None
    thresholds: tuple[Threshold, ...] = ()
    alternatives: Annotated[tuple[Alternative, ...], Field(max_length=MAX_ALTERNATIVES)] = ()


class StudyFile(StudySettings):
    case: str
    changes: Changes = Changes()
