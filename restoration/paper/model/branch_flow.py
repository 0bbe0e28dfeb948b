"""The branch-flow problem as one sparse cone program."""

from dataclasses import replace

import numpy as np

from gridmend.restoration.paper.model import constraints
from gridmend.restoration.paper.model.flow_problem import (
    CHARGE_COST,
    FlowAnswer,
    FlowPoint,
    FlowProblem,
    Prices,
    on_all_lines,
)
from gridmend.restoration.solvers.cone_solvers import solve_conic
from gridmend.restoration.solvers.program import Program

# Each line's flow is solved in units that would drop this much voltage, so service drops stay well scaled.
TYPICAL_DROP_PU = 0.01


def solve_flow_directly(problem: FlowProblem) -> FlowAnswer:
    part, network, program = problem.part, problem.part.network, Program()
    lines = np.flatnonzero(problem.lines.usable)
    closed = np.flatnonzero(problem.lines.closed[lines])
    limited = np.flatnonzero(part.limit_can_bind[lines])
    directed = np.flatnonzero(problem.lines.one_way[lines])
    share, by_line = part.repeats / part.repeats.max(), (part.intervals, len(lines))
    unit = TYPICAL_DROP_PU / np.maximum(np.hypot(network.r, network.x)[lines], TYPICAL_DROP_PU)

    sent_p, sent_q = program.variables(by_line), program.variables(by_line)
    current = program.variables(by_line, cost=share[:, None] * problem.current_cost[lines] * unit**2)
    flows = constraints.Flows(lines, unit, sent_p, sent_q, current)
    if problem.fixed_current is not None:
        fixed = problem.fixed_current[:, lines] / unit**2
        flows = replace(flows, current=program.variables(by_line, fixed, fixed))
    voltage = constraints.voltage_band(program, part)
    sources = constraints.sources(program, part, CHARGE_COST / part.repeats.max(), problem.direction)
    interval, load = wanted = np.nonzero(problem.wanted)
    shed = program.variables(
        load.shape, 0, problem.wanted[wanted], share[interval] * problem.shed_cost[wanted]
    )
    loads = constraints.Loads(problem.wanted, shed, interval, load, factor=-1)

    active, reactive = constraints.power_balance(program, part, flows, sources, loads, voltage)
    drop = constraints.voltage_drop(program, part, flows, voltage, closed)
    forward, backward = constraints.line_limits(program, part, flows, limited)
    one_way_p, one_way_q = constraints.one_way_flow(program, flows, problem.lines.one_way, directed)
    cones = constraints.line_current(program, part, flows, current, voltage)

    result = solve_conic(program.matrices(), cones)
    if result is None:
        return FlowAnswer(None, None)
    duals, solution = result.row_duals, result.x
    prices = Prices(
        active=duals[active],
        reactive=duals[reactive],
        drop=on_all_lines(part, duals[drop], lines[closed]),
        forward_limit=on_all_lines(part, duals[forward], lines[limited]),
        backward_limit=on_all_lines(part, duals[backward], lines[limited]),
        one_way_p=on_all_lines(part, duals[one_way_p], lines[directed]),
        one_way_q=on_all_lines(part, duals[one_way_q], lines[directed]),
        loss=share * (solution is not None),
    )
    if solution is None:
        return FlowAnswer(None, prices)
    shed_share = np.zeros_like(problem.wanted)
    shed_share[wanted] = solution[shed]
    point = FlowPoint(
        shed=shed_share,
        p=sources.net_power(solution),
        q=solution[sources.reactive],
        voltage=np.sqrt(solution[voltage].clip(network.v_min, network.v_max)),
        line_p=on_all_lines(part, solution[sent_p] * unit, lines),
        line_q=on_all_lines(part, solution[sent_q] * unit, lines),
        loss=solution[current] @ (network.r[lines] * unit**2),
    )
    return FlowAnswer(point, prices)
