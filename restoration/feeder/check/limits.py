"""What the AC check reads off one island in one interval, and the limits that these readings must keep."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridmend.restoration.arrays import Floats, Ints, Phasors
from gridmend.restoration.feeder.circuit.elements import NONE
from gridmend.restoration.feeder.circuit.power_flow import (
    MAX_ITERATIONS,
    Flow,
    IslandCircuit,
    Setting,
    Settings,
    add_up,
)
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Island
from gridmend.restoration.feeder.graph.supply import TOLERANCE

# The circuits of recent islands are kept, up to this many nodes in all.
KEPT_NODES = 40_000
STAR_SHIFT_PU = 0.1
ACTIVE, REACTIVE = -2, -1
"""The last two readings: the holder's total output."""


@dataclass(frozen=True)
class SetPoints:
    """What an operator sets in one island. The arrays cover the whole circuit."""

    output: Phasors
    """By source. The holder's is whatever the island needs, and is not read."""
    level: float
    positions: Floats
    """By regulator."""
    banks_on: Floats


class IslandCircuits:
    """Builds the circuit of an island, and keeps the recent ones with their factorisations."""

    def __init__(self, feeder: Feeder) -> None:
        self._circuit, self._sections = feeder.circuit, feeder.sections
        self._kept: dict[tuple[int, tuple[int, ...], int], IslandCircuit] = {}
        self._settings: Settings = {}
        self._changes = np.unique(feeder.sections.line_back[feeder.sections.latecomers])

    def of(self, island: Island, period: int) -> IslandCircuit:
        key, sections = (
            (island.holder, tuple(island.links), int((self._changes <= period).sum())),
            self._sections,
        )
        net = self._kept.pop(key, None) or IslandCircuit(
            self._circuit,
            island.live_buses(sections),
            island.closed_lines(sections, period),
            island.holder,
            self._settings,
        )
        while self._kept and sum(each.size for each in self._kept.values()) > KEPT_NODES:
            del self._kept[next(iter(self._kept))]
        self._kept[key] = net
        return net


class Limits:
    """The readings are, in order: `voltage_band` at each probe of a load that is on, `ratings` of lines and
    transformers, `holder_phases`, and the holder's active and reactive `source_power`.

    Each is a complex number whose size is limited, except that the last two are real and keep their sign.
    """

    def __init__(self, feeder: Feeder, interval: int, island: Island, net: IslandCircuit) -> None:
        self.feeder, self.interval, self.island, self.net = feeder, interval, island, net
        supply, probes, holder = feeder.supply, feeder.circuit.probes, island.holder
        on = feeder.flags(island.groups)
        self.demand = feeder.demand[interval] * feeder.served(on)
        self.probes = chosen = np.flatnonzero(on[feeder.group_of[probes.load]])
        self.plus, self.minus = net.local[probes.plus[chosen]], net.local[probes.minus[chosen]]
        self.nominal = probes.nominal[chosen, None]
        self.others: Ints = np.unique(feeder.circuit.sources.element[net.source_terminals])
        """The island's sources besides its holder."""

        phases = len(net.holder_nodes)
        rated = np.append(feeder.circuit.ratings.limit[net.ratings], [feeder.phase_rating[holder]] * phases)
        self.voltages, self.sized = slice(0, len(chosen)), slice(len(chosen), ACTIVE)
        self.holder_phases = slice(ACTIVE - phases, ACTIVE)
        loads, q_max = probes.load[chosen], supply.q_max[holder]
        self.low = np.concatenate(
            [feeder.v_min[loads], np.full(len(rated), -np.inf), [supply.p_min[holder], -q_max]]
        )
        self.high = np.concatenate([feeder.v_max[loads], rated, [feeder.p_max[interval, holder], q_max]])
        self.scale = np.concatenate([np.ones(len(loads)), rated.clip(1e-6, 1e6), [supply.size[holder]] * 2])

    def read(self, voltage: Phasors, member_current: Phasors, holder_current: Phasors) -> Phasors:
        """By reading and case."""
        by_phase = voltage[self.net.holder_nodes] * holder_current.conj()
        total = by_phase.sum(axis=0, keepdims=True)
        across = (voltage[self.plus] - voltage[self.minus]) / self.nominal
        return np.concatenate(
            [across, self.net.rated(voltage, member_current), by_phase, total.real, total.imag]
        )

    def excess(self, readings: Phasors) -> Floats:
        """How far each reading (last axis) is outside its limits, in the units of `TOLERANCE`."""
        value = np.concatenate([np.abs(readings[..., :ACTIVE]), readings[..., ACTIVE:].real], axis=-1)
        return np.maximum(self.low - value, value - self.high) / self.scale

    @cached_property
    def load(self) -> Ints:
        """By reading: the load whose voltage it is."""
        rest = np.full(len(self.low) - len(self.probes), NONE)
        return np.concatenate([self.feeder.circuit.probes.load[self.probes], rest])

    @cached_property
    def line(self) -> Ints:
        """By reading: the line whose rating it is."""
        lines = np.full(len(self.low), NONE)
        lines[self.sized][: len(self.net.ratings)] = self.feeder.circuit.ratings.line[self.net.ratings]
        return lines

    def kind(self, reading: int) -> str:
        """One of `LIMIT_KINDS`."""
        return "voltage" if self.load[reading] != NONE else "line" if self.line[reading] != NONE else "power"

    def ratios(self, positions: Floats) -> Floats:
        regulators = self.feeder.circuit.regulators
        return np.array(
            [each.normal + each.step * at for each, at in zip(regulators, positions, strict=True)]
        )

    def setting(self, points: SetPoints) -> Setting:
        return self.net.setting(self.ratios(points.positions), points.banks_on)

    def state(self, points: SetPoints, iterations: int = MAX_ITERATIONS) -> "State":
        net, setting = self.net, self.setting(points)
        power = net.terminal_power(self.demand[:, None], points.output[:, None])
        level = np.array([points.level])
        flow = net.solve(setting, level, power, iterations)
        if not flow.converged[0]:
            # The first step still shows where the voltage gives way.
            flow = net.solve(setting, level, power, iterations=1)
        readings = self.read(flow.voltage, setting.at_members @ flow.voltage, flow.holder_current)[:, 0]
        return State(self, points, flow, readings)


