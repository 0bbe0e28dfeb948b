"""The AC check. Nothing becomes a plan without passing it, and the objective is the one that it finds."""

from dataclasses import dataclass, field

import numpy as np

from gridmend.restoration.arrays import Flags, Floats, OpenLines, Phasors
from gridmend.restoration.network.forest import Forest
from gridmend.restoration.network.part import Part
from gridmend.restoration.paper.check.power_flow import PowerFlow, solve_power_flow

# Of the part's base for powers, and of the nominal voltage for voltages.
TOLERANCE_PU = 1e-5
# A small source or line in a large part may exceed its own rating by no more than this share.
TOLERANCE_OF_RATING = 1e-3


@dataclass(frozen=True)
class SetPoints:
    """What an operator would set, in per-unit by period. Only the slacks' buses' voltages are used."""

    opened: OpenLines
    served: Flags
    p: Floats
    q: Floats
    voltage: Floats


@dataclass(frozen=True, eq=False)
class Operation:
    """A part's plan that passed the check, with the slack's output as the power flow found it."""

    opened: OpenLines
    served: Flags
    p: Floats
    q: Floats
    drawn: Floats
    """Fuel burnt, or charge taken, up to the end of each period."""
    flow: PowerFlow
    weighted_loads: float
    objective: float


@dataclass(frozen=True)
class Rejection:
    """The constraint families that the set-points break."""

    broken: tuple[str, ...]
    flow: PowerFlow | None = field(default=None, compare=False, repr=False)


def bus_injections(part: Part, served: Floats | Flags, p: Floats, q: Floats) -> Phasors:
    injection = np.zeros((len(served), len(part.buses)), dtype=complex)
    np.add.at(injection.T, part.supply.bus, (p + 1j * q).T)
    np.subtract.at(injection.T, part.load_bus, (served * (part.demand_p + 1j * part.demand_q)).T)
    return injection


def check(part: Part, points: SetPoints, tolerance: float = TOLERANCE_PU) -> Operation | Rejection:
    """The power flow stands for `power_balance`, `voltage_drop` and, as an equation, `line_current`."""
    forest = part.forest(points.opened)
    if not radiality(part, points.opened, forest):
        return Rejection(("radiality",))
    injection = bus_injections(part, points.served, points.p, points.q)
    flow = solve_power_flow(part.network, forest, injection, points.voltage)
    if flow is None:
        return Rejection(("power_balance",))

    supply = part.supply
    power = points.p + 1j * points.q
    power[:, part.slacks] += flow.slack_power[:, supply.bus[part.slacks]]
    p, q = power.real, power.imag
    drain = np.where(p > 0, p / supply.efficiency, p * supply.efficiency)
    drawn = np.cumsum(drain * part.hours[:, None], axis=0)
    weighted_loads = float((points.served * part.weight).sum())
    objective = weighted_loads - part.loss_weight * float(flow.loss.sum())
    operation = Operation(points.opened, points.served, p, q, drawn, flow, weighted_loads, objective)
    broken = tuple(holds.__name__ for holds in LIMITS if not holds(part, operation, tolerance))
    return Rejection(broken, flow) if broken else operation


def radiality(part: Part, opened: OpenLines, forest: Forest) -> bool:
    """The closed lines join each bus to one slack by one path, and every open line has a switch."""
    spanning = not forest.chords and len(forest.order) == len(part.buses)
    return spanning and all(part.lines[line].switchable for line in opened)


def source_limits(part: Part, operation: Operation, tolerance: float) -> bool:
    """(4), (11): -charge_max <= p <= p_max, |q| <= q_max."""
    p, supply = operation.p, part.supply
    excess = np.maximum.reduce([p - part.p_max, -supply.charge_max - p, np.abs(operation.q) - supply.q_max])
    rating = np.maximum(part.p_max.max(axis=0), supply.charge_max)
    return bool((excess <= _allowed(tolerance, rating)).all())


def fuel_limit(part: Part, operation: Operation, tolerance: float) -> bool:
    """(7): after every period, fuel burnt <= fuel."""
    fuel = part.supply.energy_initial
    within = operation.drawn <= fuel + _allowed(tolerance * part.hours.sum(), fuel)
    return bool(within[:, ~part.supply.is_storage].all())


def state_of_charge(part: Part, operation: Operation, tolerance: float) -> bool:
    """(8): after every period, 0 <= initial - charge taken <= capacity."""
    stored, capacity = part.supply.energy_initial - operation.drawn, part.supply.energy_max
    allowed = _allowed(tolerance * part.hours.sum(), capacity)
    return bool(((stored >= -allowed) & (stored <= capacity + allowed))[:, part.supply.is_storage].all())


def line_limits(part: Part, operation: Operation, tolerance: float) -> bool:
    """(5), (12): |P| <= limit at both ends."""
    return bool(
        (line_loading(operation.flow) <= part.network.limit + _allowed(tolerance, part.network.limit)).all()
    )


def voltage_band(part: Part, operation: Operation, tolerance: float) -> bool:
    """v_min <= v <= v_max."""
    voltage, network = operation.flow.voltage, part.network
    excess = np.maximum(np.sqrt(network.v_min) - voltage, voltage - np.sqrt(network.v_max))
    return bool(excess.max() <= tolerance)


def unbroken_service(part: Part, operation: Operation, tolerance: float) -> bool:
    """Each load is switched on at most once."""
    switched_on = np.diff(operation.served.astype(int), axis=0, prepend=0) > 0
    return bool((switched_on.sum(axis=0) <= 1).all())


LIMITS = (source_limits, fuel_limit, state_of_charge, line_limits, voltage_band, unbroken_service)


def _allowed(tolerance: float, rating: Floats) -> Floats:
    return np.where(rating > 0, np.minimum(tolerance, TOLERANCE_OF_RATING * rating), tolerance)


def line_loading(flow: PowerFlow) -> Floats:
    """The larger |P| of each line's two ends."""
    return np.maximum(np.abs(flow.sent.real), np.abs(flow.sent.real - flow.loss))
