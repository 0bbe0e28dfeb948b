"""The circuit as branches that keep each phase to itself, and an island as a tree of them.

Lines, regulators and earthed wye units are such branches. An island with any other, with a neutral or with a
loop has no tree, and is bounded by its total power alone. Matrices are by phase, and turned so that balanced
voltages are all 1.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from gridmend.restoration.arrays import Flags, Floats, Ints, Phasors
from gridmend.restoration.feeder.circuit.elements import EARTH, NEUTRAL, NONE, Measure
from gridmend.restoration.feeder.circuit.power_flow import LEAK_PU
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Island
from gridmend.restoration.feeder.graph.supply import TOLERANCE

INNER = -1
"""In place of a link."""


@dataclass(frozen=True)
class Branch:
    """Seen from the bus that it feeds: V = ratio x V_before - impedance @ I."""

    has_phase: Flags
    impedance: Phasors
    impedance_size: Floats
    """Bounds every entry's size. A regulator's impedance moves with its tap, and has only this."""
    log_ratio: Floats
    """The least and the most, by phase."""
    regulates: bool = False
    current_limit: Floats | float = np.inf
    power_limit: float = np.inf


@dataclass(frozen=True)
class Tree:
    """Arrays by bus in depth-first order, and by terminal of the loads that are on."""

    island: Island
    bus: Ints
    branch: Ints
    size: Ints
    """Of the bus's subtree."""
    parent: Ints
    """The holder's bus is its own."""
    is_regulated: Flags
    """A regulator lies on the way here."""
    served: Floats
    """By load of the circuit: the multiple of its demand that it draws."""
    terminal: Ints
    terminal_at: Ints
    others: Ints
    others_at: Ints
    banks: Ints
    banks_at: Ints


