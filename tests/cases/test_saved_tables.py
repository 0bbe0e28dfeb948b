"""Tables as people save them give the same case as clean ones, or a message that names the cause."""

import math
import re
import unicodedata

import pytest
from cases_support import CASE, TABLES, copy_case, csv_text, edit, places_of, refusal_of, rows_of

from gridmend.cases import load_case

CLEAN = load_case(CASE)


def decimal_commas(rows):
    return [[re.sub(r"^(-?\d+)\.(\d+)$", r"\1,\2", cell) for cell in row] for row in rows]


def flags_as(true, false):
    return lambda rows: csv_text([[{"true": true, "false": false}.get(c, c) for c in row] for row in rows])


FORMS = {
    "semicolons": lambda rows: csv_text(rows, delimiter=";"),
    "decimal commas": lambda rows: csv_text(decimal_commas(rows), delimiter=";"),
    "quoted decimal commas": lambda rows: csv_text(decimal_commas(rows)),
    "tabs": lambda rows: csv_text(rows, delimiter="\t"),
    "sep line": lambda rows: "sep=;\r\n" + csv_text(rows, delimiter=";"),
    "old mac": lambda rows: csv_text(rows, lineterminator="\r"),
    "all quoted": lambda rows: csv_text(rows, quoting=1),
    "shouted headers": lambda rows: csv_text([[f" {cell.upper()} " for cell in rows[0]], *rows[1:]]),
    "spaced headers": lambda rows: csv_text([[cell.replace("_", " ") for cell in rows[0]], *rows[1:]]),
    "padded cells": lambda rows: csv_text([[f" {cell}\xa0" for cell in row] for row in rows]),
    "title": lambda rows: "Feeder 7, as built; v2\n\n" + csv_text(rows, delimiter=";"),
    "empty rows": lambda rows: csv_text([each for row in rows for each in (row, [], [""] * 3)]),
    "empty columns": lambda rows: csv_text([["", *row, "", ""] for row in rows]),
    "reversed columns": lambda rows: csv_text([row[::-1] for row in rows]),
    "yes and no": flags_as("Yes", "NO"),
    "ones and zeros": flags_as("1", "0"),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_case(form, tmp_path, caplog):
    folder = copy_case(tmp_path)
    for table in TABLES:
        (folder / f"{table}.csv").write_bytes(FORMS[form](rows_of(table)).encode())
    assert load_case(folder) == CLEAN
    assert not caplog.messages


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encoding_gives_the_clean_case(encoding, tmp_path, caplog):
    folder = copy_case(tmp_path)
    for path in folder.iterdir():
        path.write_bytes(path.read_text(encoding="utf-8").encode(encoding))
    assert load_case(folder) == CLEAN
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


def test_stated_code_page(tmp_path):
    folder = copy_case(tmp_path)
    edit(folder / "case.toml", "format = 1", 'format = 1\nencoding = "cp1251"')
    (folder / "loads.csv").write_bytes("load,bus,p_kw,q_kvar\nШлюз,3,100,5\n".encode("cp1251"))
    assert load_case(folder).loads[0].name == "Шлюз"


def test_accents_saved_apart_still_name_the_bus(tmp_path):
    folder = copy_case(tmp_path)
    edit(folder / "lines.csv", "Mühle", unicodedata.normalize("NFD", "Mühle"))
    assert load_case(folder) == CLEAN


def test_file_names_in_any_case(tmp_path):
    folder = copy_case(tmp_path)
    (folder / "lines.csv").rename(folder / "Lines.CSV")
    assert load_case(folder) == load_case(folder / "case.toml") == CLEAN


def load_kw(tmp_path, text):
    folder = copy_case(tmp_path)
    (folder / "loads.csv").write_text(text, encoding="utf-8")
    return [(load.p_kw, load.q_kvar) for load in load_case(folder).loads]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("load,bus,p_mw,q_mvar\nD,3,0.07,1.1", (70, 1100)),
        ("Load,Bus,P (MW),Q [var]\nD,3,0.07,500", (70, 0.5)),
        ('load,bus,p_kw,q_kvar\nD,3,"1,200",0.5', (1200, 0.5)),
        ('load,bus,p_kw,q_kvar\nD,3,"1,200.5",1.200', (1200.5, 1.2)),
        ("load;bus;p_kw;q_kvar\nD;3;1.200,5;1,200", (1200.5, 1.2)),
        ("load;bus;p_kw;q_kvar\nD;3;1 200;\u22121,5E+1", (1200, -15)),
        ('load,bus,p_kw,q_kvar\nD,3,\'120,="30"', (120, 30)),
    ],
)
def test_numbers_and_units(text, expected, tmp_path):
    assert load_kw(tmp_path, text) == [expected]


