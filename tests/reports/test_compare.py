from dataclasses import replace

import numpy as np
import pytest
from reports_support import invent, make_run, open_views
from scipy import stats

from gridmend.cases import load_study
from gridmend.cli.main import main
from gridmend.reports import compare
from gridmend.reports.compare import Change, compare_runs
from gridmend.restoration.plan import Comparison

STUDY = load_study("paper-32", scenarios=40, methods="ih,exact")


def a_little_worse(study, scenario):
    """Far less than the spread between scenarios, so only a paired test can see it."""
    plans = dict(invent(study, scenario).plans)
    plans["ih"] = replace(plans["ih"], objective=plans["ih"].objective - 0.1 - scenario.index / 1000)
    return Comparison(plans, {})


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lake")
    damaged = STUDY.vary.model_copy(update={"damage_probability": 0.4})
    runs = {
        "base": make_run(folder, STUDY, "base"),
        "worse": make_run(folder, STUDY, "worse", plans=a_little_worse, scenarios=range(5, 35)),
        "next": make_run(folder, replace(STUDY, seed=2), "next"),
        "storm": make_run(folder, replace(STUDY, seed=3, vary=damaged), "storm"),
        "single": make_run(folder, replace(STUDY, seed=4, scenarios=1), "single"),
        "other": make_run(folder, replace(STUDY, methods=("mst",), scenarios=2), "other"),
        "empty": make_run(folder, STUDY, "empty", scenarios=[]),
    }
    return folder, runs


def change_in(comparison, method, figure):
    return next(change for change in comparison.changes if (change.method, change.figure) == (method, figure))


def objectives(folder, run, scenarios="true"):
    query = f"SELECT objective FROM results WHERE run = ? AND method = 'ih' AND {scenarios} ORDER BY scenario"
    return open_views(folder).execute(query, [run]).fetchnumpy()["objective"]


def command(capsys, folder, *runs):
    status = main(["compare", "paper-32", *runs, "--lake", str(folder)])
    captured = capsys.readouterr()
    return status, " ".join((captured.out + captured.err).split())


def test_one_seed_is_compared_in_pairs_on_the_shared_scenarios(lake):
    folder, runs = lake
    comparison = compare_runs(runs["base"], runs["worse"])
    change = change_in(comparison, "ih", "objective")
    before, after = objectives(folder, "base", "scenario BETWEEN 5 AND 34"), objectives(folder, "worse")
    expected = stats.ttest_rel(after, before)
    assert comparison.paired_scenarios == 30
    assert (change.low, change.high) == pytest.approx(tuple(expected.confidence_interval()))
    assert change.p_value == pytest.approx(expected.pvalue, rel=1e-6, abs=0)
    assert change.exceeds_noise
    assert stats.ttest_ind(after, before).pvalue > 0.5
    assert not change_in(comparison, "exact", "objective").exceeds_noise


def test_two_seeds_are_compared_by_welchs_test_and_differ_by_noise_alone(lake):
    folder, runs = lake
    comparison = compare_runs(runs["base"], runs["next"])
    change = change_in(comparison, "ih", "objective")
    expected = stats.ttest_ind(objectives(folder, "next"), objectives(folder, "base"), equal_var=False)
    assert comparison.paired_scenarios == 0
    assert (change.low, change.high) == pytest.approx(tuple(expected.confidence_interval()))
    assert change.p_value == pytest.approx(expected.pvalue)
    assert not any(change.exceeds_noise for change in comparison.changes)


def test_shares_are_tested_exactly():
    # 56 of 70 against 48 of 80 is the worked example of Newcombe's interval.
    first, second = np.repeat([1.0, 0.0], [48, 32]), np.repeat([1.0, 0.0], [56, 14])
    assert compare._independent_shares(first, second)[:2] == pytest.approx((0.0524, 0.3339), abs=1e-4)
    low, high, p_value = compare._paired_shares(np.zeros(50), np.repeat([1.0, 0.0], [6, 44]))
    assert p_value == pytest.approx(2 / 2**6)
    assert 0 < low < 6 / 50 < high


def test_the_verdict_allows_for_the_number_of_figures():
    changes = [Change("ih", "sigma", 0, 0, 0, 0, p_value) for p_value in (0.03, 0.001, np.nan, 0.015, 0.04)]
    assert [change.exceeds_noise for change in compare._judged(changes)] == [False, True, False, True, False]


@pytest.mark.parametrize(
    ("second", "phrases"),
    [
        ("base", ["The input and the software are the same", "No change exceeds sampling noise"]),
        ("worse", ["Run worse is unfinished: 30 of 40", "Paired on 30", "mean objective fell for ih"]),
        ("storm", ["seed was 1 and is now 3", "damage_probability", "energy served fell for ih and exact"]),
        ("single", ["too few scenarios to tell"]),
    ],
)
def test_the_command_says_what_changed(lake, capsys, second, phrases):
    status, text = command(capsys, lake[0], "base", second)
    assert status == 0
    assert [phrase for phrase in phrases if phrase not in text] == []


@pytest.mark.parametrize(
    ("second", "phrase"),
    [("other", "no method in common"), ("empty", "no finished scenario"), ("typo", "has no run typo")],
)
def test_runs_that_cannot_be_compared_are_bad_input(lake, capsys, second, phrase):
    status, text = command(capsys, lake[0], "base", second)
    assert status == 2
    assert phrase in text
