"""Sheets to buses, lines, loads, sources and profiles, noting every fault on the way."""

import math
import re
from collections.abc import Container, Iterator
from dataclasses import MISSING, dataclass, replace
from decimal import Decimal
from typing import Any

from gridmend.cases.files import margins
from gridmend.cases.files.cells import Cell, Notation, evident_marks, parse_flag, parse_name, parse_number
from gridmend.cases.files.columns import CASE_FORMAT, PERIOD, Column, Table, header_key
from gridmend.cases.files.sheets import Row, Sheet, find_header
from gridmend.cases.files.text import nearest, quoted, refusal, warn
from gridmend.restoration.errors import InputError, Problem

_MISSPELLING_CUTOFF = 0.7
# What stands in for a faulty cell, so that the rest of its row can still be checked.
_PLACEHOLDERS = {
    "name": "",
    "keyword": "",
    "number": math.nan,
    "fraction": math.nan,
    "whole": math.nan,
    "flag": True,
}
_SYNONYMS = {
    **dict.fromkeys(("y", "yg", "yn", "star", "ln"), "wye"),
    **dict.fromkeys(("d", "ll", "δ"), "delta"),
    "center-tapped": "centre-tapped",
}
# Where a table has the column `code`, that can fill these.
_FROM_CODE = ("r_ohm", "x_ohm")

_KEYS_OF_A_HEADER = 4


@dataclass(frozen=True)
class HeadedSheet:
    """A sheet whose header is understood."""

    sheet: Sheet
    columns: dict[int, tuple[Column, Decimal]]
    """By position: the column, and the factor that converts its unit."""
    ignored: frozenset[int]
    rows: list[Row]

    def decimal_marks(self) -> frozenset[str]:
        numeric = {position for position, (column, _) in self.columns.items() if column.is_numeric}
        return evident_marks(
            cell for _, cells in self.rows for position, cell in enumerate(cells) if position in numeric
        )

    def stray_cells(self) -> Iterator[Problem]:
        named = self.columns.keys() | self.ignored
        hint = "; is there a decimal comma, or a comma in a name?" if self.sheet.delimiter == "," else ""
        for number, cells in self.rows:
            if strays := [
                cell for position, cell in enumerate(cells) if cell != "" and position not in named
            ]:
                yield Problem(f"{quoted(strays[0])} is under no header{hint}", self.sheet.file, number)

    def records(self, notation: Notation, problems: list[Problem]) -> Iterator[dict[str, Any]]:
        """Each row's values by attribute, without those that take their default."""
        for number, cells in self.rows:
            record = {}
            for position, (column, factor) in self.columns.items():
                cell = cells[position] if position < len(cells) else ""
                if cell == "" and not column.required:
                    continue
                try:
                    record[column.attribute] = parse_cell(cell, column, notation, factor)
                except ValueError as error:
                    problems.append(Problem(str(error), self.sheet.file, number, column.header))
                    record[column.attribute] = _PLACEHOLDERS[column.kind]
            yield record


def parse_cell(cell: Cell, column: Column, notation: Notation, factor: Decimal = Decimal(1)) -> Any:
    if cell == "":
        raise ValueError("a value is required")
    if column.is_numeric:
        number = parse_number(cell, notation, factor, fraction=column.kind == "fraction")
        return int(number) if column.kind == "whole" and number.is_integer() else number
    if column.kind == "flag":
        return parse_flag(cell)
    if column.attribute.endswith("connection"):
        word = re.sub(r"[\s_]+", "-", parse_name(cell).casefold())
        return _SYNONYMS.get(word, word)
    return parse_name(cell).casefold() if column.kind == "keyword" else parse_name(cell)


def _split(sheet: Sheet, known_keys: Container[str], expected: str) -> tuple[Row, list[Row]]:
    count, position = find_header(sheet.rows, known_keys)
    if not count:
        found = "no header row was found" if sheet.rows else "the table is empty"
        raise refusal(f"{found}; it needs a header with {expected}", sheet.file)
    for number, cells in sheet.rows[: max(position - 1, 0)]:
        # What stands above the header is skipped as a title, and this would be a table.
        if sum(header_key(cell) in known_keys for cell in cells) >= _KEYS_OF_A_HEADER:
            message = f"this is a header, and so is row {sheet.rows[position][0]}; keep one table"
            raise InputError(Problem(message, sheet.file, number))
    return sheet.rows[position], sheet.rows[position + 1 :]


