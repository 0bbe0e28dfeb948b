"""The format-1 fixture, and ways to save it differently."""

import csv
import io
import shutil
import tomllib
from dataclasses import replace
from pathlib import Path

import openpyxl
import pytest

from gridmend.cases import load_case
from gridmend.restoration.errors import InputError

FORMAT_1 = Path(__file__).parent / "cases" / "format-1"
CASE = FORMAT_1 / "case"
TABLES = ("buses", "lines", "loads", "sources", "profiles")


def copy_case(parent: Path) -> Path:
    return shutil.copytree(CASE, parent / "case")


def edit(path: Path, old: str, new: str) -> None:
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def rows_of(table: str) -> list[list[str]]:
    return list(csv.reader(io.StringIO((CASE / f"{table}.csv").read_text(encoding="utf-8"))))


def csv_text(rows, **dialect) -> str:
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def typed(cell: str):
    """What a spreadsheet makes of a typed cell."""
    try:
        return cell if cell == "007" else float(cell)
    except ValueError:
        return {"true": True, "false": False, "": None}.get(cell, cell)


def workbook(convert=typed) -> openpyxl.Workbook:
    book = openpyxl.Workbook()
    book.active.title = "Case"
    for item in tomllib.loads((CASE / "case.toml").read_text(encoding="utf-8")).items():
        book.active.append(item)
    for table in TABLES:
        sheet = book.create_sheet(table.title())
        for row in rows_of(table):
            sheet.append([convert(cell) for cell in row])
    return book


def refusal_of(path, load=load_case, **keywords) -> InputError:
    with pytest.raises(InputError) as caught:
        load(path, **keywords)
    return caught.value


def places_of(error: InputError) -> list[tuple]:
    return [(problem.file, problem.row, problem.field) for problem in error.problems]


FORMAT_2 = FORMAT_1.with_name("format-2")
PHASED_CASE = FORMAT_2 / "case"


def copy_phased_case(parent: Path) -> Path:
    return shutil.copytree(PHASED_CASE, parent / "case")


def changed(case, table, name, **fields):
    """The case with other values in one row."""
    rows = tuple(replace(row, **fields) if row.name == name else row for row in getattr(case, table))
    assert rows != getattr(case, table)
    return replace(case, **{table: rows})
