"""The master for a small graph: one binary for each island that may run in each interval.

An island's own limits are then known in advance, so the relaxation is tight even over many periods.
"""

from collections.abc import Sequence

import numpy as np

from gridmend.restoration.arrays import Flags, Floats, Ints
from gridmend.restoration.feeder.graph.islands import Island, Schedule
from gridmend.restoration.feeder.master.catalogue import Catalogue
from gridmend.restoration.feeder.master.cuts import Lessons
from gridmend.restoration.feeder.master.energy import EnergyRow, merit_order_cost
from gridmend.restoration.feeder.master.master import Goal, Master, Sum

# Energy to spare is of use up to this share of what the largest island takes in an interval.
SPARE = 0.05


def _undominated(keys: Ints, costs: Floats) -> Flags:
    """Of the columns with equal keys, those that no other beats in every row. A tie goes to the first."""
    kept, group = np.ones(len(keys), dtype=bool), np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort((costs.sum(axis=0), group))
    for distance in range(1, np.bincount(group).max(initial=0)):
        earlier, later = order[:-distance], order[distance:]
        kept[
            later[
                (group[earlier] == group[later]) & (costs[:, earlier] <= costs[:, later] + 1e-9).all(axis=0)
            ]
        ] = False
    return kept


class IslandMaster(Master):
    def __init__(
        self, catalogue: Catalogue, lessons: Lessons, goal: Goal, energy_rows: Sequence[EnergyRow]
    ) -> None:
        super().__init__(catalogue.feeder, lessons, goal)
        self._catalogue, offered = catalogue, self._offered(catalogue)
        interval, island = np.nonzero(offered)
        costs = np.array([row.costs(catalogue, interval, island) for row in energy_rows]).reshape(
            len(energy_rows), len(island)
        )
        kept = np.ones(len(island), dtype=bool)
        if not (self.counts_operations or lessons.failed_together):
            kept = _undominated(np.column_stack([interval, catalogue.on[island]]), costs)
        offered[interval[~kept], island[~kept]] = False
        self.interval, self.island, self.energy_costs = interval[kept], island[kept], costs[:, kept]
        self.chosen = self.program.variables(self.interval.shape, 0, 1)
        self._variable = np.full(offered.shape, -1)
        self._variable[offered] = self.chosen
        self.integers.append(self.chosen)
        self._radiality()
        self._fuel_and_charge(energy_rows)

    def _offered(self, catalogue: Catalogue) -> Flags:
        feeder, goal, offered = self.feeder, self.goal, catalogue.possible
        if not self.counts_operations:
            offered &= ~catalogue.has_idle_end
        if goal.periods_on is not None and not goal.leeway:
            offered &= ~(catalogue.on @ (feeder.is_valued & (goal.periods_on == 0)))
        if goal.on is not None:
            offered &= ~((~goal.on & feeder.is_valued) @ catalogue.on.T)
        return offered

    def _add_up(self, totals: Ints, member: Flags) -> None:
        """totals[interval, item] = the number of chosen islands that have the item."""
        rows, (choice, item) = self.program.rows(totals.shape, 0, 0), np.nonzero(member[self.island])
        self.program.add(rows, totals, -1)
        self.program.add(rows[self.interval[choice], item], self.chosen[choice], 1)

    def _radiality(self) -> None:
        """Every island is a tree with one holder, and each section lies in one at most."""
        catalogue = self._catalogue
        self._add_up(self.on, catalogue.on)
        if self.counts_operations:
            self._add_up(self.used, catalogue.links)
            self._add_up(self.holds, catalogue.holder[:, None] == np.arange(self.holds.shape[1]))

    def _fuel_and_charge(self, rows: Sequence[EnergyRow]) -> None:
        """At any prices of energy, the chosen islands cost no more than there is."""
        self.budgets = np.array([row.budget(self.feeder, self.lessons.reserve) for row in rows])
        largest = float(np.abs(self.energy_costs).max(initial=1e-9))
        self._spare = self.program.variables((1,), 0, SPARE * self.goal.is_retiming)
        limits = self.program.rows((len(rows), 1), upper=self.budgets[:, None] / largest)
        self.program.add(limits, self._spare, 1)
        costs = self.energy_costs / largest
        self.program.add(limits, self.chosen, costs * (np.abs(costs) > 1e-9))

    def _strain(self) -> Sum:
        return Sum.of(0, (self._spare, -1))

    def _burnt(self) -> Sum:
        prices = np.tile(self.feeder.supply.burns * 1.0, (self.feeder.intervals, 1))
        return Sum.of(0, (self.chosen, merit_order_cost(self._catalogue, self.interval, self.island, prices)))

    def _variable_of(self, interval: int, island: Island) -> list[int]:
        number = self._catalogue.number.get(island)
        return (
            []
            if number is None or self._variable[interval, number] < 0
            else [self._variable[interval, number]]
        )

    def differs(self, interval: int, island: Island) -> Sum:
        return Sum.of(1, (self._variable_of(interval, island), -1))

    def _schedule(self, x: Floats) -> Schedule:
        taken, islands = x[self.chosen] > 0.5, self._catalogue.islands
        by_interval = (
            self.island[taken & (self.interval == each)].tolist() for each in range(self.feeder.intervals)
        )
        return tuple(tuple(islands[number] for number in numbers) for numbers in by_interval)

    def _start(self, schedule: Schedule, start: Floats) -> None:
        for interval, islands in enumerate(schedule):
            variables = [self._variable_of(interval, island) for island in islands]
            if all(variables):
                start[self.chosen[self.interval == interval]] = 0
                start[[variable for (variable,) in variables]] = 1
