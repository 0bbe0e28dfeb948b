"""Errors that users are meant to read. The command line prints them without a traceback."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from difflib import get_close_matches


class GridmendError(Exception):
    """The job could not be done, for a reason that the message gives."""


class NoPlanError(GridmendError):
    """No plan passed the AC check, not even the one that serves nothing."""


class FalseBoundError(GridmendError):
    """A checked plan earns more than a bound that was taken for proven. That is a fault of gridmend's."""

    def __init__(self, bound: float, objective: float) -> None:
        super().__init__(bound, objective)

    def __str__(self) -> str:
        bound, objective = self.args
        return (
            f"internal error: a checked plan earns {objective:.9g}, above the bound of {bound:.9g}; "
            "please report this case"
        )


@dataclass(frozen=True)
class Problem:
    """One fault in the input, and where it is."""

    message: str
    file: str | None = None
    row: int | None = None
    field: str | None = None

    def __str__(self) -> str:
        parts = (self.file, self.row and f"row {self.row}", self.field and f"field {self.field}")
        place = ", ".join(part for part in parts if part)
        return f"{place}: {self.message}" if place else self.message


class InputError(GridmendError, ValueError):
    """The input is wrong; `problems` holds every fault that was found."""

    def __init__(self, problems: str | Problem | Iterable[Problem]) -> None:
        if isinstance(problems, str):
            problems = Problem(problems)
        self.problems = (problems,) if isinstance(problems, Problem) else tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


def refuse_unknown(kind: str, names: Iterable[str], known: Collection[str]) -> None:
    problems = []
    for name in names:
        if name not in known:
            nearest = get_close_matches(name, known, n=1)
            problems.append(
                Problem(f"unknown {kind} {name!r}" + (f"; did you mean {nearest[0]!r}?" if nearest else ""))
            )
    if problems:
        raise InputError(problems)
