"""Where each bus is drawn: at its own coordinates, or else where an automatic layout puts it."""

import math

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import shortest_path

from gridmend.restoration.case import Case

Point = tuple[float, float]

_MOST_DISTANCES = 300_000
_FEWEST_PIVOTS = 10
_ROUNDS = 120
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def bus_positions(case: Case) -> dict[str, Point]:
    graph = nx.Graph()
    graph.add_nodes_from(bus.name for bus in case.buses)
    for line in sorted(case.lines, key=lambda line: not line.normally_open):
        graph.add_edge(line.from_bus, line.to_bus, tie=int(line.normally_open))
    given = {bus.name: (bus.x, bus.y) for bus in case.buses if bus.x is not None and bus.y is not None}
    _join_parts(graph)
    if 2 * len(given) >= len(graph) and len(set(given.values())) > 1:
        return _beside_neighbours(graph, given)
    positions = _equal_angles(nx.minimum_spanning_tree(graph, weight="tie"))
    return _turned_horizontal(_relaxed(graph, positions) if len(graph) > 2 else positions)


def _join_parts(graph: nx.Graph) -> None:
    """Undrawn edges between separate parts let one layout place them all."""
    anchors = [min(part) for part in nx.connected_components(graph)]
    graph.add_edges_from(((anchors[0], anchor) for anchor in anchors[1:]), tie=1)


def _beside_neighbours(graph: nx.Graph, given: dict[str, Point]) -> dict[str, Point]:
    """Put each bus that lacks coordinates a short step from a neighbour that has them."""
    positions = dict(given)
    step = float(np.ptp(list(given.values()), axis=0).max()) / (4 * math.sqrt(len(graph)))
    for layer in nx.bfs_layers(graph, list(given)):
        for bus in layer:
            if bus not in positions:
                x, y = next(positions[neighbour] for neighbour in graph[bus] if neighbour in positions)
                angle = _GOLDEN_ANGLE * len(positions)
                positions[bus] = (x + step * math.cos(angle), y + step * math.sin(angle))
    return positions


def _equal_angles(tree: nx.Graph) -> dict[str, Point]:
    """Give each subtree a wedge in proportion to its leaves. No edges cross, and the time is linear."""
    far_end = list(nx.bfs_tree(tree, next(iter(tree))))[-1]
    other_end = list(nx.single_source_shortest_path_length(tree, far_end))[-1]
    path = nx.shortest_path(tree, far_end, other_end)
    root = path[len(path) // 2]
    edges = list(nx.bfs_edges(tree, root))
    leaves = dict.fromkeys(tree, 0)
    for parent, child in reversed(edges):
        leaves[child] = leaves[child] or 1
        leaves[parent] += leaves[child]
    positions, wedge_start = {root: (0.0, 0.0)}, {root: 0.0}
    for parent, child in edges:
        wedge = 2 * math.pi * leaves[child] / leaves[root]
        wedge_start[child] = wedge_start[parent]
        wedge_start[parent] += wedge
        angle, (x, y) = wedge_start[child] + wedge / 2, positions[parent]
        positions[child] = (x + math.cos(angle), y + math.sin(angle))
    return positions


def _relaxed(graph: nx.Graph, start: dict[str, Point]) -> dict[str, Point]:
    """Stress majorisation: move each bus until its distances on the map match those in the network.

    networkx's Kamada-Kawai layout does the same over all pairs, which takes seconds from a few hundred
    buses. Here a large network keeps distances only to its neighbours and to a sample of pivots.
    """
    buses = list(nx.dfs_preorder_nodes(graph))
    adjacency = nx.to_scipy_sparse_array(graph, buses, weight=None, format="coo")
    count = min(len(buses), max(_MOST_DISTANCES // len(buses), _FEWEST_PIVOTS))
    pivots = np.linspace(0, len(buses) - 1, count).round().astype(int)
    hops = shortest_path(adjacency.tocsr(), unweighted=True, indices=pivots).T.astype(np.float32)
    # A distant pivot stands for all the buses around it.
    weights = np.where(hops > 1, np.minimum(hops, len(buses) / count) / np.maximum(hops, 1) ** 2, 0)
    pulls, totals = weights * hops, weights.sum(axis=1) + adjacency.sum(axis=1)
    points = np.array([complex(*start[bus]) for bus in buses], np.complex64)
    for _ in range(_ROUNDS):
        wanted = weights @ points[pivots] + (pulls * _direction(points[:, None] - points[pivots])).sum(axis=1)
        neighbours = points[adjacency.col]
        np.add.at(wanted, adjacency.row, neighbours + _direction(points[adjacency.row] - neighbours))
        points = (wanted / totals).astype(np.complex64)
    if count < len(buses):
        # Two ends on one bus are equally far from every pivot, and would share a spot.
        points = points + 0.25 * np.exp(1j * _GOLDEN_ANGLE * np.arange(len(buses)))
    return {bus: (point.real, point.imag) for bus, point in zip(buses, points.tolist(), strict=True)}


def _direction(offsets: np.ndarray) -> np.ndarray:
    return offsets * (1 / np.maximum(np.abs(offsets), 1e-6))


def _turned_horizontal(positions: dict[str, Point]) -> dict[str, Point]:
    """Turn the drawing so that its long side is horizontal."""
    points = np.array(list(positions.values()))
    points -= points.mean(axis=0)
    _, directions = np.linalg.eigh(points.T @ points)
    return {bus: (x, y) for bus, (y, x) in zip(positions, (points @ directions).tolist(), strict=True)}
