"""A study under the feeder model, from its plans through the lake to the report."""

import json
import shlex
from dataclasses import replace
from pathlib import Path

import pytest
from reports_support import make_run, solve, town

from gridmend.cases import load_study, write_case
from gridmend.cli.main import main
from gridmend.reports.compare import compare_runs
from gridmend.reports.figures.analysis import analyse
from gridmend.reports.summary import summarise
from gridmend.restoration import restore
from gridmend.restoration.plan import Comparison, SwitchOperation

STUDY = """
case = "town"
scenarios = 6
methods = ["ih", "mst", "exact"]
[changes]
lose_substation = true
[vary]
damage_count = 1
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    write_case(town(periods=2), folder / "town")
    (folder / "storm.toml").write_text(STUDY)
    return load_study(folder / "storm.toml")


def run_of(lake, study, case, run_id="one", **changes):
    """One scenario, with the plan of `case` for every method but for its changes."""
    plan = restore(case, "exact")
    plans = {method: replace(plan, **changes.get(method, {})) for method in study.methods}
    alone = replace(study, case=case, scenarios=1, vary=type(study.vary)())
    return make_run(lake, alone, run_id, plans=lambda *_: Comparison(plans, {}))


def test_a_dark_load_is_faulted_cut_off_or_shed(tmp_path, study):
    case = town("grid", "ab")
    loads = analyse(run_of(tmp_path, study, case)).planned("report_loads").set_index("load")
    assert loads[["full_chance", "cut_off_chance", "faulted_chance"]].T.to_dict("list") == {
        "school": [0, 1, 1],
        "hospital": [1, 0, 0],
        "homes": [1, 0, 0],
        "mill": [0, 0, 0],
    }
    apart = analyse(run_of(tmp_path, study, town("grid", "s2"), "two")).planned("report_loads")
    assert apart.set_index("load").loc["mill", ["cut_off_chance", "faulted_chance"]].tolist() == [1, 0]


def test_later_switching_parts_plans_that_start_alike_and_serve_as_much(tmp_path, study):
    case = town("grid", periods=2)
    steps = restore(case, "exact").switching
    later = {"switching": (*steps, SwitchOperation(1, "open", "s1")), "fell_back": True}
    run = run_of(tmp_path, study, case, mst=later, ih={"objective": 222 * (1 - 2e-16)})
    figures = analyse(run).figures
    methods = figures["report_methods"].set_index("method").loc[["ih", "mst"]]
    assert methods["max_sigma"].tolist() == [0, 0]
    assert methods["same_topology"].tolist() == [1, 0]
    assert methods["more_operations"].tolist() == methods["fell_back"].tolist() == [0, 1]
    assert methods["mean_switch_operations"].tolist() == [len(steps), len(steps) + 1]
    shares = figures["report_lines"].set_index(["method", "line"])[["open_share", "operated_share"]]
    wanted = [("ih", "s1"), ("mst", "s1"), ("ih", "tie")]
    assert shares.loc[wanted].to_numpy().tolist() == [[0, 0], [1, 1], [1, 0]]
    other = run_of(tmp_path, study, case, "two")
    moved = [each for each in compare_runs(run, other).changes if each.figure == "switch_operations"]
    assert {each.method: each.second - each.first for each in moved} == {"ih": 0, "mst": -1, "exact": 0}


@pytest.mark.parametrize(("estimate", "near"), [(111.0, 1), (115.0, 0), (100.0, 0)])
def test_an_estimate_decides_no_verdict(tmp_path, study, estimate, near):
    loose = dict.fromkeys(study.methods, {"upper_bound": 121.0, "linear_bound": estimate})  # noqa: RUF024
    methods = analyse(run_of(tmp_path, study, town("grid"), **loose)).figures["report_methods"]
    assert (
        methods[["undecided", "near_optimal", "near_by_estimate"]].to_numpy().tolist() == [[1, 0, near]] * 3
    )


def test_the_report_is_written_and_its_replay_gives_the_stored_switching(
    tmp_path, study, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    run = make_run(tmp_path / "lake", study, plans=solve)
    summary = summarise(run)
    assert (summary.finished, summary.failed) == (6, 0)
    assert "Operations" in summary.headline
    assert "## Switch operations" in summary.markdown
    assert "## Error factors (Table IV)" in summary.markdown
    assert "Switches most often operated" in Path(summary.report_url).read_text("utf-8")

    worst = run.read("report_worst").to_pylist()[-1]
    export, plan = (shlex.split(command)[1:] for command in worst["command"].split(" && "))
    assert main(export) == 0
    capsys.readouterr()
    assert main([*plan[:-2], "--json"]) == 0
    replayed = json.loads(capsys.readouterr().out)
    stored = run.read("results").to_pandas().set_index(["scenario", "method"])
    stored = stored.loc[worst["scenario"], worst["method"]]
    assert replayed["objective"] == stored["objective"]
    assert [tuple(step.values()) for step in replayed["switching"]] == list(
        zip(stored["switch_periods"], stored["switch_actions"], stored["switch_lines"], strict=True)
    )
