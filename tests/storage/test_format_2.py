"""A lake of the feeder model as format 2 wrote it: two scenarios published and one missing.

Every release must open and resume it, so these files are never written again.
"""

import json
import shutil
from pathlib import Path

from decisions_support import by_name, decide
from storage_support import publish_now

from gridmend.cases import load_study
from gridmend.decisions.question import Question
from gridmend.reports.figures.analysis import analyse
from gridmend.reports.summary import summarise
from gridmend.storage import journal, open_lake
from gridmend.storage.progress import progress_of
from gridmend.tasks.solver_process import solve_scenario

FIXTURE = Path(__file__).parent / "format-2"


def test_it_opens_and_resumes_from_its_study_file(tmp_path):
    lake = open_lake(shutil.copytree(FIXTURE / "lake", tmp_path / "lake"))
    stored = lake.run("storm")
    assert stored.manifest.study_hash == json.loads(lake.store.read(stored.layout.manifest))["hash"]

    run = lake.start_run(load_study(FIXTURE / "storm.toml"), "one")
    assert list(progress_of(run).unsolved()) == [2]
    again = [solve_scenario(run.study, k) for k in range(3)]
    for column in ("objective", "switch_operations"):
        expected = [value for rows in again[:2] for value in rows.tables["results"][column]]
        assert run.read("results", [column])[column].to_pylist() == expected

    journal.record(run, journal.pack(again[2:]))
    publish_now(run)
    analysis = analyse(run)
    assert (analysis.finished, analysis.failed, analysis.has_sections) == (3, 0, True)


def figures(run):
    rows = [*by_name(run).values(), *run.read("advice").to_pylist()]
    return [(row["cost"], row["changed"], round(row["avoided_kwh"], 6)) for row in rows]


def test_a_run_with_alternatives_keeps_its_advice_and_solves_nothing_again(tmp_path):
    lake = shutil.copytree(FIXTURE / "upgrades-lake", tmp_path / "lake")
    stored = open_lake(lake).run("upgrades")
    before = figures(stored)
    assert summarise(stored).decision.startswith("Within a budget of 5, build ")
    run, solved = decide(lake, load_study(FIXTURE / "upgrades.toml"), Question(5))
    assert solved == []
    assert figures(run) == before
