"""Warnings about values that are allowed but suggest a wrong unit or a slip."""

import math
from collections.abc import Iterable, Iterator
from statistics import median

import numpy as np

from gridmend.cases.checks.phase_checks import listed_capacitor_kvar
from gridmend.cases.checks.validation import profiles_in_use
from gridmend.cases.files.places import Places
from gridmend.restoration.case import Case
from gridmend.restoration.errors import Problem
from gridmend.restoration.feeder.circuit.wiring import wiring_of
from gridmend.restoration.network.conductors import coded_impedances_ohm

Suspect = tuple[str, str, list[int], str]
"""Table, field, the rows' indices, and the doubt about them."""


def case_warnings(case: Case, places: Places | None = None) -> list[Problem]:
    """One warning for each kind of doubt about a valid case, at the first row that raises it."""
    places = places or Places()
    warnings = _first_rows(places, (*_network_suspects(case), *_power_suspects(case), *_unused_cells(case)))
    if case.model == "paper" and case.max_switch_operations is not None:
        warnings.append(places.setting("max_switch_operations", "the paper's model does not use this"))
    if case.v_max_pu > 2:
        warnings.append(places.setting("v_max_pu", "above 2 p.u.; is it in percent or kV?"))
    if case.period_hours > 24:
        warnings.append(places.setting("period_hours", "longer than a day; is it in minutes or seconds?"))
    if not any(source.forms_grid for source in case.sources):
        warnings.append(
            places.problem("sources", None, None, "no source is grid-forming: every bus stays dark")
        )
    used = profiles_in_use(case)
    for name, values in case.profiles.items():
        if name in used and max(values) > 20:
            doubt = f"reaches {max(values):g}; a profile holds multipliers, not percent or kW"
            warnings.append(places.problem("profiles", values.index(max(values)), name, doubt))
    return warnings


def conflict_warnings(case: Case, places: Places) -> list[Problem]:
    """Where the files give one figure twice. The balanced column wins, since a study may scale it."""
    if not case.has_phases:
        return []
    suspects: list[Suspect] = []
    impedances = coded_impedances_ohm(case)
    for field, part in (("r_ohm", "real"), ("x_ohm", "imag")):
        of_codes = {index: getattr(z_ohm, part) for index, z_ohm in impedances.items()}
        if apart := [
            index for index, ohms in of_codes.items() if _differ(getattr(case.lines[index], field), ohms)
        ]:
            doubt = f"its code and length give {of_codes[apart[0]]:.6g}, so its matrix is scaled to this cell"
            suspects.append(("lines", field, apart, f"{doubt}; empty the cell to use the code as it is"))
    kvar = listed_capacitor_kvar(case)
    buses = enumerate(case.buses)
    if apart := [
        index for index, bus in buses if kvar[bus.name] and _differ(bus.capacitor_kvar, kvar[bus.name])
    ]:
        doubt = f"its banks make {kvar[case.buses[apart[0]].name]:.6g}, so they are scaled to this cell"
        suspects.append(
            ("buses", "capacitor_kvar", apart, f"{doubt}; empty the cell to use them as they are")
        )
    wiring = wiring_of(case)
    kept = np.bincount(wiring.row_line, minlength=len(case.lines))
    short = [i for i, line in enumerate(case.lines) if line.phases and kept[i] < len(wiring.rows[i].pairs)]
    short = [index for index in short if not (case.lines[index].normally_open and kept[index])]
    suspects.append(
        ("lines", "phases", short, "nothing feeds such a phase at one of its buses, so it is left out")
    )
    return _first_rows(places, suspects)


def _differ(one: float, other: float) -> bool:
    return not math.isclose(one, other, rel_tol=1e-3, abs_tol=1e-6)


def _first_rows(places: Places, suspects: Iterable[Suspect]) -> list[Problem]:
    return [
        places.problem(table, indices[0], field, doubt + _others(len(indices) - 1))
        for table, field, indices, doubt in suspects
        if indices
    ]


