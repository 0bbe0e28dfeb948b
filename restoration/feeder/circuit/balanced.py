"""The circuit of a case without phase data: one node for each bus."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import diags

from gridmend.restoration.arrays import Ints
from gridmend.restoration.case import Case, Line, Load, Source
from gridmend.restoration.feeder.circuit.elements import (
    EARTH,
    LEAST_IMPEDANCE_PU,
    NONE,
    Bank,
    Circuit,
    HeldVoltage,
    Measure,
    Probes,
    Ratings,
    Regulator,
    Series,
    Shunts,
    Terminals,
    base_kva_of,
)

# The usual step regulator: 10% either way in 32 steps.
TAP_STEP, TAP_RANGE = 0.00625, (0.9, 1.1)


def balanced_circuit(case: Case) -> Circuit:
    base_kva = base_kva_of(case)
    position = {bus.name: index for index, bus in enumerate(case.buses)}
    ends = np.array([(position[line.from_bus], position[line.to_bus]) for line in case.lines], np.intp)
    ends = ends.reshape(-1, 2)
    regulators = tuple(_regulator(index, line) for index, line in enumerate(case.lines) if line.regulator)
    banks = tuple(Bank(bus.name, index, True) for index, bus in enumerate(case.buses) if bus.capacitor_kvar)
    loads = _terminals(case.loads, position)
    return Circuit(
        base_kva=base_kva,
        phases=1,
        node_bus=np.arange(len(case.buses)),
        node_phase=np.zeros(len(case.buses), dtype=np.intp),
        series=_series(case, ends, regulators, base_kva),
        shunts=_shunts(case, banks, base_kva),
        loads=loads,
        sources=_terminals(case.sources, position),
        probes=Probes(loads.element, loads.plus, loads.minus, loads.fraction),
        ratings=_ratings(case, ends, base_kva),
        joins=np.column_stack([np.arange(len(ends)), ends]),
        regulators=regulators,
        banks=banks,
        held={
            index: HeldVoltage(
                np.array([position[source.bus]]),
                np.ones(1, dtype=complex),
                level=source.v_pu if source.kind == "grid" else None,
            )
            for index, source in enumerate(case.sources)
            if source.forms_grid
        },
    )


def _regulator(index: int, line: Line) -> Regulator:
    lowest, highest = (int((end - line.tap) / TAP_STEP * (1 + 1e-9)) for end in TAP_RANGE)
    return Regulator(line.name, index, line.tap, TAP_STEP, min(lowest, 0), max(highest, 0))


def _series(case: Case, ends: Ints, regulators: Sequence[Regulator], base_kva: float) -> Series:
    rows = np.arange(len(ends))
    kv = np.array([bus.kv for bus in case.buses])[ends[:, 0]]
    impedance = np.array([complex(line.r_ohm, line.x_ohm) for line in case.lines]) * base_kva / 1000 / kv**2
    impedance = np.where(np.abs(impedance) < LEAST_IMPEDANCE_PU, 1j * LEAST_IMPEDANCE_PU, impedance)
    regulator = np.full(2 * len(rows), NONE)
    regulator[[each.line for each in regulators]] = np.arange(len(regulators))
    at_start = [1.0 if line.regulator else 1 / line.tap for line in case.lines]
    return Series(
        line=rows,
        admittance=diags(1 / impedance, shape=(len(rows),) * 2, format="csr"),
        row=np.tile(rows, 2),
        node=ends.T.ravel(),
        value=np.concatenate([at_start, -np.ones(len(rows))]),
        regulator=regulator,
    )


def _shunts(case: Case, banks: Sequence[Bank], base_kva: float) -> Shunts:
    always = [index for index, bus in enumerate(case.buses) if bus.shunt_kw or bus.shunt_kvar]
    nodes = np.array([*always, *(bank.bus for bank in banks)], dtype=np.intp)
    kva = [complex(case.buses[bus].shunt_kw, case.buses[bus].shunt_kvar) for bus in always]
    kva += [1j * case.buses[bank.bus].capacitor_kvar for bank in banks]
    bank_of = np.concatenate([np.full(len(always), NONE), np.arange(len(banks))])
    return Shunts(nodes, nodes, np.array(kva, dtype=complex) / base_kva, np.full(len(nodes), NONE), bank_of)


def _terminals(elements: Sequence[Load | Source], position: Mapping[str, int]) -> Terminals:
    count = len(elements)
    nodes = np.array([position[element.bus] for element in elements], dtype=np.intp)
    return Terminals(
        np.arange(count), nodes, np.full(count, EARTH), np.ones(count), np.ones((count, 1), complex)
    )


def _ratings(case: Case, ends: Ints, base_kva: float) -> Ratings:
    """`limit_kw` holds at both ends, as under the paper's model."""
    limit = np.array([line.limit_kw for line in case.lines]) / base_kva
    lines = np.flatnonzero(np.isfinite(limit))
    measure = np.full(2 * len(lines), Measure.ACTIVE_POWER)
    return Ratings(
        lines.repeat(2), measure, limit[lines].repeat(2), np.arange(len(measure)), ends[lines].ravel()
    )
