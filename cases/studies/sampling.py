"""Scenario K of a study, from the case, the study and the seed alone."""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from gridmend.cases.files.limits import MAX_SCENARIOS
from gridmend.cases.studies.changes import scaled_loads
from gridmend.cases.studies.study import Study
from gridmend.cases.studies.study_checks import damageable_lines
from gridmend.restoration.case import Case, Line, Load, Source
from gridmend.restoration.errors import InputError

Item = TypeVar("Item")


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


@dataclass(frozen=True)
class Scenario:
    index: int
    case: Case
    draws: Draws


class _Stream:
    """The random numbers of one kind of draw in one scenario, so that no draw shifts another.

    Python promises the same sequence in every release for this seeder and `random()`, but not for
    `sample` or `choice`; NumPy promises it for none of its generators' distributions.
    """

    def __init__(self, seed: int, scenario: int, kind: str) -> None:
        generator = random.Random()
        generator.seed(f"{seed}/{scenario}/{kind}", version=2)
        self.uniform = generator.random

    def choice(self, items: Sequence[Item]) -> Item:
        return items[int(self.uniform() * len(items))]

    def sample(self, items: Sequence[Item], count: int) -> list[Item]:
        """The first `count` steps of a Fisher-Yates shuffle."""
        pool = list(items)
        for position in range(count):
            other = self.choice(range(position, len(pool)))
            pool[position], pool[other] = pool[other], pool[position]
        return pool[:count]


def sample_scenario(study: Study, index: int) -> Scenario:
    """`index` counts from 0, and may lie beyond `study.scenarios`, as it does in a run that was extended."""
    if not 0 <= index < MAX_SCENARIOS:
        raise InputError(f"scenarios are numbered from 0 to {MAX_SCENARIOS - 1:,}, so there is no {index}")
    draws = _draw(study, int(index))
    case = replace(
        study.case,
        lines=_lines(study.case, draws),
        loads=_loads(study.case, draws, study.vary.other_weight),
        sources=tuple(_source(source, draws) for source in study.case.sources),
    )
    return Scenario(int(index), case, draws)


def _draw(study: Study, index: int) -> Draws:
    case, vary = study.case, study.vary

    def stream(kind: str) -> _Stream:
        return _Stream(study.seed, index, kind)

    def level(kind: str, bounds: tuple[float, float] | None) -> float:
        return 1.0 if bounds is None else bounds[0] + (bounds[1] - bounds[0]) * stream(kind).uniform()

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
        damaged_lines=_damage(study, stream("damage")),
        demand_factor=level("demand", vary.demand),
        sun_factor=level("sun", vary.sun),
        fuel_factor=level("fuel", vary.fuel),
        initial_charge=level("initial_charge", vary.initial_charge) if vary.initial_charge else None,
    )


def _damage(study: Study, stream: _Stream) -> tuple[str, ...]:
    lines = damageable_lines(study.case, study.vary)
    if probability := study.vary.damage_probability:
        return tuple(name for name in lines if stream.uniform() < probability)
    hit = set(stream.sample(lines, study.vary.damage_count or 0))
    return tuple(name for name in lines if name in hit)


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
