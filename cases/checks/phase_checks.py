"""What makes phase data unusable, and the balanced cells that they can fill."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any, get_args

import numpy as np

from gridmend.cases.files.limits import MAX_CODE_ROWS
from gridmend.cases.files.places import Places
from gridmend.cases.files.text import quoted
from gridmend.restoration.case import Case, Line
from gridmend.restoration.errors import Problem
from gridmend.restoration.feeder.circuit.three_phase import node_pairs, place_of
from gridmend.restoration.feeder.circuit.wiring import wiring_of
from gridmend.restoration.network.conductors import (
    coded_impedances_ohm,
    codes_of,
    has_windings,
    rows_of,
)
from gridmend.restoration.phases import (
    EARTH_WIRE,
    NEUTRAL_WIRE,
    CodeEntry,
    Connection,
    Shunt,
    pairs_of,
    wires_of,
)

_PLACED_TABLES = ("loads", "sources", "shunts")
_CONNECTIONS = (None, *get_args(Connection))

Fault = tuple[str, str]


def phase_problems(case: Case, places: Places) -> Iterator[Problem]:
    """Those that one row shows, or one code."""
    sizes: dict[str, int | None] = {}
    for code, indices in _entries_by_code(case).items():
        faults = list(_code_faults([case.line_codes[index] for index in indices]))
        yield from (places.problem("line_codes", indices[at], field, fault) for at, field, fault in faults)
        sizes[code] = None if faults else _size([case.line_codes[index] for index in indices])
    for index, line in enumerate(case.lines):
        yield from (
            places.problem("lines", index, *fault) for fault in _line_faults(line, sizes.get(line.code or ""))
        )
    for table in _PLACED_TABLES:
        for index, element in enumerate(getattr(case, table)):
            yield from (places.problem(table, index, *fault) for fault in _element_faults(element))


def _entries_by_code(case: Case) -> dict[str, list[int]]:
    indices = defaultdict(list)
    for index, entry in enumerate(case.line_codes):
        indices[entry.code].append(index)
    return indices


def _size(entries: list[CodeEntry]) -> int | None:
    """None where a cell is faulty, which the check of cells reports."""
    places = [place for entry in entries for place in (entry.row, entry.column)]
    values = [value for entry in entries for value in _values(entry)]
    sound = all(isinstance(place, Integral) and 1 <= place <= MAX_CODE_ROWS for place in places)
    return (
        max(places) if sound and all(value is not None and math.isfinite(value) for value in values) else None
    )


def _values(entry: CodeEntry) -> tuple[float, float, float]:
    return entry.r_ohm_per_km, entry.x_ohm_per_km, entry.b_us_per_km


def _code_faults(entries: list[CodeEntry]) -> Iterator[tuple[int, str, str]]:
    """The entry, the field and the fault."""
    if (size := _size(entries)) is None:
        return
    name, seen = quoted(entries[0].code), dict[frozenset[int], CodeEntry]()
    for at, entry in enumerate(entries):
        if _values(seen.setdefault(frozenset((entry.row, entry.column)), entry)) != _values(entry):
            yield (
                at,
                "row",
                f"code {name} has other values for row {entry.row}, column {entry.column} or its mirror",
            )
    if missing := [row for row in range(1, size + 1) if frozenset((row,)) not in seen]:
        yield 0, "row", f"code {name} has no entry for row {missing[0]}, column {missing[0]}"
        return
    impedance = codes_of(entries)[entries[0].code].impedance_ohm_per_km
    if np.linalg.eigvalsh(impedance.real).min() < -1e-6 * np.abs(impedance).max():
        yield (
            0,
            "r_ohm_per_km",
            f"code {name} would make power: a resistance is negative, or a mutual one too large",
        )
    elif impedance.any() and np.linalg.cond(impedance) > 1e10:
        yield (
            0,
            "x_ohm_per_km",
            f"code {name} has no inverse; is a mutual impedance as large as a wire's own?",
        )


def _wire_fault(phases: Any, connection: Any, is_paired: bool) -> str | None:
    try:
        wires = wires_of(str(phases))
        if is_paired and connection in _CONNECTIONS:
            pairs_of(wires, connection)
        elif any(count > 1 and EARTH_WIRE < wire < NEUTRAL_WIRE for wire, count in Counter(wires).items()):
            raise ValueError("a phase is listed twice")
    except ValueError as error:
        return f"{quoted(phases)}: {error}"
    return None


def _line_faults(line: Line, code_rows: int | None) -> Iterator[Fault]:
    if line.connection == "centre-tapped":
        yield "connection", "the centre-tapped winding is the one at to_bus, so this goes in to_connection"
        return
    ends = ("phases", line.phases, line.connection), ("to_phases", line.to_phases, line.to_connection)
    faults = [
        (field, fault)
        for field, phases, connection in ends
        if phases and (fault := _wire_fault(phases, connection, has_windings(line)))
    ]
    yield from faults
    if (line.ratio_min or 0.9) >= (line.ratio_max or 1.1):
        yield "ratio_min", f"must be below ratio_max, {line.ratio_max or 1.1:g}"
    if faults or line.connection not in _CONNECTIONS or line.to_connection not in _CONNECTIONS:
        return
    try:
        count = len(rows_of(line, set()).pairs)
    except ValueError as error:
        yield "to_phases", str(error)
        return
    if code_rows not in (None, count):
        wires = f"{count} {'windings at to_bus' if has_windings(line) else 'wires'}"
        yield "code", f"{quoted(line.code)} has {code_rows} rows, but phases gives this line {wires}"


def _element_faults(element: Any) -> Iterator[Fault]:
    is_earthing = isinstance(element, Shunt) and element.kind == "earthing"
    if element.connection == "centre-tapped":
        yield (
            "connection",
            "only a transformer is centre-tapped; use ab in delta for 240 V, or in wye for both legs",
        )
    elif element.phases and (fault := _wire_fault(element.phases, element.connection, not is_earthing)):
        yield "phases", fault
    elif is_earthing and min(wires_of(element.phases or "n")) < NEUTRAL_WIRE:
        yield "phases", "an earthing joins a neutral to earth, so write n or leave this empty"
    if isinstance(element, Shunt):
        for field in ("kvar", "kw") if is_earthing else ("r_ohm", "x_ohm"):
            if getattr(element, field):
                yield field, "an earthing is given in ohms, and a capacitor or reactor in kvar and kw"
        if element.kind in ("reactor", "earthing") and not element.normally_on:
            yield "normally_on", "only a capacitor can be switched; delete this row instead"


def misplaced(case: Case) -> list[tuple[str, int, str]]:
    """The table, index and fault of each element that does not fit the wires at its bus."""
    wiring, found = wiring_of(case), []
    for table in _PLACED_TABLES:
        for index, element in enumerate(getattr(case, table)):
            try:
                if getattr(element, "kind", None) != "earthing":
                    node_pairs(wiring, place_of(element))
            except ValueError as error:
                found.append((table, index, str(error)))
    return found


def dead_lines(case: Case) -> list[int]:
    """Those that carry nothing, since one of their buses has none of their phases."""
    wiring = wiring_of(case)
    return np.setdiff1d(np.flatnonzero(wiring.phase_count), wiring.joins[:, 0]).tolist()


def wiring_problems(case: Case, places: Places) -> Iterator[Problem]:
    """Those that only the whole network shows, in a case that has no other."""
    wiring = wiring_of(case)
    dead = [index for index in dead_lines(case) if not wiring.has_phase[wiring.ends[index]].all()]
    for index in dead:
        line = case.lines[index]
        buses = f"{quoted(line.from_bus)} or {quoted(line.to_bus)}"
        yield places.problem("lines", index, "phases", f"nothing feeds {line.phases or 'abc'} at bus {buses}")
    if dead:
        return
    yield from (places.problem(table, index, "phases", fault) for table, index, fault in misplaced(case))
    for index, bus in enumerate(case.buses):
        if (bus.capacitor_kvar or bus.shunt_kw or bus.shunt_kvar) and not wiring.has_phase[index]:
            yield places.problem("buses", index, "bus", "this bus has no phase for its shunts")


def listed_capacitor_kvar(case: Case) -> dict[str, float]:
    """By bus, the banks that are normally on."""
    kvar: dict[str, float] = defaultdict(float)
    for shunt in case.shunts:
        if shunt.kind == "capacitor" and shunt.normally_on:
            kvar[shunt.bus] += shunt.kvar
    return kvar


def with_blanks_filled(case: Case) -> Case:
    """An empty `r_ohm` or `x_ohm` is its code's, and an empty `capacitor_kvar` that of the banks."""
    kvar = listed_capacitor_kvar(case)
    buses = tuple(
        replace(bus, capacitor_kvar=kvar[bus.name] if kvar[bus.name] >= 0 else 0.0)
        if bus.capacitor_kvar is None
        else bus
        for bus in case.buses
    )
    blank = [index for index, line in enumerate(case.lines) if line.code and None in (line.r_ohm, line.x_ohm)]
    lines = list(case.lines)
    if blank:
        try:
            is_sound = all(_size([entry]) for entry in case.line_codes)
            impedances = coded_impedances_ohm(case) if is_sound else {}
        except (ValueError, KeyError):
            impedances = {}  # Validation says why.
        for index in blank:
            line, z_ohm = lines[index], impedances.get(index, 0j)
            z_ohm = z_ohm if z_ohm.real >= 0 else 0j
            r_ohm, x_ohm = (float(f"{part:.12g}") for part in (z_ohm.real, z_ohm.imag))
            lines[index] = replace(
                line,
                r_ohm=r_ohm if line.r_ohm is None else line.r_ohm,
                x_ohm=x_ohm if line.x_ohm is None else line.x_ohm,
            )
    return replace(case, buses=buses, lines=tuple(lines))
