"""Where each bus is drawn: at its own coordinates, or else where an automatic layout puts it."""

import math

import networkx as nx
import numpy as np

from gridmend.restoration.case import Case

Point = tuple[float, float]

MOST_BUSES_TO_RELAX = 150
"""Kamada and Kawai's layout needs a dense matrix of distances, so larger networks keep the tree layout."""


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
    if 2 < len(graph) <= MOST_BUSES_TO_RELAX:
        positions = nx.kamada_kawai_layout(graph, pos=positions)
    return _lying_flat(positions)


def _join_parts(graph: nx.Graph) -> None:
    """Undrawn edges between separate parts let one layout place them all."""
    anchors = [min(part) for part in nx.connected_components(graph)]
    graph.add_edges_from(((anchors[0], anchor) for anchor in anchors[1:]), tie=1)


def _beside_neighbours(graph: nx.Graph, given: dict[str, Point]) -> dict[str, Point]:
    """Put each bus that lacks coordinates a short step from a neighbour that has them."""
    positions = dict(given)
    step = float(np.ptp(list(given.values()), axis=0).max()) / (4 * math.sqrt(len(graph)))
    golden_angle = math.pi * (3 - math.sqrt(5))
    for layer in nx.bfs_layers(graph, list(given)):
        for bus in layer:
            if bus not in positions:
                x, y = next(positions[neighbour] for neighbour in graph[bus] if neighbour in positions)
                angle = golden_angle * len(positions)
                positions[bus] = (x + step * math.cos(angle), y + step * math.sin(angle))
    return positions


def _equal_angles(tree: nx.Graph) -> dict[str, Point]:
    """Give each subtree a wedge in proportion to its leaves. No edges cross, and the time is linear."""
    far_end = list(nx.bfs_tree(tree, next(iter(tree))))[-1]
    spine = list(nx.single_source_shortest_path_length(tree, far_end))[-1]
    path = nx.shortest_path(tree, far_end, spine)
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


def _lying_flat(positions: dict[str, Point]) -> dict[str, Point]:
    """Turn the drawing so that its long side is horizontal."""
    points = np.array(list(positions.values()))
    points -= points.mean(axis=0)
    _, directions = np.linalg.eigh(points.T @ points)
    return {bus: (x, y) for bus, (y, x) in zip(positions, (points @ directions).tolist(), strict=True)}
