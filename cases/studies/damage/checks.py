"""Whether a study's damage and repairs fit its case. Keys are given from the top of the study file."""

import math
from collections.abc import Iterator, Sequence

from gridmend.cases.checks.validation import Fault
from gridmend.cases.files.limits import MAX_SCENARIOS
from gridmend.cases.files.text import quoted, suggestion
from gridmend.cases.studies.damage.drawing import damageable_lines, listed_scenarios
from gridmend.cases.studies.damage.events import EventTable
from gridmend.cases.studies.damage.wind import (
    UNDERGROUND,
    bus_places,
    construction_key,
    curves_by_key,
    exposed_lines,
    given_places,
)
from gridmend.cases.studies.study_file import DAMAGE_KEYS, StudySettings
from gridmend.restoration.case import Case, Line
from gridmend.restoration.options import needs_feeder_model

_NAMES_SHOWN = 3


def damage_faults(case: Case, settings: StudySettings, events: EventTable | None) -> Iterator[Fault]:
    vary = settings.vary
    given = [key for key in DAMAGE_KEYS if getattr(vary, key) is not None]
    if len(given) > 1:
        yield f"vary.{given[0]}", f"give either {given[0]} or {given[1]}"
        return
    lines = damageable_lines(case, vary)
    if vary.damageable_lines is not None and given in ([], ["events"]):
        others = [key for key in DAMAGE_KEYS if key != "events"]
        yield "vary.damageable_lines", f"needs {', '.join(others[:-1])} or {others[-1]}"
    for key in ("damage_count", "contingencies"):
        if (wanted := getattr(vary, key) or 0) > len(lines):
            yield f"vary.{key}", f"asks for {wanted} lines; {len(lines)} can be damaged"
    if vary.damage_probability == "column" and all(line.damage_probability is None for line in lines):
        hint = "lines.csv needs that column, and the case format = 2"
        yield "vary.damage_probability", f"no line that can be damaged has a damage_probability: {hint}"
    if vary.events and events is None:
        yield "vary.events", "the table has not been read; name it in a study file"
    if vary.storm:
        yield from _wind_faults(case, settings, exposed_lines(case, lines))
    elif settings.fragility:
        yield "fragility", "needs [vary.storm]"
    yield from _size_faults(settings, listed_scenarios(case, vary, events))
    yield from _repair_faults(case, settings, lines if given else [], events)


def _named(lines: Sequence[Line]) -> str:
    more = len(lines) - _NAMES_SHOWN
    return ", ".join(quoted(line.name) for line in lines[:_NAMES_SHOWN]) + f" and {more:,} more" * (more > 0)


def _size_faults(settings: StudySettings, count: int | None) -> Iterator[Fault]:
    vary = settings.vary
    if count and count > MAX_SCENARIOS:
        message = f"makes {count:,} scenarios; the limit is {MAX_SCENARIOS:,}, so name fewer damageable_lines"
        yield "vary.contingencies", message
    elif count and settings.scenarios > count and not vary.reuses_events:
        what = "contingencies" if vary.contingencies else "events, and nothing else varies"
        yield "scenarios", f"asks for {settings.scenarios:,}, but there are only {count:,} {what}"


def _wind_faults(case: Case, settings: StudySettings, lines: Sequence[Line]) -> Iterator[Fault]:
    curves = curves_by_key(settings.fragility)
    if len(curves) < len(settings.fragility):
        yield "fragility", "two curves have one name; letter case does not count"
    if UNDERGROUND in curves:
        yield f"fragility.{UNDERGROUND}", "wind does not damage it; give such lines another construction"
    if not lines:
        yield "vary.storm", "wind can damage no line: each is underground, has no length or is not damageable"
    for column in ("length_km", "construction"):
        if lacking := [line for line in lines if getattr(line, column) is None]:
            remedy = "fill it in, or leave them out of damageable_lines"
            yield "vary.storm", f"lines.csv has no {column} for {_named(lacking)}; {remedy}"
    without_curve: dict[str, list[Line]] = {}
    for line in lines:
        if line.construction and construction_key(line.construction) not in curves:
            without_curve.setdefault(line.construction, []).append(line)
    for name, built_so in without_curve.items():
        hint = suggestion(name, [*settings.fragility, UNDERGROUND], 0.7) or "; give its median_mps and beta"
        yield f"fragility.{name}", f"the construction {quoted(name)} of {_named(built_so)} has no curve{hint}"
    if settings.vary.storm and settings.vary.storm.radius is not None:
        places = bus_places(case)
        if len(set(given_places(case).values())) < 2:
            yield "vary.storm.radius", "needs the buses' x and y in buses.csv"
        elif adrift := [line for line in lines if not places.keys() >= {line.from_bus, line.to_bus}]:
            yield "vary.storm.radius", f"needs x and y in buses.csv for the ends of {_named(adrift)}"


def _repair_faults(
    case: Case, settings: StudySettings, at_risk: Sequence[Line], events: EventTable | None
) -> Iterator[Fault]:
    vary = settings.vary
    if case.model == "paper":
        if vary.repairs:
            yield "vary.repairs", needs_feeder_model("a repair")
        if vary.events and events and events.has_repairs:
            yield "vary.events", needs_feeder_model("the table's repair_hours")
        if timed := [line for line in at_risk if line.repair_hours < math.inf]:
            yield "case", needs_feeder_model(f"the repair_hours of {_named(timed)}")
    elif vary.repairs:
        damaged = [*at_risk, *(line for line in case.lines if line.damaged)]
        if not damaged:
            yield "vary.repairs", "nothing is damaged, so the crews have no work"
        elif all(line.repair_hours < math.inf for line in damaged):
            yield "vary.repairs", "every line has its own repair_hours, so the crews have no work"
