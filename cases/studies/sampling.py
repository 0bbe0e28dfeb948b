"""Scenario K of a study, from the case, the study and the seed alone."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from gridmend.cases.files.limits import MAX_SCENARIOS
from gridmend.cases.studies.alternatives.effects import Effect, effect_in
from gridmend.cases.studies.alternatives.upgrades import Upgrade, upgrade_of
from gridmend.cases.studies.changes import scaled_loads
from gridmend.cases.studies.damage.crews import repair_times
from gridmend.cases.studies.damage.drawing import Damage, damage_of
from gridmend.cases.studies.streams import Stream
from gridmend.cases.studies.study import Study
from gridmend.restoration.case import Case, Line, Load, Source
from gridmend.restoration.errors import InputError, refuse_unknown


@dataclass(frozen=True, kw_only=True)
class Draws:
    """What was drawn. The defaults stand for what the study does not vary."""

    moved_sources: tuple[str, ...] = ()
    source_buses: tuple[str, ...] = ()
    """The bus of each of `moved_sources`."""
    critical_loads: tuple[str, ...] = ()
    critical_weights: tuple[float, ...] = ()
    """The weight of each of `critical_loads`."""
    line_limits_kw: tuple[float, ...] = ()
    """In the order of the case's lines."""
    damaged_lines: tuple[str, ...] = ()
    """Besides those that the case has damaged already."""
    demand_factor: float = 1.0
    sun_factor: float = 1.0
    fuel_factor: float = 1.0
    initial_charge: float | None = None
    event: str | None = None
    gust_mps: float | None = None
    """The storm's peak."""
    storm_centre: tuple[float, ...] = ()
    """Its x and y, where it has a radius."""
    repaired_lines: tuple[str, ...] = ()
    repair_hours: tuple[float, ...] = ()
    """When each of `repaired_lines` is back, by the event or the crews."""


@dataclass(frozen=True)
class Scenario:
    index: int
    case: Case
    draws: Draws


def sample_scenario(study: Study, index: int, *, alternatives: Sequence[str] = ()) -> Scenario:
    """`index` counts from 0, and may lie beyond `study.scenarios`, as it does in a run that was extended.

    The named alternatives are built together. The draws stay those of the base, apart from the repairs.
    """
    if not 0 <= index < MAX_SCENARIOS:
        raise InputError(f"scenarios are numbered from 0 to {MAX_SCENARIOS - 1:,}, so there is no {index}")
    index = int(index)
    portfolio = _portfolio(study, [alternatives] if isinstance(alternatives, str) else alternatives)
    return sample_variant(study, index, effect_in(study, index, portfolio) if portfolio else Effect())


def _portfolio(study: Study, names: Sequence[str]) -> list[Upgrade]:
    refuse_unknown("alternative", names, [each.name for each in study.alternatives])
    portfolio = [upgrade_of(study.case, each) for each in study.alternatives if each.name in names]
    for one, other in combinations(portfolio, 2):
        if one.clashes_with(other):
            reason = "they add different things under one name, or two substations at one bus"
            raise InputError(f"{one.name!r} and {other.name!r} cannot both be built: {reason}")
    return portfolio


def sample_variant(study: Study, index: int, effect: Effect) -> Scenario:
    damage = damage_of(study.case, study.vary, study.fragility, study.events, study.seed, index)
    draws = _draw(study, index, damage)
    case = effect.on(replace(study.case, lines=_lines(study.case, draws)))
    case = replace(
        case,
        loads=_loads(case, draws, study.vary.other_weight),
        sources=tuple(_source(source, draws) for source in case.sources),
    )
    stated = {line: hours for line, hours in damage.repair_hours.items() if line not in effect.spared}
    if back := _repairs(study, index, case, stated):
        case = _with_repairs(case, back)
        draws = replace(draws, repaired_lines=tuple(back), repair_hours=tuple(back.values()))
    return Scenario(index, case, draws)


