"""A table made ready for reading, and its plain-text and Markdown forms. The templates make the HTML."""

import io
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import rich.table
from rich.console import Console
from rich.text import Text

from gridmend.reports.render.wording import is_missing, percent

_NEVER_WRAP = 100_000


@dataclass(frozen=True)
class Cell:
    text: str
    note: str = ""
    """Small print after the text, such as a confidence interval."""
    bar: float | None = None
    """A share from 0 to 1, drawn beside the text on a page."""
    code: bool = False

    def __str__(self) -> str:
        return f"{self.text} ({self.note})" if self.note else self.text


Cells = list[Cell | str]
TitledRow = tuple[str, Callable[[Any], Cell | str]]
"""The title of a row, and how to make its cell from a record."""


@dataclass(frozen=True)
class Table:
    header: Sequence[Cell | str]
    rows: Sequence[Sequence[Cell | str]]
    word_columns: Sequence[int] = (0,)
    """Columns of words, set flush left. The others hold numbers."""

    def as_text(self) -> str:
        table = rich.table.Table(box=None, pad_edge=False)
        # As `Text`, a name is never read as rich's markup.
        header, *rows = ([Text(printable(str(cell))) for cell in row] for row in (self.header, *self.rows))
        for k, title in enumerate(header):
            table.add_column(title, justify="left" if k in self.word_columns else "right")
        for row in rows:
            table.add_row(*row)
        output = io.StringIO()
        Console(file=output, width=_NEVER_WRAP, height=1, color_system=None, force_jupyter=False).print(table)
        return "\n".join(line.rstrip() for line in output.getvalue().splitlines())

    def as_markdown(self) -> str:
        rule = ["---" if k in self.word_columns else "---:" for k in range(len(self.header))]
        header, *rows = (map(_markdown_cell, row) for row in (self.header, *self.rows))
        return "\n".join(f"| {' | '.join(line)} |" for line in (header, rule, *rows))


def column_per_record(records: Iterable[Any], *rows: TitledRow) -> Table:
    """A column for each record. The first row is the header."""
    columns = list(records)
    header, *body = ([title, *map(make_cell, columns)] for title, make_cell in rows)
    return Table(header, body)


def span(low: float, high: float, form: Callable[[float], str]) -> str:
    """An interval, or nothing where there is none to speak of."""
    return "" if is_missing(low) or low == high else f"{form(low)} to {form(high)}"


def share_cell(share: float, low: float, high: float) -> Cell:
    return Cell(percent(share), note=span(low, high, percent), bar=share)


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot break a line or steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", lambda match: repr(match[0])[1:-1], text)


def markdown_text(text: str) -> str:
    """Escape whatever Markdown would read as markup. An underscore inside a word is harmless."""
    escaped = re.sub(r"[\\`*\[\]|~#$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", printable(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _markdown_cell(cell: Cell | str) -> str:
    # Inside a code span nothing can be escaped, so a command that could end the span or the cell stays prose.
    if isinstance(cell, Cell) and cell.code and not re.search(r"[`|<>]", cell.text):
        return f"`{printable(cell.text)}`"
    return markdown_text(str(cell))
