"""Which nodes a case with phase data has, and how its branches connect them.

None of this depends on a size, so the scenarios of a study share one `Wiring`.
"""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, identity
from scipy.sparse.linalg import splu

from gridmend.restoration.arrays import Flags, Floats, Ints, Phasors
from gridmend.restoration.case import Case
from gridmend.restoration.feeder.circuit.elements import EARTH
from gridmend.restoration.feeder.circuit.joining import components, joins_of
from gridmend.restoration.network.conductors import nominal_phasors, rows_of, split_phase_buses
from gridmend.restoration.phases import EARTH_WIRE, NEUTRAL_WIRE, PHASE_WIRES, wires_of

MEDIUM_VOLTAGE_KV = 1.0
_WIRES_PER_BUS = 10_000
_KEPT_WIRINGS = 4
_BUS_KEY = attrgetter("name", "kv")
_LINE_KEY = attrgetter(
    *("from_bus", "to_bus", "phases", "to_phases", "connection", "to_connection"),
    *("transformer", "regulator", "normally_open"),
)
_WIRINGS: dict[Any, "Wiring"] = {}


def wiring_of(case: Case) -> "Wiring":
    key = (
        tuple(map(_BUS_KEY, case.buses)),
        tuple(map(_LINE_KEY, case.lines)),
        tuple((source.bus, source.phases) for source in case.sources if source.kind == "grid"),
        tuple((shunt.bus, shunt.kind, shunt.phases) for shunt in case.shunts),
    )
    wiring = _WIRINGS.get(key)
    if wiring is None:
        if len(_WIRINGS) >= _KEPT_WIRINGS:
            _WIRINGS.clear()
        wiring = _WIRINGS[key] = Wiring(case)
    return wiring


