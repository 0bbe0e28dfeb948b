"""For tests of runs: the command as a process, injected faults, and a lake read without gridmend."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import duckdb
import psutil

BIN = Path(sys.executable).parent
REPOSITORY = Path(__file__).parent.parent
PATIENCE_S = int(os.environ.get("TEST_PATIENCE_S", 240))
KEYS = {
    "results": "scenario, method",
    "scenarios": "scenario",
    "load_service": "scenario, method, load",
    "dispatch": "scenario, method, source, period",
    "error_factors": "scenario, method",
}
STUDY = """
name = "small"
case = "baran-wu-32"
scenarios = 12
seed = 5
methods = ["ih", "mst"]

[vary]
critical_loads = [{ weight = 100, count = 4 }]
damage_count = 1
"""


def wait_until(condition, what):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_for_port(port):
    def is_open():
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", port)) == 0

    wait_until(is_open, f"port {port}")


class Faults:
    """Orders for tests/fault_injection, and its log of the scenarios that solvers began."""

    def __init__(self, folder):
        self.folder = folder / "faults"
        self.folder.mkdir()
        paths = [str(REPOSITORY / "tests" / "fault_injection"), os.environ.get("PYTHONPATH")]
        self.environment = {
            "TEST_FAULTS": str(self.folder),
            "PYTHONPATH": os.pathsep.join(filter(None, paths)),
        }

    def set(self, scenario, fault):
        (self.folder / str(scenario)).write_text(fault)

    def clear(self):
        for file in self.folder.iterdir():
            file.unlink()

    def lift(self, scenario):
        (self.folder / str(scenario)).unlink()

    def begun(self):
        """(scenario, solver's process id, worker's process id) of each attempt."""
        log = self.folder / "begun"
        return (
            [tuple(map(int, line.split())) for line in log.read_text().splitlines()] if log.exists() else []
        )

    def scenarios_begun(self):
        return sorted(entry[0] for entry in self.begun())

    def wait_for(self, scenario):
        return wait_until(lambda: [e for e in self.begun() if e[0] == scenario], f"scenario {scenario}")[-1]


class Sandbox:
    """A folder and an environment of its own. Ends, at its exit, the processes that were started in it."""

    def __init__(self, folder):
        self.folder, self.lake, self.faults = folder, folder / "lake", Faults(folder)
        self._started = []
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("PREFECT_", "AWS_", "DASK_"))}
        self.environment = inherited | self.faults.environment | {
            "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
            "PREFECT_HOME": str(folder / "prefect"),
            "DO_NOT_TRACK": "1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }  # fmt: skip
        self.write_study()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            if process.poll() is None:
                for each in [
                    psutil.Process(process.pid),
                    *psutil.Process(process.pid).children(recursive=True),
                ]:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        each.kill()
            process.wait()

    def write_study(self, extra=""):
        (self.folder / "small.toml").write_text(STUDY + extra)

    def start(self, *words, cwd=None, user=None, **environment):
        log = self.folder / f"{len(self._started)}-{Path(words[0]).name}"
        out, err = log.with_suffix(".out"), log.with_suffix(".err")
        with out.open("w") as stdout, err.open("w") as stderr:
            process = subprocess.Popen(
                list(map(str, words)),
                cwd=cwd or self.folder,
                env=self.environment | environment,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
                user=user,
                # A shell that runs the tests in the background hands down an ignored Ctrl-C.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        process.logs = (out, err)
        self._started.append(process)
        return process

    @staticmethod
    def finish(process):
        process.wait(PATIENCE_S)
        return subprocess.CompletedProcess(
            process.args, process.returncode, *(f.read_text() for f in process.logs)
        )

    def succeed(self, process):
        result = self.finish(process)
        assert result.returncode == 0, result.stderr

    def start_run(self, *options, **environment):
        return self.start("gridmend", "run", "small.toml", "--run", "r", *options, **environment)

    def run(self, *options, status=0, **environment):
        result = self.finish(self.start_run(*options, **environment))
        assert result.returncode == status, result.stderr
        assert "Traceback" not in result.stderr, result.stderr
        return result

    def descendants(self, process):
        return psutil.Process(process.pid).children(recursive=True)

    def wait_until_gone(self, processes):
        def is_gone(process):
            try:
                return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
            except psutil.NoSuchProcess:
                return True

        wait_until(lambda: all(map(is_gone, processes)), "processes to end")


def query(sql, *parameters):
    settings = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    with duckdb.connect(config=settings) as connection:
        return connection.execute(sql, parameters).fetchall()


def table_rows(lake, table):
    """Through DuckDB, in key order, without timings."""
    columns = "COLUMNS(lambda c: c NOT LIKE '%seconds')"
    source = "read_parquet(?, hive_partitioning = false)"
    return query(f"SELECT {columns} FROM {source} ORDER BY {KEYS[table]}", f"{lake}/{table}/*/*/*.parquet")


def lake_rows(lake):
    return {table: table_rows(lake, table) for table in KEYS}
