"""Splits MATLAB text into statements and tokens."""

import re
from dataclasses import dataclass

_TOKEN = re.compile(
    r"""(?P<skip>[ \t\f\x1a\xa0]+ | [%\#].* | \.\.\..*\n?)
      | (?P<number>(?:[0-9]+(?:\.(?![*/^]|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?(?!\w))
      | (?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)
      | (?P<text>(?<![\w)\]}'.])'(?:[^'\n]|'')*' | "[^"\n]*")
      | (?P<symbol>\.[*/^'] | [=~<>]= | . | \n)""",
    re.VERBOSE,
)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class MatlabError(Exception):
    def __init__(self, line: int, reason: str) -> None:
        super().__init__(f"line {line}: {reason}")


@dataclass(frozen=True, slots=True)
class Token:
    kind: str
    text: str
    line: int
    spaced: bool
    """True after white space, which separates the cells of a matrix."""


def _without_block_comments(text: str) -> str:
    rows, depth = [], 0
    for row in re.split(r"\r\n?|\n", text):
        depth += row.strip() == "%{"
        rows.append("" if depth else row)
        depth -= depth > 0 and row.strip() == "%}"
    return "\n".join(rows) + "\n"


def statements(text: str) -> list[list[Token]]:
    found: list[list[Token]] = [[]]
    unclosed: list[Token] = []
    line, spaced = 1, False
    for match in _TOKEN.finditer(_without_block_comments(text)):
        token = Token(match.lastgroup or "", match.group(), line, spaced)
        line += token.text.endswith("\n")
        spaced = token.kind == "skip"
        if spaced:
            continue
        if token.text in _CLOSERS:
            unclosed.append(token)
        elif token.text in _CLOSERS.values() and (
            not unclosed or _CLOSERS[unclosed.pop().text] != token.text
        ):
            raise MatlabError(token.line, f"this {token.text} closes nothing")
        if not unclosed and token.text in (";", ",", "\n"):
            found.append([])
        else:
            found[-1].append(token)
    if unclosed:
        raise MatlabError(unclosed[0].line, f"this {unclosed[0].text} is never closed")
    return [statement for statement in found if statement]
