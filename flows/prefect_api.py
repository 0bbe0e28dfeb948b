"""Finds the Prefect server to use: the configured one, or else one temporary server for all processes.

Prefect is imported late here, so that a temporary server starts while the caller does other work.
"""

import contextlib
import os
import subprocess
import sys
import urllib.request
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import IO, Any, cast
from urllib.parse import urlsplit

from gridmend.restoration.errors import GridmendError

_DRAIN_S = 10.0


@contextlib.contextmanager
def prefect_api() -> Iterator[Callable[[], None]]:
    """Yields a function that waits for the server and points Prefect at it until the context ends."""
    with contextlib.ExitStack() as stack:
        # A profile may name a server too, but only Prefect can tell, and importing it takes seconds.
        known = configured_url() if "prefect" in sys.modules else os.environ.get("PREFECT_API_URL")
        server = None if known else stack.enter_context(_temporary_server())

        def connect() -> None:
            from prefect.settings import temporary_settings

            # A flow tries three times to record its end, so Prefect's five retries would look like a hang.
            stack.enter_context(temporary_settings(set_defaults={"client.max_retries": 3}))
            if server and not configured_url():
                url = _url_of(server)
                unused: Any = {"logging.to_api.enabled": False, "client.csrf_support_enabled": False}
                stack.enter_context(temporary_settings({"api.url": url, **unused}))
                stack.callback(_drain_events)
            else:
                check_server()
            stack.enter_context(_connection_errors_explained())

        yield connect


def configured_url() -> str | None:
    from prefect.settings import get_current_settings

    return get_current_settings().api.url


def check_server() -> None:
    """Raise unless the configured server answers."""
    from prefect import get_client
    from prefect.settings import temporary_settings

    with (
        _connection_errors_explained(),
        temporary_settings({"client.max_retries": 1, "api.request_timeout": 15}),
        get_client(sync_client=True) as client,
    ):
        client.hello()


@contextlib.contextmanager
def _connection_errors_explained() -> Iterator[None]:
    import httpx

    url = urlsplit(configured_url() or "")
    without_login = url._replace(netloc=url.netloc.rpartition("@")[2]).geturl()
    try:
        yield
    except (httpx.HTTPError, RuntimeError) as error:
        cause = error if isinstance(error, httpx.HTTPError) else error.__cause__
        if not isinstance(cause, httpx.HTTPError):
            raise
        refused = isinstance(cause, httpx.HTTPStatusError) and f"status {cause.response.status_code}"
        reason = refused or str(cause) or type(cause).__name__
        raise GridmendError(f"cannot reach the Prefect server at {without_login}: {reason}") from error


@contextlib.contextmanager
def _temporary_server() -> Iterator[subprocess.Popen[str]]:
    _exempt_loopback_from_proxies()
    with subprocess.Popen(
        # By path, since importing this package would cost the server a second.
        [sys.executable, "-P", os.path.join(os.path.dirname(__file__), "temporary_server.py")],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
    ) as server:
        try:
            yield server
        finally:
            cast(IO[str], server.stdin).close()
            server.wait()


def _exempt_loopback_from_proxies() -> None:
    """Whichever is set: Prefect's requests heed HTTP_PROXY and ALL_PROXY, and its websockets others too."""
    proxies = urllib.request.getproxies()
    exempt = [host.strip() for host in proxies.pop("no", "").split(",") if host.strip()]
    if proxies and not {"*", "127.0.0.1"} & set(exempt):
        os.environ["no_proxy"] = ",".join([*exempt, "127.0.0.1"])


def _url_of(server: subprocess.Popen[str]) -> str:
    line = cast(IO[str], server.stdout).readline().strip()
    if not line.startswith("http://"):
        raise GridmendError(
            f"the temporary Prefect server did not start ({line or 'it was killed'}); "
            "run `prefect server start` and set PREFECT_API_URL to use that instead"
        )
    return line


def _drain_events() -> None:
    """Otherwise Prefect would keep trying to send them at exit, to a server that is gone."""
    from prefect.events.worker import EventsWorker

    # Beside a running event loop, as in a notebook, Prefect would only return a coroutine.
    with ThreadPoolExecutor(1) as thread:
        thread.submit(EventsWorker.drain_all, timeout=_DRAIN_S).result()
