"""The portfolio that gains most within a budget, where each gain costs a study to learn.

Alternatives are numbered, and a portfolio is a set of those numbers.
"""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

Members = frozenset[int]
_MOST_LISTED = 20_000
_COST_ROUNDING = 1e-12


@dataclass(frozen=True)
class Choice:
    members: Members
    tried: int
    exhaustive: bool
    """Every affordable portfolio was tried, or lies within one that is too poor for it to be the best."""


class PortfolioSearch:
    def __init__(
        self,
        costs: Sequence[float],
        clashes: Collection[Members],
        budget: float,
        gains_of: Callable[[list[Members]], Sequence[float]],
        *,
        harms: Sequence[float],
        rounding: float,
        most: int,
    ) -> None:
        """`clashes` are the pairs that exclude each other. `harms` is what each makes worse alone.

        Gains within `rounding` are equal. About `most` portfolios of several members are tried at most.
        """
        self._costs, self._clashes, self._gains_of = costs, clashes, gains_of
        self._budget, self._harms, self._rounding, self._most = budget, harms, rounding, most
        self._each = [each for each in range(len(costs)) if self._is_affordable(frozenset({each}))]
        self._gains: dict[Members, float] = {frozenset(): 0.0}

    def run(self) -> Choice:
        self._try(frozenset({each}) for each in self._each)
        exhaustive = self._from_the_largest_down()
        if not exhaustive:
            self._by_marginal_gains()
        best = None
        # Nothing is bought that the rest do as well without.
        while best != (best := self._best()):
            self._try(best - {each} for each in best)
        return Choice(best, len(self._gains) - 1, exhaustive)

    def _cost(self, members: Members) -> float:
        return math.fsum(self._costs[each] for each in members)

    def _can_be_built(self, members: Members) -> bool:
        return not any(pair <= members for pair in self._clashes)

    def _is_affordable(self, members: Members) -> bool:
        return self._cost(members) <= self._budget * (1 + _COST_ROUNDING) and self._can_be_built(members)

    def _try(self, portfolios: Iterable[Members]) -> None:
        if new := [each for each in dict.fromkeys(portfolios) if each not in self._gains]:
            self._gains |= zip(new, self._gains_of(new), strict=True)

    def _tries_left(self) -> int:
        return self._most - sum(len(each) > 1 for each in self._gains)

    def _best(self) -> Members:
        """The cheapest of those that gain most."""
        gains = {each: gain for each, gain in self._gains.items() if self._is_affordable(each)}
        enough = max(gains.values()) - self._rounding
        best = (each for each, gain in gains.items() if gain >= enough)
        return min(best, key=lambda each: (self._cost(each), len(each), sorted(each)))

    def _from_the_largest_down(self) -> bool:
        """Leaving a member out gains no more than its harm, so only a portfolio near the best is opened."""
        affordable: list[Members] = [frozenset()]
        for each in self._each:
            affordable += filter(self._is_affordable, [members | {each} for members in affordable])
            if len(affordable) > _MOST_LISTED:
                return False
        listed = set(affordable)
        larger = {
            members: [
                more for each in self._each if each not in members and (more := members | {each}) in listed
            ]
            for members in affordable
        }
        while True:
            enough = self._gains[self._best()] - self._rounding
            promising = {
                members
                for members, gain in self._gains.items()
                if gain + sum(self._harms[each] for each in members) >= enough
            }
            due = [
                each for each in affordable if each not in self._gains and promising.issuperset(larger[each])
            ]
            if not due or len(due) > self._tries_left():
                return not due
            self._try(due)

    def _by_marginal_gains(self) -> None:
        """Values each member by what it adds to one portfolio, packs the budget by that, and goes on there.

        Its worth beside everything else shows what needs a partner, and its worth alone what overlaps.
        """
        alone = self._marginals(frozenset())
        everything: Members = frozenset()
        for each in sorted(self._each, key=lambda each: -alone[each]):
            everything |= {each} if self._can_be_built(everything | {each}) else set()
        beside_all = self._marginals(everything) if self._tries_left() > len(self._each) else alone
        self._try(self._packed(values) for values in (alone, beside_all, alone + beside_all))
        best = None
        while best != (best := self._best()) and self._tries_left() > len(self._each):
            values = self._marginals(best)
            self._try(self._packed(each) for each in (values, values + beside_all))
            self._try(self._swaps(best, values)[: min(len(self._each), max(self._tries_left(), 0))])

    def _marginals(self, members: Members) -> np.ndarray:
        def with_and_without(each: int) -> tuple[Members, Members]:
            rest = frozenset(
                other for other in members - {each} if frozenset({each, other}) not in self._clashes
            )
            return rest | {each}, rest

        pairs = {each: with_and_without(each) for each in self._each}
        self._try(side for pair in pairs.values() for side in pair)
        values = np.zeros(len(self._costs))
        values[self._each] = [self._gains[more] - self._gains[less] for more, less in pairs.values()]
        return values

    def _packed(self, values: np.ndarray) -> Members:
        """The knapsack: the most value within the budget."""
        excluded = [[each in pair for each in range(len(values))] for pair in self._clashes]
        rows = np.array([np.divide(self._costs, self._budget or 1), *excluded], float)
        is_useful = values > self._rounding
        packed = milp(
            -values / (np.abs(values).max() or 1),
            integrality=np.ones(len(values)),
            bounds=Bounds(0, is_useful.astype(float)),
            constraints=LinearConstraint(rows, ub=1),
        )
        members = frozenset(np.flatnonzero(packed.x > 0.5).tolist())
        # The solver may overstep by its tolerance.
        return members if self._is_affordable(members) else frozenset()

    def _swaps(self, members: Members, values: np.ndarray) -> list[Members]:
        """One member for one other, the most promising first."""
        swaps = {
            members - {old} | {new}: values[new] - values[old]
            for old in sorted(members)
            for new in self._each
            if new not in members
        }
        due = (each for each in swaps if each not in self._gains and self._is_affordable(each))
        return sorted(due, key=lambda each: -swaps[each])
