"""The convex branch-flow problem that judges a choice of loads: what it asks, and its answer."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from gridmend.restoration.arrays import Flags, Floats, Ints
from gridmend.restoration.network.part import Part

# In units of loss. Without it an interior-point solver charges and discharges a battery at once.
CHARGE_COST = 1e-4
# Keeps the current of a line without resistance from floating free of its cone.
LEAST_CURRENT_COST = 1e-8
# Shedding a kW costs this many kW of loss, so nothing is shed that can be carried.
SHED_COST = 100.0
# A choice of loads counts as carried if no more than this is shed.
SHED_TOLERANCE_PU = 1e-6
# Bounds allow this much more power, so that they also cover a plan that is carried only within the tolerance.
BOUND_MARGIN_PU = 2 * SHED_TOLERANCE_PU


@dataclass(frozen=True)
class LineStates:
    usable: Flags
    """Lines that may carry power."""
    closed: Flags
    """Lines known to be closed. Only these obey the voltage-drop equation, so the others may yet open."""
    one_way: Floats
    """+1 where P and Q can only flow from the from-bus, -1 only towards it, 0 either way."""

    @classmethod
    def of_tree(cls, part: Part, opened: Iterable[int]) -> "LineStates":
        usable = np.ones(len(part.lines), dtype=bool)
        usable[list(opened)] = False
        return cls(usable, usable.copy(), np.zeros(len(usable)))


@dataclass(frozen=True)
class FlowProblem:
    """Minimise losses plus the cost of shedding part of the `wanted` loads, which keeps it feasible."""

    part: Part
    lines: LineStates
    wanted: Floats
    """The share of each load to serve, by interval."""
    shed_cost: Floats
    """Of a whole load for one period, in units of loss."""
    fixed_current: Floats | None = None
    """If given, the squared currents that cause losses and drops. The cone then only prices the flows."""
    direction: Floats | None = None
    """If given, a battery only charges where this is negative, and only discharges elsewhere."""

    @property
    def current_cost(self) -> Floats:
        """The cost of each line's squared current for one period."""
        return np.maximum(self.part.network.r, LEAST_CURRENT_COST)


@dataclass(frozen=True)
class Prices:
    """Multipliers by interval: of each bus's balances, each line's drop and limits, and of the loss."""

    active: Floats
    reactive: Floats
    drop: Floats
    forward_limit: Floats
    backward_limit: Floats
    one_way_p: Floats
    one_way_q: Floats
    loss: Floats


@dataclass(frozen=True)
class FlowPoint:
    """An optimum in per-unit, by interval."""

    shed: Floats
    p: Floats
    q: Floats
    voltage: Floats
    line_p: Floats
    line_q: Floats
    loss: Floats


@dataclass(frozen=True)
class FlowAnswer:
    point: FlowPoint | None
    """None where the problem is infeasible, or the solver failed."""
    prices: Prices | None
    """None where the solver failed."""


FlowSolver = Callable[[FlowProblem], FlowAnswer]


def on_all_lines(part: Part, values: Floats | float, lines: Ints) -> Floats:
    """Spread values by interval and entry of `lines` over all lines, with zero elsewhere."""
    spread = np.zeros((part.intervals, len(part.lines)))
    spread[:, lines] = values
    return spread
