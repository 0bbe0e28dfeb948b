import json
import pickle
import shutil
from dataclasses import replace

import pytest
from cases_support import FORMAT_1, edit, places_of, refusal_of

from gridmend.cases import Study, load_case, load_study
from gridmend.restoration.case import Source
from gridmend.restoration.options import Options

STUDY = load_study(FORMAT_1 / "study.toml")


@pytest.fixture
def study_file(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "copy") / "study.toml"


def test_format_1_fixture_keeps_its_meaning():
    case = STUDY.case
    assert (STUDY.name, STUDY.scenarios, STUDY.seed) == ("Sturm / März = 1", 12, 7)
    assert [source.name for source in case.sources] == ["G1", "B1", "PV1", "G2"]
    assert case.sources[-1] == Source("G2", "007", "generator", 300)
    assert (case.loads[1].p_kw, case.loads[1].q_kvar, case.lines[1].r_ohm, case.lines[1].x_ohm) == (
        35,
        15,
        1,
        0.5,
    )
    assert (case.v_min_pu, case.v_max_pu, case.periods, case.period_hours) == (0.9, 1.1, 2, 1.5)
    assert STUDY.options == Options(
        gap=0.001, time_limit_s=30, node_limit=50, engine="cvxpy", solver="CLARABEL", misocp_solver="SCIP"
    )
    assert STUDY.scenario_timeout_s == 600
    assert (STUDY.methods_for(1), STUDY.methods_for(2)) == (("ih", "exact", "misocp"), ("ih", "exact"))
    assert (STUDY.cluster.class_path, STUDY.cluster.workers) == ("dask_jobqueue.SLURMCluster", 4)
    assert STUDY.cluster.options == {"cores": 1, "memory": "2 GB"}
    assert load_case(FORMAT_1 / "study.toml") == case


def test_stored_study_of_format_1_opens_and_is_written_alike():
    stored = (FORMAT_1 / "stored-study.json").read_text(encoding="utf-8")
    assert Study.from_json(stored) == STUDY == pickle.loads(pickle.dumps(STUDY))
    assert STUDY.to_json() == stored.strip()


@pytest.mark.parametrize(
    "text", ["", "[]", '{"format": 1, "name": "x"}', '{"format": 1, "name": "x", "case": 1}']
)
def test_damaged_stored_study(text):
    assert refusal_of(text, Study.from_json).problems[0].file == "stored study"


def test_newer_format_is_refused(study_file):
    edit(study_file, "format = 1", "format = 99\nweather = 1")
    stored = json.dumps(STUDY.to_dict() | {"format": 99})
    for error in (refusal_of(study_file, load_study), refusal_of(stored, Study.from_json)):
        (problem,) = error.problems
        assert "format 99 is newer" in problem.message


