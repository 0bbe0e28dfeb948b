"""One period of a plan as a pandapower net."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

from gridmend.cases.importers.common.draft import SQRT3
from gridmend.cases.importers.common.plan_state import PlanState
from gridmend.restoration.case import Bus, Case, Line
from gridmend.restoration.errors import GridmendError
from gridmend.restoration.feeder.circuit.branches import tap_at
from gridmend.restoration.feeder.circuit.three_phase import shunts_of
from gridmend.restoration.paper.equivalent import Equivalent
from gridmend.restoration.plan import Plan

Row = dict[str, Any]

SWITCH_BELOW_PU = 1e-7
"""On 1 MVA. Newton's method fails on a smaller impedance, so such a line becomes a bus-bus switch."""
UNLIMITED_MVA = 1e4


def to_pandapower(case: Case, plan: Plan, period: int = 0) -> Any:
    """A net on which `pandapower.runpp` gives the plan's voltages, flows and losses in that period.

    Elements keep their names. Each island's slack source is an `ext_grid`. Dark buses, shed loads, and open
    or damaged lines are out of service. A case with phases gives its balanced equivalent, which comes close.
    """
    try:
        import pandapower
    except ImportError:
        raise GridmendError("this needs the `pandapower` extra: pip install pandapower") from None
    state = PlanState.at(case, plan, period)
    case = _balanced_in(state)

    net = pandapower.create_empty_network(name=case.name, add_stdtypes=False)
    # pandapower's own start fails on lines with no reactance, and a flat one on regulators.
    start_pu = [state.voltage_pu(bus.name) for bus in case.buses]
    pandapower.set_user_pf_options(
        net, init_vm_pu=start_pu, init_va_degree="flat", tolerance_mva=1e-6, max_iteration=50
    )
    pandapower.create_buses(
        net,
        len(case.buses),
        vn_kv=[bus.kv for bus in case.buses],
        name=[bus.name for bus in case.buses],
        in_service=[bus.name in state.holder_of for bus in case.buses],
        min_vm_pu=case.v_min_pu,
        max_vm_pu=case.v_max_pu,
    )
    net.bus["geo"] = [_point(bus) for bus in case.buses]
    index = {bus.name: number for number, bus in enumerate(case.buses)}

    rows: defaultdict[str, list[Row]] = defaultdict(list)
    for line in case.lines:
        start, end = index[line.from_bus], index[line.to_bus]
        tap, closed = line.tap, line.name not in state.open_lines
        function, row = _branch(line, (start, end), (case.buses[start].kv, case.buses[end].kv), tap, closed)
        rows[function].append(row | {"name": line.name})
    for bus in case.buses:
        made_kvar = bus.shunt_kvar + bus.capacitor_kvar
        if made_kvar or bus.shunt_kw:
            power = {"p_mw": bus.shunt_kw / 1000, "q_mvar": -made_kvar / 1000, "vn_kv": bus.kv}
            rows["create_shunts"].append({"buses": index[bus.name], "name": bus.name, **power})
    for load in case.loads:
        rows["create_loads"].append(
            {
                "buses": index[load.bus],
                "name": load.name,
                "p_mw": load.p_kw / 1000,
                "q_mvar": load.q_kvar / 1000,
                "scaling": state.scaling(load),
                "in_service": bool(plan.served[load.name][period]),
            }
        )
    for function, table in rows.items():
        getattr(pandapower, function)(net, **{key: [row[key] for row in table] for key in table[0]})
    _add_sources(pandapower, net, case, state, index)
    return net


