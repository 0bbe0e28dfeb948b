"""A case under construction. Each format's reader fills one in, and `finish` turns it into a case."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gridmend.cases.files.limits import MAX_NAME_LENGTH
from gridmend.cases.importers.common.account import Account
from gridmend.cases.importers.common.comparison import Reference
from gridmend.restoration.arrays import Floats, Phasors
from gridmend.restoration.case import Bus, Case, Line, Load, Model, Source
from gridmend.restoration.phases import CodeEntry, Shunt, spelled

SQRT3 = math.sqrt(3)


@dataclass(frozen=True)
class Winding:
    bus: str
    rated_kv: float
    """Line to line, at the present tap."""


@dataclass
class Draft:
    name: str
    account: Account = field(default_factory=Account)
    buses: dict[str, Bus] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)
    loads: list[Load] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)
    shunts: list[Shunt] = field(default_factory=list)
    line_codes: list[CodeEntry] = field(default_factory=list)
    model: Model = "paper"
    marks_switches: bool = False
    band_pu: tuple[float, float] = (0.95, 1.05)
    output_kva: dict[str, complex] = field(default_factory=dict)
    """What each local source makes as built."""
    held_voltage_pu: dict[str, float] = field(default_factory=dict)
    """The voltage of each bus that a generator holds as built."""
    shunt_demand_kw: dict[str, float] = field(default_factory=dict)
    """The part of each bus's `shunt_kw` that is demand, and so no loss."""
    reference: Reference | None = None
    _codes: dict[tuple[str | None, bytes], str] = field(default_factory=dict)
    _names: set[tuple[type, str]] = field(default_factory=set)

    def case(self) -> Case:
        return Case(
            _clean(self.name) or "imported",
            tuple(self.buses.values()),
            tuple(self.lines),
            tuple(self.loads),
            tuple(self.sources),
            v_min_pu=self.band_pu[0],
            v_max_pu=self.band_pu[1],
            model=self.model,
            line_codes=tuple(self.line_codes),
            shunts=tuple(self.shunts),
        )

    def _free_name(self, table: type, wanted: str, quietly: bool = False) -> str:
        stem = _clean(wanted) or "unnamed"
        name, copy = stem, 1
        while (table, name) in self._names:
            copy += 1
            name = f"{stem}_{copy}"
        self._names.add((table, name))
        if name != wanted and not quietly:
            self.account.note("Converted", "names that clash or cannot be used", f"{wanted!r} to {name!r}")
        return name

    def add_bus(self, bus: Bus) -> str:
        """Returns the name that the bus got."""
        name = self._free_name(Bus, bus.name)
        self.buses[name] = replace(bus, name=name)
        return name

    def add_line(self, line: Line) -> None:
        if line.from_bus == line.to_bus:
            self.account.note("Dropped", "branches with both ends on one bus", line.name)
            return
        if line.r_ohm < 0:
            self.account.note("Converted", "negative resistances of equivalent circuits, to 0", line.name)
            line = replace(line, r_ohm=0.0)
        name = self._free_name(Line, line.name)
        is_evident = line.script_name == f"{'transformer' if line.transformer else 'line'}.{name}"
        self.lines.append(replace(line, name=name, script_name=None if is_evident else line.script_name))

    def add_code(self, name: str | None, line: str, impedance_ohm: Phasors, charging_us: Floats) -> str:
        """Returns the code with these matrices for each km. A new one without a name takes its line's."""
        key = name, _digits(impedance_ohm.view(float), 8) + _digits(charging_us, 3)
        if key not in self._codes:
            code = self._codes[key] = self._free_name(CodeEntry, name or line, quietly=True)
            for row, column in zip(*np.tril_indices(len(impedance_ohm)), strict=True):
                z_ohm, b_us = impedance_ohm[row, column], float(f"{charging_us[row, column]:.6g}")
                r_ohm, x_ohm = float(f"{z_ohm.real:.10g}"), float(f"{z_ohm.imag:.10g}")
                self.line_codes.append(
                    CodeEntry(code, int(row) + 1, int(column) + 1, r_ohm, x_ohm, b_us + 0.0)
                )
        return self._codes[key]

    def add_load(self, name: str, bus: str, power_kva: complex, **columns: Any) -> None:
        self.loads.append(Load(self._free_name(Load, name), bus, power_kva.real, power_kva.imag, **columns))

    def add_phased_shunt(self, shunt: Shunt) -> None:
        self.shunts.append(replace(shunt, name=self._free_name(Shunt, shunt.name)))
        if shunt.kind != "earthing" and shunt.normally_on:
            self.shunt_demand_kw[shunt.bus] = self.shunt_demand_kw.get(shunt.bus, 0) + shunt.kw
        if shunt.kind == "capacitor" and shunt.normally_on:
            old = self.buses[shunt.bus]
            self.buses[shunt.bus] = replace(old, capacitor_kvar=old.capacitor_kvar + shunt.kvar)

    def add_earthing(self, name: str, bus: str, wire: int, impedance_ohm: complex) -> None:
        if self.model == "paper":
            self.account.note("Dropped", "neutral and earth conductors", name)
        r_ohm, x_ohm = max(impedance_ohm.real, 0.0), impedance_ohm.imag
        self.add_phased_shunt(Shunt(name, bus, "earthing", spelled([wire]), r_ohm=r_ohm, x_ohm=x_ohm))

    def add_source(self, source: Source, output_kva: complex = 0) -> None:
        name = self._free_name(Source, source.name)
        self.sources.append(replace(source, name=name))
        if output_kva:
            self.output_kva[name] = output_kva

    def add_rated_source(self, source: Source, kva: float, output_kva: complex) -> None:
        """A source that gives at most this apparent power."""
        if source.p_max_kw > kva:
            self.account.note("Converted", "kW above a source's kVA, to that kVA", f"{source.name} ({kva:g})")
        source = replace(source, charge_max_kw=source.charge_max_kw and min(source.charge_max_kw, kva))
        p_max_kw, q_max_kvar = (min(limit, kva) for limit in (source.p_max_kw, source.q_max_kvar))
        self.add_source(
            replace(source, p_max_kw=p_max_kw, q_max_kvar=q_max_kvar, kva=kva or None), output_kva
        )

    def add_grid(self, name: str, bus: str, v_pu: float, **columns: Any) -> None:
        if any(source.kind == "grid" and source.bus == bus for source in self.sources):
            self.account.note("Dropped", "further substations on a bus that has one", name)
            return
        self.account.note("Converted", "substations, to grid sources with no power limit", name)
        self.add_source(Source(name, bus, "grid", v_pu=v_pu, **columns))

    def add_shunt(self, bus: str, drawn_kva: complex) -> None:
        """A constant admittance that is always there, given by what it draws at 1 p.u."""
        old = self.buses[bus]
        self.buses[bus] = replace(
            old, shunt_kw=old.shunt_kw + drawn_kva.real, shunt_kvar=old.shunt_kvar - drawn_kva.imag
        )

    def add_bank(self, name: str, bus: str, drawn_kva: complex) -> None:
        """A capacitor bank or shunt reactor, given by what it draws at 1 p.u."""
        self.shunt_demand_kw[bus] = self.shunt_demand_kw.get(bus, 0) + drawn_kva.real
        if drawn_kva.imag < 0:
            self.account.note("Converted", "capacitors, to capacitor_kvar", name)
            old = self.buses[bus]
            self.buses[bus] = replace(old, capacitor_kvar=old.capacitor_kvar - drawn_kva.imag)
            self.add_shunt(bus, drawn_kva.real)
        elif drawn_kva:
            self.account.note("Converted", "shunts, to shunt_kw and shunt_kvar", name)
            self.add_shunt(bus, drawn_kva)

    def sized_transformer(self, line: Line, ends: tuple[Winding, Winding], z_pu_per_mva: complex) -> Line:
        """`line` with the impedance and tap of a transformer."""
        from_kv, to_kv = (self.buses[end.bus].kv for end in ends)
        to_ratio = ends[1].rated_kv / to_kv
        tap = ends[0].rated_kv / from_kv / to_ratio
        z_ohm = z_pu_per_mva * (to_ratio * from_kv) ** 2
        return replace(line, r_ohm=z_ohm.real, x_ohm=z_ohm.imag, tap=tap, transformer=True)

    def add_transformer(
        self, line: Line, ends: tuple[Winding, Winding], z_pu_per_mva: complex, core_kva: complex = 0
    ) -> None:
        """`core_kva` is drawn at rated voltage, half at each end."""
        self.add_line(self.sized_transformer(line, ends, z_pu_per_mva))
        if not line.normally_open:
            for end in ends:
                self.add_shunt(end.bus, core_kva / 2 * (self.buses[end.bus].kv / end.rated_kv) ** 2)


