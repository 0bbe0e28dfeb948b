"""What a branch's phase data mean: its rows, and how its matrices relate to its balanced columns.

A row is one conductor of a line, or the leakage path between two windings of a transformer.
"""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from networkx.utils import UnionFind

from gridmend.restoration.arrays import Floats, Phasors
from gridmend.restoration.case import Case, Line
from gridmend.restoration.phases import (
    EARTH_WIRE,
    PHASE_WIRES,
    CodeEntry,
    Connection,
    Pair,
    pairs_of,
    wires_of,
)

SQRT3 = math.sqrt(3)
_THREE_PHASE = {wire: cmath.rect(1, -2 * cmath.pi / 3 * (wire - 1)) for wire in PHASE_WIRES}
_SPLIT_PHASE = {1: 1 + 0j, 2: -1 + 0j, 3: SQRT3 * 1j}  # c is the high leg of a four-wire delta


def nominal_phasors(wires: Iterable[int], split_phase: bool) -> Phasors:
    """In p.u. of the bus's `kv` / sqrt(3). Earth and neutrals are at 0."""
    by_wire = _SPLIT_PHASE if split_phase else _THREE_PHASE
    return np.array([by_wire.get(wire, 0j) for wire in wires])


def has_windings(line: Line) -> bool:
    return bool(line.transformer or line.regulator or line.connection or line.to_connection)


def split_phase_buses(lines: Iterable[Line]) -> set[str]:
    """Those that a centre-tapped winding feeds. Their wires a and b are in opposition."""
    joined, centres = UnionFind(), []
    for line in lines:
        if line.to_connection == "centre-tapped":
            centres.append(line.to_bus)
        elif not has_windings(line) and not is_neutral_only(line):
            joined.union(line.from_bus, line.to_bus)
    roots = {joined[bus] for bus in centres}
    return {bus for bus in joined if joined[bus] in roots}


def is_neutral_only(line: Line) -> bool:
    return bool(line.phases) and not set("abc") & set(str(line.phases).lower())


@dataclass(frozen=True, eq=False)
class Rows:
    pairs: tuple[tuple[Pair, Pair], ...]
    """By row, its wires at `from_bus` and at `to_bus`. A conductor is paired with earth."""
    rated_pu: tuple[float, float]
    """The nominal voltage across each of those two pairs."""
    currents: Phasors
    """By row, while the phases share 1 p.u. of power equally."""
    phases: int
    is_wound: bool

    def balanced(self, matrix: Floats) -> float:
        """The resistance or reactance of the balanced line that loses as much as these rows."""
        return float(3 * (self.currents.conj() @ matrix @ self.currents).real)


def rows_of(line: Line, split_phase: set[str]) -> Rows:
    """Raises `ValueError` where the two ends do not fit each other."""
    return _rows(
        line.phases or "abc",
        line.to_phases,
        (line.connection, line.to_connection) if has_windings(line) else None,
        (line.from_bus in split_phase, line.to_bus in split_phase),
    )


@lru_cache(maxsize=4096)
def _rows(
    phases: str,
    to_phases: str | None,
    connections: tuple[Connection | None, Connection | None] | None,
    split_phase: tuple[bool, bool],
) -> Rows:
    is_centre_tapped = connections is not None and connections[1] == "centre-tapped"
    near, far = wires_of(phases), wires_of(to_phases or ("ab" if is_centre_tapped else phases))
    if connections is None:
        if len(near) != len(far):
            raise ValueError(f"the line has {len(near)} wires at from_bus and {len(far)} at to_bus")
        currents = nominal_phasors(near, split_phase[0])
        live = currents != 0
        if not live.any():
            currents[:] = 1
        elif not live.all():
            currents[~live] = -currents.sum() / np.sum(~live)
        conductors = tuple(
            ((one, EARTH_WIRE), (other, EARTH_WIRE)) for one, other in zip(near, far, strict=True)
        )
        power = np.sum(abs(currents[live]) ** 2) or len(near)
        return Rows(conductors, (1.0, 1.0), currents / power, int(live.sum()), False)

    primary, secondary = pairs_of(near, connections[0]), pairs_of(far, connections[1])
    if is_centre_tapped and len(primary) != 1:
        raise ValueError("a centre-tapped transformer has one winding at from_bus, such as a, or ab in delta")
    rated_pu = tuple(
        rated_across(*end) for end in zip((primary, secondary), connections, split_phase, strict=True)
    )
    units = primary * 2 if is_centre_tapped else primary
    if len(units) != len(secondary):
        raise ValueError(
            f"the transformer has {len(units)} windings at from_bus and {len(secondary)} at to_bus"
        )
    currents = nominal_phasors((1, 1) if is_centre_tapped else PHASE_WIRES[: len(units)], False) / len(units)
    pairs = tuple(zip(units, secondary, strict=True))
    return Rows(pairs, (rated_pu[0], rated_pu[1]), currents, len(primary), True)


def rated_across(pairs: tuple[Pair, ...], connection: Connection | None, split_phase: bool) -> float:
    """The nominal voltage across each of an element's pairs, in p.u. of the bus's `kv` / sqrt(3)."""
    if len(pairs) > 1:
        return SQRT3 if connection in ("delta", "open-delta") else 1.0
    one, other = nominal_phasors(pairs[0], split_phase)
    return float(abs(one - other))


@dataclass(frozen=True, eq=False)
class Code:
    impedance_ohm_per_km: Phasors
    charging_s_per_km: Floats


def codes_of(entries: Iterable[CodeEntry]) -> dict[str, Code]:
    by_code = defaultdict(list)
    for entry in entries:
        by_code[entry.code].append(entry)
    codes = {}
    for name, members in by_code.items():
        size = max(max(entry.row, entry.column) for entry in members)
        code = codes[name] = Code(np.zeros((size, size), dtype=complex), np.zeros((size, size)))
        for entry in members:
            at = (entry.row - 1, entry.column - 1), (entry.column - 1, entry.row - 1)
            code.impedance_ohm_per_km[at] = complex(entry.r_ohm_per_km, entry.x_ohm_per_km)
            code.charging_s_per_km[at] = entry.b_us_per_km * 1e-6
    return codes


def length_km(line: Line) -> float:
    return 1.0 if line.length_km is None else line.length_km


def coded_impedances_ohm(case: Case) -> dict[int, complex]:
    """By position, the `r_ohm` and `x_ohm` that each line with a code has if the code is right."""
    codes, split_phase = codes_of(case.line_codes), split_phase_buses(case.lines)
    per_km: dict[tuple[Rows, str], complex] = {}
    impedances = {}
    for index, line in enumerate(case.lines):
        if line.code is not None:
            key = rows, _ = rows_of(line, split_phase), line.code
            if key not in per_km:
                matrix = codes[line.code].impedance_ohm_per_km
                per_km[key] = complex(rows.balanced(matrix.real), rows.balanced(matrix.imag))
            impedances[index] = per_km[key] * length_km(line)
    return impedances


def limit_kva(line: Line, kv: float, phases: int) -> float:
    """The line's rating as the power that its phases carry at nominal voltage."""
    return line.limit_kw if line.limit_kw < math.inf or not phases else line.rating_a * kv / SQRT3 * phases
