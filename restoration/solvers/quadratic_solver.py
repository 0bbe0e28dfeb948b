"""Convex quadratic programs on PIQP."""

import numpy as np
import piqp
from scipy.sparse import csc_matrix

from gridmend.restoration.arrays import Floats, Ints
from gridmend.restoration.solvers.program import Matrices


class QuadraticSolver:
    """Minimises x' hessian x / 2 + cost @ x."""

    def __init__(self, matrices: Matrices, hessian: csc_matrix, **settings: float) -> None:
        equal = matrices.row_lower == matrices.row_upper
        self._equations = matrices.matrix(equal)
        self._cost, self._sides, self._equal = matrices.cost.copy(), matrices.row_upper.copy(), equal
        self._solver = piqp.SparseSolver()
        for name, value in settings.items():
            setattr(self._solver.settings, name, value)
        self._solver.setup(
            hessian,
            matrices.cost,
            self._equations,
            matrices.row_upper[equal],
            matrices.matrix(~equal),
            matrices.row_lower[~equal],
            matrices.row_upper[~equal],
            matrices.lower,
            matrices.upper,
        )

    def set_costs(self, variables: Ints, costs: Floats) -> None:
        self._cost[variables] = costs
        self._solver.update(c=self._cost)

    def set_sides(self, equations: Ints, sides: Floats) -> None:
        self._sides[equations] = sides
        self._solver.update(b=self._sides[self._equal])

    def drop_from_equations(self, variables: Ints) -> None:
        starts = self._equations.indptr
        for variable in variables:
            self._equations.data[starts[variable] : starts[variable + 1]] = 0
        self._solver.update(A=self._equations)

    def solve(self, near_enough: float) -> Floats | None:
        """Where the iterations run out, the last point stands if its residuals and gap are `near_enough`."""
        status, result = self._solver.solve(), self._solver.result
        error = max(result.info.primal_res, result.info.dual_res, result.info.duality_gap)
        usable = status == piqp.PIQP_SOLVED or (status == piqp.PIQP_MAX_ITER_REACHED and error <= near_enough)
        return np.array(result.x) if usable else None
