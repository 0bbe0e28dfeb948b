"""A table's cells before they mean anything: CSV files, and where the header is."""

import csv
import io
import re
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from statistics import multimode

from gridmend.cases.files.cells import Cell, trim
from gridmend.cases.files.columns import header_key
from gridmend.cases.files.limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS
from gridmend.cases.files.text import read_text, refusal, warn
from gridmend.restoration.errors import InputError, Problem

Row = tuple[int, list[Cell]]
"""The row's number as a spreadsheet shows it, and its cells."""

_DELIMITERS = ",;\t|"
_HEADER_SEARCH_ROWS = 50
_END_MARK = "\0"
_DELIMITER_HINT = re.compile(r'"?sep=(.)"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)


@dataclass(frozen=True)
class Sheet:
    file: str
    rows: list[Row]
    """Without empty rows, and without empty cells at the end of a row."""
    delimiter: str | None = None


def filled_rows(rows: Iterable[Row], file: str) -> list[Row]:
    """Drops what is empty, and stops as soon as the table is over a limit."""
    kept: list[Row] = []
    cell_count = 0
    for number, cells in rows:
        cell_count += len(cells)
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            kept.append((number, cells))
        for count, limit, noun in (
            (len(kept) - _HEADER_SEARCH_ROWS, MAX_ROWS, "rows"),
            (len(cells), MAX_COLUMNS, "columns"),
            (cell_count, MAX_CELLS, "cells"),
        ):
            if count > limit:
                raise refusal(f"the table is over the limit of {limit:,} {noun}", file)
    return kept


def find_header(rows: Iterable[Row], known_keys: Container[str]) -> tuple[int, int]:
    """How many columns the likeliest header names, and its position; a title above it names fewer."""
    counts = [
        len({key for cell in cells if (key := header_key(cell)) in known_keys})
        for _, cells in islice(rows, _HEADER_SEARCH_ROWS)
    ]
    return (max(counts), counts.index(max(counts))) if counts else (0, 0)


def stream_csv(path: Path, known_keys: Container[str], code_page: str | None) -> tuple[str, Iterator[Row]]:
    """The delimiter, and every row as it is read."""
    text = read_text(path, code_page=code_page)
    if hint := _DELIMITER_HINT.match(text):
        delimiter, text = hint[1], text[hint.end() :]
        if delimiter not in _DELIMITERS:
            raise refusal(f"cells are separated by {delimiter!r}; use commas, semicolons or tabs", path.name)
    else:
        start = [line for line in text[:1_000_000].splitlines() if line.strip(_DELIMITERS + ' "')]
        delimiter = max(_DELIMITERS, key=lambda each: _header_score(start, each, known_keys))
    return delimiter, _csv_rows(text, delimiter, path.name)


def read_csv(path: Path, known_keys: Container[str], code_page: str | None) -> Sheet:
    delimiter, rows = stream_csv(path, known_keys, code_page)
    if delimiter == ",":
        rows = _warning_of_long_rows(rows, path.name)
    return Sheet(path.name, filled_rows(rows, path.name), delimiter)


def _warning_of_long_rows(rows: Iterable[Row], file: str) -> Iterator[Row]:
    """An unquoted decimal comma shifts a row's cells, unnoticed where its last ones are empty."""
    widths = {}
    for number, cells in rows:
        if any(cells):
            widths[number] = len(cells)
        yield number, cells
    usual = min(multimode(widths.values()), default=0)
    first_width = next(iter(widths.values()), 0)
    if longer := [number for number, width in widths.items() if width > max(usual, first_width)]:
        warn(Problem("more cells than in the other rows; is there a decimal comma?", file, longer[0]))


def _header_score(lines: list[str], delimiter: str, known_keys: Container[str]) -> int:
    return find_header(((0, list(line.split(delimiter))) for line in lines), known_keys)[0]


def _csv_rows(text: str, delimiter: str, file: str) -> Iterator[Row]:
    # The reader's strict mode also refuses a space after a closing quote, so an open quote is found
    # by whether it swallows an end mark.
    lines = io.StringIO(f"{text}\n{_END_MARK}", newline="")
    number = 0
    try:
        for number, cells in enumerate(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1):
            if cells == [_END_MARK]:
                return
            if cells and cells[-1].endswith(_END_MARK):
                raise InputError(Problem("a quote is opened and never closed", file, number))
            yield number, [trim(cell) for cell in cells]
    except csv.Error as error:
        raise InputError(
            Problem(f"not valid CSV ({error}); is a quote left open?", file, number + 1)
        ) from error
