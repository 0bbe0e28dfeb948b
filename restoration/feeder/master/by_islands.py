"""The master for a small graph: one binary for each island that may run in each interval.

An island's own limits are then known in advance, so the relaxation is tight even over many periods.
"""

from collections.abc import Sequence

import numpy as np

from gridmend.restoration.arrays import Floats
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Island, Schedule
from gridmend.restoration.feeder.master.cuts import Cut, Lessons, Place
from gridmend.restoration.feeder.master.master import Master, Sum
from gridmend.restoration.feeder.proof.prover import Facts
from gridmend.restoration.feeder.proof.totals import Totals


class Catalogue:
    """The islands of a search, with what is known or estimated about each."""

    def __init__(self, feeder: Feeder, totals: Totals, islands: Sequence[Island], facts: Facts) -> None:
        kept = np.flatnonzero(facts.possible.any(axis=0))
        self.islands = [islands[index] for index in kept.tolist()]
        self.facts = Facts(facts.others_min[:, kept], facts.others_max[:, kept], facts.least_loss[:, kept])
        self.number = {island: index for index, island in enumerate(self.islands)}
        self.on, self.others, self.holder = totals.members(self.islands)
        self.links = np.zeros((len(kept), len(feeder.sections.links)), dtype=bool)
        for index, island in enumerate(self.islands):
            self.links[index, island.links] = True
        self.demand = feeder.group_demand.real.sum(axis=2) @ self.on.T

    def narrow(self, where: int | slice, low: Floats, high: Floats, loss: Floats | float = -np.inf) -> None:
        facts = self.facts
        facts.others_min[:, where] = np.maximum(facts.others_min[:, where], low)
        facts.others_max[:, where] = np.minimum(facts.others_max[:, where], high)
        facts.least_loss[:, where] = np.maximum(facts.least_loss[:, where], loss)


class IslandMaster(Master):
    def __init__(self, feeder: Feeder, totals: Totals, lessons: Lessons, catalogue: Catalogue) -> None:
        super().__init__(feeder, totals, lessons)
        self._catalogue, possible = catalogue, catalogue.facts.possible
        for interval, island in lessons.failed:
            if island in catalogue.number:
                possible[interval, catalogue.number[island]] = False
        self._interval, self._island = np.nonzero(possible)
        self._chosen = self.program.variables(self._interval.shape, 0, 1)
        self._variable = np.full(possible.shape, -1)
        self._variable[possible] = self._chosen
        self.integers.append(self._chosen)
        self._radiality()
        self._power_balance()

    def _add_up(self, totals: np.ndarray, member: np.ndarray) -> None:
        """totals[interval, item] = the number of chosen islands that have the item."""
        rows, (choice, item) = self.program.rows(totals.shape, 0, 0), np.nonzero(member[self._island])
        self.program.add(rows, totals, -1)
        self.program.add(rows[self._interval[choice], item], self._chosen[choice], 1)

    def _radiality(self) -> None:
        """Every island is a tree with one holder, and each section lies in one at most."""
        catalogue = self._catalogue
        self._add_up(self.on, catalogue.on)
        self._add_up(self.used, catalogue.links)
        self._add_up(self.holds, catalogue.holder[:, None] == np.arange(self.holds.shape[1]))

    def _power_balance(self) -> None:
        """In each holder's island: the sources' shares = demand + loss, and the others' within their
        range.
        """
        catalogue, program, facts = self._catalogue, self.program, self._catalogue.facts
        interval, island, chosen = self._interval, self._island, self._chosen
        holder, shape = catalogue.holder[island], self.p.shape
        member = catalogue.others.astype(bool) | (catalogue.holder[:, None] == np.arange(shape[1]))
        together = np.zeros((shape[1],) * 2, dtype=bool)
        np.logical_or.at(together, catalogue.holder, member)
        of_holder, source = np.nonzero(together)
        pair = np.cumsum(together).reshape(together.shape) - 1
        low, high = (each.real[:, source] for each in self.totals.output_range)
        share = program.variables(low.shape, low, high)

        whole = program.rows(shape, 0, 0)
        program.add(whole, self.p, -1)
        program.add(whole[:, source], share, 1)
        choice, item = np.nonzero(member[island])
        where = interval[choice], pair[holder[choice], item]
        for limit, sign in ((high, 1), (low, -1)):
            rows = program.rows(share.shape, upper=0)
            program.add(rows, share, sign)
            program.add(rows[where], chosen[choice], -sign * limit[where])

        self._loss = program.variables(shape, -self.totals.shunts_give.real.sum(), self.most_loss)
        balance, floor = program.rows(shape, 0, 0), program.rows(shape, lower=0)
        program.add(balance[:, of_holder], share, 1)
        program.add(balance, self._loss, -1)
        program.add(balance[interval, holder], chosen, -catalogue.demand[interval, island])
        program.add(floor, self._loss, 1)
        program.add(floor[interval, holder], chosen, -facts.least_loss[interval, island])
        others = np.flatnonzero(of_holder != source)
        for limit, sign in ((facts.others_max, 1), (facts.others_min, -1)):
            rows = program.rows(shape, upper=0)
            program.add(rows[:, of_holder[others]], share[:, others], sign)
            program.add(rows[interval, holder], chosen, -sign * limit[interval, island])

    def _variable_of(self, interval: int, island: Island) -> list[int]:
        number = self._catalogue.number.get(island)
        return (
            []
            if number is None or self._variable[interval, number] < 0
            else [self._variable[interval, number]]
        )

    def differs(self, interval: int, island: Island) -> Sum:
        return Sum.of(1, (self._variable_of(interval, island), -1))

    def _cut(self, cut: Cut) -> tuple[Sum, Sum] | None:
        interval, island = cut.interval, cut.island
        if not self._variable_of(interval, island):
            return None
        left = Sum.of(
            cut.constant + cut.on_groups[island.groups].sum(),
            (self.p[interval], cut.on_output.real),
            (self.q[interval], cut.on_output.imag),
            (self._loss[interval, island.holder], cut.on_loss),
        )
        return left, self.differs(interval, island)

    def support(self, x: Floats, share: float = 1e-3) -> list[Place]:
        """The islands that a solution uses, if only in part."""
        taken = x[self._chosen] > share
        return [
            (interval, self._catalogue.islands[island])
            for interval, island in zip(
                self._interval[taken].tolist(), self._island[taken].tolist(), strict=True
            )
        ]

    def _schedule(self, x: Floats) -> Schedule:
        places = sorted(self.support(x, 0.5), key=lambda place: place[1].holder)
        return tuple(
            tuple(island for at, island in places if at == interval)
            for interval in range(self.feeder.intervals)
        )

    def _start(self, schedule: Schedule, start: Floats) -> None:
        start[self._chosen] = 0
        for interval, islands in enumerate(schedule):
            start[[variable for island in islands for variable in self._variable_of(interval, island)]] = 1
