"""The master on HiGHS's mixed-integer solver, for choices of loads that plain branching does not settle."""

from dataclasses import replace
from enum import Enum

import numpy as np

from gridmend.restoration.paper.model.lossless import lossless_tree
from gridmend.restoration.paper.search.budget import Budget
from gridmend.restoration.paper.search.master import WHOLE_TOLERANCE
from gridmend.restoration.paper.search.search import Search
from gridmend.restoration.solvers.mixed_integer import solve_mip
from gridmend.restoration.solvers.program import Program

# What starting the solver and judging its answer count for.
NODES_PER_ROUND = 60
MAX_NODES_IN_ROUND = 300
# Of the search's gap. The rest is for the losses that the master does not see.
GAP_SHARE = 0.7
HIGHS_OPTIONS = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
}


class Scope(Enum):
    NEAR = "only the loads that the linear program serves in part"
    WHOLE = "every load, which also proves a bound"
    LOSSLESS = "only what the tree could also carry without losses"


def mip_round(search: Search, scope: Scope, gap: float, budget: Budget) -> bool:
    """Solve, and try the answer on the network. False if that taught nothing, so that another would not."""
    subproblem, root = search.subproblem, search.root
    master = subproblem.master
    matrices, integers = master.matrices(root.rows), master.integers
    served = master.service(integers)
    start = (
        master.merge(search.best.served).ravel().astype(float)
        if search.best and search.holds_own_plan
        else None
    )
    if scope is Scope.LOSSLESS:
        program = Program.of(matrices)
        integers = np.concatenate([integers, lossless_tree(program, master.part, served, root.lines.usable)])
        matrices, start = program.matrices(), None
    if scope is Scope.NEAR:
        _, relaxed = master.solve(np.zeros_like(master.ceilings), master.ceilings, root.lines, root.rows)
        if relaxed is None:
            return False
        values = master.service(relaxed.values)
        whole = (np.abs(values - values.round()) <= WHOLE_TOLERANCE).all(axis=0)
        lower, upper = matrices.lower.copy(), matrices.upper.copy()
        lower[served[:, whole]] = upper[served[:, whole]] = values[:, whole].round()
        matrices, integers, start = replace(matrices, lower=lower, upper=upper), served.ravel(), None
    result = solve_mip(
        matrices,
        integers,
        gap=GAP_SHARE * gap,
        node_limit=min(budget.nodes, MAX_NODES_IN_ROUND) if scope is not Scope.WHOLE else budget.nodes,
        deadline=budget.shortened(0.9).deadline,
        start=start,
        options=HIGHS_OPTIONS,
    )
    budget.nodes -= NODES_PER_ROUND + result.nodes
    budget.timed_out |= result.stopped == "time"
    if result.x is None:
        return False
    if scope is Scope.WHOLE:
        search.cap(-result.least_cost)
    service = result.x[served].round().astype(np.intp)
    if search.proven or service.tobytes() in root.tried or -matrices.cost @ result.x <= subproblem.objective:
        return False
    subproblem.try_service(root, service)
    return True