def _draw(study: Study, index: int, damage: Damage) -> Draws:
    case, vary = study.case, study.vary

    def stream(kind: str) -> Stream:
        return Stream(study.seed, index, kind)

    def level(kind: str, bounds: tuple[float, float] | None) -> float:
        return 1.0 if bounds is None else stream(kind).between(bounds)

    candidates = vary.candidate_buses or [bus.name for bus in case.buses]
    weights = tuple(each.weight for each in vary.critical_loads for _ in range(each.size(len(case.loads))))
    limits = stream("line_limits")
    return Draws(
        moved_sources=vary.move_sources,
        source_buses=tuple(stream("source_buses").sample(candidates, len(vary.move_sources))),
        critical_loads=tuple(load.name for load in stream("critical_loads").sample(case.loads, len(weights))),
        critical_weights=weights,
        line_limits_kw=tuple(limits.choice(vary.line_limits_kw) for _ in case.lines)
        if vary.line_limits_kw
        else (),
        damaged_lines=damage.lines,
        event=damage.event,
        gust_mps=damage.wind.peak_mps if damage.wind else None,
        storm_centre=(damage.wind and damage.wind.centre) or (),
        demand_factor=level("demand", vary.demand),
        sun_factor=level("sun", vary.sun),
        fuel_factor=level("fuel", vary.fuel),
        initial_charge=level("initial_charge", vary.initial_charge) if vary.initial_charge else None,
    )


def _repairs(study: Study, index: int, case: Case, stated: Mapping[str, float]) -> dict[str, float]:
    """When lines are back: as the event states, or else as the line does, or else when a crew is done."""
    if (repairs := study.vary.repairs) is None:
        return dict(stated)
    stream = Stream(study.seed, index, "repairs")
    work_hours = {
        line.name: stream.between(repairs.hours, line.name)
        for line in case.lines
        if line.damaged and line.repair_hours == math.inf and line.name not in stated
    }
    return {**stated, **repair_times(_with_repairs(case, stated), work_hours, repairs.crews)}


def _with_repairs(case: Case, hours: Mapping[str, float]) -> Case:
    lines = (
        replace(line, repair_hours=hours[line.name]) if line.name in hours else line for line in case.lines
    )
    return replace(case, lines=tuple(lines))


def _lines(case: Case, draws: Draws) -> tuple[Line, ...]:
    lines = case.lines
    if draws.line_limits_kw:
        lines = tuple(
            replace(line, limit_kw=kw, rating_a=math.inf)
            for line, kw in zip(lines, draws.line_limits_kw, strict=True)
        )
    damaged = set(draws.damaged_lines)
    return tuple(replace(line, damaged=True) if line.name in damaged else line for line in lines)


def _loads(case: Case, draws: Draws, other_weight: float | None) -> tuple[Load, ...]:
    weights = dict(zip(draws.critical_loads, draws.critical_weights, strict=True))

    def weighted(load: Load) -> Load:
        weight = weights.get(load.name, load.weight if other_weight is None else other_weight)
        return load if weight == load.weight else replace(load, weight=weight)

    return scaled_loads(tuple(map(weighted, case.loads)), draws.demand_factor)


def _source(source: Source, draws: Draws) -> Source:
    if source.name in draws.moved_sources:
        bus = draws.source_buses[draws.moved_sources.index(source.name)]
        source = replace(source, bus=bus, phases=None, connection=None)
    if source.kind == "solar":
        return replace(source, p_max_kw=source.p_max_kw * draws.sun_factor)
    if source.kind == "generator" and source.energy_kwh < math.inf:
        return replace(source, energy_kwh=source.energy_kwh * draws.fuel_factor)
    if source.kind == "storage" and draws.initial_charge is not None:
        return replace(source, soc_initial=min(max(draws.initial_charge, source.soc_min), source.soc_max))
    return source
