"""The loop: the master proposes a schedule, the AC check judges it, and a failure becomes a lesson.

Proven lessons come first, and while there are no others the master's bound holds for the nonlinear problem.
The first failure that no proof explains fixes that bound. From then on the search only looks for a plan.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridmend.restoration.arrays import Ints
from gridmend.restoration.feeder.check.ac_check import Operation
from gridmend.restoration.feeder.check.limits import IslandCircuits
from gridmend.restoration.feeder.dispatch.set_points import Failure, find_set_points
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Schedule, groups_on, service
from gridmend.restoration.feeder.graph.switching import operation_count
from gridmend.restoration.feeder.master.master import Goal, Proposal
from gridmend.restoration.feeder.search.learner import Learner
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
        self.bound = self.estimate = self._latest = np.inf
        self.stopped: Status | None = None

    def offer(self, operation: Operation | Failure | None) -> None:
        if isinstance(operation, Operation) and (self.best is None or operation.rank > self.best.rank):
            self.best = operation

    def _propose(self, goal: Goal, gap: float, nodes: int, **options: float) -> Proposal:
        start = (
            self.best.schedule
            if self.best and (goal.service is not None or goal.periods_on is None)
            else None
        )
        proposal = self.learner.master(goal).solve(
            start, gap=gap, node_limit=nodes, deadline=self.budget.deadline, options=options
        )
        if proposal.result.stopped == "time":
            self.stopped = Status.TIME_LIMIT
        return proposal

    def _passes(self, proposal: Proposal, overshoot: float = 0.0) -> bool:
        schedule = proposal.schedule
        if schedule is None or (p := self.learner.first_guess(schedule, proposal.p)) is None:
            return False
        outcome = find_set_points(self.feeder, self._circuits, schedule, p)
        self.offer(outcome)
        if isinstance(outcome, Failure):
            self.learner.learn(schedule, outcome, overshoot)
        return isinstance(outcome, Operation)

    def _periods_on(self, schedule: Schedule) -> Ints:
        return self.feeder.repeats @ groups_on(self.feeder, schedule)

    def most_service(self) -> None:
        budget, learner, retimed = self.budget, self.learner, None
        learner.look_ahead(budget.deadline)
        for number in range(budget.rounds + LAST_ROUNDS):
            # The same service at other times is far quicker to find, and is often all that is needed.
            proposal = (
                self._propose(Goal(periods_on=retimed), 0.01, budget.nodes // 5)
                if retimed is not None
                else None
            )
            if proposal is None or proposal.schedule is None:
                proposal = self._most(number)
            schedule, late = proposal.schedule, number - budget.rounds
            if schedule is None or (
                self.best and within_gap(self.best.service, service(self.feeder, schedule), 0.0)
            ):
                return
            if self._passes(proposal, 0.0 if late < 0 else 2.0**late / 4):
                return
            if self._repair and (self.best is None or not number & (number + 1)):
                self.offer(self._repair(schedule))
            if self._is_late() or (self.best and within_gap(self.best.service, self._latest, budget.gap)):
                return
            retimed = self._periods_on(schedule) if self.feeder.intervals > 1 and late < 0 else None

    def _most(self, number: int) -> Proposal:
        proposal = self._propose(Goal(), self.budget.gap, self.budget.nodes)
        self._latest = proposal.bound
        if self.learner.lessons.proven:
            self.bound = min(self.bound, proposal.bound)
        if number <= self.budget.rounds:
            self.estimate = min(self.estimate, proposal.bound)
        if self.stopped is None and (proposal.result.stopped or number > self.budget.rounds):
            self.stopped = Status.NODE_LIMIT
        return proposal

    def _is_late(self) -> bool:
        if time.monotonic() > self.budget.deadline:
            self.stopped = Status.TIME_LIMIT
        return self.stopped == Status.TIME_LIMIT

    def fewest_operations(self, goal: Goal, rounds: int, nodes: int) -> None:
        for _ in range(rounds):
            # Over several intervals, proving the tie-breaks would cost more than all the rest.
            proposal = self._propose(
                goal, 0.0, nodes, mip_abs_gap=1e-3 if self.feeder.intervals == 1 else 0.1
            )
            if (schedule := proposal.schedule) is None or (self.best and schedule == self.best.schedule):
                return
            if self.best and operation_count(self.feeder.sections, schedule) > self.best.switch_operations:
                return
            if self._passes(proposal) or self._is_late():
                return

    def tidy(self, *, freely: bool) -> None:
        """Fewer operations for the best plan: for the very same loads, or `freely` for the same service."""
        if (best := self.best) is not None:
            goal = Goal(best.service, on=None if freely else groups_on(self.feeder, best.schedule))
            self.fewest_operations(goal, self.budget.rounds, self.budget.nodes)
