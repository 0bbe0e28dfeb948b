"""The meshed QP of a small part with constant data, in the few variables that are not at a bound.

While no line limit binds, flows are linear in the injections and a cut is a rank-one update. Only loads near
the margin need a solver. Each answer is checked against the full problem's optimality conditions.
"""

import numpy as np
import piqp

from gridmend.restoration.arrays import Flags, Floats, Tree
from gridmend.restoration.network.part import Part
from gridmend.restoration.paper.model.mesh_qp import qp_weights, set_accuracy

# Beyond this the dense bus-by-bus matrices cost more than the sparse solver does.
MAX_BUSES = 300
# Loads whose worth per kW is this close to the marginal load's are left to the solver.
MARGIN = 0.05
AT_BOUND = 1e-7
OPTIMALITY_TOLERANCE = 1e-9


class SnapshotMesh:
    """The variables are each load's share, each source's active power, and each source's reactive power."""

    @staticmethod
    def suits(part: Part) -> bool:
        # Without negative loads there is never a surplus to charge with in a single block.
        return (
            len(part.buses) <= MAX_BUSES
            and len(part.slacks) == 1
            and len(part.block_starts()) == 1
            and part.demand_p.min(initial=0) >= 0
            and part.network.shunt_p.min() >= 0
        )

    def __init__(self, part: Part) -> None:
        self._part, supply, forest = part, part.supply, part.mesh
        worth, resistance = qp_weights(part)
        buses, lines, signs = forest.branches
        first, stop = forest.spans
        on_tree = np.zeros((len(part.lines), len(part.buses)))
        on_tree[lines] = ((first >= first[buses, None]) & (first < stop[buses, None])) * -signs[:, None]
        loops = forest.loop_matrix()
        # Flow that circulates when a unit voltage is put in series with a line, for each pair of lines.
        self._circulation = loops.T @ np.linalg.solve((loops * resistance) @ loops.T, loops)
        self._flow_per_injection = on_tree - (self._circulation * resistance) @ on_tree
        self._resistance = resistance
        self._opened: Tree = frozenset()

        loads, sources = len(part.loads), len(part.sources)
        p_max = np.minimum(part.p_max[0], supply.energy_initial * supply.efficiency / part.hours.sum())
        self._bus = np.concatenate([part.load_bus, supply.bus, supply.bus])
        self._injects = np.zeros((2, loads + 2 * sources))
        self._injects[:, :loads] = -part.demand_p[0], -part.demand_q[0]
        self._injects[0, loads : loads + sources] = self._injects[1, loads + sources :] = 1
        self._shunts = np.array([-part.network.shunt_p, part.network.shunt_q])
        self._cost = np.concatenate([-worth, np.zeros(2 * sources)])
        self._lower = np.concatenate([np.zeros(loads + sources), -supply.q_max])
        self._upper = np.concatenate([np.ones(loads), p_max, supply.q_max])
        self._is_source = np.arange(len(self._cost)) >= loads
        self._values, self._free = self._merit_order(worth, p_max.sum())
        self._inside: Flags | None = None

    def _merit_order(self, worth: Floats, supply_pu: float) -> tuple[Floats, Flags]:
        demand = self._part.demand_p[0]
        merit = worth / np.maximum(demand, 1e-12)
        order = np.argsort(-merit)
        fits = int(np.searchsorted(np.cumsum(demand[order]), supply_pu))
        marginal = merit[order[fits]] if fits < len(order) else 0.0
        values, free = np.zeros(len(self._cost)), self._is_source.copy()
        values[: len(merit)], free[: len(merit)] = (
            merit > marginal,
            np.abs(merit - marginal) <= MARGIN * marginal,
        )
        return values, free

    def flows(self, opened: Tree) -> Floats | None:
        """As `SparseMesh.flows`, but None where a line limit binds or no answer passes the check."""
        for line in opened - self._opened:
            shift = self._circulation[:, line, None] / self._circulation[line, line]
            self._flow_per_injection -= shift * self._flow_per_injection[line]
            self._circulation -= shift * self._circulation[line]
        self._opened = opened
        per_variable = self._flow_per_injection[:, self._bus]
        from_shunts = self._shunts @ self._flow_per_injection.T
        for _ in range(len(self._cost)):
            # The variables that were between their bounds before the cut usually still are.
            guess, self._inside = self._inside, None
            free = self._free if guess is None else guess
            prices = self._solve(free, per_variable, from_shunts, bounded=guess is None)
            if prices is None:
                if guess is None and free.all():
                    return None
                self._free |= guess is None
                continue
            flow = (self._injects * self._values) @ per_variable.T + from_shunts
            nodal = (2 * self._resistance * flow) @ per_variable + prices[:, None]
            slope = self._cost + (nodal * self._injects).sum(axis=0)
            at_lower, at_upper = (
                self._values <= self._lower + AT_BOUND,
                self._values >= self._upper - AT_BOUND,
            )
            improves = ((slope < -OPTIMALITY_TOLERANCE) & ~at_upper) | (
                (slope > OPTIMALITY_TOLERANCE) & ~at_lower
            )
            if (improves & ~free).any():
                self._free |= improves
                continue
            self._inside = ~(at_lower | at_upper)
            if (np.abs(flow[0]) > self._part.network.limit).any():
                return None
            return np.repeat(flow[:1], self._part.case.periods, axis=0)
        return None

    def _solve(
        self, free: Flags, per_variable: Floats, from_shunts: Floats, *, bounded: bool
    ) -> Floats | None:
        """Optimise the `free` variables in place, and return the prices of active and reactive power."""
        held = self._injects * np.where(free, 0, self._values)
        injects, columns = self._injects[:, free], per_variable[:, free]
        weighted = 2 * self._resistance[:, None] * columns
        hessian = (columns.T @ weighted) * (injects.T @ injects)
        gradient = self._cost[free] + (((held @ per_variable.T + from_shunts) @ weighted) * injects).sum(
            axis=0
        )
        shortfall = -held.sum(axis=1) - self._shunts.sum(axis=1)
        lower, upper = self._lower[free], self._upper[free]
        if bounded:
            solver = piqp.DenseSolver()
            set_accuracy(solver.settings)
            solver.setup(
                np.asfortranarray(hessian),
                gradient,
                np.asfortranarray(injects),
                shortfall,
                x_l=lower,
                x_u=upper,
            )
            if solver.solve() != piqp.PIQP_SOLVED:
                return None
            self._values[free] = solver.result.x
            return np.array(solver.result.y)
        count = len(gradient)
        system = np.zeros((count + 2, count + 2))
        system[:count, :count], system[count:, :count], system[:count, count:] = hessian, injects, injects.T
        sides = np.concatenate([-gradient, shortfall])
        try:
            solution = np.linalg.solve(system, sides)
        except np.linalg.LinAlgError:
            return None
        values = solution[:count]
        if (
            (values < lower).any()
            or (values > upper).any()
            or np.abs(system @ solution - sides).max() > 1e-10
        ):
            return None
        self._values[free] = values
        return solution[count:]
