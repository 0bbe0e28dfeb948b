"""The settings of a case: `case.toml`, or the `case` sheet of a workbook."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gridmend.cases.files.cells import Cell, Notation, Unusable, parse_name, parse_number, trim
from gridmend.cases.files.columns import CASE_FORMAT, FEEDER_SETTINGS, NUMBER_SETTINGS, header_key
from gridmend.cases.files.sheets import Sheet, find_header
from gridmend.cases.files.text import check_format, quoted, read_toml, suggestion
from gridmend.restoration.errors import Problem

_KEYS = ("format", "name", "encoding", *NUMBER_SETTINGS, *FEEDER_SETTINGS)
_BY_HEADER_KEY = {header_key(key): key for key in _KEYS}

Entry = tuple[int | None, str, Any]
"""Row, key and value."""


@dataclass
class Settings:
    file: str
    values: dict[str, Any] = field(default_factory=dict)
    """Arguments of `Case`."""
    code_page: str | None = None
    problems: list[Problem] = field(default_factory=list)
    format: int = 1
    """As stated, or as a setting that only a later format has implies."""


def settings_from_toml(path: Path) -> Settings:
    return _settings(path.name, [(None, key, value) for key, value in read_toml(path).items()])


def settings_from_sheet(sheet: Sheet) -> Settings:
    """Keys run down a column with their values beside them, or along a row with their values below."""
    count, position = find_header(sheet.rows, _BY_HEADER_KEY)
    entries: list[Entry]
    if count > 1 and len(sheet.rows) == position + 2:
        (_, keys), (number, values) = sheet.rows[position:]
        entries = [(number, str(key), value) for key, value in zip(keys, values, strict=False)]
    else:
        filled = [(number, [cell for cell in cells if cell != ""]) for number, cells in sheet.rows]
        entries = [
            (number, str(cells[0]), cells[1])
            for number, cells in filled
            if len(cells) > 1 and header_key(cells[1]) != "value"
        ]
    return _settings(sheet.file, [entry for entry in entries if entry[2] != ""])


def _settings(file: str, entries: list[Entry]) -> Settings:
    settings = Settings(file)
    if not entries:
        settings.problems.append(Problem("no settings were found; format = 1 is enough", file))
    for row, written, value in entries:
        key = _BY_HEADER_KEY.get(header_key(written))
        if key == "format":
            check_format(value, CASE_FORMAT, file)
            settings.format = max(settings.format, int(value))
        elif key is None:
            message = f"unknown key {quoted(written)}{suggestion(written, _KEYS)}"
            settings.problems.append(Problem(message, file, row))
        elif key in settings.values:
            settings.problems.append(Problem("given twice", file, row, key))
        else:
            try:
                settings.values[key] = _value(key, value)
            except ValueError as error:
                settings.problems.append(Problem(str(error), file, row, key))
    if settings.values.keys() & set(FEEDER_SETTINGS):
        settings.format = CASE_FORMAT
    settings.code_page = settings.values.pop("encoding", None)
    return settings


def _value(key: str, value: Any) -> str | float:
    if not isinstance(value, str | int | float | Unusable):
        raise ValueError(f"{quoted(value)} is neither a number nor text")
    if key == "name":
        return trim(value) if isinstance(value, str) else parse_name(value)
    if key == "model":
        return trim(str(value)).casefold()
    if key == "encoding":
        try:
            b"a".decode(str(value), errors="ignore")
        except LookupError:
            raise ValueError(f"unknown encoding {quoted(value)}; an example is 'cp1250'") from None
        return str(value)
    cell: Cell = trim(value) if isinstance(value, str) else value
    number = parse_number(cell, Notation(), fraction=key.endswith("_pu"))
    return int(number) if key in ("periods", "max_switch_operations") and number.is_integer() else number
