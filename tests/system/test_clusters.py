import os

import pytest
from runs_support import free_port, lake_rows
from system_support import SECRET_KEY, s3_environment, start_s3, start_scheduler, start_worker

pytestmark = pytest.mark.system

JOBQUEUE = """
[cluster]
class = "dask_jobqueue.local.LocalCluster"
workers = 2

[cluster.options]
cores = 1
memory = "2GB"
scheduler_options = { host = "127.0.0.1", dashboard_address = "127.0.0.1:0" }
worker_extra_args = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
"""


def test_a_cluster_class_runs_the_study(box, undisturbed):
    box.write_study(JOBQUEUE)
    box.faults.set(0, "pause")
    driver = box.start_run()
    box.faults.wait_for(11)
    family = box.descendants(driver)
    assert sum("distributed.cli.dask_worker" in process.cmdline() for process in family) == 2
    box.faults.lift(0)
    result = box.finish(driver)
    assert result.returncode == 0, result.stderr
    assert lake_rows(box.lake) == undisturbed
    assert "2GB" not in (box.lake / "manifests/small/r/manifest.json").read_text()
    box.wait_until_gone(family)


def test_an_unfit_cluster_is_refused_before_any_solving(box):
    scheduler, address = start_scheduler(box)
    assert "has had no workers for 1 s" in box.run("--scheduler", address, "--wait", "1", status=1).stderr

    other_release = box.folder / "other" / "gridmend-0.0.1.dist-info"
    other_release.mkdir(parents=True)
    (other_release / "METADATA").write_text("Metadata-Version: 2.1\nName: gridmend\nVersion: 0.0.1\n")
    path = f"{other_release.parent}{os.pathsep}{box.environment['PYTHONPATH']}"
    unfit = {
        "it has gridmend 0.0.1 where the driver has": {"PYTHONPATH": path},
        "it cannot see the lake": {"TEST_OTHER_DISK": str(box.folder / "other")},
    }
    for message, environment in unfit.items():
        worker = start_worker(box, address, "--no-nanny", **environment)
        assert message in box.run("--scheduler", address, status=1).stderr
        worker.kill()
    assert box.faults.begun() == []
    assert not (box.lake / "manifests").exists()

    start_worker(box, address)
    box.faults.set(0, "pause")
    driver = box.start_run("--scheduler", address)
    box.faults.wait_for(0)
    scheduler.kill()
    result = box.finish(driver)
    assert (result.returncode, "Traceback" in result.stderr) == (1, False), result.stderr
    assert "lost the Dask scheduler" in result.stderr.splitlines()[-1]


def test_what_cannot_be_reached_ends_in_one_clear_error(box):
    closed, s3_port = free_port(), free_port()
    start_s3(box, s3_port)
    drivers = {
        "cannot reach the Dask scheduler": box.start_run(
            "--lake", "a", "--scheduler", f"tcp://127.0.0.1:{closed}"
        ),
        "cannot reach the Prefect server": box.start_run(
            "--lake", "b", "--workers", "1", PREFECT_API_URL=f"http://me:{SECRET_KEY}@127.0.0.1:{closed}/api"
        ),
        "the lake s3://gridmend/lake": box.start_run(
            "--lake", "s3://gridmend/lake", **s3_environment(closed)
        ),
        "the lake s3://absent/lake": box.start_run("--lake", "s3://absent/lake", **s3_environment(s3_port)),
        "needs a Prefect server": box.start("gridmend", "schedule", "small.toml", "--cron", "30 2 * * *"),
    }
    for message, driver in drivers.items():
        result = box.finish(driver)
        assert result.returncode == 1, result.stderr
        assert message in result.stderr.splitlines()[-1], result.stderr
        assert "Traceback" not in result.stderr
        assert SECRET_KEY not in result.stderr
