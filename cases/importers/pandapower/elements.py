"""pandapower's tables to a draft case, and in particular the loads, sources and shunts."""

import math

from gridmend.cases.importers.common.draft import Draft
from gridmend.cases.importers.common.machines import USUAL_POWER_FACTOR, machine_kvar
from gridmend.cases.importers.pandapower.branches import add_branches
from gridmend.cases.importers.pandapower.net import Net
from gridmend.cases.importers.pandapower.tables import Row, Tables
from gridmend.restoration.case import Source, SourceKind

_FUELLED_TYPES = ("chp", "diesel", "fuel", "gas", "bio", "hydro", "battery")


def read_pandapower(tables: Tables) -> Draft:
    net = Net(tables)
    add_branches(net)
    for add in (_add_grids, _add_loads, _add_static_generators, _add_generators, _add_storage, _add_shunts):
        add(net)
    if tables.others:
        net.note("Dropped", "tables that are not modelled", *tables.others)
    return net.draft


def _scaling(net: Net, name: str, row: Row) -> float:
    scaling = row.number("scaling", 1)
    if scaling != 1:
        net.note("Converted", f"{row.table} powers, multiplied by their scaling", name)
    return scaling


def _three_phase_kva(row: Row) -> complex:
    return sum(row.power_kva(f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc")


def _largest_kw(row: Row, *columns: str) -> float:
    return 1000 * max(abs(row.number(column, 0)) for column in columns)


def _add_grids(net: Net) -> None:
    for name, bus, row in net.in_service("ext_grid"):
        net.draft.add_grid(name, bus, row.positive("vm_pu", 1))
        if row.has("max_p_mw") or _has_kvar_limit(row):
            net.note("Dropped", "power limits of ext_grid; set p_max_kw and q_max_kvar to keep one", name)


def _add_loads(net: Net) -> None:
    for name, bus, row in net.in_service("load"):
        net.draft.add_load(name, bus, row.power_kva() * _scaling(net, name, row))
        if any(row.number(column, 0) for column in row.cells if column.startswith("const_")):
            net.note("Converted", "voltage-dependent loads, to constant power", name)
    for name, bus, row in net.in_service("asymmetric_load"):
        net.note("Converted", "asymmetric loads, to the sum of their phases", name)
        net.draft.add_load(name, bus, _three_phase_kva(row) * _scaling(net, name, row))
    for name, bus, row in net.in_service("motor"):
        net.note("Converted", "motors, to loads", name)
        share = row.number("loading_percent", 100) / row.positive("efficiency_percent", 100)
        p_kw = 1000 * row.number("pn_mech_mw") * share * _scaling(net, name, row)
        net.draft.add_load(name, bus, p_kw * complex(1, math.tan(math.acos(min(row.positive("cos_phi"), 1)))))
    for table in ("ward", "xward"):
        for name, bus, row in net.in_service(table):
            net.note("Converted", "ward equivalents, to a load and a shunt with no voltage source", name)
            net.draft.add_load(name, bus, row.power_kva("ps_mw", "qs_mvar"))
            net.draft.add_bank(name, bus, row.power_kva("pz_mw", "qz_mvar"))


def _add_static_generators(net: Net) -> None:
    for table, power_kva in (("sgen", Row.power_kva), ("asymmetric_sgen", _three_phase_kva)):
        for name, bus, row in net.in_service(table):
            output_kva = power_kva(row) * _scaling(net, name, row)
            if output_kva.real < 0:
                net.note("Converted", "static generators that draw power, to loads", name)
                net.draft.add_load(name, bus, -output_kva)
                continue
            fuelled = any(word in row.text("type").lower() for word in _FUELLED_TYPES)
            kind: SourceKind = "generator" if fuelled else "solar"
            q_max_kvar = max(abs(output_kva.imag), _largest_kw(row, "min_q_mvar", "max_q_mvar"))
            p_max_kw = max(output_kva.real, 1000 * row.number("max_p_mw", 0))
            if not row.has("max_p_mw"):
                net.note("Assumed", "static generators with no max_p_mw make at most their set power", name)
            if not _has_kvar_limit(row):
                net.note("Assumed", "static generators with no kvar limit make at most their set kvar", name)
            source = Source(name, bus, kind, p_max_kw, q_max_kvar, grid_forming=False)
            _add_source(net, source, row, output_kva)
            net.note("Assumed", "static generators form no island", name)
            if not p_max_kw:
                net.note("Check", "static generators are set or scaled to 0 kW; raise p_max_kw to use", name)


def _has_kvar_limit(row: Row) -> bool:
    return row.has("min_q_mvar") or row.has("max_q_mvar")


def _add_source(net: Net, source: Source, row: Row, output_kva: complex) -> None:
    """pandapower's flow ignores `sn_mva`, so a set point above it shows that it is no rating."""
    if row.flag("reactive_capability_curve", False):
        net.note("Dropped", "reactive capability curves; the kvar limit holds at any output", source.name)
    kva = _largest_kw(row, "sn_mva")
    if kva and abs(output_kva) > kva * (1 + 1e-9):
        net.note("Check", "sources set above their sn_mva, which is therefore not used", source.name)
    elif kva and math.hypot(max(source.p_max_kw, source.charge_limit_kw), source.q_max_kvar) > kva * (
        1 + 1e-9
    ):
        net.draft.add_rated_source(source, kva, output_kva)
        return
    net.draft.add_source(source, output_kva)


def _add_generators(net: Net) -> None:
    for name, bus, row in net.in_service("gen"):
        if row.flag("slack", False):
            net.draft.add_grid(name, bus, row.positive("vm_pu", 1))
            continue
        output_kw, kva = 1000 * row.number("p_mw") * _scaling(net, name, row), _largest_kw(row, "sn_mva")
        p_max_kw = max(output_kw, 1000 * row.number("max_p_mw", 0), 0)
        if output_kw < 0:
            net.note("Converted", "generators that draw power, to a load and a source", name)
            net.draft.add_load(name, bus, complex(-output_kw))
        elif not row.has("max_p_mw") and kva and not p_max_kw:
            net.note("Assumed", f"generators of 0 kW can make {USUAL_POWER_FACTOR} of their sn_mva", name)
            p_max_kw = USUAL_POWER_FACTOR * kva
        elif not row.has("max_p_mw"):
            p_max_kw = max(p_max_kw, 1000 * row.number("p_mw"))
            net.note("Assumed", "generators with no max_p_mw make at most their p_mw", name)
        if _has_kvar_limit(row):
            q_max_kvar = _largest_kw(row, "min_q_mvar", "max_q_mvar")
        elif kva:
            net.note("Assumed", "generators with no kvar limit make the kvar that their sn_mva leaves", name)
            q_max_kvar = machine_kvar(p_max_kw, max(kva, output_kw))
        else:
            net.note("Assumed", "generators with no kvar limit and no sn_mva make any kvar", name)
            q_max_kvar = math.inf
        _add_source(net, Source(name, bus, "generator", p_max_kw, q_max_kvar), row, max(output_kw, 0))
        net.draft.held_voltage_pu[bus] = row.positive("vm_pu", 1)
        net.note("Assumed", "generators can form an island, and have no fuel limit", name)


def _add_storage(net: Net) -> None:
    for name, bus, row in net.in_service("storage"):
        # pandapower counts charging as positive.
        output_kva = -row.power_kva() * _scaling(net, name, row)
        rating_kw = max(abs(output_kva.real), _largest_kw(row, "sn_mva"))
        discharge_kw = _largest_kw(row, "min_p_mw") if row.has("min_p_mw") else rating_kw
        charge_kw = _largest_kw(row, "max_p_mw") if row.has("max_p_mw") else rating_kw
        energy_kwh = 1000 * row.number("max_e_mwh", 0)
        if energy_kwh <= 0:
            net.note("Assumed", "storage with no max_e_mwh holds one hour at full power", name)
            energy_kwh = max(discharge_kw, 1.0)
        if not row.has("soc_percent"):
            net.note("Assumed", "storage with no soc_percent is full", name)
        soc = row.number("soc_percent", 100) / 100
        source = Source(
            name,
            bus,
            "storage",
            discharge_kw,
            _largest_kw(row, "min_q_mvar", "max_q_mvar") or max(rating_kw, discharge_kw),
            energy_kwh,
            charge_kw,
            soc_initial=soc,
            soc_min=min(soc, 1000 * row.number("min_e_mwh", 0) / energy_kwh),
        )
        if not row.has("min_p_mw"):
            net.note("Assumed", "storage with no min_p_mw gives its sn_mva, or else its set power", name)
        if not _has_kvar_limit(row):
            net.note("Assumed", "storage with no kvar limit makes as many kvar as kW", name)
        _add_source(net, source, row, output_kva)
        net.note("Assumed", "storage can form an island, and loses no energy", name)


def _add_shunts(net: Net) -> None:
    for name, bus, row in net.in_service("shunt"):
        kv = net.draft.buses[bus].kv
        share = row.number("step", 1) * (kv / row.positive("vn_kv", kv)) ** 2
        net.draft.add_bank(name, bus, row.power_kva() * share)
        if row.flag("step_dependency_table", False):
            net.note("Dropped", "step tables of shunts; every step counts the same", name)
