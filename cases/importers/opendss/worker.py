"""The process behind `fetch_circuit`: runs a script, solves it, and saves the circuit as plain data."""

import math
import os
import pickle
import re
import sys
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gridmend.cases.importers.common.account import Account
from gridmend.cases.importers.common.draft import SQRT3
from gridmend.cases.importers.opendss.circuit import BANKS, OTHER_INJECTIONS, TRANSFORMERS, Circuit, Element
from gridmend.cases.importers.opendss.ratings import stated_properties
from gridmend.cases.importers.opendss.script import ScriptRunner
from gridmend.restoration.errors import InputError, Problem

_INVERTER = (
    "kv kva kvarmax kvarmaxabs %pminnovars %pminkvarmax amplimit effcurve controlmode conn daily yearly duty"
)
_PROPERTIES = {
    "line": "switch normamps linecode geometry length units linetype wires basefreq",
    "reactor": "conn",
    "capacitor": "conn states",
    **dict.fromkeys(TRANSFORMERS, "kvs kvas taps %rs xscarray %noloadloss %imag normhkva conns"),
    "vsource": "basekv pu",
    "load": "kw kvar model status daily yearly duty conn rneut xneut growth numcust",
    "indmach012": "conn",
    "generator": "kw kvar minkvar model usefuel fuelkwh %fuel %reserve conn daily yearly duty",
    "pvsystem": f"pmpp irradiance %pmpp %cutout temperature p-tcurve {_INVERTER}",
    "storage": f"kwrated %kwrated kwhrated %stored %reserve %effcharge %effdischarge {_INVERTER}",
    "regcontrol": "transformer tapwinding",
    **dict.fromkeys(("fuse", "swtcontrol", "recloser", "relay"), "switchedobj"),
}
_WITH_MATRIX = ("line", "reactor", "capacitor", "vsource")
_SOURCES = ("vsource", "generator", "pvsystem", "storage")
_WIRED = (*_WITH_MATRIX, "load", "indmach012", "generator", "pvsystem", "storage")
_INJECTING = ("load", "generator", "pvsystem", "storage", *OTHER_INJECTIONS, "indmach012")


def _element(dss: Any, full_name: str, solved: bool) -> Element:
    dss.Circuit.SetActiveElement(full_name)
    active = dss.CktElement
    kind, _, name = full_name.lower().partition(".")
    element = Element(
        kind,
        name,
        active.Enabled(),
        [bus.partition(".")[0].lower() for bus in active.BusNames()],
        active.NumPhases(),
        {key: dss.Properties.Value(key) for key in _PROPERTIES.get(kind, "").split()},
    )
    for key in {"kvs", "kvas", "taps", "basekv"} & element.properties.keys():
        if not all(0 < value < math.inf for value in element.numbers(key)):
            raise InputError(Problem(f"must be above 0, not {element.properties[key]}", full_name, field=key))
    terminals = range(1, len(element.buses) + 1)
    if element.is_branch or kind in _WIRED:
        phases = range(1, element.phases + 1)
        element.open_phases = sum(any(active.IsOpen(end, phase) for end in terminals) for phase in phases)
    if solved and element.enabled and kind == "vsource":
        volts = np.mean(active.VoltagesMagAng()[: 2 * element.phases : 2])
        element.voltage_kv = float(volts) * SQRT3 / 1000
    elif solved and element.enabled and kind in _INJECTING:
        element.output_kva = -complex(*active.TotalPowers()[:2])
    if kind in (*_SOURCES, "load"):
        element.stated = frozenset(stated_properties(dss))
    if kind in ("pvsystem", "storage"):
        _read_curves(dss, element)
    return element


