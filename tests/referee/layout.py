"""Sections, faults and loops, worked out from a case's tables alone."""

from networkx.utils import UnionFind


def wires(phases):
    return [letter for letter in (phases or "abc").lower() if letter in "abc"]


class Layout:
    def __init__(self, case):
        self.case = case
        self.kv = {bus.name: bus.kv for bus in case.buses}
        self.lost = {source.bus for source in case.sources if source.lost}
        self.grids = [source for source in case.sources if source.kind == "grid" and not source.lost]
        self.switches = {line.name: line for line in case.lines if line.switchable and not line.damaged}
        self.normally_closed = frozenset(
            name for name, line in self.switches.items() if not line.normally_open
        )
        wired = [line for line in case.lines if not line.switchable and not line.normally_open]
        self.fixed = [
            line for line in wired if not line.damaged and not {line.from_bus, line.to_bus} & self.lost
        ]
        broken = [line for line in wired if line.damaged and not self.is_transformer(line)]
        self.barred = self.lost | {bus for line in broken for bus in (line.from_bus, line.to_bus)}
        """Buses that must be dark, and with them all that they are joined to."""

    def is_transformer(self, line):
        steps = self.kv[line.from_bus] != self.kv[line.to_bus]
        return steps or line.tap != 1 or line.regulator or line.transformer

    def conducting(self, closed):
        return [*self.fixed, *(self.switches[name] for name in sorted(closed))]

    def parts(self, closed):
        """The sets of buses that are joined while these switches are closed."""
        joined = UnionFind(self.kv)
        for line in self.conducting(closed):
            joined.union(line.from_bus, line.to_bus)
        return [frozenset(part) for part in joined.to_sets()]

    def lines_in(self, part, closed):
        return tuple(line for line in self.conducting(closed) if line.from_bus in part)

    def has_loop(self, part, closed):
        """Whether a phase has a loop through a switch. Normally closed branches side by side are one."""
        joined, bundles = UnionFind(), set()
        for line in self.lines_in(part, closed):
            for ends in self._conductors(line):
                in_bundle = not line.normally_open and frozenset(ends) in bundles
                if line.switchable and not in_bundle and joined[ends[0]] == joined[ends[1]]:
                    return True
                joined.union(*ends)
                if not line.normally_open:
                    bundles.add(frozenset(ends))
        return False

    @staticmethod
    def _conductors(line):
        pairs = zip(wires(line.phases), wires(line.to_phases or line.phases), strict=False)
        return [((line.from_bus, here), (line.to_bus, there)) for here, there in pairs]
