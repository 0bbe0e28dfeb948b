"""What each OpenDSS source can do, which is more than what the script has it doing."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridmend.cases.importers.common.draft import SQRT3, Draft
from gridmend.cases.importers.common.machines import USUAL_POWER_FACTOR, machine_kvar
from gridmend.cases.importers.opendss.circuit import Element
from gridmend.cases.importers.opendss.connections import wired
from gridmend.cases.importers.opendss.levels import source_kv
from gridmend.restoration.case import Source
from gridmend.restoration.phases import spelled

_DEFAULT_KVA_PER_KW = 1.2
_CONTROLS_VOLTAGE = 3


def _add_substation(draft: Draft, source: Element) -> None:
    bus, count, set_kv = source.buses[0], source.phases, source_kv(source) * source.number("pu")
    if any(source.nodes[1]):
        draft.account.note("Assumed", "voltage sources with a bus2 are earthed there", source.name)
    if draft.model == "paper":
        draft.add_grid(source.name, bus, round((source.voltage_kv or set_kv) / draft.buses[bus].kv, 5))
        draft.account.note("Assumed", "a substation holds the voltage that OpenDSS finds at its terminal")
        return
    if not source.stated & {"mvasc3", "isc3", "r1", "x1", "z1", "puz1", "model"}:
        draft.account.note("Assumed", "OpenDSS's default short-circuit power, 2,000 MVA", source.name)
    phases = spelled(source.nodes[0])
    for index, other in enumerate(draft.sources):
        # A script may give each phase a source of its own.
        if other.kind == "grid" and other.bus == bus and other.phases and not set(other.phases) & set(phases):
            draft.sources[index] = replace(other, phases=other.phases + phases)
    impedance_ohm = np.linalg.inv(source.admittance_s[:count, :count])
    own = np.trace(impedance_ohm) / count
    mutual = (impedance_ohm.sum() - count * own) / max(count * (count - 1), 1)
    parts = [part for z_ohm in (own - mutual, own + 2 * mutual) for part in (z_ohm.real, z_ohm.imag)]
    ohms = [float(f"{part:.9g}") if abs(part) > 1e-9 * abs(own) else 0.0 for part in parts]
    columns = dict(zip(("r1_ohm", "x1_ohm", "r0_ohm", "x0_ohm"), ohms, strict=True))
    script_name = f"vsource.{source.name}"
    draft.add_grid(
        source.name, bus, set_kv / draft.buses[bus].kv, phases=phases, script_name=script_name, **columns
    )


def _add_generator(draft: Draft, generator: Element) -> None:
    note, name, rating = draft.account.note, generator.name, generator.rating
    set_kva = complex(generator.number("kw"), generator.number("kvar"))
    kw = max(set_kva.real, rating.highest_kw or 0)
    if set_kva.real < 0 and kw <= 0:
        note("Converted", "generators that only draw power, to loads", name)
        draft.add_load(
            name, generator.buses[0], -set_kva, script_name=f"generator.{name}", **wired(generator)
        )
        return
    if rating.highest_kw is None and rating.kva is None:
        note("Assumed", f"OpenDSS's default for generator, kW={kw:g}", name)
    elif rating.highest_kw is None:
        kw = 0
    if kw > set_kva.real:
        note("Assumed", "generators that the script turns down can make their highest kW", f"{name} ({kw:g})")
    kva = rating.kva
    if kva is None:
        note("Assumed", f"generators with no kVA have OpenDSS's default, {_DEFAULT_KVA_PER_KW} x kW", name)
        kva = max(_DEFAULT_KVA_PER_KW * kw, abs(set_kva), math.hypot(kw, rating.max_kvar or 0))
    elif not kw:
        note("Assumed", f"generators with no kW can make {USUAL_POWER_FACTOR} of their kVA", name)
        kw = USUAL_POWER_FACTOR * kva
    elif kw < kva / 2:
        note(
            "Check", "generators whose kW is under half their kVA; if it is a dispatch, raise p_max_kw", name
        )
    if rating.max_kvar is None:
        note("Assumed", "generators with no Maxkvar make the kvar that their kVA leaves", name)
        kvar = max(machine_kvar(kw, kva), abs(set_kva.imag))
    else:
        kvar = max(rating.max_kvar, abs(set_kva.imag) * (generator.number("model") != _CONTROLS_VOLTAGE))
        _note_absorption(
            draft, name, kvar, -generator.number("minkvar") if "minkvar" in generator.stated else kvar
        )
    fuel_kwh = math.inf
    if generator.flag("usefuel"):
        _note_defaults(draft, generator, "FuelkWh", "%Fuel", "%Reserve")
        usable_percent = max(generator.number("%fuel") - generator.number("%reserve"), 0)
        fuel_kwh = generator.number("fuelkwh") * usable_percent / 100
    else:
        note("Assumed", "generators without UseFuel never run out of fuel", name)
    _add(draft, generator, Source(name, generator.buses[0], "generator", kw, kvar, fuel_kwh), kva)
    note("Assumed", "generators can form an island", name)


def _add_solar(draft: Draft, plant: Element) -> None:
    _note_defaults(draft, plant, "Pmpp", "kVA", "Irradiance")
    panel_kw = plant.number("pmpp") * plant.number("irradiance") * plant.temperature_factor
    kw = min(panel_kw * plant.inverter_efficiency, plant.number("pmpp") * plant.number("%pmpp") / 100)
    if panel_kw < plant.number("%cutout") / 100 * plant.number("kva") or kw <= 0:
        remark = "PV systems that give nothing, as their irradiance or %CutOut has it; raise p_max_kw to use"
        draft.account.note("Check", remark, plant.name)
        kw = 0
    forms_grid = plant.properties["controlmode"].lower() == "gfm" or None
    _add_inverter(draft, plant, Source(plant.name, plant.buses[0], "solar", kw, grid_forming=forms_grid))
    remark = "PV systems, to solar sources at their set irradiance and temperature"
    draft.account.note("Converted", remark, plant.name)


def _add_storage(draft: Draft, battery: Element) -> None:
    _note_defaults(draft, battery, "kWRated", "kWhRated", "%Reserve", "%EffCharge", "%EffDischarge")
    if not battery.stated & {"%stored", "kwhstored"}:
        draft.account.note("Assumed", "storage with no %Stored is full", battery.name)
    if "kva" not in battery.stated:
        draft.account.note("Assumed", "storage with no kVA has as many as its kWRated", battery.name)
    stored = battery.number("%stored") / 100
    cells = math.sqrt(abs(battery.number("%effcharge") * battery.number("%effdischarge"))) / 100
    source = Source(
        battery.name,
        battery.buses[0],
        "storage",
        battery.number("kwrated") * battery.number("%kwrated") / 100,
        energy_kwh=battery.number("kwhrated"),
        soc_initial=stored,
        soc_min=min(stored, battery.number("%reserve") / 100),
        efficiency=cells * battery.inverter_efficiency,
    )
    _add_inverter(draft, battery, source)
    draft.account.note("Assumed", "storage can form an island, and loses nothing when idle", battery.name)


def _add_inverter(draft: Draft, inverter: Element, source: Source) -> None:
    note, kva = draft.account.note, inverter.number("kva")
    if source.forms_grid and (amperes := inverter.number("amplimit")) > 0:
        kva = min(
            kva, amperes * inverter.number("kv") * (inverter.phases / SQRT3 if inverter.phases > 1 else 1)
        )
    # The engine leaves kvarMax at 25 where only kWRated is given, though its manual says that it is the kVA.
    kvar = abs(inverter.number("kvarmax")) if "kvarmax" in inverter.stated else kva
    if "kvarmax" not in inverter.stated:
        note("Assumed", "inverters with no kvarMax make kvar up to their kVA", source.name)
    if "kvarmaxabs" in inverter.stated:
        _note_absorption(draft, source.name, min(kvar, kva), abs(inverter.number("kvarmaxabs")))
    if inverter.number("%pminnovars") > 0 or inverter.number("%pminkvarmax") > 0:
        note("Dropped", "%PMinNoVars and %PMinkvarMax; the kvar limit holds at any output", source.name)
    _add(draft, inverter, replace(source, q_max_kvar=kvar), kva)


def _add(draft: Draft, element: Element, source: Source, kva: float) -> None:
    if any(element.properties[shape] for shape in ("daily", "yearly", "duty")):
        draft.account.note("Dropped", "shapes of sources; give them a profile instead", source.name)
    draft.add_rated_source(replace(source, **wired(element)), kva, element.output_kva)


def _note_absorption(draft: Draft, name: str, made_kvar: float, absorbed_kvar: float) -> None:
    if not math.isclose(made_kvar, absorbed_kvar):
        draft.account.note("Assumed", "sources with two kvar limits can absorb as much as they make", name)


def _note_defaults(draft: Draft, element: Element, *properties: str) -> None:
    for name in properties:
        if name.lower() not in element.stated:
            remark = f"OpenDSS's default for {element.kind}, {name}={element.number(name.lower()):g}"
            draft.account.note("Assumed", remark, element.name)


SOURCES: dict[str, Callable[[Draft, Element], None]] = {
    "vsource": _add_substation,
    "generator": _add_generator,
    "pvsystem": _add_solar,
    "storage": _add_storage,
}
