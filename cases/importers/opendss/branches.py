"""Balanced equivalents of OpenDSS lines, series reactors and capacitors, and transformers."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gridmend.cases.importers.common.draft import SQRT3, Draft, Winding, star_impedances
from gridmend.cases.importers.opendss.circuit import Element
from gridmend.cases.importers.opendss.levels import Level, is_centre_tapped, winding_kv
from gridmend.restoration.case import Bus, Line

DEFAULT_RATING_A = 400
"""What OpenDSS gives a line whose rating nobody set."""


def drawn_kva(admittance_s: NDArray[np.complex128], level: Level, nodes: list[int]) -> complex:
    """What a shunt admittance draws at nominal voltage."""
    volts = level.phasors(nodes) * level.kv * 1000 / SQRT3
    return complex(volts @ (admittance_s @ volts).conj()) / 1000


def add_series_element(draft: Draft, line: Line, element: Element, level: Level) -> None:
    """The equivalent loses what the element loses when its phases share the power equally."""
    nodes, count = element.nodes[0], len(element.nodes[0])
    currents = level.phasors(nodes)
    if not currents.any() and count == 1:
        draft.account.note("Dropped", "neutral and earth conductors", line.name)
        return
    if not currents.any():
        nodes = list(range(1, count + 1))
        currents = level.phasors(nodes)
    live = currents != 0
    phases = float(np.sum(abs(currents) ** 2))
    if not live.all():
        currents[~live] = -currents.sum() / np.sum(~live)
    series_s = -element.admittance_s[:count, count:]
    z_ohm = complex(3 * currents.conj() @ np.linalg.pinv(series_s) @ currents) / phases**2

    limit_kw = math.inf
    if element.kind != "line":
        draft.account.note("Converted", f"series {element.kind}s, to lines", line.name)
    elif (amperes := element.number("normamps")) == DEFAULT_RATING_A:
        draft.account.note(
            "Assumed", f"lines at OpenDSS's default rating, {DEFAULT_RATING_A} A, have no limit"
        )
    elif amperes > 0:
        limit_kw = amperes * level.kv / SQRT3 * int(live.sum())
    if live.sum() < 3:
        remark = "one- and two-phase lines, to balanced lines with the same losses"
        draft.account.note("Converted", remark, line.name)
        if line.normally_open:
            draft.account.note("Check", "ties with fewer than three phases may now feed any load", line.name)
    # Inverting the engine's matrix leaves rounding noise where a value was 0.
    r_ohm, x_ohm = (part if abs(part) > 1e-9 * abs(z_ohm) else 0.0 for part in (z_ohm.real, z_ohm.imag))
    draft.add_line(replace(line, r_ohm=r_ohm, x_ohm=x_ohm, limit_kw=limit_kw))

    charging_kvar = drawn_kva(element.admittance_s[:count, :count] - series_s, level, nodes).imag
    if abs(charging_kvar) > 1e-4 and not line.normally_open:
        draft.account.note("Converted", "line charging, to shunt_kvar at both ends")
        for bus in (line.from_bus, line.to_bus):
            draft.add_shunt(bus, 1j * charging_kvar)


def add_transformer(draft: Draft, line: Line, element: Element, levels: dict[str, Level]) -> None:
    """Each unit carries its whole rating here, so a bank is right once its units are merged in parallel."""
    rating_kva, resistances, reactances = (element.numbers(key) for key in ("kvas", "%rs", "xscarray"))
    windings = [
        Winding(bus, winding_kv(element, number, levels) * tap)
        for number, (bus, tap) in enumerate(zip(element.buses, element.numbers("taps"), strict=True))
    ]
    # All percentages are on the first winding's rating. Reactances come as 1-2, 1-3, ..., 2-3, ...
    pairs = [(one, other) for one in range(len(windings)) for other in range(one + 1, len(windings))]
    z_pu_per_mva = [
        complex(resistances[one] + resistances[other], reactance) * 10 / rating_kva[0]
        for (one, other), reactance in zip(pairs, reactances, strict=True)
    ]
    core_kva = complex(element.number("%noloadloss"), element.number("%imag")) / 100 * rating_kva[0]
    limits_kw = [kva * element.number("normhkva") / rating_kva[0] or math.inf for kva in rating_kva]
    line = replace(line, limit_kw=limits_kw[0])
    note = draft.account.note

    if is_centre_tapped(element):
        note(
            "Converted", "centre-tapped transformers, to one line with both halves equally loaded", line.name
        )
        primary, half, other_half = star_impedances(*z_pu_per_mva)
        draft.add_transformer(line, (windings[0], windings[1]), primary + (half + other_half) / 4, core_kva)
    elif len(windings) == 3:
        note("Converted", "three-winding transformers, to three lines round a star bus", line.name)
        place = draft.buses[line.from_bus]
        star = Winding(draft.add_bus(Bus(f"{line.name}_star", place.kv, place.x, place.y)), place.kv)
        for number, z_arm in enumerate(star_impedances(*z_pu_per_mva)):
            name, winding = f"{line.name}_{number + 1}", windings[number]
            arm = replace(line, name=name, from_bus=star.bus, to_bus=winding.bus, limit_kw=limits_kw[number])
            draft.add_transformer(arm, (star, winding), z_arm, 0 if number else core_kva)
    else:
        if len(windings) > 3:
            note("Converted", "transformers with over three windings, to one line for each", line.name)
        elif line.regulator:
            note("Converted", "regulators, to the taps that OpenDSS settles on (1 in an island)", line.name)
        else:
            note("Converted", "transformers, to lines with a fixed tap and no phase shift", line.name)
        for number, winding in enumerate(windings[1:]):
            name = line.name if len(windings) == 2 else f"{line.name}_{number + 2}"
            branch, ends = replace(line, name=name, to_bus=winding.bus), (windings[0], winding)
            draft.add_transformer(branch, ends, z_pu_per_mva[number], 0 if number else core_kva)
