"""An alternative of a study file, as the equipment that it adds to the case."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from gridmend.cases.checks.linking import link_names
from gridmend.cases.checks.phase_checks import with_blanks_filled
from gridmend.cases.checks.validation import raise_problems
from gridmend.cases.files.columns import LINES, SOURCES, Table
from gridmend.cases.studies.entries import entry_values, missing_keys
from gridmend.cases.studies.study_file import Alternative
from gridmend.restoration.case import NOT_IN_SCRIPT, Case, Line, Source
from gridmend.restoration.errors import Problem


@dataclass(frozen=True, eq=False)
class Upgrade:
    name: str
    cost: float
    sources: tuple[Source, ...] = ()
    ties: tuple[Line, ...] = ()
    switches: frozenset[str] = frozenset()
    """Without the lines that have one already."""
    hardened: frozenset[str] = frozenset()
    construction: str | None = None
    """Of the hardened lines. With None they never fail."""

    def clashes_with(self, other: "Upgrade") -> bool:
        """Two sizes of one source or tie exclude each other, as do two substations at one bus."""
        mine: list[Source | Line] = [*self.sources, *self.ties]
        theirs: list[Source | Line] = [*other.sources, *other.ties]
        grids = [{each for each in side.sources if each.kind == "grid"} for side in (self, other)]
        return any(type(a) is type(b) and a.name == b.name and a != b for a in mine for b in theirs) or any(
            a.bus == b.bus and a != b for a in grids[0] for b in grids[1]
        )


def upgrade_of(case: Case, alternative: Alternative) -> Upgrade:
    """A fault's field is a key of the alternative."""
    problems: list[Problem] = []
    sources = _elements(alternative.add_sources, SOURCES, "add_sources", problems)
    ties = _elements(alternative.add_lines, LINES, "add_lines", problems)
    raise_problems(problems)
    built = link_names(replace(case, sources=(*case.sources, *sources), lines=(*case.lines, *ties)))
    built = with_blanks_filled(built)
    fixed = {line.name for line in case.lines if not (line.switchable or line.normally_open)}
    return Upgrade(
        alternative.name,
        alternative.cost,
        built.sources[len(case.sources) :],
        built.lines[len(case.lines) :],
        frozenset(fixed.intersection(alternative.add_switches)),
        frozenset(alternative.harden),
        alternative.construction,
    )


def _elements(
    entries: Iterable[dict[str, Any]], table: Table, key: str, problems: list[Problem]
) -> list[Any]:
    elements = []
    for number, entry in enumerate(entries, start=1):
        values, faults = entry_values(entry, table)
        if table is LINES:
            values = _tie_defaults(values) | values
            if not values.get("switchable", True):
                faults["switchable"] = "a tie has a switch"
        faults = missing_keys(values, table) | faults
        problems += (Problem(fault, field=f"{key}[{number}].{name}") for name, fault in faults.items())
        if not faults:
            elements.append(table.row_type(**values))
    return elements


def _tie_defaults(stated: dict[str, Any]) -> dict[str, Any]:
    defaults: dict[str, Any] = {"normally_open": True}
    if "phases" in stated:
        defaults["script_name"] = NOT_IN_SCRIPT
    if "code" in stated:
        defaults |= {"r_ohm": None, "x_ohm": None}
    return defaults
