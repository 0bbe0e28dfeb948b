"""Linearised voltages (LinDistFlow) on the graph of sections.

Inside a section, the drop between two buses follows from its own loads and from the flows through its links,
whichever way it is fed. So only the ends of links, the holders and a few loads need a voltage. Losses are
left out. On a balanced circuit without regulators, that makes every voltage at least the true one.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix

from gridmend.restoration.arrays import Floats, Ints, Phasors
from gridmend.restoration.feeder.circuit.elements import NONE
from gridmend.restoration.feeder.circuit.power_flow import add_up
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.supply import TOLERANCE
from gridmend.restoration.feeder.master.master import Master
from gridmend.restoration.network.forest import Forest

MAINS_KV = 1.0
LOW_LOADS = 2
"""In each section, this many loads with the largest drop are watched from the start."""


@dataclass(frozen=True)
class Draw:
    """Entry j draws power[interval, j, phase] x variables[interval, owner[j]] at bus[j]."""

    bus: Ints
    variables: Ints
    owner: Ints
    power: Phasors


def line_impedances(feeder: Feeder) -> Phasors:
    """By line, phase and phase, turned so that balanced voltages are all 1.

    A transformer, or a line of a secondary, drops every phase by what its balanced equivalent would.
    """
    case, circuit, ends = feeder.case, feeder.circuit, feeder.sections.line_ends
    series, phases, kv = circuit.series, circuit.phases, np.array([bus.kv for bus in case.buses])
    ohms = np.array([complex(line.r_ohm, line.x_ohm) for line in case.lines])
    balanced = ohms * circuit.base_kva / 1000 / kv[ends[:, 0]] ** 2
    impedance = balanced[:, None, None] * np.ones((phases, phases))
    phase = np.zeros(len(series.line), dtype=np.intp)
    phase[series.row] = circuit.node_phase[series.node]
    odd = np.bincount(series.row, minlength=len(phase)) != 2
    odd[series.row[circuit.node_phase[series.node] != phase[series.row]]] = True
    plain = np.bincount(series.line, odd | (phase < 0), len(ends)) == 0
    plain &= (kv[ends[:, 0]] == kv[ends[:, 1]]) & (kv[ends[:, 0]] >= min(MAINS_KV, kv.max())) & (phases > 1)
    entries, admittance = series.admittance.tocoo(), np.zeros_like(impedance)
    np.add.at(admittance, (series.line[entries.row], phase[entries.row], phase[entries.col]), entries.data)
    absent = np.eye(phases) * (np.einsum("nii->ni", admittance[plain]) == 0)[:, None]
    turn = np.exp(-2j * np.pi / 3 * np.arange(phases))
    impedance[plain] = (np.linalg.inv(admittance[plain] + absent) - absent) * turn.conj()[:, None] * turn
    return impedance


class VoltageDrop:
    def __init__(self, feeder: Feeder) -> None:
        self._feeder, sections, lines = feeder, feeder.sections, feeder.case.lines
        self._impedance = line_impedances(feeder)
        self._tap = np.array([1.0 if line.regulator else line.tap for line in lines])
        self._reach = np.zeros(len(lines))
        for each in feeder.circuit.regulators:
            ratios = each.normal + each.step * np.array([each.lowest, each.highest])
            self._reach[each.line] = np.abs(ratios**2 - 1).max()

        inner = np.flatnonzero(sections.inner)
        _, first, pair = np.unique(
            np.sort(sections.line_ends[inner], axis=1), axis=0, return_index=True, return_inverse=True
        )
        branches, roots = inner[first], np.unique(sections.of_bus, return_index=True)[1]
        ends = [(start, end) for start, end in sections.line_ends[branches].tolist()]
        self._forest = forest = Forest.grow(len(sections.of_bus), ends, roots.tolist())
        buses, feeding, signs = forest.branches
        log_step, impedance = (
            np.zeros(len(sections.of_bus)),
            np.zeros((*self._impedance.shape[1:], len(sections.of_bus)), complex),
        )
        log_step[buses] = -2 * signs * np.log(self._tap[branches[feeding]])
        self._scale = np.exp(forest.path_sums(log_step))
        """Of each bus's squared voltage, by the fixed taps since its section's first bus."""
        together = (
            self._side_by_side(pair.ravel(), inner, len(first))
            / self._scale[sections.line_ends[branches, 1], None, None]
        )
        impedance[..., buses] = np.moveaxis(together[feeding], 0, -1)
        self._path = np.moveaxis(forest.path_sums(impedance), -1, 0)
        self._regulated = buses[self._reach[branches[feeding]] > 0]
        self._regulated_reach = self._reach[branches[np.array(forest.feeder)[self._regulated]]]

        self._link_line = np.array([link.lines[0] for link in sections.links], dtype=np.intp)
        members = [(index, line) for index, link in enumerate(sections.links) for line in link.lines]
        link, line = np.array(members, np.intp).reshape(-1, 2).T
        self._link_impedance = self._side_by_side(link, line, len(sections.links))
        self._meetings: dict[int, tuple[Ints, Ints]] = {}
        self.lowest = self._lowest_loads(impedance)
        is_simple = len(first) == len(inner) and not forest.chords and len(members) == len(sections.links)
        self.is_bound = (
            feeder.circuit.phases == 1
            and is_simple
            and not self._reach.any()
            and bool((self._impedance.imag >= 0).all())
        )
        """Whether its voltages are proven to be at least the true ones."""

    def _side_by_side(self, bundle: Ints, lines: Ints, count: int) -> Phasors:
        impedance = self._impedance[lines]
        return add_up(bundle, impedance, count) / add_up(bundle, (impedance != 0) * 1.0, count).clip(1) ** 2

    def _lowest_loads(self, impedance: Phasors) -> list[int]:
        feeder, forest = self._feeder, self._forest
        drawn = add_up(
            feeder.load_bus, feeder.load_shares * np.abs(feeder.demand).max(axis=0)[:, None], len(self._scale)
        )
        drop = forest.path_sums(np.einsum("ijn,jn->in", impedance, forest.subtree_sums(drawn.T).conj()).real)
        by_load = (drop.T[feeder.load_bus] * (np.abs(feeder.load_shares) > 0.1)).max(axis=1, initial=0)
        order = np.lexsort((-by_load, feeder.group_of))
        rank = np.arange(len(order)) - np.searchsorted(feeder.group_of[order], feeder.group_of[order])
        return order[rank < LOW_LOADS].tolist()

    def _meeting(self, bus: int) -> tuple[Ints, Ints]:
        """The buses of this one's section, and where the way to each parts from the way to this one."""
        if bus not in self._meetings:
            forest, (first, stop), path = self._forest, self._forest.spans, [bus]
            while forest.parent[path[-1]] >= 0:
                path.append(forest.parent[path[-1]])
            places = np.arange(first[path[-1]], stop[path[-1]])
            outside = ((places < first[path, None]) | (places >= stop[path, None])).sum(axis=0)
            self._meetings[bus] = np.array(forest.order[places[0] : places[-1] + 1]), np.array(path)[outside]
        return self._meetings[bus]

    def add_to(
        self, master: Master, draws: Sequence[Draw], flow: Ints, margins: Mapping[int, Floats]
    ) -> None:
        """`margins` narrows the band of some loads from below and from above."""
        feeder, program, sections = master.feeder, master.program, master.feeder.sections
        loads, holders = np.array(sorted({*self.lowest, *margins}), dtype=np.intp), list(sections.holders)
        link_ends = sections.line_ends[self._link_line]
        buses = np.unique(
            np.concatenate([link_ends.ravel(), feeder.load_bus[loads], feeder.source_bus[holders]])
        )
        least, most = (
            feeder.v_min.min(initial=feeder.case.v_min_pu),
            feeder.v_max.max(initial=feeder.case.v_max_pu),
        )
        least, most = (
            (max(least - 0.25, 0.0) ** 2, (most + 0.35) ** 2)
            if master.lessons.proven
            else ((least - 0.07) ** 2, (most + 0.07) ** 2)
        )
        voltage = program.variables((feeder.intervals, len(buses), feeder.circuit.phases), least, most)
        self._within_sections(master, draws, buses, voltage)

        def at(these: Ints) -> Ints:
            return voltage[:, np.searchsorted(buses, these)]

        self._across_links(master, at(link_ends[:, 0]), at(link_ends[:, 1]), flow, least, most)
        self._holder_level(master, holders, at(feeder.source_bus[holders]), most - least)
        self._voltage_band(master, loads, at(feeder.load_bus[loads]), margins, least, most)

    def _within_sections(self, master: Master, draws: Iterable[Draw], buses: Ints, voltage: Ints) -> None:
        """v / scale = v at the section's first bus + taps - 2 real(shared impedance @ conj(power drawn))."""
        feeder, program, (first, stop) = master.feeder, master.program, self._forest.spans
        intervals, _, phases = voltage.shape
        rows = program.rows(voltage.shape, 0, 0)
        program.add(rows, voltage, 1 / self._scale[buses, None])
        program.add(
            rows,
            program.variables((intervals, feeder.sections.count, phases), 0, 4)[
                :, feeder.sections.of_bus[buses]
            ],
            -1,
        )
        reach = self._regulated_reach[:, None]
        taps = program.variables((intervals, len(reach), phases), -reach, reach)
        point, tap = np.nonzero(
            (first[buses, None] >= first[self._regulated]) & (first[buses, None] < stop[self._regulated])
        )
        program.add(rows[:, point], taps[:, tap], -1)

        others, meets = zip(*map(self._meeting, buses.tolist()), strict=True)
        starts = np.cumsum([0, *map(len, others)])
        meeting = csr_matrix(
            (np.concatenate(meets) + 1, np.concatenate(others), starts), shape=(len(buses), len(first))
        ).tocsc()
        for draw in draws:
            pairs = meeting[:, draw.bus].tocoo()
            drop = (
                2
                * np.einsum("nij,knj->nki", self._path[pairs.data - 1], draw.power[:, pairs.col].conj()).real
            )
            keys, key = np.unique(
                pairs.row.astype(np.intp) * draw.variables.shape[1] + draw.owner[pairs.col],
                return_inverse=True,
            )
            point, owner = np.divmod(keys, max(draw.variables.shape[1], 1))
            drop = add_up(key, drop, len(keys)).swapaxes(0, 1)
            program.add(rows[:, point], draw.variables[:, owner, None], drop * (np.abs(drop) > 1e-9))

    def _across_links(
        self, master: Master, start: Ints, end: Ints, flow: Ints, least: float, most: float
    ) -> None:
        """v_end = v_start / tap^2 - 2 real(impedance @ conj(flow)), on each phase of a link that is used."""
        feeder, program, line, circuit = master.feeder, master.program, self._link_line, master.feeder.circuit
        sections, ratio = feeder.sections, 1 / self._tap[line, None] ** 2
        forward = np.where(
            sections.of_bus[sections.line_ends[line, 0]] == sections.link_ends[:, 0], 2.0, -2.0
        )
        link_of = np.full(len(sections.inner), NONE)
        for index, link in enumerate(sections.links):
            link_of[list(link.lines)] = index
        joins, carries = (
            circuit.joins[link_of[circuit.joins[:, 0]] != NONE],
            np.zeros(start.shape[1:], dtype=bool),
        )
        carries[link_of[joins[:, 0]], circuit.node_phase[joins[:, 1]]] = True
        carries |= (self._link_impedance != 0).all(axis=(1, 2))[:, None]
        room = np.maximum(most - least * ratio, most * ratio - least)
        impedance = self._link_impedance * forward[:, None, None]
        for sign in (1, -1):
            rows = program.rows(start.shape, upper=np.where(carries, room + self._reach[line, None], np.inf))
            program.add(rows, end, sign)
            program.add(rows, start, -sign * ratio)
            program.add(rows, master.used[..., None], room)
            for part, factor in enumerate((impedance.real, impedance.imag)):
                program.add(rows[..., None], flow[:, part, :, None], sign * factor * (np.abs(factor) > 1e-9))

    def _holder_level(self, master: Master, holders: list[int], voltage: Ints, room: float) -> None:
        """A holder keeps all its phases at its level."""
        feeder, program = master.feeder, master.program
        levels = (feeder.circuit.held[holder].level for holder in holders)
        band = np.array(
            [
                (feeder.case.v_min_pu, feeder.case.v_max_pu) if each is None else (each, each)
                for each in levels
            ]
        )
        level = program.variables(voltage.shape[:2], *band.T**2)
        for sign in (1, -1):
            rows = program.rows(voltage.shape, upper=room)
            program.add(rows, voltage, sign)
            program.add(rows, level[..., None], -sign)
            program.add(rows, master.holds[:, holders, None], room)

    def _voltage_band(
        self,
        master: Master,
        loads: Ints,
        voltage: Ints,
        margins: Mapping[int, Floats],
        least: float,
        most: float,
    ) -> None:
        """A load that is on has its phases within its band. Only the lower side is proven."""
        feeder, program = master.feeder, master.program
        margin = (
            np.array([margins.get(load, np.zeros(2)) for load in loads.tolist()]).reshape(-1, 2) - TOLERANCE
        )
        load, phase = np.nonzero(np.abs(feeder.load_shares[loads]) > 0.1)
        sides = [
            (-1, least, (feeder.v_min[loads] + margin[:, 0]) ** 2),
            (1, most, (feeder.v_max[loads] - margin[:, 1]) ** 2),
        ]
        for sign, anyway, limit in sides[: 1 if master.lessons.proven else 2]:
            rows = program.rows((feeder.intervals, len(load)), upper=sign * anyway)
            program.add(rows, voltage[:, load, phase], sign)
            program.add(rows, master.on[:, feeder.group_of[loads[load]]], sign * (anyway - limit[load]))
