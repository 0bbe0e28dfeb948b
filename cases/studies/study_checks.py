"""Whether what a study varies fits its case. A key that could have no effect is a fault."""

import math
from collections.abc import Collection, Iterator

from gridmend.cases.checks.validation import Fault
from gridmend.cases.files.text import quoted, suggestion
from gridmend.cases.studies.study_file import Variation
from gridmend.restoration.case import Case
from gridmend.restoration.feeder.circuit.wiring import wiring_of

_MAX_SUGGESTIONS = 5


def variation_faults(case: Case, vary: Variation) -> Iterator[Fault]:
    yield from _placement_faults(case, vary)
    yield from unknown_names(
        "damageable_lines", vary.damageable_lines, {line.name for line in case.lines}, "line"
    )
    if (wanted := sum(level.size(len(case.loads)) for level in vary.critical_loads)) > len(case.loads):
        yield "critical_loads", f"asks for {wanted} loads; the case has {len(case.loads)}"
    if vary.other_weight is not None and not vary.critical_loads:
        yield "other_weight", "needs critical_loads"
    if vary.sun and not any(source.kind == "solar" for source in case.sources):
        yield "sun", "the case has no solar source"
    if vary.fuel and not any(
        each.kind == "generator" and each.energy_kwh < math.inf for each in case.sources
    ):
        yield "fuel", "the case has no generator with energy_kwh"
    if vary.initial_charge and not any(source.kind == "storage" for source in case.sources):
        yield "initial_charge", "the case has no storage"


def unknown_names(
    key: str, names: Collection[str] | None, known: Collection[str], noun: str
) -> Iterator[Fault]:
    for count, name in enumerate(name for name in names or () if name not in known):
        hint = suggestion(name, known, 0.6) if count < _MAX_SUGGESTIONS else ""
        yield key, f"unknown {noun} {quoted(name)}{hint}"


def _placement_faults(case: Case, vary: Variation) -> Iterator[Fault]:
    kinds = {source.name: source.kind for source in case.sources}
    yield from unknown_names("move_sources", vary.move_sources, kinds, "source")
    yield from unknown_names("candidate_buses", vary.candidate_buses, {bus.name for bus in case.buses}, "bus")
    for name in vary.move_sources:
        if kinds.get(name) == "grid":
            yield "move_sources", f"{quoted(name)} is a grid source, which cannot move"
    if len(vary.move_sources) > (buses := len(vary.candidate_buses or case.buses)):
        yield (
            "move_sources",
            f"{len(vary.move_sources)} sources need a bus each; there are {buses} candidates",
        )
    if vary.move_sources and case.has_phases:
        bare = {
            bus.name
            for bus, has_phase in zip(case.buses, wiring_of(case).has_phase, strict=True)
            if not has_phase
        }
        for name in sorted(bare.intersection(vary.candidate_buses or bare))[:1]:
            yield "candidate_buses", f"must leave out bus {quoted(name)}, which has no phase"
    if vary.candidate_buses and not vary.move_sources:
        yield "candidate_buses", "needs move_sources"
