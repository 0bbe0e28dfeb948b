"""The power flow of one balanced island, and the room that it leaves to each limit."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

POWER_TOLERANCE = 0.002
VOLTAGE_TOLERANCE_PU = 0.0005


def holder_kva(source):
    if source.kva is not None:
        return source.kva
    if source.q_max_kvar < math.inf:
        return math.hypot(source.p_max_kw, source.q_max_kvar)
    return source.p_max_kw / 0.8


def band(case, load):
    return min(case.v_min_pu, load.v_min_pu or math.inf), max(case.v_max_pu, load.v_max_pu or 0)


def demand_kva(case, load, period):
    return complex(load.p_kw, load.q_kvar) * case.multipliers(load.profile)[period]


def power_range_kw(case, source, period):
    lowest = -math.inf if source.kind == "grid" else -source.charge_limit_kw
    if source.p_max_kw == math.inf:
        return lowest, math.inf
    return lowest, source.p_max_kw * case.multipliers(source.profile)[period]


def source_room(case, source, period, kva, holds):
    """By limit, the room that is left, in tolerances: below -1 is a breach."""
    lowest, highest = power_range_kw(case, source, period)
    # A limit of 0 has no size of its own for the tolerance.
    size = max(source.p_max_kw, source.charge_limit_kw)
    if not 0 < size < math.inf:
        size = sum(abs(complex(load.p_kw, load.q_kvar)) for load in case.loads) or 1
    room = {}
    if highest < math.inf:
        room["p_max_kw"] = (highest - kva.real) / (highest or size)
    if lowest > -math.inf:
        room["least power"] = (kva.real - lowest) / (-lowest or size)
    if source.q_max_kvar < math.inf:
        room["kvar made"] = (source.q_max_kvar - kva.imag) / (source.q_max_kvar or size)
        room["kvar absorbed"] = (source.q_max_kvar + kva.imag) / (source.q_max_kvar or size)
    if (holds and source.kind != "grid") or source.kva is not None:
        room["kva"] = (holder_kva(source) - abs(kva)) / (holder_kva(source) or size)
    return {f"{source.name}: {limit}": value / POWER_TOLERANCE for limit, value in room.items()}


@dataclass
class Flow:
    voltage_pu: dict
    from_kw: dict
    holder_output: complex
    loss_kw: float
    room: dict
    """By limit, in tolerances."""


class BalancedIsland:
    """Voltages and branch currents are both unknowns, so that a branch may have no impedance."""

    def __init__(self, case, buses, lines, holder, banks_on=(), ratios=None):
        self.case, self.lines, self.holder = case, lines, holder
        rows = [bus for bus in case.buses if bus.name in buses]
        self.index = {bus.name: number for number, bus in enumerate(rows)}
        self.root, count = self.index[holder.bus], len(rows)
        self.starts = np.array([self.index[line.from_bus] for line in lines], int)
        self.ends = np.array([self.index[line.to_bus] for line in lines], int)
        # In a balanced case a regulator's ratio is its `tap`.
        self.taps = np.array([ratios[each.name] if each.regulator else each.tap for each in lines])
        entries = []
        for number, bus in enumerate(rows):
            made_kvar = bus.shunt_kvar + bus.capacitor_kvar * (bus.name in banks_on)
            entries.append((number, number, complex(bus.shunt_kw, made_kvar)))
        for number, line in enumerate(lines):
            start, end, own = self.starts[number], self.ends[number], count + number
            # The base is 1 kVA.
            z_pu = complex(line.r_ohm, line.x_ohm) / (1000 * rows[start].kv ** 2)
            turns = 1 / self.taps[number]
            entries += [(start, own, turns), (end, own, -1), (own, start, turns), (own, end, -1)]
            entries.append((own, own, -(z_pu or 1e-18)))
        # The last unknown is the holder's current, and the last equation its voltage.
        last = count + len(lines)
        entries += [(self.root, last, -1), (last, self.root, 1)]
        row, column, value = zip(*entries, strict=True)
        self.factors = splu(coo_array((np.array(value, complex), (row, column))).tocsc())

    def solve(self, period, level_pu, loads, outputs):
        """`outputs` pairs each source but the holder with its kVA. None where the voltage collapses."""
        count = len(self.index)
        given = np.zeros(count, complex)
        for load in loads:
            given[self.index[load.bus]] -= demand_kva(self.case, load, period)
        for source, kva in outputs:
            given[self.index[source.bus]] += kva
        right, voltage = np.zeros(self.factors.shape[0], complex), np.full(count, complex(level_pu))
        right[-1] = level_pu
        for _ in range(200):
            right[:count] = (given / voltage).conj()
            state, before = self.factors.solve(right), voltage
            voltage = state[:count]
            if abs(voltage - before).max() < 1e-11:
                return self._flow(period, voltage, state[count:-1], level_pu * state[-1].conjugate(), loads)
        return None

    def _flow(self, period, voltage, current, output, loads):
        sent = (voltage[self.starts] / self.taps * current.conj()).real
        received = (voltage[self.ends] * current.conj()).real
        levels = dict(zip(self.index, abs(voltage).tolist(), strict=True))
        room = source_room(self.case, self.holder, period, output, holds=True)
        for load in loads:
            low, high = band(self.case, load)
            room[f"{load.name}: low voltage"] = (levels[load.bus] - low) / VOLTAGE_TOLERANCE_PU
            room[f"{load.name}: high voltage"] = (high - levels[load.bus]) / VOLTAGE_TOLERANCE_PU
        for line, forward, backward in zip(self.lines, sent, -received, strict=True):
            if line.limit_kw < math.inf:
                room[f"{line.name}: forward rating"] = (1 - forward / line.limit_kw) / POWER_TOLERANCE
                room[f"{line.name}: backward rating"] = (1 - backward / line.limit_kw) / POWER_TOLERANCE
        from_kw = {line.name: kw for line, kw in zip(self.lines, sent, strict=True)}
        return Flow(levels, from_kw, output, (sent - received).sum(), room)
