"""A net that pandapower saved with `to_excel`: a sheet for each table, with the index in its first column."""

from pathlib import Path
from typing import Any

from gridmend.cases.files.cells import Cell, Unusable
from gridmend.cases.files.sheets import Sheet
from gridmend.cases.files.text import refusal
from gridmend.cases.files.workbook import read_workbook
from gridmend.cases.importers.pandapower.tables import Tables, is_element_table, tables_of
from gridmend.restoration.errors import InputError, Problem


def tables_from_workbook(path: Path, titles: list[str]) -> Tables:
    sheets, _ = read_workbook(
        path, [title for title in titles if title == "parameters" or is_element_table(title)]
    )
    settings = _settings(sheets.pop("parameters")) if "parameters" in sheets else {}
    frames = {title: _frame(sheet) for title, sheet in sheets.items() if sheet.rows}
    if "bus" not in frames:
        raise refusal("the sheet bus is empty", path.name)
    return tables_of(settings | frames, path.name, path.stem)


def _plain(cell: Cell) -> Any:
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    return f"#{cell.reason}" if isinstance(cell, Unusable) else None if cell == "" else cell


def _frame(sheet: Sheet) -> dict[str, list[Any]]:
    (_, headers), *rows = sheet.rows
    data = [[*map(_plain, cells), *[None] * len(headers)][: len(headers)] for _, cells in rows]
    for (number, _), cells in zip(rows, data, strict=True):
        if not isinstance(cells[0], int) and not sheet.file.endswith("geodata"):
            raise InputError(Problem("the first column must hold the element's index", sheet.file, number))
    return {"columns": headers[1:], "index": [row[0] for row in data], "data": [row[1:] for row in data]}


def _settings(sheet: Sheet) -> dict[str, Any]:
    """One row with a column for each, or in older versions a row for each."""
    rows = [list(map(_plain, cells)) for _, cells in sheet.rows]
    if rows and rows[0][1:] == ["parameter"]:
        return {str(row[0]): row[1] for row in rows[1:] if len(row) > 1}
    return dict(zip(map(str, rows[0]), rows[1], strict=False)) if len(rows) > 1 else {}
