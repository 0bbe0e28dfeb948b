"""The shape of a case: its loops, and the tree along which it is normally fed."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from networkx.utils import UnionFind

from gridmend.restoration.case import Case, Line


def loop_closers(case: Case, lines: Iterable[Line]) -> list[str]:
    """The weakest line of each loop among `lines`, a switch if possible. Substations count as joined."""
    kv = {bus.name: bus.kv for bus in case.buses}
    joined = UnionFind()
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
