"""The rows that people put round their data: units under the header, and totals at the end."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from decimal import Decimal

from gridmend.cases.files.cells import Cell, Notation, parse_number
from gridmend.cases.files.columns import Column, Table, header_key
from gridmend.cases.files.sheets import Row
from gridmend.cases.files.text import quoted

_UNIT = re.compile(
    r"[km]?(w|var|va|wh|v|a)|(milli)?ohms?|volts|amps|pu|pct|percent|h|hrs?|hours|days"
    r"|((ohms?|us)(per)?)?(k?m|k?ft|mi|miles?)"
)
_TOTALS = re.compile(
    r"(grand|sub)?(totals?|totale|totaal|totaux|sum|suma|summe|somme|gesamt|razem|итого|\u03c3|合计|合計)(load|kw)?"
)
_PERCENT = ("pct", "percent")


def _at(cells: list[Cell], position: int) -> Cell:
    return cells[position] if position < len(cells) else ""


def is_unit(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_UNIT.fullmatch(header_key(cell)))


def is_percent(cell: Cell) -> bool:
    return header_key(cell) in _PERCENT


def is_totals_label(cell: Cell) -> bool:
    return isinstance(cell, str) and (cell == "∑" or bool(_TOTALS.fullmatch(header_key(cell))))


def _readings(cell: Cell) -> Iterator[float]:
    """With either decimal mark, since the table's own is not known yet."""
    for mark in ".,":
        with suppress(ValueError):
            yield parse_number(cell, Notation(",", frozenset(mark)), fraction=True)


def is_number(cell: Cell) -> bool:
    return any(True for _ in _readings(cell))


def are_units(headers: list[Cell], cells: list[Cell], table: Table) -> bool:
    """Whether the columns of numbers have a unit in this row, and none of them a number."""
    numeric = []
    for header, cell in zip(headers, cells, strict=False):
        match = table.by_spelling.get(header_key(header)) or table.by_spelling.get(
            header_key(f"{header} {cell}")
        )
        if match and match[0].is_numeric:
            numeric.append(cell)
    return any(map(is_unit, numeric)) and not any(map(is_number, numeric))


def with_units(
    headers: list[Cell], units: list[Cell], table: Table
) -> tuple[list[Cell], list[tuple[Column, str]]]:
    """The headers with their units, and each column whose unit disagrees with its header."""
    joined, faults = list(headers), []
    for position, (header, unit) in enumerate(zip(headers, units, strict=False)):
        alone, both = (table.by_spelling.get(header_key(each)) for each in (header, f"{header} {unit}"))
        if not header_key(unit) or (alone and not alone[0].is_numeric):
            continue
        if both:
            joined[position] = f"{header} {unit}"
        elif alone and len(alone[0].spellings()) > 1 and not _agrees(header, unit, *alone):
            fix = "make the two agree, or delete this row"
            faults.append(
                (alone[0], f"the unit {quoted(unit)} is not that of the header {quoted(header)}; {fix}")
            )
    return joined, faults


def _agrees(header: Cell, unit: Cell, column: Column, factor: Decimal) -> bool:
    key = header_key(unit)
    if header_key(header) == key or (column.header.endswith("limit_kw") and key == "kva" and factor == 1):
        return True
    stem = header_key(re.sub(r"_?[^_]+(_per_km)?$", "", column.header) if column.kind != "fraction" else "")
    spellings = column.spellings()
    stems = (stem, header_key(column.header.removesuffix("_pu")), "voltage")
    return any(spellings.get(each + key) == factor for each in stems)


def are_totals(rows: list[Row], columns: Mapping[int, Column]) -> bool:
    """Whether the last row is one. An element that is merely named Total has its other cells too."""
    if len(rows) < 2:
        return False
    last = rows[-1][1]
    words = [_at(last, position) for position, column in columns.items() if not column.is_numeric]
    if sum(cell not in ("", "-") for cell in words) > any(map(is_totals_label, words)):
        return False
    filled = [
        position for position, column in columns.items() if column.is_numeric and _at(last, position) != ""
    ]
    sums = [_is_sum(rows, position) for position in filled]
    if not any(map(is_totals_label, last)):
        return bool(sums) and all(sums)
    needed = [position for position, column in columns.items() if column.required]
    return any(_at(last, position) in ("", "-") for position in needed) or (len(rows) > 2 and all(sums))


def _is_sum(rows: list[Row], position: int) -> bool:
    readings = [list(_readings(_at(cells, position))) for _, cells in rows]
    return any(
        math.isclose(sum(each[mark] for each in readings[:-1] if each), readings[-1][mark], rel_tol=1e-3)
        for mark in ((0, -1) if readings[-1] else ())
    )
