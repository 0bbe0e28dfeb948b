"""The constraint families in cvxpy, to be read beside the paper. Arrays are by interval, then by item."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_matrix

from gridmend.restoration.arrays import Flags, Floats, Ints
from gridmend.restoration.network.part import Part

Constraints = list[cp.Constraint]


def at_buses(part: Part, buses: Ints) -> csr_matrix:
    """The matrix that adds up a quantity by item into one by bus."""
    entries = (np.ones(len(buses)), (np.arange(len(buses)), buses))
    return csr_matrix(entries, shape=(len(buses), len(part.buses)))


def every_interval(part: Part, values: Floats) -> Floats:
    return np.tile(values, (part.intervals, 1))


def scaled(expression: cp.Expression, factors: Floats) -> cp.Expression:
    """Each column times its factor."""
    return cp.multiply(expression, np.broadcast_to(factors, expression.shape))


@dataclass(frozen=True)
class Sources:
    output: cp.Variable
    charge: cp.Variable
    q: cp.Variable

    @classmethod
    def of(cls, part: Part) -> "Sources":
        return cls(*(cp.Variable(part.p_max.shape) for _ in range(3)))

    @property
    def p(self) -> cp.Expression:
        return self.output - self.charge


@dataclass(frozen=True)
class Flows:
    """By line, from i to j: the sent power P + jQ and the squared current l. By bus: v = |V|^2."""

    lines: Ints
    p: cp.Variable
    q: cp.Variable
    current: cp.Expression
    voltage: cp.Expression

    @classmethod
    def of(cls, part: Part, usable: Flags, *, lossless: bool = False) -> "Flows":
        """The meshed QP is lossless: l = 0 and v = 1."""
        by_line, by_bus = (part.intervals, int(usable.sum())), (part.intervals, len(part.buses))
        current = cp.Constant(np.zeros(by_line)) if lossless else cp.Variable(by_line)
        voltage = cp.Constant(np.ones(by_bus)) if lossless else cp.Variable(by_bus)
        return cls(np.flatnonzero(usable), cp.Variable(by_line), cp.Variable(by_line), current, voltage)


def sources(part: Part, supply: Sources, direction: Floats | None = None) -> Constraints:
    """All the limits of the sources."""
    return source_limits(part, supply, direction) + fuel_limit(part, supply) + state_of_charge(part, supply)


def source_limits(part: Part, supply: Sources, direction: Floats | None) -> Constraints:
    """(4), (11): 0 <= output <= p_max, 0 <= charge <= charge_max, |q| <= q_max."""
    output_max, charge_max = part.p_max, every_interval(part, part.supply.charge_max)
    if direction is not None:
        output_max = output_max * ~(part.supply.is_storage & (direction < 0))
        charge_max = charge_max * (direction < 0)
    q_max = every_interval(part, part.supply.q_max)
    constraints: Constraints = [supply.q >= -q_max, supply.q <= q_max]
    for variable, most in ((supply.output, output_max), (supply.charge, charge_max)):
        # Two inequalities around zero would leave an interior-point solver no interior.
        if (idle := most == 0).any():
            constraints.append(variable[idle] == 0)
        if not idle.all():
            constraints += [variable[~idle] >= 0, variable[~idle] <= most[~idle]]
    return constraints


def fuel_limit(part: Part, supply: Sources) -> Constraints:
    """(7): sum of hours x output <= fuel."""
    fuel = part.supply.energy_initial
    fuelled = np.flatnonzero(np.isfinite(fuel) & ~part.supply.is_storage)
    return [part.hours @ supply.output[:, source] <= fuel[source] for source in fuelled]


def state_of_charge(part: Part, supply: Sources) -> Constraints:
    """(8): always, 0 <= initial + sum of hours x (charge x efficiency - output / efficiency) <= capacity."""
    data = part.supply
    gained = scaled(supply.charge, data.efficiency) - scaled(supply.output, 1 / data.efficiency)
    so_far = (np.tri(part.intervals) * part.hours) @ gained
    constraints: Constraints = []
    for source in np.flatnonzero(np.isfinite(data.energy_initial) & data.is_storage):
        stored = data.energy_initial[source] + so_far[:, source]
        constraints += [stored >= 0, stored <= data.energy_max[source]]
    return constraints


def injections(part: Part, supply: Sources, served: cp.Expression | Floats) -> tuple[cp.Expression, ...]:
    """Active and reactive generation less served demand, by bus."""
    of_sources, of_loads = at_buses(part, part.supply.bus), at_buses(part, part.load_bus)
    if not part.loads:
        return supply.p @ of_sources, supply.q @ of_sources
    return (
        supply.p @ of_sources - cp.multiply(served, part.demand_p) @ of_loads,
        supply.q @ of_sources - cp.multiply(served, part.demand_q) @ of_loads,
    )


def power_balance(part: Part, flows: Flows, injected: tuple[cp.Expression, ...]) -> Constraints:
    """(2), (3), (9), (10): at each bus, sent - arriving + shunt x v = injected.

    P - r l and Q - x l arrive.
    """
    network, lines = part.network, flows.lines
    starts, ends = at_buses(part, network.start[lines]), at_buses(part, network.end[lines])
    arriving_p = flows.p - scaled(flows.current, network.r[lines])
    arriving_q = flows.q - scaled(flows.current, network.x[lines])
    return [
        flows.p @ starts - arriving_p @ ends + scaled(flows.voltage, network.shunt_p) - injected[0] == 0,
        flows.q @ starts - arriving_q @ ends - scaled(flows.voltage, network.shunt_q) - injected[1] == 0,
    ]


def line_limits(part: Part, flows: Flows) -> Constraints:
    """(5), (12): P <= limit and -(P - r l) <= limit, on the lines whose limit can bind."""
    limited = np.flatnonzero(part.limit_can_bind[flows.lines])
    if not limited.size:
        return []
    limit = every_interval(part, part.network.limit[flows.lines[limited]])
    arriving = flows.p - scaled(flows.current, part.network.r[flows.lines])
    return [flows.p[:, limited] <= limit, -arriving[:, limited] <= limit]


def voltage_band(part: Part, voltage: cp.Expression) -> Constraints:
    """v_min <= v <= v_max."""
    held = part.network.v_min == part.network.v_max
    v_min, v_max = every_interval(part, part.network.v_min), every_interval(part, part.network.v_max)
    constraints: Constraints = [voltage[:, held] == v_max[:, held]] if held.any() else []
    if not held.all():
        constraints += [voltage[:, ~held] >= v_min[:, ~held], voltage[:, ~held] <= v_max[:, ~held]]
    return constraints


def voltage_drop(part: Part, flows: Flows, closed: Ints) -> Constraints:
    """v_j = v_i / tap^2 - 2 (r P + x Q) + (r^2 + x^2) l, on those entries of `flows.lines`."""
    return [drop_residual(part, flows)[:, closed] == 0] if closed.size else []


def drop_residual(part: Part, flows: Flows) -> cp.Expression:
    """The left side of `voltage_drop` less its right side."""
    r, x = part.network.r[flows.lines], part.network.x[flows.lines]
    drop = 2 * (scaled(flows.p, r) + scaled(flows.q, x)) - scaled(flows.current, r**2 + x**2)
    receiving = flows.voltage @ at_buses(part, part.network.end[flows.lines]).T
    return receiving - _sending_voltage(part, flows) + drop


def line_current(part: Part, flows: Flows) -> Constraints:
    """l v_i / tap^2 >= P^2 + Q^2. In the network it is an equation; this relaxation is convex."""
    sending = _sending_voltage(part, flows)
    sides = [cp.vec(side, order="C") for side in (2 * flows.p, 2 * flows.q, flows.current - sending)]
    return [cp.SOC(cp.vec(flows.current + sending, order="C"), cp.vstack(sides), axis=0)]


def _sending_voltage(part: Part, flows: Flows) -> cp.Expression:
    starts = at_buses(part, part.network.start[flows.lines])
    return scaled(flows.voltage @ starts.T, 1 / part.network.tap[flows.lines] ** 2)


def one_way_flow(flows: Flows, one_way: Floats) -> Constraints:
    """way x P >= 0 and way x Q >= 0, on the lines that have a way."""
    way = one_way[flows.lines]
    directed = np.flatnonzero(way)
    return [scaled(sent[:, directed], -way[directed]) <= 0 for sent in (flows.p, flows.q) if directed.size]


def unbroken_service(served: cp.Variable) -> Constraints:
    """served[0] + sum of max(served[t] - served[t-1], 0) <= 1: each load is switched on at most once."""
    if served.shape[0] < 3:
        return []
    switched_on = cp.Variable(served[1:].shape, nonneg=True)
    return [switched_on >= served[1:] - served[:-1], served[0] + cp.sum(switched_on, axis=0) <= 1]


def radiality(part: Part, closed: cp.Expression) -> Constraints:
    """Single-commodity flow: the slacks send one unit to every other bus over just enough closed lines."""
    fed = np.ones(len(part.buses), dtype=bool)
    fed[part.supply.bus[part.slacks]] = False
    commodity = cp.Variable(len(part.lines))
    arriving = at_buses(part, part.network.end) - at_buses(part, part.network.start)
    constraints: Constraints = [cp.sum(closed) == fed.sum()]
    if fed.any():
        constraints += [commodity @ arriving[:, fed] == 1, cp.abs(commodity) <= fed.sum() * closed]
    return constraints
