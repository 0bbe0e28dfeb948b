"""Keeps what Prefect and Dask say off the console, unless the command is given `--verbose`."""

import logging
import os
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from typing import Any

_STDERR = 2


def silence_libraries() -> None:
    """Only on the console: a Prefect server still gets the logs, and a cluster's jobs keep theirs."""
    _silence_child_processes()
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_INTERNAL_LOGGING_LEVEL", "CRITICAL")
    # Dask adds no handler of its own where the root logger has one.
    own_messages = logging.StreamHandler()
    own_messages.addFilter(logging.Filter("gridmend"))
    logging.basicConfig(handlers=[own_messages], format="%(message)s")
    warnings.filterwarnings("ignore", module="distributed|dask|prefect")
    threading.excepthook = _only_own(threading.excepthook)
    sys.unraisablehook = _only_own(sys.unraisablehook)


def _silence_child_processes() -> None:
    """Moves the console to a descriptor that they do not inherit.

    A local worker prints a traceback when its cluster closes during a heartbeat, or while it is still
    starting, which is before any of its settings apply.
    """
    if (console := sys.__stderr__) is None or sys.stderr is not console:
        return
    console.flush()
    sys.stderr = os.fdopen(os.dup(_STDERR), "w", 1, console.encoding, console.errors)
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), _STDERR)


def _only_own(hook: Callable[[Any], object]) -> Callable[[Any], None]:
    """For errors in threads and finalisers. Those of a library that is closing are of no use to a user."""

    def report(failure: Any) -> None:
        frames = traceback.walk_tb(failure.exc_traceback)
        if any(frame.f_globals.get("__name__", "").startswith("gridmend.") for frame, _ in frames):
            hook(failure)

    return report
