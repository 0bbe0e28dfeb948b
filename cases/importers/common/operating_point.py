"""Power flows of an imported case, and the voltage band that they call for."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from gridmend.cases.importers.common.feeder_tree import closed_loops
from gridmend.cases.importers.common.meshed_flow import meshed_flow
from gridmend.cases.models import covering_band, voltages_pu
from gridmend.restoration.case import Case, Load
from gridmend.restoration.errors import GridmendError
from gridmend.restoration.paper.check.as_built import AsBuilt, as_built_flow

MAX_HELD_BUSES = 50
_MAX_ROUNDS = 20


def with_injections(case: Case, injections_kva: Iterable[tuple[str, complex]]) -> Case:
    """Local output counts as negative load, since only the grid supplies `as_built_flow`."""
    loads = (
        Load(f"\0{len(case.loads) + n}", bus, -s.real, -s.imag) for n, (bus, s) in enumerate(injections_kva)
    )
    return replace(case, loads=(*case.loads, *loads))


def flow_holding_voltages(case: Case, held_pu: Mapping[str, float]) -> tuple[AsBuilt, dict[str, float]]:
    """Also gives the kvar with which generators hold their buses' voltages, found by Newton's method."""
    power_flow = meshed_flow if closed_loops(case) else as_built_flow
    flow = power_flow(case)
    substations = {source.bus for source in case.sources if source.kind == "grid"}
    buses = [bus for bus in held_pu if bus in flow.voltage_pu and bus not in substations]
    if len(buses) > MAX_HELD_BUSES:
        raise GridmendError(f"over {MAX_HELD_BUSES} generators control their voltage")

    def solve(q_kvar: np.ndarray) -> tuple[AsBuilt, np.ndarray]:
        flow = power_flow(with_injections(case, zip(buses, 1j * q_kvar, strict=True)))
        return flow, np.array([flow.voltage_pu[bus] - held_pu[bus] for bus in buses])

    q_kvar = np.zeros(len(buses))
    for _ in range(_MAX_ROUNDS if buses else 0):
        flow, error_pu = solve(q_kvar)
        if np.abs(error_pu).max() < 1e-7:
            return flow, dict(zip(buses, q_kvar.tolist(), strict=True))
        slopes = np.array([solve(q_kvar + one_kvar)[1] - error_pu for one_kvar in np.eye(len(buses))]).T
        q_kvar -= np.linalg.lstsq(slopes, error_pu, rcond=None)[0]
    if buses:
        raise GridmendError("the generators cannot hold their set voltages")
    return flow, {}


def island_ceiling_pu(case: Case) -> float:
    """The top of the band that an island needs: it has neither regulator taps nor capacitors."""
    unloaded = replace(
        case,
        loads=(),
        buses=tuple(replace(bus, capacitor_kvar=0.0) for bus in case.buses),
        lines=tuple(replace(line, tap=1.0) if line.regulator else line for line in case.lines),
    )
    return covering_band(case, voltages_pu(unloaded))[1]
