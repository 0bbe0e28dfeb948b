"""The open nodes of a search, and the bound that they leave."""

import heapq
import itertools

import numpy as np

from gridmend.restoration.errors import FalseBoundError
from gridmend.restoration.network.part import Part
from gridmend.restoration.options import ABSOLUTE_GAP
from gridmend.restoration.paper.search.nodes import Node

# The solvers' and the AC check's tolerances let a plan exceed a true bound by up to this share.
ROUNDING = 2e-6


class Frontier:
    """Every plan lies in an open node or a closed one, so the best of their bounds holds for all plans."""

    def __init__(self, ceiling: float) -> None:
        self.ceiling = ceiling
        """A bound that was proven elsewhere."""
        self._heap: list[tuple[float, int, Node]] = []
        self._order = itertools.count()
        self._best_closed = -np.inf

    @property
    def best_open(self) -> float:
        return -self._heap[0][0] if self._heap else -np.inf

    @property
    def bound(self) -> float:
        return min(max(self._best_closed, self.best_open), self.ceiling)

    def count_above(self, cutoff: float) -> int:
        return sum(-entry[0] > cutoff for entry in self._heap)

    def push(self, node: Node) -> None:
        heapq.heappush(self._heap, (-node.bound, -next(self._order), node))

    def pop(self) -> Node:
        """The node with the best bound; the latest on a tie."""
        return heapq.heappop(self._heap)[2]

    def close(self, bound: float) -> None:
        """Search no further in a node. Its bound still counts."""
        self._best_closed = max(self._best_closed, bound)

    def cap(self, bound: float) -> None:
        self.ceiling = min(self.ceiling, bound)


def all_loads_served(part: Part) -> float:
    """The bound that needs no solver."""
    return float(part.weight.clip(0).sum() * part.repeats.sum())


def checked_bound(part: Part, bound: float, objective: float) -> float:
    """The bound, unless a checked plan proves it false. Only rounding is forgiven."""
    if objective > bound + ROUNDING * max(abs(objective), part.loss_weight) + ABSOLUTE_GAP:
        raise FalseBoundError(bound, objective)
    return max(bound, objective)
