"""Sets of trees, given by the lines already decided. The search splits them one loop at a time."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gridmend.restoration.arrays import Flags, Floats, Tree
from gridmend.restoration.dispatch import closed_lines
from gridmend.restoration.forest import Loops
from gridmend.restoration.linear_solver import Rows
from gridmend.restoration.part import Part


@dataclass(eq=False)
class Region:
    """Every tree that has all of `opened` open and all of `kept` closed."""

    part: Part
    opened: Tree
    kept: frozenset[int]
    loops: Loops
    parent: "Region | None" = None
    rows: list[Rows] = field(default_factory=list)
    """Cuts that hold here, and so in every region below."""
    tried: dict[bytes, float | None] = field(default_factory=dict)
    """The objective of each choice of loads that was tried here; None if it could not be carried."""
    children: "list[Region] | None" = None

    @classmethod
    def whole(cls, part: Part, tree: Tree | None) -> "Region":
        """All trees, or just `tree`."""
        if tree is not None:
            return cls(part, tree, frozenset(), Loops(()))
        fixed = frozenset(index for index, line in enumerate(part.lines) if not line.switchable)
        return cls(part, frozenset(), fixed, part.loops)

    @cached_property
    def usable(self) -> Flags:
        return closed_lines(self.part, self.opened)

    @cached_property
    def closed(self) -> Flags:
        """The lines that every tree here has."""
        return closed_lines(self.part, self.opened | (self.loops.lines - self.kept))

    def valid_rows(self) -> list[Rows]:
        return self.rows if self.parent is None else self.parent.valid_rows() + self.rows

    def split(self, flow: Floats) -> "list[Region]":
        """One child for each line of a loop that can open, from the least `flow` up; no tree is in two.

        The loop is the one whose mildest cut adds most loss, so that bounds fall early.
        """
        r = self.part.network.r

        def least_added_loss(loop: frozenset[int]) -> float:
            return float(r[list(loop)].sum() * flow[list(loop - self.kept)].min(initial=np.inf) ** 2)

        lines = sorted(max(self.loops.basis, key=least_added_loss) - self.kept, key=lambda line: flow[line])
        children = []
        for index, line in enumerate(lines):
            kept, loops = self.kept.union(lines[:index]), self.loops.without(line)
            if not any(loop <= kept for loop in loops.basis):
                children.append(Region(self.part, self.opened | {line}, kept, loops, self))
        return children
