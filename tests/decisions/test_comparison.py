"""What an alternative avoids, what is solved for it, and how sure the figure is."""

from dataclasses import replace

import numpy as np
import pytest
from decisions_support import DIESEL, by_name, decide, listed
from reports_support import open_views
from storms_support import WIND, stormy_town, study_of

from gridmend.cases import load_study, sample_scenario
from gridmend.cases.studies.study_file import Alternative
from gridmend.decisions.comparison import avoided_columns
from gridmend.decisions.outcomes import Paired
from gridmend.reports.figures.estimates import mean_interval, paired_interval
from gridmend.reports.summary import summarise
from gridmend.restoration import restore
from gridmend.storage.decision_schemas import MEASURES
from gridmend.storage.variants import merge_variants, read_variants, record_variants
from gridmend.tasks.solver_process import solve_variant

ONE_AT_RISK = (
    'scenarios = 20\n[vary]\ndamage_probability = 0.4\ndamageable_lines = ["cd"]\ndemand = [0.5, 1]\n'
)
HARDEN = {"name": "harden", "harden": ["cd"]}


def test_an_alternative_that_changes_nothing_avoids_exactly_0_and_is_not_solved(tmp_path, caplog):
    idle = [{"name": "empty"}, {"name": "switch", "add_switches": ["s1"]}, {"name": "safe", "harden": ["ab"]}]
    run, solved = decide(tmp_path / "lake", study_of(tmp_path, ONE_AT_RISK + listed(*idle)))
    assert solved == []
    for row in by_name(run).values():
        assert [row[column] for measure in MEASURES for column in measure[1:]] == [0] * 12
        assert (row["scenarios"], row["changed"], row["within_gaps"]) == (20, 0, False)
        assert row["not_served_kwh"] > 0
        assert len(row["not_told_from"]) == 2
    assert [f"alternatives[{k}]" in record.message for k, record in enumerate(caplog.records, 1)] == [
        True
    ] * 3


def test_hardening_the_only_line_at_risk_avoids_what_a_query_of_the_base_says(tmp_path):
    study = study_of(tmp_path, ONE_AT_RISK + listed(HARDEN), stormy_town(periods=3, period_hours=0.5))
    run, solved = decide(tmp_path / "lake", study)
    lake, row = open_views(tmp_path / "lake"), by_name(run)["harden"]
    lost = lake.sql(
        """SELECT sum(weight * (1.5 - hours_served)), sum(energy_not_served_kwh),
                  sum(energy_not_served_kwh * (weight > 1)::INT), sum(customers * (1.5 - hours_served))
           FROM load_service"""
    ).fetchall()[0]
    assert [row[measure.avoided] for measure in MEASURES] == pytest.approx(np.array(lost) / 20, rel=1e-12)
    assert [row[measure.lost] for measure in MEASURES] == [0] * 4
    assert all(0 < row[each.low] < row[each.avoided] < row[each.high] for each in MEASURES)
    hit = lake.sql("SELECT scenario FROM scenarios WHERE len(damaged_lines) > 0 ORDER BY 1").fetchall()
    assert 0 < len(hit) < 20
    assert [(each["scenario"],) for each in solved] == hit
    assert lake.sql("SELECT scenario FROM alternative_results WHERE changed ORDER BY 1").fetchall() == hit
    assert lake.sql("SELECT count(*) FROM results").fetchall() == [(20,)]


def test_a_source_is_not_solved_where_the_base_serves_all_within_reach(tmp_path):
    text = "[vary]\ncontingencies = 2\n" + listed({"name": "diesel", "add_sources": [DIESEL]})
    study = study_of(tmp_path, text)
    run, solved = decide(tmp_path / "lake", study)
    gains = [
        restore(sample_scenario(study, k, alternatives=["diesel"]).case, "ih_plus").objective
        - restore(sample_scenario(study, k).case, "ih_plus").objective
        for k in range(study.scenarios)
    ]
    assert [each["status"] != "as_base" for each in solved] == [gain > 0 for gain in gains]
    row = by_name(run)["diesel"]
    assert row["weighted_hours_avoided"] == pytest.approx(np.mean(gains)) != 0
    assert row["avoided_low_kwh"] is row["weighted_hours_avoided_high"] is None


