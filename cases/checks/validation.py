"""What makes a case unusable. Every fault is found in one pass."""

import math
import re
from collections.abc import Callable, Collection, Container, Iterable, Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any, get_args

from gridmend.cases.files.cells import trim
from gridmend.cases.files.columns import NUMBER_SETTINGS, PERIOD, PROFILES, TABLES, Column, header_key
from gridmend.cases.files.limits import (
    MAX_BUS_PERIODS,
    MAX_BUSES,
    MAX_LISTED_PROBLEMS,
    MAX_MAGNITUDE,
    MAX_NAME_LENGTH,
    MAX_PERIODS,
)
from gridmend.cases.files.places import Places
from gridmend.cases.files.text import quoted, suggestion
from gridmend.restoration.case import Case, Source, SourceKind
from gridmend.restoration.errors import InputError, Problem
from gridmend.restoration.network.topology import unswitchable_loops

Fault = tuple[str, str]
"""A field, and what is wrong with it."""

_RANGES: dict[str, tuple[Callable[[float], bool], str]] = {
    **dict.fromkeys(
        ("kv", "tap", "v_pu", "v_min_pu", "v_max_pu", "period_hours"), (lambda value: value > 0, "above 0")
    ),
    **dict.fromkeys(
        (
            "r_ohm",
            "weight",
            "p_max_kw",
            "q_max_kvar",
            "energy_kwh",
            "charge_max_kw",
            "loss_weight_per_kw",
            PROFILES,
        ),
        (lambda value: value >= 0, "0 or more"),
    ),
    **dict.fromkeys(("soc_initial", "soc_min", "soc_max"), (lambda value: 0 <= value <= 1, "from 0 to 1")),
    "limit_kw": (lambda value: value > 0, "above 0, or empty for no limit"),
    "efficiency": (lambda value: 0 < value <= 1, "above 0 and at most 1"),
    "periods": (lambda value: isinstance(value, Integral) and value >= 1, "a whole number from 1"),
}
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_MAX_SUGGESTIONS = 20  # each one compares a name with every other


def check_case(case: Case) -> None:
    """Raises `InputError` with every fault, placed as in the files that `write_case` would give."""
    raise_problems(case_problems(case, Places()))


def raise_problems(problems: Iterable[Problem]) -> None:
    listed = list(problems)
    files = list(dict.fromkeys(problem.file for problem in listed))
    listed.sort(key=lambda problem: (files.index(problem.file), problem.row or 0))
    if (more := len(listed) - MAX_LISTED_PROBLEMS) > 0:
        listed[MAX_LISTED_PROBLEMS:] = [Problem(f"and {more:,} more problems")]
    if listed:
        raise InputError(listed)


def profiles_in_use(case: Case) -> set[str]:
    names = {load.profile for load in case.loads} | {source.profile for source in case.sources}
    return {name for name in names if name}


def size_problems(buses: int, periods: float, places: Places) -> Iterator[Problem]:
    if buses > MAX_BUSES:
        yield places.problem("buses", None, None, f"{buses:,} buses; the limit is {MAX_BUSES:,}")
    if periods > MAX_PERIODS:
        yield places.setting("periods", f"{periods:,} periods; the limit is {MAX_PERIODS:,}")
    elif buses * periods > MAX_BUS_PERIODS:
        yield places.setting("periods", f"buses times periods is over the limit of {MAX_BUS_PERIODS:,}")


def case_problems(case: Case, places: Places, unread: Container[str] = ()) -> Iterator[Problem]:
    """Names that point into an `unread` table are not checked."""
    raise_problems(size_problems(len(case.buses), case.periods, places))
    yield from (places.setting(*fault) for fault in _setting_faults(case))
    if not case.buses and "buses" not in unread:
        yield places.problem("buses", None, None, "a case needs at least one bus")
    yield from _cell_problems(case, places)
    yield from _reference_problems(case, places, unread)
    yield from _source_problems(case, places)
    yield from _profile_problems(case, places)
    yield from _loop_problems(case, places)


def name_fault(name: object) -> str | None:
    if not isinstance(name, str) or not name:
        return f"a name is text that is not empty, not {quoted(name)}"
    if len(name) > MAX_NAME_LENGTH:
        return f"{quoted(name)} is over the limit of {MAX_NAME_LENGTH} characters"
    if _UNPRINTABLE.search(name):
        return f"{quoted(name)} holds a line break or a control character"
    return f"{quoted(name)} starts or ends with a space" if name != trim(name) else None


def _number_fault(key: str, value: float, *, may_be_infinite: bool = False) -> str | None:
    if math.isnan(value) or (math.isinf(value) and not (may_be_infinite and value > 0)):
        return f"must be a finite number, not {value}"
    if MAX_MAGNITUDE < abs(value) < math.inf:
        return f"{value:g} is over the limit of {MAX_MAGNITUDE:g}"
    if key in _RANGES and not _RANGES[key][0](value):
        return f"must be {_RANGES[key][1]}, not {value:g}"
    return None


def _setting_faults(case: Case) -> Iterator[Fault]:
    if fault := name_fault(case.name):
        yield "name", fault
    for key in NUMBER_SETTINGS:
        if fault := _number_fault(key, getattr(case, key)):
            yield key, fault
    if case.v_min_pu > case.v_max_pu:
        yield "v_min_pu", f"the band is inverted: {case.v_min_pu:g} is above v_max_pu, {case.v_max_pu:g}"


