"""The set-points of one island in one interval as a vector."""

import numpy as np

from gridmend.restoration.arrays import Floats, Phasors
from gridmend.restoration.feeder.check.limits import Limits, SetPoints

# Beyond this many sources in an island, the smallest of those without an energy limit move together.
MOST_SEPARATE_SOURCES = 12


class Controls:
    """In order: active and reactive power of each of `separate` in units of its size, the shares of both that
    the `pooled` sources give, the level, the position of each regulator, and each bank.
    """

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        feeder, net = limits.feeder, limits.net
        supply, p_max = feeder.supply, np.minimum(feeder.p_max[limits.interval], feeder.supply.kva)
        by_size = limits.others[np.argsort(-supply.size[limits.others], kind="stable")]
        is_pooled = (np.arange(len(by_size)) >= MOST_SEPARATE_SOURCES) & ~supply.is_limited[by_size]
        self.separate, self.pooled = separate, pooled = by_size[~is_pooled], by_size[is_pooled]
        count, size = len(separate), supply.size[separate]
        self.active, self.reactive = np.arange(count), count + np.arange(count)
        self.pool, self.level = 2 * count, 2 * count + 2
        self.taps = self.level + 1 + np.arange(len(net.regulators))
        self.banks = self.level + 1 + len(self.taps) + np.arange(len(net.banks))
        self.discrete = np.concatenate([self.taps, self.banks])
        self.output: Phasors = np.zeros((len(p_max), self.level), dtype=complex)
        """From the controls before the level to the output of every source."""
        self.output[separate, self.active], self.output[separate, self.reactive] = size, 1j * size
        self.output[pooled, self.pool] = p_max[pooled]
        self.output[pooled, self.pool + 1] = 1j * feeder.spare_reactive[limits.interval, pooled]

        regulators = [feeder.circuit.regulators[each] for each in net.regulators]
        levels = (
            (feeder.case.v_min_pu, feeder.case.v_max_pu) if net.held.level is None else (net.held.level,) * 2
        )
        p_min = np.where(supply.is_grid, 0, supply.p_min)[separate]
        lower = (
            p_min / size,
            -supply.q_max[separate] / size,
            [0, -(len(pooled) > 0), levels[0]],
            [each.lowest for each in regulators],
        )
        upper = (
            p_max[separate] / size,
            supply.q_max[separate] / size,
            [len(pooled) > 0, len(pooled) > 0, levels[1]],
        )
        self.lower = np.concatenate([*lower, np.zeros(len(net.banks))])
        self.upper = np.concatenate([*upper, [each.highest for each in regulators], np.ones(len(net.banks))])
        self.rest = self._rest(levels[1])
        """Where the controls stay unless a limit calls for more."""

    def _rest(self, level: float) -> Floats:
        """As normal under a grid source. An island starts with its taps at neutral and its banks out."""
        net, supply = self.limits.net, self.limits.feeder.supply
        rest = np.zeros(len(self.lower))
        rest[self.level] = level
        if net.held.level is None:
            regulators = (net.circuit.regulators[each] for each in net.regulators)
            rest[self.taps] = [
                round((1 - each.normal) / each.step) if each.step else 0 for each in regulators
            ]
        else:
            rest[self.active] = np.where(supply.burns[self.separate], 0, self.upper[self.active])
            rest[self.pool] = not supply.burns[self.pooled].any()
            rest[self.banks] = [net.circuit.banks[each].normally_on for each in net.banks]
        return rest.clip(self.lower, self.upper)

    def first_guess(self, p: Floats) -> Floats:
        """`p` is the master's active power by source, which only an island without a grid source needs."""
        values = self.rest.copy()
        if self.limits.net.held.level is None:
            values[self.active] = p[self.separate] / self.limits.feeder.supply.size[self.separate]
            values[self.pool] = p[self.pooled].sum() / max(self.output[:, self.pool].real.sum(), 1e-12)
        return values.clip(self.lower, self.upper)

    def like(self, values: Floats, *, with_active: bool) -> Floats:
        """At rest, but with the taps, banks and reactive power that this island had in another interval."""
        like, supply = self.rest.copy(), self.limits.feeder.supply
        burning = self.active[supply.burns[self.separate]] if with_active else self.active[:0]
        taken = np.concatenate([burning, self.reactive, [self.pool + 1], self.discrete])
        like[taken] = values[taken].clip(self.lower[taken], self.upper[taken])
        room = np.sqrt(((supply.kva / supply.size)[self.separate] ** 2 - like[self.active] ** 2).clip(0))
        like[self.reactive] = like[self.reactive].clip(-room, room)
        return like

    def set_points(self, values: Floats) -> SetPoints:
        net = self.limits.net
        positions, banks_on = np.zeros(len(net.circuit.regulators)), np.zeros(len(net.circuit.banks))
        positions[net.regulators], banks_on[net.banks] = values[self.taps], values[self.banks]
        return SetPoints(self.output @ values[: self.level], float(values[self.level]), positions, banks_on)
