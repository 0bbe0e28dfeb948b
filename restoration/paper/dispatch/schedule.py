"""Service in unbroken stretches of periods."""

import numpy as np

from gridmend.restoration.arrays import Flags, Ints
from gridmend.restoration.network.part import Part


def schedule(part: Part, periods_served: Ints) -> Flags:
    """Give each load one stretch of that many periods, keeping the total demand as level as possible."""
    periods = part.case.periods
    served = np.tile(periods_served == periods, (periods, 1))
    level = np.zeros(periods)
    partial = np.flatnonzero((periods_served > 0) & (periods_served < periods))
    size = part.demand_size[0]
    for load in partial[np.argsort(-size[partial], kind="stable")]:
        length = periods_served[load]
        start = int(np.convolve(level, np.ones(length), "valid").round(12).argmin())
        served[start : start + length, load] = True
        level[start : start + length] += size[load]
    return served


def longest_stretches(served: Ints) -> Ints:
    """Keep only each load's longest unbroken stretch of periods."""
    run_length = served.copy()
    for period in range(1, len(served)):
        run_length[period] *= run_length[period - 1] + 1
    last, periods = run_length.argmax(axis=0), np.arange(len(served))[:, None]
    return ((periods <= last) & (periods > last - run_length.max(axis=0))).astype(np.intp)
