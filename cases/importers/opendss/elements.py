"""An OpenDSS circuit to a draft with its phases and its balanced equivalent."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from gridmend.cases.importers.common.draft import Draft
from gridmend.cases.importers.opendss.branches import add_earthing, add_series_element, drawn_kva
from gridmend.cases.importers.opendss.circuit import TRANSFORMERS, Circuit, Element, fetch_circuit
from gridmend.cases.importers.opendss.connections import element_wires, wired
from gridmend.cases.importers.opendss.levels import Level, voltage_levels
from gridmend.cases.importers.opendss.sources import SOURCES
from gridmend.cases.importers.opendss.transformers import add_transformer
from gridmend.restoration.case import Bus, Line, Model
from gridmend.restoration.phases import NEUTRAL_WIRE, Shunt

_SWITCH_CONTROLS = ("swtcontrol", "recloser", "relay")
_CONSTANT_POWER_MODEL = 1


def read_opendss(path: Path, model: Model | None = None) -> Draft:
    circuit = fetch_circuit(path)
    draft = Draft(circuit.name, circuit.account, band_pu=circuit.band_pu, model=model or "feeder")
    _join_dummy_buses(circuit)
    _drop_star_buses(circuit)
    levels = voltage_levels(circuit)
    names = {
        bus: draft.add_bus(Bus(bus, levels[bus].kv, *circuit.coordinates.get(bus, ())))
        for bus in circuit.base_kv
    }
    levels = {names[bus]: level for bus, level in levels.items()}
    for element in circuit.elements:
        element.buses = [names.get(bus, bus) for bus in element.buses]
    controls = (*_SWITCH_CONTROLS, "fuse") if draft.model == "feeder" else _SWITCH_CONTROLS
    states = {
        control.properties["switchedobj"].lower(): control.properties["state"].lower()
        for control in circuit.elements
        if control.kind in controls
    }
    _add_branches(draft, circuit, levels, states)
    _close_floating_stars(circuit)

    unmodelled: Counter[str] = Counter()
    for element in circuit.elements:
        if element.is_branch or element.kind in ("regcontrol", *controls):
            continue
        if (
            not element.enabled and element.kind not in ("fault", "fuse")
        ) or element.open_phases == element.phases > 0:
            draft.account.note("Dropped", "disabled or opened elements", f"{element.kind}.{element.name}")
            if element.kind in SOURCES:
                remark = "sources that are disabled or opened are left out; add any that a crew could start"
                draft.account.note("Check", remark, f"{element.kind}.{element.name}")
        elif element.kind == "load":
            _add_load(draft, element, circuit.load_multiplier, f"load.{element.name}" in states)
        elif element.kind in ("capacitor", "reactor"):
            _add_bank(draft, element, levels[element.buses[0]])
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


def _drop_star_buses(circuit: Circuit) -> None:
    """A bank that ends alone on one node of a second bus is a wye. Unearthed, it acts as a delta."""
    uses = Counter(bus for element in circuit.elements if element.nodes for bus in set(element.buses))
    for bank in (
        each for each in circuit.elements if each.kind in ("capacitor", "reactor") and each.is_branch
    ):
        if bank.phases == 3 and uses[bank.buses[1]] == 1 and len(set(bank.nodes[1])) == 1:
            bank.properties["conn"] = "delta" if any(bank.nodes[1]) else "wye"
            circuit.base_kv.pop(bank.buses[1], None)
            bank.buses[1], bank.nodes[1] = bank.buses[0], [0, 0, 0]


def _is_open(state: str) -> bool:
    """A fuse has a state for each phase."""
    return set(re.findall(r"\w+", state)) == {"open"}


def _add_branches(draft: Draft, circuit: Circuit, levels: dict[str, Level], states: dict[str, str]) -> None:
    """`states` are those of the elements that a control switches."""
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
        is_switch = element.flag("switch") or full_name in states
        is_open = (
            not element.enabled
            or element.open_phases == element.phases
            or _is_open(states.get(full_name, ""))
        )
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
    draft.marks_switches |= has_switch and draft.model == "feeder"
    draft.add_load(load.name, load.buses[0], power_kva, switchable=has_switch, **wired(load))
    if draft.loads[-1].name != load.name:
        draft.loads[-1] = replace(draft.loads[-1], script_name=f"load.{load.name}")
    if _is_earthed_apart(load):
        impedance_ohm = complex(load.number("rneut"), load.number("xneut"))
        draft.add_earthing(load.name, load.buses[0], load.nodes[0][-1], impedance_ohm)
    if load.number("model") != _CONSTANT_POWER_MODEL:
        draft.account.note("Converted", "voltage-dependent loads, to constant power", load.name)
    if any(load.properties[shape] for shape in ("daily", "yearly", "duty")):
        draft.account.note("Dropped", "load shapes; each load has its nominal power")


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


def _add_bank(draft: Draft, bank: Element, level: Level) -> None:
    if add_earthing(draft, bank):
        return
    nodes = [node for terminal in bank.nodes for node in terminal]
    power_kva = drawn_kva(bank.admittance_s, level, nodes)
    states = bank.numbers("states") if bank.kind == "capacitor" else [1]
    if abs(power_kva) <= 1e-6 or (draft.model == "paper" and not any(states)):
        draft.account.note("Dropped", "capacitors that are switched off, and earthing reactors", bank.name)
        return
    is_delta = bank.deltas[0] or len(set(bank.nodes[-1])) > 1
    phases, connection = element_wires(nodes, bank.phases, is_delta)
    steps = int(sum(states)) or len(states)
    shunt = Shunt(
        bank.name,
        bank.buses[0],
        "capacitor" if power_kva.imag < 0 else "reactor",
        phases,
        connection,
        kvar=abs(power_kva.imag),
        kw=power_kva.real if abs(power_kva.real) > 1e-9 * abs(power_kva) else 0.0,
        normally_on=any(states),
        script_steps=steps if steps > 1 else None,
    )
    draft.add_phased_shunt(shunt)
    if (draft.shunts[-1].kind, draft.shunts[-1].name) != (bank.kind, bank.name):
        draft.shunts[-1] = replace(draft.shunts[-1], script_name=f"{bank.kind}.{bank.name}")
    if draft.model == "paper" and shunt.kind == "capacitor":
        draft.account.note("Converted", "capacitors, to capacitor_kvar (off in an island)", bank.name)
    elif draft.model == "paper":
        draft.account.note("Converted", "shunts, to shunt_kw and shunt_kvar", bank.name)
