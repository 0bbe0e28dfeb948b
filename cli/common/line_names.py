"""Lines as users type them: by name, or by their two buses."""

from difflib import get_close_matches

from gridmend.restoration.case import Case
from gridmend.restoration.errors import InputError, Problem

_DASHES = "-\N{EN DASH}"
_MOST_NAMED = 6


def typed_lines(case: Case, text: str) -> list[str]:
    """The names of the lines in a list such as `L3,5-6`. A line's own name comes before a pair of buses."""
    known = {line.name for line in case.lines}
    names, problems = [], []
    for word in _split(text, known):
        found = [word] if word in known else _between(case, word)
        if len(found) == 1:
            names += found
        elif found:
            problems.append(Problem(f"{word!r} fits {len(found)} lines; name one or more of {_some(found)}"))
        else:
            problems.append(Problem(_why_unknown(case, word)))
    if problems:
        raise InputError(problems)
    return names


def _split(text: str, known: set[str]) -> list[str]:
    """Split at commas, except where a line's own name holds them."""
    pieces, words = text.split(","), []
    while pieces:
        spans = (count for count in range(len(pieces), 1, -1) if ",".join(pieces[:count]).strip() in known)
        count = next(spans, 1)
        words.append(",".join(pieces[:count]).strip())
        del pieces[:count]
    return [word for word in words if word]


def _bus_pairs(word: str) -> list[tuple[str, str]]:
    """Every way to read it as two buses, whose names may have dashes of their own."""
    return [
        (word[:at].strip(), word[at + 1 :].strip()) for at, letter in enumerate(word) if letter in _DASHES
    ]


def _between(case: Case, word: str) -> list[str]:
    pairs = [set(pair) for pair in _bus_pairs(word)]
    return [line.name for line in case.lines if {line.from_bus, line.to_bus} in pairs]


def _why_unknown(case: Case, word: str) -> str:
    buses = {bus.name for bus in case.buses}
    for start, end in _bus_pairs(word):
        if {start, end} <= buses:
            pairs = ((line.from_bus, line.to_bus) for line in case.lines)
            at_start = list(dict.fromkeys("-".join(pair) for pair in pairs if start in pair))
            hint = f"; bus {start!r} has {_some(at_start)}" if at_start else ""
            return f"no line joins the buses {start!r} and {end!r}{hint}"
    spellings = [line.name for line in case.lines]
    if _bus_pairs(word):
        ends = [(line.from_bus, line.to_bus) for line in case.lines]
        spellings += ["-".join(pair) for both in ends for pair in (both, both[::-1])]
    # OpenDSS ignores letter case, so its users type L5 for the l5 of an import.
    by_folded = {spelling.casefold(): spelling for spelling in reversed(spellings)}
    nearest = get_close_matches(word.casefold().removeprefix("line."), by_folded, n=1)
    return f"unknown line {word!r}" + (f"; did you mean {by_folded[nearest[0]]!r}?" if nearest else "")


def _some(names: list[str]) -> str:
    return ", ".join(map(repr, names[:_MOST_NAMED])) + " and more" * (len(names) > _MOST_NAMED)
