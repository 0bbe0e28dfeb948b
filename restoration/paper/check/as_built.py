"""The AC power flow of a case in its normal state, to compare an import with its origin."""

from dataclasses import dataclass, replace

import numpy as np

from gridmend.restoration.case import Case
from gridmend.restoration.errors import GridmendError
from gridmend.restoration.network.part import energised_parts
from gridmend.restoration.paper.check.ac_check import bus_injections
from gridmend.restoration.paper.check.power_flow import solve_power_flow


@dataclass(frozen=True)
class AsBuilt:
    line_loss_kw: float
    shunt_loss_kw: float
    voltage_pu: dict[str, float]
    """Of each bus that a grid source feeds."""

    @property
    def min_voltage_pu(self) -> float:
        return min(self.voltage_pu.values())

    @property
    def max_voltage_pu(self) -> float:
        return max(self.voltage_pu.values())


def as_built_flow(case: Case) -> AsBuilt:
    """Every load on at its nominal power, fed by the grid sources alone."""
    normal = replace(
        case,
        periods=1,
        loads=tuple(replace(load, profile=None) for load in case.loads),
        sources=tuple(replace(source, profile=None) for source in case.sources if source.kind == "grid"),
    )
    parts = energised_parts(normal, {line.name for line in case.lines if line.normally_open})
    if not parts:
        raise GridmendError("the case has no grid source")
    line_loss_kw = shunt_loss_kw = 0.0
    voltage_pu: dict[str, float] = {}
    for part in parts:
        if part.loops:
            raise GridmendError("the network is meshed in its normal state")
        idle = np.zeros_like(part.p_max)
        injection = bus_injections(part, np.ones_like(part.demand_p), idle, idle)
        flow = solve_power_flow(part.network, part.mesh, injection, np.sqrt(part.network.v_max)[None])
        if flow is None:
            raise GridmendError("the power flow of the normal state does not converge")
        line_loss_kw += float(flow.loss.sum()) * part.base_kw
        shunt_loss_kw += float(flow.voltage[0] ** 2 @ part.network.shunt_p) * part.base_kw
        voltage_pu |= dict(zip((bus.name for bus in part.buses), flow.voltage[0].tolist(), strict=True))
    return AsBuilt(line_loss_kw, shunt_loss_kw, voltage_pu)
