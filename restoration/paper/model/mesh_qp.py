"""The meshed QP (6)-(12) as one sparse program, assembled once and solved by PIQP after each opening."""

import numpy as np
from scipy.sparse import diags

from gridmend.restoration.arrays import Floats, OpenLines
from gridmend.restoration.errors import NoPlanError
from gridmend.restoration.network.part import Part
from gridmend.restoration.paper.model import constraints
from gridmend.restoration.solvers.program import Program
from gridmend.restoration.solvers.quadratic_solver import QuadraticSolver

# Lines without resistance would leave loop flows undetermined.
LEAST_RESISTANCE_PU = 1e-7
# So would a loss weight of zero. This is the least that one per-unit of loss costs, in the largest weight.
LEAST_LOSS_WEIGHT = 1e-4
# Flows depend on the small loss term, so the usual relative tolerances are far too loose.
ACCURACY = {"eps_abs": 1e-10, "eps_rel": 1e-13, "eps_duality_gap_abs": 1e-11, "eps_duality_gap_rel": 1e-14}
# PIQP now and then stalls just short of that.
NEAR_ENOUGH, MAX_ITERATIONS = 1e-8, 100


def qp_weights(part: Part) -> tuple[Floats, Floats]:
    """Each load's worth and each line's resistance, in units of loss, where flows resolve best."""
    loss_weight = max(part.loss_weight, LEAST_LOSS_WEIGHT * (part.weight.max(initial=0) or 1))
    return part.weight / loss_weight, np.maximum(part.network.r, LEAST_RESISTANCE_PU)


class SparseMesh:
    def __init__(self, part: Part) -> None:
        self._starts = part.interval_starts()
        self._part = part = part.merged(self._starts)
        network, program = part.network, Program()
        worth, resistance = qp_weights(part)
        share = (part.repeats / part.repeats.max())[:, None]
        lines, by_line = np.arange(len(part.lines)), (part.intervals, len(part.lines))
        # `line_limits`, (5) and (12): without losses they are plain bounds.
        limit = np.where(part.limit_can_bind, network.limit, np.inf)
        self._p, self._q = program.variables(by_line, -limit, limit), program.variables(by_line)
        flows = constraints.Flows(lines, np.ones(len(lines)), self._p, self._q)
        served = program.variables(part.demand_p.shape, 0, 1, -worth * share)
        interval, load = np.nonzero(np.ones(served.shape))
        loads = constraints.Loads(np.zeros(served.shape), served.ravel(), interval, load, factor=1)
        constraints.power_balance(program, part, flows, constraints.sources(program, part), loads)

        matrices = program.matrices()
        # (1), (6): the loss is r (P^2 + Q^2).
        curvature = np.zeros(len(matrices.cost))
        curvature[self._p] = curvature[self._q] = 2 * resistance * share
        self._solver = QuadraticSolver(
            matrices, diags(curvature, format="csc"), max_iter=MAX_ITERATIONS, **ACCURACY
        )
        self._solution: Floats | None = None

    def flows(self, opened: OpenLines) -> Floats:
        """Each line's active flow by period, in per-unit. `opened` may only grow from call to call."""
        gone = np.concatenate([self._p[:, list(opened)], self._q[:, list(opened)]]).ravel()
        # Opening a line that carries nothing leaves the optimum as it is.
        if self._solution is None or np.abs(self._solution[gone]).max(initial=0) > 1e-8:
            if opened:
                # An open line leaves the balances, and its own cost then holds its flow at zero.
                self._solver.drop_from_equations(gone)
            self._solution = self._solver.solve(NEAR_ENOUGH)
        if self._solution is None:
            raise NoPlanError("the meshed QP was not solved")
        return np.repeat(self._solution[self._p], self._part.repeats, axis=0)