def _digits(matrix: Floats, count: int) -> bytes:
    """Equal for matrices that agree in about this many digits of their largest entry."""
    exponent = math.floor(math.log10(np.abs(matrix).max() or 1) + 0.123)
    return f"{exponent}".encode() + (np.round(matrix / 10.0**exponent, count) + 0.0).tobytes()


def _clean(name: str) -> str:
    # Commas separate the names that `--open` and `--damage` take.
    words = "".join(letter if letter.isprintable() and letter != "," else " " for letter in name).split()
    return " ".join(words)[: MAX_NAME_LENGTH - 10].rstrip()


def rounded(case: Case) -> Case:
    """Twelve digits, so that a change of units and back leaves 0.0922 and not 0.09219999999999999."""
    names = ("buses", "lines", "loads", "sources", "shunts")
    tables: dict[str, Any] = {name: tuple(map(_rounded, getattr(case, name))) for name in names}
    return replace(case, **tables)


def _rounded(element: Any) -> Any:
    values = {name: getattr(element, name) for name in element.__slots__}
    return replace(
        element, **{k: float(f"{v:.12g}") + 0.0 for k, v in values.items() if isinstance(v, float)}
    )


def star_impedances(z12: complex, z13: complex, z23: complex) -> tuple[complex, complex, complex]:
    """The three arms of a three-winding transformer, from the impedances between its pairs of windings."""
    return (z12 + z13 - z23) / 2, (z12 + z23 - z13) / 2, (z13 + z23 - z12) / 2
