"""The scenarios that a run still needs, and how they are cut into batches."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# A Prefect task costs a fraction of a second, and a batch's work is lost if its worker dies.
FULL_BATCH_S = 30.0
LEAST_BATCH_S = 2.0
_MAX_SCENARIOS = 2_000
_SUBMISSIONS_PER_S = 3.0
_SPLIT = 4
_OF_EVEN_SHARE = 0.7


@dataclass(frozen=True)
class Share:
    scenarios: np.ndarray
    budget_s: float
    alone: bool = False
    """Nothing else runs meanwhile, so the death of a worker can be blamed on this one scenario."""


class Backlog:
    def __init__(self, scenarios: Sequence[int] | np.ndarray) -> None:
        self._waiting = np.asarray(scenarios, dtype=np.int64)
        self._bereaved: deque[np.ndarray] = deque()
        self._suspects: deque[np.ndarray] = deque()
        self._done = 0
        self._seconds = 0.0

    def __bool__(self) -> bool:
        return bool(len(self._waiting) or self._bereaved or self._suspects)

    def take(self, slots: int, running: Sequence[Share]) -> Share | None:
        """The next batch, if one should start now."""
        if len(running) >= slots or any(share.alone for share in running):
            return None
        # On a large cluster, batches grow so that one driver can keep every worker busy.
        full_s = max(FULL_BATCH_S, slots / _SUBMISSIONS_PER_S)
        if self._bereaved:
            return Share(self._bereaved.popleft(), full_s)
        if len(self._waiting):
            size, budget_s = self._size(slots, full_s)
            scenarios, self._waiting = self._waiting[:size], self._waiting[size:]
            return Share(scenarios, budget_s)
        if self._suspects and not running:
            return Share(self._suspects.popleft(), full_s, alone=True)
        return None

    def finished(self, share: Share, done: int, seconds: float) -> None:
        """The batch ended after its first `done` scenarios."""
        self._done += done
        self._seconds += seconds
        if done < len(share.scenarios):
            self._waiting = np.concatenate([share.scenarios[done:], self._waiting])

    def worker_died(self, share: Share) -> int | None:
        """Queue the batch again in smaller pieces, or return the scenario that is to blame."""
        if share.alone:
            return int(share.scenarios[0])
        if len(share.scenarios) == 1:
            self._suspects.append(share.scenarios)
        else:
            self._bereaved.extend(np.array_split(share.scenarios, min(_SPLIT, len(share.scenarios))))
        return None

    def _size(self, slots: int, full_s: float) -> tuple[int, float]:
        """Less than an even share of what is left, so that batches shrink and all workers end together."""
        share = min(math.ceil(_OF_EVEN_SHARE * len(self._waiting) / max(slots, 2)), _MAX_SCENARIOS)
        if not self._done:
            # Until the cost is known, the budget ends the batch.
            return share, LEAST_BATCH_S * full_s / FULL_BATCH_S
        cost_s = max(self._seconds / self._done, 1e-4)
        least = min(math.ceil(LEAST_BATCH_S / cost_s), math.ceil(len(self._waiting) / min(slots, 2)))
        size = min(max(share, least), math.ceil(full_s / cost_s), _MAX_SCENARIOS)
        return size, max(1.25 * min(size * cost_s, full_s), LEAST_BATCH_S)
