"""Graph questions about a case as its user wrote it."""

from collections.abc import Iterable

import networkx as nx

from gridmend.restoration.case import Case, Line


def loops_among(case: Case, lines: Iterable[Line]) -> list[tuple[str, ...]]:
    """The line names of each independent loop. A path between two grid sources is a loop too."""
    grid_buses = [source.bus for source in case.sources if source.kind == "grid" and source.forms_grid]
    merged = dict.fromkeys(grid_buses, min(grid_buses, default=""))
    joined, forest, loops = nx.utils.UnionFind(), nx.Graph(), []
    for line in lines:
        start, end = merged.get(line.from_bus, line.from_bus), merged.get(line.to_bus, line.to_bus)
        if joined[start] != joined[end]:
            joined.union(start, end)
            forest.add_edge(start, end, name=line.name)
            continue
        path = nx.shortest_path(forest, start, end) if start != end else []
        loops.append((*(forest.edges[edge]["name"] for edge in nx.utils.pairwise(path)), line.name))
    return loops


def unswitchable_loops(case: Case) -> list[tuple[str, ...]]:
    """The loops that no switching can open."""
    fixed = (line for line in case.lines if not (line.switchable or line.normally_open or line.damaged))
    return loops_among(case, fixed)


def loop_closers(case: Case, lines: Iterable[Line]) -> list[str]:
    """The weakest line of each loop among `lines`, a switch if possible. Substations count as joined."""
    kv = {bus.name: bus.kv for bus in case.buses}
    joined = nx.utils.UnionFind()
    joined.union(*(source.bus for source in case.sources if source.kind == "grid"))

    def weakness(line: Line) -> tuple[bool, bool, float]:
        return (
            line.normally_open,
            line.switchable,
            abs(complex(line.r_ohm, line.x_ohm)) / kv[line.from_bus] ** 2,
        )

    closers = []
    for line in sorted(lines, key=weakness):
        if joined[line.from_bus] == joined[line.to_bus]:
            closers.append(line.name)
        joined.union(line.from_bus, line.to_bus)
    return closers