def _read_curves(dss: Any, inverter: Element) -> None:
    def curve(key: str, x: float) -> float:
        if not inverter.properties[key]:
            return 1.0
        dss.XYCurves.Name(inverter.properties[key])
        dss.XYCurves.X(x)
        return float(dss.XYCurves.Y())

    kva = inverter.number("kva")
    if inverter.kind == "pvsystem":
        inverter.temperature_factor = curve("p-tcurve", inverter.number("temperature"))
        direct_kw = inverter.number("pmpp") * inverter.number("irradiance") * inverter.temperature_factor
    else:
        direct_kw = min(inverter.number("kwrated"), kva)
    inverter.inverter_efficiency = curve("effcurve", direct_kw / kva if kva else 0)


def _read_conductors(dss: Any, elements: list[Element]) -> None:
    """Closes every branch and bank, since an open one has neither nodes nor impedance in the engine."""
    for element in elements:
        is_opened_bank = element.kind in BANKS and element.enabled and element.open_phases
        if is_opened_bank or (element.is_branch and (element.open_phases or not element.enabled)):
            dss.Circuit.SetActiveElement(f"{element.kind}.{element.name}")
            dss.CktElement.Enabled(True)
            for terminal in range(1, len(element.buses) + 1):
                dss.CktElement.Close(terminal, 0)
        if element.kind == "capacitor" and element.enabled and not any(states := element.numbers("states")):
            dss.Circuit.SetActiveElement(f"capacitor.{element.name}")
            dss.Properties.Value("states", " ".join("1" * len(states)))
    dss.Text.Command("makebuslist")
    dss.Solution.BuildYMatrix(2, True)
    for element in elements:
        if element.is_branch or (element.enabled and element.kind in _WIRED):
            dss.Circuit.SetActiveElement(f"{element.kind}.{element.name}")
            nodes = np.array(dss.CktElement.NodeOrder())
            element.nodes = nodes.reshape(-1, dss.CktElement.NumConductors()).tolist()
            if element.kind in _WITH_MATRIX or (element.kind == "transformer" and element.phases > 1):
                pairs = np.array(dss.CktElement.YPrim(), dtype=float)
                element.admittance_s = pairs.view(complex).reshape(len(nodes), len(nodes)).T


def _read_windings(dss: Any, elements: list[Element]) -> None:
    """Tap ranges and earthing, which the engine gives only for the winding that is selected."""
    regulated = {each.transformer_name for each in elements if each.kind == "regcontrol"}
    value = dss.Properties.Value
    for element in (each for each in elements if each.kind in TRANSFORMERS):
        stars = [number for number, nodes in enumerate(element.nodes) if nodes[element.phases] > 3]
        if not stars and element.name not in regulated:
            continue
        dss.Circuit.SetActiveElement(f"{element.kind}.{element.name}")
        for number, is_delta in enumerate(element.deltas):
            value("wdg", str(number + 1))
            element.tap_ranges.append((float(value("mintap")), float(value("maxtap")), int(value("numtaps"))))
            if (
                element.kind == "transformer"
                and number in stars
                and not is_delta
                and float(value("rneut")) >= 0
            ):
                element.earthing_ohm[number] = complex(float(value("rneut")), float(value("xneut")))


def _read_line_types(dss: Any, elements: list[Element]) -> None:
    """A line may leave its unit of length to its code, and its conductors to its geometry."""

    @cache
    def of_part(full_name: str, key: str) -> str:
        dss.Text.Command(f'? "{full_name}.{key}"')
        return str(dss.Text.Result()).lower()

    cables: set[str] = set()
    for kind in ("cndata", "tsdata"):
        dss.Circuit.SetActiveClass(kind)
        cables.update(name.lower() for name in dss.ActiveClass.AllNames())

    @cache
    def is_buried(geometry: str) -> bool:
        dss.LineGeometries.Name(geometry)
        conductors = {name.lower() for name in dss.LineGeometries.Conductors()}
        return bool(cables & conductors) or max(dss.LineGeometries.Ycoords()) < 0

    for line in (each for each in elements if each.kind == "line"):
        given = line.properties
        if given["units"].lower() == "none" and given["linecode"] and not line.flag("switch"):
            given["units"] = of_part(f"linecode.{given['linecode']}", "units")
        conductors = set(re.findall(r"[^\s,\[\]]+", given["wires"].lower()))
        if given["linetype"].lower().startswith("ug"):
            line.is_cable = True
        elif given["geometry"]:
            line.is_cable = is_buried(given["geometry"])
        elif conductors:
            line.is_cable = bool(cables & conductors)


