"""What is proven about single islands: in which intervals they cannot run, and the least that they lose."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridmend.restoration.arrays import Flags, Floats, Phasors
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Island
from gridmend.restoration.feeder.proof.branches import Branches, Tree
from gridmend.restoration.feeder.proof.discs import Box, least_size
from gridmend.restoration.feeder.proof.enclosure import Enclosure, enclose
from gridmend.restoration.feeder.proof.holder_phases import Burden
from gridmend.restoration.feeder.proof.losses import LossFloor
from gridmend.restoration.feeder.proof.narrowing import Cases, Narrowed, burden_of, narrowed, with_bank_set
from gridmend.restoration.feeder.proof.totals import Totals

# Beyond this, setting up the branches costs more than a search does.
MAX_BUSES = 1200
BUSES_AT_ONCE = 2500
MAX_BOXES, MAX_SPLITS = 96, 16
# For estimates: the share of a holder's rating to keep in hand, and the usual losses over their floor.
CAUTION, LOSS_PER_FLOOR = 0.003, 1.6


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


@dataclass(frozen=True)
class _Examined:
    proven: Facts
    estimated: Facts
    floors: dict[int, LossFloor]


class Prover:
    """Its answers depend on the question alone, so searches can share one."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder, self.totals = feeder, Totals(feeder)
        self._trees: dict[Island, Tree | None] = {}
        self._rough: dict[Island, tuple[Floats, Floats]] = {}
        self._examined: dict[Island, _Examined] = {}
        self._split: dict[tuple[tuple[int, Island], int], tuple[float, float]] = {}

    @cached_property
    def _branches(self) -> Branches:
        return Branches(self.feeder)

    def _tree(self, island: Island) -> Tree | None:
        if island not in self._trees:
            suits = (
                len(self.feeder.sections.of_bus) <= MAX_BUSES
                and self.feeder.circuit.is_passive
                and not self.feeder.sections.latecomers.any()
            )
            self._trees[island] = self._branches.tree(island) if suits else None
        return self._trees[island]

    def covers(self, island: Island) -> bool:
        return self._tree(island) is not None

    def _chunks(self, islands: Iterable[Island], cases_each: int) -> Iterator[list[Tree]]:
        """Islands with few other sources, and those with more, in lists that are quick to work at once."""
        every = [tree for island in islands if (tree := self._tree(island))]
        for has_more in (False, True):
            trees = sorted(
                (tree for tree in every if (len(tree.others) > 1) == has_more), key=lambda tree: len(tree.bus)
            )
            while trees:
                count = max(BUSES_AT_ONCE // (cases_each * len(trees[-1].bus)), 1)
                yield trees[-count:]
                del trees[-count:]

    def _in_every_interval(self, trees: Sequence[Tree]) -> Cases:
        count = self.feeder.intervals
        return Cases.whole(
            self.totals, [tree for tree in trees for _ in range(count)], np.tile(np.arange(count), len(trees))
        )

    def screen(self, islands: Sequence[Island], *, every: bool = False) -> Facts:
        """By total power. Where the holder's phases look overloaded, or for `every` island, also by one
        enclosure for all intervals.
        """
        low, high, loss = self.totals.facts(islands)
        guess_low, guess_high = self.totals.estimate(islands, slack=0.0)
        doubtful = np.flatnonzero(((low <= high) & ((guess_low > guess_high) | every)).any(axis=0)).tolist()
        for chunk in self._chunks(
            (islands[index] for index in doubtful if islands[index] not in self._rough), 1
        ):
            self._screen(chunk)
        for index in doubtful:
            if rough := self._rough.get(islands[index]):
                low[:, index], high[:, index] = (
                    np.maximum(low[:, index], rough[0]),
                    np.minimum(high[:, index], rough[1]),
                )
        return Facts(low, high, loss)

    def _screen(self, trees: Sequence[Tree]) -> None:
        def hull(low: Phasors, high: Phasors) -> Box:
            ends = (
                low.real.min(axis=0) + 1j * low.imag.min(axis=0),
                high.real.max(axis=0) + 1j * high.imag.max(axis=0),
            )
            return Box.between(*(np.tile(end, (len(trees), 1)) for end in ends))

        feeder, cases = self.feeder, self._in_every_interval(trees)
        once = Cases.whole(self.totals, trees, np.zeros(len(trees), dtype=np.intp)).ranges
        demand, served = hull(feeder.demand, feeder.demand), np.array([tree.served for tree in trees])
        ranges = replace(
            once,
            demand=Box(demand.middle * served, demand.half * served),
            output=hull(*self.totals.output_range),
        )
        enclosure, case = (
            enclose(self._branches, trees, ranges),
            np.arange(len(trees)).repeat(feeder.intervals),
        )
        # Only the losses need the spread of the demand; the loads themselves are known in each interval.
        loads = np.concatenate([self._branches.loads_by_phase(tree) for tree in trees])
        burden = burden_of(self.totals, cases, enclosure, case, Box(loads, 0 * loads))
        result = narrowed(self._branches, cases, [burden], enclosure.impossible[case], zooms=3)
        for index, tree in enumerate(trees):
            self._rough[tree.island] = result.low[case == index], result.high[case == index]

    def _contract(self, cases: Cases) -> tuple[Narrowed, Enclosure, Burden]:
        is_wide = self.feeder.circuit.phases == 3 and any(len(tree.others) > 1 for tree in cases.trees)
        enclosure = enclose(self._branches, cases.trees, cases.ranges, by_unbalance=is_wide)
        loads = Box(enclosure.loads[enclosure.first], enclosure.loads_half[enclosure.first])
        burden = burden_of(self.totals, cases, enclosure, np.arange(len(cases.trees)), loads)
        burdens = with_bank_set(burden, enclosure, cases)
        return narrowed(self._branches, cases, burdens, enclosure.impossible, zooms=5), enclosure, burden

    def examine(self, islands: Iterable[Island]) -> None:
        """Work out what `facts` needs for all these islands at once, from an enclosure for each interval."""
        count = self.feeder.intervals
        for trees in self._chunks(
            (each for each in dict.fromkeys(islands) if each not in self._examined), count
        ):
            whole = self._in_every_interval(trees)
            first, enclosure, burden = self._contract(whole)
            # With several other sources, their narrowed ranges make for a much tighter enclosure.
            second, enclosure, burden = (
                self._contract(first.cases) if len(trees[-1].others) > 1 else (first, enclosure, burden)
            )
            low, high = np.maximum(first.low, second.low), np.minimum(first.high, second.high)
            # The middle of the enclosure is the estimate.
            middle = replace(
                burden, radius=0 * burden.radius, rating=burden.rating * (1 - CAUTION), floor=None
            )
            guess = narrowed(
                self._branches,
                whole,
                with_bank_set(middle, enclosure, whole, certain=True),
                low > high,
                zooms=4,
            )
            for index, tree in enumerate(trees):
                mine, loss, floors = slice(index * count, (index + 1) * count), np.full(count, -np.inf), {}
                for interval in np.flatnonzero(low[mine] <= high[mine]).tolist():
                    case = index * count + interval
                    floors[interval] = floor = LossFloor(
                        self._branches, tree, second.cases.ranges, enclosure, case
                    )
                    loss[interval] = floor.least(low[case], high[case])
                estimated = Facts(guess.low[mine], guess.high[mine], np.maximum(loss, LOSS_PER_FLOOR * loss))
                self._examined[tree.island] = _Examined(Facts(low[mine], high[mine], loss), estimated, floors)

    def facts(self, island: Island, *, estimated: bool = False) -> Facts | None:
        """Of one island, by interval. The estimate errs to the side of caution."""
        self.examine([island])
        examined = self._examined.get(island)
        return None if examined is None else examined.estimated if estimated else examined.proven

    def loss_tangent(self, interval: int, island: Island, p: Floats) -> tuple[float, Floats] | None:
        """losses >= constant + slopes @ p, with `p` by source."""
        self.examine([island])
        if (tree := self._tree(island)) is None or (
            floor := self._examined[island].floors.get(interval)
        ) is None:
            return None
        constant, slopes = floor.tangent(p[tree.others])
        by_source = np.zeros(len(p))
        by_source[tree.others] = slopes
        return constant, by_source

    def refutes(self, interval: int, island: Island) -> bool:
        """True if no set-points keep the island's limits."""
        ((low, high),) = self.split([(interval, island)], MAX_BOXES)
        return low > high

    def split(self, places: Sequence[tuple[int, Island]], boxes: int) -> list[tuple[float, float]]:
        """The range of the other sources' total in each place, from halving the set-points' ranges.

        That goes on until nothing is left, which refutes the place, or more than so many boxes are.
        """
        new = [
            place
            for place in dict.fromkeys(places)
            if (place, boxes) not in self._split and self.covers(place[1])
        ]
        step = max(BUSES_AT_ONCE * 4 // (boxes * len(self.feeder.sections.of_bus)), 1)
        for chunk in (new[start : start + step] for start in range(0, len(new), step)):
            self._split |= {
                (place, boxes): each for place, each in zip(chunk, self._halving(chunk, boxes), strict=True)
            }
        return [self._split.get((place, boxes), (-np.inf, np.inf)) for place in places]

    def _halving(self, places: Sequence[tuple[int, Island]], boxes: int) -> list[tuple[float, float]]:
        trees = [tree for _, island in places if (tree := self._tree(island))]
        cases, place = (
            Cases.whole(self.totals, trees, np.array([interval for interval, _ in places])),
            np.arange(len(places)),
        )
        low, high = np.full(len(places), -np.inf), np.full(len(places), np.inf)
        for _ in range(MAX_SPLITS):
            result, _, _ = self._contract(cases)
            too_large = least_size(result.cases.ranges.output, 0.0) > self.totals.most_kva
            left = (result.low <= result.high) & ~(too_large & cases.others).any(axis=1)
            for each in np.unique(place).tolist():
                mine = left & (place == each)
                low[each], high[each] = (
                    max(low[each], result.low[mine].min(initial=1e9)),
                    min(high[each], result.high[mine].max(initial=-1e9)),
                )
            going_on = np.flatnonzero(left & (np.bincount(place, left)[place] <= boxes // 2))
            if not going_on.size:
                break
            cases, place = result.cases.halved(self._branches, going_on), place[going_on].repeat(2)
        return [
            (least, most) if least <= most else (1.0, 0.0)
            for least, most in zip(low.tolist(), high.tolist(), strict=True)
        ]
