"""A case to a folder of tables that reads back as the same case."""

import csv
import io
import math
import os
import tempfile
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

import tomli_w

from gridmend.cases.checks.validation import check_case
from gridmend.cases.files.cells import protect_name
from gridmend.cases.files.columns import (
    NUMBER_SETTINGS,
    PERIOD,
    PROFILES,
    SETTINGS_FILE,
    TABLE_NAMES,
    TABLES,
    Column,
    Table,
    format_of,
    stated_settings,
)
from gridmend.cases.files.settings import settings_from_toml
from gridmend.cases.files.text import refusal
from gridmend.restoration.case import Case
from gridmend.restoration.errors import InputError

_OWN_FILES = (SETTINGS_FILE, *(f"{name}.csv" for name in TABLE_NAMES))


def write_case(case: Case, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Refuses a folder that is not empty, unless `overwrite`: then only the case's own files change."""
    check_case(case)
    folder = Path(folder)
    if folder.exists() and not folder.is_dir():
        raise refusal("this is a file, not a folder", str(folder))
    if not overwrite and folder.exists() and any(folder.iterdir()):
        raise refusal("the folder is not empty; choose another, or ask to overwrite it", str(folder))
    contents = _contents(case)
    # Beside a case of format 1, a file with a newer table's name is the user's own.
    newer = [
        f"{table.name}.csv"
        for table in TABLES
        if table.since_format > max(format_of(case), _format_in(folder))
    ]
    own_files = set(_OWN_FILES) - set(newer)
    folder.mkdir(parents=True, exist_ok=True)
    # Everything is written before anything is replaced, so a full disk leaves the old case whole.
    with tempfile.TemporaryDirectory(prefix=".gridmend-", dir=folder) as staging:
        for name, content in contents.items():
            Path(staging, name).write_bytes(content)
        for path in folder.iterdir():
            if path.name.lower() in own_files and path.name not in contents:
                path.unlink()
        for name in contents:
            Path(staging, name).replace(folder / name)


def _format_in(folder: Path) -> int:
    try:
        return settings_from_toml(folder / SETTINGS_FILE).format
    except InputError:
        return 1


def _contents(case: Case) -> dict[str, bytes]:
    # Left out, `capacitor_kvar` would be read as the sum of the banks.
    always = ("capacitor_kvar",) if any(shunt.kind == "capacitor" for shunt in case.shunts) else ()
    contents = {
        f"{table.name}.csv": _table_csv(table, table.rows(case), always)
        for table in TABLES
        if table.since_format == 1 or table.rows(case)
    }
    if case.profiles:
        periods = enumerate(zip_longest(*case.profiles.values()), start=1)
        rows = ([period, *map(_number_text, values)] for period, values in periods)
        contents[f"{PROFILES}.csv"] = _csv([PERIOD, *map(protect_name, case.profiles)], rows)
    numbers = {key: float(getattr(case, key)) for key in NUMBER_SETTINGS} | {"periods": int(case.periods)}
    settings = {"format": format_of(case), "name": case.name, **stated_settings(case), **numbers}
    contents[SETTINGS_FILE] = tomli_w.dumps(settings).encode()
    return contents


def _table_csv(table: Table, elements: Sequence[Any], always: Sequence[str]) -> bytes:
    columns = [
        column
        for column in table.columns
        if column.required
        or column.header in always
        or any(getattr(element, column.attribute) != column.default for element in elements)
    ]
    rows = (
        [_cell_text(column, getattr(element, column.attribute)) for column in columns] for element in elements
    )
    return _csv([column.header for column in columns], rows)


def _cell_text(column: Column, value: Any) -> str:
    if value is None or value == column.default == math.inf:
        return ""
    if column.is_numeric:
        return _number_text(value)
    return str(bool(value)).lower() if column.kind == "flag" else protect_name(value)


def _number_text(value: float | None) -> str:
    return "" if value is None else repr(float(value)).removesuffix(".0")


def _csv(headers: list[str], rows: Iterable[list[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([headers, *rows])
    # Excel reads UTF-8 only where it is marked.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")
