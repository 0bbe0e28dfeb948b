"""The last step of a search on a tree: serve every further load that still fits, the most worth first."""

import time

import numpy as np

from gridmend.restoration.arrays import Flags, Floats
from gridmend.restoration.network.part import Part
from gridmend.restoration.paper.search.search import Search

FIRST_BATCH = 8
Addition = tuple[int, int]
"""A period and a load."""


def add_back(search: Search, deadline: float) -> None:
    """Lengthen stretches of service, and start new ones, until no single period of any load can be added."""
    if search.best is None or not search.holds_own_plan or search.best is search.full:
        return
    # A load that is worth much more than the bound leaves open cannot fit.
    weight, subproblem = search.subproblem.part.weight, search.subproblem
    may_fit = (weight > 0) & (weight <= 2 * (search.bound - search.best.objective))
    if not may_fit.any():
        return
    room = _Room(search, may_fit)
    while time.monotonic() < deadline and (additions := room.additions(search.best.served, deadline)):
        before, dropped = search.best, 1
        while search.best is before and time.monotonic() < deadline:
            served = _with(before.served, additions)
            subproblem.try_served(search.root, served, thorough=False)
            if search.best is not before or not room.admits(served):
                break
            if len(additions) == 1:
                room.refuse(additions[0], before.served)
                break
            additions, dropped = additions[: max(len(additions) - dropped, len(additions) // 2)], 4 * dropped
    if time.monotonic() < deadline:
        search.full = search.best


def _with(served: Flags, additions: list[Addition]) -> Flags:
    more = served.copy()
    more[tuple(np.transpose(additions))] = True
    return more


class _Room:
    """What is known to limit the service: rules `usage . served <= capacity`, learnt from the master."""

    def __init__(self, search: Search, may_fit: Flags) -> None:
        self._search, self._master = search, search.subproblem.master
        self.part: Part = search.subproblem.part
        part, size = self.part, self.part.demand_size
        self.refused = np.broadcast_to(~may_fit, size.shape).copy()
        self._merit = part.weight / np.maximum(size, 1e-12)
        self._usage: Floats = np.zeros((0, size.size))
        self._capacity: Floats = np.zeros(0)
        self._most_power = part.p_max.sum(axis=1)

    def refuse(self, addition: Addition, served: Flags) -> None:
        """Note an addition that the master admits, but the network does not."""
        period, load = addition
        self.refused[period, load] = True
        if self._master.part.intervals == 1:
            # With constant data, that holds in every period that has the same other loads on.
            self.refused[(served == served[period]).all(axis=1), load] = True
        if self._search.subproblem.estimates and len(self.part.sources) > 1 and len(self._capacity):
            # No limit of the network binds, so a rule that it all but fills is truly a little tighter.
            used = self._usage @ _with(served, [addition]).ravel()
            share = self._usage[:, period * served.shape[1] + load]
            filled = (self._capacity - used < share) & (share > 0)
            self._capacity[filled] = np.minimum(self._capacity, used - 1e-9)[filled]

    def additions(self, served: Flags, deadline: float) -> list[Addition]:
        """As many as the master admits. Service is unbroken after each of them."""
        found: list[Addition] = []
        count = FIRST_BATCH
        while time.monotonic() < deadline and (batch := self._next(served, count)):
            rules, more = len(self._capacity), _with(served, batch)
            if self.admits(more):
                found, served, count = found + batch, more, 2 * count
            elif len(self._capacity) == rules:
                self.refused[batch[0]] |= count == 1
                count = 1
        return found

    def admits(self, served: Flags) -> bool:
        """Whether the master can carry these loads. Where it cannot, its proof becomes a rule."""
        master, root = self._master, self._search.root
        refusal = master.refusal(master.merge(served), root.valid_rows())
        if refusal is None:
            return True
        usage = np.repeat(refusal.usage, master.part.repeats, axis=0).ravel()
        scale = np.abs(usage).max(initial=0)
        if refusal.excess > 1e-9 * scale > 0:
            self._usage = np.vstack([self._usage, usage / scale])
            self._capacity = np.append(self._capacity, (usage @ served.ravel() - refusal.excess) / scale)
        return False

    def _next(self, served: Flags, count: int) -> list[Addition]:
        served, demand, batch = served.copy(), self.part.demand_p, list[Addition]()
        spare, spare_power = (
            self._capacity - self._usage @ served.ravel(),
            self._most_power - (demand * served).sum(axis=1),
        )
        while len(batch) < count:
            adjoins = np.broadcast_to(~served.any(axis=0), served.shape).copy()
            adjoins[1:] |= served[:-1]
            adjoins[:-1] |= served[1:]
            open_to = np.flatnonzero(
                adjoins & ~served & ~self.refused & (demand <= spare_power[:, None] + 1e-9)
            )
            fitting = open_to[(self._usage[:, open_to] <= spare[:, None] + 1e-12).all(axis=0)]
            if not fitting.size:
                break
            entry = int(fitting[self._merit.ravel()[fitting].argmax()])
            period, load = divmod(entry, served.shape[1])
            served[period, load] = True
            spare, spare_power[period] = (
                spare - self._usage[:, entry],
                spare_power[period] - demand[period, load],
            )
            batch.append((period, load))
        return batch
