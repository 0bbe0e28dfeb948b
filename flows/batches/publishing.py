"""When each part of the tables is published: as soon as it is complete, and now and then before that."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

_EVERY_S = 10.0
# Publishing an incomplete part only lets readers follow the run, so it gets this share of one worker.
_SHARE_OF_A_WORKER = 0.01


class PublishingSchedule:
    def __init__(self, unsolved: np.ndarray, scenarios_per_part: int, in_journal: Iterable[int]) -> None:
        """`in_journal` are the parts for which an earlier driver left batches."""
        self.running: set[int] = set()
        self._scenarios_per_part = scenarios_per_part
        self._left = self._count_by_part(unsolved)
        # A dict, for its order: the part that has waited longest comes first.
        self._in_journal = dict.fromkeys(in_journal)
        self._given_up: set[int] = set()
        self._paused_until = self._next_incomplete_at = 0.0
        self._incomplete: int | None = None

    def recorded(self, scenarios: np.ndarray) -> None:
        for part, count in self._count_by_part(scenarios).items():
            self._left[part] -= count
            self._in_journal.setdefault(part)

    def take(self, now: float) -> int | None:
        """The next part to publish, if one is due."""
        if now < self._paused_until:
            return None
        takes_incomplete = self._incomplete is None and now >= self._next_incomplete_at
        for part in self._in_journal:
            if (takes_incomplete or not self._left[part]) and part not in self.running | self._given_up:
                del self._in_journal[part]
                self.running.add(part)
                if self._left[part]:
                    self._incomplete = part
                return part
        return None

    def published(self, part: int, now: float, seconds: float) -> None:
        self.running.remove(part)
        if part == self._incomplete:
            self._incomplete = None
            self._next_incomplete_at = now + max(_EVERY_S, seconds / _SHARE_OF_A_WORKER)

    def tables_in_use(self, part: int, now: float) -> None:
        """A report is reading them, and the workers must not wait for it."""
        self.published(part, now, 0.0)
        self._in_journal.setdefault(part)
        self._paused_until = now + _EVERY_S

    def failed(self, part: int, now: float) -> None:
        """It is left to the driver, which publishes whatever remains at the end."""
        self.published(part, now, 0.0)
        self._given_up.add(part)

    def _count_by_part(self, scenarios: np.ndarray) -> Counter[int]:
        parts, counts = np.unique(scenarios // self._scenarios_per_part, return_counts=True)
        return Counter(dict(zip(parts.tolist(), counts.tolist(), strict=True)))