@pytest.mark.parametrize(
    "text",
    [
        "load;bus;p_kw;q_kvar\nD;3;1.200;5",
        "load;bus;p_kw;q_kvar\nD;3;1.200;0,5",
        "load;bus;p_kw;q_kvar\nD;3;1,200;0.5",
    ],
)
def test_ambiguous_number_is_not_guessed(text, tmp_path):
    error = refusal_of(tmp_path, lambda path: load_kw(path, text))
    assert places_of(error) == [("loads.csv", 2, "p_kw")]
    assert "thousands separator" in str(error)


def test_percentages_and_words_for_defaults(tmp_path):
    folder = copy_case(tmp_path)
    (folder / "sources.csv").write_text(
        "source,bus,kind,p_max_mw,q_max_kvar,energy_mwh,soc_initial (%),efficiency,profile\n"
        "B,3,Storage,0.1,no limit,0.4,55,93%,constant\n"
    )
    (battery,) = load_case(folder).sources
    assert (battery.kind, battery.p_max_kw, battery.energy_kwh) == ("storage", 100, 400)
    assert (battery.soc_initial, battery.efficiency) == (0.55, 0.93)
    assert (battery.q_max_kvar, battery.profile) == (math.inf, None)


@pytest.mark.parametrize(
    ("header", "typed"),
    [("limit_kw", "limt_kw"), ("limit_kw", "limit"), ("normally_open", "open"), ("r_ohm", "r_pu")],
)
def test_misspelt_column_is_refused_with_the_nearest_name(header, typed, tmp_path):
    folder = copy_case(tmp_path)
    edit(folder / "lines.csv", header, typed)
    error = refusal_of(folder)
    assert f"unknown column '{typed}'; did you mean '{header}'?" in str(error)
    assert set(places_of(error)) == {("lines.csv", 1, header)}


@pytest.mark.parametrize("table", ["lines", "profiles"])
def test_foreign_column_is_named_in_a_warning(table, tmp_path, caplog):
    folder = copy_case(tmp_path)
    header, *rows = rows_of(table)
    text = csv_text([[*header, "Remarks"], *([*row, "checked"] for row in rows)])
    (folder / f"{table}.csv").write_bytes(text.encode())
    assert load_case(folder) == CLEAN
    assert "'Remarks'" in caplog.text


def test_decimal_comma_that_shifts_a_row_into_empty_cells_is_warned_of(tmp_path, caplog):
    load_kw(tmp_path, "load,bus,p_kw,q_kvar,weight\nA,3,10,5,\nB,3,12,5,4,\n")
    assert "loads.csv, row 3: more cells than in the other rows" in caplog.text


def test_stray_table_is_named_in_a_warning(tmp_path, caplog):
    folder = copy_case(tmp_path)
    (folder / "profiles.csv").rename(folder / "profile.csv")
    assert "unknown profile 'demand'" in str(refusal_of(folder))
    assert "did you mean 'profiles.csv'" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("load,bus,p_kw,q_kvar\nD,3,12,5,4", "row 2: '4' is under no header; is there a decimal comma"),
        ('load,bus,p_kw,q_kvar,remark\nD,3,1,1,"new\nE,3,1,1,', "row 2: a quote is opened and never closed"),
        ("load,bus,p_kw,p_mw,q_kvar\nD,3,1,1,1", "'p_mw' repeats this column"),
        ("D,3,1,1", "no header row was found"),
        ("PK\x03\x04", "this is a workbook"),
    ],
)
def test_broken_table_names_the_cause(text, cause, tmp_path):
    assert cause in str(refusal_of(tmp_path, lambda path: load_kw(path, text)))
