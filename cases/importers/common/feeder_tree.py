"""The shape of a case: its loops, and the tree along which it is normally fed."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from networkx.utils import UnionFind

from gridmend.restoration.case import Case, Line
from gridmend.restoration.feeder.circuit.build import circuit_of
from gridmend.restoration.network.topology import loop_closers


def switches_between_grids(case: Case, lines: Iterable[Line] | None = None) -> list[str]:
    """The weakest of `lines` that must open to part the substations. By default, of those normally closed."""
    closed = (
        [line for line in case.lines if not (line.normally_open or line.damaged)]
        if lines is None
        else list(lines)
    )
    if sum(source.kind == "grid" for source in case.sources) < 2:
        return []
    closers = set(loop_closers(case, closed))
    fed = UnionFind()
    for line in closed:
        if line.name not in closers:
            fed.union(line.from_bus, line.to_bus)
    return [line.name for line in closed if fed[line.from_bus] != fed[line.to_bus]]


def switched_loops(case: Case, lines: Iterable[Line]) -> list[str]:
    """A switch for each loop among `lines` that a plan must open.

    The feeder model leaves loops inside a section, branches side by side, and phases on separate paths.
    """
    if case.model == "paper":
        return loop_closers(case, lines)
    circuit, names = circuit_of(case), {line.name for line in lines}
    joined = UnionFind()
    for index, source in enumerate(case.sources):
        for node in circuit.held[index].nodes.tolist() if source.kind == "grid" else ():
            joined.union(node, ("grid", circuit.node_phase[node]))
    joins = [(case.lines[line], one, other) for line, one, other in circuit.joins.tolist()]
    closers, seen = {}, set()
    for line, one, other in sorted(joins, key=lambda join: (join[0].normally_open, join[0].switchable)):
        place = frozenset((one, other)), line.normally_open
        if line.name in names and place not in seen:
            seen.add(place)
            if line.switchable and joined[one] == joined[other]:
                closers[line.name] = True
            joined.union(one, other)
    # A tie between buses with no phase in common closes a loop of buses, though not of phases.
    idle = names - {line.name for line, _, _ in joins}
    return [*closers, *(line.name for line in case.lines if line.name in idle and line.normally_open)]


def closed_loops(case: Case) -> list[str]:
    """One line for each loop that is closed in the normal state."""
    return loop_closers(case, (line for line in case.lines if not (line.normally_open or line.damaged)))


@dataclass(frozen=True)
class FeederTree:
    feeders: dict[str, tuple[str, Line] | None]
    """Each bus in depth-first order, with the bus and line that feed it. None at a root."""
    downstream_kw: dict[str, float]
    """The load at each bus and beyond it."""


def feeder_tree(case: Case, roots: list[str]) -> FeederTree:
    """Reaches whatever is connected to `roots`, through ties only where there is no other way."""
    usable = [line for line in case.lines if not line.damaged]
    left_out = set(loop_closers(case, usable))
    neighbours = defaultdict(list)
    for line in usable:
        if line.name not in left_out:
            neighbours[line.from_bus].append((line.to_bus, line))
            neighbours[line.to_bus].append((line.from_bus, line))
    feeders: dict[str, tuple[str, Line] | None] = {}
    stack: list[tuple[str, tuple[str, Line] | None]] = [(root, None) for root in reversed(roots)]
    while stack:
        bus, feeder = stack.pop()
        if bus not in feeders:
            feeders[bus] = feeder
            stack += [(other, (bus, line)) for other, line in reversed(neighbours[bus])]
    downstream_kw = dict.fromkeys(feeders, 0.0)
    for load in case.loads:
        if load.bus in feeders:
            downstream_kw[load.bus] += load.p_kw
    for bus, feeder in reversed(feeders.items()):
        if feeder:
            downstream_kw[feeder[0]] += downstream_kw[bus]
    return FeederTree(feeders, downstream_kw)
