"""A lake as format 1 wrote it: three scenarios published, one in the journal and one missing.

Every release must open and resume it, so these files are never written again.
"""

import json
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from storage_support import publish_now

from gridmend.cases import load_study
from gridmend.reports.summary import summarise
from gridmend.restoration import InputError
from gridmend.storage import journal, open_lake
from gridmend.storage.progress import progress_of
from gridmend.storage.schemas import SCHEMAS
from gridmend.tasks.solver_process import solve_scenario

FIXTURE = Path(__file__).parent / "format-1"


@pytest.fixture
def lake(tmp_path):
    return open_lake(shutil.copytree(FIXTURE / "lake", tmp_path / "lake"))


def test_it_opens_with_every_stored_column_unchanged(lake):
    run = lake.run("tiny")
    assert run.id == "007"
    assert run.manifest.study_hash == json.loads(lake.store.read(run.layout.manifest))["hash"]
    for table in SCHEMAS:
        stored = pq.ParquetFile(FIXTURE / "lake" / run.layout.table(table) / "part-00000.parquet").read()
        assert stored.num_rows >= 3
        assert run.read(table, stored.schema.names).equals(stored)


def test_it_resumes_from_its_study_file_and_is_reported(lake):
    run = lake.start_run(load_study(FIXTURE / "tiny.toml"), "007")
    assert list(progress_of(run).unsolved()) == [4]
    stored = run.read("results", ["objective"])["objective"].to_pylist()
    again = [value for k in range(3) for value in solve_scenario(run.study, k).tables["results"]["objective"]]
    assert again == pytest.approx(stored, rel=1e-3)

    journal.record(run, journal.pack([solve_scenario(run.study, 4)]))
    publish_now(run)
    summary = summarise(run)
    assert (summary.planned, summary.finished, summary.failed) == (5, 5, 0)


def test_a_later_format_is_refused(lake):
    path = lake.run("tiny").layout.manifest
    lake.store.write(path, lake.store.read(path).replace(b'"format": 1', b'"format": 99', 1))
    with pytest.raises(InputError, match=r"lake format 99, which is newer .* upgrade gridmend"):
        lake.to_pandas("results")
