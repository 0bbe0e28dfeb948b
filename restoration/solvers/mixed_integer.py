"""Mixed-integer linear programs on HiGHS."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import highspy
import numpy as np

from gridmend.restoration.arrays import Floats, Ints
from gridmend.restoration.solvers.linear_solver import highs_with, run
from gridmend.restoration.solvers.program import Matrices

FEASIBILITY_TOLERANCE = 1e-7
# Options for small programs, where HiGHS's cuts, restarts and sub-MIPs cost more than they save.
BRANCH_ONLY: dict[str, Any] = {
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pool_soft_limit": 1,
    "mip_pscost_minreliable": 0,
}

_Status = highspy.HighsModelStatus


@dataclass(frozen=True)
class MipResult:
    x: Floats | None
    """The best point found. None where there is none, or a limit came first."""
    least_cost: float
    """HiGHS's dual bound: inf if the program is infeasible, -inf if nothing was proven."""
    nodes: int
    stopped: Literal["nodes", "time"] | None


def solve_mip(
    matrices: Matrices,
    integers: Ints,
    *,
    gap: float = 0.0,
    node_limit: int | None = None,
    deadline: float = np.inf,
    start: Floats | None = None,
    options: Mapping[str, Any] | None = None,
) -> MipResult:
    """`deadline` is on the clock of `time.monotonic`. Without `integers` this solves the linear program.

    HiGHS fills in the entries of `start` that are NaN.
    """
    seconds = deadline - time.monotonic()
    if seconds <= 0:
        return MipResult(None, -np.inf, 0, "time")
    settings = {
        "mip_rel_gap": gap,
        "mip_abs_gap": 1e-7,
        "mip_feasibility_tolerance": FEASIBILITY_TOLERANCE,
        "time_limit": float(seconds),
        **({} if node_limit is None else {"mip_max_nodes": max(node_limit, 1)}),
        **(options or {}),
    }
    highs = highs_with(matrices, settings)
    highs.changeColsIntegrality(len(integers), integers.astype(np.int32), np.ones(len(integers), np.uint8))
    if start is not None:
        given = np.flatnonzero(~np.isnan(start))
        highs.setSolution(len(given), given.astype(np.int32), start[given])
    run(highs)
    status, info = highs.getModelStatus(), highs.getInfo()
    nodes = max(info.mip_node_count, 0)
    if status == _Status.kInfeasible:
        return MipResult(None, np.inf, nodes, None)
    if status not in (_Status.kOptimal, _Status.kSolutionLimit, _Status.kTimeLimit):
        return MipResult(None, -np.inf, nodes, None)
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    linear_optimum = info.objective_function_value if status == _Status.kOptimal else -np.inf
    return MipResult(
        np.array(highs.getSolution().col_value) if found else None,
        info.mip_dual_bound if len(integers) else linear_optimum,
        nodes,
        None if status == _Status.kOptimal else "time" if status == _Status.kTimeLimit else "nodes",
    )
