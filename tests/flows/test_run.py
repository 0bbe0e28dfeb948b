"""The real flows, on a real Prefect server and a real Dask cluster."""

import json
import shutil
import sys

import psutil
import pytest
from runs_support import Sandbox, lake_rows, query, table_rows

from gridmend.cases import load_study, sample_scenario
from gridmend.restoration import compare_methods


@pytest.fixture(scope="module")
def two_workers(tmp_path_factory):
    with Sandbox(tmp_path_factory.mktemp("two-workers")) as box:
        box.faults.set(0, "pause")
        driver = box.start_run("--workers", "2")
        box.faults.wait_for(11)
        box.family = box.descendants(driver)
        box.addresses = {
            connection.laddr.ip
            for process in [psutil.Process(driver.pid), *box.family]
            for connection in process.net_connections()
            if connection.status == psutil.CONN_LISTEN
        }
        box.faults.lift(0)
        box.result = box.finish(driver)
        yield box


@pytest.fixture
def box(tmp_path):
    with Sandbox(tmp_path) as sandbox:
        yield sandbox


def test_two_workers_fill_a_lake_that_duckdb_reads(two_workers):
    box = two_workers
    assert box.result.returncode == 0, box.result.stderr
    assert len({solver for _, solver, _ in box.faults.begun()}) == 2
    assert box.faults.scenarios_begun() == list(range(12))

    study = load_study(box.folder / "small.toml")
    plans = [compare_methods(sample_scenario(study, k).case, study.methods).plans for k in range(12)]
    sql = """SELECT study, run, scenario, method, objective, open_lines
             FROM read_parquet(?, hive_partitioning = true) ORDER BY scenario, method"""
    assert query(sql, f"{box.lake}/results/*/*/*.parquet") == [
        ("small", "r", k, method, pytest.approx(plan.objective), list(plan.open_lines))
        for k in range(12)
        for method, plan in plans[k].items()
    ]
    counts = {table: len(rows) for table, rows in lake_rows(box.lake).items()}
    assert counts == {
        "results": 24,
        "error_factors": 24,
        "scenarios": 12,
        "load_service": 768,
        "dispatch": 72,
    }
    assert len(list(box.lake.glob("results/*/*/*"))) == 1
    assert not [path for path in (box.lake / "_pending").rglob("*") if path.is_file()]


def test_a_run_is_quiet_stays_on_loopback_and_leaves_no_process(two_workers):
    box = two_workers
    assert box.result.stdout.startswith("small, run r: 12 of 12 scenarios, 0 failed")
    assert box.result.stdout.endswith(f"Report: {box.lake}/reports/small/r/report.html\n")
    assert all("/12 " in line for line in box.result.stderr.splitlines()[1:]), box.result.stderr
    assert box.addresses == {"127.0.0.1"}
    box.wait_until_gone(box.family)


def test_failures_are_rows_and_one_worker_resumes_and_extends_to_the_same_lake(box, two_workers):
    box.faults.set(2, "raise")
    box.faults.set(5, "crash")
    first = box.run("--workers", "1", "--scenarios", "8", status=1)
    assert "8 of 8 scenarios, 2 failed" in first.stdout
    assert [row[0] for row in table_rows(box.lake, "results") if row[2] == "failed"] == [2, 2, 5, 5]
    assert table_rows(box.lake, "scenarios")[5] == table_rows(two_workers.lake, "scenarios")[5]

    assert "seed was 5 and is now 6" in box.run("--seed", "6", status=2).stderr

    box.faults.clear()
    program = """
from gridmend.flows import run_study
result = run_study("small.toml", run="r", workers=1)
print(result.summary.finished, result.summary.failed, result.run.read("results").num_rows)
"""
    (box.folder / "script.py").write_text(program)
    assert box.finish(box.start(sys.executable, "script.py")).stdout == "12 0 24\n"
    assert box.faults.scenarios_begun() == [2, 5, 8, 9, 10, 11]
    assert lake_rows(box.lake) == lake_rows(two_workers.lake)


def test_a_missed_threshold_fails_the_run_after_its_report_and_solves_nothing_again(box, two_workers):
    shutil.copytree(two_workers.lake, box.lake)
    shutil.rmtree(box.lake / "reports")
    box.write_study('[[thresholds]]\nmetric = "served_share"\nmethod = "ih"\nmin = 0.99\n')
    assert "threshold missed" in box.run(status=1).stderr
    assert box.faults.begun() == []
    assert (box.lake / "reports/small/r/report.html").exists()


def test_the_report_of_an_unfinished_run_says_so_first(box, two_workers):
    shutil.copytree(two_workers.lake, box.lake)
    path = box.lake / "manifests/small/r/manifest.json"
    manifest = json.loads(path.read_text())
    manifest["study"]["scenarios"] = 20
    path.write_text(json.dumps(manifest))
    result = box.finish(box.start("gridmend", "report", "small.toml"))
    assert result.stdout.startswith("UNFINISHED: small, run r: 12 of 20 scenarios"), result.stderr
    assert "unfinished" in (box.lake / "reports/small/r/report.md").read_text()[:300].lower()
