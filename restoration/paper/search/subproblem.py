"""The network's answer to the master: cuts for it and, on a tree, checked operations."""

import numpy as np

from gridmend.restoration.arrays import Ints
from gridmend.restoration.network.part import Part
from gridmend.restoration.options import within_gap
from gridmend.restoration.paper.check.ac_check import Operation
from gridmend.restoration.paper.model.flow_problem import FlowSolver
from gridmend.restoration.paper.search.dispatch import Trial, confirm, relax_loads, try_loads, try_service
from gridmend.restoration.paper.search.frontier import checked_bound
from gridmend.restoration.paper.search.master import WHOLE_TOLERANCE, Master, Relaxed
from gridmend.restoration.paper.search.schedule import longest_stretches, schedule
from gridmend.restoration.paper.search.tree_sets import TreeSet

# Shedding more than this share of the supply means that the network binds, not just its losses.
HEAVY_SHEDDING_PU = 0.01


class Subproblem:
    """Tries choices of loads on sets of trees, and keeps the best that were carried."""

    def __init__(self, part: Part, master: Master, solve_flow: FlowSolver, gap: float) -> None:
        self.part, self.master = part, master
        self._solve_flow, self._gap = solve_flow, gap
        self.best: Operation | None = None
        self.best_on_mesh: Trial | None = None
        """The best whole loads that lines with loops were found to carry. They are no plan."""
        self.solves = 0
        self.unscheduled = 0
        """How many mean services no schedule has matched."""
        self._relaxed = False

    @property
    def objective(self) -> float:
        return -np.inf if self.best is None else self.best.objective

    @property
    def to_beat(self) -> float:
        return max(self.objective, -np.inf if self.best_on_mesh is None else self.best_on_mesh.objective)

    def offer(self, operation: Operation | None) -> None:
        if operation and operation.objective > self.objective:
            self.best = operation

    def try_service(self, trees: TreeSet, service: Ints) -> None:
        """Note in `trees.tried` whether they can carry each load for that many periods of each interval."""
        trees.tried[service.tobytes()] = self._carries(trees, service)

    def round_relaxation(self, trees: TreeSet) -> None:
        """Solve with partial loads for its cuts and, on a tree, try the loads that it serves wholly."""
        self._relaxed, merged = True, self.master.part
        point = self._add_cuts(trees, relax_loads(self._solve_flow, merged, trees.lines)).answer.point
        if point is not None and trees.only_tree is not None:
            service = np.floor((1 - point.shed) * merged.repeats[:, None] + 1e-5).astype(np.intp)
            self.try_service(trees, longest_stretches(service) if merged.intervals > 1 else service)

    def flows(self, trees: TreeSet, relaxed: Relaxed) -> np.ndarray:
        """P + jQ by interval and line, for the master's loads or as much of them as the lines can carry."""
        merged = self.master.part
        share = self.master.service(relaxed.values) / merged.repeats[:, None]
        wanted = share * (share > WHOLE_TOLERANCE)
        trial = self._add_cuts(trees, try_loads(self._solve_flow, merged, trees.lines, wanted))
        if trial.shed_pu > HEAVY_SHEDDING_PU:
            trial = self._add_cuts(trees, relax_loads(self._solve_flow, merged, trees.lines))
        point = trial.answer.point
        return relaxed.flows if point is None else point.line_p + 1j * point.line_q

    def _carries(self, trees: TreeSet, service: Ints) -> bool:
        merged, opened = self.master.part, trees.only_tree
        wanted = service / merged.repeats[:, None]
        trial = self._add_cuts(trees, try_loads(self._solve_flow, merged, trees.lines, wanted))
        if trial.carried is None:
            network_binds = trees.tried or trial.shed_pu > 5 * HEAVY_SHEDDING_PU
            if network_binds and trees.parent is None and not self._relaxed:
                # One solve with partial loads shows where the network binds, better than many trials.
                self.round_relaxation(trees)
            return False
        if opened is None:
            if self.best_on_mesh is None or trial.objective > self.best_on_mesh.objective:
                self.best_on_mesh = trial
            return True
        if (wanted % 1).any():
            mean_objective, served = trial.objective, schedule(self.part, service[0])
            trial = self._add_cuts(trees, try_service(self._solve_flow, self.part, opened, served))
            if trial.carried is None or not within_gap(trial.objective, mean_objective, self._gap):
                self.unscheduled += 1
        operation = confirm(self._solve_flow, self.part, opened, trial)
        if operation and operation.objective > self.objective:
            # A false cut would otherwise go unseen for as long as other nodes hold the bound up.
            bound = self.master.bound_of(service, trees.lines, trees.valid_rows())
            checked_bound(self.part, bound, operation.objective)
            self.best = operation
        return operation is not None

    def _add_cuts(self, trees: TreeSet, trial: Trial) -> Trial:
        self.solves += 1
        trees.rows += (self.master.rows_for(cuts) for cuts in trial.cuts())
        return trial
