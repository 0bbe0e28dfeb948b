import math
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from cases_support import changed, refusal_of
from reports_support import feeder
from scipy.stats import norm
from storms_support import WIND, stormy_town, study_file, study_of

from gridmend.cases import Study, load_case, load_study, sample_scenario, write_case
from gridmend.restoration import InputError, Line, restore

DRAWS = 3000
PAPER = stormy_town(model="paper")


def draws_of(study, count=None):
    return [sample_scenario(study, index).draws for index in range(count or study.scenarios)]


def assert_rate(draws, line, chances):
    """Within four standard errors of the sum of each scenario's chance."""
    chances = np.broadcast_to(chances, len(draws))
    hits = sum(line in each.damaged_lines for each in draws)
    assert abs(hits - chances.sum()) <= 4 * math.sqrt((chances * (1 - chances)).sum())


def formula(gust_mps, length_km):
    return 1 - (1 - norm.cdf(np.log(gust_mps / 50) / 0.2)) ** length_km


@pytest.mark.parametrize("size", [1, 2])
def test_contingencies_come_in_table_order(tmp_path, size):
    text = f"[vary]\ncontingencies = {size}\ndamageable_lines = ['tie', 'cd', 's1', 'ab', 's2']"
    study = study_of(tmp_path, text, stormy_town("s1", model="paper"))
    assert [each.damaged_lines for each in draws_of(study)] == [
        *combinations(("ab", "cd", "s2", "tie"), size)
    ]
    assert (Study.from_json(study.to_json()), study.format) == (study, 2)
    assert "only" in str(refusal_of(study, load_study, scenarios=study.scenarios + 1))
    with pytest.raises(InputError, match="numbered from 0 to"):
        sample_scenario(study, study.scenarios)


def test_too_many_contingencies_are_refused(tmp_path):
    error = refusal_of(study_file(tmp_path, "[vary]\ncontingencies = 2", feeder(4500)), load_study)
    assert "makes 10,127,250 scenarios; the limit is 10,000,000" in str(error)


def test_each_line_fails_with_its_own_probability(tmp_path):
    case, chances = PAPER, {"ab": 0.3, "cd": 0.02, "tie": 1.0}
    for name, chance in chances.items():
        case = changed(case, "lines", name, damage_probability=chance)
    draws = draws_of(study_of(tmp_path, "[vary]\ndamage_probability = 'column'", case), DRAWS)
    for line in case.lines:
        assert_rate(draws, line.name, chances.get(line.name, 0.0))
    both = np.mean([{"ab", "cd"} <= set(each.damaged_lines) for each in draws])
    assert both == pytest.approx(0.3 * 0.02, abs=0.005)


def test_wind_follows_the_formula_and_spares_cables_and_switches(tmp_path):
    draws = draws_of(study_of(tmp_path, WIND.format([30, 70], ""), PAPER), DRAWS)
    assert {name for each in draws for name in each.damaged_lines} == {"ab", "cd"}
    assert np.mean([each.gust_mps for each in draws]) == pytest.approx(50, abs=0.8)
    for lowest in (30, 40, 50, 60):
        some = [each for each in draws if lowest <= each.gust_mps < lowest + 10]
        gusts = np.array([each.gust_mps for each in some])
        assert_rate(some, "ab", formula(gusts, 2))
        assert_rate(some, "cd", formula(gusts, 0.1))


def test_wind_fades_from_its_centre(tmp_path):
    case = changed(PAPER, "buses", "b", x=None)  # It counts as being at a, where x is 100.
    draws = draws_of(study_of(tmp_path, WIND.format(60, "radius = 0.4"), case), DRAWS)
    centres = np.array([each.storm_centre[0] for each in draws])
    assert 0 <= centres.min() < 5 and 495 < centres.max() <= 500
    assert_rate(draws, "ab", formula(60 * np.exp(-(((centres - 100) / 200) ** 2) / 2), 2))


def test_hardening_or_adding_a_line_changes_no_other_draw(tmp_path):
    text = WIND.format([45, 70], "radius = 2\n[vary.repairs]\ncrews = 9\nhours = [1, 5]")
    study = study_of(tmp_path, text)
    hardened = changed(study.case, "lines", "ab", construction="underground")
    new = Line("new", "a", "e", 1, 1, normally_open=True, length_km=3, construction="overhead")
    other = replace(study, case=replace(hardened, lines=(new, *hardened.lines[::-1])))

    def of_cd(study):
        return [dict(zip(d.repaired_lines, d.repair_hours, strict=True)).get("cd") for d in draws_of(study)]

    assert of_cd(study) == of_cd(other)
    assert 5 < len(set(of_cd(study))) < 50


@pytest.mark.parametrize(
    ("text", "case", "field", "cause"),
    [
        ("[vary]\ncontingencies = 3", None, "vary.contingencies", "equal to 2"),
        ("[vary]\ncontingencies = 1\ndamage_count = 1", None, "vary.damage_count", "give either"),
        ("[vary]\ndamage_probability = 'colum'", None, "vary.damage_probability", '"column"'),
        ("[vary]\ndamage_probability = 'column'", None, "vary.damage_probability", "needs that column"),
        ("[vary]\nevents = 'none.csv'", None, "vary.events", "no file 'none.csv'"),
        ("[vary.storm]\ngust_mps = 40", None, "fragility.overhead", "of 'ab', 'cd' has no curve"),
        ("[fragility.a]\nmedian_mps = 1\nbeta = 1", None, "fragility", "needs [vary.storm]"),
        (WIND.format(40, "") + "betta = 1", None, "fragility.Overhead.betta", "did you mean 'beta'"),
        (WIND.format(40, ""), changed(PAPER, "lines", "ab", length_km=None), "vary.storm", "no length_km"),
        (WIND.format(40, ""), changed(PAPER, "lines", "ab", construction=None), "vary.storm", "for 'ab'"),
        ("[vary.repairs]\ncrews = 1\nhours = 2", None, "vary.repairs", "no work"),
        ("[changes]\nsubstation_back_hours = 2", None, "changes.substation_back_hours", "lose_substation"),
        ("[vary.repairs]\ncrews = 1\nhours = 2", PAPER, "vary.repairs", "needs the feeder model"),
        ("[changes]\nsubstation_back_hours = 2", PAPER, "changes.substation_back_hours", "feeder model"),
        ("[changes]\ncold_load_factor = 2\ncold_load_hours = 1", PAPER, "changes.cold_load_factor", "feeder"),
        ("[vary]\ndamage_count = 1", changed(PAPER, "lines", "ab", repair_hours=2), "case", "feeder model"),
    ],
)
def test_a_fault_names_its_key_and_cause(tmp_path, text, case, field, cause):
    (problem,) = refusal_of(study_file(tmp_path, text, case), load_study).problems
    assert problem.field == field
    assert cause in problem.message


def test_a_scenario_is_written_and_stored_whole_and_refused_by_the_papers_model(tmp_path):
    study = load_study("storm-123")
    case = sample_scenario(study, 2).case
    write_case(case, tmp_path)
    assert load_case(tmp_path) == case == sample_scenario(Study.from_json(study.to_json()), 2).case
    with pytest.raises(InputError) as caught:
        restore(replace(case, model="paper"))
    fields = [problem.field for problem in caught.value.problems]
    assert fields == ["repair_hours", "substation_back_hours", "cold_load_factor"]


def test_hours_round_up_to_periods():
    case = stormy_town(periods=9, period_hours=0.3)
    assert [case.period_after(hours) for hours in (0, 0.01, 2.1, 2.11, 50, math.inf)] == [0, 1, 7, 8, 9, 9]
