"""OpenDSS lines, and series reactors and capacitors: their phases, and their balanced equivalents."""

import math
from dataclasses import replace

import numpy as np

from gridmend.cases.importers.common.construction import assumed_construction
from gridmend.cases.importers.common.draft import SQRT3, Draft
from gridmend.cases.importers.opendss.circuit import Element
from gridmend.cases.importers.opendss.levels import Level
from gridmend.restoration.arrays import Phasors
from gridmend.restoration.case import Line
from gridmend.restoration.network.conductors import rows_of
from gridmend.restoration.paper.equivalent import NEGLIGIBLE_KVAR
from gridmend.restoration.phases import EARTH_WIRE, PHASE_WIRES, spelled

DEFAULT_RATING_A = 400
"""What OpenDSS gives a line whose rating nobody set."""
_KM = {
    "mi": 1.609344,
    "kft": 0.3048,
    "km": 1,
    "m": 1e-3,
    "ft": 3.048e-4,
    "in": 2.54e-5,
    "cm": 1e-5,
    "mm": 1e-6,
}


def drawn_kva(admittance_s: Phasors, level: Level, nodes: list[int]) -> complex:
    """What a shunt admittance draws at nominal voltage."""
    volts = level.phasors(nodes) * level.kv * 1000 / SQRT3
    return complex(volts @ (admittance_s @ volts).conj()) / 1000


def add_earthing(draft: Draft, element: Element) -> bool:
    """Takes an element that only joins neutrals to earth. Returns whether this is one."""
    if len(element.nodes) != 2 or all(map(any, element.nodes)):
        return False
    end = 0 if any(element.nodes[0]) else 1
    if not any(nodes := element.nodes[end]) or set(nodes) & set(PHASE_WIRES):
        return False
    for index, node in enumerate(nodes):
        if node != EARTH_WIRE and (admittance_s := element.admittance_s[index, index]):
            draft.add_earthing(element.name, element.buses[end], node, 1 / admittance_s)
    return True


def add_series_element(draft: Draft, line: Line, element: Element, level: Level) -> None:
    """The equivalent loses what the element loses when its phases share the power equally."""
    if add_earthing(draft, element):
        return
    near, far = element.nodes
    count = len(near)
    line = replace(line, phases=spelled(near), to_phases=spelled(far) if far != near else None)
    rows = rows_of(line, {line.from_bus} if level.split_phase else set())
    series_s = -element.admittance_s[:count, count:]
    impedance_ohm = _without_noise(np.linalg.pinv(series_s).astype(complex), 1e-9)
    charging_s = 2 * (element.admittance_s[:count, :count] - series_s)
    line = replace(line, r_ohm=rows.balanced(impedance_ohm.real), x_ohm=rows.balanced(impedance_ohm.imag))

    is_charged = abs(drawn_kva(charging_s / 2, level, near).imag) > NEGLIGIBLE_KVAR
    is_plain = np.abs(impedance_ohm - impedance_ohm[0, 0] * np.eye(count)).max() <= 1e-9 * abs(
        impedance_ohm[0, 0]
    )
    if element.kind == "line" and (km := _KM.get(element.properties["units"].lower())):
        line = replace(line, length_km=km * element.number("length") or None)
    if element.kind == "line":
        line = _with_construction(draft, line, element, charging_s)
    if is_charged or not is_plain:
        name = element.properties.get("linecode") or element.properties.get("geometry")
        km = line.length_km or 1
        charging_us = _without_noise(charging_s, 1e-6).imag * 1e6 * (is_charged or bool(name))
        line = replace(
            line, code=draft.add_code(name and name.lower(), line.name, impedance_ohm / km, charging_us / km)
        )

    if element.kind != "line":
        draft.account.note("Converted", f"series {element.kind}s, to lines", line.name)
    elif rows.phases:
        line = _rated(draft, line, element.number("normamps"), level.kv / SQRT3 * rows.phases)
    if draft.model == "paper":
        _note_equivalent(draft, line, rows.phases, is_charged)
    draft.add_line(line)


def _with_construction(draft: Draft, line: Line, element: Element, charging_s: Phasors) -> Line:
    if line.length_km is None and not line.switchable:
        draft.account.note(
            "Assumed", "lines with no unit of length have no length_km, which storms need", line.name
        )
    if element.is_cable is not None:
        return replace(line, construction="underground" if element.is_cable else "overhead")
    if line.length_km is None:
        return line
    nf_per_km = charging_s[0, 0].imag / (2 * math.pi * element.number("basefreq")) * 1e9 / line.length_km
    return replace(line, construction=assumed_construction(draft.account, line.name, nf_per_km))


def _without_noise(matrix: Phasors, share: float) -> Phasors:
    """Inverting the engine's matrix leaves rounding noise where a value was 0."""
    least = share * np.abs(matrix).max()
    real, imaginary = (np.where(np.abs(part) > least, part, 0) for part in (matrix.real, matrix.imag))
    return real + 1j * imaginary


def _rated(draft: Draft, line: Line, amperes: float, kva_per_ampere: float) -> Line:
    if amperes != DEFAULT_RATING_A:
        return replace(line, limit_kw=amperes * kva_per_ampere if amperes > 0 else math.inf)
    default = f"lines at OpenDSS's default rating, {DEFAULT_RATING_A} A,"
    if draft.model == "paper":
        draft.account.note("Assumed", f"{default} have no limit")
        return line
    draft.account.note("Assumed", f"{default} keep it; correct or empty their rating_a", line.name)
    return replace(line, rating_a=float(DEFAULT_RATING_A))


def _note_equivalent(draft: Draft, line: Line, phases: int, is_charged: bool) -> None:
    note = draft.account.note
    if not phases:
        note("Dropped", "neutral and earth conductors", line.name)
    elif phases < 3:
        note("Converted", "one- and two-phase lines, to balanced lines with the same losses", line.name)
        if line.normally_open:
            note("Check", "ties with fewer than three phases may now feed any load", line.name)
    if is_charged and not line.normally_open:
        note("Converted", "line charging, to shunt_kvar at both ends")
