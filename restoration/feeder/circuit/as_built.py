"""The power flow of a case in its normal state, with every load on at its nominal power."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from gridmend.restoration.arrays import Flags, Floats, Phasors
from gridmend.restoration.case import Case
from gridmend.restoration.errors import GridmendError
from gridmend.restoration.feeder.circuit.build import circuit_of
from gridmend.restoration.feeder.circuit.elements import Circuit
from gridmend.restoration.feeder.circuit.joining import components
from gridmend.restoration.feeder.circuit.power_flow import IslandCircuit


@dataclass(frozen=True)
class AsBuilt:
    """The last axis of each array is the dispatch."""

    circuit: Circuit
    converged: Flags
    voltage: Phasors
    """By node, and last for earth. NaN where no grid source feeds it."""
    loading: Floats
    """By rating, as a share of its limit."""
    loss_kw: Floats
    """In lines and transformers."""

    @property
    def probed_pu(self) -> Floats:
        probes = self.circuit.probes
        return np.abs(self.voltage[probes.plus] - self.voltage[probes.minus]) / probes.nominal[:, None]


def as_built(case: Case, output_kva: Phasors | None = None, opened: Collection[str] = ()) -> AsBuilt:
    """`output_kva` is by source and dispatch. Without it, the grid sources supply everything."""
    circuit = circuit_of(case)
    output = (
        np.zeros((len(case.sources), 1), complex) if output_kva is None else output_kva
    ) / circuit.base_kva
    count = output.shape[1]
    demand = np.array([complex(load.p_kw, load.q_kvar) for load in case.loads], complex) / circuit.base_kva
    position = {bus.name: index for index, bus in enumerate(case.buses)}
    ends = np.array(
        [(position[line.from_bus], position[line.to_bus]) for line in case.lines], np.intp
    ).reshape(-1, 2)
    closed = np.array(
        [not (each.normally_open or each.damaged or each.name in opened) for each in case.lines], bool
    )
    part = components(len(case.buses), ends[closed])
    grids = {
        index: part[position[each.bus]] for index, each in enumerate(case.sources) if each.kind == "grid"
    }
    if not grids:
        raise GridmendError("the case has no grid source")
    if len(set(grids.values())) < len(grids):
        raise GridmendError("two grid sources are joined in the normal state")

    voltage = np.full((len(circuit.node_bus) + 1, count), np.nan, dtype=complex)
    voltage[-1] = 0
    loading, loss_kw = np.zeros((len(circuit.ratings.line), count)), np.zeros(count)
    converged = np.ones(count, dtype=bool)
    ratios = np.array([regulator.normal for regulator in circuit.regulators])
    banks_on = np.array([bank.normally_on for bank in circuit.banks], dtype=float)
    for holder, label in grids.items():
        island = IslandCircuit(circuit, part == label, closed & (part == label)[ends[:, 0]], holder)
        try:
            setting = island.setting(ratios, banks_on)
        except RuntimeError:
            raise GridmendError("the power flow of the normal state has no solution") from None
        power = island.terminal_power(demand[:, None].repeat(count, axis=1), output.astype(complex))
        flow = island.solve(setting, np.full(count, case.sources[holder].v_pu), power)
        converged &= flow.converged
        voltage[island.nodes] = flow.voltage[:-1]
        loading[island.ratings] = (
            np.abs(island.rated_flows(setting, flow)) / circuit.ratings.limit[island.ratings, None]
        )
        loss_kw += island.line_power(setting, flow, ends[:, 0])[1].sum(axis=0) * circuit.base_kva
    return AsBuilt(circuit, converged, voltage, loading, loss_kw)
