"""What changed between two runs, and whether the change exceeds sampling noise."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats

from gridmend.reports.figures.analysis import read_outcomes
from gridmend.reports.figures.error_factors import NEAR_OPTIMAL
from gridmend.reports.figures.estimates import CONFIDENCE, Floats, share_interval
from gridmend.reports.tolerances import ROUNDING
from gridmend.restoration.errors import InputError
from gridmend.storage.run import Run

COUNTED = ("near_optimal", "failed", "critical_all_served")
"""Figures that are true or false in each scenario."""

MEASURED = (
    "sigma",
    "objective",
    "served_share",
    "critical_served_share",
    "critical_not_served_kwh",
    "customer_hours_lost",
    "switch_operations",
)


@dataclass(frozen=True)
class Change:
    """One figure of one method: its mean in each run, and a 95% interval for the second less the first."""

    method: str
    figure: str
    first: float
    second: float
    low: float
    high: float
    p_value: float
    """NaN where there are too few scenarios to test."""
    exceeds_noise: bool = False
    """At the 5% level, allowing for the number of figures tested (Holm)."""


@dataclass(frozen=True)
class RunComparison:
    first: Run
    second: Run
    finished: tuple[int, int]
    paired_scenarios: int
    """0 where the runs are compared as independent samples."""
    changes: list[Change]
    median_seconds: dict[str, tuple[float, float]]
    """Not tested: time varies with the machine's load, which is no sampling noise."""
    is_exact: bool = False
    """Both runs list contingencies and draw nothing, so there is no noise to test against."""


def compare_runs(first: Run, second: Run) -> RunComparison:
    """Runs with one seed share their random numbers, so they are compared scenario by scenario."""
    before, after = _figures(first), _figures(second)
    finished = (before["scenario"].nunique(), after["scenario"].nunique())
    shared = np.intersect1d(before["scenario"], after["scenario"])
    is_exact = all(
        run.study.is_enumerated and not run.study.vary.draws_besides_damage for run in (first, second)
    )
    paired = len(shared) if first.study.seed == second.study.seed and not is_exact else 0
    changes: list[Change] = []
    median_seconds = {}
    for method in first.study.methods:
        old, new = (rows[rows["method"] == method].set_index("scenario") for rows in (before, after))
        if paired:
            old, new = old.align(new, join="inner", axis=0)
        if len(old) and len(new):
            changes += _changes(method, old, new, paired=paired > 0)
            median_seconds[method] = (old["seconds"].dropna().median(), new["seconds"].dropna().median())
    if not changes:
        raise InputError(f"runs {first.id} and {second.id} have results of no method in common")
    if is_exact:
        changes = [replace(change, low=math.nan, high=math.nan, p_value=math.nan) for change in changes]
    return RunComparison(first, second, finished, paired, _judged(changes), median_seconds, is_exact)


def _figures(run: Run) -> pd.DataFrame:
    results, _ = read_outcomes(run)
    if results.empty:
        raise InputError(f"run {run.id} of {run.study.name} has no finished scenario yet")
    return results.assign(
        near_optimal=results["verdict"] == NEAR_OPTIMAL,
        failed=~results["has_plan"],
        seconds=results["topology_seconds"] + results["pickup_seconds"],
    )[["scenario", "method", "seconds", *COUNTED, *MEASURED]]


def _changes(method: str, old: pd.DataFrame, new: pd.DataFrame, *, paired: bool) -> Iterator[Change]:
    for figure in (*COUNTED, *MEASURED):
        a, b = old[figure].to_numpy(float), new[figure].to_numpy(float)
        has_a, has_b = ~np.isnan(a), ~np.isnan(b)
        a, b = (a[has_a & has_b], b[has_a & has_b]) if paired else (a[has_a], b[has_b])
        if len(a) and len(b):
            test = _TESTS[figure in COUNTED, paired]
            low, high, p_value = test(a, b) if min(len(a), len(b)) > 1 else (math.nan,) * 3
            yield Change(method, figure, float(a.mean()), float(b.mean()), low, high, p_value)


def _paired_means(a: Floats, b: Floats) -> tuple[float, float, float]:
    """Student's t on the differences."""
    differences = np.where(np.isclose(a, b, rtol=ROUNDING, atol=ROUNDING), 0, b - a)
    return _t_test(differences, np.zeros(2))


def _independent_means(a: Floats, b: Floats) -> tuple[float, float, float]:
    """Welch's t, which does not take the spreads to be equal."""
    same_mean = np.isclose(a.mean(), b.mean(), rtol=ROUNDING, atol=ROUNDING)
    low, high, p_value = _t_test(b, a)
    return low, high, 1.0 if same_mean else p_value


def _paired_shares(a: Floats, b: Floats) -> tuple[float, float, float]:
    """McNemar's exact test, with Bonett and Price's interval."""
    gained, lost, total = int((b > a).sum()), int((b < a).sum()), len(a) + 2
    up, down = (gained + 1) / total, (lost + 1) / total
    reach = stats.norm.ppf((1 + CONFIDENCE) / 2) * math.sqrt((up + down - (up - down) ** 2) / total)
    p_value = stats.binomtest(gained, gained + lost).pvalue if gained + lost else 1.0
    return max(up - down - reach, -1), min(up - down + reach, 1), p_value


def _independent_shares(a: Floats, b: Floats) -> tuple[float, float, float]:
    """Fisher's exact test, with Newcombe's interval."""
    hits, totals = np.array([a.sum(), b.sum()], int), np.array([len(a), len(b)])
    shares, (low, high) = hits / totals, share_interval(hits, totals)
    difference, below, above = shares[1] - shares[0], shares - low, high - shares
    p_value = stats.fisher_exact([hits, totals - hits]).pvalue
    return difference - math.hypot(below[1], above[0]), difference + math.hypot(above[1], below[0]), p_value


def _t_test(values: Floats, baseline: Floats) -> tuple[float, float, float]:
    """Welch's test. Against a constant baseline it is Student's test of one sample."""
    if not np.ptp(values) and not np.ptp(baseline):
        difference = float(values[0] - baseline[0])
        return difference, difference, float(difference == 0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Precision loss")  # A constant sample is no fault here.
        result = stats.ttest_ind(values, baseline, equal_var=False)
    low, high = result.confidence_interval(CONFIDENCE)
    return low, high, result.pvalue


_TESTS: dict[tuple[bool, bool], Callable[[Floats, Floats], tuple[float, float, float]]] = {
    (False, True): _paired_means,
    (False, False): _independent_means,
    (True, True): _paired_shares,
    (True, False): _independent_shares,
}


def _judged(changes: list[Change]) -> list[Change]:
    """Holm's rule: among dozens of figures, one would pass a plain 5% test by luck on most nights."""
    tested = sorted(change.p_value for change in changes if not math.isnan(change.p_value))
    limits = ((p_value, (1 - CONFIDENCE) / (len(tested) - rank)) for rank, p_value in enumerate(tested))
    first_miss = next((p_value for p_value, limit in limits if p_value > limit), math.inf)
    return [replace(change, exceeds_noise=bool(change.p_value < first_miss)) for change in changes]
