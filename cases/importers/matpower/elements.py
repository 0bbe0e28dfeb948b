"""MATPOWER tables to a draft case."""

import math
from pathlib import Path

from gridmend.cases.files.text import read_text
from gridmend.cases.importers.common.draft import Draft
from gridmend.cases.importers.matpower.matlab_tokens import MatlabError
from gridmend.cases.importers.matpower.script import INDEX_FUNCTIONS, Script, read_script
from gridmend.restoration.case import Bus, Line, Source
from gridmend.restoration.errors import InputError, Problem

Row = dict[str, float]

PV, REFERENCE, ISOLATED = 2, 3, 4
# The function that names each table's columns, and the columns that are read.
_COLUMNS = {
    "bus": ("idx_bus", "BUS_I BUS_TYPE PD QD GS BS VM BASE_KV VMAX VMIN"),
    "gen": ("idx_gen", "GEN_BUS PG QG QMAX QMIN VG GEN_STATUS PMAX"),
    "branch": ("idx_brch", "F_BUS T_BUS BR_R BR_X BR_B RATE_A TAP SHIFT BR_STATUS"),
}
_MAY_BE_INFINITE = {"QMAX", "QMIN", "PMAX", "RATE_A", "VMAX"}


def read_matpower(path: Path) -> Draft:
    try:
        # Only comments and unused names can be outside ASCII, so the code page does not matter.
        script = read_script(read_text(path, code_page="latin-1"))
    except MatlabError as error:
        raise InputError(Problem(str(error), path.name)) from None
    tables = {name: _rows(script, name, path.name) for name in _COLUMNS}
    base = script.table("baseMVA")
    if base is None or base.size != 1 or not 0 < base.item() < math.inf:
        raise InputError(Problem(f"{script.prefix}baseMVA must be one positive number", path.name))
    if problems := _cell_problems(tables, f"{path.name}, {script.prefix}"):
        raise InputError(problems)

    draft = Draft(path.stem)
    if script.edited_lines:
        remark = "units and values, by the statements on lines"
        draft.account.note("Converted", remark, *map(str, script.edited_lines))
    if script.other_fields:
        draft.account.note("Dropped", "fields that restoration does not use", *script.other_fields)
    buses = _add_buses(draft, tables["bus"])
    _add_generators(draft, tables["gen"], buses)
    for number, row in enumerate(tables["branch"], 1):
        _add_branch(draft, f"L{number}", row, base.item())
    return draft


def _rows(script: Script, name: str, file: str) -> list[Row]:
    function, wanted = _COLUMNS[name]
    columns = {column: INDEX_FUNCTIONS[function][column] - 1 for column in wanted.split()}
    width = max(columns.values()) + 1
    table = script.table(name)
    if table is None:
        raise InputError(Problem(f"there is no {script.prefix}{name}, so this is no MATPOWER case", file))
    if table.size and table.shape[1] < width:
        message = f"{script.prefix}{name} has {table.shape[1]} columns, and needs at least {width}"
        raise InputError(Problem(message, file))
    return [{column: float(row[at]) for column, at in columns.items()} for row in table if table.size]


def _cell_problems(tables: dict[str, list[Row]], place: str) -> list[Problem]:
    problems = []
    buses: set[float] = set()
    for table, rows in tables.items():
        for number, row in enumerate(rows, 1):
            for column, value in row.items():
                if fault := _fault(column, value, buses):
                    problems.append(Problem(f"{value:g} {fault}", place + table, number, column))
                if column == "BUS_I":
                    buses.add(value)
    return problems


def _fault(column: str, value: float, buses: set[float]) -> str | None:
    if math.isnan(value) or (math.isinf(value) and column not in _MAY_BE_INFINITE):
        return "is not a finite number"
    if column == "BUS_I" and (value in buses or not value.is_integer()):
        return "is not a new whole number"
    if column in ("GEN_BUS", "F_BUS", "T_BUS") and value not in buses:
        return "is not in the bus table"
    if column == "BUS_TYPE" and value not in (1, PV, REFERENCE, ISOLATED):
        return "is not 1, 2, 3 or 4"
    if column in ("BASE_KV", "TAP", "RATE_A") and value < 0:
        return "is negative"
    return None


