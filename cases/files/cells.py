"""One cell's text to a name, a number or a flag. A fault is a `ValueError` that says what to do."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from gridmend.cases.files.text import quoted


@dataclass(frozen=True)
class Unusable:
    """A workbook cell that holds no value to go by."""

    reason: str


Cell = str | float | bool | Unusable
"""An empty cell is the empty text."""

_FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "1,0", "wahr", "vrai", "verdadero", "ja"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "0,0", "falsch", "faux", "falso", "nein"), False),
}
_NO_LIMIT = ("inf", "+inf", "infinity", "∞", "none", "no limit", "unlimited", "never")
_PADDING = re.compile(r"^[\s\u200b\ufeff]+|(?<![\s\u200b\ufeff])[\s\u200b\ufeff]+$")
_FORMULA = re.compile(r"'*[=+\-@]")
_EXCEL_TEXT = re.compile(r'="([^"]*)"')
_SPACED_THOUSANDS = re.compile(r"[+-]?\d{1,3}([ '\u2019]\d{3})+([.,]\d*)?")
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER_WITH_MARK = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}(\{group}\d{{3}})+)(\{mark}\d*)?|\{mark}\d+)([eE][+-]?\d{{1,3}})?"
    )
    for mark, group in (".,", ",.")
}
_MAX_NUMBER_LENGTH = 100


def trim(text: str) -> str:
    return text.strip() if text.isascii() else _PADDING.sub("", text)


def protect_name(name: str) -> str:
    """Puts an apostrophe before what a spreadsheet would run as a formula; `parse_name` takes it off."""
    return f"'{name}" if _FORMULA.match(name) else name


def parse_name(cell: Cell) -> str:
    if isinstance(cell, Unusable):
        raise ValueError(cell.reason)
    if isinstance(cell, bool):
        return str(cell).upper()
    if not isinstance(cell, str):
        return repr(cell).removesuffix(".0")
    if wrapped := _EXCEL_TEXT.fullmatch(cell):
        return wrapped[1]
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def parse_flag(cell: Cell) -> bool:
    word = parse_name(cell).casefold()
    if word not in _FLAGS:
        raise ValueError(f"{quoted(cell)} is not true/false, yes/no or 1/0")
    return _FLAGS[word]


@dataclass(frozen=True)
class Notation:
    """What is known of a table's decimal mark, which decides how `1.200` and `1,200` are read."""

    delimiter: str | None = None
    marks: frozenset[str] = frozenset()
    """The decimal marks of numbers that can be read in one way only."""

    def decimal_mark(self, text: str) -> str:
        written = "," if "," in text else "."
        if self.marks == {written}:
            return written
        if self.delimiter == "," and (self.marks == {"."} or (written == "." and self.marks != {","})):
            return "."
        if not self.marks and written == ("," if self.delimiter == ";" else "."):
            return written
        whole = text.replace(written, "")
        raise ValueError(
            f"{text!r} is ambiguous: {written!r} may be a decimal mark or a thousands separator; "
            f"write {whole} or {text}0"
        )


def _number_text(cell: Cell) -> str:
    text = parse_name(cell).removeprefix("'")
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    return re.sub("[ '\u2019]", "", text) if _SPACED_THOUSANDS.fullmatch(text) else text


def _possible_marks(text: str) -> list[str]:
    if len(text) > _MAX_NUMBER_LENGTH:
        return []
    return [mark for mark, pattern in _NUMBER_WITH_MARK.items() if pattern.fullmatch(text)]


def evident_marks(cells: Iterable[Cell]) -> frozenset[str]:
    readings = (_possible_marks(_number_text(cell)) for cell in set(cells) if isinstance(cell, str))
    return frozenset(marks[0] for marks in readings if len(marks) == 1)


def parse_number(
    cell: Cell, notation: Notation, factor: Decimal = Decimal(1), *, fraction: bool = False
) -> float:
    """Units are converted in decimal arithmetic, so that 0.07 MW is exactly 70 kW."""
    if isinstance(cell, float):
        return float(Decimal(repr(cell)) * factor)
    text = _number_text(cell)
    if text.casefold() in _NO_LIMIT:
        return math.inf
    if fraction and text.endswith("%"):
        text, factor = text[:-1].rstrip(), Decimal("0.01")
    marks = _possible_marks(text)
    if not marks:
        raise ValueError(f"{quoted(cell)} is not a number")
    mark = notation.decimal_mark(text) if _EITHER_MARK.fullmatch(text) else marks[0]
    plain = text.replace("," if mark == "." else ".", "").replace(mark, ".")
    return float(plain) if factor == 1 else float(Decimal(plain) * factor)
