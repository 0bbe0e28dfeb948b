"""The series rows, own shunts, ratings and regulators of branches with phase data."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from operator import attrgetter

import numpy as np
from scipy.sparse import csr_matrix

from gridmend.restoration.arrays import Floats, Ints, Phasors
from gridmend.restoration.case import Case, Line
from gridmend.restoration.feeder.circuit.balanced import TAP_RANGE, TAP_STEP
from gridmend.restoration.feeder.circuit.elements import (
    EARTH,
    LEAST_IMPEDANCE_PU,
    NONE,
    Measure,
    Ratings,
    Regulator,
    Series,
    Shunts,
)
from gridmend.restoration.feeder.circuit.wiring import Wiring
from gridmend.restoration.network.conductors import SQRT3, Code, Rows, codes_of, length_km
from gridmend.restoration.phases import CodeEntry

# The usual interlaced centre-tapped unit (Kersting): the primary has half its resistance and 0.8 of its
# reactance. The matrix is that of its two paths, from the primary to each leg.
CENTRE_TAPPED = np.array([[1.5 + 1.2j, 0.5 + 0.8j], [0.5 + 0.8j, 1.5 + 1.2j]])
USUAL_RANGE = (*TAP_RANGE, round((TAP_RANGE[1] - TAP_RANGE[0]) / TAP_STEP))
"""A regulator's lowest and highest ratio, and its steps."""
# Of its rating, the reactive power to earth that keeps an unearthed winding centred. OpenDSS has the same.
ANTI_FLOAT = 1e-6

_SIZES = attrgetter("r_ohm", "x_ohm", "tap", "limit_kw", "rating_a", "no_load_kw", "no_load_kvar")


@dataclass(frozen=True)
class Blocks:
    """The lines that have one number of rows, with a matrix for each."""

    line: Ints
    rows: Ints
    shape: Phasors
    """Its real and imaginary parts are the row's ohms for each ohm of `r_ohm` and of `x_ohm`."""
    charging_s_per_km: Floats


@lru_cache(maxsize=4)
def _blocks(wiring: Wiring, entries: tuple[CodeEntry, ...], names: tuple[str | None, ...]) -> list[Blocks]:
    codes = codes_of(entries)
    starts = np.searchsorted(wiring.row_line, np.arange(len(names) + 1)).tolist()
    places = wiring.row_place.tolist()
    alike: dict[tuple[Rows, str | None, tuple[int, ...]], list[int]] = defaultdict(list)
    for line, (rows, name) in enumerate(zip(wiring.rows, names, strict=True)):
        alike[rows, name, tuple(places[starts[line] : starts[line + 1]])].append(line)
    by_size = defaultdict(list)
    for (rows, name, kept), lines in alike.items():
        if kept:
            matrices = _matrices(rows, None if name is None else codes[name])
            copies = (np.tile(matrix[np.ix_(kept, kept)], (len(lines), 1, 1)) for matrix in matrices)
            by_size[len(kept)].append((lines, *copies))
    blocks = []
    for size, groups in by_size.items():
        members, shape, charging = (np.concatenate(part) for part in zip(*groups, strict=True))
        blocks.append(Blocks(members, np.array(starts)[members, None] + np.arange(size), shape, charging))
    return blocks


def _matrices(rows: Rows, code: Code | None) -> tuple[Phasors, Floats]:
    uncoupled = np.eye(len(rows.pairs))
    is_centre_tapped = rows.is_wound and rows.phases < len(rows.pairs)
    usual: Phasors = CENTRE_TAPPED if is_centre_tapped else uncoupled.astype(complex) * (1 + 1j)
    given = usual if code is None else code.impedance_ohm_per_km
    resistance, reactance = (
        part / rows.balanced(part) if rows.balanced(part) else default / rows.balanced(default)
        for part, default in ((given.real, usual.real), (given.imag, usual.imag))
    )
    return resistance + 1j * reactance, 0 * uncoupled if code is None else code.charging_s_per_km


