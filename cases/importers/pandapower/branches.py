"""pandapower's lines, switches, impedances and transformers, as lines of a draft case."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from gridmend.cases.importers.common.construction import assumed_construction
from gridmend.cases.importers.common.draft import SQRT3, Winding, star_impedances
from gridmend.cases.importers.pandapower.net import Net
from gridmend.cases.importers.pandapower.tables import Row
from gridmend.restoration.case import Bus, Line

Switches = dict[tuple[str, float], list[tuple[str | None, bool]]]
"""For a table and an index in it, the bus of each switch and whether that switch is closed."""

_SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_SWITCH_R_OVER_X = 2  # pandapower's default `switch_rx_ratio`
_CONSTRUCTIONS = {"cs": "underground", "ol": "overhead"}
_SIDES = ("hv", "mv", "lv")


def add_branches(net: Net) -> None:
    net.draft.marks_switches = bool(net.tables["switch"])
    switches = _branch_switches(net)
    _add_lines(net, switches)
    _add_charging(net, switches)
    _add_transformers(net, switches)
    _add_three_winding_transformers(net, switches)
    _add_impedances(net, switches)
    _add_bus_switches(net)


def _branch_switches(net: Net) -> Switches:
    switches: Switches = defaultdict(list)
    indices = {table: {row.index for row in net.tables[table]} for table in _SWITCHED_TABLES.values()}
    for row in net.tables["switch"]:
        if row.text("et") == "b":
            continue
        table = _SWITCHED_TABLES.get(row.text("et"))
        if table is None:
            raise row.error("et", f"{row.text('et')!r} is not b, l, t or t3")
        if row.number("element") not in indices[table]:
            raise row.error("element", f"there is no {table} {row.number('element'):g}")
        switches[table, row.number("element")].append((net.bus(row, "bus"), row.flag("closed", True)))
    return switches


def _switched(net: Net, line: Line, row: Row, switches: Switches) -> Line:
    """`line` in the state that the row's `in_service` and the switches at its two buses give it."""
    ends = line.from_bus, line.to_bus
    states = [closed for bus, closed in switches[row.table, row.index] if bus in ends]
    if not row.flag("in_service", True):
        net.note("Converted", "branches out of service, to ties", line.name)
        states.append(False)
    return replace(line, switchable=bool(states), normally_open=not all(states))


def _branches(net: Net, table: str, ends: tuple[str, str], switches: Switches) -> Iterator[tuple[Line, Row]]:
    for name, row in net.named_rows(table):
        from_bus, to_bus = (net.bus(row, column) for column in ends)
        if from_bus is not None and to_bus is not None:
            yield _switched(net, Line(name, from_bus, to_bus, 0, 0), row, switches), row


def _limit_kw(row: Row, rating_kva: float) -> float:
    limit_kw = rating_kva * row.number("df", 1) * row.number("max_loading_percent", 100) / 100
    return limit_kw if limit_kw > 0 else math.inf


def _parallel(net: Net, line: Line, row: Row) -> float:
    count = row.positive("parallel", 1)
    if count != 1:
        net.note("Converted", "`parallel` circuits, to one branch", line.name)
    return count


def _add_lines(net: Net, switches: Switches) -> None:
    for line, row in _branches(net, "line", ("from_bus", "to_bus"), switches):
        kv, count = net.draft.buses[line.from_bus].kv, _parallel(net, line, row)
        length_km = row.number("length_km")
        z_ohm = complex(row.number("r_ohm_per_km"), row.number("x_ohm_per_km")) * length_km / count
        limit_kw = _limit_kw(row, 1000 * SQRT3 * kv * row.number("max_i_ka", 0) * count)
        construction = _CONSTRUCTIONS.get(row.text("type").lower()) or assumed_construction(
            net.draft.account, line.name, row.number("c_nf_per_km", 0)
        )
        line = replace(line, length_km=length_km if length_km >= 0 else None, construction=construction)
        net.draft.add_line(replace(line, r_ohm=z_ohm.real, x_ohm=z_ohm.imag, limit_kw=limit_kw))


