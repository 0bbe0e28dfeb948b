"""What makes a case unusable. Every fault is found in one pass."""

import math
import re
from collections.abc import Callable, Collection, Container, Iterable, Iterator
from numbers import Integral
from typing import Any, get_args

from gridmend.cases.checks.loops import loop_problems
from gridmend.cases.checks.phase_checks import phase_problems, wiring_problems
from gridmend.cases.files.cells import trim
from gridmend.cases.files.columns import (
    LINE_CODES,
    NUMBER_SETTINGS,
    PERIOD,
    PROFILES,
    TABLES,
    TIME_SETTINGS,
    Column,
    header_key,
)
from gridmend.cases.files.limits import (
    MAX_BUS_PERIODS,
    MAX_BUSES,
    MAX_CODE_ROWS,
    MAX_LISTED_PROBLEMS,
    MAX_MAGNITUDE,
    MAX_NAME_LENGTH,
    MAX_PERIODS,
    MAX_STEPS,
)
from gridmend.cases.files.places import Places
from gridmend.cases.files.text import code_page_hint, quoted, suggestion
from gridmend.restoration.case import Case, Model, Source
from gridmend.restoration.errors import InputError, Problem
from gridmend.restoration.options import needs_feeder_model

Fault = tuple[str, str]
"""A field, and what is wrong with it."""


def _whole(lowest: int, highest: float = math.inf) -> tuple[Callable[[float], bool], str]:
    words = f"a whole number from {lowest}" + (f" to {highest:,}" if highest < math.inf else "")
    return lambda value: lowest <= value <= highest and isinstance(value, Integral), words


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
    **dict.fromkeys(
        ("kva", "ratio_min", "ratio_max", "tap_at_neutral"), (lambda value: value > 0, "above 0")
    ),
    **dict.fromkeys(
        ("length_km", "no_load_kw", "kw", "kvar", "r1_ohm", "r0_ohm"), (lambda value: value >= 0, "0 or more")
    ),
    **dict.fromkeys(("soc_initial", "soc_min", "soc_max"), (lambda value: 0 <= value <= 1, "from 0 to 1")),
    **dict.fromkeys(("limit_kw", "rating_a"), (lambda value: value > 0, "above 0, or empty for no limit")),
    **dict.fromkeys(
        ("repair_hours", "substation_back_hours", "cold_load_hours", "customers"),
        (lambda value: value >= 0, "0 or more"),
    ),
    "cold_load_factor": (lambda value: value >= 1, "1 or more"),
    "damage_probability": (lambda value: 0 <= value <= 1, "from 0 to 1"),
    "efficiency": (lambda value: 0 < value <= 1, "above 0 and at most 1"),
    "periods": _whole(1),
    "max_switch_operations": _whole(0),
    **dict.fromkeys(("ratio_steps", "script_steps"), _whole(1, MAX_STEPS)),
    **dict.fromkeys(("row", "column"), _whole(1, MAX_CODE_ROWS)),
}
_DIVISORS = ("kv", "tap", "v_pu", "tap_at_neutral", "ratio_min", "efficiency", "period_hours", "kva")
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


def case_problems(
    case: Case, places: Places, unread: Container[str] = (), is_whole: bool = True
) -> list[Problem]:
    """Names that point into an `unread` table are not checked, nor the wiring of a case that is not whole."""
    raise_problems(size_problems(len(case.buses), case.periods, places))
    problems = list(_row_problems(case, places, unread))
    if case.model == "paper" and is_whole and not problems:
        problems += _feeder_only_problems(case, places)
    if case.has_phases or case.line_codes:
        problems += phase_problems(case, places)
    if case.has_phases and is_whole and not problems:
        problems += wiring_problems(case, places)
    return problems


def _row_problems(case: Case, places: Places, unread: Container[str]) -> Iterator[Problem]:
    yield from (places.setting(*fault) for fault in _setting_faults(case))
    if not case.buses and "buses" not in unread:
        yield places.problem("buses", None, None, "a case needs at least one bus")
    yield from _cell_problems(case, places)
    yield from _reference_problems(case, places, unread)
    yield from _source_problems(case, places)
    yield from _profile_problems(case, places)
    yield from loop_problems(case, places)