@pytest.mark.parametrize(
    ("old", "new", "field", "cause"),
    [
        ("scenarios = 12", "senarios = 12", "senarios", "did you mean 'scenarios'?"),
        ("demand =", "demnad =", "vary.demnad", "did you mean 'demand'?"),
        ("seed = 7", "gap = 0.1", "gap", "belongs under [solver]"),
        ("other_weight", "seed", "vary.seed", "belongs at the top"),
        ("count = 1 }", "cuont = 1 }", "vary.critical_loads[1].cuont", "did you mean 'count'?"),
        ("p_max_mw = 0.3", "p_mx_kw = 300", "changes.add_sources[1].p_mx_kw", "did you mean 'p_max_kw'?"),
        ("p_max_mw = 0.3", "p_max_kw = -1", "changes.add_sources[1].p_max_kw", "0 or more"),
        ('source = "G2"', 'source = "G3"', "changes.add_sources[1].bus", "required"),
        ('source = "G2"', 'source = "G1"', "changes.add_sources[1].source", "duplicate name"),
        ('"exact"', '"exakt"', "methods[2]", "did you mean 'exact'?"),
        ('"exact"', '"ih"', "methods", "listed twice"),
        ("scenarios = 12", "scenarios = 100_000_000", "scenarios", "10000000"),
        ("scenarios = 12", "scenarios = true", "scenarios", "a number"),
        ("v_min_pu = 0.9", "v_min_pu = 1.2", "changes", "inverted"),
        ("[0.8, 1.2]", "[1.2, 0.8]", "vary.demand", "inverted"),
        ('["G1", "G2"]', '["G11", "G2"]', "vary.move_sources", "did you mean 'G1'?"),
        ('["007", "Mühle", "3"]', "[3]", "vary.move_sources", "need a bus each"),
        ("count = 1 }", "count = 3 }", "vary.critical_loads", "the case has 3"),
        ("damage_count = 1", "damage_count = 4", "vary.damage_count", "3 can be damaged"),
        ("damage_count = 1", "damage_probability = 5", "vary.damage_probability", "equal to 1"),
        ("damage_count = 1", "damage_count = 1\ndamage_probability = 0.1", "vary.damage_count", "either"),
        ('"failed_scenarios"', '"failed"', "thresholds[2].metric", "did you mean 'failed_scenarios'?"),
        ('method = "ih"', 'method = "mst"', "thresholds[1].method", "does not run mst"),
        ("workers = 4", "workers = 4\nmax_workers = 8", "cluster", "not both"),
        ("workers = 4", "min_workers = 4", "cluster", "needs max_workers"),
        ("workers = 4", "min_workers = 4\nmax_workers = 2", "cluster", "above max_workers of 2"),
        ("cores = 1", "cores = inf", "cluster", "Out of range"),
        ('case = "case"', 'case = "baran-wu"', "case", "did you mean 'baran-wu-3"),
    ],
)
def test_fault_names_its_key_and_cause(old, new, field, cause, study_file):
    edit(study_file, old, new)
    error = refusal_of(study_file, load_study)
    assert places_of(error) == [("study.toml", None, field)]
    assert cause in str(error)


def test_variation_of_what_the_case_lacks_is_refused(tmp_path):
    (tmp_path / "s.toml").write_text('case = "baran-wu-32"\n[vary]\nsun = 1\nfuel = 1\ninitial_charge = 1\n')
    fields = [problem.field for problem in refusal_of(tmp_path / "s.toml", load_study).problems]
    assert fields == ["vary.sun", "vary.fuel", "vary.initial_charge"]


def test_bundled_study_serves_as_the_case_of_another(tmp_path):
    (tmp_path / "s.toml").write_text('case = "paper-large-load"')
    assert sum(load.p_kw for load in load_study(tmp_path / "s.toml").case.loads) == 2 * 3715


def test_case_is_not_a_study():
    assert "belongs to a case" in str(refusal_of(FORMAT_1 / "case" / "case.toml", load_study))


def test_losing_the_only_source_is_warned_of(tmp_path, caplog):
    (tmp_path / "dark.toml").write_text('case = "baran-wu-33"\n[changes]\nlose_substation = true\n')
    study = load_study(tmp_path / "dark.toml")
    assert (study.name, study.case.sources) == ("dark", ())
    assert "every bus stays dark" in caplog.text


def test_overrides_are_applied_and_checked(caplog):
    changed = load_study(STUDY, scenarios=3, seed=0, methods="mst, exact")
    assert changed == replace(
        STUDY, scenarios=3, seed=0, methods=("mst", "exact"), thresholds=STUDY.thresholds[1:]
    )
    assert "near_optimal_share is left out" in caplog.text
    error = refusal_of("paper-32", load_study, scenarios=0, seed=-1, methods=["ihh"])
    assert [problem.field for problem in error.problems] == ["scenarios", "seed", "methods[1]"]


def test_thresholds():
    share, failures = STUDY.thresholds
    assert share.breach(0.9) is None and failures.breach(0) is None
    assert share.breach(0.5) == "near_optimal_share is 0.5, below the minimum of 0.9"
    assert failures.breach(2) == "failed_scenarios is 2, above the maximum of 0"
    assert share.breach(float("nan")) == share.breach(None) == "near_optimal_share has no value"
