"""Keeps Ctrl-C and SIGTERM from being lost inside a library.

A handler's exception is raised wherever the main thread happens to be. Compiled modules swallow it while
they are imported, as do the garbage collector's callbacks, and in Prefect or Dask it can leave a lock held.
"""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any


@contextlib.contextmanager
def interrupts_deferred() -> Iterator[Callable[[], None]]:
    """A signal's handler runs only when the yielded function is called, or at the end.

    For those who cannot wait, a third signal is handled at once.
    """
    handlers = _python_handlers()
    waiting: list[int] = []

    def defer(number: int, frame: FrameType | None) -> None:
        waiting.append(number)
        if len(waiting) >= 3:
            deliver()

    def deliver() -> None:
        if waiting:
            number, waiting[:] = waiting[0], []
            handlers[number](number, None)

    try:
        with _replaced(handlers, defer):
            yield deliver
    finally:
        deliver()


@contextlib.contextmanager
def interrupts_remembered() -> Iterator[Callable[[], None]]:
    """What a handler raised is raised again by the yielded function and at the end, in case it was lost."""
    handlers = _python_handlers()
    raised: list[BaseException] = []

    def remember(number: int, frame: FrameType | None) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as interrupt:
            raised.append(interrupt)
            raise

    def raise_again() -> None:
        if raised:
            raise raised[0]

    try:
        with _replaced(handlers, remember):
            yield raise_again
    finally:
        raise_again()


def _python_handlers() -> dict[int, Any]:
    """A signal that is ignored, or that kills outright, has none and is left so."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    return {number: handler for number, handler in handlers.items() if callable(handler)}


@contextlib.contextmanager
def _replaced(handlers: dict[int, Any], stand_in: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    try:
        for number in handlers:
            signal.signal(number, stand_in)
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
