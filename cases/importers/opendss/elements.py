"""An OpenDSS circuit to a draft of its balanced equivalent."""

import math
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from gridmend.cases.importers.common.draft import Draft
from gridmend.cases.importers.opendss.branches import add_series_element, add_transformer, drawn_kva
from gridmend.cases.importers.opendss.circuit import TRANSFORMERS, Circuit, Element, fetch_circuit
from gridmend.cases.importers.opendss.levels import Level, source_kv, voltage_levels
from gridmend.restoration.case import Bus, Line, Source

_SWITCH_CONTROLS = ("swtcontrol", "recloser", "relay")
_CONSTANT_POWER_MODEL = 1


def read_opendss(path: Path) -> Draft:
    circuit = fetch_circuit(path)
    draft = Draft(circuit.name, circuit.account, band_pu=circuit.band_pu)
    _join_dummy_buses(circuit)
    levels = voltage_levels(circuit)
    names = {
        bus: draft.add_bus(Bus(bus, levels[bus].kv, *circuit.coordinates.get(bus, ())))
        for bus in circuit.base_kv
    }
    levels = {names[bus]: level for bus, level in levels.items()}
    for element in circuit.elements:
        element.buses = [names.get(bus, bus) for bus in element.buses]
    _add_branches(draft, circuit, levels)

    unmodelled: Counter[str] = Counter()
    for element in circuit.elements:
        if element.is_branch or element.kind in ("regcontrol", *_SWITCH_CONTROLS):
            continue
        if (
            not element.enabled and element.kind not in ("fault", "fuse")
        ) or element.open_phases == element.phases > 0:
            draft.account.note("Dropped", "disabled or opened elements", f"{element.kind}.{element.name}")
        elif element.kind == "load":
            _add_load(draft, element, circuit.load_multiplier)
        elif element.kind in ("capacitor", "reactor"):
            _add_bank(draft, element, levels[element.buses[0]])
        elif element.kind in _SOURCES:
            _SOURCES[element.kind](draft, element)
        else:
            unmodelled[element.kind] += 1
    for kind, count in unmodelled.items():
        draft.account.note("Dropped", "elements that are not modelled", f"{kind} ({count})")
    return draft


def _join_dummy_buses(circuit: Circuit) -> None:
    """A line that ends alone at `300_open` stands for an open tie to bus `300`."""
    uses = Counter(bus for e in circuit.elements if e.kind not in _SWITCH_CONTROLS for bus in set(e.buses))
    for line in (element for element in circuit.elements if element.kind == "line"):
        for end, bus in enumerate(line.buses):
            real_bus = re.sub(r"[_-]open$", "", bus)
            if real_bus != bus and uses[bus] == 1 and real_bus in circuit.base_kv.keys() - line.buses:
                circuit.account.note("Converted", "lines to a dummy _OPEN bus, to ties", line.name)
                line.buses[end], line.open_phases = real_bus, line.phases
                del circuit.base_kv[bus]


def _add_branches(draft: Draft, circuit: Circuit, levels: dict[str, Level]) -> None:
    states = {
        control.properties["switchedobj"].lower(): control.properties["state"].lower()
        for control in circuit.elements
        if control.kind in _SWITCH_CONTROLS
    }
    regulated = {
        control.properties["transformer"].lower().rpartition("transformer.")[2]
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
            not element.enabled or element.open_phases == element.phases or states.get(full_name) == "open"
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
            normally_open=is_open,
            regulator=is_transformer and element.name in regulated,
        )
        if is_transformer:
            add_transformer(draft, line, element, levels)
        else:
            add_series_element(draft, line, element, levels[line.from_bus])


def _add_load(draft: Draft, load: Element, multiplier: float) -> None:
    power_kva = complex(load.number("kw"), load.number("kvar"))
    if multiplier != 1 and load.properties["status"].lower() == "variable":
        draft.account.note("Converted", f"loads, multiplied by LoadMult {multiplier:g}")
        power_kva *= multiplier
    draft.add_load(load.name, load.buses[0], power_kva)
    if load.number("model") != _CONSTANT_POWER_MODEL:
        draft.account.note("Converted", "voltage-dependent loads, to constant power", load.name)
    if any(load.properties[shape] for shape in ("daily", "yearly", "duty")):
        draft.account.note("Dropped", "load shapes; each load has its nominal power")


def _add_bank(draft: Draft, bank: Element, level: Level) -> None:
    power_kva = drawn_kva(bank.admittance_s, level, [node for nodes in bank.nodes for node in nodes])
    if abs(power_kva) > 1e-6:
        draft.add_bank(bank.name, bank.buses[0], power_kva)
    else:
        remark = "capacitors that are switched off, and earthing reactors"
        draft.account.note("Dropped", remark, bank.name)


def _add_substation(draft: Draft, source: Element) -> None:
    terminal_kv = source.voltage_kv or source_kv(source) * source.number("pu")
    draft.add_grid(source.name, source.buses[0], round(terminal_kv / draft.buses[source.buses[0]].kv, 5))
    draft.account.note("Assumed", "a substation holds the voltage that OpenDSS finds at its terminal")


def _add_generator(draft: Draft, generator: Element) -> None:
    if generator.number("kw") < 0:
        draft.account.note("Converted", "generators that only draw power, to loads", generator.name)
        draft.add_load(generator.name, generator.buses[0], -complex(*map(generator.number, ("kw", "kvar"))))
        return
    fuel_kwh = math.inf
    if generator.flag("usefuel"):
        usable_percent = max(generator.number("%fuel") - generator.number("%reserve"), 0)
        fuel_kwh = generator.number("fuelkwh") * usable_percent / 100
    q_max_kvar = max(abs(generator.number(key)) for key in ("kvar", "maxkvar", "minkvar"))
    source = Source(
        generator.name, generator.buses[0], "generator", generator.number("kw"), q_max_kvar, fuel_kwh
    )
    draft.add_source(source, generator.output_kva)
    draft.account.note("Assumed", "generators can form an island, and make at most their kW", generator.name)


def _add_solar(draft: Draft, plant: Element) -> None:
    share = min(plant.number("irradiance"), plant.number("%pmpp") / 100)
    p_max_kw = min(plant.number("pmpp") * share, plant.number("kva"))
    forms_grid = plant.properties["controlmode"].lower() == "gfm" or None
    source = Source(
        plant.name, plant.buses[0], "solar", p_max_kw, plant.number("kvarmax"), grid_forming=forms_grid
    )
    draft.add_source(source, plant.output_kva)
    draft.account.note("Converted", "PV systems, to solar sources at their set irradiance", plant.name)


def _add_storage(draft: Draft, battery: Element) -> None:
    stored = battery.number("%stored") / 100
    source = Source(
        battery.name,
        battery.buses[0],
        "storage",
        battery.number("kwrated"),
        battery.number("kvarmax"),
        battery.number("kwhrated"),
        soc_initial=stored,
        soc_min=min(stored, battery.number("%reserve") / 100),
        efficiency=math.sqrt(abs(battery.number("%effcharge") * battery.number("%effdischarge"))) / 100,
    )
    draft.add_source(source, battery.output_kva)
    draft.account.note("Assumed", "storage can form an island, and loses nothing when idle", battery.name)


_SOURCES: dict[str, Callable[[Draft, Element], None]] = {
    "vsource": _add_substation,
    "generator": _add_generator,
    "pvsystem": _add_solar,
    "storage": _add_storage,
}
