"""What a portfolio of alternatives changes in one scenario. It meets the same storm as the base."""

import hashlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from operator import attrgetter
from typing import Any

from gridmend.cases.studies.alternatives.upgrades import Upgrade
from gridmend.cases.studies.damage.drawing import damage_of, damageable_lines, failed_on_their_own
from gridmend.cases.studies.study import Study
from gridmend.restoration.case import Case, Line, Source

Names = frozenset[str]
NO_EFFECT = 0
"""The digest of an `Effect` that leaves its scenario as it is."""


@dataclass(frozen=True)
class Effect:
    """Portfolios with the same effect on a scenario pose the same problem, so it is solved once."""

    sources: tuple[Source, ...] = ()
    ties: tuple[Line, ...] = ()
    switches: Names = frozenset()
    spared: Names = frozenset()
    """The lines that fail in the base alone."""
    struck: Names = frozenset()
    """The lines that fail with the portfolio alone."""

    @property
    def digest(self) -> int:
        if self == Effect():
            return NO_EFFECT
        equipment = [_stated(each) for each in (*self.sources, *self.ties)]
        text = repr([equipment, *map(sorted, (self.switches, self.spared, self.struck))])
        return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "big", signed=True)

    def on(self, case: Case) -> Case:
        """`case` has the scenario's damage, and no repairs yet."""

        def changed(line: Line) -> Line:
            if line.name in self.switches:
                line = replace(line, switchable=True)
            if line.name in self.spared or line.name in self.struck:
                line = replace(line, damaged=line.name in self.struck)
            return line

        lines = tuple(map(changed, (*case.lines, *self.ties)))
        return replace(case, lines=lines, sources=(*case.sources, *self.sources))


def _stated(element: Any) -> list[tuple[str, Any]]:
    """Without defaults, so that a later release's new columns change no digest."""
    values = ((field.name, getattr(element, field.name), field.default) for field in fields(element))
    return [(name, value) for name, value, default in values if value != default]


def damaged_in_base(study: Study, index: int) -> Names:
    drawn = damage_of(study.case, study.vary, study.fragility, study.events, study.seed, index)
    return frozenset((*drawn.lines, *(line.name for line in study.case.lines if line.damaged)))


def failing(study: Study, index: int, upgrade: Upgrade) -> Names:
    """Those of its ties and hardened lines that fail."""
    if not upgrade.ties and upgrade.construction is None:
        return frozenset()
    built = replace(study.case, lines=(*study.case.lines, *upgrade.ties))
    own = _own_lines(upgrade) - (upgrade.hardened if upgrade.construction is None else frozenset())
    at_risk = [
        replace(line, construction=upgrade.construction) if line.name in upgrade.hardened else line
        for line in damageable_lines(built, study.vary)
        if line.name in own
    ]
    drawn = failed_on_their_own(study.case, study.vary, study.fragility, study.seed, index, at_risk)
    return frozenset((*drawn, *(line.name for line in built.lines if line.damaged and line.name in own)))


def effect_of(failures: Mapping[Upgrade, Names], damaged: Names) -> Effect:
    """`failures` is `failing` for each member. A line that two members harden stands if either holds."""
    members = list(failures)
    touched = touched_lines(members)
    fails = touched.difference(*(_own_lines(each) - failures[each] for each in members))
    return Effect(
        _by_name(source for each in members for source in each.sources),
        _by_name(tie for each in members for tie in each.ties),
        frozenset().union(*(each.switches for each in members)),
        (damaged & touched) - fails,
        fails - damaged,
    )


def effect_in(study: Study, index: int, portfolio: Sequence[Upgrade]) -> Effect:
    return effect_of({each: failing(study, index, each) for each in portfolio}, damaged_in_base(study, index))


def touched_lines(portfolio: Collection[Upgrade]) -> Names:
    return frozenset().union(*map(_own_lines, portfolio))


def _own_lines(upgrade: Upgrade) -> Names:
    return upgrade.hardened.union(tie.name for tie in upgrade.ties)


def _by_name(elements: Iterable[Any]) -> tuple[Any, ...]:
    """What two members both add is built once."""
    return tuple(sorted(set(elements), key=attrgetter("name")))
