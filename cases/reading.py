"""A folder of tables, or one workbook, to a checked case."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from gridmend.cases.checks.linking import link_names
from gridmend.cases.checks.phase_checks import with_blanks_filled
from gridmend.cases.checks.plausibility import case_warnings, conflict_warnings
from gridmend.cases.checks.validation import case_problems, raise_problems, size_problems
from gridmend.cases.files import tables
from gridmend.cases.files.cells import Notation
from gridmend.cases.files.columns import CASE_FORMAT, PERIOD, PROFILES, SETTINGS_FILE, TABLE_NAMES, TABLES
from gridmend.cases.files.limits import MAX_BUSES
from gridmend.cases.files.places import Places
from gridmend.cases.files.settings import Settings, settings_from_sheet, settings_from_toml
from gridmend.cases.files.sheets import Sheet, read_csv
from gridmend.cases.files.text import refusal, suggestion, warn
from gridmend.cases.files.workbook import is_pandapowers, read_workbook
from gridmend.cases.models import under_paper
from gridmend.restoration.case import Case, Model
from gridmend.restoration.errors import InputError, Problem

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_SETTINGS_SHEETS = ("case", "settings")
_TABLES = {table.name: table for table in TABLES}
_REQUIRED_TABLES = [table.name for table in TABLES if table.since_format == 1]

SheetReaders = dict[str, Callable[[], Sheet]]


def read_case(path: Path, model: Model | None = None) -> Case:
    """`model` overrides the case's own."""
    if path.is_dir():
        return _read_folder(path, model)
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        return _read_workbook(path, None, model)
    if path.name.lower() == SETTINGS_FILE:
        return _read_folder(path.parent, model)
    message = "a case is a folder of tables or an xlsx workbook; `gridmend import` converts other files"
    raise refusal(message, str(path))


def _read_folder(folder: Path, model: Model | None) -> Case:
    files: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        name = path.name.lower()
        if name in files and (name == SETTINGS_FILE or name.removesuffix(".csv") in TABLE_NAMES):
            raise refusal(f"both {files[name].name} and {path.name} exist; keep one", str(folder))
        if not name.startswith((".", "~$")):
            files[name] = path
    found = {name: files[f"{name}.csv"] for name in TABLE_NAMES if f"{name}.csv" in files}
    workbooks = [path for path in files.values() if path.suffix.lower() in WORKBOOK_SUFFIXES]
    if not found and len(workbooks) == 1:
        return _read_workbook(workbooks[0], files.get(SETTINGS_FILE), model)
    if not found:
        raise refusal("not a case: it holds neither tables such as buses.csv nor one workbook", str(folder))
    if SETTINGS_FILE in files:
        settings = settings_from_toml(files[SETTINGS_FILE])
    else:
        missing = Problem("the file is missing; the line `format = 1` is enough", SETTINGS_FILE)
        settings = Settings(SETTINGS_FILE, problems=[missing])
    _warn_unused((path.name for path in files.values() if path.suffix.lower() == ".csv"), found, ".csv")
    readers: SheetReaders = {
        name: partial(
            read_csv, path, _TABLES[name].by_spelling if name in _TABLES else {PERIOD}, settings.code_page
        )
        for name, path in found.items()
    }
    return _assemble(folder.resolve().name, settings, readers, lambda name: f"{name}.csv", model)


def _read_workbook(path: Path, settings_file: Path | None, model: Model | None) -> Case:
    sheets, other_titles = read_workbook(path, (*TABLE_NAMES, *_SETTINGS_SHEETS))
    if not sheets and is_pandapowers(other_titles):
        raise refusal("this is a pandapower net; convert it with `gridmend import`", path.name)
    stated = [settings_from_sheet(sheets.pop(title)) for title in _SETTINGS_SHEETS if title in sheets]
    beside = path.with_name(SETTINGS_FILE)
    if settings_file or (not stated and beside.is_file()):
        stated.append(settings_from_toml(settings_file or beside))
    if len(stated) > 1:
        raise refusal(f"the settings are also in {stated[1].file}; keep one", stated[0].file)
    _warn_unused(other_titles, sheets, "")
    readers: SheetReaders = {name: partial(sheets.__getitem__, name) for name in sheets}
    settings = stated[0] if stated else Settings(path.name)
    return _assemble(path.stem, settings, readers, lambda name: f"{path.name}, sheet {name}", model)


