"""The `cvxpy` engine: each problem is stated afresh from `equations` and handed to a cvxpy solver."""

import warnings

import cvxpy as cp
import numpy as np

from gridmend.restoration.arrays import Floats, Ints, OpenLines
from gridmend.restoration.errors import InputError, NoPlanError
from gridmend.restoration.network.part import Part
from gridmend.restoration.paper.model import equations
from gridmend.restoration.paper.model.branch_flow import solve_flow_directly
from gridmend.restoration.paper.model.flow_problem import (
    CHARGE_COST,
    FlowAnswer,
    FlowPoint,
    FlowProblem,
    LineStates,
    Prices,
    on_all_lines,
)
from gridmend.restoration.paper.model.mesh_qp import qp_weights
from gridmend.restoration.solvers.interrupts import interrupt_held_for, raise_if_interrupted

# Flows follow from the small loss term, which the solvers' usual tolerances hardly resolve.
QP_SETTINGS: dict[str, dict[str, float]] = {
    "ECOS": {"abstol": 1e-10, "reltol": 1e-12, "feastol": 1e-9},
    "CLARABEL": {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-13, "tol_feas": 1e-10},
}


def installed_solver(name: str) -> str:
    if name.upper() not in cp.installed_solvers():
        raise InputError(
            f"the solver {name!r} is not installed; cvxpy has {', '.join(cp.installed_solvers())}"
        )
    return name.upper()


class CvxpyEngine:
    def __init__(self, solver: str | None) -> None:
        first = [installed_solver(solver)] if solver else ["ECOS"] * ("ECOS" in cp.installed_solvers())
        self._solvers = list(dict.fromkeys([*first, "CLARABEL"]))

    def _solved(self, problem: cp.Problem, settings: dict[str, dict[str, float]]) -> bool:
        for solver in self._solvers:
            try:
                # In steps, since cvxpy would report Ctrl-C as a failure of the solver.
                options = dict(settings.get(solver, {}))
                data, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
                with interrupt_held_for(solver):
                    raw = chain.solve_via_data(problem, data, solver_opts=options)
                raise_if_interrupted(solver, raw)
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Solution may be inaccurate")
                    problem.unpack_results(raw, chain, inverse)
            except cp.SolverError:
                continue
            if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                return True
        return False

    def mesh_flows(self, part: Part, opened: OpenLines) -> Floats:
        """(1), (6): maximise weighted loads less weighted losses, at 1 p.u. and with partial loads."""
        worth, resistance = qp_weights(part)
        served = cp.Variable(part.demand_p.shape, bounds=[0, 1])
        supply = equations.Sources.of(part)
        flows = equations.Flows.of(part, LineStates.of_tree(part, opened).usable, lossless=True)
        constraints = [
            *equations.sources(part, supply),
            *equations.power_balance(part, flows, equations.injections(part, supply, served)),
            *equations.line_limits(part, flows),
        ]
        sent = cp.vstack([flows.p, flows.q])
        loss = cp.sum(cp.square(equations.scaled(sent, np.sqrt(resistance[flows.lines]))))
        gain = cp.sum(served @ worth) if part.loads else 0
        if not self._solved(cp.Problem(cp.Maximize(gain - loss), constraints), QP_SETTINGS):
            raise NoPlanError("the meshed QP was not solved")
        return on_all_lines(part, _value(flows.p), flows.lines)

    def solve_flow(self, problem: FlowProblem) -> FlowAnswer:
        part, lines = problem.part, np.flatnonzero(problem.lines.usable)
        if not (lines.size and part.loads) or problem.fixed_current is not None:
            # cvxpy has no empty variables, and a repair is no part of the model.
            return solve_flow_directly(problem)
        share = part.repeats / part.repeats.max()
        shed = cp.multiply(problem.wanted, cp.Variable(problem.wanted.shape, bounds=[0, 1]))
        supply, flow = equations.Sources.of(part), equations.Flows.of(part, problem.lines.usable)
        closed = np.flatnonzero(problem.lines.closed[lines])
        balances = equations.power_balance(
            part, flow, equations.injections(part, supply, problem.wanted - shed)
        )
        drops = equations.voltage_drop(part, flow, closed)
        limits = equations.line_limits(part, flow)
        one_way = equations.one_way_flow(flow, problem.lines.one_way)
        unpriced = [
            *equations.sources(part, supply, problem.direction),
            *equations.voltage_band(part, flow.voltage),
            *equations.line_current(part, flow),
        ]
        cost = flow.current @ problem.current_cost[lines] + cp.sum(
            cp.multiply(problem.shed_cost, shed), axis=1
        )
        cost += CHARGE_COST * cp.sum(supply.charge, axis=1)
        if not self._solved(
            cp.Problem(cp.Minimize(share @ cost), balances + drops + limits + one_way + unpriced), {}
        ):
            return FlowAnswer(None, None)

        def line_prices(constraints: equations.Constraints, where: Ints) -> Floats:
            return on_all_lines(part, constraints[0].dual_value if constraints else 0.0, where)

        limited, directed = lines[part.limit_can_bind[lines]], lines[problem.lines.one_way[lines] != 0]
        prices = Prices(
            active=balances[0].dual_value,
            reactive=balances[1].dual_value,
            drop=line_prices(drops, lines[closed]),
            forward_limit=line_prices(limits[:1], limited),
            backward_limit=line_prices(limits[1:], limited),
            one_way_p=line_prices(one_way[:1], directed),
            one_way_q=line_prices(one_way[1:], directed),
            loss=share,
        )
        point = FlowPoint(
            shed=_value(shed),
            p=_value(supply.p),
            q=_value(supply.q),
            voltage=np.sqrt(_value(flow.voltage).clip(part.network.v_min, part.network.v_max)),
            line_p=on_all_lines(part, _value(flow.p), lines),
            line_q=on_all_lines(part, _value(flow.q), lines),
            loss=_value(flow.current) @ part.network.r[lines],
        )
        return FlowAnswer(point, prices)


def _value(expression: cp.Expression) -> Floats:
    return np.asarray(expression.value, dtype=float)
