"""Runs a gridmend command as users do, and records its stages' times and its processes' peak memory."""

import contextlib
import os
import subprocess
import sys
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import psutil

# A word on the command line of each kind of process that the driver starts.
_ROLES = {"solver_process": "solver", "temporary_server": "server"}


@dataclass(frozen=True)
class Measured:
    total_s: float
    start_s: float
    report_s: float
    peak_mb: dict[str, float]
    """Of the largest process in each role."""

    @property
    def solving_s(self) -> float:
        return self.total_s - self.start_s - self.report_s


def measure_command(*words: object) -> Measured:
    environment = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}
    command = [sys.executable, "-m", "gridmend.cli.main", *map(str, words)]
    peak_mb: dict[str, float] = {}
    stage_began: dict[str, float] = {}
    lines = []
    ended = threading.Event()
    began = time.perf_counter()
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        watcher = threading.Thread(target=_watch_memory, args=(psutil.Process(process.pid), peak_mb, ended))
        watcher.start()
        for line in process.stderr or ():
            lines.append(line)
            stage_began.setdefault(line.strip().partition(" ")[2], time.perf_counter() - began)
    total_s = time.perf_counter() - began
    ended.set()
    watcher.join()
    if process.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{''.join(lines)}")
    report_s = total_s - stage_began.get("writing the report", 0.0)
    return Measured(total_s, stage_began.get("solving", 0.0), report_s, peak_mb)


def _watch_memory(driver: psutil.Process, peak_mb: dict[str, float], ended: threading.Event) -> None:
    while not ended.wait(0.5):
        with contextlib.suppress(psutil.Error, OSError):
            for process in [driver, *driver.children(recursive=True)]:
                line = " ".join(process.cmdline())
                roles = ["driver"] if process is driver else [_ROLES[word] for word in _ROLES if word in line]
                for role in roles:
                    peak_mb[role] = max(peak_mb.get(role, 0.0), _peak_mb(process))


def _peak_mb(process: psutil.Process) -> float:
    """The kernel's high-water mark where there is one, since sampling would miss a short peak."""
    if sys.platform == "linux":
        for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) * 1024 / 1e6
    return process.memory_info().rss / 1e6
