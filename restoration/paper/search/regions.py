"""Sets of trees, given by what is already decided about their lines.

A loop is split by stretch, not by line. A stretch is a run of lines with only consumers between them. If one
of its lines is open, power can only flow into it, from both ends. That is a convex condition, so one solve
bounds all the choices in a stretch, and only the stretches that survive are narrowed to a single line.
"""

import itertools
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gridmend.restoration.arrays import Floats, Tree
from gridmend.restoration.network.forest import Loops
from gridmend.restoration.network.part import NEARLY_FULL, Part
from gridmend.restoration.paper.model.branch_flow import LineStates
from gridmend.restoration.solvers.linear_solver import Rows

Stretch = tuple[tuple[int, int], ...]
"""Lines in path order, each with +1 if it points along the path, else -1."""

# A stretch whose opening adds less than about this much loss (per-unit) is unlikely to be ruled out.
TELLING_LOSS_PU = 3e-4
# How many surviving stretches each line at its limit makes up for, when choosing the loop to split.
FULL_LINE_CREDIT = 0.3


@dataclass(eq=False)
class Region:
    """Every tree that has one open line in each of `gaps`, and all of `kept` closed."""

    part: Part
    gaps: tuple[Stretch, ...]
    kept: frozenset[int]
    loops: Loops
    """The loops that no gap breaks."""
    parent: "Region | None" = None
    rows: list[Rows] = field(default_factory=list)
    """Cuts that hold here, and so in every region below."""
    tried: dict[bytes, bool] = field(default_factory=dict)
    """Whether each choice of loads that was tried here could be carried."""
    children: "list[Region] | None" = None

    @classmethod
    def whole(cls, part: Part, tree: Tree | None) -> "Region":
        """All trees, or just `tree`."""
        if tree is not None:
            return cls(part, tuple(((line, 1),) for line in tree), frozenset(), Loops(()))
        fixed = frozenset(index for index, line in enumerate(part.lines) if not line.switchable)
        return cls(part, (), fixed, part.loops)

    @cached_property
    def tree(self) -> Tree | None:
        """The region's only tree, once it has just one."""
        if self.loops or any(len(gap) > 1 for gap in self.gaps):
            return None
        return frozenset(gap[0][0] for gap in self.gaps)

    @cached_property
    def lines(self) -> LineStates:
        states = LineStates.of_tree(self.part, [gap[0][0] for gap in self.gaps if len(gap) == 1])
        states.closed[list(self.loops.lines - self.kept)] = False
        for gap in self.gaps:
            if len(gap) > 1:
                states.closed[[line for line, _ in gap]] = False
                states.one_way[[gap[0][0], gap[-1][0]]] = gap[0][1], -gap[-1][1]
        return states

    def valid_rows(self) -> list[Rows]:
        return self.rows if self.parent is None else self.parent.valid_rows() + self.rows

    def split(self, flows: np.ndarray) -> "list[Region]":
        """Children that share no tree, the likeliest first by `flows`: P or P + jQ, by block and line."""
        size = np.abs(flows).mean(axis=0)
        return self._split_loop(flows.real, size) if self.loops else self._narrow_gap(size)

    def _narrow_gap(self, size: Floats) -> "list[Region]":
        wide = (gap for gap in self.gaps if len(gap) > 1)
        gap = max(wide, key=lambda gap: min(size[line] for line, _ in gap))
        others = tuple(other for other in self.gaps if other is not gap)
        weakest = int(np.argmin([size[line] for line, _ in gap]))
        pieces = (gap[weakest : weakest + 1], gap[:weakest], gap[weakest + 1 :])
        return [Region(self.part, (*others, piece), self.kept, self.loops, self) for piece in pieces if piece]

    def _split_loop(self, p: Floats, size: Floats) -> "list[Region]":
        network, mean_p = self.part.network, p.mean(axis=0)
        full = np.abs(p).max(axis=0) > NEARLY_FULL * network.limit

        def through_flow(stretch: Stretch) -> float:
            (first, first_sign), (last, last_sign) = stretch[0], stretch[-1]
            fed_from_both_ends = mean_p[first] * first_sign >= 0 >= mean_p[last] * last_sign
            return 0.0 if fed_from_both_ends else float(min(size[line] for line, _ in stretch))

        flow_of = {stretch: through_flow(stretch) for stretch in self._stretches()}

        def stretches_of(loop: frozenset[int]) -> list[Stretch]:
            return sorted((stretch for stretch in flow_of if stretch[0][0] in loop), key=flow_of.__getitem__)

        def likely_survivors(loop: frozenset[int]) -> float:
            flows = np.array([flow_of[stretch] for stretch in stretches_of(loop)])
            added_loss = network.r[list(loop)].sum() * flows**2
            survivors = (
                np.exp(-added_loss / TELLING_LOSS_PU).sum() - FULL_LINE_CREDIT * full[list(loop)].sum()
            )
            return float(survivors) if flows.size else -np.inf

        joined = (one ^ other for one, other in itertools.combinations(self.loops.basis, 2) if one & other)
        children, kept = [], self.kept
        for stretch in stretches_of(min((*self.loops.basis, *joined), key=likely_survivors)):
            loops = self.loops.without(stretch[0][0])
            if not any(loop <= kept for loop in loops.basis):
                children.append(Region(self.part, (*self.gaps, stretch), kept, loops, self))
            kept = kept.union(line for line, _ in stretch)
        return children

    def _stretches(self) -> list[Stretch]:
        """The loop lines that can open, grouped by stretch."""
        active, in_gaps = self.part.feeding_buses, {line for gap in self.gaps for line, _ in gap}
        at_bus: list[dict[int, tuple[int, int]]] = [{} for _ in self.part.buses]
        for line, (start, end) in enumerate(self.part.network.ends):
            if line not in in_gaps and start != end:
                at_bus[start][line], at_bus[end][line] = (end, 1), (start, -1)
        # Dead ends that only consume, and gaps, are just more load on the bus that they hang from.
        dead_ends = [bus for bus, lines in enumerate(at_bus) if len(lines) == 1 and bus not in active]
        for bus in dead_ends:
            for line, (other, _) in at_bus[bus].items():
                del at_bus[other][line]
                if len(at_bus[other]) == 1 and other not in active:
                    dead_ends.append(other)
            at_bus[bus] = {}

        def passes_through(bus: int) -> bool:
            return len(at_bus[bus]) == 2 and bus not in active

        stretches, left = [], set(self.loops.lines - self.kept)
        for bus in (bus for bus in range(len(at_bus)) if not passes_through(bus)):
            for line, (other, sign) in at_bus[bus].items():
                path = [(line, sign)]
                while passes_through(other):
                    line, (other, sign) = next(step for step in at_bus[other].items() if step[0] != line)
                    path.append((line, sign))
                if stretch := tuple(step for step in path if step[0] in left):
                    stretches.append(stretch)
                    left.difference_update(line for line, _ in stretch)
        # What is left joins a bus to itself.
        return stretches + [((line, 1),) for line in sorted(left)]
