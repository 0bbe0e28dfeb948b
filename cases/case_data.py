"""A case as plain JSON data, for manifests and workers."""

import math
from typing import Any

from gridmend.cases.files.columns import (
    FEEDER_SETTINGS,
    NUMBER_SETTINGS,
    PROFILES,
    TABLES,
    Column,
    stated_settings,
)
from gridmend.restoration.case import Case


def case_to_data(case: Case) -> dict[str, Any]:
    """Defaults are left out, so that a later release's new columns change no stored study's hash."""
    data: dict[str, Any] = {key: float(getattr(case, key)) for key in NUMBER_SETTINGS}
    data |= {"name": case.name, "periods": int(case.periods), **stated_settings(case)}
    for table in (table for table in TABLES if table.since_format == 1 or table.rows(case)):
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
    if column.kind == "whole":
        return int(value)
    if column.is_numeric:
        return "inf" if value == math.inf else float(value)  # JSON has no infinity
    return bool(value) if column.kind == "flag" else value


def case_from_data(data: dict[str, Any]) -> Case:
    parts: dict[str, Any] = {key: data[key] for key in ("name", *NUMBER_SETTINGS)}
    parts |= {key: data[key] for key in FEEDER_SETTINGS if key in data}
    for table in TABLES:
        columns = {column.header: column for column in table.columns}
        parts[table.name] = tuple(
            table.row_type(
                **{
                    columns[header].attribute: float(value)
                    if columns[header].kind in ("number", "fraction")
                    else value
                    for header, value in row.items()
                }
            )
            for row in (data[table.name] if table.since_format == 1 else data.get(table.name, ()))
        )
    return Case(**parts, profiles={name: tuple(values) for name, values in data[PROFILES].items()})
