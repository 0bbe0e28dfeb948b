"""How good and how fast each method is: the figures behind the paper's tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridmend.cases import Study
from gridmend.reports.figures.error_factors import NEAR_OPTIMAL, NOT_NEAR_OPTIMAL, UNDECIDED, shortfall
from gridmend.reports.figures.estimates import mean_interval, share_interval
from gridmend.reports.figures.results import plans_by_method
from gridmend.reports.figures.schemas import Row
from gridmend.reports.tolerances import ROUNDING
from gridmend.restoration.options import near_optimal_threshold
from gridmend.restoration.plan import Status

_SIGMA_GRID = np.logspace(-8, 0, 161)
_SMALLEST_GAP = 1e-6
_CHECKPOINTS = 60


def method_rows(study: Study, results: pd.DataFrame) -> Iterator[Row]:
    """Shares are of the scenarios that the method was given, so that a failure never flatters it."""
    threshold = near_optimal_threshold(study.case.periods)
    gap = min(max(study.options.gap_for(study.case.periods), _SMALLEST_GAP), threshold)
    for method, rows in results.groupby("method", observed=True):
        sigma, verdicts = rows["sigma"], rows["verdict"].value_counts()
        zero = sigma <= ROUNDING
        within = ~zero & (sigma <= threshold)
        solved = rows["has_plan"] & (shortfall(rows["upper_bound"], rows["reference"]) <= gap + ROUNDING)
        low, high = share_interval(verdicts[NEAR_OPTIMAL], len(rows))
        yield {
            "method": method,
            "scenarios": len(rows),
            "failed": (~rows["has_plan"]).sum(),
            "near_optimal": verdicts[NEAR_OPTIMAL],
            "not_near_optimal": verdicts[NOT_NEAR_OPTIMAL],
            "undecided": verdicts[UNDECIDED],
            **rows[["same_topology", "same_as_start", "fewer_loads"]].sum(),
            **rows[["fell_back", "more_operations", "near_by_estimate"]].sum(),
            "mean_switch_operations": rows["switch_operations"].mean(),
            "max_switch_operations": rows["switch_operations"].max(),
            "sigma_zero": zero.sum(),
            "sigma_within": within.sum(),
            "node_limit": (rows["status"] == Status.NODE_LIMIT).sum(),
            "time_limit": (rows["status"] == Status.TIME_LIMIT).sum(),
            "solved": solved.sum(),
            "solved_optimum": (solved & zero).sum(),
            "solved_near_optimal": (solved & within).sum(),
            "solved_fewer_loads": (solved & rows["fewer_loads"]).sum(),
            "near_optimal_share": verdicts[NEAR_OPTIMAL] / len(rows),
            "near_optimal_low": float(low),
            "near_optimal_high": float(high),
            "decided_share": (verdicts[NEAR_OPTIMAL] + verdicts[NOT_NEAR_OPTIMAL]) / len(rows),
            "mean_sigma": sigma.mean(),
            "max_sigma": sigma.max(),
            "mean_sigma_above": sigma[sigma > threshold].mean(),
            "max_sigma_bound": rows["sigma_bound"].max(),
            "mean_objective": rows["objective"].mean(),
            **rows[["served_share", "critical_served_share"]].mean(),
        }


def time_rows(results: pd.DataFrame) -> Iterator[Row]:
    for method, plans in plans_by_method(results):
        topology, pickup = plans["topology_seconds"], plans["pickup_seconds"]
        for stage, seconds in (("topology", topology), ("pickup", pickup), ("total", topology + pickup)):
            names = ("min_s", "p25_s", "median_s", "p75_s", "p95_s", "max_s")
            quantiles = dict(zip(names, np.quantile(seconds, [0, 0.25, 0.5, 0.75, 0.95, 1]), strict=True))
            yield {"method": method, "stage": stage, **quantiles, "mean_s": seconds.mean()}


def sigma_curve_rows(results: pd.DataFrame) -> Iterator[Row]:
    for method, plans in plans_by_method(results):
        at_most = np.searchsorted(np.sort(plans["sigma"]), _SIGMA_GRID, side="right")
        for sigma, count in zip(_SIGMA_GRID, at_most, strict=True):
            yield {"method": method, "sigma": sigma, "share_above": 1 - count / len(plans)}


def convergence_rows(results: pd.DataFrame) -> Iterator[Row]:
    """Each estimate as it stood after the first so many scenarios."""
    for method, rows in results.groupby("method", observed=True):
        counts = _checkpoints(len(rows))
        hits = (rows["verdict"] == NEAR_OPTIMAL).to_numpy().cumsum()[counts - 1]
        for count, *estimate in zip(counts, hits / counts, *share_interval(hits, counts), strict=True):
            yield _estimate_row(str(method), "near_optimal_share", count, *estimate)
    for method, plans in plans_by_method(results):
        missed_kwh = plans["critical_not_served_kwh"].to_numpy()
        for count in _checkpoints(len(plans)):
            yield _estimate_row(method, "critical_not_served_kwh", count, *mean_interval(missed_kwh[:count]))


def _checkpoints(total: int) -> np.ndarray:
    return np.unique(np.geomspace(1, total, _CHECKPOINTS).round().astype(int))


def _estimate_row(method: str, quantity: str, count: int, estimate: float, low: float, high: float) -> Row:
    row = {"method": method, "quantity": quantity, "scenarios": count}
    return row | {"estimate": estimate, "low": np.maximum(low, 0), "high": high}
