"""The compose stack without a Docker engine: its files are checked, and its commands run as processes."""

import json
import os
import re
import shutil
import signal
import subprocess
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import httpx
import pytest
import yaml
from runs_support import BIN, REPOSITORY, free_port, lake_rows, wait_for_port, wait_until
from system_support import ACCESS_KEY, SECRET_KEY, bucket_files, download, postgres, start_s3

pytestmark = pytest.mark.system

SECRETS = {"POSTGRES_PASSWORD": "test-password", "S3_ACCESS_KEY": ACCESS_KEY, "S3_SECRET_KEY": SECRET_KEY}
PORTS = {"postgres": 5432, "s3": 7070, "prefect": 4200, "scheduler": 8786}


def compose_config(**variables):
    has_plugin = (
        shutil.which("docker") and not subprocess.run(["docker", "compose"], capture_output=True).returncode
    )
    program = ["docker", "compose"] if has_plugin else ["docker-compose"]
    words = [
        *program,
        "--env-file",
        REPOSITORY / "docker/env.example",
        "--file",
        REPOSITORY / "docker/compose.yaml",
        "config",
    ]
    environment = {name: os.environ[name] for name in ("PATH", "HOME")} | variables
    return subprocess.run(words, env=environment, capture_output=True, text=True)


def test_the_dockerfile_passes_hadolint_and_ends_as_no_root():
    dockerfile = REPOSITORY / "docker/Dockerfile"
    result = subprocess.run([BIN / "hadolint", dockerfile], capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (0, "")
    assert re.findall(r"^USER (\d+)$", dockerfile.read_text(), re.MULTILINE)[-1] != "0"


def test_the_stack_publishes_on_loopback_and_has_no_secret_of_its_own():
    services = yaml.safe_load(compose_config(**SECRETS).stdout)["services"]
    published = [port for service in services.values() for port in service.get("ports", [])]
    hosts = [port["host_ip"] if isinstance(port, dict) else port.split(":")[0] for port in published]
    assert hosts == ["127.0.0.1"] * 2
    for secret in SECRETS:
        result = compose_config(**(SECRETS | {secret: ""}))
        assert result.returncode != 0
        assert "set it in docker/.env" in result.stderr


def test_no_two_services_build_the_same_tag():
    services = yaml.safe_load(compose_config(**SECRETS).stdout)["services"]
    tags = [service.get("image", name) for name, service in services.items() if "build" in service]
    assert len(set(tags)) == len(tags) == 4


def services_on_loopback(ports, **variables):
    text = compose_config(**SECRETS, **variables).stdout.replace("0.0.0.0", "127.0.0.1")
    for name, port in PORTS.items():
        text = text.replace(f"{name}:{port}", f"127.0.0.1:{port}")
        text = re.sub(rf"(?<=[:'\"]){port}\b", str(ports[name]), text)
    return yaml.safe_load(text)["services"]


def start_service(box, service, name, **environment):
    folder = box.folder / name
    folder.mkdir()
    image = dict(
        re.findall(r"\b((?:PREFECT|DO_NOT)_\w+)=(\w+)", (REPOSITORY / "docker/Dockerfile").read_text())
    )
    return box.start(
        *service["command"], cwd=folder, **image, **service.get("environment", {}), **environment
    )


def test_a_cron_tick_completes_a_study_in_the_bucket_though_its_driver_is_killed(box):
    ports = {name: free_port() for name in PORTS}
    services = services_on_loopback(ports)
    api = f"http://127.0.0.1:{ports['prefect']}/api"

    def find(kind):
        return httpx.post(f"{api}/{kind}/filter", json={}, timeout=60).raise_for_status().json()

    def night_has_ended():
        nights = [run for run in find("flow_runs") if run["name"] == night]
        return [run for run in nights if run["state_type"] in ("COMPLETED", "FAILED")]

    s3 = start_s3(box, ports["s3"])
    with postgres(box, ports["postgres"], services["postgres"]["environment"]):
        start_service(box, services["prefect"], "prefect-server")
        start_service(box, services["scheduler"], "scheduler")
        for number in range(services["worker"]["deploy"]["replicas"]):
            start_service(box, services["worker"], f"worker-{number}")
        wait_for_port(ports["prefect"])

        tick = (datetime.now(UTC) + timedelta(seconds=85)).replace(second=0, microsecond=0)
        local = tick.astimezone(ZoneInfo("Asia/Kolkata"))
        variables = {"STUDY": str(box.folder / "small.toml"), "TIMEZONE": "Asia/Kolkata"}
        nightly = services_on_loopback(ports, CRON=f"{local.minute} {local.hour} * * *", **variables)[
            "nightly"
        ]
        box.faults.set(11, "pause")
        server = start_service(box, nightly, "nightly")
        run_on_a_work_pool(box, api, nightly["environment"])
        assert [key for key in bucket_files(s3, "pool/reports/nightly/") if key.endswith("report.html")]

        box.faults.wait_for(11)
        night = f"night-{tick:%Y%m%dT%H%M%SZ}"
        (claim,) = bucket_files(s3, f"lake/_pending/small/{night}/driver/").values()
        driver = json.loads(claim)["pid"]
        assert driver in [process.pid for process in box.descendants(server)]
        os.kill(driver, signal.SIGKILL)
        box.faults.lift(11)

        (ended,) = wait_until(night_has_ended, "the night's run")
        assert (ended["name"], ended["state_type"], ended["run_count"]) == (night, "COMPLETED", 2)
        (artifact,) = [each for each in find("artifacts") if each["key"] == "gridmend-small"]
        assert "solve-batch" in {
            run["name"].rpartition("-")[0] for run in wait_until(lambda: find("task_runs"), "tasks")
        }
        held_by_prefect = json.dumps(
            [find(kind) for kind in ("flow_runs", "task_runs", "logs", "deployments")]
        )

    files = bucket_files(s3)
    assert artifact["data"] == files[f"lake/reports/small/{night}/report.md"].decode()
    assert b"</html>" in files[f"lake/reports/small/{night}/report.html"]
    assert not [key for key in files if "_pending" in key]
    assert box.faults.scenarios_begun().count(0) == 1
    logs = [path.read_text() for path in box.folder.glob("*-gridmend.*")]
    for text in (held_by_prefect, *logs, *(content.decode("latin-1") for content in files.values())):
        assert SECRET_KEY not in text and ACCESS_KEY not in text

    seed = json.loads(files[f"lake/manifests/small/{night}/manifest.json"])["seed"]
    assert seed != 5
    box.run("--seed", seed, "--workers", "1")
    download(s3, box.folder / "bucket")
    assert lake_rows(box.folder / "bucket" / "lake") == lake_rows(box.lake)


def run_on_a_work_pool(box, api, environment):
    """Deploy prefect.yaml, and start one small run of it on a Prefect worker."""
    from prefect.workers.process import ProcessWorker

    # Not by `prefect work-pool create`, which makes the server fetch a list from the internet.
    pool = {
        "name": "gridmend",
        "type": "process",
        "base_job_template": ProcessWorker.get_default_base_job_template(),
    }
    httpx.post(f"{api}/work_pools/", json=pool, timeout=60).raise_for_status()
    checkout, elsewhere = box.folder / "checkout", box.folder / "elsewhere"
    checkout.mkdir()
    elsewhere.mkdir()
    shutil.copy(REPOSITORY / "prefect.yaml", checkout)

    def prefect(folder, *words):
        variables = {"GRIDMEND_LAKE": "s3://gridmend/pool", "TEST_FAULTS": str(elsewhere), **environment}
        result = box.finish(box.start("prefect", *words, cwd=folder, **variables))
        assert result.returncode == 0, result.stdout + result.stderr

    prefect(checkout, "deploy", "--name", "nightly")
    deployment = httpx.get(f"{api}/deployments/name/gridmend-nightly/nightly", timeout=60).json()
    small = {"parameters": {"scenarios": 1, "methods": "ih", "workers": 1}}
    httpx.post(
        f"{api}/deployments/{deployment['id']}/create_flow_run", json=small, timeout=60
    ).raise_for_status()
    prefect(elsewhere, "worker", "start", "--pool", "gridmend", "--run-once", "--install-policy", "never")
