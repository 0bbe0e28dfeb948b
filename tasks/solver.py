"""Solves scenarios in a child process, which a worker can outlive and can stop.

Native code can crash, exhaust memory or hang with the GIL held. In the worker itself that would take the
rest of the batch with it, stop the worker's heartbeat, and defeat every time-out.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from typing import IO, Any, cast

from gridmend.cases import Study
from gridmend.restoration.errors import GridmendError
from gridmend.storage.journal import ScenarioRows
from gridmend.tasks.rows import failed_rows

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
_START_LIMIT_S = 300.0


class _ChildEnded(Exception):
    """The message says how."""


class _ChildHung(_ChildEnded):
    pass


class _Child:
    """One solver process, until it ends."""

    def __init__(self) -> None:
        self.study: Study | None = None
        self._output = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "gridmend.tasks.solver_process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._output,
            env=os.environ | ONE_THREAD,
            # Out of reach of the terminal's Ctrl-C, which would look like a crash.
            start_new_session=True,
        )
        self._requests = cast(IO[bytes], self._process.stdin)
        self._replies = cast(IO[bytes], self._process.stdout)

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for stream in (self._requests, self._replies, self._output):
            with contextlib.suppress(OSError):
                stream.close()

    def ask(self, request: str | int, limit_s: float) -> Any:
        overdue = threading.Event()

        def stop() -> None:
            overdue.set()
            self._process.kill()

        timer = threading.Timer(min(limit_s, threading.TIMEOUT_MAX), stop)
        timer.daemon = True
        timer.start()
        try:
            pickle.dump(request, self._requests)
            self._requests.flush()
            reply = pickle.load(self._replies)
        except (EOFError, OSError, pickle.UnpicklingError):
            status = self._process.wait()
            if overdue.is_set():
                raise _ChildHung(f"hung and was stopped after {limit_s:g} s") from None
            raise _ChildEnded(f"crashed ({self._last_words(status)})") from None
        finally:
            timer.cancel()
        self._output.seek(0)
        self._output.truncate()
        return reply

    def _last_words(self, status: int) -> str:
        cause = str(signal.strsignal(-status)) if status < 0 else f"exit status {status}"
        self._output.seek(0)
        lines = self._output.read().decode(errors="replace").strip().splitlines()
        # After a signal, faulthandler lists the innermost frame first; a traceback ends with its error.
        telling = [line for line in lines if line.startswith("  File ")] if status < 0 else lines[-1:]
        return f"{cause}: {telling[0].strip():.300}" if telling else cause


class Solver:
    """Keeps a solver process, and replaces it when it ends."""

    def __init__(self) -> None:
        self._child = _Child()

    def solve(self, study: Study, index: int) -> ScenarioRows:
        """A crash or hang comes back as failed rows. A crash is tried once more: it may have been a kill."""
        try:
            try:
                return self._attempt(study, index)
            except _ChildHung:
                raise
            except _ChildEnded:
                return self._attempt(study, index)
        except _ChildEnded as error:
            if self._child.study is None:
                raise GridmendError(f"a worker cannot start its solver process, which {error}") from error
            return failed_rows(study, index, f"the solver {error}")

    def close(self) -> None:
        self._child.close()

    def _attempt(self, study: Study, index: int) -> ScenarioRows:
        if not self._child.is_alive():
            self._child.close()
            self._child = _Child()
        if study is not self._child.study:
            self._child.ask(study.to_json(), _START_LIMIT_S)
            self._child.study = study
        return self._child.ask(index, hang_limit_s(study, index))


def hang_limit_s(study: Study, index: int) -> float:
    """The study's own limit, or else well beyond the time limits of all its methods together."""
    if study.scenario_timeout_s is not None:
        return study.scenario_timeout_s
    methods = study.methods_for(index)
    return 60 + 1.5 * sum(study.options.time_limit_for(method, study.case.periods) for method in methods)


_idle: list[Solver] = []


def warm_up(count: int) -> None:
    """Start solvers ahead of the first batch. They stay for later batches, and end with the worker."""
    _idle.extend(Solver() for _ in range(count - len(_idle)))


@contextlib.contextmanager
def borrowed_solver() -> Iterator[Solver]:
    try:
        solver = _idle.pop()
    except IndexError:
        solver = Solver()
    try:
        yield solver
    except BaseException:
        # It may still owe a reply, which the next borrower would take for its own.
        solver.close()
        raise
    _idle.append(solver)