class Branches:
    def __init__(self, feeder: Feeder) -> None:
        self.feeder, circuit = feeder, feeder.circuit
        buses, phases = len(feeder.sections.of_bus), circuit.phases
        self._turn = np.exp(-2j * np.pi / 3 * np.arange(phases))
        self._has_phase = np.zeros((buses, phases), dtype=bool)
        self._has_phase[circuit.node_bus, circuit.node_phase.clip(0)] = True
        self._opaque = np.zeros(buses, dtype=bool)
        self._opaque[circuit.node_bus[circuit.node_phase == NEUTRAL]] = True
        self._opaque[circuit.node_bus[circuit.sources.plus[circuit.sources.minus != EARTH]]] = True
        self.source_shares = np.zeros((len(self.feeder.source_bus), phases))
        np.add.at(
            self.source_shares,
            (circuit.sources.element, circuit.node_phase[circuit.sources.plus]),
            circuit.sources.fraction,
        )
        self.is_even = np.ptp(self.source_shares, axis=1) < 1e-12
        """By source: it gives the same to every phase."""
        self._bank_bus = np.array([bank.bus for bank in circuit.banks], dtype=np.intp)
        self._add_shunts()

        self._listed: list[Branch] = []
        self._ways: list[list[tuple[int, int, int | None]]] = [[] for _ in range(buses)]
        bundles = self._bundles()
        degree = np.bincount([bus for start, end, _ in bundles for bus in (start, end)], minlength=buses)
        degree[np.concatenate([self.feeder.load_bus, self.feeder.source_bus, self._bank_bus])] += 1
        for (start, end, link), lines in bundles.items():
            pair = self._pair(start, end, lines)
            if pair is None and link == INNER and min(degree[start], degree[end]) == 1:
                leaf, bus = (start, end) if degree[start] == 1 else (end, start)
                self._absorb(leaf, bus, lines)
                continue
            for index, (one, other) in enumerate(((start, end), (end, start))):
                self._ways[one].append((other, link, pair and self._add(pair[index])))
        self._roots = {holder: self._root(holder) for holder in feeder.sections.holders}
        nothing = np.zeros((phases, phases))
        self._list(Branch(np.ones(phases, bool), nothing.astype(complex), nothing, np.zeros((2, phases))))

    def _add(self, branch: Branch) -> int:
        self._listed.append(branch)
        return len(self._listed) - 1

    def _list(self, last: Branch) -> None:
        every = [*self._listed, last]
        self.impedance = np.array([each.impedance for each in every], dtype=complex)
        self.impedance_size = np.array([each.impedance_size for each in every])
        self.log_ratio = np.array([each.log_ratio for each in every])
        self.has_phase = np.array([each.has_phase for each in every])
        self.resistance = (self.impedance + self.impedance.conj().swapaxes(1, 2)) / 2
        # What a grid source loses in its own impedance is not part of its output.
        self.resistance[[root for root in self._roots.values() if root is not None]] = 0
        absent = np.eye(len(self._turn)) * ~self.has_phase[:, None] * 1e6
        self.least_resistance = np.linalg.eigvalsh(self.resistance + absent)[:, 0].clip(0)
        self.regulates = np.array([each.regulates for each in every])
        self.current_limit = np.array([each.current_limit * np.ones(len(self._turn)) for each in every])
        self.power_limit = np.array([each.power_limit for each in every])

    def _turned(self, matrix: Phasors) -> Phasors:
        return matrix * self._turn.conj()[:, None] * self._turn

    def _add_shunts(self) -> None:
        """A switch's own charging may or may not be there, so it only widens `shunt_doubt`."""
        circuit, sections = self.feeder.circuit, self.feeder.sections
        shunts, phases = circuit.shunts, circuit.phases
        bus, row, column = (
            circuit.node_bus[shunts.node],
            circuit.node_phase[shunts.node],
            circuit.node_phase[shunts.other],
        )
        self._opaque[bus[bus != circuit.node_bus[shunts.other]]] = True
        in_link = np.isin(shunts.line, [line for link in sections.links for line in link.lines])
        always, in_bank = (
            np.append(sections.inner, True)[shunts.line] & (shunts.bank == NONE),
            shunts.bank != NONE,
        )
        shunt, bank = (
            np.zeros((count, phases, phases), complex) for count in (len(self._opaque), len(circuit.banks))
        )
        np.add.at(shunt, (bus[always], row[always], column[always]), shunts.value[always])
        np.add.at(bank, (shunts.bank[in_bank], row[in_bank], column[in_bank]), shunts.value[in_bank])
        self.shunt, self.bank = self._turned(shunt), self._turned(bank)
        self.shunt_doubt = np.full(self._has_phase.shape, LEAK_PU)
        np.add.at(self.shunt_doubt, (bus[in_link], row[in_link]), np.abs(shunts.value[in_link]))

    def _bundles(self) -> dict[tuple[int, int, int], list[int]]:
        sections, bundles = self.feeder.sections, defaultdict(list)
        closable = [(line, INNER) for line in np.flatnonzero(sections.inner).tolist()]
        closable += [(line, index) for index, link in enumerate(sections.links) for line in link.lines]
        for line, link in closable:
            start, end = sorted(sections.line_ends[line].tolist())
            bundles[start, end, link].append(line)
        self._admittance = self.feeder.circuit.series.admittance.tolil()
        return bundles

    def _series(self, lines: list[int]) -> tuple[Ints, Ints, Phasors]:
        """The entries of these lines' incidence, the row of each among theirs, and those rows' admittance."""
        series = self.feeder.circuit.series
        rows = np.flatnonzero((series.line[:, None] == lines).any(axis=1))
        entries = np.flatnonzero((series.row[:, None] == rows).any(axis=1))
        admittance = np.array(
            [[self._admittance[row, other] for other in rows] for row in rows], dtype=complex
        )
        return entries, np.searchsorted(rows, series.row[entries]), admittance.reshape(len(rows), len(rows))

    def _pair(self, start: int, end: int, lines: list[int]) -> tuple[Branch, Branch] | None:
        """The lines as a branch from `start` to `end`, and as one back."""
        circuit, phases = self.feeder.circuit, self.feeder.circuit.phases
        series, (entries, row, admittance) = circuit.series, self._series(lines)
        side = (circuit.node_bus[series.node[entries]] == end).astype(int)
        if not len(row) or sorted(2 * row + side) != list(range(2 * len(admittance))):
            return None
        entries = entries[np.lexsort((row, side))].reshape(2, -1)
        phase, value, regulator = (
            circuit.node_phase[series.node[entries]],
            series.value[entries],
            series.regulator[entries],
        )
        if (phase[0] != phase[1]).any() or (value[0] * value[1] >= 0).any() or phase.min() < 0:
            return None
        taps = [
            [each.normal + each.step * at for at in (each.lowest, each.highest)]
            for each in circuit.regulators
        ]
        log_taps = np.sort(np.log([*taps, [1.0, 1.0]]), axis=1)[regulator]
        by_row = np.log(-value[0] / value[1]) + (log_taps[1] - log_taps[0, :, ::-1]).T
        log_ratio, regulates = np.zeros((2, phases)), bool((regulator != NONE).any())
        log_ratio[:, phase[0]] = by_row
        if len(set(phase[0])) < len(admittance) and (
            regulates or np.ptp(log_ratio[:, phase[0]] - by_row) > 1e-12
        ):
            return None
        has_phase, branches = np.isin(np.arange(phases), phase[0]), []
        current_limit, power_limit = self._limits(lines, start)
        for fed, ratio in ((1, log_ratio), (0, -log_ratio[::-1])):
            spread = (phase[0][:, None] == np.flatnonzero(has_phase)) * value[fed][:, None]
            impedance = np.zeros((phases, phases), dtype=complex)
            impedance[np.ix_(has_phase, has_phase)] = np.linalg.inv(spread.T @ admittance @ spread)
            size = np.abs(impedance) * np.exp(2 * log_taps[fed].max())
            limit = np.inf if log_ratio.any() else current_limit
            branches.append(
                Branch(
                    has_phase,
                    self._turned(impedance) * (not regulates),
                    size,
                    ratio,
                    regulates,
                    limit,
                    power_limit,
                )
            )
        return branches[0], branches[1]

    def _limits(self, lines: list[int], bus: int) -> tuple[Floats, float]:
        """On each phase's series current, and on the active power at either end."""
        circuit, ratings = self.feeder.circuit, self.feeder.circuit.ratings
        current, power = np.zeros(circuit.phases), 0.0
        for line in lines:
            members = np.flatnonzero(
                (ratings.line[ratings.member_rating] == line) & (circuit.node_bus[ratings.member_node] == bus)
            )
            rating = ratings.member_rating[members]
            limit, by_phase = ratings.limit[rating] * (1 + TOLERANCE), np.full(circuit.phases, np.inf)
            # What is rated includes the line's charging.
            charging = 2 * np.abs(circuit.shunts.value[circuit.shunts.line == line]).sum()
            is_current = ratings.measure[rating] == Measure.CURRENT
            by_phase[circuit.node_phase[ratings.member_node[members[is_current]]]] = (
                limit[is_current] + charging
            )
            current += by_phase
            power += limit[ratings.measure[rating] == Measure.ACTIVE_POWER].min(initial=np.inf) + charging
        return current, power if circuit.phases == 1 else np.inf

    def _absorb(self, leaf: int, bus: int, lines: list[int]) -> None:
        """A transformer with nothing behind it is only a shunt at its other bus."""
        circuit, stamps = self.feeder.circuit, self.feeder.circuit.stamps
        nodes = np.concatenate([np.flatnonzero(circuit.node_bus == each) for each in (bus, leaf)])
        mine = np.isin(stamps.line, lines) | ((stamps.line == NONE) & (circuit.node_bus[stamps.node] == leaf))
        if (stamps.regulator[mine] != NONE).any() or self._opaque[bus]:
            self._opaque[bus] = True
            return
        position = np.zeros(len(circuit.node_bus), dtype=np.intp)
        position[nodes] = np.arange(len(nodes))
        matrix, near = LEAK_PU * np.eye(len(nodes), dtype=complex), circuit.node_bus[nodes] == bus
        np.add.at(matrix, (position[stamps.node[mine]], position[stamps.other[mine]]), stamps.value[mine])
        reduced = matrix[near][:, near] - matrix[near][:, ~near] @ np.linalg.solve(
            matrix[~near][:, ~near], matrix[~near][:, near]
        )
        # The line's own shunts at this bus are counted already, so what is left is taken as doubt.
        own = np.abs(circuit.shunts.value[np.isin(circuit.shunts.line, lines)]).sum()
        self.shunt_doubt[bus, circuit.node_phase[nodes[near]]] += np.abs(reduced).sum(axis=1) + own

    def _root(self, holder: int) -> int | None:
        circuit = self.feeder.circuit
        held, phases = circuit.held[holder], circuit.phases
        phase, impedance = circuit.node_phase[held.nodes], np.zeros((phases, phases), dtype=complex)
        turned = held.phasors / self._turn[phase]
        if phase.min() < 0 or np.abs(turned - turned[0]).max() > 1e-9 or abs(abs(turned[0]) - 1) > 1e-9:
            return None
        if held.impedance is not None:
            impedance[np.ix_(phase, phase)] = held.impedance
        return self._add(
            Branch(
                np.isin(np.arange(phases), phase),
                self._turned(impedance),
                np.abs(impedance),
                np.zeros((2, phases)),
            )
        )

    def loads_by_phase(self, tree: Tree) -> Phasors:
        """By interval and phase: the demand at nominal voltage."""
        circuit, terminals = self.feeder.circuit, self.feeder.circuit.loads
        plus, minus = (
            circuit.node_phase[terminals.plus[tree.terminal]],
            circuit.node_phase[terminals.minus[tree.terminal]],
        )
        is_delta = terminals.minus[tree.terminal] != EARTH
        share, unit = 1 / (1 - is_delta * self._turn[minus] / self._turn[plus]), np.eye(circuit.phases)
        shares = share[:, None] * unit[plus] + (1 - share[:, None]) * unit[minus]
        return (self.feeder.demand * tree.served)[:, terminals.element[tree.terminal]] @ (
            shares * terminals.fraction[tree.terminal, None]
        )

    def shunt_slack(self, tree: Tree) -> float:
        """The most active power that shunts could give back at 1 p.u., besides that of their own phases."""
        between = ~np.eye(len(self._turn), dtype=bool)
        shunt = self.shunt[tree.bus] + self.shunt[tree.bus].conj().swapaxes(1, 2)
        bank = self.bank[tree.banks] + self.bank[tree.banks].conj().swapaxes(1, 2)
        return float(np.abs(shunt[:, between]).sum() - np.linalg.eigvalsh(bank).clip(max=0).sum()) / 2

    def tree(self, island: Island) -> Tree | None:
        feeder, closed = self.feeder, {INNER, *island.links}
        position: dict[int, int] = {}
        branch: list[int] = []
        parent, is_regulated = [], [False]
        stack = [(int(self.feeder.source_bus[island.holder]), self._roots[island.holder], -1, -1)]
        while stack:
            bus, feeding, before, came_from = stack.pop()
            if feeding is None or bus in position:
                return None
            position[bus] = here = len(branch)
            branch.append(feeding)
            parent.append(max(before, 0))
            if here:
                is_regulated.append(self._listed[feeding].regulates or is_regulated[before])
            onward = [(other, way, here, bus) for other, link, way in self._ways[bus] if link in closed]
            stack += (each for each in onward if each[0] != came_from)
            if sum(each[0] == came_from for each in onward) > 1:
                return None
        buses, size = np.array(list(position)), [1] * len(branch)
        unfed = self._has_phase[buses] & ~np.array([self._listed[each].has_phase for each in branch])
        if self._opaque[buses].any() or unfed.any():
            return None
        for here in range(len(branch) - 1, 0, -1):
            size[parent[here]] += size[here]
        at, on = np.full(len(self._opaque), -1), np.zeros(len(feeder.weight), dtype=bool)
        at[buses], on[island.groups] = np.arange(len(buses)), True
        terminal = np.flatnonzero(on[feeder.group_of[feeder.circuit.loads.element]])
        others = np.flatnonzero(
            (at[self.feeder.source_bus] >= 0) & (np.arange(len(self.feeder.source_bus)) != island.holder)
        )
        banks = np.flatnonzero(at[self._bank_bus] >= 0)
        return Tree(
            island,
            buses,
            np.array(branch),
            np.array(size),
            np.array(parent),
            np.array(is_regulated),
            feeder.served(on),
            terminal,
            at[feeder.load_bus[feeder.circuit.loads.element[terminal]]],
            others,
            at[self.feeder.source_bus[others]],
            banks,
            at[self._bank_bus[banks]],
        )
