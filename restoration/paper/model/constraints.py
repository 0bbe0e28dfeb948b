"""The constraint families as rows of a sparse program, under their names in `equations`.

Every direct program is a short list of these. Arrays of variable and row numbers are by interval, then item.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gridmend.restoration.arrays import Floats, Ints
from gridmend.restoration.network.part import Part
from gridmend.restoration.solvers.cone_solvers import CONE_SIZE
from gridmend.restoration.solvers.program import Program


@dataclass(frozen=True)
class Sources:
    """`charge` has a column for each entry of `batteries`."""

    output: Ints
    reactive: Ints
    charge: Ints
    batteries: Ints

    def add_active(self, program: Program, rows: Ints, factor: ArrayLike) -> None:
        """Add each source's net power, times a factor, to its row."""
        factors = np.broadcast_to(factor, self.output.shape)
        program.add(rows, self.output, factors)
        program.add(rows[:, self.batteries], self.charge, -factors[:, self.batteries])

    def net_power(self, solution: Floats) -> Floats:
        power = solution[self.output]
        power[:, self.batteries] -= solution[self.charge]
        return power


@dataclass(frozen=True)
class Loads:
    """Each load is served by its `fixed` share, plus `factor` x its variable where it has one."""

    fixed: Floats
    variables: Ints
    intervals: Ints
    loads: Ints
    factor: Floats | float


@dataclass(frozen=True)
class Flows:
    """What enters each of `lines` at its from-bus, in multiples of `unit`. Without `current`, no losses."""

    lines: Ints
    unit: Floats
    p: Ints
    q: Ints
    current: Ints | None = None


def sources(
    program: Program, part: Part, charge_cost: float = 0.0, direction: Floats | None = None
) -> Sources:
    """The sources' variables, with all of their limits."""
    variables = source_limits(program, part, charge_cost, direction)
    fuel_limit(program, part, variables)
    state_of_charge(program, part, variables)
    return variables


def source_limits(program: Program, part: Part, charge_cost: float, direction: Floats | None) -> Sources:
    """(4), (11): 0 <= output <= p_max, 0 <= charge <= charge_max, |q| <= q_max.

    A battery may charge and discharge at once, a relaxation, unless `direction` gives its sign by interval.
    """
    supply, shape = part.supply, part.p_max.shape
    batteries = np.flatnonzero(supply.is_storage)
    output_max, charge_max = part.p_max, supply.charge_max[batteries]
    if direction is not None:
        output_max = np.where(supply.is_storage & (direction < 0), 0.0, output_max)
        charge_max = charge_max * (direction[:, batteries] < 0)
    return Sources(
        output=program.variables(shape, 0, output_max),
        reactive=program.variables(shape, -supply.q_max, supply.q_max),
        charge=program.variables(
            (part.intervals, len(batteries)), 0, charge_max, charge_cost * part.repeats[:, None]
        ),
        batteries=batteries,
    )


def fuel_limit(program: Program, part: Part, variables: Sources) -> None:
    """(7): sum of hours x output <= fuel. Output is never negative, so this holds after every period too."""
    supply = part.supply
    if (fuelled := np.flatnonzero(np.isfinite(supply.energy_initial) & ~supply.is_storage)).size:
        fuel = program.rows(fuelled.shape, upper=supply.energy_initial[fuelled] / part.hours.sum())
        program.add(fuel, variables.output[:, fuelled], part.hours[:, None] / part.hours.sum())


def state_of_charge(program: Program, part: Part, variables: Sources) -> None:
    """(8): stored[t] = stored[t-1] + hours x (charge x efficiency - output / efficiency), within its band."""
    supply = part.supply
    entries = np.flatnonzero(np.isfinite(supply.energy_initial[variables.batteries]))
    if not entries.size:
        return
    limited = variables.batteries[entries]
    initial = np.zeros((part.intervals, len(limited)))
    initial[0] = supply.energy_initial[limited]
    stored = program.variables(initial.shape, 0, supply.energy_max[limited])
    change = program.rows(initial.shape, initial, initial)
    program.add(change, stored, 1)
    program.add(change[1:], stored[:-1], -1)
    program.add(change, variables.output[:, limited], part.hours[:, None] / supply.efficiency[limited])
    program.add(change, variables.charge[:, entries], -part.hours[:, None] * supply.efficiency[limited])


