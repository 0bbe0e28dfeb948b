"""The small linear program over loads and sources that the search branches on.

The network enters only through overall balances, line limits and the cuts that cone solves supply, so the
program stays small on large feeders and its optimum is an upper bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_matrix

from gridmend.restoration.arrays import Flags, Floats, Ints
from gridmend.restoration.network.part import Part
from gridmend.restoration.paper.check.ac_check import Operation
from gridmend.restoration.paper.model import constraints
from gridmend.restoration.paper.model.cuts import Cuts
from gridmend.restoration.paper.model.flow_problem import BOUND_MARGIN_PU, LineStates, on_all_lines
from gridmend.restoration.paper.model.loss_limits import drawn_by, most_loss
from gridmend.restoration.paper.model.voltage_cuts import LoadCuts
from gridmend.restoration.solvers.linear_solver import LinearSolver, Rows
from gridmend.restoration.solvers.program import Matrices, Program

# The tightest line limits, over all intervals, that get flows of their own. Cuts enforce the others.
MAX_EXPLICIT_LIMITS = 1600
MAX_SMALL_SERVICE = 60
# Loads are near the margin while their energy, summed in order of merit, is this close to the supply.
MARGINAL_SHARE = 0.15
WHOLE_TOLERANCE = 1e-6
NEGLIGIBLE = 1e-11


@dataclass(frozen=True)
class Relaxed:
    bound: float
    values: Floats
    reduced_cost: Floats
    """Like `values`, of the integer variables."""
    flows: Floats
    """By interval, on the lines that have a flow of their own."""

    @property
    def fractional(self) -> Flags:
        return np.abs(self.values - self.values.round()) > WHOLE_TOLERANCE


@dataclass(frozen=True)
class Refusal:
    """A service uses `excess` more of something than there is. `usage` is by interval and load."""

    usage: Floats
    excess: float


class Master:
    """Its integer variables are the periods that each load is served in each interval, then the counts.

    A count adds up the service of all loads of one weight. Branching on it first proves in a step or two
    what branching on interchangeable loads would take thousands of nodes to show.
    """

    def __init__(self, part: Part, usable: Flags, *, may_burn: bool = False) -> None:
        self.part = part
        self._lines: LineStates | None = None
        self._fixed: LinearSolver | None = None
        program = Program()
        self._per_period = 1 / part.repeats[:, None]
        self._served = program.variables(part.demand_p.shape, 0, part.repeats[:, None], -part.weight)
        self._sources = constraints.sources(program, part)
        ceiling = part.unlimited if may_burn else most_loss(part, usable)
        self._loss = program.variables((part.intervals,), 0, ceiling, part.loss_weight * part.repeats)
        self._power_balance(program)
        self._line_limits(program, usable)
        self._without_counts = program.matrices()
        counts, ranks = self._add_counts(program)
        constraints.unbroken_service(program, self._served)

        self.integers = np.concatenate([self._served.ravel(), counts])
        self._solver = LinearSolver(program.matrices())
        self._reach = np.maximum(-self._solver.lower, self._solver.upper)
        self.ceilings = self._solver.upper[self.integers].astype(np.int32)
        self.ranks = ranks
        """The order of branching, lowest first: by falling weight, and a count before what it counts."""
        self.sizes = np.concatenate([part.demand_size.ravel(), np.ones(len(counts))])
        self.levels = ranks // 3
        self.is_load = np.arange(len(ranks)) < self._served.size
        self.is_large = part.intervals > 1 and self._served.size > MAX_SMALL_SERVICE
        """Whether single loads in single periods are too many for plain branching."""
        is_minor = self.is_load & (ranks == ranks.max(initial=0))
        is_major_total = (ranks % 3 == 0) & (self.levels < self.levels.max(initial=0))
        self.is_early = is_major_total if self.is_large else ~is_minor
        """What is branched on before any line."""
        if self.is_large:
            self._warm_up()

    def _warm_up(self) -> None:
        """Solve once with only the loads near the margin free. The optimum is a few steps from there."""
        part, lower, upper = self.part, np.zeros_like(self.ceilings), self.ceilings.copy()
        energy = (part.hours @ part.demand_p).clip(1e-12)
        supply = np.minimum(part.hours @ part.p_max, part.supply.energy_initial).sum()
        order, so_far = np.argsort(-part.weight / energy, kind="stable"), np.empty(len(energy))
        so_far[order] = np.cumsum(energy[order])
        self.service(lower)[:, so_far < (1 - MARGINAL_SHARE) * supply] = 1
        self.service(upper)[:, so_far - energy > (1 + MARGINAL_SHARE) * supply] = 0
        self._solver.set_bounds(self.integers, lower, upper)
        self._solver.solve()

    def _add_counts(self, program: Program) -> tuple[Ints, Ints]:
        part = self.part
        levels, level_of, sizes = np.unique(-part.weight, return_inverse=True, return_counts=True)
        counts, ranks = [np.zeros(0, dtype=np.intp)], [np.tile(3 * level_of + 2, part.intervals)]
        for level in np.flatnonzero((sizes * part.intervals > 1) & (levels != 0)):
            members = self._served[:, level_of == level]
            if part.intervals > 1 and sizes[level] > 1:
                by_interval = program.variables((part.intervals, 1), 0, sizes[level] * part.repeats[:, None])
                rows = program.rows(by_interval.shape, 0, 0)
                program.add(rows, members, 1)
                program.add(rows, by_interval, -1)
                counts.append(by_interval.ravel())
                ranks.append(np.full(part.intervals, 3 * level + 1))
                members = by_interval
            total, row = (
                program.variables((1,), 0, sizes[level] * part.repeats.sum()),
                program.rows((1,), 0, 0),
            )
            program.add(row, members, 1)
            program.add(row, total, -1)
            counts.append(total)
            ranks.append(np.full(1, 3 * level))
        return np.concatenate(counts), np.concatenate(ranks)

    def _add_injections(self, program: Program, row_of_bus: Ints) -> None:
        self._sources.add_active(program, row_of_bus[:, self.part.supply.bus], 1)
        program.add(row_of_bus[:, self.part.load_bus], self._served, -self.part.demand_p * self._per_period)

    def _power_balance(self, program: Program) -> None:
        """(9), (10), summed over all buses: generation - served demand - losses = what the shunts draw."""
        part, network = self.part, self.part.network
        least_drawn, most_drawn = (side.sum() for side in drawn_by(part, network.shunt_p))
        active = program.rows(
            (part.intervals, 1), least_drawn - BOUND_MARGIN_PU, most_drawn + BOUND_MARGIN_PU
        )
        self._add_injections(program, np.broadcast_to(active, (part.intervals, len(part.buses))))
        program.add(active[:, 0], self._loss, -1)
        if (network.x >= 0).all():
            least_drawn = drawn_by(part, -network.shunt_q)[0].sum()
            reactive = program.rows((part.intervals, 1), lower=least_drawn - BOUND_MARGIN_PU)
            program.add(reactive, self._sources.reactive, 1)
            program.add(reactive, self._served, -part.demand_q * self._per_period)

    def _line_limits(self, program: Program, usable: Flags) -> None:
        """(12): zones of buses, joined by the limited lines, each cover their own demand and exports."""
        part, network = self.part, self.part.network
        limited = np.flatnonzero(usable & part.limit_can_bind)
        tightest = limited[np.argsort(network.limit[limited], kind="stable")]
        self._limited = lines = np.sort(tightest[: MAX_EXPLICIT_LIMITS // part.intervals])
        self._flows = np.zeros((part.intervals, 0), dtype=np.intp)
        # What can arrive is less than the limit, by the loss on the way.
        limit = network.limit[lines]
        loss_factor = (network.r * network.tap**2 / network.v_max[network.start])[lines]
        least_arrival = (limit - loss_factor * limit**2).clip(0)
        self._arrival_max = limit - loss_factor * least_arrival**2
        if not lines.size:
            return
        # Imported here, as it would add a fifth to the start of every `gridmend restore`.
        from scipy.sparse.csgraph import connected_components

        inner = usable.copy()
        inner[lines] = False
        edges = (np.ones(inner.sum()), (network.start[inner], network.end[inner]))
        _, zone_of = connected_components(coo_matrix(edges, shape=(len(part.buses),) * 2), directed=False)
        least_drawn = np.bincount(zone_of, drawn_by(part, network.shunt_p)[0]) - BOUND_MARGIN_PU
        balance = program.rows((part.intervals, len(least_drawn)), lower=least_drawn)[:, zone_of]
        self._add_injections(program, balance)
        self._flows = program.variables((part.intervals, len(lines)), -self._arrival_max, self._arrival_max)
        program.add(balance[:, network.end[lines]], self._flows, 1)
        program.add(balance[:, network.start[lines]], self._flows, -1)

    def solve(
        self, lower: np.ndarray, upper: np.ndarray, lines: LineStates, rows: Sequence[Rows]
    ) -> tuple[float, Relaxed | None]:
        """A proven bound, and the optimum unless the program is infeasible or was not solved."""
        self._solver.set_bounds(self.integers, lower, upper)
        if self._limited.size and lines is not self._lines:
            self._lines = lines
            capacity, one_way = self._arrival_max * lines.usable[self._limited], lines.one_way[self._limited]
            sides = np.array([-capacity * (one_way <= 0), capacity * (one_way >= 0)])
            self._solver.set_bounds(
                self._flows.ravel(), *np.concatenate([sides] * self.part.intervals, axis=1)
            )
        self._solver.set_rows(rows)
        result = self._solver.solve()
        bound, x = -result.least_cost, result.x
        if x is None or result.reduced_cost is None:
            return bound, None
        return bound, Relaxed(bound, x[self.integers], result.reduced_cost[self.integers], x[self._flows])

    def cuts_off(self, operation: Operation, rows: Sequence[Rows]) -> bool:
        """Whether any of these rows forbids the operation, as no true cut does."""
        sources = self._sources
        p, q, loss = (
            self.merge(values) * self._per_period
            for values in (operation.p, operation.q, operation.flow.loss)
        )
        x = np.zeros(len(self._reach))
        x[self._served], x[self._loss], x[sources.reactive] = (
            self.merge(operation.served),
            loss.sum(axis=1),
            q,
        )
        x[sources.output] = p
        return any(
            (np.bincount(each.rows, each.values * x[each.columns], len(each.lower)) < each.lower).any()
            for each in rows
        )

    def refusal(self, service: Ints, rows: Sequence[Rows]) -> Refusal | None:
        """Why this service is impossible, if the master can prove that it is."""
        # A second, smaller program with no objective answers quickly, and leaves the first its warm start.
        small = self._without_counts
        self._fixed = self._fixed or LinearSolver(replace(small, cost=np.zeros_like(small.cost)))
        periods = service.ravel().astype(float)
        self._fixed.set_bounds(self._served.ravel(), periods, periods)
        self._fixed.set_rows(rows)
        result = self._fixed.solve()
        if result.least_cost < np.inf or result.reduced_cost is None:
            return None
        return Refusal(result.reduced_cost[self._served], result.excess)

    def matrices(self, rows: Sequence[Rows]) -> Matrices:
        """The whole program with these rows, for a mixed-integer solver. The loads' variables come first."""
        self._solver.set_rows(rows)
        return self._solver.matrices

    def line_flows(self, relaxed: Relaxed) -> Floats:
        """By interval and line; zero on lines without a flow of their own."""
        return on_all_lines(self.part, relaxed.flows, self._limited)

    def merge(self, by_period: np.ndarray) -> np.ndarray:
        """The sums over each interval. Of `served`, they are the periods of service."""
        return np.add.reduceat(by_period * 1, np.cumsum(self.part.repeats) - self.part.repeats)

    def service(self, values: np.ndarray) -> np.ndarray:
        """The loads' entries of a vector over the integer variables, by interval and load."""
        return values[: self._served.size].reshape(self._served.shape)

    def load_rows(self, cuts: LoadCuts) -> Rows:
        rows, loads = np.nonzero(np.abs(cuts.usage) > NEGLIGIBLE)
        intervals = cuts.intervals[rows]
        values = -cuts.usage[rows, loads] * self._per_period[intervals, 0]
        return Rows(
            rows, self._served[intervals, loads], values, -cuts.capacity - NEGLIGIBLE * len(self.part.loads)
        )

    def rows_for(self, cuts: Cuts, intervals: Ints | None = None) -> Rows:
        """Each cut in its interval, by default cut k in interval k; with one interval, all in that one."""
        part, sources = self.part, self._sources
        interval = (np.arange(len(cuts.least)) if intervals is None else intervals) % part.intervals
        active, reactive = cuts.active[:, part.supply.bus], cuts.reactive[:, part.supply.bus]
        on_loads = cuts.active[:, part.load_bus] * part.demand_p[interval]
        on_loads += cuts.reactive[:, part.load_bus] * part.demand_q[interval]
        values = np.column_stack(
            [
                -on_loads * self._per_period[interval],
                active,
                -active[:, sources.batteries],
                reactive,
                cuts.loss,
            ]
        )
        columns = np.column_stack(
            [self._served, sources.output, sources.charge, sources.reactive, self._loss]
        )
        rows, entries = np.nonzero(np.abs(values) > NEGLIGIBLE)
        # A term that is left out may have been worth this much.
        lost = (
            NEGLIGIBLE * self._reach[columns].sum(axis=1)[interval] * (len(rows) < np.count_nonzero(values))
        )
        return Rows(rows, columns[interval[rows], entries], values[rows, entries], cuts.least - lost)
