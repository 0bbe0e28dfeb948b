"""Chooses the reader for a file or a net."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gridmend.cases.files.text import check_size, refusal
from gridmend.cases.files.workbook import is_pandapowers, read_workbook
from gridmend.cases.importers.common.draft import Draft
from gridmend.cases.importers.common.finishing import Imported, describe, finish
from gridmend.cases.importers.matpower.elements import read_matpower
from gridmend.cases.importers.opendss.elements import read_opendss
from gridmend.cases.importers.pandapower.elements import read_pandapower
from gridmend.cases.importers.pandapower.tables import tables_from_json, tables_from_net
from gridmend.cases.importers.pandapower.workbook import tables_from_workbook
from gridmend.cases.loading import load_case
from gridmend.cases.models import refuse_unknown_model
from gridmend.restoration.case import Case, Model

_READERS: dict[str, Callable[[Path, Model | None], Draft]] = {
    ".dss": read_opendss,
    ".json": lambda path, model: _balanced(read_pandapower(tables_from_json(path)), model),
    ".m": lambda path, model: _balanced(read_matpower(path), model),
}
_OWN_FORMAT = (".xlsx", ".xlsm")
_ADVICE = {
    ".p": "a pickle can run code, so it is not read; save the net with pandapower.to_json",
    ".mat": "save the case as text with MATPOWER's savecase('name.m', mpc)",
    ".xls": "save the workbook as .xlsx",
    ".csv": "give the folder that holds all the tables",
}


def import_case(
    path: str | os.PathLike[str],
    *,
    all_switchable: bool = False,
    quiet: bool = False,
    model: Model | None = None,
) -> Case:
    """Reads an OpenDSS script, a pandapower net, a MATPOWER case, or a workbook or folder of case tables.

    Prints the account of the import to standard error, unless `quiet`. A faulty file raises `InputError`.
    Without `model`, OpenDSS and a pandapower net with switches give a feeder case.
    """
    return _announce(read_file(path, all_switchable=all_switchable, model=model), quiet)


def from_pandapower(
    net: Any, *, all_switchable: bool = False, quiet: bool = False, model: Model | None = None
) -> Case:
    """Like `import_case`, for a pandapower net, which is left as it is."""
    return _announce(read_net(net, all_switchable=all_switchable, model=model), quiet)


def _announce(imported: Imported, quiet: bool) -> Case:
    if not quiet:
        print(imported.account, file=sys.stderr)
    return imported.case


def read_file(
    path: str | os.PathLike[str], *, all_switchable: bool = False, model: Model | None = None
) -> Imported:
    refuse_unknown_model(model)
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix in _OWN_FORMAT and path.is_file() and is_pandapowers(titles := read_workbook(path, ())[1]):
        tables = tables_from_workbook(path, titles)
        return _convert(lambda: _balanced(read_pandapower(tables), model), path.name, all_switchable)
    if path.is_dir() or suffix in _OWN_FORMAT:
        return describe(load_case(path.absolute(), model=model), all_switchable)
    check_size(path)
    if suffix not in _READERS:
        known = "the formats are OpenDSS .dss, pandapower .json, MATPOWER .m and Excel .xlsx"
        raise refusal(_ADVICE.get(suffix, known), path.name)
    return _convert(lambda: _READERS[suffix](path, model), path.name, all_switchable)


def read_net(net: Any, *, all_switchable: bool = False, model: Model | None = None) -> Imported:
    refuse_unknown_model(model)
    return _convert(lambda: _balanced(read_pandapower(tables_from_net(net)), model), "net", all_switchable)


def _balanced(draft: Draft, model: Model | None) -> Draft:
    draft.model = model or ("feeder" if draft.marks_switches else "paper")
    return draft


def _convert(read: Callable[[], Draft], place: str, all_switchable: bool) -> Imported:
    try:
        with np.errstate(all="ignore"):
            return finish(read(), place, all_switchable)
    except (ArithmeticError, np.linalg.LinAlgError):
        raise refusal("a voltage, rating or impedance is 0 or far out of range", place) from None
