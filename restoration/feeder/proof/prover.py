"""What is proven about single islands: in which intervals they cannot run, and the least that they lose."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridmend.restoration.arrays import Flags, Floats, Ints, Phasors
from gridmend.restoration.feeder.graph.feeder import TOLERANCE, Feeder
from gridmend.restoration.feeder.graph.islands import Island
from gridmend.restoration.feeder.proof.branches import Branches, Tree
from gridmend.restoration.feeder.proof.enclosure import Box, Enclosure, Ranges, enclose
from gridmend.restoration.feeder.proof.holder_phases import Burden, shared_output
from gridmend.restoration.feeder.proof.losses import LossFloor
from gridmend.restoration.feeder.proof.totals import Totals

# Beyond this, setting up the branches costs more than a search does.
MAX_BUSES = 1200
BUSES_AT_ONCE = 6000
MAX_BOXES, MAX_SPLITS = 48, 16


@dataclass(frozen=True)
class Facts:
    """By interval and island. Where `others_min` exceeds `others_max`, the island cannot run."""

    others_min: Floats
    others_max: Floats
    """The active power of its sources besides the holder, together."""
    least_loss: Floats
    """Of lines and shunts."""

    @property
    def possible(self) -> Flags:
        return self.others_min <= self.others_max


class Prover:
    """Its answers depend on the question alone, so searches can share one."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder, self.totals = feeder, Totals(feeder)
        self._trees: dict[Island, Tree | None] = {}
        self._rough: dict[Island, tuple[Floats, Floats]] = {}
        self._examined: dict[Island, tuple[Floats, Floats, dict[int, LossFloor]]] = {}
        self._least_loss: dict[tuple[int, Island], float] = {}
        self._refuted: dict[tuple[int, Island], bool] = {}

    @cached_property
    def _branches(self) -> Branches:
        return Branches(self.feeder)

    def _tree(self, island: Island) -> Tree | None:
        if island not in self._trees:
            suits = len(self.feeder.sections.of_bus) <= MAX_BUSES and self.totals.is_passive
            self._trees[island] = self._branches.tree(island) if suits else None
        return self._trees[island]

    def covers(self, island: Island) -> bool:
        return self._tree(island) is not None

    def screen(self, islands: Sequence[Island]) -> Facts:
        """By total power. Where the holder's phases look overloaded, also by one enclosure for all
        intervals.
        """
        low, high, loss = self.totals.facts(islands)
        guess_low, guess_high = self.totals.estimate(islands, slack=0.0)
        doubtful = np.flatnonzero(((low <= high) & (guess_low > guess_high)).any(axis=0)).tolist()
        new = [
            tree
            for index in doubtful
            if islands[index] not in self._rough and (tree := self._tree(islands[index]))
        ]
        if new:
            self._screen(new)
        for index in doubtful:
            if rough := self._rough.get(islands[index]):
                low[:, index], high[:, index] = (
                    np.maximum(low[:, index], rough[0]),
                    np.minimum(high[:, index], rough[1]),
                )
        return Facts(low, high, loss)

    def _screen(self, trees: Sequence[Tree]) -> None:
        feeder, intervals = self.feeder, self.feeder.intervals
        every = self._ranges([trees[0]] * intervals, np.arange(intervals))
        demand = Box.between(
            *(f(feeder.demand.real, axis=0) + 1j * f(feeder.demand.imag, axis=0) for f in (np.min, np.max))
        )
        widest = every.output.half.real.argmax(axis=0)
        output = Box(
            *(each[widest, np.arange(len(widest))] for each in (every.output.middle, every.output.half))
        )
        step = max(BUSES_AT_ONCE // max(len(tree.bus) for tree in trees), 1)
        for chunk in (trees[start : start + step] for start in range(0, len(trees), step)):
            count = len(chunk)
            ranges = replace(
                self._ranges(chunk, np.zeros(count, dtype=np.intp)),
                demand=Box(np.tile(demand.middle, (count, 1)), np.tile(demand.half, (count, 1))),
                output=Box(np.tile(output.middle, (count, 1)), np.tile(output.half, (count, 1))),
            )
            enclosure = enclose(self._branches, chunk, ranges, rounds=2)
            # Only the losses need the spread of the demand; the loads themselves are known in each interval.
            case, interval = np.arange(count).repeat(intervals), np.tile(np.arange(intervals), count)
            loads = np.concatenate([self._branches.loads_by_phase(tree) for tree in chunk])
            cases = [tree for tree in chunk for _ in range(intervals)]
            low, high, _ = self._narrowed(
                cases, interval, self._ranges(cases, interval), enclosure, case, loads, zooms=3
            )
            for tree, least, most in zip(chunk, low.reshape(count, -1), high.reshape(count, -1), strict=True):
                self._rough[tree.island] = least, most

    def _ranges(self, trees: Sequence[Tree], intervals: Ints) -> Ranges:
        """All that the set-points can be."""
        feeder, case = self.feeder, self.feeder.case
        low, high = self.totals.output_range
        levels = (feeder.circuit.held[tree.island.holder].level for tree in trees)
        return Ranges(
            demand=Box(feeder.demand[intervals], np.zeros_like(feeder.demand[intervals])),
            output=Box.between(low[intervals], high[intervals]),
            banks_on=np.tile([0.0, 1.0], (len(trees), len(feeder.circuit.banks), 1)),
            level=np.array(
                [(case.v_min_pu, case.v_max_pu) if level is None else (level, level) for level in levels]
            ),
        )

    def _narrowed(
        self,
        trees: Sequence[Tree],
        intervals: Ints,
        ranges: Ranges,
        enclosure: Enclosure,
        case: Ints,
        loads: Phasors | None,
        zooms: int,
    ) -> tuple[Floats, Floats, Box]:
        """The range of the other sources' total, and the range of each that follows from it."""
        feeder, root = self.feeder, enclosure.first[case]
        holder = np.array([tree.island.holder for tree in trees])
        member = np.zeros(ranges.output.middle.shape, dtype=bool)
        member[
            np.repeat(np.arange(len(trees)), [len(tree.others) for tree in trees]),
            np.concatenate([tree.others for tree in trees]),
        ] = True
        parts = (enclosure.shunts, enclosure.banks)
        middle = (
            sum(each.middle[root] for each in parts)
            + enclosure.rest.middle[root]
            - enclosure.uneven.middle[root]
        )
        half = enclosure.shunts.half[root] + enclosure.banks.half[root] + enclosure.uneven.half[root]
        if loads is None:
            loads, half = enclosure.loads[root], half + enclosure.loads_half[root]
        lowest, highest = (each[intervals, holder] for each in self.totals.output_range)
        phases = np.array([len(feeder.circuit.held[each].nodes) for each in holder])
        rating = feeder.supply.holder_kva[holder] / phases * (1 + TOLERANCE)
        burden = Burden(Box(middle + loads, half), enclosure.rest.radius[root], rating, lowest, highest)

        low, high = ranges.output.middle - ranges.output.half, ranges.output.middle + ranges.output.half
        shared, uneven = member & self._branches.is_even, member & ~self._branches.is_even
        sums = (low * shared).sum(axis=1), (high * shared).sum(axis=1)
        least, most = shared_output(burden, *sums, zooms)
        possible = (least.real <= most.real) & ~enclosure.impossible[case]
        above, below = ((most - sums[0])[:, None] + low, (least - sums[1])[:, None] + high)
        for part in ("real", "imag"):
            new_low = np.maximum(getattr(low, part), getattr(below, part))
            new_high = np.maximum(np.minimum(getattr(high, part), getattr(above, part)), new_low)
            for old, new in ((low, new_low), (high, new_high)):
                np.copyto(getattr(old, part), new, where=shared & possible[:, None])
        total_low, total_high = (
            least.real + (low.real * uneven).sum(axis=1),
            most.real + (high.real * uneven).sum(axis=1),
        )
        return np.where(possible, total_low, 1), np.where(possible, total_high, 0), Box.between(low, high)

    def _contract(
        self, trees: Sequence[Tree], intervals: Ints, ranges: Ranges
    ) -> tuple[Floats, Floats, Ranges, Enclosure]:
        enclosure = enclose(self._branches, trees, ranges)
        low, high, output = self._narrowed(
            trees, intervals, ranges, enclosure, np.arange(len(trees)), None, zooms=6
        )
        return low, high, replace(ranges, output=output), enclosure

    def examine(self, islands: Sequence[Island]) -> None:
        """Work out what `facts` needs, for all these islands at once."""
        new = [
            tree
            for island in dict.fromkeys(islands)
            if island not in self._examined and (tree := self._tree(island))
        ]
        count = self.feeder.intervals
        step = max(BUSES_AT_ONCE // (count * max((len(tree.bus) for tree in new), default=1)), 1)
        for chunk in (new[start : start + step] for start in range(0, len(new), step)):
            trees, intervals = (
                [tree for tree in chunk for _ in range(count)],
                np.tile(np.arange(count), len(chunk)),
            )
            first_low, first_high, ranges, _ = self._contract(
                trees, intervals, self._ranges(trees, intervals)
            )
            low, high, ranges, enclosure = self._contract(trees, intervals, ranges)
            low, high = (
                np.maximum(low, first_low).reshape(-1, count),
                np.minimum(high, first_high).reshape(-1, count),
            )
            for index, tree in enumerate(chunk):
                possible = np.flatnonzero(low[index] <= high[index]).tolist()
                floors = {
                    interval: LossFloor(self._branches, tree, ranges, enclosure, index * count + interval)
                    for interval in possible
                }
                self._examined[tree.island] = low[index], high[index], floors

    def facts(self, island: Island) -> Facts | None:
        """Of one island, by interval, from an enclosure for each."""
        self.examine([island])
        if island not in self._examined:
            return None
        low, high, floors = self._examined[island]
        loss = np.full(len(low), -np.inf)
        for interval, floor in floors.items():
            if (interval, island) not in self._least_loss:
                self._least_loss[interval, island] = floor.least(low[interval], high[interval])
            loss[interval] = self._least_loss[interval, island]
        return Facts(low, high, loss)

    def loss_tangent(self, interval: int, island: Island, p: Floats) -> tuple[float, Floats] | None:
        """losses >= constant + slopes @ p, with `p` by source."""
        self.examine([island])
        if (tree := self._tree(island)) is None or (floor := self._examined[island][2].get(interval)) is None:
            return None
        constant, slopes = floor.tangent(p[tree.others])
        by_source = np.zeros(len(p))
        by_source[tree.others] = slopes
        return constant, by_source

    def refutes(self, interval: int, island: Island) -> bool:
        """True if no set-points keep the island's limits. It halves their ranges until none is left."""
        if (interval, island) not in self._refuted:
            tree = self._tree(island)
            self._refuted[interval, island] = tree is not None and self._refutes(interval, tree)
        return self._refuted[interval, island]

    def _refutes(self, interval: int, tree: Tree) -> bool:
        ranges = self._ranges([tree], np.array([interval]))
        for _ in range(MAX_SPLITS):
            count = len(ranges.level)
            low, high, ranges, _ = self._contract([tree] * count, np.full(count, interval), ranges)
            nearest = (
                np.abs(ranges.output.middle.real)
                + 1j * np.abs(ranges.output.middle.imag)
                - ranges.output.half
            )
            too_large = np.hypot(nearest.real.clip(0), nearest.imag.clip(0)) > self.feeder.supply.kva * (
                1 + 3 * TOLERANCE
            )
            left = np.flatnonzero((low <= high) & ~too_large[:, tree.others].any(axis=1))
            if not 0 < len(left) <= MAX_BOXES:
                return not len(left)
            ranges = self._halved(tree, ranges, left)
        return False

    def _halved(self, tree: Tree, ranges: Ranges, left: Ints) -> Ranges:
        """Each of these cases as two, split where its range is worth the most power."""
        twice, upper = left.repeat(2), np.tile([False, True], len(left))
        middle, half = ranges.output.middle[twice], ranges.output.half[twice]
        banks_on, level = ranges.banks_on[twice], ranges.level[twice]
        bank_size = np.abs(self._branches.bank[tree.banks]).sum(axis=(1, 2))
        burden = np.abs(ranges.demand.middle[0, self.feeder.circuit.loads.element[tree.terminal]]).sum()
        widths = [
            np.diff(level) * burden,
            half.real[:, tree.others],
            half.imag[:, tree.others],
            5 * np.diff(banks_on[:, tree.banks])[..., 0] * bank_size,
        ]
        for case, chosen in enumerate(np.hstack(widths).argmax(axis=1).tolist()):
            is_imaginary, source = divmod(chosen - 1, len(tree.others) or 1)
            if chosen == 0:
                level[case, int(not upper[case])] = level[case].mean()
            elif chosen > 2 * len(tree.others):
                banks_on[case, tree.banks[chosen - 1 - 2 * len(tree.others)]] = upper[case]
            else:
                where = case, tree.others[source]
                step = (1j * half[where].imag if is_imaginary else half[where].real) / 2
                middle[where], half[where] = (
                    middle[where] + (step if upper[case] else -step),
                    half[where] - step,
                )
        return Ranges(
            Box(ranges.demand.middle[twice], ranges.demand.half[twice]), Box(middle, half), banks_on, level
        )