def power_balance(
    program: Program, part: Part, flows: Flows, supply: Sources, loads: Loads, voltage: Ints | None = None
) -> tuple[Ints, Ints]:
    """(2), (3), (9), (10): at each bus, sent - arriving + shunt x v + served demand - generation = 0.

    P - r l and Q - x l arrive. Without `voltage`, v = 1. Returns the active rows and the reactive ones.
    """
    network, lines = part.network, flows.lines
    start, end = network.start[lines], network.end[lines]

    def balance(sent: Ints, series: Floats, demand: Floats, shunt: Floats) -> Ints:
        drawn = np.zeros((part.intervals, len(part.buses))) + (shunt if voltage is None else 0)
        np.add.at(drawn.T, part.load_bus, (demand * loads.fixed).T)
        rows = program.rows(drawn.shape, -drawn, -drawn)
        program.add(rows[:, start], sent, flows.unit)
        program.add(rows[:, end], sent, -flows.unit)
        if flows.current is not None:
            program.add(rows[:, end], flows.current, series[lines] * flows.unit**2)
        if voltage is not None:
            program.add(rows, voltage, shunt)
        at_loads = rows[loads.intervals, part.load_bus[loads.loads]]
        program.add(at_loads, loads.variables, loads.factor * demand[loads.intervals, loads.loads])
        return rows

    active = balance(flows.p, network.r, part.demand_p, network.shunt_p)
    reactive = balance(flows.q, network.x, part.demand_q, -network.shunt_q)
    supply.add_active(program, active[:, part.supply.bus], -1)
    program.add(reactive[:, part.supply.bus], supply.reactive, -1)
    return active, reactive


def line_limits(program: Program, part: Part, flows: Flows, limited: Ints) -> tuple[Ints, Ints]:
    """(5), (12): P <= limit and -(P - r l) <= limit, on those entries of `flows.lines`.

    Losses are not negative, so a limit can bind only at the end where power enters.
    """
    lines, unit = flows.lines[limited], flows.unit[limited]
    forward = program.rows((part.intervals, len(lines)), upper=part.network.limit[lines])
    backward = program.rows(forward.shape, upper=part.network.limit[lines])
    program.add(forward, flows.p[:, limited], unit)
    program.add(backward, flows.p[:, limited], -unit)
    if flows.current is not None:
        program.add(backward, flows.current[:, limited], part.network.r[lines] * unit**2)
    return forward, backward


def voltage_band(program: Program, part: Part) -> Ints:
    """v_min <= v <= v_max, for the squared voltages that it returns."""
    return program.variables((part.intervals, len(part.buses)), part.network.v_min, part.network.v_max)


def voltage_drop(program: Program, part: Part, flows: Flows, voltage: Ints, closed: Ints) -> Ints:
    """v_j = v_i / tap^2 - 2 (r P + x Q) + (r^2 + x^2) l, on those entries of `flows.lines`."""
    network, lines, unit = part.network, flows.lines[closed], flows.unit[closed]
    r, x = network.r[lines], network.x[lines]
    rows = program.rows((part.intervals, len(lines)), 0, 0)
    program.add(rows, voltage[:, network.end[lines]], 1)
    program.add(rows, voltage[:, network.start[lines]], -1 / network.tap[lines] ** 2)
    program.add(rows, flows.p[:, closed], 2 * r * unit)
    program.add(rows, flows.q[:, closed], 2 * x * unit)
    if flows.current is not None:
        program.add(rows, flows.current[:, closed], -(r**2 + x**2) * unit**2)
    return rows


def line_current(program: Program, part: Part, flows: Flows, current: Ints, voltage: Ints) -> Ints:
    """l v_i / tap^2 >= P^2 + Q^2, as the rows (l + v, l - v, 2P, 2Q) of a cone for each line."""
    network, lines = part.network, flows.lines
    cone = program.rows((*flows.p.shape, CONE_SIZE))
    program.add(cone[..., :2], current[..., None], 1)
    sending = np.array([1, -1]) / network.tap[lines, None] ** 2
    program.add(cone[..., :2], voltage[:, network.start[lines], None], sending)
    program.add(cone[..., 2], flows.p, 2)
    program.add(cone[..., 3], flows.q, 2)
    return cone.reshape(-1, CONE_SIZE)


def one_way_flow(program: Program, flows: Flows, one_way: Floats, directed: Ints) -> tuple[Ints, Ints]:
    """way x P >= 0 and way x Q >= 0, on those entries of `flows.lines`."""
    rows = program.rows((2, len(flows.p), len(directed)), upper=0)
    against = -(one_way[flows.lines] * flows.unit)[directed]
    program.add(rows, np.array([flows.p, flows.q])[..., directed], against)
    return rows[0], rows[1]


def unbroken_service(program: Program, served: Ints) -> None:
    """served[0] + sum of max(served[t] - served[t-1], 0) <= 1: each load is switched on at most once."""
    if len(served) < 3:
        return
    switched_on = program.variables(served[1:].shape, 0, 1)
    rise = program.rows(switched_on.shape, lower=0)
    program.add(rise, switched_on, 1)
    program.add(rise, served[1:], -1)
    program.add(rise, served[:-1], 1)
    once = program.rows(served[0].shape, upper=1)
    program.add(once, served[0], 1)
    program.add(once, switched_on, 1)
