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
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import IO, Any, cast

from gridmend.cases import Study
from gridmend.decisions.variants import Variant
from gridmend.restoration.errors import GridmendError
from gridmend.storage.journal import ScenarioRows
from gridmend.tasks.rows import failed_rows

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
_START_LIMIT_S = 300.0


class SolverStopped(GridmendError):
    """The run is ending, which is no fault of the scenario."""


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

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        self.kill()
        self._process.wait()
        for stream in (self._requests, self._replies, self._output):
            with contextlib.suppress(OSError):
                stream.close()

    def ask(self, request: str | int | Variant, limit_s: float) -> Any:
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
        self._stopped = False

    def prepare(self, study: Study) -> None:
        """Wait until it has started and has the study. If that fails, `solve` tries again and says why."""
        with contextlib.suppress(_ChildEnded):
            self._load(study)

    def solve(self, study: Study, index: int) -> ScenarioRows:
        """A crash or hang comes back as failed rows."""
        return self._answer(study, index, index, lambda error: failed_rows(study, index, error))

    def solve_variant(self, study: Study, variant: Variant) -> dict[str, Any]:
        return self._answer(study, variant, variant.scenario, variant.failed_row)

    def _answer(self, study: Study, request: int | Variant, index: int, failed: Callable[[str], Any]) -> Any:
        """A crash is tried once more: it may have been a kill."""
        try:
            try:
                return self._attempt(study, request, index)
            except _ChildHung:
                raise
            except _ChildEnded:
                return self._attempt(study, request, index)
        except _ChildEnded as error:
            self._raise_if_stopped()
            if self._child.study is None:
                raise GridmendError(f"a worker cannot start its solver process, which {error}") from error
            return failed(f"the solver {error}")

    def stop(self) -> None:
        """From any thread. A call of `solve` then raises `SolverStopped`."""
        self._stopped = True
        self._child.kill()

    def close(self) -> None:
        self._child.close()

    def _raise_if_stopped(self) -> None:
        if self._stopped:
            raise SolverStopped("the solver was stopped")

    def _attempt(self, study: Study, request: int | Variant, index: int) -> Any:
        self._load(study)
        return self._child.ask(request, hang_limit_s(study, index))

    def _load(self, study: Study) -> None:
        if not self._child.is_alive():
            self._child.close()
            self._child = _Child()
        self._raise_if_stopped()
        if study is not self._child.study:
            self._child.ask(study.to_json(), _START_LIMIT_S)
            self._child.study = study


def hang_limit_s(study: Study, index: int) -> float:
    """The study's own limit, or else well beyond the time limits of all its methods together."""
    if study.scenario_timeout_s is not None:
        return study.scenario_timeout_s
    methods = study.methods_for(index)
    return 60 + 1.5 * sum(study.options.time_limit_for(method, study.case.periods) for method in methods)


class SolverPool:
    """A worker's solvers, which stay for later batches."""

    def __init__(self, count: int = 0) -> None:
        """`count` solvers start now, and any others when they are needed."""
        self._idle = [Solver() for _ in range(count)]
        self._borrowed: set[Solver] = set()
        self._lock = threading.Lock()
        self._closed = False

    @contextlib.contextmanager
    def borrowed(self) -> Iterator[Solver]:
        with self._lock:
            if self._closed:
                raise SolverStopped("the solvers were stopped")
            solver = self._idle.pop() if self._idle else Solver()
            self._borrowed.add(solver)
        # After an error it may still owe a reply, which the next borrower would take for its own.
        reusable = False
        try:
            yield solver
            reusable = True
        finally:
            with self._lock:
                self._borrowed.remove(solver)
                if reusable and not self._closed:
                    self._idle.append(solver)
                else:
                    solver.close()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for solver in self._borrowed:
                solver.stop()
            while self._idle:
                self._idle.pop().close()


POOLS: defaultdict[str, SolverPool] = defaultdict(SolverPool)
"""By the address of the worker's scheduler, since one process may hold the workers of several runs."""
