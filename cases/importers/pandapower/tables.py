"""pandapower's tables as plain rows, from JSON of any version or from a net.

pandapower's own decoder imports whatever modules a file names, so files are read with plain `json`.
"""

import json
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from gridmend.cases.files.text import read_text
from gridmend.restoration.errors import InputError, Problem

# Column names of pandapower 1, by the part that has changed since.
_RENAMED_PARTS = {"tp_": "tap_", "_st_": "_step_", "_mid": "_neutral", "vsc": "vk", "imax_ka": "max_i_ka"}
_OLD_UNITS = {"kw": "mw", "kwh": "mwh", "kvar": "mvar", "kva": "mva"}
_NOT_TABLES = ("name", "dtypes", "parameters", "std_types", "user_pf_options")
TABLES_READ = frozenset(
    {"bus", "bus_geodata", "line", "impedance", "trafo", "trafo3w", "trafo_characteristic_table", "switch"}
    | {"load", "asymmetric_load", "motor", "ward", "xward", "shunt"}
    | {"ext_grid", "gen", "sgen", "asymmetric_sgen", "storage"}
)


@dataclass(frozen=True)
class Row:
    place: str
    table: str
    index: int
    cells: Mapping[str, Any]

    def error(self, column: str, message: str) -> InputError:
        return InputError(Problem(message, f"{self.place}, {self.table} {self.index}", field=column))

    def has(self, column: str) -> bool:
        value = self.cells.get(column)
        return value is not None and value == value and value != ""

    def number(self, column: str, default: float | None = None) -> float:
        value = self.cells.get(column)
        if default is not None and (not self.has(column) or value in (math.inf, -math.inf)):
            return default
        if not self.has(column):
            raise self.error(column, "a number is needed here")
        if not isinstance(value, Real) or not abs(float(value)) < 1e100:
            raise self.error(column, f"{value!r} is not a finite number")
        return float(value)

    def positive(self, column: str, default: float | None = None) -> float:
        value = self.number(column, default)
        if value <= 0:
            raise self.error(column, f"{value:g} is not above 0")
        return value

    def power_kva(self, p_column: str = "p_mw", q_column: str = "q_mvar") -> complex:
        return 1000 * complex(self.number(p_column), self.number(q_column, 0))

    def flag(self, column: str, default: bool) -> bool:
        return bool(self.number(column, float(default)))

    def text(self, column: str) -> str:
        return str(self.cells[column]) if self.has(column) else ""


@dataclass(frozen=True)
class Tables:
    name: str
    frequency_hz: float
    rows: Mapping[str, list[Row]]
    others: list[str]
    """The names of tables that hold something, but are not read."""

    def __getitem__(self, table: str) -> list[Row]:
        return self.rows.get(table, [])


def tables_from_net(net: Mapping[str, Any]) -> Tables:
    if not isinstance(net, Mapping):
        raise InputError(f"expected a pandapower net, not {type(net).__name__}")
    frames = {
        name: value.astype(object).where(value.notna(), None).to_dict("split")
        if name in TABLES_READ
        else {"data": value.index.tolist()}
        for name, value in net.items()
        if hasattr(value, "columns")
    }
    return tables_of({**net, **frames}, "net", "network")


def tables_from_json(path: Path) -> Tables:
    try:
        content = _unwrap(json.loads(text := read_text(path)))
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}" if error.doc == text else "in the net"
        raise InputError(Problem(f"not valid JSON ({where}): {error.msg}", path.name)) from None
    except RecursionError:
        raise InputError(Problem("the JSON is nested too deeply", path.name)) from None
    return tables_of(content if isinstance(content, dict) else {}, path.name, path.stem)


def _unwrap(value: Any) -> Any:
    """Takes off the `_object` wrapper and the JSON-within-a-string that some versions put round a value."""
    if isinstance(value, dict) and "_object" in value:
        value = value["_object"]
    return json.loads(value) if isinstance(value, str) and value.lstrip().startswith("{") else value


def is_element_table(name: str) -> bool:
    return not name.startswith(("_", "res_")) and not name.endswith(_NOT_TABLES)


def tables_of(content: Mapping[str, Any], place: str, default_name: str) -> Tables:
    rows, others = {}, []
    for table, value in content.items():
        if not is_element_table(table):
            continue
        if table not in TABLES_READ:
            others += [table] * _holds_rows(value)
            continue
        try:
            cells_by_index = _cells_by_index(_unwrap(value))
        except (ValueError, TypeError, OverflowError, RecursionError):
            if table == "bus_geodata":  # saved by geopandas, in a layout of its own
                others.append(table)
                continue
            raise InputError(Problem(f"the table {table!r} is damaged", place)) from None
        if cells_by_index:
            rows[table] = [
                Row(place, table, index, _modern(table, cells_by_index[index]))
                for index in sorted(cells_by_index)
            ]
    if "bus" not in rows:
        raise InputError(Problem("there is no bus table, so this is no pandapower net", place))
    settings = Row(place, "net", 0, _old_parameters(content) | {k: _plain(v) for k, v in content.items()})
    return Tables(settings.text("name").strip() or default_name, settings.positive("f_hz", 50), rows, others)


def _holds_rows(value: Any) -> bool:
    with suppress(ValueError, RecursionError):
        value = _unwrap(value)
    return isinstance(value, dict) and (bool(value["data"]) if "data" in value else any(value.values()))


def _plain(value: Any) -> Any:
    """Numbers of numpy's types are wrapped like tables, in some versions as text."""
    if isinstance(value, dict) and value.get("_module") == "numpy":
        with suppress(KeyError, TypeError, ValueError):
            return float(value["_object"])
    return value


def _old_parameters(content: Mapping[str, Any]) -> dict[str, Any]:
    parameters = content.get("parameters")
    found = parameters.get("parameter") if isinstance(parameters, dict) else None
    return found if isinstance(found, dict) else {}


def _cells_by_index(table: Any) -> dict[int, dict[str, Any]]:
    """Reads either of the layouts that pandas writes: `split`, or one object for each column."""
    if not isinstance(table, dict):
        raise ValueError("not a table")
    if {"columns", "index", "data"} & table.keys():
        columns, indices, data = table.get("columns"), table.get("index"), table.get("data")
        if not (isinstance(columns, list) and isinstance(indices, list) and isinstance(data, list)):
            raise ValueError("a part of the table is missing")
        cells = {
            int(index): dict(zip(map(str, columns), row, strict=True))
            for index, row in zip(indices, data, strict=True)
        }
        if len(cells) < len(indices):
            raise ValueError("an index is repeated")
        return cells
    cells = {}
    for column, values in table.items():
        for index, value in dict(values).items():
            cells.setdefault(int(index), {})[column] = value
    return cells


def _modern(table: str, cells: dict[str, Any]) -> dict[str, Any]:
    """pandapower 1 used kW and kvar, and counted generation as negative."""
    modern = {}
    for column, value in cells.items():
        for old, new in _RENAMED_PARTS.items():
            column = column.replace(old, new)
        stem, _, unit = column.rpartition("_")
        if unit in _OLD_UNITS and column != "pfe_kw":
            factor = 1e-3
            if table in ("gen", "sgen") and unit != "kva":
                factor = -factor
                stem = {"min_": "max_", "max_": "min_"}.get(stem[:4], stem[:4]) + stem[4:]
            column = f"{stem}_{_OLD_UNITS[unit]}"
            value = value * factor if isinstance(value, int | float) else value
        modern[column] = value
    return modern