def _feeder_only_problems(case: Case, places: Places) -> Iterator[Problem]:
    """Each is placed at the first row that asks, or else at the setting."""
    rows = {
        "repair_hours": ("lines", [line.damaged and line.repair_hours < math.inf for line in case.lines]),
        "cold_load_factor": ("loads", [load.cold_load_factor not in (None, 1) for load in case.loads]),
    }
    for key, what in case.feeder_only().items():
        table, asks = rows.get(key, ("", []))
        if any(asks):
            yield places.problem(table, asks.index(True), key, needs_feeder_model(what))
        else:
            yield places.setting(key, needs_feeder_model(what))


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
    if key in _DIVISORS and value < 1 / MAX_MAGNITUDE:
        return f"{value:g} is under the limit of {1 / MAX_MAGNITUDE:g}"
    return None


def _setting_faults(case: Case) -> Iterator[Fault]:
    if fault := name_fault(case.name):
        yield "name", fault
    for key in (*NUMBER_SETTINGS, *TIME_SETTINGS):
        if fault := _number_fault(key, getattr(case, key), may_be_infinite=key == "substation_back_hours"):
            yield key, fault
    if case.model not in (models := get_args(Model)):
        yield "model", _unknown_word(case.model, models)
    if (limit := case.max_switch_operations) is not None and (
        fault := _number_fault("max_switch_operations", limit)
    ):
        yield "max_switch_operations", fault
    if case.v_min_pu > case.v_max_pu:
        yield "v_min_pu", f"the band is inverted: {case.v_min_pu:g} is above v_max_pu, {case.v_max_pu:g}"


def _unknown_word(word: object, choices: tuple[str, ...]) -> str:
    return f"{quoted(word)} is not one of {', '.join(choices)}{suggestion(str(word), choices, 0.6)}"


def _cell_fault(column: Column, value: Any) -> str | None:
    if value is None:
        return None if column.default is None else "a value is required"
    if column.is_numeric:
        may_be_infinite = column.default == math.inf or column.header == "charge_max_kw"
        return _number_fault(column.header, value, may_be_infinite=may_be_infinite)
    if column.choices and value not in column.choices:
        return _unknown_word(value, column.choices)
    return name_fault(value) if column.attribute in ("name", "code", "script_name", "construction") else None


def _cell_problems(case: Case, places: Places) -> Iterator[Problem]:
    for table in TABLES:
        first_index: dict[str, int] = {}
        for index, element in enumerate(table.rows(case)):
            for column in table.columns:
                value = getattr(element, column.attribute)
                if value is not column.default and (fault := _cell_fault(column, value)):
                    yield places.problem(table.name, index, column.header, fault)
            if table is LINE_CODES:
                continue
            if (first := first_index.setdefault(element.name, index)) != index and element.name:
                row = places.row(table.name, first)
                message = f"duplicate name {quoted(element.name)}, first used in row {row}"
                yield places.problem(table.name, index, table.element, message)


def _reference_problems(case: Case, places: Places, unread: Container[str]) -> Iterator[Problem]:
    bus_names = {bus.name for bus in case.buses if isinstance(bus.name, str)}
    targets: dict[str, tuple[str, str, Collection[str]]] = {
        **dict.fromkeys(("bus", "from_bus", "to_bus"), ("buses", "bus", bus_names)),
        "profile": (PROFILES, "profile", case.profiles),
        "code": (LINE_CODES.name, "code", {entry.code for entry in case.line_codes}),
    }
    count = 0
    for table in TABLES:
        for key in (column.attribute for column in table.columns if column.attribute in targets):
            target, noun, names = targets[key]
            for index, element in enumerate(() if target in unread else table.rows(case)):
                if (name := getattr(element, key)) is not None and name not in names:
                    count += 1
                    hint = (
                        (code_page_hint(str(name), names) or suggestion(str(name), names, 0.75))
                        if count <= _MAX_SUGGESTIONS
                        else ""
                    )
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
    if source.kind in ("generator", "storage", "solar"):
        for key in ("lost", "r1_ohm", "x1_ohm", "r0_ohm", "x0_ohm"):
            if getattr(source, key):
                yield key, "this is only for a grid source"
    if source.kind == "grid":
        if not source.forms_grid:
            yield "grid_forming", "a grid source is always grid-forming"
        if (
            case.model == "paper"
            and not source.lost
            and case.v_min_pu <= case.v_max_pu
            and (0 < source.v_pu < case.v_min_pu or source.v_pu > case.v_max_pu)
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
