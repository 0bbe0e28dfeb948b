import csv
import math
from dataclasses import replace

import pytest
from cases_support import CASE, refusal_of
from hypothesis import given, settings
from hypothesis import strategies as st

from gridmend.cases import load_case, write_case
from gridmend.cases.checks.validation import name_fault
from gridmend.restoration.case import Bus, Case, Line, Load, Source

CLEAN = load_case(CASE)


def test_format_1_fixture_keeps_its_meaning():
    assert (CLEAN.name, CLEAN.v_min_pu, CLEAN.v_max_pu) == ("Mühlbach", 0.92, 1.06)
    assert (CLEAN.periods, CLEAN.period_hours, CLEAN.loss_weight_per_kw) == (3, 0.5, 0.002)
    assert CLEAN.buses == (
        Bus("007", 12.47, 0, 0),
        Bus("Mühle", 12.47, 1.5, 0.25, shunt_kw=0.4, shunt_kvar=-2.5),
        Bus("3", 12.47, 3, -1, capacitor_kvar=150),
        Bus("4", 0.48),
    )
    assert CLEAN.lines == (
        Line("L1", "007", "Mühle", 1.044, 0.74, 1200, tap=0.975, regulator=True),
        Line("L2", "Mühle", "3", 0.5, 0.25),
        Line("Tie", "007", "3", 2, 2, 350, normally_open=True),
        Line("T1", "3", "4", 1.5, 6.125, 500, switchable=False),
        Line("L5", "007", "3", 2, 2, normally_open=True, damaged=True),
    )
    assert CLEAN.loads == (
        Load("Café", "Mühle", 1250.5, 400, 100, "demand"),
        Load("=D3", "3", 70, 30, 0.2),
        Load("Rooftops", "4", -15, 0, 1, "sun"),
    )
    assert CLEAN.sources == (
        Source("SUB", "007", "grid", math.inf, v_pu=1.02),
        Source("G1", "3", "generator", 1400, 1050, 1500),
        Source("B1", "4", "storage", 100, 75, 400, 80, 0.5, 0.1, 0.9, 0.95, grid_forming=False),
        Source("PV1", "4", "solar", 60, 20, profile="sun"),
    )
    assert CLEAN.profiles == {"demand": (0.8, 1.125, 1), "sun": (0.25, 1, 0)}


names = (st.text(min_size=1, max_size=6) | st.text("=+-@'\",;|. 07", min_size=1, max_size=5)).filter(
    lambda name: name_fault(name) is None
)


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.lists(names, min_size=2, max_size=2, unique=True), st.floats(-1e9, 1e9), st.floats(0, 1e9))
def test_any_names_and_numbers_come_back_and_no_name_is_a_formula(tmp_path_factory, pair, signed, size):
    first, second = pair
    case = Case(
        first,
        (Bus(first, 11, signed, size), Bus(second, 11)),
        (Line(second, first, second, size, signed),),
        (Load(first, second, signed, size, profile=first),),
        (Source(second, first, "generator", size, profile=second),),
        {first: (size, 1.234), second: (1.0,)},
    )
    folder = tmp_path_factory.mktemp("case")
    write_case(case, folder)
    assert load_case(folder) == case
    for path in folder.glob("*.csv"):
        for row in csv.reader(path.read_text(encoding="utf-8-sig").split("\n")):
            for cell in row:
                assert not cell.startswith(("=", "+", "-", "@")) or float(cell) == signed


def test_folder_with_content_is_kept_unless_asked(tmp_path):
    write_case(CLEAN, tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    other = load_case("baran-wu-32")
    assert "not empty" in str(refusal_of(tmp_path, lambda folder: write_case(other, folder)))
    assert load_case(tmp_path) == CLEAN
    write_case(other, tmp_path, overwrite=True)
    assert load_case(tmp_path) == other
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_failed_write_leaves_the_old_case(tmp_path, monkeypatch):
    write_case(CLEAN, tmp_path)
    write_bytes = type(tmp_path).write_bytes

    def fill_up(path, content):
        if path.name == "loads.csv":
            raise OSError("No space left on device")
        write_bytes(path, content)

    monkeypatch.setattr(type(tmp_path), "write_bytes", fill_up)
    with pytest.raises(OSError, match="No space"):
        write_case(load_case("baran-wu-32"), tmp_path, overwrite=True)
    assert load_case(tmp_path) == CLEAN


def test_invalid_case_writes_nothing(tmp_path):
    refusal_of(tmp_path / "new", lambda folder: write_case(replace(CLEAN, periods=0), folder))
    assert not list(tmp_path.iterdir())
