"""The paper's reference: one mixed-integer cone program over lines and loads."""

import time
import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from gridmend.restoration.arrays import Flags, OpenLines
from gridmend.restoration.errors import InputError
from gridmend.restoration.network.part import Part
from gridmend.restoration.paper.methods.heuristics import iterative_heuristic
from gridmend.restoration.paper.model import equations
from gridmend.restoration.paper.model.cvxpy_engine import installed_solver
from gridmend.restoration.paper.model.flow_problem import LineStates
from gridmend.restoration.plan import Status
from gridmend.restoration.solvers.interrupts import raise_if_interrupted


@dataclass(frozen=True)
class MisocpResult:
    """The incumbent as the solver gave it, not yet checked; all loads off where it found none."""

    opened: OpenLines
    served: Flags
    objective: float
    bound: float
    stopped: Status | None
    solver_seconds: float


def solve_misocp(
    part: Part, gap: float, deadline: float, solver: str | None = None, tree: OpenLines | None = None
) -> MisocpResult:
    """With `tree`, this is the paper's stage 2 as one model."""
    solver = _usable_solver(solver)
    served = np.zeros(part.demand_p.shape, dtype=bool)
    ceiling = float(part.weight.clip(0).sum()) * part.intervals
    any_tree = (
        frozenset(iterative_heuristic(part, lambda _: np.zeros((1, len(part.lines)))))
        if tree is None
        else tree
    )
    if not part.loads:
        return MisocpResult(any_tree, served, 0.0, ceiling, None, 0.0)
    problem, on, switches, loop_lines = _model(part, tree)
    data, chain, inverse = problem.get_problem_data(solver)
    settings = _settings(solver, gap, max(deadline - time.monotonic(), 0.01))
    start = time.perf_counter()
    # Solving in steps keeps the dual bound where there is no incumbent, for which cvxpy would raise.
    raw = chain.solve_via_data(problem, data, solver_opts=settings)
    raise_if_interrupted(solver, raw)
    seconds, bound, timed_out = _outcome(solver, raw, time.perf_counter() - start)
    stopped = Status.TIME_LIMIT if timed_out else None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.unpack_results(raw, chain, inverse)
    except cp.SolverError:
        on.value = None
    if on.value is None:
        return MisocpResult(any_tree, served, -np.inf, min(bound, ceiling), stopped, seconds)
    if switches is not None:
        any_tree = frozenset(loop_lines[np.asarray(switches.value) < 0.5].tolist())
    return MisocpResult(
        any_tree, on.value > 0.5, float(problem.objective.value), min(bound, ceiling), stopped, seconds
    )


def _model(
    part: Part, tree: OpenLines | None
) -> tuple[cp.Problem, cp.Variable, cp.Variable | None, np.ndarray]:
    """The objective has no constant, so the solver's dual bound needs no correction."""
    served = cp.Variable(part.demand_p.shape, boolean=True)
    supply = equations.Sources.of(part)
    injected = equations.injections(part, supply, served)
    constraints = (
        equations.sources(part, supply) + equations.unbroken_service(served) + _one_direction(part, supply)
    )
    objective = cp.sum(served @ part.weight)
    usable = LineStates.of_tree(part, tree or ()).usable
    loop_lines = np.array(
        [] if tree is not None else sorted(line for line in part.loops.lines if part.lines[line].switchable),
        dtype=np.intp,
    )
    if not usable.any():
        network = part.network
        voltage = cp.Variable(injected[0].shape, bounds=[network.v_min.min(), network.v_max.max()])
        constraints += [
            injected[0] == voltage * network.shunt_p[0],
            injected[1] == -voltage * network.shunt_q[0],
        ]
        return cp.Problem(cp.Maximize(objective), constraints), served, None, loop_lines
    flow = equations.Flows.of(part, usable)
    objective -= part.loss_weight * cp.sum(flow.current @ part.network.r[usable])
    # Only loop lines with a switch get a binary; the others are closed in every tree.
    always_closed = np.flatnonzero(~np.isin(flow.lines, loop_lines))
    constraints += [
        *equations.power_balance(part, flow, injected),
        *equations.line_limits(part, flow),
        *equations.line_current(part, flow),
        *equations.voltage_band(part, flow.voltage),
        *equations.voltage_drop(part, flow, always_closed),
    ]
    switches = cp.Variable(len(loop_lines), boolean=True) if loop_lines.size else None
    if switches is not None:
        constraints += _switching(part, flow, switches, loop_lines)
    return cp.Problem(cp.Maximize(objective), constraints), served, switches, loop_lines


