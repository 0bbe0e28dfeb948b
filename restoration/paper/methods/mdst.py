"""The minimum-diameter spanning tree: the shortest-path tree of the absolute 1-centre (Hassin and Tamir)."""

import heapq
import itertools

import networkx as nx
import numpy as np

from gridmend.restoration.arrays import Floats, OpenLines
from gridmend.restoration.network.forest import Forest
from gridmend.restoration.network.part import Part

# Lines without a switch make the problem a search. Past this many buses visited, it finishes greedily.
MAX_SEARCH_BUSES = 50_000
_CENTRE = -1


def minimum_diameter_tree(part: Part) -> OpenLines:
    """Lengths are |z| in per-unit, and all grid sources count as one bus."""
    network, roots = part.network, part.supply.bus[part.slacks].tolist()
    merged = np.arange(len(part.buses))
    merged[roots] = roots[0]
    ends = np.column_stack([merged[network.start], merged[network.end]])
    lengths = np.hypot(network.r, network.x)
    edges = [(start, end) for start, end in ends.tolist()]

    # Best first: the unconstrained optimum bounds every tree that lacks the lines opened so far.
    order, budget = itertools.count(), MAX_SEARCH_BUSES
    heap = [(*_unconstrained(ends, lengths, frozenset()), next(order), frozenset[int]())]
    seen: set[OpenLines] = set()
    while True:
        _, tree, _, opened = heapq.heappop(heap)
        fixed = [line for line in tree if not part.lines[line].switchable]
        if not fixed:
            return frozenset(tree)
        loop = Forest.grow(len(merged), edges, roots[:1], tree).loop_of(fixed[0])
        switches = [line for line in loop if part.lines[line].switchable]
        if budget <= 0:
            heap.clear()
        # The loop is listed from the fixed line, so a short budget goes to the nearest switches.
        switches = switches[: max(budget // len(merged), 1)]
        for line in sorted(switches):
            if (child := opened | {line}) not in seen or budget <= 0:
                seen.add(child)
                budget -= len(merged)
                heapq.heappush(heap, (*_unconstrained(ends, lengths, child), next(order), child))


def _unconstrained(ends: np.ndarray, lengths: Floats, opened: OpenLines) -> tuple[float, tuple[int, ...]]:
    """The least diameter without `opened` if every line could open, and the open lines of its tree."""
    graph = nx.Graph()
    for line in np.argsort(-lengths, kind="stable").tolist():
        start, end = ends[line].tolist()
        if line not in opened and start != end:
            graph.add_edge(start, end, weight=float(lengths[line]), line=line)
    lines = np.array([line for _, _, line in graph.edges.data("line")], dtype=np.intp)
    if not lines.size:
        return 0.0, tuple(range(len(lengths)))

    # Only a few far buses decide the centre. Adding them as they show up avoids all-pairs distances.
    farthest, distances = int(ends[lines[0], 0]), np.zeros((0, ends.max() + 1))
    while True:
        row = np.zeros(distances.shape[1])
        found = nx.single_source_dijkstra_path_length(graph, farthest)
        row[list(found)] = list(found.values())
        distances = np.vstack([distances, row])
        index, offset, radius = _centre(
            distances[:, ends[lines, 0]], distances[:, ends[lines, 1]], lengths[lines]
        )
        line = int(lines[index])
        graph.add_edge(_CENTRE, int(ends[line, 0]), weight=offset, line=line)
        graph.add_edge(_CENTRE, int(ends[line, 1]), weight=float(lengths[line]) - offset, line=line)
        predecessors, reach = nx.dijkstra_predecessor_and_distance(graph, _CENTRE)
        graph.remove_node(_CENTRE)
        farthest = max(reach, key=reach.__getitem__)
        if reach[farthest] <= radius * (1 + 1e-10):
            break
    feeders = [before[0] for bus, before in predecessors.items() if bus != _CENTRE]
    closed = {
        graph.edges[bus, before[0]]["line"]
        for bus, before in predecessors.items()
        if bus != _CENTRE and before[0] != _CENTRE
    }
    if feeders.count(_CENTRE) == 2:
        closed.add(line)
    return round(2 * radius, 12), tuple(line for line in range(len(lengths)) if line not in closed)


def _centre(from_start: Floats, from_end: Floats, lengths: Floats) -> tuple[int, float, float]:
    """The point on any line nearest to its farthest bus: the line, the offset from its start, the radius.

    The distances are by bus and line. At the best point, the buses far from the start are reached through
    the end and the others through the start, so only each split of that order needs a look.
    """
    order = np.argsort(-from_start, axis=0)
    never = np.full((1, len(lengths)), -2 * (from_start.max() + lengths.max()))
    via_start = np.vstack([np.take_along_axis(from_start, order, axis=0), never])
    via_end = np.vstack([never, np.maximum.accumulate(np.take_along_axis(from_end, order, axis=0))])
    offsets = ((via_end + lengths - via_start) / 2).clip(0, lengths)
    radii = np.maximum(via_start + offsets, via_end + lengths - offsets)
    best = np.unravel_index(radii.argmin(), radii.shape)
    return int(best[1]), float(offsets[best]), float(radii[best])
