"""What every search in a part has in common."""

from dataclasses import dataclass

from gridmend.restoration.network.part import Part
from gridmend.restoration.paper.model.flow_problem import FlowSolver


@dataclass(frozen=True)
class Problem:
    part: Part
    solve_flow: FlowSolver
    gap: float
    estimates: bool = True
    """Whether power flows may stand in for cone solves. Under `cvxpy`, the cross-check, they do not."""
