"""How much a search may do. Counts keep results independent of the machine; the clock is a safety net."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from gridmend.restoration.network.part import Part
from gridmend.restoration.plan import Status

# A cone solve takes about as long as this many nodes of the linear program.
NODES_PER_CONE_SOLVE = 10


@dataclass
class Budget:
    nodes: int
    deadline: float
    """On the clock of `time.monotonic`."""
    timed_out: bool = False
    """Whether the clock has cut any step short, so that the result depends on the machine."""

    @property
    def exhausted(self) -> Status | None:
        if self.nodes <= 0:
            return Status.NODE_LIMIT
        late = time.monotonic() > self.deadline
        self.timed_out |= late
        return Status.TIME_LIMIT if late else None

    def shortened(self, time_share: float) -> "Budget":
        """A copy with only this share of the time that is left."""
        now = time.monotonic()
        return Budget(self.nodes, min(self.deadline, now + time_share * (self.deadline - now)))

    @contextmanager
    def portion(self, nodes: int, time_share: float = 1.0) -> Iterator["Budget"]:
        """A smaller budget, whose spending counts against this one."""
        portion = self.shortened(time_share)
        portion.nodes = granted = min(nodes, self.nodes)
        yield portion
        self.nodes -= granted - portion.nodes
        self.timed_out |= portion.timed_out


@dataclass
class Stopwatch:
    seconds: float = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds += time.perf_counter() - start


def default_nodes(part: Part) -> int:
    """The nodes that stage 2 may use on one tree; the other searches get multiples of it."""
    intervals = 1 if len(part.interval_starts()) == 1 else part.intervals
    return min(max(1_000_000 // (intervals * len(part.buses)), 600), 5000)


def period_by_period_cost(part: Part) -> int:
    """What a node counts for when a search, budgeted for one period of mean service, turns to all of them."""
    return min(max(part.intervals * len(part.buses) // 60, 1), part.intervals)
