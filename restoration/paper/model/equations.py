"""The models in cvxpy, written to be checked against the paper. Arrays are by block, then by item."""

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


def every_block(part: Part, values: Floats) -> Floats:
    return np.tile(values, (part.blocks, 1))


def scaled(expression: cp.Expression, factors: Floats) -> cp.Expression:
    """Each column times its factor."""
    return cp.multiply(expression, np.broadcast_to(factors, expression.shape))


@dataclass(frozen=True)
class Sources:
    p: cp.Expression
    q: cp.Variable
    charge: cp.Variable
    constraints: Constraints


def sources(part: Part, direction: Floats | None = None) -> Sources:
    """(11): 0 <= output <= p_max, |q| <= q_max.

    (7), (8): after every period, 0 <= initial - sum of hours x (output / efficiency - charge x efficiency),
    and that energy is at most the capacity. Only storage can charge.
    """
    supply = part.supply
    output, charge, q = (cp.Variable(part.p_max.shape) for _ in range(3))
    output_max, charge_max = part.p_max, every_block(part, supply.charge_max)
    if direction is not None:
        output_max, charge_max = (
            output_max * ~(supply.is_storage & (direction < 0)),
            charge_max * (direction < 0),
        )
    q_max = every_block(part, supply.q_max)
    constraints: Constraints = [q >= -q_max, q <= q_max]
    for variable, most in ((output, output_max), (charge, charge_max)):
        # Two inequalities around zero would leave an interior-point solver no interior.
        if (idle := most == 0).any():
            constraints.append(variable[idle] == 0)
        if not idle.all():
            constraints += [variable[~idle] >= 0, variable[~idle] <= most[~idle]]
    drawn = scaled(output, 1 / supply.efficiency) - scaled(charge, supply.efficiency)
    used = (np.tri(part.blocks) * part.hours) @ drawn
    for source in np.flatnonzero(np.isfinite(supply.energy_initial)):
        left = supply.energy_initial[source] - used[:, source]
        constraints.append(left >= 0)
        if supply.is_storage[source]:
            constraints.append(left <= supply.energy_max[source])
    return Sources(output - charge, q, charge, constraints)


def injections(part: Part, supply: Sources, served: cp.Expression | Floats) -> tuple[cp.Expression, ...]:
    """Active and reactive generation less served demand, by bus."""
    of_sources, of_loads = at_buses(part, part.supply.bus), at_buses(part, part.load_bus)
    if not part.loads:
        return supply.p @ of_sources, supply.q @ of_sources
    return (
        supply.p @ of_sources - cp.multiply(served, part.demand_p) @ of_loads,
        supply.q @ of_sources - cp.multiply(served, part.demand_q) @ of_loads,
    )


def lossless_flow(
    part: Part, lines: Ints, injected: tuple[cp.Expression, ...]
) -> tuple[cp.Variable, cp.Variable, Constraints]:
    """(9), (10): what leaves each bus is what is injected there. (12): |P| <= limit."""
    network = part.network
    p, q = cp.Variable((part.blocks, len(lines))), cp.Variable((part.blocks, len(lines)))
    leaving = at_buses(part, network.start[lines]) - at_buses(part, network.end[lines])
    constraints: Constraints = [
        p @ leaving == injected[0] - every_block(part, network.shunt_p),
        q @ leaving == injected[1] + every_block(part, network.shunt_q),
    ]
    if (limited := np.flatnonzero(np.isfinite(network.limit[lines]))).size:
        limit = every_block(part, network.limit[lines[limited]])
        constraints += [p[:, limited] <= limit, p[:, limited] >= -limit]
    return p, q, constraints


@dataclass(frozen=True)
class BranchFlow:
    p: cp.Variable
    q: cp.Variable
    current: cp.Variable
    voltage: cp.Variable
    drop_residual: cp.Expression
    """Zero on a closed line; the caller says which lines those are."""
    balances: Constraints
    limited: Ints
    limits: Constraints
    others: Constraints

    @property
    def constraints(self) -> Constraints:
        return self.balances + self.limits + self.others


def branch_flow(part: Part, usable: Flags, injected: tuple[cp.Expression, ...]) -> BranchFlow:
    """For a line i -> j with sent power P + jQ, squared current l and squared voltages v:

    P - r l and Q - x l arrive at j;  v_j = v_i - 2 (r P + x Q) + (r^2 + x^2) l;  l v_i >= P^2 + Q^2.
    """
    network, lines = part.network, np.flatnonzero(usable)
    r, x = network.r[lines], network.x[lines]
    p, q, current = (cp.Variable((part.blocks, len(lines))) for _ in range(3))
    voltage = cp.Variable((part.blocks, len(part.buses)))
    starts, ends = at_buses(part, network.start[lines]), at_buses(part, network.end[lines])
    arriving_p, arriving_q = p - scaled(current, r), q - scaled(current, x)
    balances: Constraints = [
        p @ starts - arriving_p @ ends + scaled(voltage, network.shunt_p) - injected[0] == 0,
        q @ starts - arriving_q @ ends - scaled(voltage, network.shunt_q) - injected[1] == 0,
    ]
    sending_voltage = scaled(voltage @ starts.T, 1 / network.tap[lines] ** 2)
    drop = 2 * (scaled(p, r) + scaled(q, x)) - scaled(current, r**2 + x**2)

    limited = np.flatnonzero(part.limit_can_bind[lines])
    limit = every_block(part, network.limit[lines[limited]])
    limits: Constraints = [p[:, limited] <= limit, -arriving_p[:, limited] <= limit] if limited.size else []

    sides = [cp.vec(side, order="C") for side in (2 * p, 2 * q, current - sending_voltage)]
    others: Constraints = [cp.SOC(cp.vec(current + sending_voltage, order="C"), cp.vstack(sides), axis=0)]
    held = network.v_min == network.v_max
    v_min, v_max = every_block(part, network.v_min), every_block(part, network.v_max)
    if held.any():
        others.append(voltage[:, held] == v_max[:, held])
    if not held.all():
        others += [voltage[:, ~held] >= v_min[:, ~held], voltage[:, ~held] <= v_max[:, ~held]]
    residual = voltage @ ends.T - sending_voltage + drop
    return BranchFlow(p, q, current, voltage, residual, balances, lines[limited], limits, others)


def unbroken_service(served: cp.Variable) -> Constraints:
    """Each load is switched on at most once."""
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
