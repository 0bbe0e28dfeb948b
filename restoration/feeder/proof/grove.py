"""Many islands, each with ranges for its set-points, as one array of buses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridmend.restoration.arrays import Floats, Ints
from gridmend.restoration.feeder.proof.branches import Branches, Tree
from gridmend.restoration.feeder.proof.discs import Box, Disc


@dataclass(frozen=True)
class Ranges:
    """Arrays by case, then by load, source or bank of the whole circuit."""

    demand: Box
    output: Box
    banks_on: Floats
    level: Floats
    """These two have the least and the most in a last axis."""


class Grove:
    """`below` a bus is its subtree, and `above` it its way to the holder. Both include the bus."""

    def __init__(self, branches: Branches, trees: Sequence[Tree], ranges: Ranges) -> None:
        self.branches, self.trees, self.ranges = branches, trees, ranges
        counts = [len(tree.bus) for tree in trees]
        self.first = np.cumsum([0, *counts[:-1]])
        self.case = np.repeat(np.arange(len(trees)), counts)
        self.bus, self.branch = self._joined("bus"), self._joined("branch")
        self.stop = np.arange(len(self.bus)) + self._joined("size")
        self.parent = self._joined("parent") + self.first[self.case]
        self.is_regulated = self._joined("is_regulated")
        self.shape = (len(self.bus), branches.feeder.circuit.phases)

    def _joined(self, name: str) -> Ints:
        return np.concatenate([getattr(tree, name) for tree in self.trees])

    def items(self, name: str) -> tuple[Ints, Ints, Ints]:
        """The case, the number and the bus of each terminal, source or bank."""
        case = np.repeat(np.arange(len(self.trees)), [len(getattr(tree, name)) for tree in self.trees])
        return case, self._joined(name), self._joined(f"{name}_at") + self.first[case]

    def at(self, where: Ints | tuple[Ints, Ints], values: NDArray[Any]) -> NDArray[Any]:
        sums = np.zeros(self.shape, dtype=values.dtype)
        np.add.at(sums, where, values)
        return sums

    def below(self, values: NDArray[Any]) -> NDArray[Any]:
        running = np.zeros((len(values) + 1, *values.shape[1:]), dtype=values.dtype)
        np.cumsum(values, axis=0, out=running[1:])
        return running[self.stop] - running[:-1]

    def above(self, values: NDArray[Any]) -> NDArray[Any]:
        steps = np.zeros((len(values) + 1, *values.shape[1:]), dtype=values.dtype)
        steps[:-1] = values
        np.subtract.at(steps, self.stop, values)
        return np.cumsum(steps[:-1], axis=0)

    def discs_below(self, discs: Disc) -> Disc:
        return Disc(self.below(discs.middle), self.below(discs.radius))

    def discs_beyond(self, discs: Disc) -> Disc:
        """Below a bus, without its own."""
        below = self.discs_below(discs)
        return Disc(below.middle - discs.middle, (below.radius - discs.radius).clip(0))

    def discs_at(self, where: Ints, discs: Disc) -> Disc:
        return Disc(self.at(where, discs.middle), self.at(where, discs.radius))

    def discs_above(self, discs: Disc) -> Disc:
        return Disc(self.above(discs.middle), self.above(discs.radius))

    def least_below(self, values: Floats) -> Floats:
        ends = np.column_stack([np.arange(len(values)), self.stop]).ravel()
        return np.minimum.reduceat(np.vstack([values, values[:1]]).T, ends, axis=1)[:, ::2].T

    def least_above(self, values: Floats) -> Floats:
        for ancestor in self._ancestors:
            values = np.minimum(values, values[ancestor])
        return values

    @cached_property
    def _ancestors(self) -> list[Ints]:
        """The first, second, fourth and so on, as far as the holder's bus."""
        ancestors = [self.parent]
        while ((further := ancestors[-1][ancestors[-1]]) != ancestors[-1]).any():
            ancestors.append(further)
        return [*ancestors, ancestors[-1]]
