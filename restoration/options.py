"""Settings of a solve, and the thresholds that they derive from."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

from gridmend.restoration.errors import InputError

METHOD_NAMES = ("ih", "mst", "mdst", "ih_plus", "exact", "misocp")


# The solvers resolve the objective to about this; at the default loss weight it is 10 W of loss.
ABSOLUTE_GAP = 1e-5


def cutoff(objective: float, gap: float) -> float:
    """The highest bound that is within the gap of `objective`."""
    return objective + gap * abs(objective) + ABSOLUTE_GAP if objective > -math.inf else objective


def within_gap(objective: float, bound: float, gap: float) -> bool:
    return bound <= cutoff(objective, gap)


def near_optimal_threshold(periods: int) -> float:
    """The largest error factor that counts as near-optimal."""
    return 1e-4 if periods == 1 else 1e-3


@dataclass(frozen=True, kw_only=True)
class Options:
    gap: float | None = None
    """Relative gap at which a search stops. None is a fifth of the near-optimal threshold."""
    time_limit_s: float | None = None
    """A safety net for each method. None is 10 minutes; for `misocp`, the paper's 100 s or 30 minutes."""
    node_limit: int | None = None
    """Nodes that `exact` may use in each part, after `ih_plus`. None picks a budget from the part's size."""
    engine: Literal["direct", "cvxpy"] = "direct"
    solver: str | None = None
    """The cvxpy solver of the `cvxpy` engine. None is ECOS, or Clarabel where that is not installed."""
    misocp_solver: str | None = None
    """The cvxpy solver of `misocp`. None is SCIP."""

    def __post_init__(self) -> None:
        if self.gap is not None and not 0 <= self.gap < 1:
            raise InputError(f"the gap must be at least 0 and below 1, not {self.gap}")
        if self.time_limit_s is not None and not self.time_limit_s > 0:
            raise InputError(f"the time limit must be above 0 seconds, not {self.time_limit_s}")
        if self.node_limit is not None and self.node_limit < 0:
            raise InputError(f"the node limit must be at least 0, not {self.node_limit}")
        if self.engine not in ("direct", "cvxpy"):
            raise InputError(f"the engine must be 'direct' or 'cvxpy', not {self.engine!r}")

    def gap_for(self, periods: int) -> float:
        return near_optimal_threshold(periods) / 5 if self.gap is None else self.gap

    def time_limit_for(self, method: str, periods: int) -> float:
        if self.time_limit_s is not None:
            return self.time_limit_s
        if method == "misocp":
            return 100.0 if periods == 1 else 1800.0
        return 600.0


def needs_feeder_model(what: str) -> str:
    return f'{what} needs the feeder model; set model = "feeder", or plan without it'


def refuse_uncovered(model: str, methods: Collection[str], options: Options) -> None:
    if model == "feeder" and "misocp" in methods:
        raise InputError("the method misocp covers only the paper's model; under the feeder model use exact")
    if model == "feeder" and options.engine == "cvxpy":
        raise InputError("the engine cvxpy covers only the paper's model; under the feeder model use direct")
