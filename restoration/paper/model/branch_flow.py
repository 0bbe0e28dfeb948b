"""The convex branch-flow problem that judges a choice of loads: what it asks, and the direct model of it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from gridmend.restoration.arrays import Flags, Floats, Ints
from gridmend.restoration.network.part import Part
from gridmend.restoration.paper.model.source_limits import add_sources
from gridmend.restoration.solvers.cone_solvers import CONE_SIZE, solve_conic
from gridmend.restoration.solvers.program import Program

# In units of loss. Without it an interior-point solver charges and discharges a battery at once.
CHARGE_COST = 1e-4
# Keeps the current of a line without resistance from floating free of its cone.
LEAST_CURRENT_COST = 1e-8
# Each line's flow is solved in units that would drop this much voltage, so service drops stay well scaled.
TYPICAL_DROP_PU = 0.01


@dataclass(frozen=True)
class LineStates:
    usable: Flags
    """Lines that may carry power."""
    closed: Flags
    """Lines known to be closed. Only these obey the voltage-drop equation, so the others may yet open."""
    one_way: Floats
    """+1 where P and Q can only flow from the from-bus, -1 only towards it, 0 either way."""

    @classmethod
    def of_tree(cls, part: Part, opened: Iterable[int]) -> "LineStates":
        usable = np.ones(len(part.lines), dtype=bool)
        usable[list(opened)] = False
        return cls(usable, usable.copy(), np.zeros(len(usable)))


@dataclass(frozen=True)
class FlowProblem:
    """Minimise losses plus the cost of shedding part of the `wanted` loads, which keeps it feasible."""

    part: Part
    lines: LineStates
    wanted: Floats
    """The share of each load to serve, by block."""
    shed_cost: Floats
    """Of a whole load for one period, in units of loss."""
    reactive_loss_cost: float = 0.0
    """Makes a slack cone dear on lines with little resistance; used to repair a plan."""
    direction: Floats | None = None
    """If given, a battery only charges where this is negative, and only discharges elsewhere."""

    @property
    def current_cost(self) -> Floats:
        """The cost of each line's squared current for one period."""
        network = self.part.network
        return np.maximum(network.r + self.reactive_loss_cost * np.abs(network.x), LEAST_CURRENT_COST)


@dataclass(frozen=True)
class Prices:
    """Multipliers by block: of each bus's balances, each line's drop and limits, and of the loss."""

    active: Floats
    reactive: Floats
    drop: Floats
    forward_limit: Floats
    backward_limit: Floats
    one_way_p: Floats
    one_way_q: Floats
    loss: Floats


@dataclass(frozen=True)
class FlowPoint:
    """An optimum in per-unit, by block."""

    shed: Floats
    p: Floats
    q: Floats
    voltage: Floats
    line_p: Floats
    line_q: Floats
    loss: Floats


@dataclass(frozen=True)
class FlowAnswer:
    point: FlowPoint | None
    """None where the problem is infeasible, or the solver failed."""
    prices: Prices | None
    """None where the solver failed."""


FlowSolver = Callable[[FlowProblem], FlowAnswer]


def on_all_lines(part: Part, values: Floats | float, lines: Ints) -> Floats:
    """Spread values by block and entry of `lines` over all lines, with zero elsewhere."""
    spread = np.zeros((part.blocks, len(part.lines)))
    spread[:, lines] = values
    return spread