def _add_charging(net: Net, switches: Switches) -> None:
    """A cable that is open or dead at one end is still charged from the other."""
    for row in net.tables["line"]:
        b_us_per_km = 2e-3 * math.pi * net.tables.frequency_hz * row.number("c_nf_per_km", 0)
        length_km = row.number("length_km") * row.positive("parallel", 1)
        admittance_us = complex(row.number("g_us_per_km", 0), b_us_per_km) * length_km
        if not (admittance_us and row.flag("in_service", True)):
            continue
        net.note("Converted", "line charging, to shunt_kvar at the closed ends")
        open_ends = {bus for bus, closed in switches["line", row.index] if not closed}
        ends = net.bus(row, "from_bus"), net.bus(row, "to_bus")
        live_ends = [bus for bus in ends if bus is not None and bus not in open_ends]
        for bus in live_ends:
            drawn_kva = admittance_us.conjugate() * net.draft.buses[bus].kv ** 2 / 1000
            net.draft.add_shunt(bus, drawn_kva / len(live_ends))


def _add_impedances(net: Net, switches: Switches) -> None:
    for line, row in _branches(net, "impedance", ("from_bus", "to_bus"), switches):
        base_mva = row.positive("sn_mva")
        z_pu = complex(row.number("rft_pu"), row.number("xft_pu"))
        z_ohm = z_pu * net.draft.buses[line.from_bus].kv ** 2 / base_mva
        net.draft.add_line(replace(line, r_ohm=z_ohm.real, x_ohm=z_ohm.imag))
        net.note("Converted", "impedances, to lines with their from-to value", line.name)
        for bus, end in () if line.normally_open else ((line.from_bus, "f"), (line.to_bus, "t")):
            y_pu = complex(row.number(f"g{end}_pu", 0), row.number(f"b{end}_pu", 0))
            net.draft.add_shunt(bus, 1000 * base_mva * y_pu.conjugate())


def _add_bus_switches(net: Net) -> None:
    for name, row in net.named_rows("switch"):
        if row.text("et") != "b":
            continue
        from_bus, to_bus = net.bus(row, "bus"), net.bus(row, "element")
        if from_bus is not None and to_bus is not None:
            x_ohm = row.number("z_ohm", 0) / math.hypot(1, _SWITCH_R_OVER_X)
            is_open = not row.flag("closed", True)
            line = Line(name, from_bus, to_bus, _SWITCH_R_OVER_X * x_ohm, x_ohm, normally_open=is_open)
            net.draft.add_line(line)
            net.note("Converted", "bus-bus switches, to switchable lines", name)


def _short_circuit_pu(row: Row, infix: str = "") -> complex:
    z, r = row.number(f"vk{infix}_percent") / 100, row.number(f"vkr{infix}_percent") / 100
    if abs(r) > abs(z):
        raise row.error(f"vkr{infix}_percent", f"this exceeds vk{infix}_percent")
    return complex(r, math.copysign(math.sqrt(z**2 - r**2), z))


def _core_kva(row: Row, rating_mva: float) -> complex:
    iron_kw, magnetising_kva = row.number("pfe_kw", 0), 10 * row.number("i0_percent", 0) * rating_mva
    return complex(iron_kw, math.sqrt(max(magnetising_kva**2 - iron_kw**2, 0)))


def _as_pi(z_pu_per_mva: complex, core_kva: complex) -> tuple[complex, complex]:
    """pandapower puts the core in the middle of the impedance; a case has half of it at each end."""
    factor = 1 + z_pu_per_mva * core_kva.conjugate() / 4000
    return z_pu_per_mva * factor, core_kva / factor.conjugate()


def _at_present_step(net: Net, row: Row) -> Row:
    """The row with the ratio and impedances that its characteristic table gives, if it has one."""
    if row.flag("tap_dependent_impedance", False):
        net.note("Dropped", "impedance splines of transformers; their nominal impedance is used")
    if not row.flag("tap_dependency_table", False):
        return row
    wanted = row.number("id_characteristic_table"), row.number("tap_pos")
    for step in net.tables["trafo_characteristic_table"]:
        if (step.number("id_characteristic"), step.number("step")) == wanted:
            return replace(row, cells={**row.cells, **{k: v for k, v in step.cells.items() if step.has(k)}})
    raise row.error("tap_pos", "trafo_characteristic_table has no row for this step")


