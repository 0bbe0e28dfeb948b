"""The case format: its tables, their columns, and the ways in which a header may name one."""

import dataclasses
import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, Literal, get_args

from gridmend.restoration.case import Bus, Case, Line, Load, Source, SourceKind
from gridmend.restoration.phases import CodeEntry, Connection, Shunt, ShuntKind

CASE_FORMAT = 2
SETTINGS_FILE = "case.toml"
NUMBER_SETTINGS = ("v_min_pu", "v_max_pu", "periods", "period_hours", "loss_weight_per_kw")
TIME_SETTINGS = ("substation_back_hours", "cold_load_factor", "cold_load_hours")
FEEDER_SETTINGS = ("model", "max_switch_operations", *TIME_SETTINGS)
"""Those of format 2. Each is written only where it is not at its default."""
PROFILES = "profiles"
PERIOD = "period"

CellKind = Literal["name", "keyword", "number", "fraction", "whole", "flag"]
_CELL_KINDS: dict[str, CellKind] = {
    **dict.fromkeys(("name", "bus", "from_bus", "to_bus", "profile", "code", "script_name"), "name"),
    **dict.fromkeys(("construction", "line"), "name"),
    **dict.fromkeys(("switchable", "normally_open", "damaged", "regulator", "grid_forming"), "flag"),
    **dict.fromkeys(("transformer", "side_by_side", "lost", "normally_on"), "flag"),
    **dict.fromkeys(("row", "column", "ratio_steps", "script_steps"), "whole"),
    **dict.fromkeys(("v_min_pu", "v_max_pu", "damage_probability"), "fraction"),
    **dict.fromkeys(("soc_initial", "soc_min", "soc_max", "efficiency", "v_pu"), "fraction"),
    **dict.fromkeys(("kind", "phases", "to_phases", "connection", "to_connection", "ratio_side"), "keyword"),
}
_CHOICES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("lines.connection", "lines.to_connection"), get_args(Connection)),
    **dict.fromkeys(("loads.connection", "sources.connection", "shunts.connection"), get_args(Connection)),
    "lines.ratio_side": ("from", "to"),
    "sources.kind": get_args(SourceKind),
    "shunts.kind": get_args(ShuntKind),
}
_FORMAT_1_FIELDS = {
    "buses": "name kv x y shunt_kw shunt_kvar capacitor_kvar",
    "lines": "name from_bus to_bus r_ohm x_ohm limit_kw switchable normally_open damaged tap regulator",
    "loads": "name bus p_kw q_kvar weight profile",
    "sources": "name bus kind p_max_kw q_max_kvar energy_kwh charge_max_kw soc_initial soc_min soc_max "
    "efficiency grid_forming v_pu profile",
}
_KM_IN = {
    "m": "0.001",
    "ft": "0.0003048",
    "kft": "0.3048",
    "mi": "1.609344",
    "mile": "1.609344",
    "miles": "1.609344",
}

# For each unit of the format, the other units that a header may state, and their size in it.
_OTHER_UNITS = {
    "kw": {"w": "0.001", "mw": "1000"},
    "kvar": {"var": "0.001", "mvar": "1000"},
    "kwh": {"wh": "0.001", "mwh": "1000"},
    "ohm": {"ohms": "1", "milliohm": "0.001", "milliohms": "0.001"},
    "kv": {"v": "0.001", "volts": "0.001"},
    "km": _KM_IN,
    "hours": {"h": "1", "hr": "1", "hrs": "1", "days": "24"},
    "a": {"amps": "1", "ka": "1000"},
    "pu": {"p_u": "1", "pct": "0.01", "percent": "0.01"},
}


