"""Rows of units and totals, code pages, and the saved forms of the tables with phase data."""

import csv
import re
import shutil
from pathlib import Path

import pytest
from cases_support import csv_text

from gridmend.cases import load_case, write_case
from gridmend.restoration import InputError

PHASED = Path(__file__).parent / "format-2" / "case"
UNIT = r"_(kw|kvar|kwh|ohm|km|a|pu|(?:ohm|us)_per_km)$"
SMALL = {
    "case.toml": "format = 1\nperiods = 2",
    "buses.csv": "bus,kv\nhead,11\nend,11",
    "lines.csv": "line,from_bus,to_bus,r_ohm,x_ohm\nL,head,end,1,1",
    "loads.csv": "load,bus,p_kw,q_kvar,profile\nMill,end,1500,400,day\nFarm,end,250.5,50,day",
    "sources.csv": "source,bus,kind\nGrid,head,grid",
    "profiles.csv": "period,day\n1,0.5\n2,1",
}


def small(folder, encoding="utf-8", **tables):
    for name, text in (SMALL | {f"{name}.csv": text for name, text in tables.items()}).items():
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
    return load_case(folder)


def units_apart(rows):
    units = [(match[1].replace("_per_", "/") if (match := re.search(UNIT, key)) else "-") for key in rows[0]]
    return [[re.sub(UNIT, "", key) for key in rows[0]], units, *rows[1:]] if set(units) != {"-"} else rows


def units_again(rows):
    return rows if (apart := units_apart(rows)) is rows else [rows[0], *apart[1:]]


def commas(rows):
    return [[re.sub(r"^(-?\d+)\.(\d+(e-\d+)?)$", r"\1,\2", cell) for cell in row] for row in rows]


def shouted(rows):
    keywords = [key.endswith(("phases", "connection", "kind", "side")) for key in rows[0]]
    data = [
        [f" {c.upper()} " if is_word else c for c, is_word in zip(row, keywords, strict=True)]
        for row in rows[1:]
    ]
    return [[key.upper().replace("_", " ") for key in rows[0]], *data]


FORMS = {
    "units apart": lambda rows: csv_text(units_apart(rows)).encode(),
    "units again": lambda rows: csv_text(units_again(rows)).encode(),
    "totals": lambda rows: csv_text([*rows, ["Total"]]).encode(),
    "decimal commas": lambda rows: csv_text(commas(rows), delimiter=";").encode("cp1252"),
    "unicode text": lambda rows: csv_text(rows, delimiter="\t").encode("utf-16"),
    "title and reversed": lambda rows: csv_text([["Feeder 7"], [], *(row[::-1] for row in rows)]).encode(),
    "shouted": lambda rows: csv_text(shouted(rows)).encode("utf-8-sig"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_of_the_tables_with_phases_gives_the_clean_case(tmp_path, form):
    folder = shutil.copytree(PHASED, tmp_path / "case")
    for path in folder.glob("*.csv"):
        path.write_bytes(FORMS[form](list(csv.reader(path.read_text("utf-8-sig").splitlines()))))
    assert load_case(folder) == load_case(PHASED)


@pytest.mark.parametrize(
    "tables",
    [
        {"loads": "load,bus,P,Q,profile\n,,[MW],(kvar),\nMill,end,1.5,400,day\nFarm,end,0.2505,50,day"},
        {"loads": SMALL["loads.csv"] + "\nTOTAL:,,1750.5,450,"},
        {"loads": SMALL["loads.csv"] + "\n,Summe,1750.5"},
        {"loads": SMALL["loads.csv"] + "\n,,1750.5,450"},
        {"buses": "bus,voltage\nname,V\nhead,11000\nend,11000\nSum,22000"},
        {"buses": "bus,kv\n,kV\nhead,11\nend,11"},
        {"lines": "line,from_bus,to_bus,r,x_ohm\n,,,mΩ,Ω\nL,head,end,1000,1"},
        {"profiles": "period,day\nh,%\n1,50\n2,100\nTotal,150"},
    ],
)
def test_units_and_totals_give_the_clean_case(tmp_path, tables):
    assert small(tmp_path, **tables) == small(tmp_path)


def test_an_element_may_be_named_total(tmp_path):
    case = small(
        tmp_path, buses=SMALL["buses.csv"] + "\nSum,11", loads=SMALL["loads.csv"] + "\nTotal,end,1750.5,450"
    )
    assert (case.buses[-1].name, case.loads[-1].name) == ("Sum", "Total")


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"loads": "load,bus,p_kw,q_kvar\n,,MW,kvar\nMill,end,1,1"},
            "row 2, field p_kw: the unit 'MW' is not",
        ),
        ({"loads": SMALL["loads.csv"] + "\n,,99,9"}, "row 4, field bus: a value is required"),
        ({"profiles": "period,day\nh,kW\n1,50\n2,100"}, "row 2, field day: a profile holds multipliers"),
        ({"buses": "bus,kv\nhead,1e-300\nend,11"}, "row 2, field kv: 1e-300 is under the limit"),
    ],
)
def test_a_doubtful_row_is_refused(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        small(tmp_path, **tables)


@pytest.mark.parametrize(
    ("name", "table", "page", "advice"),
    [
        ("Łęg", "loads", "cp1250", 'set encoding = "cp1250"'),
        ("Школа", "buses", "cp1251", 'set encoding = "cp1251"'),
        ("Łęg", "loads", "ascii", "has lost letters of 'Łęg'"),
    ],
)
def test_a_name_in_another_code_page_says_so(tmp_path, name, table, page, advice):
    tables = {key: SMALL[f"{key}.csv"].replace("end", name) for key in ("buses", "lines", "loads")}
    with pytest.raises(InputError, match=advice):
        small(tmp_path, **tables | {table: tables[table].encode(page, "replace")})


def test_a_table_above_the_header_is_not_skipped_as_a_title(tmp_path):
    write_case(load_case("baran-wu-33"), tmp_path / "case")
    loads = tmp_path / "case" / "loads.csv"
    loads.write_text("load,bus,p_kw,q_kvar\nA,2,10,0\nload,bus,p_kw,q_kvar,weight\nB,3,10,0,5\n")
    with pytest.raises(InputError, match=r"loads\.csv, row 1: this is a header, and so is row 3"):
        load_case(tmp_path / "case")
