"""Gives Ctrl-C back to Python from the solvers that catch it, whose early end would pass for a result."""

import contextlib
import signal
import sys
from collections.abc import Iterator
from typing import Any

_ECOS_INTERRUPTED, _SCS_INTERRUPTED, _GUROBI_INTERRUPTED = -4, -5, 11


@contextlib.contextmanager
def interrupt_held_for(solver: str) -> Iterator[None]:
    """Near its optimum ECOS catches Ctrl-C without saying so. Its solves are short, so the signal waits."""
    if solver != "ECOS" or sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def raise_if_interrupted(solver: str, raw: Any) -> None:
    """`raw` is the solver's own result. A held signal can still reach it through another thread."""
    if (
        (solver == "ECOS" and raw["info"]["exitFlag"] == _ECOS_INTERRUPTED)
        or (solver == "SCS" and raw["info"]["status_val"] == _SCS_INTERRUPTED)
        or (solver == "SCIP" and raw["model"].getStatus() == "userinterrupt")
        or (solver == "GUROBI" and raw["model"].Status == _GUROBI_INTERRUPTED)
    ):
        signal.raise_signal(signal.SIGINT)
        # The program's handler has let it go on, but the solve is lost.
        raise KeyboardInterrupt
