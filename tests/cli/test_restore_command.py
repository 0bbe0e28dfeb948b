import json
import os
import subprocess
import sys
from dataclasses import replace

import pytest
from reports_support import town

from gridmend.cases import load_case, write_case
from gridmend.cli import restore_command
from gridmend.cli.common.line_names import typed_lines
from gridmend.cli.main import main
from gridmend.restoration import InputError, Line, restore


def restored(capsys, *words):
    assert main(["restore", *words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_json_has_the_documented_keys(capsys):
    plan = restored(capsys, "standin-62")
    assert plan.keys() >= {"method", "status", "objective", "weighted_loads", "loss_kwh", "upper_bound"}
    assert plan.keys() >= {"open_lines", "served", "voltage_pu", "topology_seconds", "pickup_seconds"}
    assert plan["dispatch"]["G1"].keys() == {"p_kw", "q_kvar", "fuel_kwh"}
    assert len(plan["dispatch"]["B1"]["soc"]) == 12


def test_the_given_tree_is_kept(capsys):
    plan = restored(capsys, "baran-wu-33", "--open", "L33, L34,L35,L36,L37")
    assert plan["loss_kwh"] == pytest.approx(202.68, abs=0.01)


def test_damaged_lines_are_not_listed_as_open(capsys):
    plan = restored(capsys, "baran-wu-33", "--damage", "L3,L8")
    assert len(plan["open_lines"]) == 3
    assert not {"L3", "L8"} & {*plan["open_lines"], *plan["flow_kw"]}


def test_a_line_name_may_hold_a_comma(capsys, tmp_path):
    case = load_case("baran-wu-33")
    write_case(
        replace(case, lines=(replace(case.lines[0], name="main, north"), *case.lines[1:])), tmp_path / "case"
    )
    assert restored(capsys, str(tmp_path / "case"), "--damage", "main, north,L3")["weighted_loads"] == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--damage", "L333"], "unknown line 'L333'; did you mean 'L33'?"),
        (["--open", "L33,L34,L35,L36"], "L37 is still closed"),
        (["--open", "L7", "--method", "mst"], "cannot go with --method"),
        (["--damage", "l3"], "did you mean 'L3'?"),
        (["--damage", "Line.L17"], "did you mean 'L17'?"),
        (["--damage", "5-9"], "no line joins the buses '5' and '9'; bus '5' has '4-5', '5-6'"),
        (["--damage", "17-188"], "did you mean '17-18'?"),
        (["--period", "0"], "needs --dss"),
        (["--dss", "plan.dss"], "needs a case with phases"),
        (["--model", "feeder", "--method", "misocp"], "covers only the paper's model"),
        (["--gap", "nan"], "the gap must be"),
        (["--time-limit", "0"], "the time limit must be"),
        (["--html", "no/such/plan.html"], "a folder that exists"),
    ],
)
def test_bad_input_is_named(capsys, words, message):
    assert main(["restore", "baran-wu-33", *words]) == 2
    assert message in capsys.readouterr().err


def test_lines_are_found_by_their_buses():
    case = town()
    assert typed_lines(case, "b-a, c \N{EN DASH} d,tie") == ["ab", "cd", "tie"]
    more = (Line("a-b", "d", "e", 1, 1), Line("spur", "e", "x-1", 1, 1))
    case = replace(case, lines=case.lines + more)
    assert typed_lines(case, "a-b,x-1-e") == ["a-b", "spur"]
    with pytest.raises(InputError, match="'e-d' fits 2 lines; name one or more of 's2', 'a-b'"):
        typed_lines(case, "e-d")


def test_the_model_picks_the_method_and_the_keys(capsys, tmp_path):
    write_case(town(), tmp_path / "town")
    feeder = restored(capsys, str(tmp_path / "town"), "--damage", "a-b")
    paper = restored(capsys, str(tmp_path / "town"), "--damage", "a-b", "--model", "paper")
    assert (feeder["method"], feeder["served"]["school"], feeder["linear_bound"]) == ("ih_plus", [0], None)
    assert (paper["method"], paper["served"]["school"]) == ("ih", [1])
    assert feeder.keys() - paper.keys() == {
        "stages",
        "switching",
        "taps",
        "capacitors",
        "cold",
        "linear_bound",
    }


def test_only_the_json_reaches_stdout(capfd, monkeypatch, tmp_path):
    def noisy(*arguments, **options):
        os.write(1, b"from a native solver\n")
        return restore(*arguments, **options)

    monkeypatch.setattr(restore_command, "restore", noisy)
    words = ["--dss", str(tmp_path / "plan.dss"), "--period", "11"]
    assert restored(capfd, "ieee-123-feeder", *words)["switching"] == []
    assert (tmp_path / "plan.dss").read_text().startswith("! Period 11 ")
    restored(capfd, "ieee-123-feeder", *words[:2])
    assert (tmp_path / "plan.dss").read_text().startswith("! Period 0 ")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--dss", "plan.dss", "--period", "12"], "from 0 to 11, not 12"),
        (["--dss", "plan.dss", "--period", "-1"], "from 0 to 11, not -1"),
        (["--dss", "plan.dss", "--model", "paper"], "give --model feeder"),
        (["--dss", "no/plan.dss"], "a folder that exists"),
        (["--dss", "plan", "--html", "./plan"], "a file each"),
        (["--dss", "Master.dss"], "which gridmend did not write"),
    ],
)
def test_commands_that_cannot_be_written_are_refused_before_solving(
    capsys, monkeypatch, tmp_path, words, message
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(restore_command, "restore", lambda *_, **__: pytest.fail("it solved"))
    (tmp_path / "Master.dss").write_text("New Circuit.mine")
    assert main(["restore", "ieee-123-feeder", *words]) == 2
    assert message in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["New Circuit.mine"]


def test_restore_imports_nothing_heavy():
    script = "import sys; from gridmend.cli.main import main\n"
    script += "main(['restore', 'baran-wu-32']); print(*sys.modules)"
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    modules = set(printed.splitlines()[-1].split())
    assert "highspy" in modules
    assert not modules & {"prefect", "dask", "distributed", "cvxpy", "pandas", "pyarrow", "matplotlib"}
