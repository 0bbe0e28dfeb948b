import json
import subprocess
import sys
from dataclasses import replace

import pytest

from gridmend.cases import load_case, write_case
from gridmend.cli.main import main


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
        (["--gap", "nan"], "the gap must be"),
        (["--time-limit", "0"], "the time limit must be"),
        (["--html", "no/such/plan.html"], "a folder that exists"),
    ],
)
def test_bad_input_is_named(capsys, words, message):
    assert main(["restore", "baran-wu-33", *words]) == 2
    assert message in capsys.readouterr().err


def test_restore_imports_nothing_heavy():
    script = "import sys; from gridmend.cli.main import main\n"
    script += "main(['restore', 'baran-wu-32']); print(*sys.modules)"
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    modules = set(printed.splitlines()[-1].split())
    assert "highspy" in modules
    assert not modules & {"prefect", "dask", "distributed", "cvxpy", "pandas", "pyarrow", "matplotlib"}
