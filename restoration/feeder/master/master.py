"""What both forms of the master share: loads, switch operations, and the objectives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridmend.restoration.arrays import Flags, Floats, Ints
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Island, Schedule, groups_on
from gridmend.restoration.feeder.graph.switching import switches_in
from gridmend.restoration.feeder.master.cuts import Lessons
from gridmend.restoration.solvers.mixed_integer import BRANCH_ONLY, MipResult, solve_mip
from gridmend.restoration.solvers.program import Program

# Among equal numbers of operations. Together they are worth less than one.
FUEL_WEIGHT, ISLAND_WEIGHT, LATENESS_WEIGHT, IDLE_WEIGHT = 0.3, 0.05, 0.05, 0.05


@dataclass(frozen=True)
class Sum:
    """constant + coefficients @ variables."""

    constant: float
    variables: Ints
    coefficients: Floats

    @classmethod
    def of(cls, constant: float, *terms: tuple[Any, Any]) -> "Sum":
        pairs = [
            np.broadcast_arrays(np.asarray(variables, np.intp), np.asarray(factors, float))
            for variables, factors in terms
        ]
        return cls(constant, *(np.concatenate([pair[side].ravel() for pair in pairs]) for side in (0, 1)))


@dataclass(frozen=True)
class Goal:
    """The most service; or with `service`, the fewest switch operations that serve at least that."""

    service: float | None = None
    on: Flags | None = None
    """By interval and group. It holds the groups that are worth something."""
    periods_on: Ints | None = None
    """By group. Without `service`, the goal is then to leave energy to spare."""
    leeway: int = 0
    """With it, the goal is the most service within that many periods of `periods_on`."""
    operation_cost: float = 0.0
    """In service. It keeps a search for the most service near the normal state, and voids its bound."""

    @property
    def is_retiming(self) -> bool:
        return self.periods_on is not None and not self.leeway and self.service is None


@dataclass(frozen=True)
class Proposal:
    schedule: Schedule | None
    p: Floats
    """A first guess of the active power, by interval and source."""
    bound: float
    """On the service, where that was the goal."""
    result: MipResult


class Master(ABC):
    """Variables are by interval first. A subclass says which islands there are, and what they can carry."""

    def __init__(self, feeder: Feeder, lessons: Lessons, goal: Goal) -> None:
        self.feeder, self.lessons, self.goal = feeder, lessons, goal
        self.counts_operations = (
            goal.service is not None or goal.operation_cost > 0 or feeder.most_operations is not None
        )
        self.program = program = Program()
        intervals, sources = feeder.p_max.shape
        low, high = (0, 1) if goal.on is None else (goal.on & feeder.is_valued, goal.on | ~feeder.is_valued)
        self.on = program.variables((intervals, len(feeder.weight)), low, high * feeder.may_be_on)
        self.live = self.on[:, : feeder.sections.count]
        self.used = program.variables((intervals, len(feeder.sections.links)), 0, feeder.may_use)
        """By link: it feeds a live section."""
        self.holds = program.variables(
            (intervals, sources), 0, np.isin(np.arange(sources), list(feeder.sections.holders))
        )
        self.integers = [self.on.ravel()]
        self._periods_on = self._count_periods()
        self._unbroken_service()
        self._cold_load()

    @abstractmethod
    def differs(self, interval: int, island: Island) -> Sum:
        """0 where this very island is chosen, and else at least 1. Without variables if it cannot be."""

    @abstractmethod
    def _burnt(self) -> Sum:
        """The fuel and charge that are used."""

    @abstractmethod
    def _schedule(self, x: Floats) -> Schedule: ...

    @abstractmethod
    def _start(self, schedule: Schedule, start: Floats) -> None:
        """Fill in the subclass's own integers."""

    def _strain(self) -> Sum:
        """Low where the AC check is likely to find the energy enough."""
        return self._burnt()

    def _active_power(self, x: Floats) -> Floats:
        return np.zeros(self.holds.shape)

    def _count_periods(self) -> Ints:
        """Service depends on how long each group is on, not when. Branching on that first saves most
        nodes.
        """
        feeder, program, held = self.feeder, self.program, self.goal.periods_on
        valued, periods, leeway = np.flatnonzero(feeder.is_valued), feeder.repeats.sum(), self.goal.leeway
        low, high = (0, periods) if held is None else (held[valued] - leeway, held[valued] + leeway)
        counts, rows = program.variables(valued.shape, low, high), program.rows(valued.shape, 0, 0)
        program.add(rows, counts, -1)
        program.add(rows, self.on[:, valued], feeder.repeats[:, None])
        self.integers.append(counts)
        return counts

    def _unbroken_service(self) -> None:
        """start[k] >= on[k] - on[k-1], and between two repairs the starts of a group add up to at most 1."""
        feeder, program = self.feeder, self.program
        for on in np.split(self.on[:, feeder.has_loads], np.flatnonzero(np.diff(feeder.repairs_done)) + 1):
            if len(on) >= 3:
                start, rises = program.variables(on.shape, 0, 1), program.rows(on.shape, lower=0)
                program.add(rises, start, 1)
                program.add(rises, on, -1)
                program.add(rises[1:], on[:-1], 1)
                program.add(program.rows(on.shape[1:], upper=1), start, 1)

    def _cold_load(self) -> None:
        """An extra is on exactly when its group is on, and was off in one of the last few periods."""
        feeder, program, cold = self.feeder, self.program, self.feeder.cold
        extra, on, interval = (
            self.on[:, cold.groups],
            self.on[:, cold.of],
            np.arange(feeder.intervals)[:, None],
        )
        # By how far back, interval and extra. Before the first interval, a group's state is given.
        back = np.arange(1, cold.periods.max(initial=0) + 1)[:, None, None]
        counts, is_known = back <= cold.periods, back > interval
        was_on, earlier = (
            is_known & (feeder.on_before[cold.of] >= back - interval),
            on[(interval - back).clip(0)[..., 0]],
        )
        at_least = program.rows(earlier.shape, lower=np.where(counts, -1.0 * was_on, -np.inf))
        program.add(at_least, extra, 1)
        program.add(at_least, on, -1)
        program.add(at_least, earlier, ~is_known * 1.0)
        while_on, after_dark = (
            program.rows(on.shape, upper=0),
            program.rows(on.shape, upper=(counts & ~was_on).sum(axis=0)),
        )
        program.add(np.array([while_on, after_dark]), extra, 1)
        program.add(while_on, on, -1)
        program.add(after_dark, earlier, (counts & ~is_known) * 1.0)

    def _switch_operations(self) -> Sum:
        """A closed link feeds a section or has both ends dark;  change[k] >= |closed[k] - closed[k-1]|."""
        feeder, program, shape = self.feeder, self.program, self.used.shape
        idle, change = program.variables(shape, 0, 1), program.variables(shape, 0, feeder.link_is_back)
        dark = program.rows((*shape, 2), upper=2 - feeder.link_is_back[..., None])
        program.add(dark, idle[..., None], 1)
        program.add(dark, self.live[:, feeder.sections.link_ends], 1)
        before = (np.arange(shape[0]) == 0)[:, None] * feeder.closed_before * 1.0
        for sign in (1, -1):
            rows = program.rows(shape, lower=-sign * before)
            program.add(rows, change, 1)
            for closed in (self.used, idle):
                program.add(rows, closed, -sign)
                program.add(rows[1:], closed[:-1], sign)
        count = Sum.of(0, (change, switches_in(feeder)))
        if feeder.most_operations is not None:
            program.add(program.rows((1,), upper=feeder.most_operations), count.variables, count.coefficients)
        return count

    def _failures(self) -> None:
        """Islands that failed, alone or together, are not chosen again."""
        for places in (*([place] for place in self.lessons.failed), *self.lessons.failed_together):
            sums = [self.differs(*place) for place in places]
            if all(len(each.variables) for each in sums):
                row = self.program.rows((1,), lower=1 - sum(each.constant for each in sums))
                for each in sums:
                    self.program.add(row, each.variables, each.coefficients)

    def _tie_breaks(self) -> Sum:
        """Less fuel and charge, fewer islands, earlier service; and leave on what costs nothing."""
        feeder, burnt = self.feeder, self._burnt()
        share = feeder.repeats[:, None] / feeder.repeats.sum()
        most_burnt = max(2 * float(feeder.hours @ np.abs(feeder.demand).sum(axis=1)), 1e-9)
        islands = share * np.where(feeder.supply.is_grid, -1, 1) / max(len(feeder.sections.holders), 1)
        lateness = (
            np.arange(feeder.intervals)[:, None]
            / feeder.intervals
            * feeder.weight
            / max(np.abs(feeder.weight).sum(), 1e-9)
        )
        idle = feeder.has_loads * ~feeder.is_valued / len(feeder.weight)
        return Sum.of(
            0,
            (burnt.variables, FUEL_WEIGHT * burnt.coefficients / most_burnt),
            (self.holds, ISLAND_WEIGHT * islands),
            (self.on, share * (LATENESS_WEIGHT * lateness - IDLE_WEIGHT * idle)),
        )

    def _objective(self) -> tuple[list[Sum], float]:
        """The terms to minimise, and the service that one unit of them stands for."""
        goal, weight = self.goal, self.feeder.weight[self.feeder.is_valued]
        # Whole weights stay whole, which lets HiGHS round its bound.
        unit = (
            1.0 if 0.1 <= (largest := np.abs(weight).max(initial=0)) <= 1e6 or not largest else float(largest)
        )
        operations = [self._switch_operations()] if self.counts_operations else []
        if goal.service is not None:
            self.program.add(
                self.program.rows((1,), lower=goal.service / unit * (1 - 1e-9)),
                self._periods_on,
                weight / unit,
            )
            return [*operations, self._tie_breaks()], unit
        if goal.is_retiming:
            return [self._strain()], unit
        priced = [
            replace(each, coefficients=each.coefficients * goal.operation_cost / unit) for each in operations
        ]
        return [Sum.of(0, (self._periods_on, -weight / unit)), *priced], unit

    def _options(self, relaxed: bool) -> dict[str, Any]:
        # Presolve would take out the counts of periods, and is slow on a long list of islands.
        goal = self.goal
        is_narrow = goal.on is not None or (goal.periods_on is not None and not goal.leeway)
        return BRANCH_ONLY | {"presolve": "on" if is_narrow or relaxed else "off"}

    def solve(self, start: Schedule | None, *, relaxed: bool = False, **limits: Any) -> Proposal:
        """`limits` are those of `solve_mip`. A master is solved once."""
        self._failures()
        terms, unit = self._objective()
        matrices = self.program.matrices()
        cost, guess = np.zeros(len(matrices.cost)), None
        for term in terms:
            np.add.at(cost, term.variables, term.coefficients)
        if start is not None and not relaxed:
            guess, on = np.full(len(cost), np.nan), groups_on(self.feeder, start)
            guess[self.on], guess[self._periods_on] = on, (self.feeder.repeats @ on)[self.feeder.is_valued]
            self._start(start, guess)
        integers = np.concatenate(self.integers)[: 0 if relaxed else None]
        options = self._options(relaxed) | limits.pop("options", {})
        result = solve_mip(replace(matrices, cost=cost), integers, start=guess, options=options, **limits)
        if (x := result.x) is None:
            return Proposal(None, np.zeros(self.holds.shape), -result.least_cost * unit, result)
        return Proposal(
            None if relaxed else self._schedule(x), self._active_power(x), -result.least_cost * unit, result
        )
