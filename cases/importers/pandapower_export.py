"""One period of a plan as a pandapower net."""

import math
from typing import Any

from gridmend.cases.importers.draft import SQRT3
from gridmend.restoration.case import Bus, Case, Line
from gridmend.restoration.errors import GridmendError, InputError
from gridmend.restoration.plan import Plan

SWITCH_BELOW_PU = 1e-7
"""On 1 MVA. Newton's method fails on a smaller impedance, so such a line becomes a bus-bus switch."""
UNLIMITED_MVA = 1e4


def to_pandapower(case: Case, plan: Plan, period: int = 0) -> Any:
    """A net on which `pandapower.runpp` gives the plan's voltages, flows and losses in that period.

    Elements keep their names. Each island's slack source is an `ext_grid`. Dark buses, shed loads, and open
    or damaged lines are out of service.
    """
    try:
        import pandapower
    except ImportError:
        raise GridmendError("this needs the `pandapower` extra: pip install pandapower") from None
    if period not in range(case.periods):
        raise InputError(f"period {period} is not from 0 to {case.periods - 1}")
    if plan.served.keys() != {load.name for load in case.loads} or plan.dispatch.keys() != {
        source.name for source in case.sources
    }:
        raise InputError("this plan was made for another case")

    net = pandapower.create_empty_network(name=case.name, add_stdtypes=False)
    # A radial network needs no angles to start from, and finding them fails on lines with no reactance.
    pandapower.set_user_pf_options(net, init="flat", tolerance_mva=1e-6, max_iteration=50)
    pandapower.create_buses(
        net,
        len(case.buses),
        vn_kv=[bus.kv for bus in case.buses],
        name=[bus.name for bus in case.buses],
        in_service=[bus.name in plan.voltage_pu for bus in case.buses],
        min_vm_pu=case.v_min_pu,
        max_vm_pu=case.v_max_pu,
    )
    net.bus["geo"] = [_point(bus) for bus in case.buses]
    index = {bus.name: number for number, bus in enumerate(case.buses)}
    grids = {source.name for source in case.sources if source.kind == "grid"}
    grid_fed = {bus for island in plan.islands if island.slack in grids for bus in island.buses}

    for line in case.lines:
        tap = 1.0 if line.regulator and line.from_bus not in grid_fed else line.tap
        ends = index[line.from_bus], index[line.to_bus]
        closed = not line.damaged and line.name not in plan.open_lines
        _add_line(pandapower, net, line, ends, tap, closed)
    for bus in case.buses:
        made_kvar = bus.shunt_kvar + (bus.capacitor_kvar if bus.name in grid_fed else 0)
        if made_kvar or bus.shunt_kw:
            pandapower.create_shunt(
                net, index[bus.name], -made_kvar / 1000, bus.shunt_kw / 1000, name=bus.name
            )
    for load in case.loads:
        pandapower.create_load(
            net,
            index[load.bus],
            load.p_kw / 1000,
            load.q_kvar / 1000,
            name=load.name,
            scaling=case.multipliers(load.profile)[period],
            in_service=bool(plan.served[load.name][period]),
        )
    _add_sources(pandapower, net, case, plan, period, index)
    return net


def _point(bus: Bus) -> str | None:
    return None if None in (bus.x, bus.y) else f'{{"coordinates": [{bus.x}, {bus.y}], "type": "Point"}}'


def _add_line(pandapower: Any, net: Any, line: Line, ends: tuple[int, int], tap: float, closed: bool) -> None:
    from_kv, to_kv = (net.bus.vn_kv.at[end] for end in ends)
    z_pu = complex(line.r_ohm, line.x_ohm) / from_kv**2
    rating_mva = line.limit_kw / 1000 if math.isfinite(line.limit_kw) else UNLIMITED_MVA
    if from_kv != to_kv or tap != 1:
        vk_percent = math.copysign(100 * max(abs(z_pu), SWITCH_BELOW_PU) * rating_mva, z_pu.imag)
        pandapower.create_transformer_from_parameters(
            net,
            *ends,
            sn_mva=rating_mva,
            vn_hv_kv=from_kv * tap,
            vn_lv_kv=to_kv,
            vkr_percent=100 * z_pu.real * rating_mva,
            vk_percent=vk_percent,
            pfe_kw=0,
            i0_percent=0,
            name=line.name,
            in_service=closed,
        )
    elif abs(z_pu) < SWITCH_BELOW_PU:
        pandapower.create_switch(net, *ends, "b", closed=closed, name=line.name)
    else:
        max_i_ka = rating_mva / (SQRT3 * from_kv)
        pandapower.create_line_from_parameters(
            net, *ends, 1, line.r_ohm, line.x_ohm, 0, max_i_ka, name=line.name, in_service=closed
        )


def _add_sources(
    pandapower: Any, net: Any, case: Case, plan: Plan, period: int, index: dict[str, int]
) -> None:
    slacks = {island.slack for island in plan.islands}
    for source in case.sources:
        dispatch, bus = plan.dispatch[source.name], index[source.bus]
        p_mw, q_mvar = dispatch.p_kw[period] / 1000, dispatch.q_kvar[period] / 1000
        if source.name in slacks:
            pandapower.create_ext_grid(net, bus, plan.voltage_pu[source.bus][period], name=source.name)
        elif source.kind == "storage":
            soc_percent = 100 * dispatch.soc[period] if dispatch.soc else math.nan
            pandapower.create_storage(
                net, bus, -p_mw, source.energy_kwh / 1000, -q_mvar, soc_percent=soc_percent, name=source.name
            )
        else:
            pandapower.create_sgen(net, bus, p_mw, q_mvar, name=source.name, type=source.kind)
