"""Loops that no plan can open."""

from collections.abc import Iterator
from dataclasses import replace

import networkx as nx

from gridmend.cases.files.places import Places
from gridmend.restoration.case import Case
from gridmend.restoration.errors import Problem
from gridmend.restoration.network.conductors import is_neutral_only
from gridmend.restoration.network.topology import unswitchable_loops
from gridmend.restoration.paper.equivalent import parallel_groups, side_by_side
from gridmend.restoration.paper.phase_paths import bundles_of


def loop_problems(case: Case, places: Places) -> Iterator[Problem]:
    """Looks at the sound part of the network, so that loops are listed along with the other faults."""
    buses = {bus.name: bus for bus in case.buses}
    index_of = {
        line.name: index
        for index, line in enumerate(case.lines)
        if line.from_bus in buses and line.to_bus in buses and line.from_bus != line.to_bus
    }
    lines = tuple(case.lines[index] for index in index_of.values())
    if all(line.switchable for line in lines):
        return
    grids = {source.bus: source for source in case.sources if source.kind == "grid" and source.bus in buses}
    sound = replace(case, buses=tuple(buses.values()), lines=lines, loads=(), sources=tuple(grids.values()))
    for loop in (
        _paths_between_grids(sound) if case.model == "feeder" else _paper_loops(sound, case.has_phases)
    ):
        what = "a path between two grid sources" if case.model == "feeder" else "a loop"
        message = f"{what} with no switch: {', '.join(map(str, loop))}; make one of these lines switchable"
        yield places.problem("lines", max(index_of[name] for name in loop), "switchable", message)


def _paper_loops(case: Case, has_phases: bool) -> list[tuple[str, ...]]:
    """Among the lines that the paper's model sees."""
    cut = {line.name for bundle in bundles_of(case) for line in bundle.cut}
    lines = [line for line in case.lines if not is_neutral_only(line) and line.name not in cut]
    groups = (
        parallel_groups(line for line in lines if not line.damaged) if has_phases else side_by_side(lines)
    )
    kept = [min(group, key=lambda line: line.switchable) for group in groups]
    gone = {line.name for group in groups for line in group} - {line.name for line in kept}
    sources = tuple(source for source in case.sources if not source.lost)
    return unswitchable_loops(
        replace(case, lines=tuple(line for line in lines if line.name not in gone), sources=sources)
    )


def _paths_between_grids(case: Case) -> Iterator[tuple[str, ...]]:
    if len(case.sources) < 2:
        return
    fixed = (line for line in case.lines if not (line.switchable or line.normally_open))
    graph = nx.Graph((line.from_bus, line.to_bus, {"name": line.name}) for line in fixed)
    for section in nx.connected_components(graph):
        buses = [source.bus for source in case.sources if source.bus in section]
        for other in buses[1:]:
            path = nx.shortest_path(graph, buses[0], other)
            yield tuple(graph.edges[edge]["name"] for edge in nx.utils.pairwise(path))