class Wiring:
    """Arrays by row have a column for each of the row's four ends: two at `from_bus`, then two at `to_bus`.

    A phase that the grid does not feed, at a bus that it does, is left out with the rows that touch it.
    """

    def __init__(self, case: Case) -> None:
        self.position = {bus.name: index for index, bus in enumerate(case.buses)}
        self.kv = np.array([bus.kv for bus in case.buses])
        ends = [(self.position[line.from_bus], self.position[line.to_bus]) for line in case.lines]
        self.ends = np.array(ends, dtype=np.intp).reshape(-1, 2)
        split_phase = split_phase_buses(case.lines)
        self.is_split_phase = np.array([bus.name in split_phase for bus in case.buses])
        self.rows = [rows_of(line, split_phase) for line in case.lines]
        """By line, as its columns state them."""
        self.is_wound = np.array([rows.is_wound for rows in self.rows], dtype=bool)
        self.phase_count = np.array([rows.phases for rows in self.rows], dtype=np.intp)
        counts = np.array([len(rows.pairs) for rows in self.rows], dtype=np.intp)
        self.row_line = np.repeat(np.arange(len(counts)), counts)
        self.row_place = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        """Among the stated rows of its line."""
        wires = np.array([pair for rows in self.rows for pair in rows.pairs], dtype=np.intp).reshape(-1, 4)
        codes = np.where(
            wires == EARTH_WIRE, EARTH, self.ends[self.row_line].repeat(2, 1) * _WIRES_PER_BUS + wires
        )

        grids = [(each.bus, each.phases) for each in case.sources if each.kind == "grid"]
        self._earthings = self._codes(
            (each.bus, each.phases or "n") for each in case.shunts if each.kind == "earthing"
        )
        stars = self._codes((each.bus, each.phases) for each in case.shunts if each.phases)
        unstated = {self.position[bus] for bus, phases in grids if not phases}
        at_grids = self._codes((bus, phases) for bus, phases in grids if phases)
        of_branches = codes[(wires >= PHASE_WIRES[0]) & (wires < NEUTRAL_WIRE)]
        alone = np.setdiff1d(np.arange(len(self.kv)), np.append(codes, at_grids) // _WIRES_PER_BUS)
        of_lone_buses = (alone[:, None] * _WIRES_PER_BUS + PHASE_WIRES).ravel()
        phases = np.concatenate([of_branches, of_lone_buses])
        at_grids = np.append(at_grids, phases[np.isin(phases // _WIRES_PER_BUS, list(unstated))])
        others = np.concatenate(
            [phases, at_grids, self._earthings, stars[stars % _WIRES_PER_BUS >= NEUTRAL_WIRE]]
        )

        self._connect(codes, others, at_grids)
        is_open = np.array([line.normally_open for line in case.lines], dtype=bool)
        if (unfed := self._unfed(is_open)).any():
            kept = ~np.append(unfed, False)[self.row_nodes].any(axis=1)
            self.row_line, self.row_place = self.row_line[kept], self.row_place[kept]
            self._connect(codes[kept], np.setdiff1d(others, self._node_codes[unfed]), at_grids)

    def _codes(self, places: Iterable[tuple[str, str]]) -> Ints:
        wires = ((bus, wire) for bus, phases in places for wire in wires_of(phases) if wire != EARTH_WIRE)
        return np.array([self.position[bus] * _WIRES_PER_BUS + wire for bus, wire in wires], dtype=np.intp)

    def _connect(self, codes: Ints, others: Ints, at_grids: Ints) -> None:
        self._node_codes = np.union1d(codes[codes != EARTH], others)
        self.node_bus, self.node_wire = np.divmod(self._node_codes, _WIRES_PER_BUS)
        self.size = len(self._node_codes)
        self.is_phase = np.append(self.node_wire < NEUTRAL_WIRE, False)
        """By node, and False for `EARTH`."""
        self.row_nodes = np.where(codes == EARTH, EARTH, np.searchsorted(self._node_codes, codes))
        self._grid_nodes = np.searchsorted(self._node_codes, at_grids)
        self.row_is_wound = self.is_wound[self.row_line]
        self._fed = self._grid_nodes if len(at_grids) else self._mains()
        self.joins = joins_of(self.row_line, self.row_nodes, self.row_is_wound, self.is_phase, self._fed)

    def _unfed(self, is_open: Flags) -> Flags:
        """A bus is judged in the normal state if the grid feeds it then, else with its ties closed."""
        unfed = np.zeros(self.size, dtype=bool)
        for usable in (~is_open, np.ones_like(is_open)):
            joins = self.joins[usable[self.joins[:, 0]] & ~unfed[self.joins[:, 1:]].any(axis=1)]
            node_part = components(self.size, joins[:, 1:])
            bus_part = components(len(self.kv), self.ends[usable & (self.phase_count > 0)])
            is_reached = np.isin(bus_part, bus_part[self.node_bus[self._grid_nodes]])[self.node_bus]
            unfed |= is_reached & self.is_phase[:-1] & ~np.isin(node_part, node_part[self._grid_nodes])
        return unfed

    def _mains(self) -> Ints:
        """The phase nodes of the voltage level with the most lines. Medium voltage counts tenfold."""
        plain = self.ends[~self.is_wound & (self.phase_count > 0)].ravel()
        buses = plain[~self.is_split_phase[plain]] if len(plain) else np.flatnonzero(~self.is_split_phase)
        counts = Counter(self.kv[buses].tolist())
        kv = max(counts, key=lambda kv: counts[kv] * (10 if kv > MEDIUM_VOLTAGE_KV else 1), default=0)
        return np.flatnonzero(np.isin(self.node_bus, buses[self.kv[buses] == kv]) & self.is_phase[:-1])

    @cached_property
    def nodes_at(self) -> list[dict[int, int]]:
        """By bus, the node of each of its wires."""
        nodes: list[dict[int, int]] = [{EARTH_WIRE: EARTH} for _ in self.kv]
        for node, (bus, wire) in enumerate(zip(self.node_bus.tolist(), self.node_wire.tolist(), strict=True)):
            nodes[bus][wire] = node
        return nodes

    @cached_property
    def row_ratios(self) -> Floats:
        """The entries of each row's incidence before any tap."""
        rated_pu = np.array([rows.rated_pu for rows in self.rows]).reshape(-1, 2)
        # Neutrals of two voltage levels may be bonded, and then share volts, not per-unit voltage.
        bonds = self.phase_count == 0
        rated_pu[bonds, 1] = self.kv[self.ends[bonds, 0]] / self.kv[self.ends[bonds, 1]]
        return np.array([1.0, -1.0, -1.0, 1.0]) / rated_pu[self.row_line].repeat(2, axis=1)

    @cached_property
    def of_mains(self) -> Floats:
        """By node, and last for earth: its voltage at no load as a sum of the three phases of the mains."""
        mix = np.zeros((self.size + 1, 3))
        mains = self._mains()
        mix[mains, self.node_wire[mains] - 1] = 1
        free = np.setdiff1d(np.flatnonzero(self.is_phase), mains)
        if len(free):
            rows = np.arange(len(self.row_line)).repeat(4)
            entries = self.row_ratios.ravel(), (rows, self.row_nodes.ravel() % (self.size + 1))
            incidence = csr_matrix(entries, shape=(len(self.row_line), self.size + 1))
            # The small diagonal centres a system that nothing earths.
            squares = incidence[:, free].T @ incidence[:, free] + 1e-11 * identity(len(free))
            mix[free] = splu(squares.tocsc()).solve(-incidence[:, free].T @ (incidence @ mix))
        for node in free[np.abs(mix[free]).sum(axis=1) < 0.1]:
            wire = self.node_wire[node]
            mix[node] = (
                (-1, 0, 0) if self.is_split_phase[self.node_bus[node]] and wire == 2 else np.eye(3)[wire - 1]
            )
        return mix

    @cached_property
    def phasors(self) -> Phasors:
        """By node, and last for earth: its nominal voltage."""
        return self.of_mains @ nominal_phasors(PHASE_WIRES, False)

    @cached_property
    def is_three_phase_main(self) -> Flags:
        """By bus."""
        return np.bincount(self.node_bus[self._mains()], minlength=len(self.kv)) == len(PHASE_WIRES)

    @cached_property
    def has_phase(self) -> Flags:
        """By bus. One that only a neutral reaches has none."""
        return np.isin(np.arange(len(self.kv)), self.node_bus[self.is_phase[:-1]])

    @cached_property
    def has_neutral(self) -> Flags:
        """By bus: whether a line brings it the wire n. The star point of a transformer is no such neutral."""
        nodes = self.row_nodes[~self.row_is_wound][:, ::2].ravel()
        nodes = nodes[(nodes != EARTH) & (self.node_wire[nodes] == NEUTRAL_WIRE)]
        return np.isin(np.arange(len(self.kv)), self.node_bus[nodes])

    @cached_property
    def is_earthed(self) -> Flags:
        """By bus: whether current can return through earth while every line is closed."""
        earth = self.size
        nodes = self.row_nodes % (earth + 1)
        bonds = np.column_stack(
            [np.searchsorted(self._node_codes, self._earthings), np.full(len(self._earthings), earth)]
        )
        wire_part = components(earth + 1, np.vstack([nodes[~self.row_is_wound][:, ::2], bonds]))
        at_earth = (wire_part[nodes] == wire_part[earth]).reshape(-1, 2, 2).any(axis=2)
        ends = self.ends[self.row_line]
        carries = self.is_phase[self.row_nodes].any(axis=1)
        # Earthed windings pass on the earth of the other side, unless a delta there makes them an earth.
        passes = carries & (~self.row_is_wound | at_earth.all(axis=1))
        part = components(len(self.kv), ends[passes])
        earths = ends[self.row_is_wound[:, None] & at_earth & ~at_earth[:, ::-1]]
        earths = np.concatenate([earths, self.node_bus[self._fed]])
        is_earthed = np.isin(part, part[earths])
        # Where neither a grid nor a delta winding says otherwise, the holder's star point is the earth.
        floating = ends[self.row_is_wound[:, None] & ~at_earth]
        return is_earthed | ~np.isin(part, part[floating])
