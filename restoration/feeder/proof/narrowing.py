"""From an enclosure and the holder's limits to the ranges that are left for the other sources."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridmend.restoration.arrays import Flags, Floats, Ints, Phasors
from gridmend.restoration.feeder.graph.supply import TOLERANCE
from gridmend.restoration.feeder.proof.branches import Branches, Tree
from gridmend.restoration.feeder.proof.discs import Box, sizes
from gridmend.restoration.feeder.proof.enclosure import Enclosure
from gridmend.restoration.feeder.proof.grove import Ranges
from gridmend.restoration.feeder.proof.holder_phases import Burden, shared_output
from gridmend.restoration.feeder.proof.totals import Totals


@dataclass(frozen=True)
class Cases:
    """Islands in intervals, with ranges for their set-points."""

    trees: Sequence[Tree]
    intervals: Ints
    ranges: Ranges

    @classmethod
    def whole(cls, totals: Totals, trees: Sequence[Tree], intervals: Ints) -> "Cases":
        """With all that the set-points can be."""
        feeder, (low, high) = totals.feeder, totals.output_range
        band = feeder.case.v_min_pu, feeder.case.v_max_pu
        levels = (feeder.circuit.held[tree.island.holder].level for tree in trees)
        ranges = Ranges(
            demand=Box(
                feeder.demand[intervals] * [tree.served for tree in trees],
                np.zeros_like(feeder.demand[intervals]),
            ),
            output=Box.between(low[intervals], high[intervals]),
            banks_on=np.tile([0.0, 1.0], (len(trees), len(feeder.circuit.banks), 1)),
            level=np.array([band if level is None else (level, level) for level in levels]),
        )
        return cls(trees, intervals, ranges)

    @property
    def others(self) -> Flags:
        """By case and source."""
        member = np.zeros(self.ranges.output.middle.shape, dtype=bool)
        case = np.repeat(np.arange(len(self.trees)), [len(tree.others) for tree in self.trees])
        member[case, np.concatenate([tree.others for tree in self.trees])] = True
        return member

    def halved(self, branches: Branches, left: Ints) -> "Cases":
        """Each of these cases as two, split where its range is worth the most power."""
        ranges, twice, upper = self.ranges, left.repeat(2), np.tile([0, 1], len(left))
        trees, case, others = (
            [self.trees[each] for each in twice.tolist()],
            np.arange(len(twice)),
            self.others[twice],
        )
        middle, half = ranges.output.middle[twice], ranges.output.half[twice]
        banks_on, level, demand = ranges.banks_on[twice], ranges.level[twice], ranges.demand.middle[twice]
        banks = np.zeros(banks_on.shape[:2])
        for index, tree in enumerate(trees):
            # A bank is on or off, so its range is worth more than a source's.
            banks[index, tree.banks] = 5 * np.abs(branches.bank[tree.banks]).sum(axis=(1, 2))
        widths = [
            np.diff(level) * np.abs(demand).sum(axis=1, keepdims=True),
            half.real * others,
            half.imag * others,
            np.diff(banks_on)[..., 0] * banks,
        ]
        chosen = np.split(
            np.hstack(widths).argmax(axis=1)[:, None] == np.arange(sum(each.shape[1] for each in widths)),
            np.cumsum([each.shape[1] for each in widths[:-1]]),
            axis=1,
        )
        level[case, 1 - upper] = np.where(chosen[0][:, 0], level.mean(axis=1), level[case, 1 - upper])
        step = (half.real * chosen[1] + 1j * half.imag * chosen[2]) / 2
        banks_on = np.where(chosen[3][..., None], upper[:, None, None], banks_on)
        output = Box(middle + step * (2 * upper[:, None] - 1), half - step)
        return Cases(
            trees,
            self.intervals[twice],
            Ranges(Box(demand, ranges.demand.half[twice]), output, banks_on, level),
        )


@dataclass(frozen=True)
class Narrowed:
    low: Floats
    high: Floats
    """By case: the active power of the other sources together. If none will do, `low` is above `high`."""
    cases: Cases


def burden_of(totals: Totals, cases: Cases, enclosure: Enclosure, case: Ints, loads: Box) -> Burden:
    """`case` is the enclosure's for each of `cases`."""
    feeder, root = totals.feeder, enclosure.first[case]
    holder = np.array([tree.island.holder for tree in cases.trees])
    shunts, banks, uneven = enclosure.shunts, enclosure.banks, enclosure.uneven
    middle = shunts.middle[root] + banks.middle[root] + enclosure.rest.middle[root] - uneven.middle[root]
    half = shunts.half[root] + banks.half[root] + uneven.half[root]
    lowest, highest = (each[cases.intervals, holder] for each in totals.output_range)
    rating = feeder.phase_rating[holder] * (1 + TOLERANCE)
    rest = enclosure.rest[root]
    floor = np.minimum(enclosure.least_rest[root] - rest.middle.real, rest.radius)
    has_floor = (floor > -0.99 * rest.radius).any()
    return Burden(
        Box(loads.middle + middle, loads.half + half),
        rest.radius,
        rating,
        lowest,
        highest,
        floor if has_floor else None,
    )


