"""Keeps every worker supplied with batches until the backlog is empty, and publishes what they write."""

import contextlib
import queue
import time
import uuid
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, ClassVar

from distributed import KilledWorker
from prefect import get_client
from prefect.states import Crashed

from gridmend.flows.backlog import Backlog, Share
from gridmend.flows.workers import Workers
from gridmend.restoration.errors import GridmendError
from gridmend.storage import Run, journal
from gridmend.storage.progress import progress_of
from gridmend.storage.publish import publish, tables_lease
from gridmend.tasks.batch import PROGRESS_TOPIC, Batch, BatchOutcome, solve_batch
from gridmend.tasks.rows import failed_rows
from gridmend.tasks.worker_checks import Expectations

_POLL_S = 1.0
_PUBLISH_EVERY_S = 10.0
_PUBLISHING_SHARE = 0.01


class Dispatcher:
    # Prefect sends a flow's parameters and globals with every task, so this live object can be neither.
    current: ClassVar[ContextVar["Dispatcher"]] = ContextVar("dispatcher")

    def __init__(
        self, run: Run, workers: Workers, expectations: Expectations, on_progress: Callable[[int, int], None]
    ) -> None:
        """`on_progress` is told how many of the run's scenarios are done, and how many of those failed."""
        self._run, self._workers = run, workers
        self._expectations, self._on_progress = expectations, on_progress
        progress = progress_of(run)
        self._backlog = Backlog(progress.unsolved())
        self._done, self._failed = progress.solved, 0
        self._running: dict[str, tuple[Share, Any]] = {}
        self._under_way: dict[str, int] = {}
        self._ended: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._publish_at = 0.0
        self._unpublished = False

    def solve_all(self) -> None:
        """Call inside a flow whose task runner is on the workers' cluster."""
        self._workers.client.subscribe_topic(PROGRESS_TOPIC, self._note_progress)
        while self._backlog or self._running:
            slots = self._workers.slots()
            while share := self._backlog.take(slots, [share for share, _ in self._running.values()]):
                self._submit(share)
            self._publish_if_due()
            with contextlib.suppress(queue.Empty):
                self._collect(self._ended.get(timeout=_POLL_S))
            under_way = sum(self._under_way.get(key, 0) for key in self._running)
            self._on_progress(self._done + under_way, self._failed)
        with tables_lease(self._run) as lease:
            publish(self._run, lease)

    def _submit(self, share: Share) -> None:
        key = uuid.uuid4().hex
        batch = Batch(key, self._run.study.name, self._run.id, share.scenarios, share.budget_s)
        future: Any = solve_batch.submit(batch, self._expectations)
        self._running[key] = (share, future)
        future.wrapped_future.add_done_callback(lambda _: self._ended.put(key))

    def _note_progress(self, event: tuple[float, dict[str, Any]]) -> None:
        if (key := event[1]["batch"]) in self._running:
            self._under_way[key] = event[1]["done"]

    def _collect(self, key: str) -> None:
        share, future = self._running.pop(key)
        self._under_way.pop(key, None)
        try:
            outcome: BatchOutcome = future.result()
        except KilledWorker:
            self._bury(share, future.task_run_id)
        except GridmendError:
            raise
        except Exception as error:
            self._workers.slots()  # says so if the scheduler is what failed
            raise GridmendError(f"a batch failed: {type(error).__name__}: {error}") from error
        else:
            self._backlog.finished(share, outcome.done, outcome.seconds)
            self._count(outcome.done, outcome.failed)
        finally:
            # Dask would compute a result that is still wanted again, if the worker that holds it died.
            future.wrapped_future.release()

    def _bury(self, share: Share, task_run_id: uuid.UUID) -> None:
        # Prefect would show the task as running for ever. It may not have heard of it at all.
        with contextlib.suppress(Exception), get_client(sync_client=True) as client:
            client.set_task_run_state(task_run_id, Crashed(message="Its worker died."), force=True)
        if (culprit := self._backlog.worker_died(share)) is not None:
            rows = failed_rows(
                self._run.study, culprit, "the scenario killed its worker, also when run alone"
            )
            journal.record(self._run, journal.pack([rows]))
            self._count(1, 1)

    def _count(self, done: int, failed: int) -> None:
        self._done += done
        self._failed += failed
        self._unpublished = True

    def _publish_if_due(self) -> None:
        """Lets readers follow a long run, and keeps the journal short."""
        started = time.monotonic()
        if not self._unpublished or started < self._publish_at:
            return
        lease = tables_lease(self._run)
        # A report may be reading the tables, and the workers must not wait for it.
        if lease.try_acquire():
            try:
                publish(self._run, lease)
            finally:
                lease.release()
            self._unpublished = False
        self._publish_at = started + max(_PUBLISH_EVERY_S, (time.monotonic() - started) / _PUBLISHING_SHARE)
