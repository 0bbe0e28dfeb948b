"""The network without losses, as linear rows for a mixed-integer solver.

Without losses every voltage is a little too high and no surplus can be burnt. That is the safe side for the
limits that a slack cone evades. It proposes loads and trees, and never gives a bound.
"""

from dataclasses import dataclass

import numpy as np

from gridmend.restoration.arrays import Flags, Ints
from gridmend.restoration.network.part import Part
from gridmend.restoration.paper.model import constraints
from gridmend.restoration.solvers.program import Program


@dataclass(frozen=True)
class Switching:
    """Binary variables."""

    closed: Ints
    live: Ints


def lossless_tree(program: Program, part: Part, served: Ints, usable: Flags) -> Ints:
    """Make the tree carry `served`, the periods of service by interval. Returns further integer variables."""
    voltage = constraints.voltage_band(program, part)
    flows, integers = carry(program, part, served, usable, voltage)
    constraints.voltage_drop(program, part, flows, voltage, np.arange(len(flows.lines)))
    return integers


def lossless_switching(program: Program, part: Part, served: Ints) -> tuple[Switching, Ints]:
    """The same with a choice of closed lines and live buses. A dark bus has no voltage."""
    network, lines = part.network, np.arange(len(part.lines))
    closed, live = program.variables(lines.shape, 0, 1), program.variables((len(part.buses),), 0, 1)
    voltage = program.variables((part.intervals, len(part.buses)), 0, network.v_max)
    flows, integers = carry(program, part, served, np.ones(len(lines), dtype=bool), voltage)
    _at_most(program, voltage, live, network.v_max)
    _at_most(program, voltage, live, -network.v_min, sign=-1)
    _at_most(program, served, live[part.load_bus], part.repeats[:, None])
    # An open line carries nothing, and its drop is free.
    opened, either = program.variables(lines.shape, 0, 1), program.rows(lines.shape, 1, 1)
    program.add(either, np.array([closed, opened]), 1)
    free_drop = program.variables(flows.p.shape)
    program.add(constraints.voltage_drop(program, part, flows, voltage, lines), free_drop, 1)
    for sign in (1, -1):
        _at_most(program, np.array([flows.p, flows.q]), closed, part.unlimited, sign)
        _at_most(program, free_drop, opened, network.v_max.max() / np.minimum(network.tap**2, 1), sign)
    radiality(program, part, switching := Switching(closed, live))
    return switching, np.concatenate([closed, live, integers])


def radiality(program: Program, part: Part, switching: Switching) -> None:
    """Single-commodity flow: slacks send one unit to each other live bus, over just enough closed lines."""
    network, closed, live = part.network, switching.closed, switching.live
    fed = np.ones(len(part.buses), dtype=bool)
    fed[part.supply.bus[part.slacks]] = False
    count = program.rows((1,), 0, 0)
    program.add(count, closed, 1)
    program.add(count, live[fed], -1)
    commodity = program.variables(closed.shape)
    arriving = program.rows(fed.shape, np.where(fed, 0, -np.inf), 0)
    program.add(arriving[network.end], commodity, 1)
    program.add(arriving[network.start], commodity, -1)
    program.add(arriving[fed], live[fed], -1)
    fixed = np.array([not line.switchable for line in part.lines], dtype=bool)
    for sign, ends in ((1, network.start), (-1, network.end)):
        _at_most(program, commodity, closed, fed.sum(), sign)
        _at_most(program, closed, live[ends], 1)
        _at_most(program, live[ends[fixed]], closed[fixed], 1)


def carry(
    program: Program, part: Part, served: Ints, usable: Flags, voltage: Ints | None
) -> tuple[constraints.Flows, Ints]:
    """Sources, `power_balance` and `line_limits`. Returns the flows, and the integer variables."""
    lines = np.flatnonzero(usable)
    by_line = (part.intervals, len(lines))
    flows = constraints.Flows(
        lines, np.ones(len(lines)), program.variables(by_line), program.variables(by_line)
    )
    sources = constraints.sources(program, part)
    interval, load = np.nonzero(np.ones(served.shape))
    loads = constraints.Loads(
        np.zeros(served.shape), served.ravel(), interval, load, 1 / part.repeats[interval]
    )
    constraints.power_balance(program, part, flows, sources, loads, voltage)
    constraints.line_limits(program, part, flows, np.flatnonzero(part.limit_can_bind[lines]))
    if part.demand_p.min(initial=0) >= 0:
        return flows, np.zeros(0, dtype=np.intp)
    # A battery could burn a surplus by charging while it discharges.
    charging = program.variables(sources.charge.shape, 0, 1)
    _at_most(program, sources.charge, charging, part.supply.charge_max[sources.batteries])
    p_max = part.p_max[:, sources.batteries]
    discharging = program.rows(charging.shape, upper=p_max)
    program.add(discharging, sources.output[:, sources.batteries], 1)
    program.add(discharging, charging, p_max)
    return flows, charging.ravel()


def _at_most(program: Program, left: Ints, right: Ints, factor: np.ndarray | float, sign: int = 1) -> None:
    """sign x left <= factor x right."""
    rows = program.rows(left.shape, upper=0)
    program.add(rows, left, sign)
    program.add(rows, right, -factor)
