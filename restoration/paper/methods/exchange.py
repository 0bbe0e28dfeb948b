"""Branch exchange: close an open line, and open another line of the loop that this makes."""

import heapq
import itertools
import random
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gridmend.restoration.arrays import Floats, OpenLines, Phasors
from gridmend.restoration.network.part import Part
from gridmend.restoration.paper.check.ac_check import Operation
from gridmend.restoration.paper.model.flow_problem import FlowPoint
from gridmend.restoration.paper.search.dispatch import Trial

KICK_EXCHANGES = 3
MAX_KICKS = 600


class _Exchanges:
    """A tree and its flows on the loop lines, for fixed injections. An exchange only circulates a flow."""

    def __init__(self, part: Part, tree: OpenLines, flows: Phasors, resistance: Floats) -> None:
        forest = replace(part.forest(tree), chords=sorted(tree))
        self._lines = np.array(sorted(part.loops.lines), dtype=np.intp)
        self._switchable = np.array([part.lines[line].switchable for line in self._lines])
        self._r = resistance[self._lines]
        self.loops = forest.loop_matrix()[:, self._lines]
        self.flows = flows[:, self._lines]
        self.opened = np.searchsorted(self._lines, forest.chords)

    @property
    def tree(self) -> OpenLines:
        return frozenset(self._lines[self.opened].tolist())

    @property
    def loss(self) -> float:
        return float((np.abs(self.flows) ** 2 @ self._r).sum())

    def added_loss(self) -> Floats:
        """By loop and line to open; infinite where that is no exchange."""
        drop_around = (self.flows * self._r) @ self.loops.T
        added = (np.abs(self.loops) @ self._r)[:, None] * (np.abs(self.flows) ** 2).sum(axis=0)
        added -= 2 * self.loops * (drop_around.T @ self.flows.conj()).real
        added[(self.loops == 0) | ~self._switchable] = np.inf
        added[:, self.opened] = np.inf
        return added

    def tree_after(self, loop: int, line: int) -> OpenLines:
        return self.tree ^ {int(self._lines[self.opened[loop]]), int(self._lines[line])}

    def exchange(self, loop: int, line: int) -> None:
        """Replaces the arrays, so that earlier ones can be kept to go back to."""
        around = self.loops[loop] * self.loops[loop, line]
        self.flows = self.flows - self.flows[:, line, None] * around
        self.loops = self.loops - self.loops[:, line, None] * around
        self.loops[loop] = around
        self.opened = np.where(np.arange(len(self.opened)) == loop, line, self.opened)

    def descend(self) -> None:
        while (added := self.added_loss()).min() < -1e-12:
            self.exchange(*divmod(int(added.argmin()), added.shape[1]))


def low_loss_trees(part: Part, operation: Operation, count: int) -> list[OpenLines]:
    """The trees that promise the least loss for this operation's injections, by iterated local search."""
    flow, loops = operation.flow, len(operation.opened)
    resistance = part.network.r / flow.voltage[:, part.network.start].mean(axis=0) ** 2
    state = _Exchanges(part, operation.opened, flow.sent, resistance)
    state.descend()
    losses, best_loss = {state.tree: state.loss}, state.loss
    draws = random.Random(0)
    for _ in range(min(3 * loops**2, MAX_KICKS)):
        before = state.loops, state.flows, state.opened
        for _ in range(KICK_EXCHANGES):
            if (moves := np.argwhere(np.isfinite(state.added_loss()))).size:
                state.exchange(*moves[int(draws.random() * len(moves))])
        state.descend()
        losses[state.tree] = state.loss
        if state.loss > best_loss:
            state.loops, state.flows, state.opened = before
        best_loss = state.loss
    return sorted(losses, key=losses.__getitem__)[:count]


def promising_trees(
    part: Part, start: OpenLines, relax: Callable[[OpenLines], Trial]
) -> Iterator[tuple[OpenLines, float] | None]:
    """Best first over exchanges, each judged by its relaxation, which sees every limit.

    Each step solves one relaxation. It yields a tree and that bound once no exchange near it is better.
    """
    order, seen = itertools.count(), {start}
    heap: list[tuple[float, int, OpenLines, Iterator[OpenLines]]] = []

    def visit(tree: OpenLines) -> None:
        trial = relax(tree)
        heapq.heappush(
            heap, (-trial.objective, next(order), tree, _neighbours(part, tree, trial.answer.point))
        )

    visit(start)
    while heap:
        negated, _, tree, neighbours = heap[0]
        if (neighbour := next((other for other in neighbours if other not in seen), None)) is None:
            heapq.heappop(heap)
            yield tree, -negated
        else:
            seen.add(neighbour)
            visit(neighbour)
            yield None


def _neighbours(part: Part, tree: OpenLines, point: FlowPoint | None) -> Iterator[OpenLines]:
    flows = (
        np.zeros((1, len(part.lines)), dtype=complex) if point is None else point.line_p + 1j * point.line_q
    )
    state = _Exchanges(part, tree, flows, part.network.r)
    added = state.added_loss()
    for move in np.argsort(added, axis=None, kind="stable")[: np.isfinite(added).sum()]:
        yield state.tree_after(*divmod(int(move), added.shape[1]))
