"""Makes sure that Ctrl-C and SIGTERM end a command, with status 130."""

import atexit
import contextlib
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

EXIT_INTERRUPTED = 130
GRACE_S = 30.0
# A batch system or container runtime asks to stop with SIGTERM.
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Stop:
    def __init__(self) -> None:
        self.requested = False
        self.last_words: Callable[[], None] = lambda: None

    def report(self) -> int:
        self.last_words()
        print("gridmend: interrupted", file=sys.stderr, flush=True)
        return EXIT_INTERRUPTED

    @contextlib.contextmanager
    def ensured(self) -> Iterator[None]:
        """After either signal the context ends in KeyboardInterrupt, or the process ends `GRACE_S` later.

        A library may swallow the interrupt, turn it into another error, or hang with a lock held. The lake
        survives a driver that vanishes, and its solvers and the temporary server end with it.
        """
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        try:
            with self._watched(), self._raising():
                yield
        except BaseException:
            if not self.requested:
                raise
        finally:
            # While Python exits, it would only print the exception. The shell reports this death as 130 too.
            if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                atexit.register(signal.signal, signal.SIGINT, signal.SIG_DFL)
        if self.requested:
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def _raising(self) -> Iterator[None]:
        def interrupt(*_: object) -> None:
            self.requested = True
            raise KeyboardInterrupt

        def hide_lost_interrupt(unraisable: Any) -> None:
            if not self.requested:
                show_unraisable(unraisable)

        show_unraisable, sys.unraisablehook = sys.unraisablehook, hide_lost_interrupt
        # An ignored signal stays ignored.
        heeded = [number for number in _SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
        handlers = {number: signal.signal(number, interrupt) for number in heeded}
        try:
            yield
        finally:
            sys.unraisablehook = show_unraisable
            for number, handler in handlers.items():
                signal.signal(number, handler)

    @contextlib.contextmanager
    def _watched(self) -> Iterator[None]:
        """Python writes each signal to a socket, whoever handles it: inside a flow, SIGTERM is Prefect's."""
        receiver, sender = socket.socketpair()
        ended = threading.Event()

        def watch() -> None:
            while (numbers := receiver.recv(64)) and not set(numbers) & set(_SIGNALS):
                pass
            if numbers:
                self.requested = True
            if not ended.wait(GRACE_S):
                os._exit(self.report())

        watchdog = threading.Thread(target=watch, daemon=True)
        with receiver, sender:
            sender.setblocking(False)
            with signals_blocked():
                watchdog.start()
            before = signal.set_wakeup_fd(sender.fileno(), warn_on_full_buffer=False)
            try:
                yield
            finally:
                signal.set_wakeup_fd(before)
                ended.set()
                sender.shutdown(socket.SHUT_WR)
                watchdog.join()


@contextlib.contextmanager
def signals_blocked() -> Iterator[None]:
    """They wait until the end. Threads that start meanwhile, such as BLAS's, leave them to the main one."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
