"""The damage of scenario K, from whichever source the study names."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gridmend.cases.studies.damage.events import EventTable
from gridmend.cases.studies.damage.wind import (
    Wind,
    construction_key,
    curves_by_key,
    exposed_lines,
    failure_probability,
)
from gridmend.cases.studies.streams import Stream
from gridmend.cases.studies.study_file import Fragility, Variation
from gridmend.restoration.case import Case, Line
from gridmend.restoration.errors import InputError


@dataclass(frozen=True)
class Damage:
    lines: tuple[str, ...]
    """In table order, and without those that the case has damaged already."""
    repair_hours: Mapping[str, float] = field(default_factory=dict)
    """Those that the event states."""
    event: str | None = None
    wind: Wind | None = None


def damageable_lines(case: Case, vary: Variation) -> list[Line]:
    """In table order, and without those that the case has damaged already."""
    chosen = None if vary.damageable_lines is None else set(vary.damageable_lines)
    return [line for line in case.lines if not line.damaged and (chosen is None or line.name in chosen)]


def listed_scenarios(case: Case, vary: Variation, events: EventTable | None) -> int | None:
    """How many contingencies or events there are. None where damage is drawn at random."""
    if vary.contingencies:
        return math.comb(len(damageable_lines(case, vary)), vary.contingencies)
    return events.count if vary.events and events else None


def damage_of(
    case: Case,
    vary: Variation,
    fragility: Mapping[str, Fragility],
    events: EventTable | None,
    seed: int,
    index: int,
) -> Damage:
    lines, stream = damageable_lines(case, vary), Stream(seed, index, "damage")
    names = [line.name for line in lines]
    if (
        (count := listed_scenarios(case, vary, events)) is not None
        and index >= count
        and not vary.reuses_events
    ):
        noun = "contingencies" if vary.contingencies else "events"
        raise InputError(f"the study's {noun} are numbered from 0 to {count - 1:,}, so there is no {index}")
    if vary.contingencies:
        return Damage((names[index],) if vary.contingencies == 1 else _pair(names, index))
    if vary.events and events:
        event = events.event(index % events.count)
        stated = {name: hours for name, hours in event.repair_hours.items() if hours is not None}
        return Damage(tuple(name for name in names if name in event.repair_hours), stated, event.name)
    if vary.storm or vary.damage_probability == "column":
        wind = Wind.drawn(vary.storm, case, Stream(seed, index, "storm")) if vary.storm else None
        return Damage(failed_on_their_own(case, vary, fragility, seed, index, lines), wind=wind)
    if probability := vary.damage_probability:
        return Damage(tuple(name for name in names if stream.uniform() < probability))
    hit = set(stream.sample(names, vary.damage_count or 0))
    return Damage(tuple(name for name in names if name in hit))


def failed_on_their_own(
    case: Case,
    vary: Variation,
    fragility: Mapping[str, Fragility],
    seed: int,
    index: int,
    lines: Sequence[Line],
) -> tuple[str, ...]:
    """Each line draws by its name, so it need not be one of the case's. None fails by a list or a count."""
    if vary.storm:
        wind, curves = Wind.drawn(vary.storm, case, Stream(seed, index, "storm")), curves_by_key(fragility)
        lines = [line for line in exposed_lines(case, lines) if line.construction]
        chances = [
            failure_probability(
                gust_mps, curves[construction_key(line.construction or "")], line.length_km or 0
            )
            for line, gust_mps in zip(lines, wind.gusts_mps(case, lines), strict=True)
        ]
    elif vary.damage_probability == "column":
        chances = [line.damage_probability or 0 for line in lines]
    else:
        chances = [vary.damage_probability or 0] * len(lines)
    stream = Stream(seed, index, "damage")
    return tuple(
        line.name
        for line, chance in zip(lines, chances, strict=True)
        if stream.uniform_for(line.name) < chance
    )


def _pair(names: list[str], index: int) -> tuple[str, str]:
    """The first line with each later one, then the second, and so on."""
    first = 0
    while index >= (partners := len(names) - 1 - first):
        index, first = index - partners, first + 1
    return names[first], names[first + 1 + index]
