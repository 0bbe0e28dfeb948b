"""Keeps every worker supplied with batches until the backlog is empty, and has them publish their rows.

It decides and waits, and does nothing slow: the lake, Prefect and Dask are behind the `Executor`.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gridmend.flows.batches.backlog import Assignment, Backlog
from gridmend.flows.batches.publishing import PublishingSchedule
from gridmend.storage.progress import Progress

_POLL_S = 0.25
_SMOOTHING = 0.02
_MOST_AHEAD = 64


@dataclass(frozen=True)
class BatchSolved:
    assignment: Assignment
    done: int
    failed: int
    seconds: float


@dataclass(frozen=True)
class WorkerDied:
    assignment: Assignment


@dataclass(frozen=True)
class PartPublished:
    part: int
    seconds: float | None
    """None if the tables were in use."""


@dataclass(frozen=True)
class PublishingFailed:
    part: int


Outcome = BatchSolved | WorkerDied | PartPublished | PublishingFailed


class Executor(Protocol):
    queues_ahead: bool
    """The cluster may size itself by its tasks, and so has to be given more than it can run."""

    def now(self) -> float: ...

    def slots(self) -> int:
        """How many tasks can run at once."""

    def announce(self, work_s: float, tasks: int) -> None:
        """The work that is left, and the most tasks that it could be divided into."""

    def solve(self, assignment: Assignment) -> None: ...

    def publish(self, part: int) -> None: ...

    def outcomes(self, wait_s: float) -> Iterator[Outcome]:
        """Of the tasks that have ended, waiting that long for the first."""

    def under_way(self) -> int:
        """How many scenarios the running batches have solved."""

    def record_killer(self, scenario: int) -> None:
        """Write failed rows for a scenario that kills its worker."""


class Dispatcher:
    def __init__(
        self,
        executor: Executor,
        progress: Progress,
        scenarios_per_part: int | None,
        in_journal: Iterable[int] = (),
    ) -> None:
        """Without `scenarios_per_part`, nothing is published."""
        self._executor = executor
        self._backlog = Backlog(progress.unsolved())
        self._publishes = scenarios_per_part is not None
        unpublished = progress.unsolved()[: None if self._publishes else 0]
        self._publishing = PublishingSchedule(unpublished, scenarios_per_part or 1, in_journal)
        self._done, self._failed = progress.solved, 0
        self._first_slot_at: float | None = None

    def solve_all(self, on_progress: Callable[[int, int], None]) -> None:
        """`on_progress` is told often how many scenarios are done, and how many of those failed."""
        executor, told_at = self._executor, -np.inf
        while True:
            slots = executor.slots()
            # One task a turn, so that each is sized with the latest news.
            started = self._start_task(slots)
            if not self._backlog.left and not (self._publishing.running and slots):
                break
            for outcome in executor.outcomes(0.0 if started else _POLL_S):
                self._note(outcome)
            if executor.now() - told_at >= _POLL_S:
                told_at = executor.now()
                self._announce_work(slots)
                on_progress(self._done + executor.under_way(), self._failed)
        on_progress(self._done, self._failed)

    def _start_task(self, slots: int) -> bool:
        backlog, now = self._backlog, self._executor.now()
        if not backlog.runs_alone and (part := self._publishing.take(now)) is not None:
            self._executor.publish(part)
            return True
        # Enough for a small cluster to double, without doubling the tasks of a large one.
        ahead = min(max(slots, 2), _MOST_AHEAD) if self._executor.queues_ahead else 0
        if assignment := backlog.take(slots, now, len(self._publishing.running), ahead):
            self._executor.solve(assignment)
            backlog.submission_s += _SMOOTHING * (self._executor.now() - now - backlog.submission_s)
        return assignment is not None

    def _announce_work(self, slots: int) -> None:
        now, left = self._executor.now(), self._backlog.left
        if slots and self._first_slot_at is None:
            self._first_slot_at = now
        # Until a batch ends, its age is the best guess at the cost of a scenario.
        scenario_s = self._backlog.scenario_s or (
            0.0 if self._first_slot_at is None else now - self._first_slot_at
        )
        self._executor.announce(left * scenario_s, self._backlog.most_batches)

    def _note(self, outcome: Outcome) -> None:
        now = self._executor.now()
        match outcome:
            case BatchSolved(assignment, done, failed, seconds):
                self._backlog.finished(assignment, done, seconds)
                self._count(assignment.scenarios[:done], failed)
            case WorkerDied(assignment):
                if (killer := self._backlog.worker_died(assignment)) is not None:
                    self._executor.record_killer(killer)
                    self._count(assignment.scenarios, failed=1)
            case PartPublished(part, None):
                self._publishing.tables_in_use(part, now)
            case PartPublished(part, float(seconds)):
                self._publishing.published(part, now, seconds)
            case PublishingFailed(part):
                self._publishing.failed(part, now)

    def _count(self, scenarios: np.ndarray, failed: int) -> None:
        self._done += len(scenarios)
        self._failed += failed
        if self._publishes:
            self._publishing.recorded(scenarios)
