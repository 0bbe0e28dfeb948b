"""Cold-load pickup: what a load draws on top of its demand for a while after it was dark.

That extra is a group of its own, worth nothing, which is on exactly while its loads are cold. The master and
the AC check then treat it as they treat any load.
"""

from dataclasses import dataclass

import numpy as np

from gridmend.restoration.arrays import Flags, Floats, Ints
from gridmend.restoration.case import Case


@dataclass(frozen=True)
class ColdLoad:
    groups: Ints
    """The groups that stand for an extra. They come after all others."""
    of: Ints
    periods: Ints
    """For each of those: the group whose extra it is, and how long that stays cold."""
    group_of: Ints
    extra: Floats
    """By load: its extra's group, and its size as a share of the demand. For a load without one, any and
    0.
    """

    def flags(self, on: Flags, on_for: Ints) -> Flags:
        """By interval and extra, where `on_for` is how long each group had been on before the first."""
        cold = np.zeros((len(on), len(self.groups)), dtype=bool)
        for interval, is_on in enumerate(on):
            cold[interval] = is_on[self.of] & (on_for[self.of] < self.periods)
            on_for = (on_for + 1) * is_on
        return cold


def cold_load_of(case: Case, group_of: Ints, groups: int) -> ColdLoad:
    factors, hours = np.array([case.cold_load(load) for load in case.loads], dtype=float).reshape(-1, 2).T
    rounded = {each: case.period_after(each) for each in set(hours)}
    periods = np.array([rounded[each] for each in hours], dtype=np.intp)
    extra = (factors - 1) * (periods > 0)
    kinds, kind = np.unique(np.column_stack([group_of, periods])[extra != 0], axis=0, return_inverse=True)
    cold_group_of = np.zeros(len(extra), dtype=np.intp)
    cold_group_of[extra != 0] = groups + kind.ravel()
    return ColdLoad(groups + np.arange(len(kinds)), kinds[:, 0], kinds[:, 1], cold_group_of, extra)
