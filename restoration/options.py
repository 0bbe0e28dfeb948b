"""Settings of a solve, and the thresholds that they derive from."""

from dataclasses import dataclass
from typing import Literal

METHOD_NAMES = ("ih", "mst", "mdst", "ih_plus", "exact", "misocp")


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
    """Branch-and-bound nodes that `exact` may use. None picks a budget from the size of the case."""
    engine: Literal["direct", "cvxpy"] = "direct"
    solver: str | None = None
    """The cvxpy solver of the `cvxpy` engine. None is ECOS, or Clarabel where that is not installed."""
    misocp_solver: str | None = None
    """The cvxpy solver of `misocp`. None is SCIP."""

    def gap_for(self, periods: int) -> float:
        return near_optimal_threshold(periods) / 5 if self.gap is None else self.gap
