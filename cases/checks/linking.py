"""Names that one table spells differently from another, although they mean the same."""

import unicodedata
from dataclasses import replace
from typing import Any

from gridmend.cases.checks.validation import profiles_in_use
from gridmend.restoration.case import Case


def link_names(case: Case) -> Case:
    return _link_codes(_link_profiles(_link_buses(case)))


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def _folded(name: str) -> str:
    return _composed(name).casefold()


def _link_buses(case: Case) -> Case:
    """An accent may be saved as part of its letter or apart from it, and looks the same."""
    names = {bus.name for bus in case.buses}
    by_composed = {_composed(bus.name): bus.name for bus in case.buses}

    def linked(element: Any, *keys: str) -> Any:
        for key in keys:
            if (name := getattr(element, key)) not in names:
                element = replace(element, **{key: by_composed.get(_composed(name), name)})
        return element

    return replace(
        case,
        lines=tuple(linked(line, "from_bus", "to_bus") for line in case.lines),
        loads=tuple(linked(load, "bus") for load in case.loads),
        sources=tuple(linked(source, "bus") for source in case.sources),
        shunts=tuple(linked(shunt, "bus") for shunt in case.shunts),
    )


def _link_codes(case: Case) -> Case:
    if not case.line_codes:
        return case
    codes = tuple(replace(entry, code=_composed(entry.code)) for entry in case.line_codes)
    lines = tuple(
        replace(line, code=_composed(line.code)) if line.code and not line.code.isascii() else line
        for line in case.lines
    )
    return replace(case, lines=lines, line_codes=codes)


def _link_profiles(case: Case) -> Case:
    """A profile's name is a header, so its letter case is free: it takes the spelling of its users."""
    used = profiles_in_use(case)
    spellings = {_folded(name): name for name in sorted(used - case.profiles.keys())}
    profiles = {
        header if header in used else spellings.pop(_folded(header), header): values
        for header, values in case.profiles.items()
    }
    by_folded = {"constant": None, **{_folded(name): name for name in profiles}}

    def linked(element: Any) -> Any:
        if not element.profile or element.profile in profiles:
            return element
        return replace(element, profile=by_folded.get(_folded(element.profile), element.profile))

    loads, sources = tuple(map(linked, case.loads)), tuple(map(linked, case.sources))
    return replace(case, loads=loads, sources=sources, profiles=profiles)
