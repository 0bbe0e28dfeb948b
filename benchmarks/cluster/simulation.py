"""Simulated workers and a simulated clock behind the real dispatcher."""

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridmend.flows.batches.backlog import Assignment
from gridmend.flows.batches.dispatcher import BatchSolved, Outcome, PartPublished
from gridmend.storage.store import REQUESTS_AT_ONCE

_KEYS_PER_LISTING = 1000


@dataclass(frozen=True)
class Costs:
    scenario_s: np.ndarray
    """A sample, with packing the rows."""
    scenarios_per_part: int
    scenarios_per_batch: int
    """The most whose rows a batch may hold."""
    scenario_bytes: float
    merge_s: float
    """For each scenario of a part."""
    driver_s: float
    """For each batch: its submission, its outcome and the scheduler's work."""
    worker_s: float
    """For each batch, besides its scenarios."""
    requests_to_open: int
    requests_to_record: int
    requests_to_publish: int
    requests_to_publish_a_file: int


class SimulatedCluster:
    """An `Executor` whose workers are all there from the start. A free one takes the most urgent task."""

    def __init__(
        self,
        costs: Costs,
        scenario_s: np.ndarray,
        workers: int,
        queues_ahead: bool,
        request_s: float,
        bytes_per_s: float,
    ) -> None:
        self.queues_ahead = queues_ahead
        self.batches = 0
        self.solved = np.zeros(len(scenario_s), int)
        self.journal: Counter[int] = Counter()
        """The number of files that wait, by part."""
        self._costs, self._scenario_s, self._workers = costs, scenario_s, workers
        self._request_s, self._bytes_per_s = request_s, bytes_per_s
        self._now, self._free, self._unused = 0.0, workers, workers
        self._order = itertools.count()
        self._queued: list[tuple[int, int, Assignment | int]] = []
        self._running: list[tuple[float, int, Outcome]] = []
        self._ended: list[Outcome] = []

    def now(self) -> float:
        return self._now

    def slots(self) -> int:
        return self._workers

    def announce(self, work_s: float, tasks: int) -> None:
        """Its size is fixed."""

    def solve(self, assignment: Assignment) -> None:
        self.batches += 1
        self._submit(1, assignment)

    def publish(self, part: int) -> None:
        self._submit(0, part)

    def outcomes(self, wait_s: float) -> Iterator[Outcome]:
        if not self._ended:
            self._advance_to(min(self._now + wait_s, self._running[0][0] if self._running else math.inf))
        ended, self._ended = self._ended, []
        yield from ended

    def under_way(self) -> int:
        return 0

    def record_killer(self, scenario: int) -> None:
        raise AssertionError("no simulated worker dies")

    def _submit(self, rank: int, task: Assignment | int) -> None:
        self._advance_to(self._now + self._costs.driver_s)
        heapq.heappush(self._queued, (rank, next(self._order), task))
        self._start_queued()

    def _advance_to(self, time_s: float) -> None:
        while self._running and self._running[0][0] <= time_s:
            self._now, _, outcome = heapq.heappop(self._running)
            if isinstance(outcome, BatchSolved):
                scenarios = outcome.assignment.scenarios[: outcome.done]
                self.solved[scenarios] += 1
                self.journal.update(self._parts_of(scenarios))
            self._ended.append(outcome)
            self._free += 1
            self._start_queued()
        self._now = time_s

    def _start_queued(self) -> None:
        while self._free and self._queued:
            task = heapq.heappop(self._queued)[2]
            seconds, outcome = self._solve(task) if isinstance(task, Assignment) else self._publish(task)
            seconds += self._costs.requests_to_open * self._request_s if self._unused else 0.0
            self._free, self._unused = self._free - 1, max(self._unused - 1, 0)
            heapq.heappush(self._running, (self._now + seconds, next(self._order), outcome))

    def _solve(self, assignment: Assignment) -> tuple[float, Outcome]:
        costs = self._costs
        elapsed_s = np.cumsum(self._scenario_s[assignment.scenarios[: costs.scenarios_per_batch]])
        done = min(int(np.searchsorted(elapsed_s, assignment.budget_s)) + 1, len(elapsed_s))
        requests = costs.requests_to_record * len(self._parts_of(assignment.scenarios[:done]))
        writing_s = requests * self._request_s + done * costs.scenario_bytes / self._bytes_per_s
        solving_s = float(elapsed_s[done - 1])
        return costs.worker_s + solving_s + writing_s, BatchSolved(assignment, done, 0, solving_s)

    def _publish(self, part: int) -> tuple[float, Outcome]:
        costs, listings = self._costs, self.journal.total() // _KEYS_PER_LISTING
        rounds = math.ceil(self.journal.pop(part, 0) / REQUESTS_AT_ONCE)
        requests = costs.requests_to_publish + listings + rounds * costs.requests_to_publish_a_file
        scenarios = int(self.solved[part * costs.scenarios_per_part :][: costs.scenarios_per_part].sum())
        # Every scenario of the part is fetched, merged and written.
        each_s = costs.merge_s + 2 * costs.scenario_bytes / self._bytes_per_s
        seconds = requests * self._request_s + scenarios * each_s
        return seconds, PartPublished(part, seconds)

    def _parts_of(self, scenarios: np.ndarray) -> set[int]:
        return set((scenarios // self._costs.scenarios_per_part).tolist())
