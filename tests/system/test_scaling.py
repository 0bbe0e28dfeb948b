"""Clusters that grow and shrink, and jobs that end before the run does."""

import contextlib
import signal
import sys

import psutil
import pytest
from runs_support import free_port, wait_for_port, wait_until
from storage_support import assert_whole

pytestmark = pytest.mark.system

JOBQUEUE = """
[cluster]
class = "dask_jobqueue.local.LocalCluster"
{size}

[cluster.options]
cores = {each}
processes = {each}
memory = "4GB"
scheduler_options = {{ host = "127.0.0.1" }}
worker_extra_args = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
"""
IMPATIENT = {"DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "2s"}
ADAPTIVE = """
import sys, time
from distributed import LocalCluster

if __name__ == "__main__":
    cluster = LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=int(sys.argv[1]),
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    cluster.adapt(minimum=0, maximum=3)
    time.sleep(3600)
"""


def pause_all(box):
    for scenario in range(12):
        box.faults.set(scenario, "pause")


def wait_for_solving_workers(box, count):
    wait_until(lambda: len({worker for _, _, worker in box.faults.begun()}) >= count, f"{count} workers")


def jobs_of(box, driver):
    """The first process of each job that is alive."""
    jobs = []
    for process in box.descendants(driver):
        with contextlib.suppress(psutil.Error):
            if "distributed.cli.dask_worker" in process.cmdline():
                jobs.append(process)
    return [job for job in jobs if not any(other in jobs for other in job.parents()[:1])]


def test_a_running_adaptive_cluster_grows_from_nothing(box, undisturbed):
    port = free_port()
    (box.folder / "adaptive.py").write_text(ADAPTIVE)
    box.start(sys.executable, "adaptive.py", port)
    wait_for_port(port)
    pause_all(box)
    driver = box.start_run("--scheduler", f"tcp://127.0.0.1:{port}", "--wait", "200")
    wait_for_solving_workers(box, 3)
    for scenario in range(12):
        box.faults.lift(scenario)
    box.succeed(driver)
    assert_whole(box.lake, undisturbed)


def test_a_cluster_class_grows_to_its_maximum_and_shrinks_with_the_work(box, undisturbed):
    box.write_study(JOBQUEUE.format(size="max_workers = 2", each=1))
    pause_all(box)
    driver = box.start_run(**IMPATIENT)
    wait_for_solving_workers(box, 2)
    assert len(jobs_of(box, driver)) == 2
    for scenario in range(11):
        box.faults.lift(scenario)
    box.faults.wait_for(11)
    wait_until(lambda: len(jobs_of(box, driver)) == 1, "the idle job to be cancelled")
    family = box.descendants(driver)
    box.faults.lift(11)
    box.succeed(driver)
    assert_whole(box.lake, undisturbed)
    assert "4GB" not in (box.lake / "manifests/small/r/manifest.json").read_text()
    box.wait_until_gone(family)


def test_jobs_that_reach_their_wall_time_are_replaced(box, undisturbed):
    box.write_study(JOBQUEUE.format(size="workers = 2", each=2))
    box.faults.set(5, "pause")
    driver = box.start_run(**IMPATIENT)
    # A batch system signals every process of the job: first with SIGTERM, and then with SIGKILL.
    for number in (signal.SIGTERM, signal.SIGKILL):
        box.faults.wait_for(5)
        (job,) = jobs_of(box, driver)
        family = [job, *job.children(recursive=True)]
        for process in family:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.send_signal(number)
        if number == signal.SIGTERM:
            psutil.wait_procs(family[1:], timeout=3)
        for process in family:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        box.wait_until_gone(family)
        (box.faults.folder / "begun").unlink()
    box.faults.lift(5)
    box.succeed(driver)
    assert_whole(box.lake, undisturbed)


def test_a_refused_job_ends_the_run_with_the_reason(box):
    sbatch = box.folder / "sbatch"
    sbatch.write_text("#!/bin/sh\necho 'invalid partition specified' >&2\nexit 1\n")
    sbatch.chmod(0o755)
    study = JOBQUEUE.format(size="workers = 1", each=1).replace("local.LocalCluster", "SLURMCluster")
    box.write_study(study)
    result = box.run(status=1, PATH=f"{box.folder}:{box.environment['PATH']}")
    assert "cannot start the cluster dask_jobqueue.SLURMCluster" in result.stderr
    assert "invalid partition specified" in result.stderr