def solve_flow_directly(problem: FlowProblem) -> FlowAnswer:
    """The equations are those of `equations.branch_flow`, assembled as sparse matrices."""
    part, network, program = problem.part, problem.part.network, Program()
    lines = np.flatnonzero(problem.lines.usable)
    start, end, r, x = network.start[lines], network.end[lines], network.r[lines], network.x[lines]
    by_line, by_bus = (part.blocks, len(lines)), (part.blocks, len(part.buses))
    share = part.repeats / part.repeats.max()
    unit = TYPICAL_DROP_PU / np.maximum(np.hypot(r, x), TYPICAL_DROP_PU)
    tap_squared = network.tap[lines] ** 2

    sent_p, sent_q = program.variables(by_line), program.variables(by_line)
    current = program.variables(by_line, cost=share[:, None] * problem.current_cost[lines] * unit**2)
    voltage = program.variables(by_bus, network.v_min, network.v_max)
    sources = add_sources(program, part, CHARGE_COST / part.repeats.max(), problem.direction)
    block, load = np.nonzero(problem.wanted)
    shed = program.variables(
        block.shape, 0, problem.wanted[block, load], share[block] * problem.shed_cost[block, load]
    )

    balances = []
    for sent, series, demand, shunt in (
        (sent_p, r, part.demand_p, network.shunt_p),
        (sent_q, x, part.demand_q, -network.shunt_q),
    ):
        drawn = np.zeros(by_bus)
        np.add.at(drawn.T, part.load_bus, (demand * problem.wanted).T)
        balance = program.rows(by_bus, -drawn, -drawn)
        program.add(balance[:, start], sent, unit)
        program.add(balance[:, end], sent, -unit)
        program.add(balance[:, end], current, series * unit**2)
        program.add(balance, voltage, shunt)
        program.add(balance[block, part.load_bus[load]], shed, -demand[block, load])
        balances.append(balance)
    sources.add_active(program, balances[0][:, part.supply.bus], -1)
    program.add(balances[1][:, part.supply.bus], sources.reactive, -1)

    closed = np.flatnonzero(problem.lines.closed[lines])
    drop = program.rows((part.blocks, len(closed)), 0, 0)
    program.add(drop, voltage[:, end[closed]], 1)
    program.add(drop, voltage[:, start[closed]], -1 / tap_squared[closed])
    program.add(drop, sent_p[:, closed], (2 * r * unit)[closed])
    program.add(drop, sent_q[:, closed], (2 * x * unit)[closed])
    program.add(drop, current[:, closed], -((r**2 + x**2) * unit**2)[closed])

    # Losses are not negative, so the limit can bind only at the end where power enters.
    limited = np.flatnonzero(part.limit_can_bind[lines])
    forward = program.rows((part.blocks, len(limited)), upper=network.limit[lines[limited]])
    backward = program.rows(forward.shape, upper=network.limit[lines[limited]])
    program.add(forward, sent_p[:, limited], unit[limited])
    program.add(backward, sent_p[:, limited], -unit[limited])
    program.add(backward, current[:, limited], (r * unit**2)[limited])

    directed = np.flatnonzero(problem.lines.one_way[lines])
    against = program.rows((2, part.blocks, len(directed)), upper=0)
    program.add(
        against, np.array([sent_p, sent_q])[..., directed], -(problem.lines.one_way[lines] * unit)[directed]
    )

    cone = program.rows((*by_line, CONE_SIZE))
    program.add(cone[..., :2], current[..., None], 1)
    program.add(cone[..., :2], voltage[:, start, None], np.array([1, -1]) / tap_squared[:, None])
    program.add(cone[..., 2], sent_p, 2)
    program.add(cone[..., 3], sent_q, 2)

    result = solve_conic(program.matrices(), cone.reshape(-1, CONE_SIZE))
    if result is None:
        return FlowAnswer(None, None)

    duals, solution = result.row_duals, result.x
    prices = Prices(
        active=duals[balances[0]],
        reactive=duals[balances[1]],
        drop=on_all_lines(part, duals[drop], lines[closed]),
        forward_limit=on_all_lines(part, duals[forward], lines[limited]),
        backward_limit=on_all_lines(part, duals[backward], lines[limited]),
        one_way_p=on_all_lines(part, duals[against[0]], lines[directed]),
        one_way_q=on_all_lines(part, duals[against[1]], lines[directed]),
        loss=share * (solution is not None),
    )
    if solution is None:
        return FlowAnswer(None, prices)
    shed_share = np.zeros_like(problem.wanted)
    shed_share[block, load] = solution[shed]
    point = FlowPoint(
        shed=shed_share,
        p=sources.net_power(solution),
        q=solution[sources.reactive],
        voltage=np.sqrt(solution[voltage].clip(network.v_min, network.v_max)),
        line_p=on_all_lines(part, solution[sent_p] * unit, lines),
        line_q=on_all_lines(part, solution[sent_q] * unit, lines),
        loss=solution[current] @ (r * unit**2),
    )
    return FlowAnswer(point, prices)
