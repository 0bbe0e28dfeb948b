import json
import math
import re
import shlex
from dataclasses import replace
from pathlib import Path

import pytest
from reports_support import feeder, invent, make_run, solve

from gridmend.cases import Study, load_study
from gridmend.cases.studies.study_file import METRICS, Threshold
from gridmend.cli.main import main
from gridmend.reports.figures.analysis import analyse
from gridmend.reports.figures.schemas import FIGURE_SCHEMAS
from gridmend.reports.summary import summarise
from gridmend.restoration.plan import Comparison
from gridmend.storage import open_lake


def files(summary):
    folder = Path(summary.report_url).parent
    texts = ((folder / name).read_text("utf-8") for name in ("report.html", "report.md", "summary.json"))
    html, markdown, document = texts
    return html, markdown, json.loads(document, parse_constant=pytest.fail)


def documented_keys():
    page = (Path(__file__).parents[2] / "docs/reports.md").read_text("utf-8")
    section = page.split("## `summary.json`")[1].split("\n## ")[0]
    return set(re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (.*?) \|", section, re.MULTILINE))))


def fail(study, scenario):
    return Comparison({}, dict.fromkeys(study.methods, "worker <died>"))


def test_a_summary_writes_every_table_and_gives_the_same_report_again(tmp_path):
    run = make_run(tmp_path, load_study("paper-32", scenarios=6))
    summary = summarise(run)
    html, markdown, document = files(summary)
    assert Path(summary.report_url) == tmp_path / "reports/paper-32/one/report.html"
    assert (summary.planned, summary.finished, summary.failed, summary.breaches) == (6, 6, 0, [])
    assert all(set(values) == set(METRICS) for values in summary.metrics.values())
    assert document["complete"]
    assert document["format"] == 1
    assert set(document) == documented_keys()
    assert document["metrics"] == summary.metrics
    assert summary.headline.isascii()
    assert markdown == summary.markdown
    assert 'class="notice"' not in html
    assert {"error_factors", *FIGURE_SCHEMAS} <= set(open_lake(tmp_path).tables())
    assert files(summarise(run)) == (html, markdown, document)
    assert run.read("error_factors").num_rows == 30


def test_an_unfinished_run_says_so_before_anything_else(tmp_path):
    summary = summarise(make_run(tmp_path, load_study("paper-32", scenarios=50), scenarios=[0, 7]))
    html, markdown, document = files(summary)
    notice = "This run is unfinished: 2 of 50 scenarios done."
    assert html.index(notice) < html.index('id="findings"')
    assert notice in markdown.split("\n\n")[1]
    assert not document["complete"]


@pytest.mark.parametrize(("scenarios", "failed"), [([], 0), ([0, 1], 2)], ids=["none done", "all failed"])
def test_a_run_with_no_plan_still_gets_a_report_and_misses_its_thresholds(tmp_path, scenarios, failed):
    study = load_study("paper-32", scenarios=2, methods="ih")
    study = replace(study, thresholds=(Threshold(metric="mean_sigma", max=1),))
    summary = summarise(make_run(tmp_path, study, plans=fail, scenarios=scenarios))
    assert (summary.finished, summary.failed) == (failed, failed)
    assert summary.breaches == ["ih: mean_sigma has no value"]
    assert ("worker &lt;died&gt;" in files(summary)[0]) == bool(failed)


def test_failures_count_against_shares_and_thresholds_name_the_method(tmp_path):
    def fail_once(study, scenario):
        return (fail if scenario.index == 1 else invent)(study, scenario)

    thresholds = (
        Threshold(metric="failed_scenarios", max=0),
        Threshold(metric="near_optimal_share", method="exact", min=0.5),
        Threshold(metric="served_share", min=0),
    )
    study = replace(load_study("paper-32", scenarios=4, methods="ih,exact"), thresholds=thresholds)
    summary = summarise(make_run(tmp_path, study, plans=fail_once))
    assert summary.breaches == [
        "ih: failed_scenarios is 1, above the maximum of 0",
        "exact: failed_scenarios is 1, above the maximum of 0",
        "exact: near_optimal_share is 0.25, below the minimum of 0.5",
    ]
    html = files(summary)[0]
    assert "1 of 4 scenarios failed" in html
    assert "Threshold missed: exact: near_optimal_share" in html


@pytest.mark.parametrize("without", ["nothing", "loads", "sources"])
def test_one_scenario_of_one_method_gives_a_page_without_stray_values(tmp_path, without):
    case = feeder(8, periods=2)
    case = case if without == "nothing" else replace(case, **{without: ()})
    summary = summarise(
        make_run(tmp_path, Study(name="one", case=case, scenarios=1, methods=("ih",)), plans=solve)
    )
    html, markdown, _ = files(summary)
    assert "With one method" in markdown
    assert not any(word in text for word in (">nan", " nan", "None<", " inf ") for text in (html, markdown))
    assert not any(math.isnan(value) for value in summary.metrics["ih"].values())


def test_a_method_on_a_subset_is_judged_on_that_subset(tmp_path):
    study = replace(load_study("paper-32", scenarios=6, methods="mst,misocp"), misocp_scenarios=2)
    analysis = analyse(make_run(tmp_path, study))
    assert analysis.figures["report_methods"]["scenarios"].tolist() == [6, 2]
    assert analysis.planning_method == "mst"


def test_loads_of_a_scenario_whose_result_is_not_yet_published_are_left_out(tmp_path):
    study = load_study("paper-32", scenarios=5, methods="ih")
    run = make_run(tmp_path, study, scenarios=range(3))
    before = analyse(run).figures["report_loads"]
    results = next((tmp_path / "results").rglob("*.parquet"))
    published = results.read_bytes()
    make_run(tmp_path, study, scenarios=[3, 4])
    results.write_bytes(published)
    assert analyse(run).figures["report_loads"].equals(before)


@pytest.mark.parametrize("name", ["it's a/b <i>", "-x"])
def test_the_replay_command_makes_the_same_plan_again(tmp_path, monkeypatch, capsys, name):
    study = replace(load_study("paper-32", scenarios=2, seed=5, methods="mst"), name=name)
    run = make_run(tmp_path / "my lake", study, "-$(night)", plans=solve)
    worst = analyse(run).figures["report_worst"].iloc[0]
    words = shlex.split(worst["command"])
    export, restore = words[1 : words.index("&&")], words[words.index("&&") + 2 :]
    monkeypatch.chdir(tmp_path)
    assert main(export) == 0
    capsys.readouterr()
    assert main([*restore, "--json"]) == 0
    objective = run.read("results")["objective"][worst["scenario"]].as_py()
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(objective)
    assert Path(f"scenario-{worst['scenario']}.html").is_file()
