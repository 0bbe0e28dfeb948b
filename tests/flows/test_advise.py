"""`gridmend advise` on the real flows."""

import json

import pytest
from runs_support import Sandbox, query

from gridmend.cli.main import main
from gridmend.flows import advise
from gridmend.restoration import InputError

ALTERNATIVES = """
[[alternatives]]
name = "Generator"
cost = 3000
add_sources = [{ source = "G9", kind = "generator", bus = "18", p_max_kw = 500 }]

[[alternatives]]
name = "Battery"
cost = 2000
add_sources = [{ source = "B9", kind = "storage", bus = "30", p_max_kw = 100, energy_kwh = 400 }]

[[alternatives]]
name = "Too dear"
cost = 9000
harden = ["L31"]
"""


def test_it_goes_on_with_a_run_and_outlives_a_crash(tmp_path):
    with Sandbox(tmp_path) as box:
        box.write_study(ALTERNATIVES)
        box.faults.set("variant 3", "crash")
        first = box.run("--scenarios", "6", status=1)
        assert "solving alternatives" in first.stderr
        assert "2 scenarios of alternatives failed" in first.stderr

        box.faults.clear()
        words = ("advise", "small.toml", "--scenarios", "6", "--budget", "5,000")
        result = box.finish(box.start("gridmend", *words))
        assert result.returncode == 0, result.stderr
        assert "run r: 6 of 6" in result.stdout
        assert "build “Generator” and “Battery”, for 5,000.\nOn 6 fresh scenarios" in result.stdout
        # The two that failed, the pair on the study's six, and the base and the pair on six more.
        assert box.faults.scenarios_begun() == sorted([3, 3, *range(6), *range(6, 12), *range(6, 12)])
        assert query("SELECT max(scenario) FROM read_parquet(?)", f"{box.lake}/results/*/*/*.parquet") == [
            (5,)
        ]
        summary = json.loads((box.lake / "reports/small/r/summary.json").read_text())
        assert summary["advice"][0]["alternatives"] == ["Generator", "Battery"]
        assert not [path for path in (box.lake / "_pending").rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    ("asked", "words"),
    [({}, "give a budget"), ({"budget": -1}, "0 or more"), ({"budget": 1, "fresh_scenarios": -1}, "fresh")],
)
def test_a_bad_question_is_refused_before_anything_is_written(tmp_path, asked, words):
    with pytest.raises(InputError, match=words):
        advise("upgrades-123", lake=tmp_path / "lake", **asked)
    assert not (tmp_path / "lake").exists()


@pytest.mark.parametrize("budget", ["500.000", "1,5", "$500", "2m"])
def test_a_budget_that_could_be_misread_is_refused(budget, capsys):
    with pytest.raises(SystemExit):
        main(["advise", "upgrades-123", "--budget", budget])
    assert "write a plain number" in capsys.readouterr().err
