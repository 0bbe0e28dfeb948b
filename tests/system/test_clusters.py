import os
import re
import select
import socket

import httpx
import psutil
import pytest
from runs_support import PATIENCE_S, free_port, lake_rows
from system_support import SECRET_KEY, s3_environment, start_s3, start_scheduler, start_worker

pytestmark = pytest.mark.system


@pytest.mark.parametrize("scheme", ["http", "socks5"])
def test_the_temporary_server_is_reached_past_a_proxy(box, undisturbed, scheme):
    box.environment = {name: value for name, value in box.environment.items() if "proxy" not in name.lower()}
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        box.run("--workers", "1", ALL_PROXY=f"{scheme}://127.0.0.1:{proxy.getsockname()[1]}")
        assert not select.select([proxy], [], [], 0)[0]
    assert lake_rows(box.lake) == undisturbed


def test_the_dashboard_is_served_on_loopback(box):
    box.faults.set(0, "pause")
    driver = box.start_run("--workers", "1", "--dashboard")
    box.faults.wait_for(0)
    (url,) = re.findall(r"^Dashboard: (http://127\.0\.0\.1:\d+/status)$", driver.logs[1].read_text(), re.M)
    assert "bokeh" in httpx.get(url, timeout=PATIENCE_S, trust_env=False).raise_for_status().text.lower()
    listening = [each for each in psutil.Process(driver.pid).net_connections() if each.status == "LISTEN"]
    assert {each.laddr.ip for each in listening} == {"127.0.0.1"}
    box.faults.lift(0)
    box.succeed(driver)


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