def _read_growth(dss: Any, elements: list[Element]) -> None:
    """The engine tells no growth factor, but a further load of 1 kW shows it in its admittance."""
    factors: dict[str, float] = {}
    for load in (each for each in elements if each.kind == "load" and dss.Solution.Year()):
        if (shape := load.properties["growth"]) not in factors:
            name = f"load.gridmend_growth_{len(factors)}"
            dss.Text.Command(f"new {name} bus1=gridmend_growth phases=1 kv=1 kw=1 pf=1 status=fixed")
            dss.Circuit.SetActiveElement(name)
            if shape:
                dss.Properties.Value("growth", shape)
            dss.Solution.BuildYMatrix(2, True)
            dss.Circuit.SetActiveElement(name)
            factors[shape] = dss.CktElement.YPrim()[0] * 1000
        load.growth = factors[shape]


def _circuit(dss: Any, master: Path) -> Circuit:
    account = Account()
    runner = ScriptRunner(dss, account)
    runner.run_file(master)
    if not dss.Basic.NumCircuits():
        raise InputError(Problem("this script defines no circuit; import the master file", master.name))
    solved = runner.solve()
    if solved:
        account.three_phase_loss_kw = dss.Circuit.Losses()[0] / 1000
    else:
        account.note(
            "Warning",
            "OpenDSS did not converge, so the case is unchecked; taps and banks are its last ones",
        )
    elements = [_element(dss, name, solved) for name in dss.Circuit.AllElementNames()]
    volts: dict[str, dict[int, complex]] = defaultdict(dict)
    if solved:
        solution = np.array(dss.Circuit.AllBusVolts(), dtype=float).view(complex).tolist()
        for node, value in zip(dss.Circuit.AllNodeNames(), solution, strict=True):
            bus, _, wire = node.lower().rpartition(".")
            volts[bus][int(wire)] = value
    for element in (each for each in elements if each.kind == "generator"):
        dss.Circuit.SetActiveElement(f"generator.{element.name}")
        runner.watch.look()
        element.rating = runner.watch.ratings[element.name]
    _read_conductors(dss, elements)
    _read_windings(dss, elements)
    _read_line_types(dss, elements)
    runner.place_buses(master)
    base_kv, coordinates = {}, {}
    for index, bus in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(index)
        base_kv[bus.lower()] = dss.Bus.kVBase() * SQRT3
        if dss.Bus.Coorddefined():
            coordinates[bus.lower()] = dss.Bus.X(), dss.Bus.Y()
    _read_growth(dss, elements)
    band_pu = dss.Settings.NormVminpu(), dss.Settings.NormVmaxpu()
    return Circuit(
        dss.Circuit.Name(),
        account,
        elements,
        base_kv,
        coordinates,
        dss.Solution.LoadMult(),
        band_pu,
        dict(volts),
    )


def main(master: Path, result_file: Path) -> None:
    os.chdir(result_file.parent)
    # The engine takes the directory that it is loaded in as the place for its output.
    from opendssdirect import dss

    for forbid in (dss.Basic.AllowEditor, dss.Basic.AllowDOScmd, dss.Basic.AllowForms):
        forbid(False)
    result: Circuit | InputError
    try:
        result = _circuit(dss, master)
    except InputError as error:
        result = error
    except dss.DSSException as error:
        result = InputError(Problem(" ".join(str(error).split()), master.name))
    result_file.write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
