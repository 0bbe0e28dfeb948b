"""How the readings of a power flow move with the power drawn, the holder's level, the taps and the banks."""

import numpy as np

from gridmend.restoration.arrays import Floats, Ints, Phasors
from gridmend.restoration.feeder.check.limits import State
from gridmend.restoration.feeder.circuit.power_flow import add_up

# Each round of the loads' answer to a change of voltage gains a digit or more.
ROUNDS = 3
# A per-unit current to earth that moves a node by more than this has found no way back.
UNEARTHED_PU = 1e3


def by_power(state: State, power: Phasors) -> tuple[Phasors, Floats]:
    """For each column of extra power at the terminals: the change of the readings. Then the losses'
    curvature.

    A step d adds about d @ curvature @ d to the losses, on top of the linear change.
    """
    net = state.limits.net
    drawn = net.draws @ (power / _across(state)).conj()
    voltage = -net.response(state.setting, drawn)
    curvature = -(drawn.conj().T @ voltage).real
    return _readings(state, voltage, drawn[net.holder_nodes], 0.0), (curvature + curvature.T) / 2


def by_node_power(state: State, nodes: Ints) -> Phasors:
    """The change of the readings for active power drawn at each node, and then for reactive power."""
    net, columns = state.limits.net, np.arange(len(nodes))
    drawn = np.zeros((net.size + 1, len(nodes)), dtype=complex)
    drawn[nodes, columns] = 1
    buses = net.circuit.node_bus[net.nodes]
    for column in np.flatnonzero(np.abs(net.response(state.setting, drawn)[nodes, columns]) > UNEARTHED_PU):
        beside = np.flatnonzero(buses == buses[nodes[column]])
        drawn[beside, column] -= 1 / len(beside)
    at_nodes = state.flow.voltage[nodes, 0]
    drawn /= np.where(np.abs(at_nodes) > 0.1, at_nodes, 1).conj()
    drawn = np.hstack([drawn, -1j * drawn])
    return _readings(state, -net.response(state.setting, drawn), drawn[net.holder_nodes], 0.0)


def by_level(state: State) -> Phasors:
    return _readings(state, state.limits.net.no_load_voltage(state.setting), 0.0, 0.0)


def by_taps_and_banks(state: State) -> Phasors:
    """For one step of each of the island's regulators, and then for each of its banks."""
    net, circuit = state.limits.net, state.limits.net.circuit
    stamps, kept, taps = circuit.stamps, net.stamps, net.regulators
    moving = np.flatnonzero(
        (stamps.regulator[kept] >= 0) | (stamps.other_regulator[kept] >= 0) | (stamps.bank[kept] >= 0)
    )
    chosen = kept[moving, None]
    step = (
        np.array([circuit.regulators[each].step for each in taps])
        / state.limits.ratios(state.points.positions)[taps]
    )
    powers = (stamps.regulator[chosen] == taps).astype(float) + (stamps.other_regulator[chosen] == taps)
    change = np.hstack(
        [
            -state.setting.values[moving, None] * powers * step,
            stamps.value[chosen] * (stamps.bank[chosen] == net.banks),
        ]
    )
    current = change * state.flow.voltage[net.column[moving]]
    drawn = add_up(net.row[moving], current, net.size + 1)
    member, stamp = net.member_stamps
    moves = np.isin(stamp, moving)
    in_members = add_up(member[moves], current[np.searchsorted(moving, stamp[moves])], len(net.member_node))
    return _readings(state, -net.response(state.setting, drawn), drawn[net.holder_nodes], in_members)


def _across(state: State) -> Phasors:
    return np.where(np.abs(state.flow.across) > 1e-3, state.flow.across, 1)


def _readings(
    state: State, first: Phasors, at_holder: Phasors | float, in_members: Phasors | float
) -> Phasors:
    """`first` is the change of the voltages before the terminals answer it with their constant power."""
    net, setting, flow = state.limits.net, state.setting, state.flow
    voltage, per_volt = first, -flow.current / _across(state).conj()
    for _ in range(ROUNDS):
        drawn = net.draws @ (per_volt * (voltage[net.plus] - voltage[net.minus]).conj())
        voltage = first - net.response(setting, drawn)
    members = setting.at_members @ voltage + in_members
    sent = setting.at_holder @ voltage + drawn[net.holder_nodes] + at_holder
    # No reading is more than quadratic in these three, so a central difference is exact.
    base = flow.voltage, setting.at_members @ flow.voltage, flow.holder_current
    above, below = (
        state.limits.read(base[0] + sign * voltage, base[1] + sign * members, base[2] + sign * sent)
        for sign in (1, -1)
    )
    return (above - below) / 2
