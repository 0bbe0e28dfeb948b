"""Whether a study's alternatives fit its case. One that changes nothing is allowed, with a warning."""

import math
from collections.abc import Iterator
from dataclasses import replace

from gridmend.cases.checks.plausibility import case_warnings
from gridmend.cases.checks.validation import Fault, case_problems
from gridmend.cases.files.places import Places
from gridmend.cases.files.text import quoted, suggestion
from gridmend.cases.studies.alternatives.upgrades import Upgrade, upgrade_of
from gridmend.cases.studies.damage.wind import UNDERGROUND, construction_key, curves_by_key
from gridmend.cases.studies.study_checks import unknown_names
from gridmend.cases.studies.study_file import Alternative, StudySettings
from gridmend.restoration.case import Case
from gridmend.restoration.errors import InputError, Problem
from gridmend.restoration.options import needs_feeder_model

_KEYS = {"sources": "add_sources", "lines": "add_lines"}


def alternative_faults(case: Case, settings: StudySettings) -> Iterator[Fault]:
    first_use: dict[str, int] = {}
    for number, alternative in enumerate(settings.alternatives, start=1):
        faults = list(_faults(case, settings, alternative))
        if (first := first_use.setdefault(alternative.name, number)) != number:
            faults.append(("name", f"alternative {first} is named {quoted(alternative.name)} too"))
        yield from (_placed(number, fault) for fault in faults)


def alternative_doubts(case: Case, settings: StudySettings) -> Iterator[Fault]:
    """What is allowed, but may not be meant. The alternatives have no faults."""
    voiced = {warning.message for warning in case_warnings(case)} if settings.alternatives else set()
    for number, alternative in enumerate(settings.alternatives, start=1):
        upgrade = upgrade_of(case, alternative)
        doubts = list(_doubts(case, settings, alternative, upgrade))
        if upgrade.sources or upgrade.ties:
            fresh = (each for each in case_warnings(_built(case, upgrade)) if each.message not in voiced)
            doubts += (_in_alternative(case, warning) for warning in fresh)
        yield from (_placed(number, doubt) for doubt in doubts)


def _placed(number: int, fault: Fault) -> Fault:
    return f"alternatives[{number}].{fault[0]}".removesuffix("."), fault[1]


def _built(case: Case, upgrade: Upgrade) -> Case:
    return replace(case, sources=(*case.sources, *upgrade.sources), lines=(*case.lines, *upgrade.ties))


def _faults(case: Case, settings: StudySettings, alternative: Alternative) -> Iterator[Fault]:
    try:
        upgrade = upgrade_of(case, alternative)
    except InputError as error:
        yield from ((problem.field or "", problem.message) for problem in error.problems)
        return
    built = _built(case, upgrade)
    if upgrade.sources or upgrade.ties:
        yield from (_in_alternative(case, problem) for problem in case_problems(built, Places()))
    for key in ("add_switches", "harden"):
        yield from unknown_names(key, getattr(alternative, key), {line.name for line in built.lines}, "line")
    for number, tie in enumerate(upgrade.ties, start=1):
        if settings.vary.storm and tie.construction:
            yield from _curve_faults(f"add_lines[{number}].construction", tie.construction, settings)
        if case.model == "paper" and tie.repair_hours < math.inf:
            yield f"add_lines[{number}].repair_hours", needs_feeder_model("a repair")
    if (construction := alternative.construction) is None:
        return
    if not alternative.harden:
        yield "construction", "needs harden, the lines that take it"
    elif not settings.vary.storm:
        yield "construction", "needs [vary.storm]; without this key the hardened lines never fail"
    else:
        yield from _curve_faults("construction", construction, settings)


def _curve_faults(key: str, construction: str, settings: StudySettings) -> Iterator[Fault]:
    if construction_key(construction) not in (*curves_by_key(settings.fragility), UNDERGROUND):
        hint = suggestion(construction, [*settings.fragility, UNDERGROUND], 0.7)
        yield key, f"{quoted(construction)} has no curve{hint or '; give it one under [fragility.NAME]'}"


def _in_alternative(case: Case, problem: Problem) -> Fault:
    """The case was valid before, so the alternative is what to correct."""
    places = Places()
    for table, key in _KEYS.items():
        number = (problem.row or 0) - places.row(table, len(getattr(case, table))) + 1
        if problem.file == places.file(table) and number >= 1:
            message = problem.message.partition(", first used in row")[0]
            return f"{key}[{number}].{problem.field or ''}", message
    return "", f"with it built, {problem}"


def _doubts(case: Case, settings: StudySettings, stated: Alternative, upgrade: Upgrade) -> Iterator[Fault]:
    if not (stated.add_sources or stated.add_lines or stated.add_switches or stated.harden):
        yield "", "it builds nothing"
    for name in (name for name in stated.add_switches if name not in upgrade.switches):
        yield "add_switches", f"line {quoted(name)} has a switch already"
    if (at_risk := settings.vary.damageable_lines) is not None:
        damaged = {line.name for line in case.lines if line.damaged}
        for name in (name for name in stated.harden if name not in at_risk and name not in damaged):
            yield "harden", f"line {quoted(name)} is not among damageable_lines, so it never fails anyway"
    elif settings.vary.storm:
        for number, tie in enumerate(upgrade.ties, start=1):
            is_safe = tie.name in upgrade.hardened or construction_key(tie.construction or "") == UNDERGROUND
            if not is_safe and None in (tie.length_km, tie.construction):
                yield f"add_lines[{number}]", "without length_km and construction, wind never damages it"