def regulator_of(index: int, line: Line) -> Regulator:
    """Its ratio is that of the winding with the taps, as OpenDSS states it."""
    ratio = line.tap / (line.tap_at_neutral or 1)
    normal = float(f"{ratio if line.ratio_side == 'from' else 1 / ratio:.10g}")
    low, high = line.ratio_min or TAP_RANGE[0], line.ratio_max or TAP_RANGE[1]
    step = (high - low) / (line.ratio_steps or USUAL_RANGE[2]) or TAP_STEP
    lowest, highest = math.ceil((low - normal) / step - 1e-6), math.floor((high - normal) / step + 1e-6)
    return Regulator(line.name, index, normal, float(f"{step:.10g}"), min(lowest, 0), max(highest, 0))


def tap_at(line: Line, ratio: float) -> float:
    """The `tap` of a regulator at this ratio."""
    return (line.tap_at_neutral or 1) * (ratio if line.ratio_side == "from" else 1 / ratio)


def shunts_across(plus: Ints, minus: Ints, admittance: Phasors, line: Ints, bank: Ints) -> Shunts:
    """The entries of admittances between pairs of nodes."""
    node, other = np.concatenate([plus, minus, plus, minus]), np.concatenate([plus, minus, minus, plus])
    value = np.concatenate([admittance, admittance, -admittance, -admittance])
    kept = (node != EARTH) & (other != EARTH) & (value != 0)
    return Shunts(node[kept], other[kept], value[kept], np.tile(line, 4)[kept], np.tile(bank, 4)[kept])


