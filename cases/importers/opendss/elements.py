"""An OpenDSS circuit to a draft with its phases and its balanced equivalent."""

import math
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from gridmend.cases.importers.common.comparison import Reference
from gridmend.cases.importers.common.draft import Draft
from gridmend.cases.importers.opendss.banks import add_bank, join_banks
from gridmend.cases.importers.opendss.branches import add_series_element
from gridmend.cases.importers.opendss.circuit import (
    BANKS,
    OTHER_INJECTIONS,
    TRANSFORMERS,
    Circuit,
    Element,
    fetch_circuit,
)
from gridmend.cases.importers.opendss.connections import wired
from gridmend.cases.importers.opendss.levels import Level, voltage_levels
from gridmend.cases.importers.opendss.sources import SOURCES
from gridmend.cases.importers.opendss.transformers import add_transformer
from gridmend.restoration.case import Bus, Line, Model
from gridmend.restoration.phases import NEUTRAL_WIRE

_SWITCH_CONTROLS = ("swtcontrol", "recloser", "relay")
_CONSTANT_POWER_MODEL = 1


def read_opendss(path: Path, model: Model | None = None) -> Draft:
    circuit = fetch_circuit(path)
    draft = Draft(circuit.name, circuit.account, band_pu=circuit.band_pu, model=model or "feeder")
    _join_dummy_buses(circuit)
    join_banks(circuit)
    levels = voltage_levels(circuit)
    names = {
        bus: draft.add_bus(Bus(bus, levels[bus].kv, *circuit.coordinates.get(bus, ())))
        for bus in circuit.base_kv
    }
    levels = {names[bus]: level for bus, level in levels.items()}
    for element in circuit.elements:
        element.buses = [names.get(bus, bus) for bus in element.buses]
    controls = (*_SWITCH_CONTROLS, "fuse") if draft.model == "feeder" else _SWITCH_CONTROLS
    if circuit.volts:
        volts = {names[bus]: wires for bus, wires in circuit.volts.items() if bus in names}
        draft.reference = Reference("OpenDSS", volts, {bus for bus in levels if levels[bus].split_phase})
    switched = {each.properties["switchedobj"].lower() for each in circuit.elements if each.kind in controls}
    _add_branches(draft, circuit, levels, switched)
    _close_floating_stars(circuit)

    unmodelled: Counter[str] = Counter()
    for element in circuit.elements:
        if element.is_branch or element.kind in ("regcontrol", *controls):
            continue
        if element.open_phases and not element.is_open:
            draft.account.note("Assumed", "elements with only some phases open are closed", element.name)
        if (not element.enabled and element.kind not in ("fault", "fuse")) or (
            element.is_open and element.kind not in BANKS
        ):
            draft.account.note("Dropped", "disabled or opened elements", f"{element.kind}.{element.name}")
            if element.kind in SOURCES:
                remark = "sources that are disabled or opened are left out; add any that a crew could start"
                draft.account.note("Check", remark, f"{element.kind}.{element.name}")
        elif element.kind == "load":
            _add_load(draft, element, circuit.load_multiplier, f"load.{element.name}" in switched)
        elif element.kind in BANKS:
            add_bank(draft, element, levels[element.buses[0]])
        elif element.kind == "indmach012" and circuit.volts:
            _add_motor(draft, element)
        elif element.kind in (*OTHER_INJECTIONS, "indmach012"):
            kva = element.output_kva
            place = f"{element.kind}.{element.name} (gives {kva.real:,.1f} kW, {kva.imag:,.1f} kvar)"
            draft.account.note("Warning", "elements that carry power in OpenDSS are dropped", place)
        elif element.kind in SOURCES:
            SOURCES[element.kind](draft, element)
        else:
            unmodelled[element.kind] += 1
    for kind, count in unmodelled.items():
        draft.account.note("Dropped", "elements that are not modelled", f"{kind} ({count})")
    return draft


def _join_dummy_buses(circuit: Circuit) -> None:
    """A line that ends alone at `300_open` stands for an open tie to bus `300`."""
    uses = Counter(
        bus for e in circuit.elements if e.kind not in (*_SWITCH_CONTROLS, "fuse") for bus in set(e.buses)
    )
    for line in (element for element in circuit.elements if element.kind == "line"):
        for end, bus in enumerate(line.buses):
            real_bus = re.sub(r"[_-]open$", "", bus)
            if real_bus != bus and uses[bus] == 1 and real_bus in circuit.base_kv.keys() - line.buses:
                circuit.account.note("Converted", "lines to a dummy _OPEN bus, to ties", line.name)
                line.buses[end], line.open_phases = real_bus, line.phases
                del circuit.base_kv[bus]