def _one_direction(part: Part, supply: equations.Sources) -> equations.Constraints:
    """A battery gains from charging while it discharges only by burning a negative load's surplus."""
    if part.demand_p.min() >= 0 or not part.supply.is_storage.any():
        return []
    charging = cp.Variable(part.p_max.shape, boolean=True)
    return [
        supply.charge <= equations.scaled(charging, part.supply.charge_max),
        supply.output <= cp.multiply(1 - charging, part.p_max),
    ]


def _switching(
    part: Part, flow: equations.Flows, switches: cp.Variable, lines: np.ndarray
) -> equations.Constraints:
    """An open line carries nothing and frees its voltage drop. Each big M comes from the data."""
    network = part.network
    consumed = part.demand_size.sum(axis=1).max() + part.supply.charge_max.sum()
    shunts = (np.abs(network.shunt_p) + np.abs(network.shunt_q)) @ network.v_max
    # Losses beyond the whole demand are past the point of voltage collapse.
    most = 2 * (consumed + shunts)
    made_p = (part.p_max.sum(axis=1) - part.demand_p.clip(max=0).sum(axis=1)).max() + shunts
    made_q = part.supply.q_max.sum() - part.demand_q.clip(max=0).sum(axis=1).min() + shunts
    most_p = np.minimum(network.limit[lines], min(made_p, most))
    most_q = made_q if made_q < most and (network.x >= 0).all() else most
    sending_min, sending_max = (
        v[network.start[lines]] / network.tap[lines] ** 2 for v in (network.v_min, network.v_max)
    )
    most_drop = np.maximum(
        network.v_max[network.end[lines]] - sending_min, sending_max - network.v_min[network.end[lines]]
    )

    closed = cp.vstack([switches] * part.intervals)
    of_all_lines = np.ones(len(part.lines))
    of_all_lines[lines] = 0
    spread = np.arange(len(part.lines)) == lines[:, None]
    constraints = equations.radiality(part, switches @ spread.astype(float) + of_all_lines)
    # Implied by radiality, but they tighten the relaxation: each loop has an open line.
    for loop in part.loops.basis:
        constraints.append(cp.sum(1 - switches[np.isin(lines, list(loop))]) >= 1)
    for quantity, room in (
        (flow.p, equations.scaled(closed, most_p)),
        (flow.q, closed * most_q),
        (equations.drop_residual(part, flow), equations.scaled(1 - closed, most_drop)),
    ):
        constraints += [quantity[:, lines] <= room, quantity[:, lines] >= -room]
    constraints.append(
        flow.current[:, lines] <= equations.scaled(closed, (most_p**2 + most_q**2) / sending_min)
    )
    return constraints


def _usable_solver(name: str | None) -> str:
    if name is None and "SCIP" not in cp.installed_solvers():
        raise InputError("the method misocp needs SCIP: install gridmend with its `misocp` extra")
    if name is not None and name.upper() not in ("SCIP", "MOSEK", "GUROBI"):
        raise InputError(f"misocp runs on SCIP, MOSEK or GUROBI, not on {name!r}")
    return installed_solver(name or "SCIP")


def _settings(solver: str, gap: float, seconds: float) -> dict[str, Any]:
    if solver == "SCIP":
        # SCIP's usual tolerance would let a whole load through that misses by a few watts.
        return {"scip_params": {"limits/gap": gap, "limits/time": seconds, "numerics/feastol": 1e-7}}
    if solver == "GUROBI":
        return {"MIPGap": gap, "TimeLimit": seconds, "Threads": 1}
    limits = {"MSK_DPAR_MIO_TOL_REL_GAP": gap, "MSK_DPAR_OPTIMIZER_MAX_TIME": seconds}
    return {"mosek_params": {**limits, "MSK_IPAR_NUM_THREADS": 1}}


def _outcome(solver: str, raw: Any, wall_seconds: float) -> tuple[float, float, bool]:
    """The solver's own time, its upper bound, and whether time ran out. cvxpy has it minimise -f."""
    if solver == "SCIP":
        model = raw["model"]
        return model.getSolvingTime(), -model.getDualbound(), model.getStatus() == "timelimit"
    if solver == "GUROBI":
        import gurobipy

        model = raw["model"]
        return model.Runtime, -model.ObjBound, model.Status == gurobipy.GRB.TIME_LIMIT
    import mosek

    task = raw["task"]
    has_bound = task.getintinf(mosek.iinfitem.mio_obj_bound_defined)
    bound = -task.getdouinf(mosek.dinfitem.mio_obj_bound) if has_bound else np.inf
    return wall_seconds, bound, task.getsolsta(mosek.soltype.itg) != mosek.solsta.integer_optimal
