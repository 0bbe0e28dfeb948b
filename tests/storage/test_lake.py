import json
from dataclasses import fields, replace

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from runs_support import query
from storage_support import counts_by_plain_readers, publish_now, record, small_run, small_study

from gridmend.cases.studies.sampling import Draws
from gridmend.cases.studies.study_file import Cluster
from gridmend.cli.main import main
from gridmend.restoration import InputError, Options
from gridmend.storage import StorageError, open_lake
from gridmend.storage.schemas import SCENARIOS


def test_every_draw_has_a_column():
    assert {field.name for field in fields(Draws)} == set(SCENARIOS.names) - {"scenario"}


@pytest.mark.parametrize("name", ["../../out", "..", "=1+1", "a/b\\c", "<b>'x\"", "50% ü=*", ".hidden"])
def test_names_stay_text_in_paths(tmp_path, name):
    lake = tmp_path / "a" / "b" / "lake"
    run = small_run(lake, run_id=name, name=name)
    record(run, [0])
    publish_now(run)
    run.write_report("report.md", "text")

    files = [path.relative_to(lake) for path in tmp_path.rglob("*") if path.is_file()]
    assert {len(path.parts) for path in files} == {4}
    assert [(each.study.name, each.id) for each in open_lake(lake).runs()] == [(name, name)]
    assert counts_by_plain_readers(lake / "results") == {2}
    assert pq.read_table(lake / "scenarios").select(["study", "run"]).to_pylist() == [
        {"study": name, "run": name}
    ]
    sql = "SELECT study, run FROM read_parquet(?, hive_partitioning = true)"
    assert query(sql, f"{lake}/scenarios/*/*/*.parquet") == [(name, name)]


@pytest.mark.parametrize("run_id", ["", " ", "a\nb", "x" * 300])
def test_unusable_run_ids_are_refused(tmp_path, run_id):
    with pytest.raises(InputError, match="run id"):
        small_run(tmp_path, run_id)


def test_frames_span_runs_and_keep_names_as_text(tmp_path):
    for run_id, failed in (("007", ()), ("2026-01-01", ("ih", "mst"))):
        run = small_run(tmp_path, run_id)
        record(run, range(6), failed=failed)
        publish_now(run)
    run.write_table("mine", pa.schema({"names": pa.list_(pa.string())}), pa.table({"names": [["a", "b"]]}))
    lake = open_lake(tmp_path)

    frame = lake.to_pandas("results")
    assert frame.groupby("run").size().to_dict() == {"007": 12, "2026-01-01": 12}
    assert lake.to_dask("results").compute(scheduler="sync").reset_index(drop=True).equals(frame)
    assert set(lake.to_pandas("load_service", run="007", columns=["load"])["load"]) == {"007", "b"}
    assert list(lake.to_dask("mine").compute(scheduler="sync")["names"].iloc[0]) == ["a", "b"]
    assert lake.to_pandas("error_factors").empty
    for wrong in (
        {"table": "nope"},
        {"table": "results", "run": "7"},
        {"table": "results", "columns": ["x"]},
    ):
        with pytest.raises(InputError, match="has no"):
            lake.to_pandas(**wrong)


def _with_first_line(**changes):
    case = small_study().case
    return replace(case, lines=(replace(case.lines[0], **changes), *case.lines[1:]))


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"seed": 99}, r"seed was \d+ and is now 99"),
        ({"methods": ("ih",)}, r'methods was \["ih", "mst"\] and is now \["ih"\]'),
        ({"options": Options(gap=0.5)}, "solver.gap was the default and is now 0.5"),
        ({"case": _with_first_line(r_ohm=9.0)}, r"case.lines\[\w+\].r_ohm was [\d.]+ and is now 9.0"),
        ({"case": _with_first_line(damaged=True)}, r"\].damaged was the default and is now true"),
        ({"case": replace(small_study().case, loads=small_study().case.loads[1:])}, "loads had 32 entries"),
    ],
)
def test_a_changed_study_is_refused_by_name(tmp_path, changes, named):
    run = small_run(tmp_path)
    with pytest.raises(InputError, match=named):
        open_lake(tmp_path).start_run(small_study(**changes), "r")
    assert open_lake(tmp_path).run("paper-32").manifest == run.manifest


def test_a_run_grows_but_never_shrinks_and_keeps_no_cluster_options(tmp_path):
    before, lake = small_run(tmp_path), open_lake(tmp_path)
    cluster = Cluster.model_validate({"class": "a.B", "options": {"token": "hunter2"}})
    harmless = {"cluster": cluster, "scenario_timeout_s": 5.0, "description": "new", "methods": ("mst", "ih")}
    assert lake.start_run(small_study(scenarios=30, **harmless), "r").study.scenarios == 30
    assert b"hunter2" not in lake.store.read(before.layout.manifest)
    after = lake.start_run(small_study(scenarios=5), "r")
    assert (after.study.scenarios, after.manifest.study_hash) == (30, before.manifest.study_hash)


def test_a_newer_or_damaged_manifest_is_refused(tmp_path, capsys):
    run = small_run(tmp_path)
    run.store.write(run.layout.manifest, json.dumps({"format": 99}).encode())
    for words in (["runs"], ["report", "paper-32"], ["run", "paper-32", "--run", "r"]):
        assert main([*words, "--lake", str(tmp_path), *["--verbose"] * (words != ["runs"])]) == 2
        assert "lake format 99, which is newer" in capsys.readouterr().err
    run.store.write(run.layout.manifest, b'{"format": 1')
    with pytest.raises(StorageError, match=r"manifest .* is damaged"):
        open_lake(tmp_path).runs()


def test_runs_lists_completeness(tmp_path, capsys):
    for run_id, solved, failed in (("whole", 10, 0), ("part", 3, 0), ("flawed", 8, 2), ("waiting", 10, 0)):
        run = small_run(tmp_path, run_id)
        record(run, range(solved))
        record(run, range(solved, solved + failed), failed=["mst"])
        if run_id != "waiting":
            publish_now(run)
    assert main(["runs", "paper-32", "--lake", str(tmp_path)]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    assert [" ".join([row[1], *row[5:]]) for row in rows] == [
        "whole 10/10 0 complete",
        "part 3/10 0 unfinished",
        "flawed 10/10 2 complete with failures",
        "waiting 10/10 0 unfinished",
    ]
    assert open_lake(tmp_path).run("paper-32").id == "waiting"
    with pytest.raises(InputError, match=r"has no run other .* whole, part"):
        open_lake(tmp_path).run("paper-32", "other")


def test_a_renamed_run_is_not_taken_for_another(tmp_path):
    small_run(tmp_path)
    (tmp_path / "manifests/paper-32/r").rename(tmp_path / "manifests/paper-32/s")
    with pytest.raises(InputError, match="belongs to run r of paper-32"):
        small_run(tmp_path, "s")
