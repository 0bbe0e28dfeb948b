"""The AC power flow of one island, on any connection of its phases and with any loops.

The nodal admittance matrix is factorised once for each state of the taps and banks. The currents of the
constant-power terminals are then found by fixed-point iteration, for many periods at once.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_matrix, csr_matrix
from scipy.sparse.linalg import SuperLU, splu

from gridmend.restoration.arrays import Flags, Floats, Ints, Phasors
from gridmend.restoration.feeder.circuit.elements import NONE, Circuit, Measure

MAX_ITERATIONS = 150
CONVERGED_PU = 1e-9
# Holds a holder's nodes at its voltage.
STIFF_PU = 1e11
# Gives a node that nothing feeds or earths a voltage, and draws too little to show.
LEAK_PU = 1e-10
# SuperLU takes about 3 kB a node, so the recent factorisations are kept only up to this many nodes in all.
FACTORISED_NODES = 30_000


@dataclass(frozen=True)
class Flow:
    """Arrays by node, terminal or phase of the holder, then by case. The last node is earth."""

    voltage: Phasors
    across: Phasors
    current: Phasors
    """These two are by terminal; a source draws a negative current."""
    holder_current: Phasors
    converged: Flags


@dataclass(frozen=True)
class Setting:
    """The network at one state of its taps and banks."""

    values: Phasors
    """Of the island's stamps."""
    solver: SuperLU
    at_holder: csr_matrix
    at_members: csr_matrix
    """These two give currents from voltages: those that the holder sends, and those of ratings' members."""


def add_up(index: Ints, values: NDArray[Any], count: int) -> NDArray[Any]:
    """The sums of the rows of `values` that share an index."""
    if values.size > 5000 and values.dtype != bool:
        spread = csc_matrix(
            (np.ones(len(index)), index, np.arange(len(index) + 1)), shape=(count, len(index))
        )
        return (spread @ values.reshape(len(index), -1)).reshape(count, *values.shape[1:])
    sums = np.zeros((count, *values.shape[1:]), dtype=values.dtype)
    np.add.at(sums, index, values)
    return sums


Settings = dict[tuple[object, bytes], Setting]
"""The recent ones, the latest last, by island and state. Several islands may share them."""


