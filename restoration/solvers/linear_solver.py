"""A linear program that HiGHS re-solves from its last basis, with bounds that are checked, not believed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np

from gridmend.restoration.arrays import Floats, Ints
from gridmend.restoration.solvers.program import Matrices, compressed

# The iterations that a solve may take: so many, and so many more for each row and variable.
LEAST_ITERATIONS, ITERATIONS_BY_SIZE = 500, 1
SIMPLEX_OPTIONS = {
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-8,
}


def highs_with(matrices: Matrices, options: Mapping[str, Any]) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(name, value)
    count, rows = len(matrices.cost), len(matrices.row_lower)
    values, columns, starts = compressed(matrices.values, matrices.columns, matrices.rows, (count, rows))
    highs.addVars(count, matrices.lower, matrices.upper)
    highs.changeColsCost(count, np.arange(count, dtype=np.int32), matrices.cost)
    sides = (matrices.row_lower, matrices.row_upper)
    highs.addRows(rows, *sides, len(values), starts[:-1], columns, values)
    return highs


def run(highs: highspy.Highs) -> None:
    if highs.run() == highspy.HighsStatus.kError:
        # HiGHS refuses a thread count other than that of its first run in this process.
        highs.setOptionValue("threads", 0)
        highs.run()


@dataclass(frozen=True, eq=False)
class Rows:
    """Extra rows `A x >= lower`, in triplets sorted by row, that come and go together."""

    rows: Ints
    columns: Ints
    values: Floats
    lower: Floats


@dataclass(frozen=True)
class LinearResult:
    least_cost: float
    """Proven by duality from the solver's multipliers: inf if infeasible, -inf if nothing was proven."""
    x: Floats | None = None
    reduced_cost: Floats | None = None
    """Where it is infeasible: how `excess` grows with each variable."""
    excess: float = 0.0
    """By how much the proof of infeasibility holds."""


class LinearSolver:
    """Every variable needs finite bounds, which make any multipliers a valid proof."""

    def __init__(self, matrices: Matrices) -> None:
        self._base = self.matrices = matrices
        """With the extra rows, and with the bounds as they first were."""
        self._extra: list[Rows] = []
        self.lower, self.upper = matrices.lower.copy(), matrices.upper.copy()
        self._iterations = LEAST_ITERATIONS + ITERATIONS_BY_SIZE * (
            len(matrices.cost) + len(matrices.row_lower)
        )
        self._highs = highs_with(matrices, SIMPLEX_OPTIONS | {"simplex_iteration_limit": self._iterations})

    def set_bounds(self, variables: Ints, lower: Floats, upper: Floats) -> None:
        changed = ((self.lower[variables] != lower) | (self.upper[variables] != upper)).nonzero()[0]
        if changed.size:
            chosen = variables[changed]
            self.lower[chosen], self.upper[chosen] = lower[changed], upper[changed]
            self._highs.changeColsBounds(
                len(chosen), chosen.astype(np.int32), self.lower[chosen], self.upper[chosen]
            )

    def set_rows(self, wanted: Sequence[Rows]) -> None:
        """Make `wanted` the extra rows, keeping those that are already there."""
        if wanted == self._extra:
            return
        wanted_set, present = set(wanted), set(self._extra)
        if wanted_set == present:
            return
        base = self._base
        if not present <= wanted_set:
            stale = np.repeat(
                [group not in wanted_set for group in self._extra],
                [len(group.lower) for group in self._extra],
            )
            positions = (len(base.row_lower) + np.flatnonzero(stale)).astype(np.int32)
            self._highs.deleteRows(len(positions), positions)
        self._extra = [group for group in self._extra if group in wanted_set]
        for group in wanted:
            if group not in present:
                count = len(group.lower)
                starts = np.searchsorted(group.rows, np.arange(count)).astype(np.int32)
                columns, unbounded = group.columns.astype(np.int32), np.full(count, np.inf)
                self._highs.addRows(
                    count, group.lower, unbounded, len(columns), starts, columns, group.values
                )
                self._extra.append(group)
        offsets = np.cumsum([len(base.row_lower), *(len(group.lower) for group in self._extra)])
        self.matrices = Matrices(
            base.cost,
            base.lower,
            base.upper,
            np.concatenate([base.row_lower, *(group.lower for group in self._extra)]),
            np.concatenate([base.row_upper, np.full(offsets[-1] - offsets[0], np.inf)]),
            np.concatenate(
                [base.rows, *(group.rows + at for group, at in zip(self._extra, offsets, strict=False))]
            ),
            np.concatenate([base.columns, *(group.columns for group in self._extra)]),
            np.concatenate([base.values, *(group.values for group in self._extra)]),
        )

    def solve(self) -> LinearResult:
        result = self._attempt()
        if result.least_cost == -np.inf:
            # A warm start can stall where a cold one is quick, and nearly parallel cuts need the scaling.
            self._highs = highs_with(
                replace(self.matrices, lower=self.lower, upper=self.upper),
                SIMPLEX_OPTIONS
                | {"simplex_scale_strategy": 2, "simplex_iteration_limit": 5 * self._iterations},
            )
            result = self._attempt()
            self._highs.setOptionValue("simplex_iteration_limit", self._iterations)
        return result

    def _attempt(self) -> LinearResult:
        run(self._highs)
        status = self._highs.getModelStatus()
        if status == highspy.HighsModelStatus.kOptimal:
            solution = self._highs.getSolution()
            least_cost, reduced_cost = self._dual_bound(self._base.cost, np.array(solution.row_dual, float))
            return LinearResult(least_cost, np.array(solution.col_value, float), reduced_cost)
        if status == highspy.HighsModelStatus.kInfeasible:
            _, has_ray, ray = self._highs.getDualRay()  # type: ignore[attr-defined]
            excess, growth = (
                self._dual_bound(np.zeros(len(self.lower)), np.asarray(ray)) if has_ray else (0, None)
            )
            if excess > 0:
                return LinearResult(np.inf, None, growth, excess)
        return LinearResult(-np.inf)

    def _dual_bound(self, cost: Floats, multipliers: Floats) -> tuple[float, Floats]:
        """The least of `cost @ x` that weak duality allows, whatever the multipliers are."""
        program = self.matrices
        sides = np.where(multipliers > 0, program.row_lower, program.row_upper)
        has_side = np.isfinite(sides)
        multipliers = multipliers * has_side
        reduced = cost - np.bincount(program.columns, program.values * multipliers[program.rows], len(cost))
        least = multipliers @ np.where(has_side, sides, 0) + reduced @ np.where(
            reduced > 0, self.lower, self.upper
        )
        return float(least), reduced
