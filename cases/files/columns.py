"""The case format: its tables, their columns, and the ways in which a header may name one."""

import dataclasses
import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, Literal

from gridmend.restoration.case import Bus, Case, Line, Load, Source

CASE_FORMAT = 1
SETTINGS_FILE = "case.toml"
NUMBER_SETTINGS = ("v_min_pu", "v_max_pu", "periods", "period_hours", "loss_weight_per_kw")
PROFILES = "profiles"
PERIOD = "period"

CellKind = Literal["name", "keyword", "number", "fraction", "flag"]
_CELL_KINDS: dict[str, CellKind] = {
    **dict.fromkeys(("name", "bus", "from_bus", "to_bus", "profile"), "name"),
    **dict.fromkeys(("switchable", "normally_open", "damaged", "regulator", "grid_forming"), "flag"),
    **dict.fromkeys(("transformer", "lost"), "flag"),
    **dict.fromkeys(("soc_initial", "soc_min", "soc_max", "efficiency", "v_pu"), "fraction"),
    "kind": "keyword",
}

# For each unit of the format, the other units that a header may state, and their size in it.
_OTHER_UNITS = {
    "kw": {"w": "0.001", "mw": "1000"},
    "kvar": {"var": "0.001", "mvar": "1000"},
    "kwh": {"wh": "0.001", "mwh": "1000"},
    "ohm": {"ohms": "1", "milliohm": "0.001", "milliohms": "0.001"},
    "kv": {"v": "0.001", "volts": "0.001"},
    "pu": {"p_u": "1", "pct": "0.01", "percent": "0.01"},
}


@dataclass(frozen=True)
class Column:
    header: str
    attribute: str
    kind: CellKind
    default: Any
    """`dataclasses.MISSING` where a value is required."""

    @property
    def required(self) -> bool:
        return self.default is dataclasses.MISSING

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("number", "fraction")

    def spellings(self) -> dict[str, Decimal]:
        """Each header that means this column, with the factor that converts its values."""
        stem, _, unit = self.header.rpartition("_")
        factors = {self.header: "1"}
        if self.kind == "fraction" and unit != "pu":
            stem, unit = self.header, "pu"
        if unit in _OTHER_UNITS:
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

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        return tuple(
            Column(
                self.element if field.name == "name" else field.name,
                field.name,
                _CELL_KINDS.get(field.name, "number"),
                field.default,
            )
            for field in dataclasses.fields(self.row_type)
        )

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
TABLES = (BUSES, LINES, LOADS, SOURCES)
TABLE_NAMES = (*(table.name for table in TABLES), PROFILES)


def header_key(header: object) -> str:
    """Drops case, spaces and brackets, so that `P (MW)` is `p_mw`."""
    text = unicodedata.normalize("NFKC", str(header)).replace("mΩ", "milliohm").replace("MΩ", "megaohm")
    return re.sub(r"[\W_]+", "", text.casefold().replace("ω", "ohm").replace("%", "pct"))
