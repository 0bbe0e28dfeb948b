"""Storm studies, from their plans through the lake to the report. The figures are worked by hand."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from reports_support import make_run, open_views, solve
from storms_support import WIND, stormy_town, study_of

from gridmend.cases import load_study
from gridmend.reports.compare import compare_runs
from gridmend.reports.compare_text import describe_comparison
from gridmend.reports.figures.analysis import analyse
from gridmend.reports.figures.schemas import is_interval_end
from gridmend.reports.summary import summarise
from gridmend.restoration import Comparison, restore

EVENTS = "event,line,repair_hours\nshort,ab,0.5\nlong,cd,3\nlasting,cd,\ncalm,,\n"


def radial_town(periods=4):
    case = stormy_town(periods=periods)
    return replace(case, lines=case.lines[:-1], sources=case.sources[:1])


@pytest.fixture(scope="module")
def events(tmp_path_factory):
    folder = tmp_path_factory.mktemp("events")
    return study_of(folder, "[vary]\nevents = 'events.csv'", radial_town(), EVENTS)


def test_customers_come_back_with_the_repairs(tmp_path, events):
    run = make_run(tmp_path, events, plans=solve)
    results = run.read("results").to_pydict()
    assert results["customers_on"] == [[0, 100, 100, 100], [10, 10, 10, 100], [10] * 4, [100] * 4]
    assert results["customer_hours_lost"] == [100, 270, 360, 0]
    assert results["hours_to_half"] == results["hours_to_nine_tenths"] == [1, 3, None, 0]
    drawn = run.read("scenarios").to_pydict()
    assert (drawn["event"][0], drawn["repair_hours"]) == ("short", [[0.5], [3], [], []])
    loads = run.read("load_service").to_pandas().query("scenario == 1").set_index("load")
    assert loads[["energised", "faulted", "cut_off_kwh"]].T.to_dict("list") == {
        "school": [True, False, 0],
        "hospital": [False, True, 180],
        "homes": [False, True, 30],
        "mill": [False, False, 1500],
    }

    summary = summarise(run)
    (row,) = run.read("report_customers").to_pylist()
    assert (row["mean_hours_lost"], row["half_chance"]) == (182.5, 0.75)
    assert (row["median_hours_to_half"], row["p95_hours_to_half"]) == (1, None)
    curve = run.read("report_restoration").to_pydict()
    assert curve["mean_share"] == pytest.approx([0.3, 0.55, 0.55, 0.775])
    assert curve["median_share"] == pytest.approx([0.1, 0.55, 0.55, 1])
    assert "half have power for good after 1 h" in summary.markdown
    assert 'id="chart-restoration"' in Path(summary.report_url).read_text("utf-8")


def test_a_load_may_have_several_stretches_and_is_back_only_with_the_last(tmp_path, events):
    def plans(_, scenario):
        plan = restore(scenario.case, "ih_plus")
        served = {**plan.served, "homes": (0, 1, 0, 1), "hospital": (1, 0, 1, 0), "school": (0, 1, 1, 0)}
        return Comparison({"ih_plus": replace(plan, served=served)}, {})

    run = make_run(tmp_path, events, plans=plans, scenarios=[0])
    assert run.read("load_service")["change_periods"].to_pylist() == [None, [0, 1, 2, 3], [1, 2, 3], None]
    assert run.read("results").select(["hours_to_half", "hours_to_nine_tenths"]).to_pylist() == [
        {"hours_to_half": 3, "hours_to_nine_tenths": None}
    ]
    figures = analyse(run).figures
    shares = figures["report_level_periods"].groupby("level")["loads_on_share"].agg(list)
    assert shares.tolist() == [[1, 0, 1, 0], [0, 1, 1, 0.5], [0, 1, 0, 1]]
    # The hospital is cut off in period 0 alone, and the homes lose period 2 by being shed.
    assert figures["report_levels"]["cut_off_share"].iloc[-1] == 0.5


def test_contingencies_are_ranked_and_have_no_intervals(tmp_path):
    study = study_of(tmp_path, "[vary]\ncontingencies = 1", radial_town(periods=1))
    run = make_run(tmp_path / "lake", study, plans=solve)
    summary = summarise(run)
    ranked = run.read("report_contingencies").to_pydict()
    assert ranked["line"] == ["breaker", "ab", "s1", "cd", "s2"]
    assert ranked["customer_hours_lost"] == [100, 100, 90, 90, 5]
    assert (
        "The worst is breaker, which leaves 0% of the weighted service, as does 1 other." in summary.markdown
    )
    assert "interval" not in summary.markdown + Path(summary.report_url).read_text("utf-8")
    figures = analyse(run).figures.values()
    assert not any(each[list(filter(is_interval_end, each))].notna().any(axis=None) for each in figures)

    with_tie = study_of(tmp_path, "[vary]\ncontingencies = 1")
    comparison = compare_runs(run, make_run(tmp_path / "lake", with_tie, "tie", plans=solve))
    (lost,) = (each for each in comparison.changes if each.figure == "customer_hours_lost")
    assert (lost.first, lost.second) == pytest.approx((385 / 5, (10 + 85) / 6))
    assert "noise" not in describe_comparison(comparison)

    pairs = load_study(study_of(tmp_path, "[vary]\ncontingencies = 2", radial_town(1)), scenarios=2)
    summary = summarise(make_run(tmp_path / "lake", pairs, "two", plans=solve))
    document = json.loads(Path(summary.report_url).with_name("summary.json").read_text())
    assert [row["second_line"] for row in document["contingencies"]] == ["ab", "s1"]
    assert "Only the first 2 of 10 contingencies" in document["notices"][0]


def test_service_against_gust_agrees_with_a_query(tmp_path):
    study = study_of(tmp_path, "scenarios = 80\n" + WIND.format([30, 70], ""), stormy_town(model="paper"))
    run = make_run(tmp_path / "lake", study)
    assert "## Service against gust" in summarise(run).markdown
    expected = open_views(tmp_path / "lake").sql(
        """SELECT 30 + 5 * floor((gust_mps - 30) / 5), count(*), avg(len(damaged_lines)),
                  avg(weighted_loads / 121), avg(customer_hours_lost)
           FROM results JOIN scenarios USING (scenario) GROUP BY 1 ORDER BY 1"""
    )
    columns = ["from_mps", "scenarios", "mean_damaged_lines", "mean_service", "mean_customer_hours_lost"]
    found = run.read("report_gusts", columns).to_pandas()
    assert found[columns].to_numpy() == pytest.approx(expected.df().to_numpy(float))