def _warn_unused(names: Iterable[str], found: Collection[str], suffix: str) -> None:
    absent = [name + suffix for name in TABLE_NAMES if name not in found]
    for name in names:
        if name.lower().removesuffix(suffix) not in found:
            warn(Problem(f"{name!r} is not a table of a case and is not used{suggestion(name, absent, 0.7)}"))


def _assemble(
    default_name: str,
    settings: Settings,
    readers: SheetReaders,
    label: Callable[[str], str],
    model: Model | None,
) -> Case:
    raise_problems(size_problems(0, settings.values.get("periods", 1), Places(settings.file)))
    problems = list(settings.problems)
    file_format = CASE_FORMAT if model == "feeder" else settings.format
    headed = _headed_sheets(readers, label, problems, file_format)
    marks = {name: each.decimal_marks() for name, each in headed.items()}
    parts: dict[str, Any] = dict.fromkeys(_TABLES, ())
    for name, each in headed.items():
        delimiter = each.sheet.delimiter
        alike = (marks[other] for other in headed if headed[other].sheet.delimiter == delimiter)
        notation = Notation(delimiter, marks[name] or frozenset().union(*alike))
        problems.extend(each.stray_cells())
        if name == PROFILES:
            parts[name] = tables.profiles(each, notation, problems)
        else:
            parts[name] = tables.elements(each, _TABLES[name], notation, problems)
    case = with_blanks_filled(
        link_names(Case(**{"name": default_name or "case", **settings.values}, **parts))
    )
    if model == "feeder":
        case = replace(case, model=model)
    places = Places(
        settings.file,
        {name: each.sheet.file for name, each in headed.items()},
        {name: [number for number, _ in each.rows] for name, each in headed.items()},
    )
    expected = {*(readers if file_format > 1 else readers.keys() & {PROFILES}), *_REQUIRED_TABLES}
    unread = expected - headed.keys()
    raise_problems(problems + _new_problems(case, places, headed, unread, problems))
    for warning in (*case_warnings(case, places), *conflict_warnings(case, places)):
        warn(warning)
    if "periods" not in settings.values and any(len(values) > 1 for values in case.profiles.values()):
        warn(
            Problem(
                "not set, so only the first period of each profile is used", settings.file, field="periods"
            )
        )
    return under_paper(case) if (model, case.model) == ("paper", "feeder") else case


def _headed_sheets(
    readers: SheetReaders, label: Callable[[str], str], problems: list[Problem], file_format: int
) -> dict[str, tables.HeadedSheet]:
    headed = {}
    for name in TABLE_NAMES:
        try:
            if name == PROFILES:
                if name in readers and (sheet := readers[name]()).rows:
                    headed[name] = tables.head_profiles(sheet, problems)
            elif name in readers and _TABLES[name].since_format > file_format:
                warn(
                    Problem(
                        f"not used; it needs format = {CASE_FORMAT} in the settings",
                        label(name),
                    )
                )
            elif name in readers:
                headed[name] = tables.head_table(
                    readers[name](), replace(_TABLES[name], format=file_format), problems
                )
            elif name in _REQUIRED_TABLES:
                problems.append(Problem("the table is missing", label(name)))
        except InputError as error:
            problems.extend(error.problems)
        if name == "buses" and name in headed and len(headed[name].rows) > MAX_BUSES:
            raise_problems(size_problems(len(headed[name].rows), 1, Places(files={name: label(name)})))
    return headed


def _new_problems(
    case: Case, places: Places, headed: dict[str, tables.HeadedSheet], unread: set[str], known: list[Problem]
) -> list[Problem]:
    """The faults of the case itself, without those that only echo an unreadable cell, column or table."""
    cells = {(problem.file, problem.row, problem.field) for problem in known}
    columns = {
        (each.sheet.file, column.header) for each in headed.values() for column, _ in each.columns.values()
    }
    faulty_columns = {(problem.file, problem.field) for problem in known if problem.field} - columns
    unread = unread | {
        table.name for table in TABLES if (places.file(table.name), table.element) in faulty_columns
    }
    return [
        problem
        for problem in case_problems(case, places, unread if known else (), is_whole=not known)
        if (problem.file, problem.row, problem.field) not in cells
        and (problem.file, problem.field) not in faulty_columns
    ]
