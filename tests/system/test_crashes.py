import os
import signal

import pytest
from runs_support import KEYS, lake_rows, table_rows, wait_until
from storage_support import assert_no_partial_or_doubled_rows, assert_whole

pytestmark = pytest.mark.system


# Workers that are processes, and so can die alone.
PROCESSES = """
[cluster]
class = "distributed.LocalCluster"
options = { n_workers = 2, threads_per_worker = 1, host = "127.0.0.1" }
"""


def test_a_killed_worker_costs_no_row(box, undisturbed):
    box.write_study(PROCESSES)
    box.faults.set(1, "pause")
    driver = box.start_run()
    _, _, worker = box.faults.wait_for(1)
    family = box.descendants(driver)
    assert worker in [process.pid for process in family]
    os.kill(worker, signal.SIGKILL)
    box.faults.lift(1)
    assert box.finish(driver).returncode == 0
    assert box.faults.scenarios_begun().count(1) == 2
    assert_whole(box.lake, undisturbed)
    box.wait_until_gone(family)


def test_a_driver_killed_at_several_moments_resumes_to_the_same_lake(box, undisturbed):
    def killed_while_writing(path, *options):
        driver = box.start_run(*options, TEST_DIE_BEFORE_WRITING=path)
        assert box.finish(driver).returncode == -signal.SIGKILL
        assert_no_partial_or_doubled_rows(box.lake)

    killed_while_writing("manifests/", "--workers", "1")

    box.faults.set(9, "pause")
    driver = box.start_run("--workers", "1")
    box.faults.wait_for(9)
    wait_until(lambda: list(box.lake.glob("results/*/*/*.parquet")), "the first rows")
    family = box.descendants(driver)
    driver.kill()
    box.wait_until_gone(family)
    assert_no_partial_or_doubled_rows(box.lake)
    assert "unfinished" in box.finish(box.start("gridmend", "runs")).stdout
    published = {row[0] for row in table_rows(box.lake, "results")}
    box.faults.clear()

    killed_while_writing("dispatch/", "--workers", "2")  # between the tables of one part
    assert list(box.lake.glob("dispatch/*/*/.*.tmp"))
    killed_while_writing("error_factors/", "--workers", "1")
    box.run("--workers", "2")
    assert published
    assert published.isdisjoint(box.faults.scenarios_begun())
    assert_whole(box.lake, undisturbed)


def test_scenarios_that_kill_their_worker_crash_or_hang_cost_only_themselves(box, undisturbed):
    box.write_study("[solver]\nscenario_timeout_s = 8\n" + PROCESSES)
    faults = {1: "kill worker", 6: "crash", 10: "hang"}
    for scenario, fault in faults.items():
        box.faults.set(scenario, fault)
    # Dask's own repeats would only make the test longer.
    result = box.run(status=1, DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0")
    assert "distributed." not in result.stderr

    rows = lake_rows(box.lake)
    errors = {row[0]: row[3] for row in rows["results"] if row[2] == "failed"}
    assert errors.keys() == faults.keys()
    assert ("killed its worker" in errors[1], "crashed" in errors[6], "hung" in errors[10]) == (True,) * 3
    for table in KEYS:
        others = [row for row in undisturbed[table] if row[0] not in faults]
        assert [row for row in rows[table] if row[0] not in faults] == others
    assert len(rows["results"]) == 24


def test_a_second_driver_waits_and_doubles_nothing(box, undisturbed):
    box.faults.set(3, "pause")
    drivers = [box.start_run("--workers", "1") for _ in range(2)]
    wait_until(lambda: any("which drives this run" in d.logs[1].read_text() for d in drivers), "one to wait")
    box.faults.lift(3)
    assert [box.finish(driver).returncode for driver in drivers] == [0, 0]
    assert box.faults.scenarios_begun() == list(range(12))
    assert_whole(box.lake, undisturbed)