def _tap_ratio(row: Row, side: str) -> float:
    """The factor by which the tap changers on one side raise its rated voltage."""
    if row.has("voltage_ratio"):
        return row.positive("voltage_ratio") if row.text("tap_side") == side else 1.0
    ratio = 1.0
    for tap in ("tap", "tap2"):
        if f"{tap}_changer_type" in row.cells:
            moves_voltage = row.text(f"{tap}_changer_type") in ("Ratio", "Symmetrical")
        else:
            moves_voltage = not row.flag(f"{tap}_phase_shifter", False)
        if moves_voltage and row.text(f"{tap}_side") == side and row.has(f"{tap}_neutral"):
            neutral = row.number(f"{tap}_neutral")
            rise = (row.number(f"{tap}_pos", neutral) - neutral) * row.number(f"{tap}_step_percent", 0) / 100
            ratio *= abs(1 + cmath.rect(rise, math.radians(row.number(f"{tap}_step_degree", 0))))
    return ratio


def _add_transformers(net: Net, switches: Switches) -> None:
    for line, nominal in _branches(net, "trafo", ("hv_bus", "lv_bus"), switches):
        row = _at_present_step(net, nominal)
        rating_mva = row.positive("sn_mva") * _parallel(net, line, row)
        ends = (
            Winding(line.from_bus, row.positive("vn_hv_kv") * _tap_ratio(row, "hv")),
            Winding(line.to_bus, row.positive("vn_lv_kv") * _tap_ratio(row, "lv")),
        )
        core_kva = _core_kva(row, row.positive("sn_mva")) * row.positive("parallel", 1)
        line = replace(line, limit_kw=_limit_kw(row, 1000 * rating_mva))
        net.draft.add_transformer(line, ends, *_as_pi(_short_circuit_pu(row) / rating_mva, core_kva))
        net.note("Converted", "transformers, to lines with a fixed tap and no phase shift", line.name)
        # A transformer that is open on one side is still magnetised from the other.
        open_ends = {bus for bus, closed in switches["trafo", row.index] if not closed}
        if len(open_ends) == 1 and row.flag("in_service", True):
            live = ends[ends[0].bus in open_ends]
            net.draft.add_shunt(live.bus, core_kva * (net.draft.buses[live.bus].kv / live.rated_kv) ** 2)


def _add_three_winding_transformers(net: Net, switches: Switches) -> None:
    for name, nominal in net.named_rows("trafo3w"):
        row = _at_present_step(net, nominal)
        buses = {side: bus for side in _SIDES if (bus := net.bus(row, f"{side}_bus")) is not None}
        if not buses:
            continue
        net.note("Converted", "three-winding transformers, to three lines round a star bus", name)
        mva = {side: row.positive(f"sn_{side}_mva") for side in _SIDES}
        # pandapower's three short-circuit voltages belong to the pairs hv-mv, mv-lv and lv-hv.
        hv_mv, mv_lv, lv_hv = (
            _short_circuit_pu(row, f"_{side}") / min(mva[side], mva[other])
            for side, other in zip(_SIDES, ("mv", "lv", "hv"), strict=True)
        )
        first_side, first_bus = next(iter(buses.items()))
        star_kv = row.positive(f"vn_{first_side}_kv")
        place = net.draft.buses[first_bus]
        star = net.draft.add_bus(Bus(f"{name}_star", star_kv, place.x, place.y))
        for side, z_pu_per_mva in zip(_SIDES, star_impedances(hv_mv, lv_hv, mv_lv), strict=True):
            if side not in buses:
                continue
            ratio, at_star = _tap_ratio(row, side), row.flag("tap_at_star_point", False)
            ends = (
                Winding(star, star_kv / ratio if at_star else star_kv),
                Winding(buses[side], row.positive(f"vn_{side}_kv") * (1 if at_star else ratio)),
            )
            arm = Line(f"{name}_{side}", star, buses[side], 0, 0, _limit_kw(row, 1000 * mva[side]))
            core_kva = _core_kva(row, mva["hv"]) if side == "hv" else 0
            net.draft.add_transformer(
                _switched(net, arm, row, switches), ends, *_as_pi(z_pu_per_mva, core_kva)
            )
