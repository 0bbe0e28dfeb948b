import json
import re
import shlex
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from gridmend.cases import load_case, load_study, write_case
from gridmend.cases.importers import import_case
from gridmend.cli.main import main

RING = Path(__file__).parent / "files" / "ring.m"
GUIDE = Path(__file__).parents[2] / "docs" / "own-feeder.md"


def test_import_prints_its_account_and_writes_a_case_that_restores(tmp_path, capsys):
    assert main(["import", str(RING), "--to", str(tmp_path / "ring")]) == 0
    printed = capsys.readouterr().out
    for words in (
        "Kept",
        "Converted",
        "Assumed",
        "Dropped",
        "1,360.00 kW",
        "As-built losses",
        "Lowest voltage",
    ):
        assert words in printed
    assert load_case(tmp_path / "ring") == import_case(RING, quiet=True)
    assert main(["restore", str(tmp_path / "ring"), "--json"]) == 0
    assert all(served == [1] for served in json.loads(capsys.readouterr().out)["served"].values())


def test_the_starter_study_swaps_the_substation_for_labelled_placeholders(tmp_path, capsys):
    main(["import", str(RING), "--to", str(tmp_path)])
    sources = load_study(tmp_path / "study.toml").case.sources
    assert [(source.name, source.p_max_kw) for source in sources] == [
        ("placeholder-1", 288),
        ("placeholder-2", 216),
        ("placeholder-3", 158),
    ]
    assert "placeholder-1: 288 kW" in capsys.readouterr().out


def test_a_feeder_with_its_own_generator_gets_no_placeholder(tmp_path):
    (tmp_path / "own.m").write_text(RING.read_text() + "mpc.gen = [mpc.gen; 4 0 0 1 -1 1 100 1 0.9 0];")
    main(["import", str(tmp_path / "own.m"), "--to", str(tmp_path / "own")])
    assert [source.name for source in load_study(tmp_path / "own" / "study.toml").case.sources] == ["G2"]


def test_a_folder_is_overwritten_only_when_asked_and_only_by_a_good_file(tmp_path, capsys):
    folder = tmp_path / "mine"
    folder.mkdir()
    for name in ("study.toml", "notes.txt"):
        (folder / name).write_text("mine")
    (tmp_path / "bad.m").write_text("nonsense")
    assert main(["import", str(RING), "--to", str(folder)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main(["import", str(tmp_path / "bad.m"), "--to", str(folder), "--overwrite"]) == 2
    assert [path.read_text() for path in folder.iterdir()] == ["mine", "mine"]
    assert main(["import", str(RING), "--to", str(folder), "--overwrite"]) == 0
    assert (folder / "notes.txt").read_text() == "mine" != (folder / "study.toml").read_text()


def test_a_workbook_keeps_its_weights(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    case = import_case(RING, quiet=True)
    case = replace(case, loads=(replace(case.loads[0], weight=50), *case.loads[1:]))
    write_case(case, tmp_path / "tables")
    book = openpyxl.Workbook()
    book.remove(book.active)
    for table in (tmp_path / "tables").glob("*.csv"):
        sheet = book.create_sheet(table.stem)
        for row in table.read_text().splitlines():
            sheet.append(row.split(","))
    book.save(tmp_path / "book.xlsx")
    assert main(["import", str(tmp_path / "book.xlsx"), "--to", str(tmp_path / "out")]) == 0
    study = load_study(tmp_path / "out" / "study.toml")
    assert (study.case.loads, study.vary.critical_loads) == (case.loads, ())


@pytest.mark.parametrize(
    ("name", "message"), [("net.p", "pickle"), ("case.mat", "savecase"), ("a.raw", "the formats are")]
)
def test_other_formats_are_refused_with_advice(tmp_path, capsys, name, message):
    (tmp_path / name).write_text("x")
    assert main(["import", str(tmp_path / name), "--to", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_guide_leads_from_a_script_to_a_decision_and_a_plan_that_opendss_confirms(tmp_path):
    pytest.importorskip("opendssdirect")
    printed = ""
    # A block that is saved has its file's name, and "Save" or "Add", in the sentence before it.
    for before, language, text in re.findall(r"([^\n]*)\n\n```(\w+)\n(.*?)```", GUIDE.read_text(), re.S):
        if language == "text":
            assert text in printed
        elif language == "sh":
            for program, *arguments in map(shlex.split, text.splitlines()):
                command = [sys.executable, *{"gridmend": ["-m", "gridmend.cli.main"], "python": []}[program]]
                finished = subprocess.run(command + arguments, cwd=tmp_path, capture_output=True, text=True)
                assert finished.returncode == 0, finished.stderr
                printed += finished.stdout
        else:
            with (tmp_path / re.findall(r"`([\w/]+\.\w+)`", before)[-1]).open(
                "a" if "Add" in before else "w"
            ) as file:
                file.write(text)
    assert "What to build" in (tmp_path / "lake/reports/storm/first/report.html").read_text()
