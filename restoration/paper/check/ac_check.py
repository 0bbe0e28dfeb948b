"""The AC check. Nothing becomes a plan without passing it, and the objective is the one that it finds."""

from dataclasses import dataclass

import numpy as np

from gridmend.restoration.arrays import Flags, Floats, Tree
from gridmend.restoration.network.part import Part
from gridmend.restoration.paper.check.power_flow import Phasors, PowerFlow, solve_power_flow

POWER_TOLERANCE_KW = 0.5
VOLTAGE_TOLERANCE_PU = 0.0005


@dataclass(frozen=True)
class SetPoints:
    """What an operator would set, in per-unit by period. Only the slacks' buses' voltages are used."""

    tree: Tree
    served: Flags
    p: Floats
    q: Floats
    voltage: Floats


@dataclass(frozen=True)
class Operation:
    """A part's plan that passed the check, with the slack's output as the power flow found it."""

    tree: Tree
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
    """The kinds of limit that the set-points break."""

    broken: tuple[str, ...]


def bus_injections(part: Part, served: Floats | Flags, p: Floats, q: Floats) -> Phasors:
    injection = np.zeros((len(served), len(part.buses)), dtype=complex)
    np.add.at(injection.T, part.supply.bus, (p + 1j * q).T)
    np.subtract.at(injection.T, part.load_bus, (served * (part.demand_p + 1j * part.demand_q)).T)
    return injection


def check(part: Part, points: SetPoints) -> Operation | Rejection:
    forest = part.forest(points.tree)
    fixed_line_opened = not all(part.lines[line].switchable for line in points.tree)
    if forest.chords or len(forest.order) < len(part.buses) or fixed_line_opened:
        return Rejection(("radiality",))
    injection = bus_injections(part, points.served, points.p, points.q)
    flow = solve_power_flow(part.network, forest, injection, points.voltage)
    if flow is None:
        return Rejection(("convergence",))

    supply, network = part.supply, part.network
    power = points.p + 1j * points.q
    power[:, part.slacks] += flow.slack_power[:, supply.bus[part.slacks]]
    p, q = power.real, power.imag
    drain = np.where(p > 0, p / supply.efficiency, p * supply.efficiency)
    drawn = np.cumsum(drain * part.hours[:, None], axis=0)
    energy = supply.energy_initial - drawn

    slack_p = POWER_TOLERANCE_KW / part.base_kw
    slack_energy = slack_p * min(part.case.period_hours, 1.0)
    out_of_energy = (energy < -slack_energy) | (energy > supply.energy_max + slack_energy)
    starts = np.diff(points.served.astype(int), axis=0, prepend=0) > 0
    faults = {
        "power": (p > part.p_max + slack_p) | (p < -supply.charge_max - slack_p),
        "reactive power": np.abs(q) > supply.q_max + slack_p,
        "fuel": out_of_energy & ~supply.is_storage,
        "charge": out_of_energy & supply.is_storage,
        "line": line_loading(flow) > network.limit + slack_p,
        "voltage": (flow.voltage < np.sqrt(network.v_min) - VOLTAGE_TOLERANCE_PU)
        | (flow.voltage > np.sqrt(network.v_max) + VOLTAGE_TOLERANCE_PU),
        "unbroken service": starts.sum(axis=0) > 1,
    }
    if broken := tuple(kind for kind, where in faults.items() if where.any()):
        return Rejection(broken)
    weighted_loads = float((points.served * part.weight).sum())
    objective = weighted_loads - part.loss_weight * float(flow.loss.sum())
    return Operation(points.tree, points.served, p, q, drawn, flow, weighted_loads, objective)


def line_loading(flow: PowerFlow) -> Floats:
    """The larger |P| of each line's two ends."""
    return np.maximum(np.abs(flow.sent.real), np.abs(flow.sent.real - flow.loss))