def _add_branches(draft: Draft, circuit: Circuit, levels: dict[str, Level], switched: set[str]) -> None:
    """`switched` have a control. Its own state may be stale, so the engine's conductors say what is open."""
    regulated = {
        control.transformer_name: int(control.number("tapwinding")) - 1
        for control in circuit.elements
        if control.kind == "regcontrol"
    }
    branches = [element for element in circuit.elements if element.is_branch]
    uses = Counter(element.name for element in branches)
    for element in branches:
        full_name = f"{element.kind}.{element.name}"
        name = element.name if uses[element.name] == 1 or element.kind == "line" else full_name
        is_switch = element.flag("switch") or full_name in switched
        is_open = not element.enabled or element.is_open
        draft.marks_switches |= is_switch
        if not element.enabled:
            draft.account.note("Converted", "disabled branches, to ties", name)
        elif element.open_phases and not is_open:
            draft.account.note("Assumed", "branches with only some phases open are closed", name)
        is_transformer = element.kind in TRANSFORMERS
        line = Line(
            name,
            element.buses[0],
            element.buses[1],
            r_ohm=0,
            x_ohm=0,
            switchable=is_switch or is_open,
            script_name=full_name,
            normally_open=is_open,
            regulator=is_transformer and element.name in regulated,
        )
        if is_transformer:
            add_transformer(draft, line, element, levels, regulated.get(element.name))
        else:
            add_series_element(draft, line, element, levels[line.from_bus])


def _add_load(draft: Draft, load: Element, multiplier: float, has_switch: bool) -> None:
    power_kva = complex(load.number("kw"), load.number("kvar"))
    if multiplier != 1 and load.properties["status"].lower() == "variable":
        draft.account.note("Converted", f"loads, multiplied by LoadMult {multiplier:g}")
        power_kva *= multiplier
    if not math.isclose(load.growth, 1):
        draft.account.note(
            "Converted", f"loads, multiplied by {load.growth:.6g} for the script's year", load.name
        )
        power_kva *= load.growth
    draft.marks_switches |= has_switch and draft.model == "feeder"
    draft.add_load(
        load.name,
        load.buses[0],
        power_kva,
        switchable=has_switch,
        customers=max(load.number("numcust"), 0),
        **wired(load),
    )
    if "numcust" not in load.stated:
        draft.account.note("Assumed", "loads with no NumCust have one customer", load.name)
    if draft.reference:
        draft.reference.load_kva[draft.loads[-1].name] = -load.output_kva
    if draft.loads[-1].name != load.name:
        draft.loads[-1] = replace(draft.loads[-1], script_name=f"load.{load.name}")
    if _is_earthed_apart(load):
        impedance_ohm = complex(load.number("rneut"), load.number("xneut"))
        draft.add_earthing(load.name, load.buses[0], load.nodes[0][-1], impedance_ohm)
    if load.number("model") != _CONSTANT_POWER_MODEL:
        draft.account.note("Converted", "voltage-dependent loads, to constant power", load.name)
    if any(load.properties[shape] for shape in ("daily", "yearly", "duty")):
        draft.account.note("Dropped", "load shapes; each load has its nominal power")


def _add_motor(draft: Draft, motor: Element) -> None:
    draft.account.note("Converted", "induction machines, to loads of what they draw in OpenDSS", motor.name)
    script_name = f"{motor.kind}.{motor.name}"
    draft.add_load(motor.name, motor.buses[0], -motor.output_kva, script_name=script_name, **wired(motor))


def _is_earthed_apart(element: Element) -> bool:
    is_wye_load = element.kind == "load" and not element.deltas[0]
    return is_wye_load and element.nodes[0][-1] >= NEUTRAL_WIRE and element.number("rneut") >= 0


def _close_floating_stars(circuit: Circuit) -> None:
    """A three-phase load or source whose star point leads nowhere acts as a delta."""
    terminals = [
        (element, bus, nodes)
        for element in circuit.elements
        for bus, nodes in zip(element.buses, element.nodes, strict=False)
    ]
    held = {
        (bus, node)
        for element, bus, nodes in terminals
        if element.is_branch or element.kind == "reactor" or _is_earthed_apart(element)
        for node in nodes
    }
    for element, bus, nodes in terminals:
        is_star = element.kind in ("load", "generator", "pvsystem", "storage") and len(nodes) == 4
        if is_star and nodes[-1] >= NEUTRAL_WIRE and (bus, nodes[-1]) not in held:
            element.properties["conn"] = "delta"
