"""The part of the graph that a search may use."""

from collections.abc import Sequence
from dataclasses import dataclass

from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Island


@dataclass(frozen=True)
class Scope:
    """The ways from section to section, and the holders, that a search may use."""

    ways: list[list[tuple[int, int]]]
    holders: list[int]

    @classmethod
    def of(cls, feeder: Feeder) -> "Scope":
        """Without the ways that no holder can get to, or that lead back out of a dead end."""
        sections = feeder.sections
        reached = feeder.ever_reachable
        ways = sections.ways_out(feeder.ever_usable, reached)
        comes_from: list[set[int]] = [set() for _ in ways]
        for section, each in enumerate(ways):
            for _, other in each:
                comes_from[other].add(section)
        for root in sections.holders.values():
            comes_from[root] |= {-1, -2}
        stack = list(range(len(ways)))
        while stack:
            if len(comes_from[section := stack.pop()]) == 1:
                (only,) = comes_from[section]
                if section in comes_from[only]:
                    comes_from[only].remove(section)
                    ways[section] = [way for way in ways[section] if way[1] != only]
                    stack.append(only)
        return cls(ways, [holder for holder, root in sections.holders.items() if reached[root]])

    @classmethod
    def within(cls, feeder: Feeder, islands: Sequence[Island]) -> "Scope":
        """These islands, or less of them."""
        ways: list[list[tuple[int, int]]] = [[] for _ in range(feeder.sections.count)]
        for section, link, before in sorted(feed for island in islands for feed in island.feeds):
            ways[before].append((link, section))
        return cls(ways, [island.holder for island in islands])

    def around(self, feeder: Feeder, islands: Sequence[Island]) -> "Scope":
        """These islands, each grown as far as it can be, by normally closed links first."""
        links, scope = feeder.sections.links, Scope.within(feeder, islands)
        reached = [section for island in islands for section in island.sections]
        seen = set(reached)
        for holder in (None, *sorted(self.holders, key=lambda holder: -feeder.supply.size[holder])):
            if holder is not None and (root := feeder.sections.holders[holder]) not in seen:
                scope.holders.append(holder)
                reached.append(root)
                seen.add(root)
            for ties in (False, True):
                for section in reached:
                    for link, other in self.ways[section]:
                        if other not in seen and (ties or links[link].normally_closed):
                            scope.ways[section].append((link, other))
                            reached.append(other)
                            seen.add(other)
        return scope
