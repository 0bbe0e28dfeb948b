"""The examples in the docs work, and their tables name every field."""

import re
from pathlib import Path

from gridmend.cases import load_case, load_study, sample_scenario
from gridmend.cases.bundled import bundled_cases, bundled_studies
from gridmend.cases.files.columns import FEEDER_SETTINGS, NUMBER_SETTINGS, TABLES
from gridmend.cases.studies.study_file import METRICS, Alternative, Changes, Solver, Threshold, Variation
from gridmend.restoration import restore
from gridmend.restoration.feeder.circuit.as_built import as_built


def page(name):
    return (Path(__file__).parents[2] / "docs" / f"{name}.md").read_text(encoding="utf-8")


def test_small_case(tmp_path):
    for name, content in re.findall(r"`(\w+\.\w+)`\n```\w+\n(.*?)```", page("cases"), re.DOTALL):
        (tmp_path / name).write_text(content)
    plan = restore(load_case(tmp_path))
    assert not plan.open_lines
    assert list(plan.served["Clinic"]) == [1, 1]


def test_small_case_with_phases(tmp_path, caplog):
    for name, content in re.findall(r"`(\w+\.\w+)`\n```\w+\n(.*?)```", page("phases"), re.DOTALL):
        (tmp_path / name).write_text(content)
    flows = as_built(load_case(tmp_path))
    assert not caplog.records
    assert flows.converged.all() and 0.95 < flows.probed_pu.min() < flows.probed_pu.max() < 1


def test_study_examples(tmp_path):
    (tmp_path / "study.toml").write_text(
        "\n".join(re.findall(r"```toml\n(.*?)```", page("studies"), re.DOTALL))
    )
    study = load_study(tmp_path)
    case = sample_scenario(study, 0).case
    assert [source.kind for source in case.sources] == ["generator", "generator", "storage"]
    assert sum(line.damaged for line in case.lines) == 2
    assert study.cluster.workers == 40


def test_storm_examples(tmp_path, caplog):
    wind, forecast = re.findall(r"```toml\n(.*?)```", page("storms"), re.DOTALL)
    (tmp_path / "forecast.csv").write_text(re.findall(r"```csv\n(.*?)```", page("storms"), re.DOTALL)[0])
    (tmp_path / "study.toml").write_text(wind)
    assert 30 <= sample_scenario(load_study(tmp_path), 0).draws.gust_mps <= 55
    (tmp_path / "study.toml").write_text(forecast)
    study = load_study(tmp_path)
    damage = [sample_scenario(study, index).draws.damaged_lines for index in range(study.scenarios)]
    assert damage == [("l13", "l67"), (), ("l108",)]
    assert not caplog.records


def test_alternatives_example(tmp_path, caplog):
    (alternatives,) = re.findall(r"```toml\n(.*?)```", page("alternatives"), re.DOTALL)
    (tmp_path / "study.toml").write_text(
        re.findall(r"```toml\n(.*?)```", page("storms"), re.DOTALL)[0] + alternatives
    )
    study = load_study(tmp_path)
    case = sample_scenario(study, 0, alternatives=[each.name for each in study.alternatives]).case
    assert (len(case.sources) - len(study.case.sources), len(case.lines) - len(study.case.lines)) == (1, 1)
    assert not caplog.records


def test_every_name_is_documented():
    sections = (Changes, Variation, Solver, Threshold)
    for name, words in {
        "cases": [
            *NUMBER_SETTINGS,
            *FEEDER_SETTINGS,
            *(column.header for table in TABLES for column in table.columns),
        ],
        "studies": [key for section in sections for key in section.model_fields],
        "reports": METRICS,
        "alternatives": Alternative.model_fields,
        "bundled": [*bundled_cases(), *bundled_studies()],
    }.items():
        text = page(name) + page("phases") * (name == "cases")
        assert [word for word in words if f"`{word}`" not in text] == []
