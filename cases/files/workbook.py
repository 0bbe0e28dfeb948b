"""The sheets of an xlsx workbook."""

import re
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from gridmend.cases.files.cells import Cell, Unusable, trim
from gridmend.cases.files.columns import header_key
from gridmend.cases.files.limits import MAX_UNPACKED_WORKBOOK_BYTES
from gridmend.cases.files.sheets import Row, Sheet, filled_rows
from gridmend.cases.files.text import check_size, refusal
from gridmend.restoration.errors import GridmendError, InputError

_LAST_EXCEL_ROW = 1_048_576


def sheet_key(title: str) -> str:
    return header_key(re.sub(r"(?i)\.(csv|toml)$", "", title.strip()))


def is_pandapowers(titles: Collection[str]) -> bool:
    return (
        "bus" in titles
        and "buses" not in map(sheet_key, titles)
        and bool({"parameters", "dtypes"} & {*titles})
    )


def read_workbook(path: Path, names: Iterable[str]) -> tuple[dict[str, Sheet], list[str]]:
    """The sheets with these names, however their titles spell them, and the titles of the others."""
    check_size(path)
    wanted = {sheet_key(name): name for name in names}
    try:
        import openpyxl
    except ImportError as error:
        raise GridmendError("reading a workbook needs openpyxl: install gridmend's `excel` extra") from error
    try:
        _check_unpacked_size(path)
        with (
            warnings.catch_warnings(action="ignore"),  # about styles and extensions, which hold no data
            path.open("rb") as file,
            closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as values,
            closing(openpyxl.load_workbook(file, read_only=True)) as formulas,
        ):
            sheets: dict[str, Sheet] = {}
            for title in values.sheetnames:
                key, label = sheet_key(title), f"{path.name}, sheet {title}"
                if wanted.get(key) in sheets:
                    raise refusal(f"a second sheet for {wanted[key]}", label)
                if key in wanted:
                    sheets[wanted[key]] = Sheet(
                        label, filled_rows(_rows(values[title], formulas[title]), label)
                    )
            return sheets, [title for title in values.sheetnames if sheet_key(title) not in wanted]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise refusal(f"not a readable xlsx workbook ({error})", path.name) from error


def _check_unpacked_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > MAX_UNPACKED_WORKBOOK_BYTES:
        raise refusal(f"unpacks to {size:,} bytes; the limit is {MAX_UNPACKED_WORKBOOK_BYTES:,}", path.name)


def _rows(values: Any, formulas: Any) -> Iterator[Row]:
    # The size that a sheet states is often wrong.
    values.reset_dimensions()
    formulas.reset_dimensions()
    for number, value_row, formula_row in zip(range(1, _LAST_EXCEL_ROW + 1), values, formulas, strict=False):
        yield number, [_cell(*pair) for pair in zip(value_row, formula_row, strict=True)]


def _cell(cell: Any, formula: Any) -> Cell:
    value = cell.value
    if value is None:
        if formula.data_type == "f" and cell.data_type != "str":
            return Unusable("a formula with no saved result; open the workbook in a spreadsheet and save it")
        return ""
    if cell.data_type == "e":
        return Unusable(f"the cell holds the error {value}")
    if isinstance(value, bool):
        return value
    if isinstance(value, str):
        return trim(value)
    if not isinstance(value, int | float):
        return Unusable(f"the cell holds the date or time {value}; format it as text and type it again")
    if "%" in cell.number_format:
        return f"{value * 100:.12f}%"
    if re.fullmatch("00+", cell.number_format) and value % 1 == 0:
        return f"{value:0{len(cell.number_format)}.0f}"  # shown as 007, so named 007
    return float(value)
