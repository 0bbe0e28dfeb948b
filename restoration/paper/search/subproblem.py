"""The network's answer to the master: cuts for it and, on a tree, checked operations."""

import numpy as np

from gridmend.restoration.arrays import Flags, Floats, Ints, OpenLines, Phasors
from gridmend.restoration.network.part import Part
from gridmend.restoration.options import within_gap
from gridmend.restoration.paper.check.ac_check import Operation, Rejection, SetPoints, bus_injections, check
from gridmend.restoration.paper.dispatch.economic_dispatch import economic_dispatch
from gridmend.restoration.paper.dispatch.schedule import longest_stretches, schedule
from gridmend.restoration.paper.dispatch.sensitivities import limit_prices, mesh_loss_prices
from gridmend.restoration.paper.dispatch.trials import STRICT_PU, Trial, confirm, relax_loads, try_loads
from gridmend.restoration.paper.model.cuts import cuts_from
from gridmend.restoration.paper.model.flow_problem import Prices
from gridmend.restoration.paper.model.voltage_cuts import VoltageCuts
from gridmend.restoration.paper.search.frontier import checked_bound
from gridmend.restoration.paper.search.master import WHOLE_TOLERANCE, Master, Relaxed
from gridmend.restoration.paper.search.problem import Problem
from gridmend.restoration.paper.search.tree_sets import TreeSet

# Shedding more than this share of the supply means that the network binds, not just its losses.
HEAVY_SHEDDING_PU = 0.01
# Below this many buses x intervals, a cone solve is as quick as the economic dispatch.
LEAST_SIZE_FOR_ESTIMATES = 100
MAX_VOLTAGE_ROUNDS = 20