class Branches:
    def __init__(self, case: Case, wiring: Wiring, base_kva: float) -> None:
        self.lines, self.wiring, self.base_kva = case.lines, wiring, base_kva
        sizes = np.array(list(map(_SIZES, case.lines)), dtype=float).reshape(-1, 7).T
        r_ohm, x_ohm, self.tap, limit_kw, rating_a, no_load_kw, no_load_kvar = sizes
        kv = wiring.kv[wiring.ends[:, 0]]
        self.base_ohm = 1000 * kv**2 / (3 * base_kva)
        self.impedance_ohm = r_ohm + 1j * x_ohm
        self.core_pu = (no_load_kw - 1j * no_load_kvar) / base_kva
        by_current = rating_a * kv / SQRT3 * np.maximum(wiring.phase_count, 1)
        self.limit_pu = np.where(np.isfinite(limit_kw), limit_kw, by_current) / base_kva
        self.blocks = _blocks(wiring, tuple(case.line_codes), tuple(line.code for line in case.lines))
        self.regulators = tuple(regulator_of(*each) for each in enumerate(case.lines) if each[1].regulator)

    def series(self) -> Series:
        wiring, tap = self.wiring, self.tap.copy()
        impedance = self.impedance_ohm / self.base_ohm
        regulator = np.full((len(tap), 2), NONE)
        for index, each in enumerate(self.regulators):
            # The columns describe a regulator at its normal ratio, which the circuit keeps apart.
            if self.lines[each.line].ratio_side == "from":
                regulator[each.line, 0] = index
                tap[each.line] /= each.normal
            else:
                regulator[each.line, 1] = index
                tap[each.line] *= each.normal
                impedance[each.line] /= each.normal**2
        least = 3 * LEAST_IMPEDANCE_PU
        impedance = np.where(np.abs(impedance) < least, 1j * least, impedance)
        count = len(wiring.row_line)
        admittance = csr_matrix((count, count), dtype=complex)
        for block in self.blocks:
            size = impedance[block.line, None, None]
            inverse = np.linalg.inv(block.shape.real * size.real + 1j * block.shape.imag * size.imag)
            row, column = np.broadcast_arrays(block.rows[:, :, None], block.rows[:, None, :])
            admittance += csr_matrix((inverse.ravel(), (row.ravel(), column.ravel())), shape=(count, count))
        value = wiring.row_ratios.copy()
        value[:, :2] /= tap[wiring.row_line, None]
        used = wiring.row_nodes != EARTH
        return Series(
            line=wiring.row_line,
            admittance=admittance,
            row=np.nonzero(used)[0],
            node=wiring.row_nodes[used],
            value=value[used],
            regulator=regulator[wiring.row_line].repeat(2, axis=1)[used],
        )

    def shunts(self) -> Iterator[Shunts]:
        yield from self._charging()
        yield self._cores()
        yield self._anti_float()

    def _charging(self) -> Iterator[Shunts]:
        half = np.array([length_km(line) for line in self.lines]) * self.base_ohm / 2
        for block in self.blocks:
            value = 1j * block.charging_s_per_km * half[block.line, None, None]
            for end in (0, 2):
                nodes = self.wiring.row_nodes[block.rows, end]
                node, other, line = np.broadcast_arrays(
                    nodes[:, :, None], nodes[:, None], block.line[:, None, None]
                )
                kept = (value != 0) & (node != EARTH) & (other != EARTH)
                yield Shunts(node[kept], other[kept], value[kept], line[kept], np.full(kept.sum(), NONE))

    def _cores(self) -> Shunts:
        """Across each unit's second winding, as in OpenDSS; across the first leg of a centre-tapped one."""
        wiring = self.wiring
        rows = np.flatnonzero(wiring.row_place < wiring.phase_count[wiring.row_line])
        line = wiring.row_line[rows]
        admittance = self.core_pu[line] / wiring.phase_count[line] * wiring.row_ratios[rows, 2] ** 2
        plus, minus = wiring.row_nodes[rows, 2:].T
        return shunts_across(plus, minus, admittance, line, np.full(len(line), NONE))

    def _anti_float(self) -> Shunts:
        wiring = self.wiring
        floats = ~wiring.is_earthed[wiring.node_bus[wiring.row_nodes]] | ~wiring.is_phase[wiring.row_nodes]
        rows, ends = np.nonzero(wiring.row_is_wound[:, None] & (wiring.row_nodes != EARTH) & floats)
        line, none = wiring.row_line[rows], np.full(len(rows), NONE)
        share = wiring.row_ratios[rows, ends] ** 2 / (2 * wiring.phase_count[line])
        admittance = -1j * ANTI_FLOAT * np.where(np.isfinite(self.limit_pu), self.limit_pu, 1)[line] * share
        return shunts_across(wiring.row_nodes[rows, ends], np.full(len(rows), EARTH), admittance, line, none)

    def ratings(self) -> Ratings:
        """A line's current on each phase at each end; a transformer's apparent power at each end."""
        wiring = self.wiring
        is_transformer = wiring.is_wound | (np.ptp(wiring.kv[wiring.ends], axis=1) > 0)
        is_rated = (np.isfinite(self.limit_pu) & (wiring.phase_count > 0))[wiring.row_line, None]
        is_member = np.where(
            is_transformer[wiring.row_line, None],
            wiring.row_nodes != EARTH,
            wiring.is_phase[wiring.row_nodes],
        )
        rows, ends = np.nonzero(is_rated & is_member)
        members, first = np.unique(
            wiring.row_line[rows] * wiring.size + wiring.row_nodes[rows, ends], return_index=True
        )
        line, node = np.divmod(members, wiring.size)
        keys = line * (wiring.size + 2) + np.where(is_transformer[line], wiring.size + ends[first] // 2, node)
        _, one, member_rating = np.unique(keys, return_index=True, return_inverse=True)
        rated = line[one]
        return Ratings(
            line=rated,
            measure=np.where(is_transformer[rated], Measure.APPARENT_POWER, Measure.CURRENT),
            limit=self.limit_pu[rated] / np.where(is_transformer[rated], 1, wiring.phase_count[rated]),
            member_rating=member_rating,
            member_node=node,
        )


def joined_shunts(parts: Sequence[Shunts]) -> Shunts:
    columns = zip(*((each.node, each.other, each.value, each.line, each.bank) for each in parts), strict=True)
    return Shunts(*map(np.concatenate, columns))
