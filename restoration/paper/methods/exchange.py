"""Branch exchange: close an open line, and open another line of the loop that this makes."""

import heapq
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from gridmend.restoration.arrays import Floats, OpenLines, Phasors
from gridmend.restoration.network.part import Part
from gridmend.restoration.paper.dispatch.trials import Trial
from gridmend.restoration.paper.model.flow_problem import FlowAnswer

KICK_EXCHANGES = 3
MAX_KICKS = 600
PLATEAU_PENALTY = 0.01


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

    def added_drop(self, prices: Floats, reactance: Floats) -> Floats:
        """The same for the priced voltage drops. The prices move with an exchange as a flow does."""
        prices, impedance = prices[:, self._lines], self._r + 1j * reactance[self._lines]
        drops = (self.flows * impedance.conj()).real @ self.loops.T
        priced = (prices * impedance.conj()) @ self.loops.T
        own = (np.abs(self.loops) @ impedance.conj())[:, None] * (prices * self.flows).sum(axis=0)
        return 2 * (own - self.loops * (drops.T @ prices + priced.T @ self.flows)).real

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


def low_loss_trees(
    part: Part, start: OpenLines, injection: Phasors, voltage: Floats, count: int
) -> list[OpenLines]:
    """The trees that promise the least loss for these injections, by iterated local search."""
    forest, loops = part.forest(start), len(start)
    (buses, lines, signs), sent = forest.branches, np.zeros((len(injection), len(part.lines)), dtype=complex)
    sent[:, lines] = -signs * forest.subtree_sums(injection)[:, buses]
    state = _Exchanges(part, start, sent, part.network.r / voltage[:, part.network.start].mean(axis=0) ** 2)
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
    part: Part, starts: Sequence[OpenLines], relax: Callable[[OpenLines], Trial]
) -> Iterator[tuple[OpenLines, float]]:
    """Each tree with the value of its relaxation, which sees every limit. It goes on from the best so far."""
    heap: list[tuple[float, int, Iterator[OpenLines]]] = [(-np.inf, 0, iter(starts))]
    seen: set[OpenLines] = set()
    values: list[float] = []

    def is_repeat(value: float) -> bool:
        values.append(value)
        return bool(np.isclose(values[:-1], value, rtol=1e-7).any())

    while heap:
        if (opened := next((other for other in heap[0][2] if other not in seen), None)) is None:
            heapq.heappop(heap)
            continue
        seen.add(opened)
        trial = relax(opened)
        # Moving an opening among shed loads changes nothing, and such trees would crowd out all others.
        rank = trial.objective - PLATEAU_PENALTY * abs(trial.objective) * is_repeat(trial.objective)
        heapq.heappush(heap, (-rank, len(seen), _neighbours(part, opened, trial.answer)))
        yield opened, trial.objective


def _neighbours(part: Part, tree: OpenLines, answer: FlowAnswer) -> Iterator[OpenLines]:
    """The exchanges, by the gain that the relaxation's prices expect of them."""
    point = answer.point
    flows = (
        np.zeros((1, len(part.lines)), dtype=complex) if point is None else point.line_p + 1j * point.line_q
    )
    state = _Exchanges(part, tree, flows, part.network.r)
    added = state.added_loss()
    if point and answer.prices:
        added += state.added_drop(answer.prices.drop, part.network.x)
    for move in np.argsort(added, axis=None, kind="stable")[: np.isfinite(added).sum()]:
        yield state.tree_after(*divmod(int(move), added.shape[1]))
