"""Format 2 holds the feeder model and phases, and is used only where format 1 will not do."""

import csv
import json
import shutil
import tomllib
from dataclasses import replace

import openpyxl
import pytest
from cases_support import (
    CASE,
    FORMAT_2,
    PHASED_CASE,
    changed,
    copy_case,
    copy_phased_case,
    csv_text,
    edit,
    refusal_of,
    typed,
)

from gridmend.cases import Study, load_case, load_study, sample_scenario, write_case
from gridmend.restoration.feeder.circuit.as_built import as_built
from gridmend.storage.manifest import Manifest

PHASED = load_case(PHASED_CASE)


def rows_in(path):
    return list(csv.reader(path.read_text(encoding="utf-8").splitlines()))


def written_format(case, folder):
    write_case(case, folder, overwrite=True)
    assert load_case(folder) == case
    return tomllib.loads((folder / "case.toml").read_text(encoding="utf-8"))["format"]


def test_blank_cells_are_filled_from_the_phase_data(caplog):
    case = load_case(PHASED_CASE)
    lines = {line.name: line for line in case.lines}
    assert lines["Main"].r_ohm == pytest.approx(3.25 * (0.86 / 3 - 0.1))
    assert (lines["Lane"].r_ohm, lines["Lane"].x_ohm) == pytest.approx((3 * 1.5 * 0.83, 3 * 1.5 * 0.84))
    assert [bus.capacitor_kvar for bus in case.buses if bus.capacitor_kvar] == [300]
    assert (case.model, case.max_switch_operations) == ("feeder", 6)
    assert not caplog.messages


def test_a_case_is_written_in_the_oldest_format_that_holds_it(tmp_path):
    old = load_case(CASE)
    assert written_format(PHASED, tmp_path) == 2
    assert written_format(changed(PHASED, "buses", "square", capacitor_kvar=0.0), tmp_path) == 2
    assert written_format(replace(old, model="feeder"), tmp_path) == 2
    assert not (tmp_path / "shunts.csv").exists()
    assert written_format(changed(old, "loads", old.loads[0].name, switchable=True), tmp_path) == 2
    assert written_format(old, tmp_path) == 1


def test_a_users_own_columns_and_tables_in_format_1_stay_unused(tmp_path, caplog):
    folder = copy_case(tmp_path)
    header, *rows = rows_in(folder / "lines.csv")
    rows = [[*header, "phases", "length"], *([*row, "3", "long"] for row in rows)]
    (folder / "lines.csv").write_text(csv_text(rows), encoding="utf-8")
    (folder / "shunts.csv").write_text("my,notes\n")
    assert load_case(folder) == load_case(CASE)
    assert caplog.text.count("needs format = 2") == 2
    write_case(load_case(CASE), folder, overwrite=True)
    assert (folder / "shunts.csv").read_text() == "my,notes\n"


def test_tables_read_the_same_with_semicolons_and_in_a_workbook(tmp_path):
    folder = copy_phased_case(tmp_path)
    book = openpyxl.Workbook()
    book.active.title = "Case"
    for item in tomllib.loads((folder / "case.toml").read_text(encoding="utf-8")).items():
        book.active.append(item)
    for path in folder.glob("*.csv"):
        sheet, rows = book.create_sheet(path.stem.replace("_", " ").title()), rows_in(path)
        for row in rows:
            sheet.append([typed(cell) for cell in row])
        european = [[cell.replace(".", ",") for cell in row] for row in rows]
        path.write_text(csv_text(european, delimiter=";"), encoding="utf-16")
    book.save(tmp_path / "book.xlsx")
    assert load_case(folder) == load_case(tmp_path / "book.xlsx") == PHASED


def test_other_spellings_and_units(tmp_path):
    folder = copy_phased_case(tmp_path)
    edit(folder / "lines.csv", "acb,acbn,delta,wye", "A-C-B,A C B N,D,Yg")
    edit(folder / "lines.csv", "centre-tapped", "Center tapped")
    edit(folder / "lines.csv", "length_km", "Length (mi)")
    edit(
        folder / "line_codes.csv",
        "r_ohm_per_km,x_ohm_per_km,b_us_per_km",
        "R (Ω/mile),x_ohm_per_mi,B (µS/mi)",
    )
    assert as_built(load_case(folder)).voltage == pytest.approx(as_built(PHASED).voltage)


def test_the_stored_study_reads_back_and_says_its_format():
    study = load_study(FORMAT_2 / "study.toml")
    assert Study.from_json((FORMAT_2 / "stored-study.json").read_bytes()) == study
    for each, number in ((study, 2), (load_study("paper-32"), 1)):
        document = json.loads(text := Manifest.new(each, "first").to_json())
        assert (document["format"], document["study"]["format"]) == (number, number)
        assert Manifest.from_json(text.encode(), "manifest").study == each


def test_a_lost_substation_stays_under_both_models():
    feeder, paper = (load_case(FORMAT_2 / "study.toml", model=model) for model in (None, "paper"))
    assert [(source.name, source.lost) for source in feeder.sources][:2] == [
        ("Grid", True),
        ("Diesel", False),
    ]
    assert (paper.model, paper.sources) == ("paper", feeder.sources)
    assert feeder.max_switch_operations == 4


def test_a_source_can_move_to_any_bus():
    study = load_study(FORMAT_2 / "study.toml")
    phases = {}
    for index in range(40):
        case = sample_scenario(study, index).case
        phases[case.sources[-1].bus] = len(as_built(case).circuit.held[2].nodes)
    assert phases == {"station": 3, "head": 3, "square": 3, "lane": 1, "house": 2, "yard": 3, "shed": 3}


def test_drawn_limits_take_the_place_of_ratings_in_amperes(tmp_path, caplog):
    study = shutil.copytree(FORMAT_2, tmp_path / "copy") / "study.toml"
    edit(study, "damage_count = 1", "line_limits_kw = [900]\ndemand = 0.5")
    circuit = as_built(sample_scenario(load_study(study), 0).case).circuit
    assert set((circuit.ratings.limit * circuit.base_kva).round()) == {300, 900}
    assert not caplog.messages


def test_a_study_may_change_the_model(tmp_path):
    (tmp_path / "study.toml").write_text(
        'case = "baran-wu-33"\n[changes]\nmodel = "feeder"\nlose_substation = true'
    )
    assert load_case(tmp_path / "study.toml").sources[0].lost
    assert not load_case(tmp_path / "study.toml", model="paper").sources
    assert "did you mean 'feeder'" in str(refusal_of(tmp_path / "study.toml", model="feder"))


def test_a_method_that_does_not_cover_the_model_is_refused(tmp_path):
    study = shutil.copytree(FORMAT_2, tmp_path / "copy") / "study.toml"
    assert "misocp" in str(refusal_of(study, load_study, methods="ih,misocp"))
    edit(study, '["ih"]', '["misocp"]')
    assert "misocp" in str(refusal_of(study, load_study))
    assert load_case(study, model="paper").model == "paper"
    edit(study, '["misocp"]', '["ih"]\nsolver.engine = "cvxpy"')
    assert "field solver.engine" in str(refusal_of(study, load_study))