@dataclass(frozen=True)
class Column:
    header: str
    attribute: str
    kind: CellKind
    default: Any
    """`dataclasses.MISSING` where a value is required."""
    choices: tuple[str, ...] = ()
    since_format: int = 1

    @property
    def required(self) -> bool:
        return self.default is dataclasses.MISSING

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("number", "fraction", "whole")

    def spellings(self) -> dict[str, Decimal]:
        """Each header that means this column, with the factor that converts its values."""
        stem, _, unit = self.header.rpartition("_")
        factors = {self.header: "1"}
        if self.kind == "fraction" and unit != "pu":
            stem, unit = self.header, "pu"
        if stem.endswith("_per"):
            for length, km in {unit: "1", **_KM_IN}.items():
                for quantity in (stem, stem.removesuffix("_per")):
                    factors[f"{quantity}_{length}"] = str(1 / Decimal(km))
        elif self.header == "kva":
            factors["mva"] = "1000"
        elif self.header in ("kw", "kvar"):
            factors |= _OTHER_UNITS[unit]
        elif unit in _OTHER_UNITS:
            for quantity in (stem,) if stem else ("voltage", "base", "vn"):
                for other, factor in {unit: "1", **_OTHER_UNITS[unit]}.items():
                    factors[f"{quantity}_{other}"] = factor
        return {header_key(header): Decimal(factor) for header, factor in factors.items()}


@dataclass(frozen=True)
class Table:
    name: str
    """The file's stem, the sheet's title and the attribute of `Case`."""
    element: str
    """What one row is, and the header of its name."""
    row_type: type
    format: int = CASE_FORMAT
    """Columns of later formats are left out."""

    @property
    def since_format(self) -> int:
        return 1 if self.name in _FORMAT_1_FIELDS else 2

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        columns = (
            Column(
                self.element if field.name == "name" else field.name,
                field.name,
                _CELL_KINDS.get(field.name, "number"),
                field.default,
                _CHOICES.get(f"{self.name}.{field.name}", ()),
                1 if field.name in _FORMAT_1_FIELDS.get(self.name, "").split() else 2,
            )
            for field in dataclasses.fields(self.row_type)
        )
        return tuple(column for column in columns if column.since_format <= self.format)

    @cached_property
    def by_spelling(self) -> dict[str, tuple[Column, Decimal]]:
        return {
            key: (column, factor) for column in self.columns for key, factor in column.spellings().items()
        }

    def rows(self, case: Case) -> tuple[Any, ...]:
        return getattr(case, self.name)


BUSES = Table("buses", "bus", Bus)
LINES = Table("lines", "line", Line)
LOADS = Table("loads", "load", Load)
SOURCES = Table("sources", "source", Source)
LINE_CODES = Table("line_codes", "code", CodeEntry)
SHUNTS = Table("shunts", "shunt", Shunt)
TABLES = (BUSES, LINES, LOADS, SOURCES, LINE_CODES, SHUNTS)
TABLE_NAMES = (*(table.name for table in TABLES), PROFILES)


def stated_settings(case: Case) -> dict[str, Any]:
    """Those of `FEEDER_SETTINGS` that are not at their defaults."""
    defaults = {field.name: field.default for field in dataclasses.fields(Case)}
    return {
        key: float(value) if key in TIME_SETTINGS else value
        for key in FEEDER_SETTINGS
        if (value := getattr(case, key)) != defaults[key]
    }


def format_of(case: Case) -> int:
    """The oldest format that holds the whole case, so that older releases read all that they can."""
    is_newer = stated_settings(case) or any(
        getattr(element, column.attribute) != column.default
        for table in TABLES
        for column in table.columns
        if column.since_format > 1
        for element in table.rows(case)
    )
    return CASE_FORMAT if is_newer else 1


def header_key(header: object) -> str:
    """Drops case, spaces and brackets, so that `P (MW)` is `p_mw`."""
    text = unicodedata.normalize("NFKC", str(header)).replace("mΩ", "milliohm").replace("MΩ", "megaohm")
    return re.sub(r"[\W_]+", "", text.casefold().replace("ω", "ohm").replace("%", "pct").replace("μs", "us"))
