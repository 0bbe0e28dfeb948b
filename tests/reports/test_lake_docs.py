"""docs/lake.md: its dictionary matches the schemas, and its examples run and give the right answers."""

import re
from dataclasses import replace
from pathlib import Path

import pytest
from reports_support import connect, make_run

from gridmend.cases import load_study
from gridmend.reports.figures.schemas import FIGURE_SCHEMAS
from gridmend.reports.summary import summarise
from gridmend.storage import open_lake
from gridmend.storage.decision_schemas import DECISION_SCHEMAS
from gridmend.storage.schemas import SCHEMAS

PAGE = (Path(__file__).parents[2] / "docs/lake.md").read_text("utf-8")
TYPES = {
    "string": "text",
    "int64": "integer",
    "int32": "integer",
    "double": "number",
    "bool": "boolean",
    "list<item: string>": "text list",
    "list<item: int32>": "integer list",
    "list<item: double>": "number list",
}
NIGHTS = ("2026-01-01", "2026-01-02")


def sections(language):
    """The code of each section that has a block in this language, by heading."""
    parts = re.findall(r"^#+ (.*)\n((?:(?!^#+ ).*\n)*)", PAGE, re.MULTILINE)
    blocks = {title: re.findall(rf"```{language}\n(.*?)```", body, re.DOTALL) for title, body in parts}
    return {title: "\n".join(code) for title, code in blocks.items() if code}


def test_the_dictionary_has_every_column_of_every_table_and_no_other():
    documented = {}
    for table, body in re.findall(r"^### `(\w+)`\n((?:(?!^#).*\n)*)", PAGE, re.MULTILINE):
        entries = re.findall(r"^\| (`.*?) \| (.*?) \| \S.* \|$", body, re.MULTILINE)
        documented[table] = {name: kind for names, kind in entries for name in re.findall(r"`(\w+)`", names)}
    documented["proposals"] |= documented["alternatives"]
    assert documented == {
        table: {field.name: TYPES[str(field.type)] for field in schema}
        for table, schema in (SCHEMAS | FIGURE_SCHEMAS | DECISION_SCHEMAS).items()
    }


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    study = load_study("nightly", scenarios=8, methods="ih,exact")
    for seed, night in enumerate(NIGHTS):
        summarise(make_run(folder / "lake", replace(study, seed=seed), night))
    return folder


def near_optimal_share(lake):
    methods = lake.to_pandas("report_methods").sort_values(["run", "method"])
    return methods["near_optimal_share"].tolist()


def hours_dark(lake):
    loads = lake.to_pandas("report_loads").query("method == 'exact' and level == 1")
    sums = loads.assign(hours=loads["mean_hours_served"] * loads["scenarios"]).groupby("load")
    return (sums["hours"].sum() / sums["scenarios"].sum()).nsmallest(10).tolist()


def energy_not_served(lake):
    return lake.to_pandas("report_levels").query("method == 'exact' and level == 1")["p95_kwh"].tolist()


def damage_costs(lake):
    missed = lake.to_pandas("load_service").query("method == 'exact' and weight >= 10")
    missed = missed.groupby(["run", "scenario"])["energy_not_served_kwh"].sum()
    damage = lake.to_pandas("scenarios").explode("damaged_lines").join(missed, on=["run", "scenario"])
    return damage.groupby("damaged_lines")["energy_not_served_kwh"].mean().nlargest(10).tolist()


def fuel_left(lake):
    last = lake.to_pandas("dispatch").query("method == 'exact' and period == 5").dropna(subset="fuel_kwh")
    return last.groupby(["run", "source"])["fuel_kwh"].mean().tolist()


def switching_list(lake):
    plan = lake.to_pandas("results", run=NIGHTS[0]).query("method == 'exact' and scenario == 0")
    return plan.explode(["switch_periods", "switch_actions", "switch_lines"])["switch_lines"].tolist()


ANSWERS = {
    "How often each method is near-optimal, night by night": near_optimal_share,
    "The top-priority loads that fare worst over all nights": hours_dark,
    "Top-priority energy not served, night by night": energy_not_served,
    "The damaged lines that go with the most critical energy lost": damage_costs,
    "Fuel left after six periods": fuel_left,
    "The switching list of one plan": switching_list,
}


def test_every_query_gives_in_its_last_column_what_pandas_gives(folder, monkeypatch):
    monkeypatch.chdir(folder)
    queries = sections("sql")
    connection = connect().execute(queries.pop("With DuckDB"))
    assert queries.keys() == ANSWERS.keys()
    for title, query in queries.items():
        last_column = [row[-1] for row in connection.sql(query).fetchall()]
        assert len(last_column) > 1
        assert last_column == pytest.approx(ANSWERS[title](open_lake("lake"))), title


def test_the_python_example_runs(folder, monkeypatch):
    monkeypatch.chdir(folder)
    names = {}
    exec("\n".join(sections("python").values()), names)
    assert sorted(names["results"]["run"].unique()) == list(NIGHTS)
    assert len(names["hours"]) == 85