def _balanced_in(state: PlanState) -> Case:
    """The balanced equivalent, with the plan's taps and banks in its columns."""
    case, plan, period = state.case, state.plan, state.period
    if plan.taps is None or plan.capacitors is None:
        grids = {source.name for source in case.sources if source.kind == "grid"}
        grid_fed = {bus for bus, holder in state.holder_of.items() if holder in grids}
        taps = {line.name: 1.0 for line in case.lines if line.regulator and line.from_bus not in grid_fed}
        kvar = {bus.name: bus.capacitor_kvar for bus in case.buses if bus.name in grid_fed}
    elif case.has_phases:
        taps = {
            line.name: tap_at(line, plan.taps[line.name][period]) for line in case.lines if line.regulator
        }
        kvar = defaultdict(float)
        for bank in (shunt for shunt in shunts_of(case) if shunt.kind == "capacitor"):
            kvar[bank.bus] += bank.kvar * plan.capacitors[bank.name][period]
    else:
        taps = {name: ratios[period] for name, ratios in plan.taps.items()}
        kvar = {
            bus.name: bus.capacitor_kvar * plan.capacitors[bus.name][period]
            for bus in case.buses
            if bus.capacitor_kvar
        }
    buses = tuple(replace(bus, capacitor_kvar=kvar.get(bus.name, 0.0)) for bus in case.buses)
    lines = tuple(replace(line, tap=taps.get(line.name, line.tap)) for line in case.lines)
    case = replace(case, buses=buses, lines=lines)
    # A balanced feeder plan was solved on each branch, and not on one for those side by side.
    return (
        case if plan.stages is not None and not case.has_phases else Equivalent(case, state.open_lines).case
    )


def _point(bus: Bus) -> str | None:
    return None if None in (bus.x, bus.y) else f'{{"coordinates": [{bus.x}, {bus.y}], "type": "Point"}}'


def _branch(
    line: Line, ends: tuple[int, int], kv: tuple[float, float], tap: float, closed: bool
) -> tuple[str, Row]:
    """The pandapower function that creates such branches, and its arguments for this one."""
    z_pu = complex(line.r_ohm, line.x_ohm) / kv[0] ** 2
    rating_mva = line.limit_kw / 1000 if math.isfinite(line.limit_kw) else UNLIMITED_MVA
    if kv[0] != kv[1] or tap != 1:
        return "create_transformers_from_parameters", {
            "hv_buses": ends[0],
            "lv_buses": ends[1],
            "sn_mva": rating_mva,
            "vn_hv_kv": kv[0] * tap,
            "vn_lv_kv": kv[1],
            "vkr_percent": 100 * z_pu.real * rating_mva,
            "vk_percent": math.copysign(100 * max(abs(z_pu), SWITCH_BELOW_PU) * rating_mva, z_pu.imag),
            "pfe_kw": 0.0,
            "i0_percent": 0.0,
            "in_service": closed,
        }
    if abs(z_pu) < SWITCH_BELOW_PU:
        return "create_switches", {"buses": ends[0], "elements": ends[1], "et": "b", "closed": closed}
    return "create_lines_from_parameters", {
        "from_buses": ends[0],
        "to_buses": ends[1],
        "length_km": 1.0,
        "r_ohm_per_km": line.r_ohm,
        "x_ohm_per_km": line.x_ohm,
        "c_nf_per_km": 0.0,
        "max_i_ka": rating_mva / (SQRT3 * kv[0]),
        "in_service": closed,
    }


def _add_sources(pandapower: Any, net: Any, case: Case, state: PlanState, index: dict[str, int]) -> None:
    plan, period, slacks = state.plan, state.period, set(state.holder_of.values())
    for source in case.sources:
        dispatch, bus = plan.dispatch[source.name], index[source.bus]
        p_mw, q_mvar = dispatch.p_kw[period] / 1000, dispatch.q_kvar[period] / 1000
        if source.name in slacks:
            pandapower.create_ext_grid(net, bus, state.voltage_pu(source.bus), name=source.name)
        elif source.kind == "storage":
            soc_percent = 100 * dispatch.soc[period] if dispatch.soc else math.nan
            pandapower.create_storage(
                net, bus, -p_mw, source.energy_kwh / 1000, -q_mvar, soc_percent=soc_percent, name=source.name
            )
        else:
            pandapower.create_sgen(net, bus, p_mw, q_mvar, name=source.name, type=source.kind)
