"""A net that pandapower saved with `to_excel`: a sheet for each table, with the index in its first column."""

from pathlib import Path
from typing import Any

from gridmend.cases.files.cells import Cell, Unusable
from gridmend.cases.files.sheets import Sheet
from gridmend.cases.files.text import refusal
from gridmend.cases.files.workbook import read_workbook
from gridmend.cases.importers.pandapower.tables import TABLES_READ, Tables, is_element_table, tables_of
from gridmend.restoration.errors import InputError, Problem


def tables_from_workbook(path: Path, titles: list[str]) -> Tables:
    sheets, _ = read_workbook(
        path, [title for title in titles if title == "parameters" or is_element_table(title)]
    )
    settings = _settings(sheets.pop("parameters")) if "parameters" in sheets else {}
    frames = {title: _frame(title, sheet) for title, sheet in sheets.items() if sheet.rows}
    if "bus" not in frames:
        raise refusal("the sheet bus is empty", path.name)
    return tables_of(settings | frames, path.name, path.stem)


def _plain(cell: Cell) -> Any:
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    return f"#{cell.reason}" if isinstance(cell, Unusable) else None if cell == "" else cell


def _frame(title: str, sheet: Sheet) -> dict[str, list[Any]]:
    (_, headers), *rows = sheet.rows
    if title not in TABLES_READ:
        return {"data": rows}
    # The index is the column without a header, wherever it was moved to.
    columns = [*(str(header).lower() for header in headers), ""]
    data = [[*map(_plain, cells), *[None] * len(columns)][: len(columns)] for _, cells in rows]
    index = [cells[columns.index("")] for cells in data]
    for (number, _), each in zip(rows, index, strict=True):
        if not isinstance(each, int):
            raise InputError(Problem("the column without a header must hold an index", sheet.file, number))
    return {"columns": columns, "index": index, "data": data}


def _settings(sheet: Sheet) -> dict[str, Any]:
    """One row with a column for each, or in older versions a row for each."""
    rows = [list(map(_plain, cells)) for _, cells in sheet.rows]
    if rows and rows[0][1:] == ["parameter"]:
        return {str(row[0]): row[1] for row in rows[1:] if len(row) > 1}
    return dict(zip((str(key).lower() for key in rows[0]), rows[1], strict=False)) if len(rows) > 1 else {}
