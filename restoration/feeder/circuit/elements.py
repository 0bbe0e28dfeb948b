"""A case as nodes and the admittances between them. Whatever solves or checks a feeder reads only this.

A node is one conductor at one bus; a balanced case has one node for each bus. Voltages are per unit of their
node's nominal voltage to earth, and the powers of all nodes add up in per unit of `base_kva`. Buses, lines,
loads and sources are numbered as in the case. Damaged and open lines are included.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from gridmend.restoration.arrays import Floats, Ints, Phasors
from gridmend.restoration.case import Case

EARTH = -1
"""In place of a node."""
NEUTRAL = -1
"""In place of a phase."""
NONE = -1
"""In place of a line, a regulator or a bank."""

PHASE_NAMES = "abc"
# An admittance matrix cannot hold a branch without impedance.
LEAST_IMPEDANCE_PU = 1e-7


def base_kva_of(case: Case) -> float:
    """The size of the network, so that per-unit tolerances mean the same in watts and in megawatts."""
    loads_kva = sum(abs(complex(load.p_kw, load.q_kvar)) for load in case.loads)
    return loads_kva or sum(abs(complex(bus.shunt_kw, bus.shunt_kvar)) for bus in case.buses) or 1.0


@dataclass(frozen=True)
class Series:
    """Each row is a conductor of a line, or the leakage path between two windings of a transformer.

    With `across = incidence @ voltages`, the rows carry `admittance @ across`. A conductor has the entries
    +1 and -1 in `incidence`. A leakage path has +-1 / (rated per-unit voltage x fixed tap) at the ends of its
    first winding, and the opposite at the ends of the other. Entries for `EARTH` are left out.
    """

    line: Ints
    """By row."""
    admittance: csr_matrix
    """Symmetric, and joins only rows of one line."""
    row: Ints
    node: Ints
    value: Floats
    regulator: Ints
    """These four are the entries of `incidence`. An entry with a regulator is divided by its ratio."""


@dataclass(frozen=True)
class Shunts:
    """Entries of the nodal admittance matrix. Those of a line or a bank count only while it is in."""

    node: Ints
    other: Ints
    value: Phasors
    line: Ints
    bank: Ints


@dataclass(frozen=True)
class Terminals:
    """The pairs of nodes between which loads draw, or sources give, constant power."""

    element: Ints
    plus: Ints
    minus: Ints
    fraction: Floats
    """Of the element's power."""
    by_phase: Phasors
    """By terminal and phase: the share of its power that each phase of the mains carries, at nominal voltage
    and without losses. A delta load has 0.5 -+ 0.289j on two. Each row adds up to 1."""


@dataclass(frozen=True)
class Probes:
    """Where the voltage band holds while a load is on: |plus - minus| / nominal."""

    load: Ints
    plus: Ints
    minus: Ints
    nominal: Floats


class Measure(IntEnum):
    CURRENT = 0
    APPARENT_POWER = 1
    ACTIVE_POWER = 2


@dataclass(frozen=True)
class Ratings:
    """Each limits the size of what enters one line through its members, summed. A current has one member."""

    line: Ints
    measure: Ints
    limit: Floats
    member_rating: Ints
    member_node: Ints


@dataclass(frozen=True)
class Regulator:
    """Its ratio is `normal + step x position`, for a whole position from `lowest` to `highest`."""

    name: str
    line: int
    normal: float
    step: float
    lowest: int
    highest: int


@dataclass(frozen=True)
class Bank:
    name: str
    bus: int
    normally_on: bool


@dataclass(frozen=True)
class HeldVoltage:
    """What a grid-forming source puts on its nodes as a holder: its level times `phasors`."""

    nodes: Ints
    phasors: Phasors
    impedance: Phasors | None = None
    """The matrix behind which a grid source holds it."""
    level: float | None = None
    """A grid source's. The plan chooses any other's."""
    neutral: int = EARTH
    """The node of a four-wire bus that it earths as a holder."""


@dataclass(frozen=True)
class Stamps:
    """Entries of the nodal admittance matrix, each divided by the ratios of its two regulators."""

    node: Ints
    other: Ints
    value: Phasors
    line: Ints
    bank: Ints
    regulator: Ints
    other_regulator: Ints


@dataclass(frozen=True)
class Circuit:
    base_kva: float
    phases: int
    """1 for a balanced case, else 3."""
    node_bus: Ints
    node_phase: Ints
    """0, 1, 2 or `NEUTRAL`, as the node's own bus numbers them."""
    series: Series
    shunts: Shunts
    loads: Terminals
    sources: Terminals
    probes: Probes
    ratings: Ratings
    joins: Ints
    """Rows of (line, node, node): while that line is in, whatever feeds one node feeds the other.

    They join each phase node to one phase only, so that three units side by side make no loop. Neutrals are
    left out.
    """
    regulators: tuple[Regulator, ...]
    banks: tuple[Bank, ...]
    held: Mapping[int, HeldVoltage]
    """By grid-forming source."""

    @cached_property
    def _by_line(self) -> Phasors:
        """Each line's series admittance, padded to one size and scaled to about 1."""
        series, entries = self.series, self.series.admittance.tocoo()
        order, place = np.argsort(series.line, kind="stable"), np.zeros(len(series.line), dtype=np.intp)
        place[order] = np.arange(len(order)) - np.searchsorted(series.line[order], series.line[order])
        matrices = np.zeros((series.line.max(initial=0) + 1, *[place.max(initial=0) + 1] * 2), dtype=complex)
        np.add.at(matrices, (series.line[entries.row], place[entries.row], place[entries.col]), entries.data)
        return matrices / np.abs(matrices).max(axis=(1, 2), keepdims=True).clip(1e-30)

    @cached_property
    def is_passive(self) -> bool:
        """No currents make a branch give active power. Every bound but that of reach rests on it."""
        return bool(np.linalg.eigvalsh(self._by_line.real).min() > -1e-9)

    @cached_property
    def is_inductive(self) -> bool:
        """No currents make a branch's series impedance give reactive power."""
        return bool(np.linalg.eigvalsh(self._by_line.imag).max() < 1e-9)

    @cached_property
    def stamps(self) -> Stamps:
        series, shunts = self.series, self.shunts
        entries = np.arange(len(series.row))
        spread = csr_matrix((series.value, (series.row, entries)), shape=(len(series.line), len(entries)))
        pairs = (spread.T @ series.admittance @ spread).tocoo()
        none = np.full(len(shunts.node), NONE)
        return Stamps(
            node=np.concatenate([series.node[pairs.row], shunts.node]),
            other=np.concatenate([series.node[pairs.col], shunts.other]),
            value=np.concatenate([pairs.data, shunts.value]),
            line=np.concatenate([series.line[series.row[pairs.row]], shunts.line]),
            bank=np.concatenate([np.full(pairs.nnz, NONE), shunts.bank]),
            regulator=np.concatenate([series.regulator[pairs.row], none]),
            other_regulator=np.concatenate([series.regulator[pairs.col], none]),
        )
