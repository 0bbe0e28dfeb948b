import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from gridmend.reports.figures.error_factors import (
    NEAR_OPTIMAL,
    NOT_NEAR_OPTIMAL,
    UNDECIDED,
    error_factors,
    serves_fewer_loads,
    topology_matches,
)
from gridmend.reports.figures.estimates import mean_interval, share_interval, tail_mean

THRESHOLD = 1e-4


def judge(objectives, bounds, **columns):
    results = pd.DataFrame({"scenario": 0, "objective": objectives, "upper_bound": bounds, **columns})
    return results.assign(**error_factors(results, THRESHOLD))


def test_sigma_is_against_the_best_plan_and_its_bound_against_the_least_bound():
    judged = judge([1000.0, 999.97, 999.92, 800.0], [1000.05, 1100.0, 1100.0, math.inf])
    assert judged["reference"].tolist() == [1000.0] * 4
    assert judged["upper_bound"].tolist() == [1000.05] * 4
    assert judged["sigma"].tolist() == pytest.approx([0, 3e-5, 8e-5, 0.2])
    assert judged["sigma_bound"].tolist() == pytest.approx(np.array([0.05, 0.08, 0.13, 200.05]) / 1000.05)
    assert judged["verdict"].tolist() == [NEAR_OPTIMAL, NEAR_OPTIMAL, UNDECIDED, NOT_NEAR_OPTIMAL]


def test_scenarios_do_not_share_their_reference():
    judged = judge([10.0, 5.0, 5.0], [10.0, 10.0, 5.0], scenario=[0, 0, 1])
    assert judged["sigma"].tolist() == [0, 0.5, 0]


def test_an_error_of_exactly_the_threshold_is_near_optimal():
    assert judge([10000.0, 9999.0], [10000.0] * 2)["verdict"].tolist() == [NEAR_OPTIMAL] * 2


def test_both_factors_are_zero_where_nothing_can_be_restored():
    judged = judge([0.0, -1e-9], [1e-8, 1e-8])
    assert judged[["sigma", "sigma_bound"]].to_numpy().tolist() == [[0, 0], [0, 0]]
    assert set(judged["verdict"]) == {NEAR_OPTIMAL}


def test_restoring_nothing_where_the_bound_allows_something_is_undecided():
    assert judge([0.0], [5.0]).loc[0, ["sigma", "sigma_bound", "verdict"]].tolist() == [0, 1, UNDECIDED]


def test_negative_objectives_give_positive_factors():
    judged = judge([-10.0, -12.0], [-8.0, -8.0])
    assert judged["sigma"].tolist() == pytest.approx([0, 0.2])
    assert judged["sigma_bound"].tolist() == pytest.approx([0.25, 0.5])


def test_a_failed_method_has_no_verdict_and_does_not_disturb_the_others():
    judged = judge([np.nan, 7.0], [np.nan, 7.0])
    assert judged.loc[0, ["sigma", "sigma_bound", "verdict"]].isna().all()
    assert judged.loc[1, "verdict"] == NEAR_OPTIMAL


def test_without_a_bound_nothing_is_proven_near_optimal():
    assert judge([7.0, 6.0], [math.inf] * 2)["verdict"].tolist() == [UNDECIDED, NOT_NEAR_OPTIMAL]


def test_a_bound_below_a_plan_proves_nothing():
    judged = judge([90.0, 100.0], [90.0, 110.0])
    assert judged["bound_refuted"].tolist() == [True, False]
    assert judged["upper_bound"].tolist() == [110.0, 110.0]
    assert judged["verdict"].tolist() == [NOT_NEAR_OPTIMAL, UNDECIDED]


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.tuples(st.floats(1, 1.001), st.floats(0, 0.001)), min_size=1, max_size=5))
def test_sigma_never_exceeds_its_bound(plans):
    best = max(objective for objective, _ in plans)
    judged = judge([objective for objective, _ in plans], [best + slack for _, slack in plans])
    assert (judged["sigma"] >= 0).all()
    assert (judged["sigma"] <= judged["sigma_bound"] + 1e-15).all()


def test_higher_losses_alone_are_not_fewer_loads():
    judged = judge([9.9, 9.8, 8.9], [10.0] * 3, weighted_loads=[10.0, 10.0, 9.0])
    assert serves_fewer_loads(judged).tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("searches", "expected"),
    [
        ([("exact", 10.0, False, 1)], [True, False]),
        ([("exact", 10.0, True, 1)], [False, True]),
        ([("exact", 10.0001, False, 2)], [False, False]),
        ([("exact", 10.0, True, 1), ("misocp", 10.0, False, 1)], [True, False]),
        ([("ih_plus", 10.0, False, 1)], [False, False]),
        ([("misocp", 10.0, False, 1), ("mst", 20.0, False, 2)], [False, False]),
    ],
    ids=["found", "kept its start", "other tree", "misocp found it", "no search", "the search is far off"],
)
def test_same_topology_counts_only_a_tree_that_a_search_found_itself(searches, expected):
    methods, objectives, kept_start, trees = zip(("ih", 10.0, False, 1), *searches, strict=True)
    judged = judge(objectives, 20.0, method=methods, kept_start=kept_start, tree=trees)
    assert topology_matches(judged, THRESHOLD).loc[0, ["same_topology", "same_as_start"]].tolist() == expected


@pytest.mark.parametrize(("hits", "trials"), [(0, 1), (1, 1), (0, 30), (7, 30), (300, 300), (999, 1000)])
def test_share_interval_is_wilsons(hits, trials):
    expected = stats.binomtest(hits, trials).proportion_ci(method="wilson")
    assert share_interval(hits, trials) == pytest.approx(tuple(expected), abs=1e-12)


def test_mean_interval_is_students():
    values = np.array([1.0, 4.0, 2.0, 9.0])
    assert mean_interval(values) == pytest.approx((4, *stats.ttest_1samp(values, 0).confidence_interval()))


@pytest.mark.parametrize(("count", "expected"), [(1, 1), (10, 10), (30, (30 + 29 / 2) / 1.5), (100, 98)])
def test_cvar_is_the_mean_of_the_worst_twentieth(count, expected):
    assert tail_mean(np.arange(1.0, count + 1)) == pytest.approx(expected)
