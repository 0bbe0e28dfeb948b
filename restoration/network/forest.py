"""Rooted spanning forests and loop bookkeeping on bus and line positions.

These run for every opening and every search node, where building a networkx graph costs more than the solve.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridmend.restoration.arrays import Floats, Ints

Ends = Sequence[tuple[int, int]]


@dataclass(frozen=True)
class Forest:
    ends: Ends
    order: list[int]
    """Buses in depth-first order, so that each subtree is one run of it."""
    parent: list[int]
    feeder: list[int]
    """For each bus, the line to its parent; -1 at a root."""
    chords: list[int]
    """Closed lines outside the forest. Each makes a loop, or joins two roots."""

    @classmethod
    def grow(cls, buses: int, ends: Ends, roots: Iterable[int], opened: Collection[int] = ()) -> "Forest":
        """Span the buses that closed lines connect to `roots`."""
        neighbours: list[list[tuple[int, int]]] = [[] for _ in range(buses)]
        for line, (start, end) in enumerate(ends):
            if line not in opened:
                neighbours[start].append((end, line))
                neighbours[end].append((start, line))
        parent, feeder, reached = [-1] * buses, [-1] * buses, [False] * buses
        stack = list(dict.fromkeys(roots))
        for root in stack:
            reached[root] = True
        order, chords = [], set()
        while stack:
            bus = stack.pop()
            order.append(bus)
            for other, line in neighbours[bus]:
                if not reached[other]:
                    reached[other], parent[other], feeder[other] = True, bus, line
                    stack.append(other)
                elif line != feeder[bus]:
                    chords.add(line)
        return cls(ends, order, parent, feeder, sorted(chords))

    @cached_property
    def spans(self) -> tuple[Ints, Ints]:
        """For each bus, where its subtree starts and stops in `order`."""
        size = [1] * len(self.parent)
        for bus in reversed(self.order):
            if self.parent[bus] >= 0:
                size[self.parent[bus]] += size[bus]
        first = np.zeros(len(size), dtype=np.intp)
        first[self.order] = np.arange(len(self.order))
        return first, first + np.array(size)

    @cached_property
    def branches(self) -> tuple[Ints, Ints, Floats]:
        """Every bus but the roots, its feeder, and +1 where that line points away from the root, else -1."""
        buses = [bus for bus in self.order if self.feeder[bus] >= 0]
        lines = [self.feeder[bus] for bus in buses]
        signs = [1.0 if self.ends[line][1] == bus else -1.0 for bus, line in zip(buses, lines, strict=True)]
        return np.array(buses, dtype=np.intp), np.array(lines, dtype=np.intp), np.array(signs)

    def subtree_sums(self, values: NDArray[Any]) -> NDArray[Any]:
        """For each bus (last axis), the sum over it and all that it feeds."""
        first, stop = self.spans
        running = np.zeros((*values.shape[:-1], len(self.order) + 1), dtype=values.dtype)
        np.cumsum(values[..., self.order], axis=-1, out=running[..., 1:])
        return running[..., stop] - running[..., first]

    def path_sums(self, values: NDArray[Any]) -> NDArray[Any]:
        """For each bus (last axis), the sum over the buses from its root down to it."""
        buses, signs, arrivals = self._tour
        return np.cumsum(values[..., buses] * signs, axis=-1)[..., arrivals]

    @cached_property
    def _tour(self) -> tuple[Ints, Floats, Ints]:
        """A walk that adds each bus on the way down and takes it off on the way up, and where it arrives."""
        (first, stop), order = self.spans, np.array(self.order, dtype=np.intp)
        steps = np.argsort(np.concatenate([2 * first[order] + 1, 2 * stop[order]]), kind="stable")
        down = steps < len(order)
        arrivals = np.zeros(len(first), dtype=np.intp)
        arrivals[order] = np.flatnonzero(down)
        return order[steps % len(order)], np.where(down, 1.0, -1.0), arrivals

    def loop_of(self, chord: int) -> dict[int, float]:
        """The lines of the chord's loop: +1 where a line points the chord's way round, else -1."""
        loop = {chord: 1.0}
        for bus, sign in zip(self.ends[chord], (1.0, -1.0), strict=True):
            while (line := self.feeder[bus]) >= 0:
                if loop.pop(line, None) is None:
                    loop[line] = sign if self.ends[line][1] == bus else -sign
                bus = self.parent[bus]
        return loop

    def loop_matrix(self) -> Floats:
        """`loop_of` for every chord, as a matrix of loops by lines."""
        matrix = np.zeros((len(self.chords), len(self.ends)))
        for row, chord in enumerate(self.chords):
            loop = self.loop_of(chord)
            matrix[row, list(loop)] = list(loop.values())
        return matrix


@dataclass(frozen=True)
class Loops:
    """A basis of the loops that are left. It is false once the network is radial."""

    basis: tuple[frozenset[int], ...]

    @classmethod
    def of(cls, forest: Forest) -> "Loops":
        return cls(tuple(frozenset(forest.loop_of(chord)) for chord in forest.chords))

    def __bool__(self) -> bool:
        return bool(self.basis)

    @property
    def lines(self) -> frozenset[int]:
        """The lines that lie on any loop."""
        return frozenset().union(*self.basis)

    def without(self, line: int) -> "Loops":
        """The loops that remain when `line`, a loop line, is opened."""
        broken = min((loop for loop in self.basis if line in loop), key=len)
        return Loops(tuple(loop ^ broken if line in loop else loop for loop in self.basis if loop != broken))
