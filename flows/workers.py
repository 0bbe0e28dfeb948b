"""The driver's view of the workers: waiting for them, and checking them before any solving."""

import asyncio
import contextlib
import importlib.metadata
import time
from collections.abc import Callable
from typing import Any, cast

from distributed import Client, Worker
from prefect.events.worker import EventsWorker
from prefect.settings import get_current_settings, temporary_settings

from gridmend.flows.prefect_api import check_server
from gridmend.restoration.errors import GridmendError
from gridmend.storage.store import Store
from gridmend.tasks.solver import warm_up
from gridmend.tasks.worker_checks import Expectations

_ANSWER_S = 60
_CHECK_S = 300


class Workers:
    def __init__(self, client: Client, wait_s: float) -> None:
        self.client = client
        self._scheduler = cast(Any, client.scheduler)
        self.address = str(self._scheduler.address)
        self._wait_s = wait_s
        self._last_seen = time.monotonic()

    def slots(self) -> int:
        """How many batches can run at once. Raises once there has been no worker for too long."""
        try:
            if self.client.status != "running":
                raise OSError("the connection closed")
            threads = self.client.sync(self._scheduler.ncores, callback_timeout=_ANSWER_S)
        except (OSError, RuntimeError) as error:
            reason = str(error) or "it does not answer"
            raise GridmendError(f"lost the Dask scheduler at {self.address}: {reason}") from error
        if threads:
            self._last_seen = time.monotonic()
        elif time.monotonic() - self._last_seen > self._wait_s:
            raise GridmendError(
                f"the Dask cluster at {self.address} has had no workers for {self._wait_s:g} s"
            )
        return sum(threads.values())

    def wait(self) -> None:
        while not self.slots():
            time.sleep(0.5)

    def check(self, expectations: Expectations) -> None:
        """Every present worker has the driver's software, and reaches its lake and its Prefect server."""
        # In this order, since each step may fail to unpickle where the one before would have objected.
        # The scheduler solves nothing, but it unpickles every task.
        for run_there in (self._on_scheduler, self._on_each):
            run_there(importlib.metadata.version, "gridmend")
            run_there(expectations.check_versions)
        api = get_current_settings().api
        settings = {f"api.{name}": getattr(api, name) for name in api.model_fields_set}
        self._on_each(_get_ready, expectations, settings)

    def send_last_events(self) -> None:
        """Task states reach Prefect as queued events, which a closing worker would drop."""
        with contextlib.suppress(Exception):
            self.client.run(_drain_events, callback_timeout=15, on_error="ignore")

    def _on_scheduler(self, function: Callable[..., Any], *arguments: Any) -> None:
        try:
            self.client.run_on_scheduler(function, *arguments)
        except Exception as error:
            self.slots()  # says so if the scheduler is gone
            raise _unfit(f"the scheduler {self.address}", error) from error

    def _on_each(self, function: Callable[..., Any], *arguments: Any) -> None:
        try:
            answers = self.client.run(function, *arguments, on_error="return", callback_timeout=_CHECK_S)
        except OSError as error:
            raise GridmendError(f"the workers at {self.address} do not answer: {error}") from error
        for address, answer in answers.items():
            # An OSError is from a worker that dies just now, which is the cluster's to replace.
            if isinstance(answer, Exception) and not isinstance(answer, OSError):
                raise _unfit(f"worker {address}", answer)


def _unfit(who: str, error: Exception) -> GridmendError:
    lacks_gridmend = isinstance(error, importlib.metadata.PackageNotFoundError)
    return GridmendError(f"{who} is unfit: {'gridmend is not installed there' if lacks_gridmend else error}")


async def _get_ready(expectations: Expectations, settings: Any, dask_worker: Worker) -> None:
    def check() -> None:
        expectations.check_lake()
        Store(expectations.lake).check_writable()
        try:
            with temporary_settings(settings):
                check_server()
        except GridmendError as error:
            raise GridmendError(f"it {error}; set PREFECT_API_URL to a server that workers reach") from error

    await asyncio.to_thread(check)
    warm_up(dask_worker.state.nthreads)


async def _drain_events() -> None:
    await EventsWorker.drain_all(timeout=5)  # type: ignore[misc]
