"""When crews have each damaged line back.

A free crew looks at the quickest way to each dark section, with every repair that lies on it. It takes the
way that reconnects the most weight for each hour of work, and there the repair nearest the supply.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gridmend.restoration.case import Case, Line
from gridmend.restoration.feeder.circuit.build import circuit_of
from gridmend.restoration.feeder.graph.sections import sections_of

_SUPPLY = -1

Step = tuple[int, tuple[str, ...]]
"""A section, and the damaged lines to repair before power enters it by this way."""


def repair_times(case: Case, work_hours: Mapping[str, float], crews: int) -> dict[str, float]:
    """When each line of `work_hours` is back, in the order in which crews take them.

    Any other damaged line is back by itself if it has `repair_hours`, and otherwise never.
    """
    if len(work_hours) <= crews:
        return dict(work_hours)
    ways = _Ways(case, work_hours)
    free_at, back = [0.0] * crews, dict[str, float]()
    while len(back) < len(work_hours):
        line = ways.next_repair() or min((name for name in work_hours if name not in back), key=ways.hours_of)
        back[line] = free_at[0] + work_hours[line]
        heapq.heapreplace(free_at, back[line])
        del ways.left[line]  # the next crew counts on it
    return back


class _Ways:
    """How power could reach each section, limits aside."""

    def __init__(self, case: Case, work_hours: Mapping[str, float]) -> None:
        never = (line.name for line in case.lines if line.damaged and line.repair_hours == math.inf)
        self.left = dict.fromkeys(never, math.inf) | dict(work_hours)
        whole = _repaired(case)
        sections = sections_of(whole, circuit_of(whole))
        section_of = dict(zip((bus.name for bus in case.buses), sections.of_bus.tolist(), strict=True))
        self._weight = [0.0] * sections.count
        for load in case.loads:
            self._weight[section_of[load.bus]] += load.weight
        faults: dict[int, tuple[str, ...]] = defaultdict(tuple)
        for line, inner in zip(whole.lines, sections.inner.tolist(), strict=True):
            if inner and line.name in self.left and not line.switchable:
                faults[section_of[line.from_bus]] += (line.name,)
        gaps = [self._gaps([case.lines[index] for index in link.lines]) for link in sections.links]
        self._steps: dict[int, list[Step]] = {
            section: [(other, gaps[link] + self._longest_first(faults[other])) for link, other in ways]
            for section, ways in enumerate(sections.ways_out(np.ones(len(gaps), dtype=bool)))
        }
        # Local sources last only so long, so they count once nothing more can reach a substation.
        self._supplies = [
            [
                (section, self._longest_first(faults[section]))
                for source, section in sections.holders.items()
                if case.sources[source].kind == "grid" or not grid_only
            ]
            for grid_only in (True, False)
        ]

    def hours_of(self, line: str) -> float:
        return self.left.get(line, 0.0)

    def next_repair(self) -> str | None:
        """None where no repair reconnects any weight."""
        for supply in self._supplies:
            self._steps[_SUPPLY] = supply
            rate, line = max(self._choices(), key=lambda choice: choice[0], default=(0, None))
            if rate > 0:
                return line
        return None

    def _gaps(self, link: Sequence[Line]) -> tuple[str, ...]:
        """The damaged lines of a link that no sound one beside them stands in for."""

        def place(line: Line) -> tuple[frozenset[str], str | None]:
            return frozenset((line.from_bus, line.to_bus)), line.phases

        sound = {place(line) for line in link if line.name not in self.left}
        quickest = {
            place(line): line.name
            for line in sorted(link, key=lambda line: -self.hours_of(line.name))
            if place(line) not in sound
        }
        return self._longest_first(list(quickest.values()))

    def _longest_first(self, lines: Sequence[str]) -> tuple[str, ...]:
        """Where all are needed, several crews finish soonest in this order."""
        return tuple(sorted(lines, key=self.hours_of, reverse=True))

    def _quickest_ways(self) -> dict[int, list[tuple[int, float, str | None]]]:
        """A tree: for each section, those entered from it, with the whole way's hours and first repair."""
        tree: dict[int, list[tuple[int, float, str | None]]] = {}
        queue = [(0.0, _SUPPLY, _SUPPLY, "")]
        while queue:
            hours, section, before, first = heapq.heappop(queue)
            if section in tree:
                continue
            tree[section] = []
            if section != _SUPPLY:
                tree[before].append((section, hours, first or None))
            for other, lines in self._steps[section]:
                if other not in tree and (total := hours + sum(map(self.hours_of, lines))) < math.inf:
                    start = first or next((line for line in lines if line in self.left), "")
                    heapq.heappush(queue, (total, other, section, start))
        return tree

    def _choices(self) -> Iterator[tuple[float, str | None]]:
        """For each way, the weight that it reconnects for each hour, and its first repair."""
        tree, live = self._quickest_ways(), set[int]()
        self._spread(_SUPPLY, live)
        stack = [(iter(tree[_SUPPLY]), 0.0, list[int]())]
        while stack:
            entered, weight, gained = stack[-1]
            if (step := next(entered, None)) is None:
                live.difference_update(gained)
                stack.pop()
                continue
            section, hours, first = step
            gained = self._spread(section, live)
            weight += sum(self._weight[each] for each in gained)
            if gained:
                yield weight / hours, first
            stack.append((iter(tree[section]), weight, gained))

    def _spread(self, section: int, live: set[int]) -> list[int]:
        """Adds to `live` a section and all that it feeds with no further repair, and returns those."""
        gained = [] if section in live else [section]
        live.add(section)
        for each in gained:
            for other, lines in self._steps[each]:
                if other not in live and not any(line in self.left for line in lines):
                    live.add(other)
                    gained.append(other)
        return gained


def _repaired(case: Case) -> Case:
    """The network once all is back. A damaged transformer is merely absent, so it parts sections."""
    kv = {bus.name: bus.kv for bus in case.buses}
    lines = tuple(
        replace(line, damaged=False, switchable=line.switchable or line.transforms(kv))
        if line.damaged
        else line
        for line in case.lines
    )
    if case.substation_back_hours == math.inf:
        return replace(case, lines=lines)
    return replace(case, lines=lines, sources=tuple(replace(each, lost=False) for each in case.sources))
