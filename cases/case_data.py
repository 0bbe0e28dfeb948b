"""A case as plain JSON data, for manifests and workers."""

import math
from typing import Any

from gridmend.cases.files.columns import NUMBER_SETTINGS, PROFILES, TABLES, Column
from gridmend.restoration.case import Case


def case_to_data(case: Case) -> dict[str, Any]:
    """Defaults are left out, so that a later release's new columns change no stored study's hash."""
    data: dict[str, Any] = {key: float(getattr(case, key)) for key in NUMBER_SETTINGS}
    data |= {"name": case.name, "periods": int(case.periods)}
    for table in TABLES:
        data[table.name] = [
            {
                column.header: _plain(column, value)
                for column in table.columns
                if (value := getattr(element, column.attribute)) != column.default
            }
            for element in table.rows(case)
        ]
    data[PROFILES] = {name: list(map(float, values)) for name, values in case.profiles.items()}
    return data


def _plain(column: Column, value: Any) -> Any:
    if column.is_numeric:
        return "inf" if value == math.inf else float(value)  # JSON has no infinity
    return bool(value) if column.kind == "flag" else value


def case_from_data(data: dict[str, Any]) -> Case:
    parts: dict[str, Any] = {key: data[key] for key in ("name", *NUMBER_SETTINGS)}
    for table in TABLES:
        columns = {column.header: column for column in table.columns}
        parts[table.name] = tuple(
            table.row_type(
                **{
                    columns[header].attribute: float(value) if columns[header].is_numeric else value
                    for header, value in row.items()
                }
            )
            for row in data[table.name]
        )
    return Case(**parts, profiles={name: tuple(values) for name, values in data[PROFILES].items()})