def _unused_cells(case: Case) -> Iterator[Suspect]:
    lines, loads = list(enumerate(case.lines)), list(enumerate(case.loads))
    idle = [
        i for i, shunt in enumerate(case.shunts) if shunt.kind != "earthing" and not (shunt.kvar or shunt.kw)
    ]
    yield "shunts", "kvar", idle, "empty or 0, so this shunt does nothing"
    twice = [i for i, line in lines if max(line.limit_kw, line.rating_a) < math.inf]
    yield "lines", "rating_a", twice, "not used, since limit_kw takes its place"
    for field in ("ratio_min", "ratio_max", "ratio_steps", "ratio_side", "tap_at_neutral"):
        fixed = [i for i, line in lines if getattr(line, field) and not line.regulator]
        yield "lines", field, fixed, "not used, since this line is no regulator"
    yield (
        "loads",
        "v_max_pu",
        [i for i, load in loads if (load.v_max_pu or 0) > 2],
        "above 2 p.u.; is it in percent?",
    )
    yield (
        "loads",
        "v_min_pu",
        [i for i, load in loads if (load.v_min_pu or 0) > 1],
        "above 1 p.u.; it can only widen the band",
    )


def _others(count: int) -> str:
    return f" (and {count:,} more like it)" if count else ""


def _network_suspects(case: Case) -> Iterator[Suspect]:
    kv = {bus.name: bus.kv for bus in case.buses}
    buses, lines = list(enumerate(case.buses)), list(enumerate(case.lines))
    yield "buses", "kv", [i for i, bus in buses if bus.kv >= 380], "380 kV or more; is it in volts?"
    yield "buses", "kv", [i for i, bus in buses if bus.kv < 0.1], "under 0.1 kV; is that right?"
    yield (
        "lines",
        "tap",
        [i for i, line in lines if not 0.7 < line.tap < 1.3],
        "far from 1; a tap is a p.u. ratio",
    )
    in_use = {end for line in case.lines for end in (line.from_bus, line.to_bus)}
    in_use |= {source.bus for source in case.sources}
    yield (
        "buses",
        "bus",
        [i for i, bus in buses if bus.name not in in_use],
        "no line or source is at this bus",
    )
    typical_kw = median([abs(load.p_kw) for load in case.loads if load.p_kw] or [0.0])
    # A line's resistive drop in p.u. is ohms x kW / (1000 kV^2).
    lossy = [i for i, line in lines if line.r_ohm * typical_kw > 200 * kv[line.from_bus] ** 2]
    doubt = "one typical load would drop over 20% of the voltage here; check the units of r_ohm, kv and p_kw"
    yield "lines", "r_ohm", lossy, doubt
    tight = [i for i, line in lines if line.limit_kw < typical_kw / 20]
    yield "lines", "limit_kw", tight, "under a twentieth of a typical load; is it in MW?"


def _power_suspects(case: Case) -> Iterator[Suspect]:
    total_kw = sum(abs(load.p_kw) for load in case.loads)
    loads, sources = list(enumerate(case.loads)), list(enumerate(case.sources))
    yield "loads", "p_kw", [i for i, load in loads if abs(load.p_kw) > 50_000], "over 50 MW; is it in watts?"
    if 0 < total_kw < 100 and min(bus.kv for bus in case.buses) > 1 and total_kw < 2 * len(loads):
        yield (
            "loads",
            "p_kw",
            [0],
            f"the loads total only {total_kw:g} kW; if they are in MW, name the column p_mw",
        )
    if sum(abs(load.q_kvar) for load in case.loads) > 20 * total_kw:
        yield "loads", "q_kvar", [0], "the loads' kvar total over 20 times their kW; check both units"
    local = [(i, source) for i, source in sources if source.kind != "grid" and source.p_max_kw > 0]
    if local and sum(source.p_max_kw for _, source in local) < total_kw / 500 and len(local) == len(sources):
        yield (
            "sources",
            "p_max_kw",
            [local[0][0]],
            "the sources total under 0.2% of the load; are they in MW?",
        )
    huge = [i for i, source in local if 0 < 100 * total_kw < source.p_max_kw < math.inf]
    yield "sources", "p_max_kw", huge, "over 100 times the total load; is it in watts?"
    brief = [i for i, source in local if 0 < source.energy_kwh < source.p_max_kw / 30]
    yield "sources", "energy_kwh", brief, "lasts under two minutes at full power; is it in MWh?"