def _cell_fault(column: Column, value: Any) -> str | None:
    if value is None:
        return None if column.default is None else "a value is required"
    if column.is_numeric:
        may_be_infinite = column.default == math.inf or column.header == "charge_max_kw"
        return _number_fault(column.header, value, may_be_infinite=may_be_infinite)
    if column.kind == "keyword" and value not in (kinds := get_args(SourceKind)):
        return f"{quoted(value)} is not one of {', '.join(kinds)}{suggestion(str(value), kinds, 0.6)}"
    return name_fault(value) if column.attribute == "name" else None


def _cell_problems(case: Case, places: Places) -> Iterator[Problem]:
    for table in TABLES:
        first_index: dict[str, int] = {}
        for index, element in enumerate(table.rows(case)):
            for column in table.columns:
                if fault := _cell_fault(column, getattr(element, column.attribute)):
                    yield places.problem(table.name, index, column.header, fault)
            if (first := first_index.setdefault(element.name, index)) != index and element.name:
                row = places.row(table.name, first)
                message = f"duplicate name {quoted(element.name)}, first used in row {row}"
                yield places.problem(table.name, index, table.element, message)


def _reference_problems(case: Case, places: Places, unread: Container[str]) -> Iterator[Problem]:
    bus_names = {bus.name for bus in case.buses if isinstance(bus.name, str)}
    targets: dict[str, tuple[str, str, Collection[str]]] = {
        **dict.fromkeys(("bus", "from_bus", "to_bus"), ("buses", "bus", bus_names)),
        "profile": (PROFILES, "profile", case.profiles),
    }
    count = 0
    for table in TABLES:
        for key in (column.attribute for column in table.columns if column.attribute in targets):
            target, noun, names = targets[key]
            for index, element in enumerate(() if target in unread else table.rows(case)):
                if (name := getattr(element, key)) is not None and name not in names:
                    count += 1
                    hint = suggestion(str(name), names, 0.75) if count <= _MAX_SUGGESTIONS else ""
                    yield places.problem(table.name, index, key, f"unknown {noun} {quoted(name)}{hint}")
    for index, line in enumerate(case.lines):
        if line.from_bus == line.to_bus:
            yield places.problem("lines", index, "to_bus", f"both ends are at bus {quoted(line.to_bus)}")


def _source_faults(source: Source, case: Case) -> Iterator[Fault]:
    if source.kind in ("generator", "storage", "solar") and source.p_max_kw == math.inf:
        yield "p_max_kw", "a value is required, except for a grid source"
    if source.kind == "storage":
        if source.energy_kwh in (0, math.inf):
            yield "energy_kwh", "storage needs a capacity above 0"
        band = f"soc_min is {source.soc_min:g} and soc_max is {source.soc_max:g}"
        if source.soc_min > source.soc_max:
            yield "soc_min", f"the band is inverted: {band}"
        elif 0 <= source.soc_initial < source.soc_min or source.soc_max < source.soc_initial <= 1:
            yield "soc_initial", f"{source.soc_initial:g} is outside its band: {band}"
    if source.kind == "grid":
        if not source.forms_grid:
            yield "grid_forming", "a grid source is always grid-forming"
        if case.v_min_pu <= case.v_max_pu and (
            0 < source.v_pu < case.v_min_pu or source.v_pu > case.v_max_pu
        ):
            yield (
                "v_pu",
                f"{source.v_pu:g} is outside the voltage band, {case.v_min_pu:g} to {case.v_max_pu:g}",
            )


def _source_problems(case: Case, places: Places) -> Iterator[Problem]:
    grid_at: dict[str, int] = {}
    for index, source in enumerate(case.sources):
        yield from (places.problem("sources", index, *fault) for fault in _source_faults(source, case))
        if source.kind == "grid" and (first := grid_at.setdefault(source.bus, index)) != index:
            message = (
                f"bus {quoted(source.bus)} already has the grid source {quoted(case.sources[first].name)}"
            )
            yield places.problem("sources", index, "bus", message)


def _profile_problems(case: Case, places: Places) -> Iterator[Problem]:
    for name, values in case.profiles.items():
        if fault := name_fault(name):
            yield places.problem(PROFILES, None, None, fault)
            continue
        if header_key(name) == PERIOD:
            yield places.problem(PROFILES, None, name, f"a profile cannot be named {PERIOD}")
        if len(values) < case.periods:
            message = f"the profile is too short: {len(values)} values for {case.periods} periods"
            yield places.problem(PROFILES, None, name, message)
        for index, value in enumerate(values):
            if fault := _number_fault(PROFILES, value):
                yield places.problem(PROFILES, index, name, fault)


def _loop_problems(case: Case, places: Places) -> Iterator[Problem]:
    """Looks at the sound part of the network, so that loops are listed along with the other faults."""
    buses = {bus.name: bus for bus in case.buses}
    index_of = {
        line.name: index
        for index, line in enumerate(case.lines)
        if line.from_bus in buses and line.to_bus in buses and line.from_bus != line.to_bus
    }
    lines = tuple(case.lines[index] for index in index_of.values())
    if all(line.switchable for line in lines):
        return
    grids = {source.bus: source for source in case.sources if source.kind == "grid" and source.bus in buses}
    sound = replace(case, buses=tuple(buses.values()), lines=lines, loads=(), sources=tuple(grids.values()))
    for loop in unswitchable_loops(sound):
        message = f"a loop with no switch: {', '.join(map(str, loop))}; make one of these lines switchable"
        yield places.problem("lines", max(index_of[name] for name in loop), "switchable", message)