class IslandCircuit:
    """The nodes of some buses, the closed lines among them, and the source that holds their voltage.

    Its terminals are those of its loads, then those of its other sources.
    """

    def __init__(
        self, circuit: Circuit, live_bus: Flags, closed_line: Flags, holder: int, kept: Settings | None = None
    ) -> None:
        self.circuit, self.holder, self.held = circuit, holder, circuit.held[holder]
        # The island itself as a key would make a cycle, and leave its memory to the collector.
        self._key = object()
        self.closed_line, self._settings = closed_line, {} if kept is None else kept
        live = live_bus[circuit.node_bus]
        self.nodes = np.flatnonzero(live)
        self.size = size = len(self.nodes)
        self.local = local = np.full(len(live) + 1, size)
        """The island's number of each of the circuit's nodes."""
        local[self.nodes] = np.arange(size)
        self.holder_nodes = local[self.held.nodes]
        line_is_in = np.append(closed_line, True)

        stamps = circuit.stamps
        self.stamps = mine = np.flatnonzero(live[stamps.node] & line_is_in[stamps.line])
        self.row, self.column = local[stamps.node[mine]], local[stamps.other[mine]]

        loads, sources = circuit.loads, circuit.sources
        self.load_terminals = of_loads = np.flatnonzero(live[loads.plus])
        self.source_terminals = of_sources = np.flatnonzero(live[sources.plus] & (sources.element != holder))
        self.plus = local[np.concatenate([loads.plus[of_loads], sources.plus[of_sources]])]
        self.minus = local[np.concatenate([loads.minus[of_loads], sources.minus[of_sources]])]
        count = len(self.plus)
        self.draws = csc_matrix(
            (
                np.tile([1.0, -1.0], count),
                np.column_stack([self.plus, self.minus]).ravel(),
                2 * np.arange(count + 1),
            ),
            shape=(size + 1, count),
        )
        """From the terminals' currents to those that leave each node."""

        ratings = circuit.ratings
        is_rated = line_is_in[ratings.line]
        members = np.flatnonzero(is_rated[ratings.member_rating] & live[ratings.member_node])
        self.ratings, self.member_rating = np.unique(ratings.member_rating[members], return_inverse=True)
        self.member_node = local[ratings.member_node[members]]
        self.member_line = ratings.line[ratings.member_rating[members]]
        self.member_stamps = self.stamps_at(self.member_line, self.member_node)

        self.regulators = np.flatnonzero([closed_line[each.line] for each in circuit.regulators])
        self.regulators = np.intersect1d(self.regulators, stamps.regulator[mine])
        self.banks = np.flatnonzero([live_bus[bank.bus] for bank in circuit.banks])
        impedance, phases = self.held.impedance, len(self.holder_nodes)
        self.holder_admittance = STIFF_PU * np.eye(phases) if impedance is None else np.linalg.inv(impedance)

    def stamps_at(self, lines: Ints, nodes: Ints) -> tuple[Ints, Ints]:
        """Pairs of a position in `lines` and one of the stamps that give the current into it at its node."""
        keys = self.circuit.stamps.line[self.stamps] * self.size + self.row
        order = np.argsort(keys, kind="stable")
        first, stop = (np.searchsorted(keys[order], lines * self.size + nodes + step) for step in (0, 1))
        owner = np.repeat(np.arange(len(lines)), stop - first)
        return owner, order[np.arange(len(owner)) + (stop - np.cumsum(stop - first))[owner]]

    def setting(self, ratios: Floats, banks_on: Floats) -> Setting:
        """Both are given for the whole circuit. A bank may be partly on."""
        kept, key = (
            self._settings,
            (self._key, ratios[self.regulators].tobytes() + banks_on[self.banks].tobytes()),
        )
        if (setting := kept.pop(key, None)) is None:
            room = FACTORISED_NODES - self.size - sum(each.solver.shape[0] for each in kept.values())
            while kept and room < 0:
                room += kept.pop(next(iter(kept))).solver.shape[0]
            setting = self._factorised(np.append(ratios, 1.0), np.append(banks_on, 1.0))
        kept[key] = setting
        return setting

    def _factorised(self, ratios: Floats, banks_on: Floats) -> Setting:
        stamps, kept, size, held = self.circuit.stamps, self.stamps, self.size, self.holder_nodes
        values = stamps.value[kept] * banks_on[stamps.bank[kept]]
        values /= ratios[stamps.regulator[kept]] * ratios[stamps.other_regulator[kept]]
        diagonal, to_earth = np.arange(size), np.full(size + 1, LEAK_PU)
        to_earth[self.local[self.held.neutral]] = STIFF_PU
        entries = (
            np.concatenate([values, self.holder_admittance.ravel(), to_earth[:-1]]),
            (
                np.concatenate([self.row, held.repeat(len(held)), diagonal]),
                np.concatenate([self.column, np.tile(held, len(held)), diagonal]),
            ),
        )
        # A pivot on a holder's stiff row would spread its rounding errors, so the diagonal is preferred.
        matrix = csc_matrix(entries, shape=(size, size))
        solver = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, relax=1, panel_size=1)
        return Setting(
            values,
            solver,
            self.currents_from(np.nonzero(self.row == held[:, None]), values, len(held)),
            self.currents_from(self.member_stamps, values, len(self.member_node)),
        )

    def currents_from(self, pairs: tuple[Ints, ...], values: Phasors, count: int) -> csr_matrix:
        """The matrix from voltages to `count` currents, for pairs that are sorted by their first entry."""
        owner, stamp = pairs
        starts = np.searchsorted(owner, np.arange(count + 1))
        return csr_matrix((values[stamp], self.column[stamp], starts), shape=(count, self.size + 1))

    def terminal_power(self, demand: Phasors, output: Phasors) -> Phasors:
        """What each terminal draws, from the power of every load and source of the circuit, by case."""
        loads, sources = self.circuit.loads, self.circuit.sources
        return np.concatenate(
            [
                demand[loads.element[self.load_terminals]] * loads.fraction[self.load_terminals, None],
                -output[sources.element[self.source_terminals]]
                * sources.fraction[self.source_terminals, None],
            ]
        )

    def response(self, setting: Setting, injected: Phasors) -> Phasors:
        """The voltages that these currents into the nodes cause while the holder's voltage is zero."""
        voltage = np.zeros(injected.shape, dtype=complex)
        voltage[:-1] = setting.solver.solve(injected[:-1])
        return voltage

    def no_load_voltage(self, setting: Setting) -> Phasors:
        """At a level of 1, as one column."""
        injected = np.zeros((self.size + 1, 1), dtype=complex)
        injected[self.holder_nodes, 0] = self.holder_admittance @ self.held.phasors
        return self.response(setting, injected)

    def solve(
        self, setting: Setting, level: Floats, power: Phasors, iterations: int = MAX_ITERATIONS
    ) -> Flow:
        """`level` is the holder's by case, and `power` what each terminal draws."""
        voltage = no_load = self.no_load_voltage(setting) * level
        across, drawing = voltage[self.plus] - voltage[self.minus], power != 0
        with np.errstate(all="ignore"):
            for _ in range(iterations):
                current = np.divide(power, across, out=np.zeros_like(power), where=drawing).conj()
                voltage = no_load - self.response(setting, self.draws @ current)
                previous, across = across, voltage[self.plus] - voltage[self.minus]
                change = np.abs(across - previous).max(axis=0, initial=0)
                # A case whose voltage has collapsed holds up no other.
                if not ((change > CONVERGED_PU) & (change < 2)).any():
                    break
        sent = setting.at_holder @ voltage + (self.draws @ current)[self.holder_nodes]
        return Flow(voltage, across, current, sent, change < 1000 * CONVERGED_PU)

    def holder_power(self, flow: Flow) -> Phasors:
        """By phase of the holder and case, at its bus."""
        return flow.voltage[self.holder_nodes] * flow.holder_current.conj()

    def rated_flows(self, setting: Setting, flow: Flow) -> Phasors:
        """What each of `ratings` limits the size of, by case."""
        return self.rated(flow.voltage, setting.at_members @ flow.voltage)

    def rated(self, voltage: Phasors, current: Phasors) -> Phasors:
        """The same, from the voltages and the currents of the ratings' members."""
        measure = self.circuit.ratings.measure[self.ratings, None]
        power = voltage[self.member_node] * current.conj()
        by_member = np.where(measure[self.member_rating] == Measure.CURRENT, current, power)
        total = add_up(self.member_rating, by_member, len(self.ratings))
        return np.where(measure == Measure.ACTIVE_POWER, total.real, total)

    def line_power(self, setting: Setting, flow: Flow, start_bus: Ints) -> tuple[Floats, Floats]:
        """By line of the circuit and case: the active power that enters at `start_bus`, and that is lost."""
        line = self.circuit.stamps.line[self.stamps]
        of_lines = np.flatnonzero(line != NONE)
        line, row, column = line[of_lines], self.row[of_lines], self.column[of_lines]
        power = (flow.voltage[row] * (setting.values[of_lines, None] * flow.voltage[column]).conj()).real
        at_start = self.circuit.node_bus[self.nodes[row]] == start_bus[line]
        return add_up(line[at_start], power[at_start], len(start_bus)), add_up(line, power, len(start_bus))
