"""A CSV or Parquet file of events to a checked table.

Rows are streamed, and each distinct cell is interpreted once, so a row costs a few numbers.
"""

import math
import re
import unicodedata
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from gridmend.cases.checks.validation import name_fault, raise_problems
from gridmend.cases.files.cells import Cell, Notation, evident_marks, parse_name, parse_number, trim
from gridmend.cases.files.columns import Table
from gridmend.cases.files.limits import MAX_EVENT_ROWS, MAX_LISTED_PROBLEMS, MAX_MAGNITUDE
from gridmend.cases.files.sheets import Row, Sheet, stream_csv
from gridmend.cases.files.tables import HeadedSheet, head_table
from gridmend.cases.files.text import check_size, quoted, refusal, suggestion, warn
from gridmend.cases.studies.damage.events import EventTable
from gridmend.restoration.arrays import Floats, Ints
from gridmend.restoration.case import Case
from gridmend.restoration.errors import Problem

_NO_LINE = -1
_MISSING = ("", "NA", "NaN", "nan")
"""R and NumPy write these for an empty cell."""
_TOP_ROWS = 50
_MAX_SUGGESTIONS = 20
_PLAIN_NUMBER = re.compile(r"[0-9]{1,9}(\.([0-9]{1,2}|[0-9]{4,20}))?")
"""Three decimals could be thousands."""


@dataclass(frozen=True)
class _EventRow:
    name: str
    line: str
    repair_hours: float | None = None


_EVENTS = Table("events", "event", _EventRow)


class _Column:
    """Its distinct cells in the order of their first rows, and each row's place among them."""

    def __init__(self, header: str, position: int | None) -> None:
        self.header, self.position = header, position
        self.cells: dict[Cell, int] = {}
        self.codes = array("i")

    def values(
        self, parse: Callable[[Cell], Any], numbers: Sequence[int], file: str, problems: list[Problem]
    ) -> list[Any]:
        """Of the distinct cells. A faulty one is reported at its first row."""
        values, faults = [], {}
        for code, cell in enumerate(self.cells):
            try:
                values.append(parse(cell))
            except ValueError as error:
                faults[code] = str(error)
                if len(faults) > MAX_LISTED_PROBLEMS:
                    break
        if faults:
            _, firsts, counts = np.unique(self.codes, return_index=True, return_counts=True)
            for code, fault in faults.items():
                more = f" (also in {counts[code] - 1:,} later row{'s' * int(counts[code] > 2)})"
                message = fault + more * int(counts[code] > 1)
                problems.append(Problem(message, file, numbers[firsts[code]], self.header))
        return values


def read_events(path: Path, case: Case) -> EventTable:
    file = path.name
    delimiter, rows = _rows(path)
    filled = (row for row in rows if row[1].count("") < len(row[1]))
    problems: list[Problem] = []
    headed = head_table(Sheet(file, list(islice(filled, _TOP_ROWS)), delimiter), _EVENTS, problems)
    raise_problems(problems)
    found = {column.header: (position, factor) for position, (column, factor) in headed.columns.items()}
    events, lines, hours = columns = [
        _Column(each.header, found[each.header][0] if each.header in found else None)
        for each in _EVENTS.columns
    ]
    numbers = _gather(headed, chain(headed.rows, filled), columns, problems)
    if not numbers:
        raise refusal("the table has no event; a row with an empty `line` is one without damage", file)

    names = events.values(_event_name, numbers, file, problems)
    positions = lines.values(_line_finder(case), numbers, file, problems)
    factor = found.get(hours.header, (0, Decimal(1)))[1]
    times = hours.values(_hours_parser(hours.cells, delimiter, factor), numbers, file, problems)
    raise_problems(problems)

    order: dict[str, int] = {}
    event_of = np.array([order.setdefault(name, len(order)) for name in names])[events.codes]
    line_of, repair_hours = np.array(positions)[lines.codes], np.array(times, float)[hours.codes]
    for row in np.flatnonzero((line_of == _NO_LINE) & (repair_hours > 0))[:1]:
        raise_problems([Problem("a repair needs its line", file, numbers[row], lines.header)])
    kept = _distinct_rows(event_of, line_of, repair_hours, numbers, file)
    used, line_of = np.unique(line_of[kept], return_inverse=True)
    line_names = [case.lines[position].name for position in used]
    return EventTable.of(list(order), line_names, event_of[kept], line_of, repair_hours[kept])


def _rows(path: Path) -> tuple[str | None, Iterator[Row]]:
    check_size(path)
    try:
        with path.open("rb") as stream:
            is_parquet = stream.read(4) == b"PAR1" or path.suffix.lower() == ".parquet"
    except OSError as error:
        raise refusal(f"cannot be read: {error.strerror}", path.name) from error
    return (None, _parquet_rows(path)) if is_parquet else stream_csv(path, _EVENTS.by_spelling, None)


