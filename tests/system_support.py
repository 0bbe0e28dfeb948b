"""Servers for the system tests, each a plain process on loopback."""

import os
import shutil
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import boto3
from runs_support import free_port, wait_for_port, wait_until

BUCKET = "gridmend"
ACCESS_KEY = "test-access-key"
SECRET_KEY = "test-secret-key"
NO_DASHBOARD = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def start_scheduler(box):
    port = free_port()
    process = box.start("dask", "scheduler", "--host", "127.0.0.1", "--port", port, *NO_DASHBOARD)
    wait_for_port(port)
    return process, f"tcp://127.0.0.1:{port}"


def start_worker(box, address, *options, **environment):
    folder = tempfile.mkdtemp(dir=box.folder)
    words = ("dask", "worker", address, "--nthreads", "1", "--host", "127.0.0.1", *NO_DASHBOARD, *options)
    process = box.start(*words, cwd=folder, **environment)
    wait_until(lambda: "Registered to" in process.logs[1].read_text(), "the worker")
    return process


def start_s3(box, port):
    """moto's server, with the bucket. Returns a client."""
    box.start(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port)
    wait_for_port(port)
    client = s3_client(port)
    client.create_bucket(Bucket=BUCKET)
    return client


def s3_client(port):
    return boto3.client(
        "s3",
        endpoint_url=f"http://127.0.0.1:{port}",
        region_name="us-east-1",
        aws_access_key_id=ACCESS_KEY,
        aws_secret_access_key=SECRET_KEY,
    )


def s3_environment(port):
    return {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": ACCESS_KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET_KEY,
    }


def bucket_files(s3, prefix=""):
    objects = s3.list_objects_v2(Bucket=BUCKET, Prefix=prefix).get("Contents", [])
    keys = [each["Key"] for each in objects if not each["Key"].endswith("/")]
    return {key: s3.get_object(Bucket=BUCKET, Key=key)["Body"].read() for key in keys}


def download(s3, folder):
    for key, content in bucket_files(s3).items():
        (folder / key).parent.mkdir(parents=True, exist_ok=True)
        (folder / key).write_bytes(content)


@contextmanager
def postgres(box, port, settings):
    """Set up as the postgres image sets it up from these variables."""
    programs = Path(shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb")))
    programs = programs.resolve().parent
    user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
    login = ("--username", settings["POSTGRES_USER"])
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "password").write_text(settings["POSTGRES_PASSWORD"])
        if user:
            shutil.chown(folder, user)

        def start(program, *words):
            password = settings["POSTGRES_PASSWORD"]
            return box.start(programs / program, *words, cwd=folder, user=user, PGPASSWORD=password)

        address = ("-h", "127.0.0.1", "-p", port)
        box.finish(
            start("initdb", "-D", "data", "--no-sync", *login, "--pwfile=password", "-A", "md5")
        ).check_returncode()
        server = start("postgres", "-D", "data", *address, "-k", "", "-F")
        try:
            wait_until(lambda: box.finish(start("pg_isready", *address)).returncode == 0, "PostgreSQL")
            box.finish(start("createdb", *address, *login, settings["POSTGRES_DB"])).check_returncode()
            yield
        finally:
            server.send_signal(3)
            server.wait()
