"""The scenarios that a run still needs, and how they are divided into batches."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# A Prefect task costs a fraction of a second, and a batch's work is lost if its worker dies.
FULL_BATCH_S = 30.0
LEAST_BATCH_S = 2.0
# The driver needs some time to start a batch on every worker: a round. On a large cluster, a batch lasts
# this many rounds so that no worker waits for it: most of the time, and near the end, when batches shrink.
_FULL_ROUNDS = 6.0
_LEAST_ROUNDS = 3.0
_MAX_SCENARIOS = 2_000
_SPLIT = 4
_OF_EVEN_SHARE = 0.7


@dataclass(frozen=True, eq=False)
class Assignment:
    scenarios: np.ndarray
    budget_s: float
    started_at: float
    alone: bool = False
    """Nothing else runs meanwhile, so the death of a worker can be blamed on this one scenario."""


class Backlog:
    def __init__(self, scenarios: Sequence[int] | np.ndarray) -> None:
        self.left = len(scenarios)
        """Scenarios that are waiting or under way."""
        self.running = 0
        self.runs_alone = False
        self.submission_s = 0.05
        """What it takes the driver to start one batch."""
        self._waiting = deque([np.asarray(scenarios, dtype=np.int64)])
        self._waiting_count = len(scenarios)
        self._to_repeat: deque[np.ndarray] = deque()
        self._to_run_alone: deque[np.ndarray] = deque()
        self._done = 0
        self._seconds = 0.0
        self._sum_of_starts = 0.0

    @property
    def scenario_s(self) -> float | None:
        """The mean cost of a scenario so far."""
        return max(self._seconds / self._done, 1e-4) if self._done else None

    @property
    def most_batches(self) -> int:
        """How many could run at once."""
        return self.running + self._waiting_count + len(self._to_repeat) + bool(self._to_run_alone)

    def take(self, slots: int, now: float, other_tasks: int = 0, ahead: int = 0) -> Assignment | None:
        """The next batch, if one should start now. `ahead` more than there are slots may wait in a queue."""
        if self.running + other_tasks >= slots + ahead or self.runs_alone:
            return None
        full_s = max(FULL_BATCH_S, _FULL_ROUNDS * slots * self.submission_s)
        if self._to_repeat:
            assignment = Assignment(self._to_repeat.popleft(), full_s, now)
        elif self._waiting_count:
            size, budget_s = self._size(max(slots, 1), now, full_s)
            assignment = Assignment(self._first_waiting(size), budget_s, now)
        elif self._to_run_alone and not self.running + other_tasks:
            assignment = Assignment(self._to_run_alone.popleft(), full_s, now, alone=True)
        else:
            return None
        self.running, self.runs_alone = self.running + 1, assignment.alone
        self._sum_of_starts += now
        return assignment

    def finished(self, assignment: Assignment, done: int, seconds: float) -> None:
        """The batch ended after its first `done` scenarios."""
        self._ended(assignment)
        self.left -= done
        self._done += done
        self._seconds += seconds
        if len(rest := assignment.scenarios[done:]):
            self._waiting.appendleft(rest)
            self._waiting_count += len(rest)

    def worker_died(self, assignment: Assignment) -> int | None:
        """Queue the batch again in smaller pieces, or return the scenario that is to blame."""
        self._ended(assignment)
        scenarios = assignment.scenarios
        if assignment.alone:
            self.left -= 1
            return int(scenarios[0])
        if len(scenarios) == 1:
            self._to_run_alone.append(scenarios)
        else:
            self._to_repeat.extend(np.array_split(scenarios, min(_SPLIT, len(scenarios))))
        return None

    def _ended(self, assignment: Assignment) -> None:
        self.running, self.runs_alone = self.running - 1, False
        self._sum_of_starts -= assignment.started_at

    def _first_waiting(self, count: int) -> np.ndarray:
        taken = []
        while count and self._waiting:
            piece = self._waiting.popleft()
            if len(piece) > count:
                self._waiting.appendleft(piece[count:])
            taken.append(piece[:count])
            count -= len(taken[-1])
            self._waiting_count -= len(taken[-1])
        return np.sort(np.concatenate(taken))

    def _size(self, slots: int, now: float, full_s: float) -> tuple[int, float]:
        """Less than an even share of what is left, so that batches shrink and all workers end together."""
        share = min(
            math.ceil(_OF_EVEN_SHARE * self._waiting_count / max(slots, self.running + 1, 2)), _MAX_SCENARIOS
        )
        if (cost_s := self.scenario_s) is None:
            # Until the cost is known, the budget ends the batch. The first ones report it soon.
            return share, max(LEAST_BATCH_S, _FULL_ROUNDS * self.running * self.submission_s)
        rounds_s = _LEAST_ROUNDS * slots * self.submission_s
        # A batch that has to wait for a worker must not be one of those that last until the end.
        time_left_s = self._time_to_finish_s(slots, now, cost_s) * (1.0 if self.running < slots else 0.5)
        least_s = max(LEAST_BATCH_S, min(rounds_s, time_left_s))
        least = min(math.ceil(least_s / cost_s), math.ceil(self._waiting_count / min(slots, 2)))
        size = min(max(share, least), math.ceil(full_s / cost_s), _MAX_SCENARIOS)
        return size, max(1.25 * min(size * cost_s, full_s), LEAST_BATCH_S)

    def _time_to_finish_s(self, slots: int, now: float, cost_s: float) -> float:
        """If all workers end together, and the idle ones get their batches one after another."""
        under_way_s = self.running * now - self._sum_of_starts
        work_s = max(self.left * cost_s - under_way_s, self._waiting_count * cost_s)
        idle, each_s = max(slots - self.running, 0), self.submission_s
        # In t seconds, the workers do running x t, and those started meanwhile t^2 / (2 x each_s).
        while_starting_s = each_s * (math.sqrt(self.running**2 + 2 * work_s / each_s) - self.running)
        return (
            while_starting_s if while_starting_s < idle * each_s else (work_s + idle**2 * each_s / 2) / slots
        )
