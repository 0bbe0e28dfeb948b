"""A node of the search, and the ways to divide its ranges."""

from dataclasses import dataclass

import numpy as np

from gridmend.restoration.arrays import Flags, Floats, Ints
from gridmend.restoration.paper.search.master import Master, Relaxed
from gridmend.restoration.paper.search.tree_sets import TreeSet


@dataclass(frozen=True)
class Node:
    """The trees of `trees`, with each integer variable of the master between `lower` and `upper`."""

    bound: float
    trees: TreeSet
    lower: np.ndarray
    upper: np.ndarray
    relaxed: Relaxed | None = None
    """The master's optimum here, from when the trees had `rows` groups of rows."""
    rows: int = -1


def branch(node: Node, master: Master, values: Floats, fractional: Flags) -> list[Node]:
    """Two children without these values, the nearer one last."""
    first = (fractional & (master.ranks == master.ranks[fractional].min())).nonzero()[0]
    share = values[first] % 1
    # A large load that is far from whole changes the most in both children.
    variable = int(first[(master.sizes[first] * np.minimum(share, 1 - share)).argmax()])
    down, up = _divided(node, variable, int(values[variable]))
    return [down, up] if values[variable] % 1 >= 0.5 else [up, down]


def rounded(node: Node, master: Master, values: Floats, fractional: Flags) -> list[Node]:
    """Once the counts are whole, one point that keeps them: of the partial loads, it serves the smallest.

    It is an extra child. Among many loads of one weight, branching alone takes long to reach any point.
    """
    if (fractional & ~master.is_load).any():
        return []
    point = np.where(fractional, np.floor(values), values.round()).astype(node.lower.dtype)
    partial = np.flatnonzero(fractional)
    groups = master.levels[partial] * master.part.intervals + partial // len(master.part.loads)
    for group in np.unique(groups):
        members = partial[groups == group]
        missing = round(float((values[members] - point[members]).sum()))
        point[members[np.argsort(master.sizes[members], kind="stable")[:missing]]] += 1
    return [Node(node.bound, node.trees, point, point)]


def around(node: Node, master: Master, whole: Ints) -> list[Node]:
    """Two children, the last without this point and giving up the least; none if it is the only point."""
    least_first = np.lexsort((master.ranks, -master.levels))
    if (reducible := least_first[(whole > node.lower)[least_first]]).size:
        return _divided(node, int(reducible[0]), int(whole[reducible[0]]) - 1)[::-1]
    if (raisable := np.flatnonzero(whole < node.upper)).size:
        return _divided(node, int(raisable[0]), int(whole[raisable[0]]))
    return []


def tightened(node: Node, relaxed: Relaxed, cutoff: float) -> tuple[Node, float]:
    """Drop the values whose reduced cost alone takes them to the cutoff. Also returns their best bound."""
    if cutoff == -np.inf:
        return node, -np.inf
    cost = np.abs(relaxed.reduced_cost)
    steps = np.floor((relaxed.bound - cutoff) / np.maximum(cost, 1e-12))
    narrowed = (steps < node.upper - node.lower).nonzero()[0]
    if not narrowed.size:
        return node, -np.inf
    lower, upper, steps = node.lower.copy(), node.upper.copy(), steps[narrowed]
    at_lower = relaxed.reduced_cost[narrowed] > 0
    lower[narrowed] = np.where(at_lower, node.lower[narrowed], node.upper[narrowed] - steps)
    upper[narrowed] = np.where(at_lower, node.lower[narrowed] + steps, node.upper[narrowed])
    return Node(node.bound, node.trees, lower, upper), relaxed.bound - float(
        ((steps + 1) * cost[narrowed]).min()
    )


def _divided(node: Node, variable: int, most_below: int) -> list[Node]:
    lower, upper = node.lower.copy(), node.upper.copy()
    lower[variable], upper[variable] = most_below + 1, most_below
    return [Node(node.bound, node.trees, node.lower, upper), Node(node.bound, node.trees, lower, node.upper)]
