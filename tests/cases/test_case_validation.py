import math
from dataclasses import replace

import pytest
from cases_support import CASE, copy_case, edit, places_of, refusal_of

from gridmend.cases import load_case
from gridmend.cases.checks.plausibility import case_warnings
from gridmend.cases.checks.validation import check_case
from gridmend.cases.files import limits
from gridmend.restoration.case import Bus

CLEAN = load_case(CASE)


def with_change(table, index, **values):
    rows = list(getattr(CLEAN, table))
    rows[index] = replace(rows[index], **values)
    return replace(CLEAN, **{table: tuple(rows)})


def test_all_problems_come_at_once_with_the_rows_of_the_file(tmp_path):
    folder = copy_case(tmp_path)
    edit(folder / "case.toml", "v_min_pu = 0.92", "v_min_pu = 1.2\nperiod_hour = 1")
    edit(folder / "buses.csv", "4,0.48", "\n\n4,0")
    edit(folder / "lines.csv", "L2,Mühle,3,0.5,0.25", "L1,Muhle,3,-0.5,NaN")
    edit(folder / "lines.csv", "L5,007,3,2,2,,true,true,true", "L5,4,3,2,2,,false,false,false")
    edit(folder / "loads.csv", "'=D3,3,70", "D3,3,")
    edit(folder / "sources.csv", "0.1,0.9", "0.9,0.1")
    edit(folder / "sources.csv", "generator", "generater")
    edit(folder / "profiles.csv", "3,1,0", "3,1,")
    error = refusal_of(folder)
    assert sorted(places_of(error), key=str) == [
        ("buses.csv", 7, "kv"),
        ("case.toml", None, "v_min_pu"),
        ("case.toml", None, None),
        ("lines.csv", 3, "from_bus"),
        ("lines.csv", 3, "line"),
        ("lines.csv", 3, "r_ohm"),
        ("lines.csv", 3, "x_ohm"),
        ("lines.csv", 6, "switchable"),
        ("loads.csv", 3, "p_kw"),
        ("profiles.csv", None, "sun"),
        ("sources.csv", 3, "kind"),
        ("sources.csv", 4, "soc_min"),
    ]
    for hint in ("'period_hours'?", "'Mühle'?", "'generator'?", "first used in row 2", "2 values for 3"):
        assert hint in str(error)
    (loop,) = (problem.message for problem in error.problems if problem.field == "switchable")
    assert "T1" in loop and "L5" in loop


def test_missing_table_or_column_is_one_problem(tmp_path):
    folder = copy_case(tmp_path)
    (folder / "buses.csv").unlink()
    (folder / "loads.csv").write_text("load,bus,p_kw\nA,3,1\nB,3,1\n")
    assert places_of(refusal_of(folder)) == [("buses.csv", None, None), ("loads.csv", 1, "q_kvar")]


def test_gap_in_the_periods(tmp_path):
    folder = copy_case(tmp_path)
    edit(folder / "profiles.csv", "3,1,0", "4,1,0")
    assert places_of(refusal_of(folder)) == [("profiles.csv", 4, "period")]


@pytest.mark.parametrize(
    ("table", "index", "field", "value"),
    [
        ("buses", 0, "kv", math.inf),
        ("lines", 0, "limit_kw", 0),
        ("lines", 0, "tap", 0),
        ("lines", 0, "to_bus", "007"),
        ("loads", 0, "weight", -1),
        ("loads", 0, "p_kw", 1e300),
        ("loads", 0, "profile", "wind"),
        ("sources", 0, "v_pu", 1.2),
        ("sources", 0, "grid_forming", False),
        ("sources", 1, "p_max_kw", math.inf),
        ("sources", 2, "energy_kwh", math.inf),
        ("sources", 2, "soc_initial", 0.95),
        ("sources", 2, "efficiency", 95),
    ],
)
def test_value_out_of_range(table, index, field, value):
    error = refusal_of(with_change(table, index, **{field: value}), check_case)
    assert places_of(error) == [(f"{table}.csv", index + 2, field)]


def test_two_grids_on_one_bus():
    case = with_change("sources", 1, kind="grid", bus="007")
    assert places_of(refusal_of(case, check_case)) == [("sources.csv", 3, "bus")]


def test_newer_format_is_refused_before_its_keys_are_read(tmp_path):
    folder = copy_case(tmp_path)
    edit(folder / "case.toml", "format = 1", "phases = 3\nformat = 99")
    (problem,) = refusal_of(folder).problems
    assert "format 99 is newer" in problem.message


def test_limits_are_refused_alone_and_at_once(tmp_path):
    folder = copy_case(tmp_path)
    with (folder / "lines.csv").open("r+b") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    assert "the limit is 100,000,000" in str(refusal_of(folder))
    (folder / "buses.csv").write_text("bus,kv\n" + "1,0\n" * (limits.MAX_BUSES + 1))
    assert str(refusal_of(folder)) == "buses.csv: 200,001 buses; the limit is 200,000"
    edit(folder / "case.toml", "periods = 3", "periods = 1000000000")
    assert places_of(refusal_of(folder)) == [("case.toml", None, "periods")]


@pytest.mark.parametrize(
    ("case", "field"),
    [
        (with_change("buses", 0, kv=12470), "kv"),
        (with_change("lines", 1, r_ohm=500), "r_ohm"),
        (with_change("lines", 0, limit_kw=1.2), "limit_kw"),
        (with_change("loads", 1, p_kw=70_000), "p_kw"),
        (with_change("sources", 1, p_max_kw=1_400_000, energy_kwh=math.inf), "p_max_kw"),
        (with_change("sources", 2, energy_kwh=0.4), "energy_kwh"),
        (replace(CLEAN, buses=(*CLEAN.buses, Bus("Total", 37.89))), "bus"),
        (replace(CLEAN, period_hours=60), "period_hours"),
        (replace(CLEAN, profiles={**CLEAN.profiles, "sun": (25, 100, 0)}), "sun"),
    ],
)
def test_value_that_suggests_a_wrong_unit_or_a_slip(case, field):
    assert field in [warning.field for warning in case_warnings(case)]
    assert case_warnings(CLEAN) == []


def test_loads_in_megawatts_are_warned_of_on_loading(tmp_path, caplog):
    folder = copy_case(tmp_path)
    edit(folder / "buses.csv", "0.48", "4.16")
    (folder / "loads.csv").write_text("load,bus,p_kw,q_kvar\nA,3,0.1,0.06\nB,4,0.42,0.2\n")
    load_case(folder)
    assert "loads.csv, row 2, field p_kw: the loads total only 0.52 kW" in caplog.text
