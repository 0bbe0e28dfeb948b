"""Which node feeds which: the `joins` of a circuit with phases."""

import numpy as np
from networkx.utils import UnionFind
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from gridmend.restoration.arrays import Flags, Ints

Winding = list[int]
"""Its phase nodes, in order."""


def components(count: int, pairs: Ints) -> Ints:
    """A label for each of `count` things, shared by those that `pairs` connect."""
    graph = coo_matrix((np.ones(len(pairs), dtype=bool), (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.intp)


def joins_of(row_line: Ints, row_nodes: Ints, is_wound: Flags, is_phase: Flags, fed: Ints) -> Ints:
    """Conductors join their ends, and each unit of a transformer one node of each winding.

    That can leave a node over, such as the third corner of an open delta. It is joined to the other end of
    its winding, if only that end leads to the nodes in `fed`.
    """
    plain = ~is_wound & is_phase[row_nodes[:, ::2]].all(axis=1)
    conductors = np.column_stack([row_line[plain], row_nodes[plain][:, ::2]])
    wire = components(len(is_phase), conductors[:, 1:]).tolist()
    units: list[tuple[int, Winding, Winding]] = [
        (line, [node for node in nodes[:2] if is_phase[node]], [node for node in nodes[2:] if is_phase[node]])
        for line, nodes in zip(row_line[is_wound].tolist(), row_nodes[is_wound].tolist(), strict=True)
    ]
    joins = _across_units([(line, near, far) for line, near, far in units if near and far], wire)

    joined = UnionFind()
    source = -1
    joined.union(source, *(wire[node] for node in fed))
    for _, one, other in joins:
        joined.union(wire[one], wire[other])
    windings = [(line, far) for line, _, far in units] + [(line, near) for line, near, _ in units]
    count = -1
    while count < len(joins):
        count = len(joins)
        for line, (one, other) in (each for each in windings if len(each[1]) == 2):
            if (joined[wire[one]] == joined[source]) != (joined[wire[other]] == joined[source]):
                joined.union(wire[one], wire[other])
                joins.append((line, one, other))
    return np.unique(np.vstack([conductors, np.array(joins, dtype=np.intp).reshape(-1, 3)]), axis=0)


def _across_units(units: list[tuple[int, Winding, Winding]], wire: list[int]) -> list[tuple[int, int, int]]:
    """A unit takes the first node of each winding, or the second where another has taken the first."""
    taken: dict[int, set[int]] = {}
    """For each wire at the far end of a unit, the wires of the winding that took it."""
    joins = []
    for line, near, far in units:
        wires = {wire[node] for node in far}
        first_is_free = taken.get(wire[far[0]], wires) == wires and wire[far[0]] != wire[near[0]]
        end = 0 if first_is_free or len(far) == 1 or wire[far[1]] in taken else -1
        taken.setdefault(wire[far[end]], wires)
        joins.append((line, near[end], far[end]))
    return joins
