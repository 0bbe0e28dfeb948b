"""The driver's view of the workers: waiting for them, and checking them before any solving."""

import asyncio
import contextlib
import importlib.metadata
import math
import time
from collections.abc import Callable
from typing import Any, cast

from distributed import Client, Future
from prefect.events.worker import EventsWorker
from prefect.settings import get_current_settings, temporary_settings

from gridmend.flows.cluster.jobs import Jobs
from gridmend.flows.prefect_api import check_server
from gridmend.restoration.errors import GridmendError
from gridmend.storage.store import Store
from gridmend.tasks.worker_checks import RunAddress

_ANSWER_S = 60
_CHECK_S = 300
_COUNT_EVERY_S = 1.0


class Workers:
    def __init__(
        self,
        client: Client,
        wait_s: float,
        *,
        in_driver: bool = False,
        may_adapt: bool = False,
        jobs: Jobs | None = None,
    ) -> None:
        """`may_adapt` is whether the cluster may size itself by its tasks; `jobs` sizes it from here."""
        self.client, self.may_adapt, self.jobs = client, may_adapt, jobs
        self.address = str(cast(Any, client.scheduler).address)
        self._wait_s, self._in_driver = wait_s, in_driver
        self._last_seen = time.monotonic()
        self._slots, self._counted_at = 0, -math.inf
        self._first_task: Future | None = None

    def slots(self) -> int:
        """How many batches can run at once. Raises once there has been no worker for too long."""
        if time.monotonic() - self._counted_at >= _COUNT_EVERY_S:
            if self.jobs:
                self.jobs.tend(self.client)
            self._slots, self._counted_at = self.count_slots(), time.monotonic()
        return self._slots

    def count_slots(self) -> int:
        try:
            if self.client.status != "running":
                raise OSError("the connection closed")
            threads = self.client.nthreads(callback_timeout=_ANSWER_S)
        except (OSError, RuntimeError) as error:
            reason = str(error) or "it does not answer"
            raise GridmendError(f"lost the Dask scheduler at {self.address}: {reason}") from error
        if threads:
            self._last_seen = time.monotonic()
        elif time.monotonic() - self._last_seen > self._wait_s:
            message = f"the Dask cluster at {self.address} has had no workers for {self._wait_s:g} s"
            if self.jobs and self.jobs.refusal:
                message += f"; {self.jobs.refusal}"
            raise GridmendError(message)
        return sum(threads.values())

    def wait(self, on_wait: Callable[[], None]) -> None:
        if self.may_adapt:
            # An adaptive cluster starts its first worker for a task, and keeps one that holds a result.
            self._first_task = self.client.submit(str, "gridmend", pure=False)
        while not self.slots():
            on_wait()
            time.sleep(_COUNT_EVERY_S / 2)

    def check(self, address: RunAddress) -> None:
        """Every present worker has the driver's software, and reaches its lake and its Prefect server."""
        if self._in_driver:
            return
        # In this order, since each step may fail to unpickle where the one before would have objected.
        # The scheduler solves nothing, but it unpickles every task.
        for run_there in (self._on_scheduler, self._on_each):
            run_there(importlib.metadata.version, "gridmend")
            run_there(address.check_versions)
        api = get_current_settings().api
        settings = {f"api.{name}": getattr(api, name) for name in api.model_fields_set}
        self._on_each(_check_reach, address, settings)

    def send_last_events(self) -> None:
        """Task states reach Prefect as queued events, which a closing worker would drop."""
        if self._in_driver:
            return
        with contextlib.suppress(Exception):
            self.client.run(_drain_events, callback_timeout=15, on_error="ignore")

    def _on_scheduler(self, function: Callable[..., Any], *arguments: Any) -> None:
        try:
            self.client.run_on_scheduler(function, *arguments)
        except Exception as error:
            self.count_slots()  # says so if the scheduler is gone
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


async def _check_reach(address: RunAddress, settings: Any) -> None:
    def check() -> None:
        address.check_lake()
        Store(address.lake).check_writable()
        try:
            with temporary_settings(settings):
                check_server()
        except GridmendError as error:
            raise GridmendError(f"it {error}; set PREFECT_API_URL to a server that workers reach") from error

    await asyncio.to_thread(check)


async def _drain_events() -> None:
    await EventsWorker.drain_all(timeout=5)  # type: ignore[misc]
