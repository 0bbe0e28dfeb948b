"""The meshed QP (6)-(12) as one sparse program, assembled once and solved by PIQP after each cut."""

import numpy as np
import piqp
from scipy.sparse import diags

from gridmend.restoration.arrays import Floats, Tree
from gridmend.restoration.errors import NoPlanError
from gridmend.restoration.network.part import Part
from gridmend.restoration.paper.model.source_limits import add_sources
from gridmend.restoration.solvers.program import Program

# Lines without resistance would leave loop flows undetermined.
LEAST_RESISTANCE_PU = 1e-7
# So would a loss weight of zero.
LEAST_LOSS_WEIGHT_PER_KW = 1e-5


def qp_weights(part: Part) -> tuple[Floats, Floats]:
    """Each load's worth and each line's resistance, in units of loss, where flows resolve best."""
    loss_weight = max(part.loss_weight, LEAST_LOSS_WEIGHT_PER_KW * part.base_kw)
    return part.weight / loss_weight, np.maximum(part.network.r, LEAST_RESISTANCE_PU)


def set_accuracy(settings: "piqp.Settings") -> None:
    """Flows depend on the small loss term, so the usual relative tolerances are far too loose."""
    settings.eps_abs, settings.eps_rel = 1e-10, 1e-13
    settings.eps_duality_gap_abs, settings.eps_duality_gap_rel = 1e-11, 1e-14


class SparseMesh:
    def __init__(self, part: Part) -> None:
        self._starts = part.block_starts()
        self._part = part = part.merged(self._starts)
        network, program = part.network, Program()
        worth, resistance = qp_weights(part)
        share = (part.repeats / part.repeats.max())[:, None]
        by_line, by_bus = (part.blocks, len(part.lines)), (part.blocks, len(part.buses))
        limit = np.where(part.limit_can_bind, network.limit, np.inf)
        self._p, self._q = program.variables(by_line, -limit, limit), program.variables(by_line)
        served = program.variables(part.demand_p.shape, 0, 1, -worth * share)
        sources = add_sources(program, part)
        active = program.rows(by_bus, network.shunt_p, network.shunt_p)
        reactive = program.rows(by_bus, -network.shunt_q, -network.shunt_q)
        for balance, flow, demand in ((active, self._p, part.demand_p), (reactive, self._q, part.demand_q)):
            program.add(balance[:, network.end], flow, 1)
            program.add(balance[:, network.start], flow, -1)
            program.add(balance[:, part.load_bus], served, -demand)
        sources.add_active(program, active[:, part.supply.bus], 1)
        program.add(reactive[:, part.supply.bus], sources.reactive, 1)

        matrices = program.matrices()
        curvature = np.zeros(len(matrices.cost))
        curvature[self._p] = curvature[self._q] = 2 * resistance * share
        by_row, equal = matrices.matrix().tocsr(), matrices.row_lower == matrices.row_upper
        self._balances = by_row[equal].tocsc()
        self._solver = piqp.SparseSolver()
        set_accuracy(self._solver.settings)
        self._solver.setup(
            diags(curvature, format="csc"),
            matrices.cost,
            self._balances,
            matrices.row_upper[equal],
            by_row[~equal].tocsc(),
            matrices.row_lower[~equal],
            matrices.row_upper[~equal],
            matrices.lower,
            matrices.upper,
        )
        self._solution: Floats | None = None

    def flows(self, opened: Tree) -> Floats:
        """Each line's active flow by period, in per-unit. `opened` may only grow from call to call."""
        gone = np.concatenate([self._p[:, list(opened)], self._q[:, list(opened)]]).ravel()
        # Opening a line that carries nothing leaves the optimum as it is.
        if self._solution is None or np.abs(self._solution[gone]).max(initial=0) > 1e-8:
            if opened:
                # An open line leaves the balances, and its own cost then holds its flow at zero.
                first = self._balances.indptr[gone]
                self._balances.data[first] = self._balances.data[first + 1] = 0
                self._solver.update(A=self._balances)
            if self._solver.solve() != piqp.PIQP_SOLVED:
                raise NoPlanError("the meshed QP was not solved")
            self._solution = np.array(self._solver.result.x)
        return np.repeat(self._solution[self._p], self._part.repeats, axis=0)
