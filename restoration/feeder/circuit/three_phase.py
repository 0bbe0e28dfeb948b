"""The circuit of a case with phase data: one node for each wire at each bus."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from operator import attrgetter

import numpy as np

from gridmend.restoration.arrays import Floats, Ints, Phasors
from gridmend.restoration.case import Case, Load, Source
from gridmend.restoration.feeder.circuit.branches import Branches, joined_shunts, shunts_across
from gridmend.restoration.feeder.circuit.elements import (
    EARTH,
    LEAST_IMPEDANCE_PU,
    NEUTRAL,
    NONE,
    Bank,
    Circuit,
    HeldVoltage,
    Probes,
    Shunts,
    Terminals,
    base_kva_of,
)
from gridmend.restoration.feeder.circuit.wiring import Wiring, wiring_of
from gridmend.restoration.network.conductors import SQRT3, nominal_phasors
from gridmend.restoration.phases import (
    EARTH_WIRE,
    NEUTRAL_WIRE,
    PHASE_WIRES,
    Connection,
    Pair,
    Shunt,
    pairs_of,
    spelled,
    wires_of,
)

Place = tuple[str, str | None, Connection | None]
"""An element's bus, phases and connection."""
place_of = attrgetter("bus", "phases", "connection")

# To earth, between two phases, and between the legs of a centre-tapped winding.
_NOMINAL_PU = np.array([1, SQRT3, 2])


def three_phase_circuit(case: Case) -> Circuit:
    base_kva, wiring = base_kva_of(case), wiring_of(case)
    branches = Branches(case, wiring, base_kva)
    shunts = list(shunts_of(case))
    banks = [shunt for shunt in shunts if shunt.kind == "capacitor"]
    loads = _terminals(wiring, _places(case.loads))
    sources = _terminals(wiring, _places(case.sources))
    return Circuit(
        base_kva=base_kva,
        phases=3,
        node_bus=wiring.node_bus,
        node_phase=np.where(wiring.is_phase[:-1], wiring.node_wire - 1, NEUTRAL),
        series=branches.series(),
        shunts=joined_shunts([*branches.shunts(), _bus_shunts(wiring, shunts, base_kva)]),
        loads=loads,
        sources=sources,
        probes=_probes(wiring, loads),
        ratings=branches.ratings(),
        joins=wiring.joins,
        regulators=branches.regulators,
        banks=tuple(Bank(bank.name, wiring.position[bank.bus], bank.normally_on) for bank in banks),
        held={
            index: _held(wiring, source, base_kva)
            for index, source in enumerate(case.sources)
            if source.forms_grid
        },
    )


def _places(elements: Sequence[Load | Source]) -> tuple[Place, ...]:
    return tuple(map(place_of, elements))


def node_pairs(wiring: Wiring, place: Place) -> list[Pair]:
    """The nodes across each equal part of an element. A `ValueError` says why it does not fit its bus."""
    name, phases, connection = place
    bus = wiring.position[name]
    nodes = wiring.nodes_at[bus]
    at_bus = tuple(wire for wire in PHASE_WIRES if wire in nodes)
    wires = wires_of(phases) if phases else at_bus
    if missing := [wire for wire in wires if wire not in nodes] if wires else PHASE_WIRES:
        has = spelled([wire for wire in nodes if wire != EARTH_WIRE]) or "none"
        raise ValueError(f"nothing feeds {spelled(missing)} at bus {name!r}, whose wires are {has}")
    if connection in (None, "wye") and wires[-1] in PHASE_WIRES:
        if not phases and wiring.has_neutral[bus]:
            wires = (*wires, NEUTRAL_WIRE)
        elif not wiring.is_earthed[bus] and len(wires) > 1:
            connection = "delta"
        elif not wiring.is_earthed[bus] and len(at_bus) > 1:
            raise ValueError(f"bus {name!r} is not earthed, so connect between two phases in delta")
    return [
        (nodes[one], nodes[other]) if one else (nodes[other], EARTH)
        for one, other in pairs_of(wires, connection)
    ]


@lru_cache(maxsize=8)
def _terminals(wiring: Wiring, places: tuple[Place, ...]) -> Terminals:
    pairs = [node_pairs(wiring, place) for place in places]
    counts = np.array([len(each) for each in pairs], dtype=np.intp)
    plus, minus = np.array([pair for each in pairs for pair in each], dtype=np.intp).reshape(-1, 2).T
    parts = (wiring.of_mains[plus] - wiring.of_mains[minus]) * nominal_phasors(PHASE_WIRES, False)
    by_phase = (parts / parts.sum(axis=1, keepdims=True)).round(6)
    by_phase /= by_phase.sum(axis=1, keepdims=True)
    return Terminals(np.arange(len(pairs)).repeat(counts), plus, minus, 1 / counts.repeat(counts), by_phase)


def _nominal_pu(wiring: Wiring, plus: Ints, minus: Ints) -> Floats:
    across = np.abs(wiring.phasors[plus] - wiring.phasors[minus])
    return _NOMINAL_PU[np.abs(across[:, None] - _NOMINAL_PU).argmin(axis=1)]