@dataclass(frozen=True)
class State:
    """The power flow of one island in one interval."""

    limits: Limits
    points: SetPoints
    flow: Flow
    readings: Phasors

    @property
    def setting(self) -> Setting:
        """Made again where need be. One for each period of a large feeder would fill the memory."""
        return self.limits.setting(self.points)

    @cached_property
    def excess(self) -> Floats:
        return self.limits.excess(self.readings)

    @property
    def passes(self) -> bool:
        return bool(self.flow.converged[0] and self.excess.max() <= TOLERANCE)

    @property
    def lacks_earth(self) -> bool:
        """True where the loads' unbalance shifts the star point: the holder is behind a delta winding.

        A bus that is fed back through a delta winding floats too, but no load feels that.
        """
        limits, net, circuit = self.limits, self.limits.net, self.limits.net.circuit
        if np.abs(np.abs(self.readings[limits.voltages]) - 1).max(initial=0) < STAR_SHIFT_PU:
            return False
        bus, phase = circuit.node_bus[net.nodes], circuit.node_phase[net.nodes]
        voltage, turn = self.flow.voltage[:-1, 0] * (phase >= 0), np.exp(2j * np.pi / 3 * phase)
        has_three = np.bincount(bus, phase >= 0) == 3
        loaded = limits.feeder.sections.of_bus[limits.feeder.load_bus[limits.load[limits.voltages]]]
        on_the_way = limits.island.upstream_of(np.unique(loaded).tolist())
        has_three &= np.isin(limits.feeder.sections.of_bus[: len(has_three)], list(on_the_way))
        zero, positive = (
            np.abs(add_up(bus, voltage * each, len(has_three)))[has_three] / 3 for each in (1, turn)
        )
        return bool(zero.max(initial=0) > max(STAR_SHIFT_PU, 5 * np.abs(positive - 1).max(initial=0)))

    @cached_property
    def output(self) -> Phasors:
        """By source of the circuit, with the holder's as the power flow found it."""
        output = np.zeros_like(self.points.output)
        output[self.limits.others] = self.points.output[self.limits.others]
        output[self.limits.island.holder] = complex(self.readings[ACTIVE].real, self.readings[REACTIVE].real)
        return output
