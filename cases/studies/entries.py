"""A source or line that a study adds. It is read like a row of its table."""

from collections.abc import Mapping
from typing import Any

from gridmend.cases.files.cells import Notation, trim
from gridmend.cases.files.columns import Table, header_key
from gridmend.cases.files.tables import parse_cell
from gridmend.cases.files.text import quoted, suggestion


def entry_values(entry: Mapping[str, Any], table: Table) -> tuple[dict[str, Any], dict[str, str]]:
    """The arguments of the table's row type, and the faults by key."""
    values: dict[str, Any] = {}
    faults: dict[str, str] = {}
    for key, value in entry.items():
        if header_key(key) not in table.by_spelling:
            headers = [column.header for column in table.columns]
            hint = suggestion(table.element if key == "name" else key, headers)
            faults[key] = f"unknown key {quoted(key)}{hint}"
            continue
        column, factor = table.by_spelling[header_key(key)]
        try:
            if column.attribute in values:
                raise ValueError("given twice")
            if not isinstance(value, str | int | float):
                raise ValueError(f"{quoted(value)} is neither a number nor text")
            cell = trim(value) if isinstance(value, str) else value
            values[column.attribute] = parse_cell(cell, column, Notation(), factor)
        except ValueError as error:
            faults[column.header] = str(error)
    return values, faults


def missing_keys(values: Mapping[str, Any], table: Table) -> dict[str, str]:
    required = (column for column in table.columns if column.required)
    return {column.header: "this key is required" for column in required if column.attribute not in values}
