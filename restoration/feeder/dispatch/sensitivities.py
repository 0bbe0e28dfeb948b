"""How the readings of a power flow move with the power drawn, the holder's level, the taps and the banks."""

import numpy as np
from scipy.sparse import csc_matrix

from gridmend.restoration.arrays import Flags, Floats, Ints, Phasors
from gridmend.restoration.feeder.check.limits import ACTIVE, REACTIVE, State
from gridmend.restoration.feeder.circuit.elements import Measure
from gridmend.restoration.feeder.circuit.power_flow import add_up

# Each round of the loads' answer to a change of voltage gains a digit or more.
ROUNDS = 3
# Among this many ratings, those that are loaded below this share get no slope until a step loads them.
MANY_RATINGS, LIGHT_LOAD = 2000, 0.7
# Columns are worked in lots of this many entries, which bounds the memory.
ENTRIES_AT_ONCE = 300_000


def ratings_at_risk(state: State) -> Ints:
    """The island's ratings that get slopes: those that are well loaded, or would be with its sources' power.

    The functions that take these give a row for each voltage, each of these, and each reading of the holder.
    """
    limits, net, setting = state.limits, state.limits.net, state.setting
    if (count := len(net.ratings)) < MANY_RATINGS:
        return np.arange(count)
    supply = limits.feeder.supply
    most = np.hypot(supply.size, supply.q_max).clip(max=supply.kva) + 0j
    power = net.terminal_power(0 * limits.demand[:, None], most[:, None])
    change = net.response(setting, net.draws @ (power / _across(state)).conj())
    carried = np.abs(net.rated(state.flow.voltage, setting.at_members @ change)[:, 0])
    loading = 1 + state.excess[limits.sized][:count] + carried / limits.scale[limits.sized][:count]
    return np.flatnonzero(loading > LIGHT_LOAD)


def by_output(state: State, ratings: Ints, output: Phasors) -> tuple[Phasors, Floats]:
    """For each column of extra output by source: the change of the readings. Then the losses' curvature.

    A step d adds about d @ curvature @ d to the losses, on top of the linear change.
    """
    net, setting, (current, draws) = state.limits.net, state.setting, _output_currents(state, output)
    slopes, across = [], []
    for columns in _lots(state, output.shape[1]):
        drawn = draws @ current[:, columns]
        voltage = -net.response(setting, drawn)
        slopes.append(_readings(state, ratings, voltage, drawn[net.holder_nodes]))
        across.append(draws.T @ voltage)
    curvature = -(current.conj().T @ np.hstack(across)).real
    return np.hstack(slopes), (curvature + curvature.T) / 2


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


def by_level(state: State, ratings: Ints) -> Phasors:
    return _readings(state, ratings, state.limits.net.no_load_voltage(state.setting), 0.0)


def _discrete_currents(state: State) -> tuple[Ints, Phasors]:
    """The stamps that move, and what each then draws: for a step of each regulator, and for each bank."""
    net, circuit, setting = state.limits.net, state.limits.net.circuit, state.setting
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
            -setting.values[moving, None] * powers * step,
            stamps.value[chosen] * (stamps.bank[chosen] == net.banks),
        ]
    )
    current = change * state.flow.voltage[net.column[moving]]
    return moving, current


def by_taps_and_banks(state: State, ratings: Ints, chosen: Flags) -> Phasors:
    """For the chosen ones of the island's regulators and banks."""
    net, setting = state.limits.net, state.setting
    moving, current = _discrete_currents(state)
    current = current[:, chosen]
    member, stamp = net.member_stamps
    moves, slopes = np.isin(stamp, moving), []
    member, stamp = member[moves], np.searchsorted(moving, stamp[moves])
    for columns in _lots(state, current.shape[1]):
        drawn = add_up(net.row[moving], current[:, columns], net.size + 1)
        in_members = add_up(member, current[stamp, columns], len(net.member_node))
        first = -net.response(setting, drawn)
        slopes.append(_readings(state, ratings, first, drawn[net.holder_nodes], in_members))
    return np.hstack(slopes)


def curvature_of_banks(state: State, output: Phasors, chosen: Flags) -> Floats:
    """The losses' curvature: by column of `output` and then by chosen bank, and by chosen bank."""
    net, (moving, current) = state.limits.net, _discrete_currents(state)
    of_banks = add_up(net.row[moving], current[:, len(net.regulators) :][:, chosen], net.size + 1)
    voltage, (of_output, draws) = net.response(state.setting, of_banks), _output_currents(state, output)
    return np.vstack([of_output.conj().T @ (draws.T @ voltage), of_banks.conj().T @ voltage]).real


def _output_currents(state: State, output: Phasors) -> tuple[Phasors, csc_matrix]:
    """What the sources' terminals draw for each column, and the matrix from that to the nodes."""
    net, sources = state.limits.net, state.limits.net.circuit.sources
    mine, of_sources = net.source_terminals, np.s_[len(net.load_terminals) :]
    power = -output[sources.element[mine]] * sources.fraction[mine, None]
    return (power / _across(state)[of_sources]).conj(), net.draws[:, of_sources]


def of_excess(state: State) -> tuple[Phasors, Floats]:
    """About how the broken limits, added up, change with each source's output, and with each tap and bank."""
    limits, net, sources = state.limits, state.limits.net, state.limits.net.circuit.sources
    side = np.where(np.abs(state.readings) < limits.low, -1, 1)
    prices = (state.excess > 0) * side * np.exp(1j * np.angle(state.readings)) / limits.scale
    by_terminal, by_node = of_one_sum(state, prices)
    mine, (moving, current) = net.source_terminals, _discrete_currents(state)
    of_sources = -by_terminal[len(net.load_terminals) :] * sources.fraction[mine]
    by_current = (by_node * state.flow.voltage[:, 0].conj())[net.row[moving]]
    return add_up(sources.element[mine], of_sources, len(state.output)), (by_current @ current).real


def _lots(state: State, columns: int) -> list[slice]:
    step = max(ENTRIES_AT_ONCE // state.limits.net.size, 1)
    return [slice(start, start + step) for start in range(0, columns, step)]


def _across(state: State) -> Phasors:
    return np.where(np.abs(state.flow.across) > 1e-3, state.flow.across, 1)


def _readings(
    state: State, ratings: Ints, first: Phasors, at_holder: Phasors | float, in_members: Phasors | None = None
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
    return np.concatenate(
        [across, _ratings(state, ratings, voltage, in_members), phases, total.real, total.imag]
    )


def _ratings(state: State, ratings: Ints, voltage: Phasors, in_members: Phasors | None) -> Phasors:
    net, flow = state.limits.net, state.flow
    members = np.flatnonzero(np.isin(net.member_rating, ratings))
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
    return add_up(np.searchsorted(ratings, rating), by_member, len(ratings))