def test_under_the_papers_model_too(tmp_path):
    source = {"source": "G", "kind": "generator", "bus": "18", "p_max_kw": 500}
    study = load_study("paper-32", scenarios=3, methods="ih")
    study = load_study(replace(study, alternatives=(Alternative(name="G", cost=5, add_sources=(source,)),)))
    run, _ = decide(tmp_path, study)
    base, built = (
        [restore(sample_scenario(study, k, alternatives=names).case).weighted_loads for k in range(3)]
        for names in ([], ["G"])
    )
    assert by_name(run)["G"]["weighted_hours_avoided"] == pytest.approx(np.mean(built) - np.mean(base)) != 0


def test_only_what_is_new_is_solved(tmp_path):
    text = "scenarios = 12\n" + WIND.format([45, 85], "")
    ab, both = {"name": "ab", "harden": ["ab"]}, {"name": "both", "harden": ["ab", "cd"]}
    first, solved = decide(tmp_path / "lake", study := study_of(tmp_path, text + listed(ab)))
    before, damage = by_name(first)["ab"], [sample_scenario(study, k).draws.damaged_lines for k in range(12)]
    assert len(solved) == sum("ab" in lines for lines in damage) > 0

    renamed = ab | {"name": "renamed", "cost": 7}
    run, solved = decide(tmp_path / "lake", study_of(tmp_path, text + listed(both, renamed)))
    assert [each["scenario"] for each in solved] == [k for k in range(12) if "cd" in damage[k]] != []
    assert by_name(run)["renamed"]["avoided_kwh"] == before["avoided_kwh"]
    assert run.manifest.study_hash == first.manifest.study_hash

    run, solved = decide(tmp_path / "lake", study_of(tmp_path, text))
    assert (solved, run.parts("alternatives"), summarise(run).decision) == ([], [], "")


def test_a_failed_variant_is_reported_and_tried_again(tmp_path):
    study = study_of(tmp_path, ONE_AT_RISK + listed(HARDEN))
    unlucky = next(k for k in range(20) if sample_scenario(study, k).draws.damaged_lines)

    def failing_once(study, variant):
        return variant.failed_row("boom") if variant.scenario == unlucky else solve_variant(study, variant)

    run, _ = decide(tmp_path / "lake", study, solver=failing_once)
    assert [by_name(run)["harden"][key] for key in ("scenarios", "failed")] == [19, 1]
    assert (summary := summarise(run)).failed_variants == 1
    assert summary.decision.startswith("1 scenario with an alternative built failed")

    run, solved = decide(tmp_path / "lake", study)
    assert [each["scenario"] for each in solved] == [unlucky]
    whole = read_variants(run)
    record_variants(run, [*solved, solved[0] | {"status": "failed"}])
    merge_variants(run)
    assert run.read("variants").to_pylist() == whole.to_pylist()
    assert [by_name(run)["harden"][key] for key in ("scenarios", "failed")] == [20, 0]


@pytest.mark.parametrize(("base_gap", "built_gap", "within"), [(3, 50, False), (5, 0, True), (0, 0, False)])
def test_a_gain_that_the_bases_gap_could_undo_is_marked(base_gap, built_gap, within):
    base = np.array([[10.0, 1, 1, 1, base_gap], [10, 1, 1, 1, 99]])
    built = np.array([[6.0, 1, 1, 1, built_gap], base[1]])
    row = avoided_columns(
        load_study("paper-32"), Paired(base, built, np.array([True, False]), np.zeros(2, bool))
    )
    assert row["within_gaps"] is within
    assert (row["weighted_hours_avoided_least"], row["weighted_hours_avoided_most"]) == (
        2 - base_gap / 2,
        2 + built_gap / 2,
    )


@pytest.mark.parametrize(
    ("draw", "truth"),
    [
        (lambda chance: chance.normal(1, 3, 50), 1),
        (lambda chance: (chance.random(200) < 0.05) * chance.exponential(20, 200), 1),
        (lambda chance: (chance.random(100) < 0.2) * -chance.lognormal(0, 1, 100), -0.2 * np.exp(0.5)),
        (
            lambda chance: (
                (chance.random(200) < 0.1) * chance.exponential(5, 200) + chance.normal(0, 0.3, 200)
            ),
            0.5,
        ),
    ],
    ids=["normal", "rare", "long-tailed harm", "rare with noise"],
)
def test_intervals_cover_the_true_difference_about_95_percent_of_the_time(draw, truth):
    chance = np.random.default_rng(1)
    samples = [draw(chance) for _ in range(2000)]
    ours, students = (
        np.mean([low <= truth <= high for _, low, high in map(interval, samples)])
        for interval in (paired_interval, mean_interval)
    )
    assert 0.93 <= ours <= 0.975
    assert ours >= students
