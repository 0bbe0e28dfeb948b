"""Makes sure that Ctrl-C and SIGTERM end a run."""

import contextlib
import os
import queue
import signal
import sys
import threading
from collections.abc import Callable, Iterator

from gridmend.cli.main import EXIT_INTERRUPTED

GRACE_S = 30.0


@contextlib.contextmanager
def sure_to_stop(last_words: Callable[[], None]) -> Iterator[None]:
    """Either signal raises KeyboardInterrupt; if the block still runs `GRACE_S` later, the process just ends.

    The interrupt can land anywhere in Prefect or Dask, where it may be swallowed or leave a lock held.
    The lake survives a driver that vanishes, and local workers and the server end with their parent.
    """
    signals: queue.SimpleQueue[int | None] = queue.SimpleQueue()
    ended = threading.Event()

    def interrupt(number: int, _frame: object) -> None:
        signals.put(number)
        raise KeyboardInterrupt

    def watch() -> None:
        if signals.get() and not ended.wait(GRACE_S):
            last_words()
            print("gridmend: interrupted", file=sys.stderr, flush=True)
            os._exit(EXIT_INTERRUPTED)

    threading.Thread(target=watch, daemon=True).start()
    # A batch system or container runtime asks to stop with SIGTERM. An ignored signal stays ignored.
    heeded = [
        number for number in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(number) != signal.SIG_IGN
    ]
    handlers = {number: signal.signal(number, interrupt) for number in heeded}
    try:
        yield
    finally:
        ended.set()
        signals.put(None)
        for number, handler in handlers.items():
            signal.signal(number, handler)