def with_bank_set(
    burden: Burden, enclosure: Enclosure, cases: Cases, *, certain: bool = False
) -> list[Burden]:
    """With the largest bank that is still free off, and on. `certain` takes what it then gives as known."""
    is_free, each = np.diff(cases.ranges.banks_on) > 0, enclosure.each_bank
    if not (is_free * each.middle).any():
        return [burden]
    largest = np.arange(len(is_free)), np.abs(is_free * each.middle).sum(axis=2).argmax(axis=1)
    middle, half = (is_free * each.middle)[largest], (is_free * each.half)[largest]
    # In the enclosure it draws anything from nothing up to its most.
    most: Phasors = middle + np.copysign(half.real, middle.real) + 1j * np.copysign(half.imag, middle.imag)
    without = Box(burden.power.middle - most / 2, burden.power.half - sizes(most) / 2)
    return [
        replace(burden, power=box)
        for box in (without, Box(without.middle + middle, without.half + half * (not certain)))
    ]


def narrowed(
    branches: Branches, cases: Cases, burdens: Sequence[Burden], impossible: Flags, zooms: int
) -> Narrowed:
    """The holder must be able to carry one of the burdens."""
    output, others = cases.ranges.output, cases.others
    low, high = output.middle - output.half, output.middle + output.half
    shared, uneven = others & branches.is_even, others & ~branches.is_even
    sums = (low * shared).sum(axis=1), (high * shared).sum(axis=1)
    each_least, each_most = np.array([shared_output(burden, *sums, zooms) for burden in burdens]).swapaxes(
        0, 1
    )
    works = (each_least.real <= each_most.real) & ~impossible
    possible = works.any(axis=0)
    totals = []
    for part in ("real", "imag"):
        least = getattr(each_least, part).min(axis=0, where=works, initial=1e9)
        most = getattr(each_most, part).max(axis=0, where=works, initial=-1e9)
        lows, highs = getattr(low, part), getattr(high, part)
        new_lows = np.maximum(lows, (least - getattr(sums[1], part))[:, None] + highs)
        new_highs = np.maximum(np.minimum(highs, (most - getattr(sums[0], part))[:, None] + lows), new_lows)
        for old, new in ((lows, new_lows), (highs, new_highs)):
            np.copyto(old, new, where=shared & possible[:, None])
        totals.append((least + (lows * uneven).sum(axis=1), most + (highs * uneven).sum(axis=1)))
    cases = replace(cases, ranges=replace(cases.ranges, output=Box.between(low, high)))
    return Narrowed(np.where(possible, totals[0][0], 1), np.where(possible, totals[0][1], 0), cases)