def _bus_name(number: float) -> str:
    return str(int(number))


def _add_buses(draft: Draft, rows: list[Row]) -> dict[str, Row]:
    kept = {}
    for row in rows:
        name = _bus_name(row["BUS_I"])
        if row["BUS_TYPE"] == ISOLATED:
            draft.account.note("Dropped", "isolated buses (type 4), with all that is on them", name)
            continue
        if row["BASE_KV"] == 0:
            draft.account.note("Assumed", "10 kV where baseKV is 0, which changes no p.u. value", name)
        kept[draft.add_bus(Bus(name, row["BASE_KV"] or 10.0))] = row
        if row["PD"] or row["QD"]:
            draft.add_load(f"D{name}", name, 1000 * complex(row["PD"], row["QD"]))
        draft.add_bank(f"bus {name}", name, 1000 * complex(row["GS"], -row["BS"]))
    bands = {(row["VMIN"], row["VMAX"]) for row in kept.values() if 0 < row["VMIN"] < row["VMAX"] < 2}
    if bands:
        draft.band_pu = min(low for low, _ in bands), max(high for _, high in bands)
    if len(bands) > 1:
        draft.account.note("Converted", "voltage limits that differ by bus, to one band that spans them")
    return kept


def _add_generators(draft: Draft, rows: list[Row], buses: dict[str, Row]) -> None:
    unfed = {name: row for name, row in buses.items() if row["BUS_TYPE"] == REFERENCE}
    for number, row in enumerate(rows, 1):
        name, bus = f"G{number}", _bus_name(row["GEN_BUS"])
        output_kva = 1000 * complex(row["PG"], row["QG"])
        if row["GEN_STATUS"] <= 0 or bus not in buses:
            draft.account.note("Dropped", "generators out of service", name)
        elif unfed.pop(bus, None):
            draft.add_grid(name, bus, row["VG"])
        elif row["PG"] < 0 and row["PMAX"] <= 0:
            draft.account.note("Converted", "generators that only draw power, to loads", name)
            draft.add_load(name, bus, -output_kva)
        else:
            p_max_mw = max(row["PG"], row["PMAX"] if math.isfinite(row["PMAX"]) else 0, 0)
            q_max_mvar = max(abs(row["QMAX"]), abs(row["QMIN"]))
            draft.add_source(Source(name, bus, "generator", 1000 * p_max_mw, 1000 * q_max_mvar), output_kva)
            draft.account.note("Assumed", "generators can form an island, and have no fuel limit", name)
            if buses[bus]["BUS_TYPE"] == PV:
                draft.held_voltage_pu[bus] = row["VG"]
    for bus, row in unfed.items():
        draft.add_grid(f"grid{bus}", bus, row["VM"])


def _add_branch(draft: Draft, name: str, row: Row, base_mva: float) -> None:
    from_bus, to_bus = _bus_name(row["F_BUS"]), _bus_name(row["T_BUS"])
    if from_bus not in draft.buses or to_bus not in draft.buses:
        return
    base_ohm = draft.buses[from_bus].kv ** 2 / base_mva
    tap, is_open = row["TAP"] or 1.0, row["BR_STATUS"] <= 0
    r_ohm, x_ohm, limit_kw = row["BR_R"] * base_ohm, row["BR_X"] * base_ohm, 1000 * row["RATE_A"] or math.inf
    draft.add_line(Line(name, from_bus, to_bus, r_ohm, x_ohm, limit_kw, normally_open=is_open, tap=tap))
    if row["SHIFT"]:
        draft.account.note("Dropped", "phase shifts, which change no flow in a radial network", name)
    if is_open:
        draft.account.note("Converted", "branches out of service, to ties", name)
    elif row["BR_B"]:
        draft.account.note("Converted", "line charging, to shunt_kvar at both ends")
        half_kva = -500j * row["BR_B"] * base_mva
        draft.add_shunt(from_bus, half_kva / tap**2)
        draft.add_shunt(to_bus, half_kva)