def _probes(wiring: Wiring, loads: Terminals) -> Probes:
    """Across each part of a load, and for a delta load on an earthed bus also from each phase to earth."""
    between = wiring.is_phase[loads.minus] & wiring.is_earthed[wiring.node_bus[loads.plus]]
    ends = np.concatenate([loads.plus[between], loads.minus[between]])
    load, node = np.divmod(np.unique(np.tile(loads.element[between], 2) * wiring.size + ends), wiring.size)
    load = np.concatenate([loads.element, load])
    order = np.argsort(load, kind="stable")
    plus, minus = np.append(loads.plus, node)[order], np.append(loads.minus, np.full(len(node), EARTH))[order]
    return Probes(load[order], plus, minus, _nominal_pu(wiring, plus, minus))


def shunts_of(case: Case) -> Iterator[Shunt]:
    """The table of shunts, and the buses' own. A bus's `capacitor_kvar` sizes its banks that are on."""
    wanted_kvar = {bus.name: bus.capacitor_kvar for bus in case.buses}
    listed_kvar: Counter[str] = Counter()
    for shunt in case.shunts:
        if shunt.kind == "capacitor" and shunt.normally_on:
            listed_kvar[shunt.bus] += shunt.kvar  # type: ignore[assignment]
    for shunt in case.shunts:
        if shunt.kind == "capacitor" and shunt.normally_on and shunt.kvar:
            scale = wanted_kvar[shunt.bus] / listed_kvar[shunt.bus]
            shunt = replace(shunt, kvar=shunt.kvar * scale, kw=shunt.kw * scale)
        yield shunt
    taken = {shunt.name for shunt in case.shunts}
    for bus in case.buses:
        if bus.capacitor_kvar and not listed_kvar[bus.name]:
            name = bus.name
            while name in taken:
                name += "+"
            yield Shunt(name, bus.name, "capacitor", kvar=bus.capacitor_kvar)
        if bus.shunt_kw or bus.shunt_kvar:
            yield Shunt(bus.name, bus.name, "reactor", kvar=-bus.shunt_kvar, kw=bus.shunt_kw)


def _bus_shunts(wiring: Wiring, shunts: list[Shunt], base_kva: float) -> Shunts:
    pairs: list[Pair] = []
    admittances: list[complex] = []
    banks: list[int] = []
    bank_count = 0
    for shunt in shunts:
        bus = wiring.position[shunt.bus]
        if shunt.kind == "earthing":
            own = [(wiring.nodes_at[bus].get(wire, EARTH), EARTH) for wire in wires_of(shunt.phases or "n")]
            impedance = complex(shunt.r_ohm, shunt.x_ohm) * 3 * base_kva / (1000 * wiring.kv[bus] ** 2)
            admittance = 1 / (impedance if abs(impedance) > LEAST_IMPEDANCE_PU else LEAST_IMPEDANCE_PU)
        else:
            own = node_pairs(wiring, place_of(shunt))
            kva = complex(shunt.kw, shunt.kvar if shunt.kind == "capacitor" else -shunt.kvar)
            admittance = kva / base_kva / float(np.sum(_nominal_pu(wiring, *np.array(own).T) ** 2))
        pairs += own
        admittances += [admittance] * len(own)
        banks += [bank_count if shunt.kind == "capacitor" else NONE] * len(own)
        bank_count += shunt.kind == "capacitor"
    plus, minus = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    none = np.full(len(pairs), NONE)
    return shunts_across(
        plus, minus, np.array(admittances, dtype=complex), none, np.array(banks, dtype=np.intp)
    )


def _held(wiring: Wiring, source: Source, base_kva: float) -> HeldVoltage:
    ends = dict.fromkeys(node for pair in node_pairs(wiring, place_of(source)) for node in pair)
    nodes = np.array([node for node in ends if wiring.is_phase[node]], dtype=np.intp)
    turns = wiring.phasors[nodes] / wiring.phasors[nodes[0]]
    # Nominal voltages lie at multiples of 30 degrees.
    angles = np.round(np.angle(turns) / (np.pi / 6)) * np.pi / 6
    phasors = _nominal_pu(wiring, nodes, np.full(len(nodes), EARTH)) * np.exp(1j * angles)
    if source.kind != "grid":
        return HeldVoltage(
            nodes, phasors, neutral=max((node for node in ends if not wiring.is_phase[node]), default=EARTH)
        )
    base_ohm = 1000 * wiring.kv[wiring.position[source.bus]] ** 2 / (3 * base_kva)
    return HeldVoltage(nodes, phasors, _source_impedance(source, len(nodes), base_ohm), source.v_pu)


def _source_impedance(source: Source, phases: int, base_ohm: float) -> Phasors | None:
    r0_ohm = source.r1_ohm if source.r0_ohm is None else source.r0_ohm
    x0_ohm = source.x1_ohm if source.x0_ohm is None else source.x0_ohm
    sequences = complex(source.r1_ohm, source.x1_ohm) / base_ohm, complex(r0_ohm, x0_ohm) / base_ohm
    if not any(sequences):
        return None
    positive, zero = (z if abs(z) > LEAST_IMPEDANCE_PU else 1j * LEAST_IMPEDANCE_PU for z in sequences)
    return positive * np.eye(phases) + (zero - positive) / 3
