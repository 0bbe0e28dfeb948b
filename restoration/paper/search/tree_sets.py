"""Sets of trees, given by what is already decided about their lines.

A loop is split by chain, not by line. A chain is a run of lines with only consumers between them. If one
of its lines is open, power can only flow into it, from both ends. That is a convex condition, so one solve
bounds all the choices in a chain, and only the chains that survive are narrowed to a single line.
"""

import itertools
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gridmend.restoration.arrays import Floats, OpenLines
from gridmend.restoration.network.forest import Loops
from gridmend.restoration.network.part import NEARLY_FULL, Part
from gridmend.restoration.paper.model.flow_problem import LineStates
from gridmend.restoration.solvers.linear_solver import Rows

Chain = tuple[tuple[int, int], ...]
"""Lines in path order, each with +1 if it points along the path, else -1."""

# A chain whose opening adds less than about this much loss (per-unit) is unlikely to be ruled out.
TELLING_LOSS_PU = 3e-4
TELLING_FLOW_PU = 1e-3
# How many surviving chains each line at its limit makes up for, when choosing the loop to split.
FULL_LINE_CREDIT = 0.3


@dataclass(eq=False)
class TreeSet:
    """Every tree that has one open line in each chain of `broken`, and all of `kept` closed."""

    part: Part
    broken: tuple[Chain, ...]
    kept: frozenset[int]
    loops: Loops
    """The loops that pass through no broken chain."""
    parent: "TreeSet | None" = None
    rows: list[Rows] = field(default_factory=list)
    """Cuts that hold here, and so in every subset."""
    tried: dict[bytes, bool] = field(default_factory=dict)
    """Whether each choice of loads that was tried here could be carried."""
    estimated: set[bytes] = field(default_factory=set)
    """The choices that the economic dispatch has looked at."""
    failed_checks: int = 0
    voltage_rounds: int = 0
    """How often cuts on the voltage drop were looked for."""
    voltage_binds: bool = False
    """Whether any was found."""
    children: "list[TreeSet] | None" = None

    @classmethod
    def whole(cls, part: Part, opened: OpenLines | None) -> "TreeSet":
        """All trees, or just the one with these lines open."""
        if opened is not None:
            return cls(part, tuple(((line, 1),) for line in opened), frozenset(), Loops(()))
        fixed = frozenset(index for index, line in enumerate(part.lines) if not line.switchable)
        return cls(part, (), fixed, part.loops)

    @cached_property
    def only_tree(self) -> OpenLines | None:
        """The open lines, once the set has just one tree."""
        if self.loops or any(len(chain) > 1 for chain in self.broken):
            return None
        return frozenset(chain[0][0] for chain in self.broken)

    @cached_property
    def lines(self) -> LineStates:
        states = LineStates.of_tree(self.part, [chain[0][0] for chain in self.broken if len(chain) == 1])
        states.closed[list(self.loops.lines - self.kept)] = False
        for chain in self.broken:
            if len(chain) > 1:
                states.closed[[line for line, _ in chain]] = False
                states.one_way[[chain[0][0], chain[-1][0]]] = chain[0][1], -chain[-1][1]
        return states

    @property
    def root(self) -> "TreeSet":
        return self if self.parent is None else self.parent.root

    def valid_rows(self) -> list[Rows]:
        return self.rows if self.parent is None else self.parent.valid_rows() + self.rows

    def row_count(self) -> int:
        """Rows are only ever added, so this tells whether any are new."""
        return len(self.rows) + (0 if self.parent is None else self.parent.row_count())

    def split(self, flows: np.ndarray) -> "list[TreeSet]":
        """Children that share no tree, the likeliest first by `flows`: P or P + jQ, by interval and line."""
        size = np.abs(flows).mean(axis=0)
        # Where limits bind, a bus that is fed from both ends of its chain is what holds the bound up.
        through = max(
            (min(size[line] for line, _ in chain) for chain in self.broken if len(chain) > 1), default=0
        )
        if through > TELLING_FLOW_PU and (np.abs(flows.real) > NEARLY_FULL * self.part.network.limit).any():
            return self._narrow_chain(size)
        return self._split_loop(flows.real, size) if self.loops else self._narrow_chain(size)

    def _narrow_chain(self, size: Floats) -> "list[TreeSet]":
        wide = (chain for chain in self.broken if len(chain) > 1)
        chain = max(wide, key=lambda chain: min(size[line] for line, _ in chain))
        others = tuple(other for other in self.broken if other is not chain)
        weakest = int(np.argmin([size[line] for line, _ in chain]))
        pieces = (chain[weakest : weakest + 1], chain[:weakest], chain[weakest + 1 :])
        return [
            TreeSet(self.part, (*others, piece), self.kept, self.loops, self) for piece in pieces if piece
        ]

    def _split_loop(self, p: Floats, size: Floats) -> "list[TreeSet]":
        network, mean_p = self.part.network, p.mean(axis=0)
        full = np.abs(p).max(axis=0) > NEARLY_FULL * network.limit

        def through_flow(chain: Chain) -> float:
            (first, first_sign), (last, last_sign) = chain[0], chain[-1]
            fed_from_both_ends = mean_p[first] * first_sign >= 0 >= mean_p[last] * last_sign
            return 0.0 if fed_from_both_ends else float(min(size[line] for line, _ in chain))

        flow_of = {chain: through_flow(chain) for chain in self._chains()}

        def chains_of(loop: frozenset[int]) -> list[Chain]:
            return sorted((chain for chain in flow_of if chain[0][0] in loop), key=flow_of.__getitem__)

        def likely_survivors(loop: frozenset[int]) -> float:
            flows = np.array([flow_of[chain] for chain in chains_of(loop)])
            added_loss = network.r[list(loop)].sum() * flows**2
            survivors = (
                np.exp(-added_loss / TELLING_LOSS_PU).sum() - FULL_LINE_CREDIT * full[list(loop)].sum()
            )
            return float(survivors) if flows.size else -np.inf

        joined = (one ^ other for one, other in itertools.combinations(self.loops.basis, 2) if one & other)
        children, kept = [], self.kept
        for chain in chains_of(min((*self.loops.basis, *joined), key=likely_survivors)):
            loops = self.loops.without(chain[0][0])
            if not any(loop <= kept for loop in loops.basis):
                children.append(TreeSet(self.part, (*self.broken, chain), kept, loops, self))
            kept = kept.union(line for line, _ in chain)
        return children

    def _chains(self) -> list[Chain]:
        """The loop lines that can open, grouped by chain."""
        active, in_broken = self.part.feeding_buses, {line for chain in self.broken for line, _ in chain}
        at_bus: list[dict[int, tuple[int, int]]] = [{} for _ in self.part.buses]
        for line, (start, end) in enumerate(self.part.network.ends):
            if line not in in_broken and start != end:
                at_bus[start][line], at_bus[end][line] = (end, 1), (start, -1)
        # Dead ends that only consume, and broken chains, are just more load on the bus that they hang from.
        dead_ends = [bus for bus, lines in enumerate(at_bus) if len(lines) == 1 and bus not in active]
        for bus in dead_ends:
            for line, (other, _) in at_bus[bus].items():
                del at_bus[other][line]
                if len(at_bus[other]) == 1 and other not in active:
                    dead_ends.append(other)
            at_bus[bus] = {}

        def passes_through(bus: int) -> bool:
            return len(at_bus[bus]) == 2 and bus not in active

        chains, left = [], set(self.loops.lines - self.kept)
        for bus in (bus for bus in range(len(at_bus)) if not passes_through(bus)):
            for line, (other, sign) in at_bus[bus].items():
                path = [(line, sign)]
                while passes_through(other):
                    line, (other, sign) = next(step for step in at_bus[other].items() if step[0] != line)
                    path.append((line, sign))
                if chain := tuple(step for step in path if step[0] in left):
                    chains.append(chain)
                    left.difference_update(line for line, _ in chain)
        # What is left joins a bus to itself.
        return chains + [((line, 1),) for line in sorted(left)]