def _parquet_rows(path: Path) -> Iterator[Row]:
    """Its header is row 0, so that the first record is row 1."""
    # Late, since most studies never need them.
    import pyarrow as pa
    import pyarrow.parquet as pq

    def cells(column: pa.Array) -> list[Cell]:
        if pa.types.is_duration(column.type):
            return ["" if each is None else each.total_seconds() / 3600 for each in column.to_pylist()]
        return [
            "" if each is None or each != each else each if isinstance(each, float) else _text(each)
            for each in column.to_pylist()
        ]

    try:
        with path.open("rb") as stream, pq.ParquetFile(stream) as table:
            _refuse_too_many(table.metadata.num_rows, path.name)
            names = [name for name in table.schema_arrow.names if not name.startswith("__index_level_")]
            yield 0, list(names)
            batches = table.iter_batches(columns=names, use_threads=False)
            records = chain.from_iterable(zip(*map(cells, each.columns), strict=True) for each in batches)
            yield from enumerate(map(list, records), start=1)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise refusal(f"not a whole Parquet file ({error})", path.name) from error


def _text(value: object) -> str:
    return trim(value.decode() if isinstance(value, bytes) else str(value))


def _refuse_too_many(rows: int, file: str) -> None:
    if rows > MAX_EVENT_ROWS:
        raise refusal(f"the table is over the limit of {MAX_EVENT_ROWS:,} rows", file)


def _gather(
    headed: HeadedSheet, rows: Iterable[Row], columns: Sequence[_Column], problems: list[Problem]
) -> Sequence[int]:
    """Fills the columns, and returns the rows' numbers."""
    numbers = array("i")
    named = headed.columns.keys() | headed.ignored
    width = max(named) + 1
    has_gaps = len(named) < width
    # A column that the table lacks reads the padding at the end of the row.
    places = [(-1 if each.position is None else each.position, each.cells, each.codes) for each in columns]
    bare = None
    for number, cells in rows:
        if len(cells) == 1 and bare is None:
            bare = Problem(
                f"{quoted(cells[0])} stands alone, and is read as an event", headed.sheet.file, number
            )
        if (has_gaps or len(cells) > width) and len(problems) <= MAX_LISTED_PROBLEMS:
            problems += HeadedSheet(
                headed.sheet, headed.columns, headed.ignored, [(number, cells)]
            ).stray_cells()
        cells += [""] * max(width - len(cells), 1)
        for position, distinct, codes in places:
            codes.append(distinct.setdefault(cells[position], len(distinct)))
        numbers.append(number)
        _refuse_too_many(len(numbers), headed.sheet.file)
    if bare:
        warn(bare)
    return numbers


def _event_name(cell: Cell) -> str:
    if cell == "":
        raise ValueError("a value is required; repeat the event's name in each of its rows")
    name = unicodedata.normalize("NFC", parse_name(cell)).replace("\N{NO-BREAK SPACE}", " ")
    if fault := name_fault(name):
        raise ValueError(fault)
    return name


def _line_finder(case: Case) -> Callable[[Cell], int]:
    positions = {line.name: position for position, line in enumerate(case.lines)}
    composed = {unicodedata.normalize("NFC", name): position for name, position in positions.items()}
    unknown: list[str] = []

    def find(cell: Cell) -> int:
        name = parse_name(cell)
        if name in positions:
            return positions[name]
        # pandas writes 12 as 12.0 in a column that has an empty cell.
        plain = re.sub(r"^(\d+)\.0$", r"\1", unicodedata.normalize("NFC", name))
        if plain in composed:
            return composed[plain]
        if name in _MISSING:
            return _NO_LINE
        unknown.append(name)
        hint = suggestion(name, positions) if len(unknown) <= _MAX_SUGGESTIONS else ""
        raise ValueError(f"unknown line {quoted(name)}{hint}")

    return find


def _hours_parser(cells: Iterable[Cell], delimiter: str | None, factor: Decimal) -> Callable[[Cell], float]:
    texts = [cell for cell in cells if isinstance(cell, str)]
    plain = set(filter(_PLAIN_NUMBER.fullmatch, texts))
    with_point = islice((text for text in plain if "." in text), 1)
    notation = Notation(delimiter, evident_marks([*with_point, *(set(texts) - plain)]))

    def parse(cell: Cell) -> float:
        if cell in _MISSING:
            return math.nan
        if factor == 1 and (isinstance(cell, float) or cell in plain):
            hours = float(cell)
        else:
            hours = parse_number(cell, notation, factor)
        if hours < 0 or MAX_MAGNITUDE < hours < math.inf:
            raise ValueError(f"must be from 0 to {MAX_MAGNITUDE:g}, not {hours:g}")
        return hours

    return parse


def _distinct_rows(event_of: Ints, line_of: Ints, hours: Floats, numbers: Sequence[int], file: str) -> Ints:
    """One row for each line of each event, in their order. A line hit twice is back after its last repair."""
    rows = np.flatnonzero(line_of != _NO_LINE)
    rows = rows[np.lexsort((np.nan_to_num(hours[rows], nan=-1), line_of[rows], event_of[rows]))]
    repeated = np.flatnonzero((np.diff(event_of[rows]) == 0) & (np.diff(line_of[rows]) == 0))
    if len(repeated):
        first, second = sorted(numbers[row] for row in rows[repeated[0] : repeated[0] + 2])
        message = f"this event has the line in row {first} too; wherever that is so, the latest repair counts"
        warn(Problem(message, file, second, "line"))
    return np.delete(rows, repeated)
