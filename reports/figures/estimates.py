"""Estimates from sampled scenarios, and how sure they are. Every interval is a 95% one."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri, stdtrit

CONFIDENCE = 0.95
TAIL_SHARE = 0.05

Floats = NDArray[np.float64]


def share_interval(hits: ArrayLike, trials: ArrayLike) -> tuple[Floats, Floats]:
    """Wilson's score interval, which stays honest at 0% and 100%. NaN where there are no trials."""
    z = ndtri((1 + CONFIDENCE) / 2)
    count, total = np.asarray(hits, float), np.asarray(trials, float)
    total = np.where(total > 0, total, np.nan)
    centre = (count + z**2 / 2) / (total + z**2)
    reach = z * np.sqrt(count * (total - count) / total + z**2 / 4) / (total + z**2)
    return np.where(count == 0, 0 * total, centre - reach), np.where(count == total, 1.0, centre + reach)


def mean_interval(values: Floats) -> tuple[float, float, float]:
    """The mean and the ends of Student's t interval; the ends are NaN for a single value."""
    mean = float(values.mean())
    if len(values) < 2:
        return mean, math.nan, math.nan
    reach = stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2) * values.std(ddof=1) / math.sqrt(len(values))
    return mean, mean - reach, mean + reach


def paired_interval(differences: Floats) -> tuple[float, float, float]:
    """The mean and Student's interval, stretched on the side of the differences' long tail.

    Most storms change nothing and a few change much, so a sample that lacks those few has a low mean and
    too small a variance. As in Wilson's interval, that end takes the variance which goes with its own mean.
    """
    mean, low, high = mean_interval(differences)
    spread = differences - mean
    if math.isnan(low) or not (second := float(np.mean(spread**2))):
        return mean, low, high
    t = stdtrit(len(spread) - 1, (1 + CONFIDENCE) / 2)
    shift = t**2 * float(np.mean(spread**3)) / second / (2 * len(spread))
    reach = math.hypot(shift, high - mean)
    return mean, min(low, mean + shift - reach), max(high, mean + shift + reach)


def tail_mean(values: Floats) -> float:
    """CVaR: the mean of the largest 5% of values. The value on the boundary counts in part."""
    size = TAIL_SHARE * len(values)
    weights = np.clip(size - np.arange(len(values)), 0, 1)
    return float(weights @ np.sort(values)[::-1] / size)


def tail_start(values: Floats) -> float:
    """The 95th percentile, interpolated linearly."""
    return float(np.quantile(values, 1 - TAIL_SHARE))
