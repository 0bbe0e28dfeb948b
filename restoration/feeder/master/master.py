"""What every form of the master shares: loads, sources, switch operations, and the two objectives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridmend.restoration.arrays import Floats, Ints
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Island, Schedule, groups_on
from gridmend.restoration.feeder.master.cuts import Cut, Lessons
from gridmend.restoration.feeder.proof.totals import Totals
from gridmend.restoration.solvers.mixed_integer import MipResult, solve_mip
from gridmend.restoration.solvers.program import Program

# Among equal numbers of operations. Together they are worth less than one.
FUEL_WEIGHT, ISLAND_WEIGHT, LATENESS_WEIGHT, IDLE_WEIGHT = 0.3, 0.05, 0.05, 0.05
HIGHS_OPTIONS = {"mip_heuristic_run_feasibility_jump": False, "mip_find_analytic_centre": False}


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
    """The most service, or with `service` the fewest switch operations that serve at least that."""

    service: float | None = None
    on: np.ndarray | None = None
    """By interval and group: holds the groups that have loads to this."""


@dataclass(frozen=True)
class Proposal:
    schedule: Schedule | None
    p: Floats
    bound: float
    """On the service, where that was the goal."""
    result: MipResult


class Master(ABC):
    """Variables are by interval first. A subclass says which islands there are, and how power moves in
    them.
    """

    def __init__(self, feeder: Feeder, totals: Totals, lessons: Lessons) -> None:
        self.feeder, self.totals, self.lessons = feeder, totals, lessons
        self.program = program = Program()
        intervals, (low, high) = feeder.intervals, totals.output_range
        self.on = program.variables((intervals, len(feeder.weight)), 0, 1)
        self.live = self.on[:, : feeder.sections.count]
        self.used = program.variables((intervals, len(feeder.sections.links)), 0, 1)
        """By link: it feeds a live section."""
        self.holds = program.variables(
            high.shape, 0, np.isin(np.arange(high.shape[1]), list(feeder.sections.holders))
        )
        self.p, self.q = (
            program.variables(high.shape, low.real, high.real),
            program.variables(high.shape, low.imag, high.imag),
        )
        self.demand_size = float(np.abs(feeder.group_demand).sum(axis=(1, 2)).max())
        shunts = np.abs(totals.shunts_give).sum() + 2 * np.abs(feeder.shunt_draw).sum()
        self.most_loss = float(self.demand_size - feeder.supply.p_min @ feeder.supply.is_storage + shunts)
        """Losses beyond the whole demand are past the point of voltage collapse."""
        self.output = program.variables(high.shape, 0, high.real)
        self.integers = [self.on.ravel()]
        self._fuel_and_charge()
        self._unbroken_service()

    @abstractmethod
    def differs(self, interval: int, island: Island) -> Sum:
        """0 where this very island is chosen, and else at least 1."""

    @abstractmethod
    def _cut(self, cut: Cut) -> tuple[Sum, Sum] | None:
        """The cut's left side, and a sum that is 0 where it holds and else at least 1."""

    @abstractmethod
    def _schedule(self, x: Floats) -> Schedule: ...

    @abstractmethod
    def _start(self, schedule: Schedule, start: Floats) -> None:
        """Fill in the subclass's own integers."""

    def _fuel_and_charge(self) -> None:
        """p = output - charge;  left[k] = left[k-1] - hours x (output / efficiency - charge x efficiency)."""
        feeder, supply, program = self.feeder, self.feeder.supply, self.program
        most_charge = -self.totals.output_range[0].real
        charge, split = program.variables(self.p.shape, 0, most_charge), program.rows(self.p.shape, 0, 0)
        program.add(split[..., None], np.stack([self.p, self.output, charge], axis=-1), [1, -1, 1])
        limited = np.flatnonzero(supply.is_limited)
        shape, slack = (feeder.intervals, len(limited)), supply.energy_tolerance[limited]
        reserve = np.minimum(self.lessons.reserve, supply.energy_initial)[limited]
        left = program.variables(shape, reserve - slack, supply.energy_max[limited] + slack)
        initial = (np.arange(feeder.intervals) == 0)[:, None] * supply.energy_initial[limited]
        change, hours = program.rows(shape, initial, initial), feeder.hours[:, None]
        program.add(change, left, 1)
        program.add(change[1:], left[:-1], -1)
        program.add(change, self.output[:, limited], hours / supply.efficiency[limited])
        program.add(change, charge[:, limited], -hours * (supply.efficiency * supply.is_storage)[limited])
        if feeder.can_have_surplus:
            # Charging while discharging would burn a surplus.
            batteries = np.flatnonzero(supply.is_storage)
            charging = program.variables((feeder.intervals, len(batteries)), 0, 1)
            most_output = self.totals.output_range[1].real[:, batteries]
            rows = program.rows((2, *charging.shape), upper=[0 * most_output, most_output])
            program.add(rows, np.array([charge[:, batteries], self.output[:, batteries]]), 1)
            program.add(rows, charging, [-most_charge[:, batteries], most_output])
            self.integers.append(charging.ravel())

    def _unbroken_service(self) -> None:
        """start[k] >= on[k] - on[k-1], and the starts of a group add up to at most 1."""
        if self.feeder.intervals >= 3:
            on, program = self.on[:, self.feeder.has_loads], self.program
            start, rises = program.variables(on.shape, 0, 1), program.rows(on.shape, lower=0)
            program.add(rises, start, 1)
            program.add(rises, on, -1)
            program.add(rises[1:], on[:-1], 1)
            program.add(program.rows(on.shape[1:], upper=1), start, 1)

    def _switch_operations(self) -> tuple[Ints, Floats]:
        """A closed link feeds a section or has both ends dark;  change[k] >= |closed[k] - closed[k-1]|."""
        sections, program, shape = self.feeder.sections, self.program, self.used.shape
        idle, change = program.variables(shape, 0, 1), program.variables(shape, 0, 1)
        dark = program.rows((*shape, 2), upper=1)
        program.add(dark, idle[..., None], 1)
        program.add(dark, self.live[:, sections.link_ends], 1)
        normal = (np.arange(shape[0]) == 0)[:, None] * np.array(
            [link.normally_closed for link in sections.links], float
        )
        for sign in (1, -1):
            rows = program.rows(shape, lower=-sign * normal)
            program.add(rows, change, 1)
            for closed in (self.used, idle):
                program.add(rows, closed, -sign)
                program.add(rows[1:], closed[:-1], sign)
        count = np.tile([float(len(link.lines)) for link in sections.links], (shape[0], 1))
        if (most := self.feeder.case.max_switch_operations) is not None:
            program.add(program.rows((1, 1), upper=most), change, count)
        return change, count

    def _obey_lessons(self) -> None:
        program, matrices = self.program, self.program.matrices()
        for places in (*([place] for place in self.lessons.failed), *self.lessons.failed_together):
            sums = [self.differs(*place) for place in places]
            if all(len(each.variables) for each in sums):
                row = program.rows((1,), lower=1 - sum(each.constant for each in sums))
                for each in sums:
                    program.add(row, each.variables, each.coefficients)
        for cut in self.lessons.cuts:
            if sides := self._cut(cut):
                left, void = sides
                ends = [left.coefficients * side[left.variables] for side in (matrices.lower, matrices.upper)]
                if (most := left.constant + np.maximum(*ends).sum()) > 0:
                    row = program.rows((1,), upper=most * void.constant - left.constant)
                    program.add(row, left.variables, left.coefficients)
                    program.add(row, void.variables, -most * void.coefficients)

    def _tie_breaks(self, cost: Floats) -> None:
        """Less fuel and charge, fewer islands, earlier service; and leave on what costs nothing."""
        feeder, supply, intervals = self.feeder, self.feeder.supply, self.feeder.intervals
        share = feeder.repeats[:, None] / feeder.repeats.sum()
        cost[self.output] = FUEL_WEIGHT * share * supply.burns / max(self.most_loss, 1e-9)
        cost[self.holds] = (
            ISLAND_WEIGHT * share * np.where(supply.is_grid, -1, 1) / max(len(feeder.sections.holders), 1)
        )
        lateness = np.arange(intervals)[:, None] / intervals * feeder.weight / max(feeder.weight.sum(), 1e-9)
        cost[self.on] = share * (
            LATENESS_WEIGHT * lateness
            - IDLE_WEIGHT * feeder.has_loads * (feeder.weight == 0) / len(feeder.weight)
        )

    def solve(self, goal: Goal, start: Schedule | None, *, relaxed: bool = False, **limits: Any) -> Proposal:
        """`limits` are those of `solve_mip`. A master is solved once."""
        feeder, program = self.feeder, self.program
        self._obey_lessons()
        worth = feeder.repeats[:, None] * feeder.weight
        if goal.service is not None or feeder.case.max_switch_operations is not None:
            change, count = self._switch_operations()
        if goal.service is not None:
            scale = max(worth.max(initial=0), 1e-9)
            program.add(program.rows((1, 1), lower=goal.service / scale - 1e-9), self.on, worth / scale)
        matrices = program.matrices()
        cost, lower, upper = np.zeros(len(matrices.cost)), matrices.lower, matrices.upper
        # Whole weights stay whole, which lets HiGHS round its bound.
        unit = 1.0 if 0.1 <= (largest := worth.max(initial=0)) <= 1e6 or not largest else largest
        if goal.service is None:
            cost[self.on] = -worth / unit
        else:
            self._tie_breaks(cost)
            cost[change] = count
        if goal.on is not None:
            held = feeder.has_loads & (feeder.weight > 0)
            lower[self.on[:, held]] = upper[self.on[:, held]] = goal.on[:, held]
        guess = None
        if start is not None and not relaxed:
            guess = np.full(len(cost), np.nan)
            guess[self.on] = groups_on(feeder, start)
            self._start(start, guess)
        integers = np.concatenate(self.integers)[: 0 if relaxed else None]
        options = HIGHS_OPTIONS | limits.pop("options", {})
        result = solve_mip(replace(matrices, cost=cost), integers, start=guess, options=options, **limits)
        x = result.x
        schedule = None if x is None or relaxed else self._schedule(x)
        return Proposal(
            schedule, np.zeros(self.p.shape) if x is None else x[self.p], -result.least_cost * unit, result
        )
