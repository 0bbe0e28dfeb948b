"""How the readings of a power flow move with the power drawn, the holder's level, the taps and the banks."""

import numpy as np

from gridmend.restoration.arrays import Floats, Phasors
from gridmend.restoration.feeder.check.limits import ACTIVE, REACTIVE, State
from gridmend.restoration.feeder.circuit.elements import Measure
from gridmend.restoration.feeder.circuit.power_flow import add_up

# Each round of the loads' answer to a change of voltage gains a digit or more.
ROUNDS = 3
# Among this many ratings, those that are loaded below this share get no slope until a step loads them.
MANY_RATINGS, LIGHT_LOAD = 2000, 0.5


def by_power(state: State, power: Phasors) -> tuple[Phasors, Floats]:
    """For each column of extra power at the terminals: the change of the readings. Then the losses'
    curvature.

    A step d adds about d @ curvature @ d to the losses, on top of the linear change.
    """
    net = state.limits.net
    drawn = net.draws @ (power / _across(state)).conj()
    voltage = -net.response(state.setting, drawn)
    curvature = -(drawn.conj().T @ voltage).real
    return _readings(state, voltage, drawn[net.holder_nodes]), (curvature + curvature.T) / 2


def of_one_sum(state: State, prices: Phasors) -> tuple[Phasors, Phasors]:
    """The slopes of real(conj(prices) @ readings) in the power drawn at every terminal, and at every node.

    A change dS adds real(slope x conj(dS)). The steps of `_readings` are taken backwards, so that one solve
    serves all terminals.
    """
    limits, setting, flow = state.limits, state.setting, state.flow
    net, voltage = limits.net, flow.voltage[:, 0]
    on_members = prices[limits.sized][: len(net.ratings)][net.member_rating]
    is_power = net.circuit.ratings.measure[net.ratings][net.member_rating] != Measure.CURRENT
    on_phases = prices[limits.holder_phases] + prices[ACTIVE].real + 1j * prices[REACTIVE].real
    on_sent = on_phases * voltage[net.holder_nodes].conj()
    on_voltage = setting.at_members.T @ np.where(
        is_power, on_members * voltage[net.member_node].conj(), on_members.conj()
    )
    on_voltage += setting.at_holder.T @ on_sent
    np.add.at(on_voltage, net.member_node, is_power * (on_members * (setting.at_members @ voltage)).conj())
    on_voltage[net.holder_nodes] += (on_phases * flow.holder_current[:, 0]).conj()
    for nodes, sign in ((limits.plus, 1), (limits.minus, -1)):
        np.add.at(on_voltage, nodes, sign * prices[limits.voltages].conj() / limits.nominal[:, 0])

    first = -net.response(setting, on_voltage[:, None])
    first[net.holder_nodes, 0] += on_sent
    on_drawn, per_volt = first, -flow.current / _across(state).conj()
    for _ in range(ROUNDS):
        on_drawn = first - net.response(
            setting, net.draws @ (per_volt * (on_drawn[net.plus] - on_drawn[net.minus])).conj()
        )
    by_terminal = (on_drawn[net.plus] - on_drawn[net.minus]) / _across(state).conj()
    return by_terminal[:, 0], on_drawn[:, 0] / np.where(np.abs(voltage) > 0.1, voltage, 1).conj()


def by_level(state: State) -> Phasors:
    return _readings(state, state.limits.net.no_load_voltage(state.setting), 0.0)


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
    state: State, first: Phasors, at_holder: Phasors | float, in_members: Phasors | None = None
) -> Phasors:
    """`first` is the change of the voltages before the terminals answer it with their constant power."""
    net, setting, flow = state.limits.net, state.setting, state.flow
    voltage, per_volt = first, -flow.current / _across(state).conj()
    for _ in range(ROUNDS):
        drawn = net.draws @ (per_volt * (voltage[net.plus] - voltage[net.minus]).conj())
        voltage = first - net.response(setting, drawn)
    sent = setting.at_holder @ voltage + drawn[net.holder_nodes] + at_holder
    phases = (
        voltage[net.holder_nodes] * flow.holder_current.conj() + flow.voltage[net.holder_nodes] * sent.conj()
    )
    limits, total = state.limits, phases.sum(axis=0, keepdims=True)
    across = (voltage[limits.plus] - voltage[limits.minus]) / limits.nominal
    return np.concatenate([across, _ratings(state, voltage, in_members), phases, total.real, total.imag])


def _ratings(state: State, voltage: Phasors, in_members: Phasors | None) -> Phasors:
    net, flow = state.limits.net, state.flow
    is_loaded = state.excess[state.limits.sized][: len(net.ratings)] > LIGHT_LOAD - 1
    members = np.flatnonzero(is_loaded[net.member_rating] | (len(net.ratings) < MANY_RATINGS))
    at_members, node, rating = (
        state.setting.at_members[members],
        net.member_node[members],
        net.member_rating[members],
    )
    current = at_members @ voltage + (0 if in_members is None else in_members[members])
    power = voltage[node] * (at_members @ flow.voltage).conj() + flow.voltage[node] * current.conj()
    measure = net.circuit.ratings.measure[net.ratings[rating], None]
    by_member = np.where(
        measure == Measure.CURRENT, current, np.where(measure == Measure.ACTIVE_POWER, power.real, power)
    )
    return add_up(rating, by_member, len(net.ratings))