class Subproblem:
    """Tries choices of loads on sets of trees, and keeps the best that were carried."""

    def __init__(self, problem: Problem, master: Master) -> None:
        self.part, self.master, self._problem = problem.part, master, problem
        self.best: Operation | None = None
        self.best_on_mesh: Trial | None = None
        """The best whole loads that lines with loops were found to carry. They are no plan."""
        self.solves = 0
        self.unscheduled = 0
        """How many mean services no schedule has matched."""
        self.failed_checks = 0
        """How many choices the cone program carried, but no set-points that pass the AC check."""
        self.estimates = problem.estimates and len(self.part.slacks) == 1
        """Whether to try the economic dispatch before a cone solve. It ends once the network binds."""
        self._relaxed = False
        self._cuts_voltage = VoltageCuts.hold_in(self.part)
        self._voltage_cuts: tuple[bytes, VoltageCuts] | None = None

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
        """Note in `trees` whether they can carry each load for that many periods of each interval.

        An estimate settles nothing, so a choice that the master comes back to gets a cone solve.
        """
        key, merged, opened = service.tobytes(), self.master.part, trees.only_tree
        wanted = service / merged.repeats[:, None]
        if opened is not None and key not in trees.estimated and not (wanted % 1).any():
            trees.estimated.add(key)
            if self._estimate(trees, opened, merged, wanted) is not None:
                return
        trees.tried[key] = self._carries(trees, service)

    def try_served(self, trees: TreeSet, served: Flags, *, thorough: bool = True) -> bool:
        """Can the one tree carry these loads, given by period? Unless `thorough`, an estimate's no stands."""
        opened, merged, wanted = trees.only_tree, self.master.part, served.astype(float)
        assert opened is not None
        if merged.intervals == 1:
            starts = self.part.interval_starts(wanted)
            merged, wanted = self.part.merged(starts), wanted[starts]
        estimate = self._estimate(trees, opened, merged, wanted)
        has_no_choice = self.estimates and len(merged.sources) == 1 and merged.grid_fed
        if estimate or (not thorough and (estimate is not None or has_no_choice)):
            return bool(estimate)
        trial = self._add_cuts(trees, try_loads(self._problem.solve_flow, merged, trees.lines, wanted))
        return self._confirm(trees, opened, trial)

    def round_relaxation(self, trees: TreeSet) -> None:
        """Solve with partial loads for its cuts and, on a tree, try the loads that it serves wholly."""
        self._relaxed, merged = True, self.master.part
        point = self._add_cuts(trees, relax_loads(self._problem.solve_flow, merged, trees.lines)).answer.point
        if point is not None and trees.only_tree is not None:
            service = np.floor((1 - point.shed) * merged.repeats[:, None] + 1e-5).astype(np.intp)
            self.try_service(trees, longest_stretches(service) if merged.intervals > 1 else service)

    def add_mesh_losses(self, trees: TreeSet, operation: Operation) -> None:
        """A cut for the mesh, from the least losses that it would have with this operation's injections."""
        merged = self.master.part
        injection = bus_injections(self.part, operation.served, operation.p, operation.q)
        if merged.intervals == 1:
            injection = injection.mean(axis=0, keepdims=True)
        self._add_loss_cuts(trees, mesh_loss_prices(merged, injection))

    def add_voltage_cuts(self, trees: TreeSet, relaxed: Relaxed) -> bool:
        """Cut off the master's loads if no tree of the set could keep their voltage up. True if so."""
        merged = self.master.part
        rounds = MAX_VOLTAGE_ROUNDS if trees.parent is None else trees.root.voltage_binds
        if trees.voltage_rounds >= rounds or not self._cuts_voltage:
            return False
        if self._voltage_cuts is None or self._voltage_cuts[0] != trees.lines.usable.tobytes():
            self._voltage_cuts = trees.lines.usable.tobytes(), VoltageCuts(merged, trees.lines.usable)
        cuts = self._voltage_cuts[1].violated_by(
            self.master.service(relaxed.values) / merged.repeats[:, None]
        )
        trees.voltage_rounds += 1 if cuts else MAX_VOLTAGE_ROUNDS // 2
        if cuts:
            trees.voltage_binds = True
            trees.rows.append(self.master.load_rows(cuts))
        return cuts is not None

    def flows(self, trees: TreeSet, relaxed: Relaxed) -> np.ndarray:
        """P + jQ by interval and line, for the master's loads or as much of them as the lines can carry."""
        merged, solve = self.master.part, self._problem.solve_flow
        share = self.master.service(relaxed.values) / merged.repeats[:, None]
        trial = self._add_cuts(
            trees, try_loads(solve, merged, trees.lines, share * (share > WHOLE_TOLERANCE))
        )
        if trial.shed_pu > HEAVY_SHEDDING_PU:
            trial = self._add_cuts(trees, relax_loads(solve, merged, trees.lines))
        point = trial.answer.point
        return self.master.line_flows(relaxed) if point is None else point.line_p + 1j * point.line_q

    def _estimate(self, trees: TreeSet, opened: OpenLines, merged: Part, wanted: Floats) -> bool | None:
        """Whether the economic dispatch carries these whole loads. None where it cannot tell."""
        has_choice = len(merged.sources) > 1
        if not self.estimates or (
            has_choice and merged.intervals * len(merged.buses) < LEAST_SIZE_FOR_ESTIMATES
        ):
            return None
        self.solves += 1
        if estimate := economic_dispatch(merged, opened, wanted):
            self._add_loss_cuts(trees, estimate.prices)
            if not estimate.suffices:
                return False
            served, power, voltage = (
                np.repeat(values, merged.repeats, axis=0)
                for values in (wanted, estimate.power, estimate.voltage)
            )
            points = SetPoints(opened, served > 0.5, power.real, power.imag, voltage.real)
            outcome = check(self.part, points, STRICT_PU)
            if not isinstance(outcome, Rejection):
                self._take(trees, outcome)
                return True
            if {"line_limits", "voltage_band"}.isdisjoint(outcome.broken):
                return None
            if not has_choice and outcome.flow:
                starts = np.cumsum(merged.repeats) - merged.repeats
                self._add_limit_cuts(trees, opened, outcome.flow.sent[starts], outcome.flow.voltage[starts])
                return False
        self.estimates = not has_choice
        return None

    def _carries(self, trees: TreeSet, service: Ints) -> bool:
        merged, opened = self.master.part, trees.only_tree
        wanted = service / merged.repeats[:, None]
        trial = self._add_cuts(trees, try_loads(self._problem.solve_flow, merged, trees.lines, wanted))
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
        if not (wanted % 1).any():
            return self._confirm(trees, opened, trial)
        carried = self.try_served(trees, schedule(self.part, service[0]))
        self.unscheduled += not (carried and within_gap(self.objective, trial.objective, self._problem.gap))
        return carried

    def _confirm(self, trees: TreeSet, opened: OpenLines, trial: Trial) -> bool:
        operation = confirm(self._problem.solve_flow, self.part, opened, trial)
        if operation:
            self._take(trees, operation)
        elif trial.carried:
            self.failed_checks += 1
            trees.failed_checks += 1
        return operation is not None

    def _take(self, trees: TreeSet, operation: Operation) -> None:
        master, rows = self.master, trees.valid_rows()
        # A false cut would otherwise go unseen for as long as other nodes hold the bound up.
        if master.cuts_off(operation, rows):
            lower, upper = np.zeros_like(master.ceilings), master.ceilings.copy()
            master.service(lower)[:] = master.service(upper)[:] = master.merge(operation.served)
            checked_bound(self.part, master.solve(lower, upper, trees.lines, rows)[0], operation.objective)
        self.offer(operation)

    def _add_cuts(self, trees: TreeSet, trial: Trial) -> Trial:
        self.solves += 1
        trees.rows += (self.master.rows_for(cuts) for cuts in trial.cuts())
        if trees.only_tree is not None and trial.carried is None and (point := trial.answer.point):
            self._add_limit_cuts(trees, trees.only_tree, point.line_p + 1j * point.line_q, point.voltage)
        return trial

    def _add_limit_cuts(self, trees: TreeSet, opened: OpenLines, sent: Phasors, voltage: Floats) -> None:
        intervals, prices = limit_prices(self.part, self.part.forest(opened), sent, voltage)
        if prices:
            trees.rows.append(self.master.rows_for(cuts_from(self.part, prices, trees.lines), intervals))

    def _add_loss_cuts(self, trees: TreeSet, prices: Prices) -> None:
        trees.rows.append(self.master.rows_for(cuts_from(self.part, prices, trees.lines)))