def head_table(sheet: Sheet, table: Table, problems: list[Problem]) -> HeadedSheet:
    required = [column.header for column in table.columns if column.required]
    (number, headers), rows = _split(sheet, table.by_spelling, ", ".join(required))
    if rows and margins.are_units(headers, rows[0][1], table):
        (units_number, units), *rows = rows
        headers, faults = margins.with_units(headers, units, table)
        problems.extend(Problem(fault, sheet.file, units_number, column.header) for column, fault in faults)
    columns: dict[int, tuple[Column, Decimal]] = {}
    unknown: dict[int, Cell] = {}
    for position, header in enumerate(headers):
        match = table.by_spelling.get(header_key(header))
        if match and all(match[0] != column for column, _ in columns.values()):
            columns[position] = match
        elif match:
            problems.append(
                Problem(f"{quoted(header)} repeats this column", sheet.file, number, match[0].header)
            )
            unknown[position] = ""
        elif header != "" or position == 0:  # pandas saves its index under an empty header
            unknown[position] = header
    present = {column.header for column, _ in columns.values()}
    absent = [column.header for column in table.columns if column.header not in present]
    if {"code", "from_bus"} <= present:
        required = [header for header in required if header not in _FROM_CODE]
        columns = {
            position: (replace(column, default=None) if column.header in _FROM_CODE else column, factor)
            for position, (column, factor) in columns.items()
        }
    newest = replace(table, format=CASE_FORMAT)
    for position, header in unknown.items():
        name = str(header)
        if header_key(name) in newest.by_spelling:
            message = f"column {quoted(name)} is not used; it needs format = {CASE_FORMAT} in the settings"
            warn(Problem(message, sheet.file, number))
        elif intended := _misspelling_of(name, absent):
            message = f"unknown column {quoted(name)}; did you mean {intended!r}? If not, rename or remove it"
            problems.append(Problem(message, sheet.file, number, intended))
        elif name:
            known = nearest(name, (column.header for column in table.columns))
            warn(
                Problem(
                    f"unknown column {quoted(name)} is not used; the nearest is {known!r}", sheet.file, number
                )
            )
        elif position == 0 and any(cells[0] != "" for _, cells in rows):
            warn(Problem("the first column has no header and is not used", sheet.file, number))
    problems.extend(
        Problem("this required column is missing", sheet.file, number, header)
        for header in required
        if header in absent
    )
    if margins.are_totals(rows, {position: column for position, (column, _) in columns.items()}):
        rows = _without_totals(rows, sheet)
    return HeadedSheet(sheet, columns, frozenset(unknown), rows)


def _without_totals(rows: list[Row], sheet: Sheet) -> list[Row]:
    warn(Problem("this row of totals is not used", sheet.file, rows[-1][0]))
    return rows[:-1]


def _misspelling_of(header: str, absent: list[str]) -> str | None:
    """The absent column that was probably meant: going on without it would change the plan."""
    key = header_key(header)
    first_word = re.split(r"[\W_]+", header.casefold())[0]
    related = (
        name
        for name in absent
        if first_word == name.partition("_")[0] or (len(key) > 3 and key in header_key(name))
    )
    return nearest(header, absent, _MISSPELLING_CUTOFF) or nearest(header, related)


def elements(
    headed: HeadedSheet, table: Table, notation: Notation, problems: list[Problem]
) -> tuple[Any, ...]:
    missing = {column.attribute: _PLACEHOLDERS[column.kind] for column in table.columns if column.required}
    # None marks the cells that the phase data fill.
    if table.name == "lines" and any(column.header == "code" for column, _ in headed.columns.values()):
        missing |= dict.fromkeys(_FROM_CODE)
    if table.name == "buses":
        missing["capacitor_kvar"] = None
    return tuple(table.row_type(**missing | record) for record in headed.records(notation, problems))


def _holds_only_words(rows: list[Row], position: int) -> bool:
    cells = (cell for _, row in rows for cell in row[position : position + 1])
    return all(isinstance(cell, str) and not cell.lstrip("'+-.,")[:1].isdigit() for cell in cells)


def head_profiles(sheet: Sheet, problems: list[Problem]) -> HeadedSheet:
    (number, headers), rows = _split(sheet, {PERIOD}, f"{PERIOD}, then the name of each profile")
    period_position = [header_key(header) for header in headers].index(PERIOD)
    columns: dict[int, tuple[Column, Decimal]] = {}
    names: set[str] = set()
    units: list[Cell] = []
    if rows and any(map(margins.is_unit, rows[0][1])) and not any(map(margins.is_number, rows[0][1])):
        (units_number, units), *rows = rows
    if rows and any(map(margins.is_totals_label, rows[-1][1][: period_position + 1])):
        rows = _without_totals(rows, sheet)
    for position, header in enumerate(headers):
        try:
            name = PERIOD if position == period_position else parse_name(header)
        except ValueError as error:
            problems.append(Problem(str(error), sheet.file, number))
            continue
        if name in names:
            problems.append(Problem(f"{quoted(name)} repeats this column", sheet.file, number, name))
        elif name and rows and position != period_position and _holds_only_words(rows, position):
            warn(Problem(f"column {quoted(name)} holds no numbers and is not used", sheet.file, number))
        elif name:
            names.add(name)
            unit = units[position] if position < len(units) and position != period_position else ""
            if margins.is_unit(unit) and not margins.is_percent(unit) and header_key(unit) != "pu":
                message = f"a profile holds multipliers, in p.u. or %, not {quoted(unit)}"
                problems.append(Problem(message, sheet.file, units_number, name))
            factor = Decimal("0.01" if margins.is_percent(unit) else 1)
            columns[position] = (Column(name, name, "fraction", MISSING), factor)
    ignored = frozenset(position for position, header in enumerate(headers) if header != "" or position == 0)
    return HeadedSheet(sheet, columns, ignored, rows)


def profiles(
    headed: HeadedSheet, notation: Notation, problems: list[Problem]
) -> dict[str, tuple[float, ...]]:
    """A profile may end before the others; whether it is then too short is for validation to say."""
    values: dict[str, tuple[float, ...]] = {}
    for position, (column, factor) in headed.columns.items():
        rows = [(number, cells[position : position + 1]) for number, cells in headed.rows]
        while column.header != PERIOD and rows and rows[-1][1] in ([], [""]):
            rows.pop()
        alone = HeadedSheet(headed.sheet, {0: (column, factor)}, frozenset(), rows)
        values[column.header] = tuple(
            record[column.attribute] for record in alone.records(notation, problems)
        )
    periods = values.pop(PERIOD)
    first = 0 if periods[:1] == (0,) else 1
    for expected, (period, (number, _)) in enumerate(zip(periods, headed.rows, strict=True), start=first):
        if period != expected and not math.isnan(period):
            message = f"periods count up from 0 or 1, so {expected} is due here, not {period:g}"
            problems.append(Problem(message, headed.sheet.file, number, PERIOD))
            break
    return values
