"""Phases that take separate paths between two buses. They are no loop, so the equivalent keeps one path."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import networkx as nx

from gridmend.restoration.case import Case, Line

Path = tuple[tuple[Line, int], ...]
"""Its lines from the feeding end, each with 1 if it points that way and else -1."""


@dataclass(frozen=True)
class Bundle:
    """The first path carries for all. The others lack their last line, and feed only what lies on them."""

    paths: tuple[Path, ...]
    shares: tuple[float, ...]

    @property
    def cut(self) -> list[Line]:
        return [path[-1][0] for path in self.paths[1:]]


def _phases(line: Line, bus: str) -> frozenset[str]:
    wires = line.phases if bus == line.from_bus else line.to_phases or line.phases
    return frozenset(str(wires or "abc").lower()) & frozenset("abc")


def bundles_of(case: Case) -> list[Bundle]:
    between = defaultdict(list)
    for line in case.lines:
        if not line.normally_open and 0 < len(_phases(line, line.from_bus)) < 3:
            between[frozenset((line.from_bus, line.to_bus))].append(line)
    graph = nx.Graph(tuple(ends) for ends in between if len(ends) == 2)
    if graph.number_of_edges() + nx.number_connected_components(graph) == len(graph):
        return []
    closed = nx.Graph((line.from_bus, line.to_bus) for line in case.lines if not line.normally_open)
    roots = {source.bus for source in case.sources if source.kind == "grid" and source.bus in closed}
    hops = nx.multi_source_dijkstra_path_length(closed, roots) if roots else {}
    bundles = []
    for edges in nx.biconnected_component_edges(graph):
        lines = [line for edge in edges for line in between[frozenset(edge)]]
        if len(edges) > 1 and (paths := _paths(lines, hops)):
            widths = [len(_phases(path[0][0], _start(path))) for path in paths]
            bundles.append(Bundle(tuple(paths), tuple(width / sum(widths) for width in widths)))
    return bundles


def _start(path: Path) -> str:
    line, way = path[0]
    return line.from_bus if way == 1 else line.to_bus


def _paths(lines: Sequence[Line], hops: dict[str, int]) -> list[Path]:
    """Empty unless the lines part at one bus and meet at another, each path with phases of its own."""
    at = defaultdict(list)
    for line in sorted(lines, key=lambda line: line.name):
        at[line.from_bus].append(line)
        at[line.to_bus].append(line)
    forks = [bus for bus in at if _are_apart(_phases(line, bus) for line in at[bus])]
    if len(forks) != 2 or any(len(at[bus]) != 2 for bus in at if bus not in forks):
        return []
    start = min(forks, key=lambda bus: (hops.get(bus, 0), bus))
    return sorted((tuple(_walk(at, start, line, forks)) for line in at[start]), key=len)


def _are_apart(phases: Iterable[frozenset[str]]) -> bool:
    letters = [letter for each in phases for letter in each]
    return len(letters) == len(set(letters))


def _walk(at: dict[str, list[Line]], bus: str, line: Line, forks: list[str]) -> Iterator[tuple[Line, int]]:
    while True:
        way = 1 if line.from_bus == bus else -1
        yield line, way
        bus = line.to_bus if way == 1 else line.from_bus
        if bus in forks:
            return
        line = next(other for other in at[bus] if other is not line)


def on_one_path(
    lines: Iterable[Line], bundles: Iterable[Bundle], opened: Collection[str]
) -> tuple[Line, ...]:
    """`lines` are balanced. Where one path is broken, the far bus lacks a phase, and so is cut off."""
    by_name = {line.name: line for line in lines}
    for bundle in bundles:
        paths = [[by_name[line.name] for line, _ in path] for path in bundle.paths]
        totals = [sum(complex(line.r_ohm, line.x_ohm) for line in path) for path in paths]
        # Each path takes its phases' share of the power, whatever its impedance.
        z_ohm = sum(share**2 * total for share, total in zip(bundle.shares, totals, strict=True))
        others_kw = min(
            line.limit_kw / share
            for path, share in zip(paths[1:], bundle.shares[1:], strict=True)
            for line in path
        )
        for line in paths[0]:
            by_name[line.name] = replace(
                line,
                r_ohm=z_ohm.real * (line.r_ohm / totals[0].real if totals[0].real else 1 / len(paths[0])),
                x_ohm=z_ohm.imag * (line.x_ohm / totals[0].imag if totals[0].imag else 1 / len(paths[0])),
                limit_kw=min(line.limit_kw / bundle.shares[0], others_kw),
                side_by_side=False,
            )
        if any(line.damaged or line.name in opened for path in paths[1:] for line in path):
            by_name[paths[0][-1].name] = replace(by_name[paths[0][-1].name], damaged=True)
        for line in bundle.cut:
            del by_name[line.name]
    return tuple(by_name.values())


def share_flows(bundle: Bundle, flow_kw: dict[str, tuple[float, ...]]) -> None:
    """Moves their shares of what passes through from the first path to the others."""
    last, last_way = bundle.paths[0][-1]
    if (through_kw := flow_kw.get(last.name)) is None:
        return
    for path, share in zip(bundle.paths, (bundle.shares[0] - 1, *bundle.shares[1:]), strict=True):
        for line, way in path:
            own_kw = flow_kw.get(line.name, (0.0,) * len(through_kw))
            pairs = zip(own_kw, through_kw, strict=True)
            flow_kw[line.name] = tuple(own + way * last_way * share * kw for own, kw in pairs)
