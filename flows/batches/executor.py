"""Carries out the dispatcher's decisions as Prefect and Dask tasks."""

import contextlib
import queue
import time
import uuid
from collections.abc import Iterator
from typing import Any

from distributed import Future, KilledWorker
from prefect import get_client, get_run_logger
from prefect.states import Crashed

from gridmend.flows.batches.backlog import Assignment
from gridmend.flows.batches.dispatcher import (
    BatchSolved,
    Outcome,
    PartPublished,
    PublishingFailed,
    WorkerDied,
)
from gridmend.flows.cluster.workers import Workers
from gridmend.restoration.errors import GridmendError
from gridmend.storage import Run, journal
from gridmend.tasks.batch import PROGRESS_TOPIC, Batch, publish_on_worker, solve_batch
from gridmend.tasks.rows import failed_rows
from gridmend.tasks.worker_checks import RunAddress

_PROGRESS_EVENTS_PER_S = 20
_FETCH_S = 2.0


class DaskExecutor:
    """Use it inside a flow whose task runner is on the workers' cluster."""

    KILLED = "the scenario killed its worker, also when run alone"

    def __init__(self, run: Run, address: RunAddress, workers: Workers) -> None:
        self._run, self._address, self._workers = run, address, workers
        self.queues_ahead = workers.may_adapt
        self._batches: dict[str, tuple[Assignment, Any]] = {}
        self._publications: dict[str, tuple[int, Future]] = {}
        self._under_way: dict[str, int] = {}
        self._ended: queue.SimpleQueue[str] = queue.SimpleQueue()
        workers.client.subscribe_topic(PROGRESS_TOPIC, self._note_progress)

    def now(self) -> float:
        return time.monotonic()

    def slots(self) -> int:
        return self._workers.slots()

    def announce(self, work_s: float, tasks: int) -> None:
        if self._workers.jobs:
            self._workers.jobs.size_for(work_s, tasks)

    def solve(self, assignment: Assignment) -> None:
        key = uuid.uuid4().hex
        progress_every_s = max(1.0, self.slots() / _PROGRESS_EVENTS_PER_S)
        batch = Batch(key, assignment.scenarios, assignment.budget_s, progress_every_s)
        future = self.submit(batch)
        self._batches[key] = (assignment, future)
        self._watch(key, future.wrapped_future)

    def submit(self, batch: Batch) -> Any:
        return solve_batch.submit(batch, self._address)

    def publish(self, part: int) -> None:
        key = f"publish-{uuid.uuid4().hex}"
        future = self._workers.client.submit(publish_on_worker, part, self._address, key=key, priority=1)
        self._publications[key] = (part, future)
        self._watch(key, future)

    def outcomes(self, wait_s: float) -> Iterator[Outcome]:
        for _ in range(max(self._ended.qsize(), 1)):
            try:
                key = self._ended.get(timeout=wait_s)
            except queue.Empty:
                return
            if key in self._publications:
                yield self._publishing_outcome(*self._publications.pop(key))
            elif outcome := self._batch_outcome(*self._batches[key]):
                self._under_way.pop(key, None)
                # Dask would compute a result that is still wanted again, if the worker that holds it died.
                self._batches.pop(key)[1].wrapped_future.release()
                yield outcome
            else:
                self._watch(key, self._batches[key][1].wrapped_future)

    def under_way(self) -> int:
        return sum(self._under_way.get(key, 0) for key in self._batches)

    def record_killer(self, scenario: int) -> None:
        rows = failed_rows(self._run.study, scenario, self.KILLED)
        journal.record(self._run, journal.pack([rows]))

    def _watch(self, key: str, future: Future) -> None:
        future.add_done_callback(lambda _: self._ended.put(key))

    def _note_progress(self, event: tuple[float, dict[str, Any]]) -> None:
        if (key := event[1]["batch"]) in self._batches:
            self._under_way[key] = event[1]["done"]

    def _batch_outcome(self, assignment: Assignment, future: Any) -> Outcome | None:
        """None if the worker left before the result was fetched. Dask then runs the task again."""
        try:
            try:
                state = future.wrapped_future.result(timeout=_FETCH_S)
            except TimeoutError:
                if future.wrapped_future.status == "error":
                    raise
                return None
            solved = state.result()
        except KilledWorker:
            _mark_crashed(future.task_run_id)
            return WorkerDied(assignment)
        except GridmendError:
            raise
        except Exception as error:
            self._workers.count_slots()  # says so if the scheduler is what failed
            raise GridmendError(f"a batch failed: {type(error).__name__}: {error}") from error
        return BatchSolved(assignment, solved.done, solved.failed, solved.seconds)

    def _publishing_outcome(self, part: int, future: Future) -> Outcome:
        try:
            return PartPublished(part, future.result(timeout=_FETCH_S))
        except Exception as error:
            get_run_logger().warning("Part %d is left for the driver to publish: %r", part, error)
            return PublishingFailed(part)
        finally:
            future.release()


def _mark_crashed(task_run_id: uuid.UUID) -> None:
    """Prefect would show the task as running for ever. It may not have heard of it at all."""
    with contextlib.suppress(Exception), get_client(sync_client=True) as client:
        client.set_task_run_state(task_run_id, Crashed(message="Its worker died."), force=True)
