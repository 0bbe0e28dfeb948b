"""The loop: the master proposes a schedule, the AC check judges it, and a failure becomes a lesson.

Proven lessons come first, and while there are no others the master's bound holds for the nonlinear problem.
The first failure that no proof explains fixes that bound. From then on the search only looks for a plan.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridmend.restoration.feeder.check.ac_check import Operation
from gridmend.restoration.feeder.check.limits import IslandCircuits
from gridmend.restoration.feeder.dispatch.set_points import Failure, find_set_points
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Schedule, groups_on, service
from gridmend.restoration.feeder.graph.switching import operation_count
from gridmend.restoration.feeder.master.master import Goal, Proposal
from gridmend.restoration.feeder.search.learning import Learner
from gridmend.restoration.options import within_gap
from gridmend.restoration.plan import Status


@dataclass(frozen=True)
class Budget:
    """Counts keep results independent of the machine; the clock is a safety net."""

    rounds: int
    """Of proposal and check, before the cuts begin to overshoot so that the search ends."""
    nodes: int
    """Of branch and bound, for each proposal."""
    gap: float
    deadline: float


# Rounds beyond the budget. The overshoot doubles in each.
LAST_ROUNDS = 14


class Search:
    def __init__(
        self,
        feeder: Feeder,
        circuits: IslandCircuits,
        learner: Learner,
        budget: Budget,
        repair: Callable[[Schedule], Operation | None] | None = None,
    ) -> None:
        """`repair` finds what can be served of a schedule that failed. It gets the 1st, 2nd, 4th and so
        on.
        """
        self._repair = repair
        self.feeder, self.learner, self.budget, self._circuits = feeder, learner, budget, circuits
        self.best: Operation | None = None
        self.bound = self.estimate = np.inf
        self.stopped: Status | None = None

    def offer(self, operation: Operation | Failure | None) -> None:
        if isinstance(operation, Operation) and (self.best is None or operation.rank > self.best.rank):
            self.best = operation

    def _propose(self, goal: Goal, gap: float, **options: float) -> Proposal:
        budget, start = self.budget, self.best.schedule if self.best else None
        proposal = self.learner.master().solve(
            goal, start, gap=gap, node_limit=budget.nodes, deadline=budget.deadline, options=options
        )
        if proposal.result.stopped == "time":
            self.stopped = Status.TIME_LIMIT
        return proposal

    def _judge(self, schedule: Schedule, proposal: Proposal, number: int) -> bool:
        outcome = find_set_points(self.feeder, self._circuits, schedule, proposal.p)
        self.offer(outcome)
        if isinstance(outcome, Failure):
            late = number - self.budget.rounds
            self.learner.learn(schedule, outcome, overshoot=0.0 if late < 0 else 2.0**late / 4)
        return isinstance(outcome, Operation)

    def most_service(self) -> None:
        budget, learner = self.budget, self.learner
        for number in range(budget.rounds + LAST_ROUNDS):
            learner.look_ahead(budget.deadline)
            proposal = self._propose(Goal(), budget.gap)
            schedule, served = proposal.schedule, -np.inf if self.best is None else self.best.service
            if learner.lessons.proven:
                self.bound = min(self.bound, proposal.bound)
            if number <= budget.rounds:
                self.estimate = proposal.bound
            if self.stopped is None and (proposal.result.stopped or number > budget.rounds):
                self.stopped = Status.NODE_LIMIT
            if schedule is None or within_gap(served, service(self.feeder, schedule), 0.0):
                return
            if learner.accepts(schedule, proposal.p) and self._judge(schedule, proposal, number):
                return
            if self._repair and not number & (number + 1):
                self.offer(self._repair(schedule))
            if self._is_late() or (self.best and within_gap(self.best.service, proposal.bound, budget.gap)):
                return

    def _is_late(self) -> bool:
        if time.monotonic() > self.budget.deadline:
            self.stopped = Status.TIME_LIMIT
        return self.stopped == Status.TIME_LIMIT

    def fewest_operations(self, least_service: float, rounds: int, *, same_loads: bool = False) -> None:
        """With `same_loads`, the loads of the best plan stay on and off just as they are."""
        on = groups_on(self.feeder, self.best.schedule) if same_loads and self.best else None
        for _ in range(rounds):
            # Over several intervals, proving the tie-breaks would cost more than all the rest.
            proposal = self._propose(
                Goal(least_service, on), 0.0, mip_abs_gap=1e-3 if self.feeder.intervals == 1 else 0.1
            )
            if (schedule := proposal.schedule) is None:
                return
            if self.best and (
                schedule == self.best.schedule
                or (
                    operation_count(self.feeder.sections, schedule) > self.best.switch_operations
                    and self.best.service >= least_service
                )
            ):
                return
            if (
                self.learner.accepts(schedule, proposal.p) and self._judge(schedule, proposal, 0)
            ) or self._is_late():
                return
