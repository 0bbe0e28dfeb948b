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
from gridmend.restoration.feeder.dispatch.failure import Failure
from gridmend.restoration.feeder.dispatch.set_points import find_set_points
from gridmend.restoration.feeder.graph.islands import Schedule, groups_on, service, without_idle_islands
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
# What was proposed in time may still be checked for this long.
GRACE_S = 0.2
# While it stays near the normal state, this many operations are worth the least load for one period.
OPERATIONS_WORTH, FINDING_GAP = 20, 1e-3
MOST_RETIMINGS, RETIMING_NODES, TIDYING_NODES = 5, 200, 30


class Search:
    def __init__(
        self,
        circuits: IslandCircuits,
        learner: Learner,
        budget: Budget,
        salvage: Callable[[Schedule], Operation | None] | None = None,
    ) -> None:
        """`salvage` finds what can be served of a failed schedule. It gets the 1st, 2nd, 4th and so on."""
        self._salvage = salvage
        self.feeder, self.learner, self.budget, self._circuits = learner.feeder, learner, budget, circuits
        self.best: Operation | None = None
        self.bound = self.estimate = self._latest = np.inf
        self.stopped: Status | None = None
        self.is_finished = False
        self.operation_cost = 0.0
        self.aim: Ints | None = None
        """By group: the periods of service of the last schedule that failed."""
        self.settles_for: float | None = None
        """Service that is good enough. Only a search that has one looks for schedules near its aim."""
        self._round = self._retimings = 0

    def offer(self, operation: Operation | Failure | None) -> None:
        if isinstance(operation, Operation) and (self.best is None or operation.rank > self.best.rank):
            self.best = operation

    def stay_near_normal(self) -> None:
        """Charge a little for each operation. Far from the normal state, most trees fail for no gain."""
        weight = np.abs(self.feeder.weight[self.feeder.is_valued])
        self.operation_cost = float(weight.min() if weight.size else 1.0) / OPERATIONS_WORTH

    def resume(self, budget: Budget) -> None:
        self.budget, self.stopped, self.is_finished, self._round = budget, None, False, 0
        if self.learner.estimates == 0:
            self.estimate = np.inf

    def _propose(self, goal: Goal, gap: float, nodes: int, **options: float) -> Proposal:
        can_start = not (goal.leeway or goal.is_retiming) and self._is_as_good(goal.service or 0.0, 0.0)
        start = self.best.schedule if self.best and can_start else None
        proposal = self.learner.master(goal).solve(
            start, gap=gap, node_limit=nodes, deadline=self.budget.deadline, options=options
        )
        if proposal.result.stopped == "time":
            self.stopped = Status.TIME_LIMIT
        return proposal

    def _passes(self, proposal: Proposal, overshoot: float = 0.0) -> bool:
        schedule = proposal.schedule and without_idle_islands(self.feeder, proposal.schedule)
        if schedule is None or (p := self.learner.first_guess(schedule, proposal.p)) is None:
            return False
        outcome = find_set_points(self.feeder, self._circuits, schedule, p, self.budget.deadline + GRACE_S)
        self.offer(outcome)
        if isinstance(outcome, Failure):
            self.learner.learn(schedule, outcome, overshoot)
        return isinstance(outcome, Operation)

    def most_service(self, proposals: int | None = None, *, only_proven: bool = False) -> None:
        """Go on until the end, or until that many proposals of new service have failed. It can be resumed."""
        budget, learner = self.budget, self.learner
        learner.look_ahead(budget.deadline)
        while not self.is_finished and self._round < budget.rounds + LAST_ROUNDS:
            if only_proven and not learner.lessons.proven:
                return
            if self._round >= budget.rounds and self._salvage and self.best and self.best.service > 0:
                self.stopped = self.stopped or Status.NODE_LIMIT
                return
            proposal = self._near_aim()
            is_best = proposal is None
            if proposal is None:
                if proposals == 0:
                    return
                proposals, proposal = proposals and proposals - 1, self._most(self._round)
            schedule, late = proposal.schedule, self._round - budget.rounds
            if schedule is None or self._is_as_good(service(self.feeder, schedule), 0.0):
                self.is_finished = True
                return
            if self._passes(proposal, 0.0 if late < 0 else 2.0**late / 4):
                self.is_finished = is_best or self._is_as_good(
                    min(self._latest, self.settles_for or np.inf), budget.gap
                )
                self.aim = None
                continue
            if self._salvage and (self.best is None or not self._round & (self._round + 1)):
                self.offer(self._salvage(schedule))
            self.is_finished = self._is_late() or self._is_as_good(self._latest, budget.gap)
            self._round += 1
            self.aim = (
                self.feeder.repeats @ groups_on(self.feeder, schedule)
                if self.feeder.intervals > 1 and late < 0
                else None
            )

    def _is_as_good(self, value: float, gap: float) -> bool:
        return self.best is not None and within_gap(self.best.service, value, gap)

    def _near_aim(self) -> Proposal | None:
        """The same service at other times is far quicker to find than the best, and so is nearly the same."""
        self._retimings += 1
        if (
            (aim := self.aim) is None
            or self._retimings > MOST_RETIMINGS
            or self._is_as_good(float(aim @ self.feeder.weight), 0.0)
        ):
            return None
        proposal = self._propose(Goal(periods_on=aim), 0.0, RETIMING_NODES, mip_abs_gap=0.02)
        if proposal.schedule is None and self.settles_for is not None:
            proposal = self._propose(Goal(periods_on=aim, leeway=1), self.budget.gap, self.budget.nodes // 2)
        return (
            proposal
            if proposal.schedule and not self._is_as_good(service(self.feeder, proposal.schedule), 0.0)
            else None
        )

    def _most(self, number: int) -> Proposal:
        if self.operation_cost:
            # It seeks a plan, not a proof, so the fewest operations need not be proven either.
            proposal = self._propose(
                Goal(operation_cost=self.operation_cost),
                max(self.budget.gap, FINDING_GAP),
                self.budget.nodes,
                mip_abs_gap=OPERATIONS_WORTH * self.operation_cost / 2,
            )
            self.stopped = self.stopped or (Status.NODE_LIMIT if proposal.result.stopped else None)
            return proposal
        proposal = self._propose(Goal(), self.budget.gap, self.budget.nodes)
        self._latest, self._retimings = proposal.bound, 0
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
        is_tidying = self._is_as_good(goal.service or 0.0, 0.0)
        for number in range(rounds):
            # Over several intervals, proving the tie-breaks would cost more than all the rest.
            proposal = self._propose(
                goal, 0.0, nodes, mip_abs_gap=1e-3 if self.feeder.intervals == 1 else 0.1
            )
            if (schedule := proposal.schedule) is None or (self.best and schedule == self.best.schedule):
                return
            if (
                self.best
                and is_tidying
                and operation_count(self.feeder, schedule) > self.best.switch_operations
            ):
                return
            if self._passes(proposal) or self._is_late():
                return
            if self._salvage and number == 0 and rounds > 1 and self.best is None:
                self.offer(self._salvage(schedule))

    def tidy(self, *, freely: bool, retiming: bool = False) -> None:
        """Fewer operations for the best plan: for the very same loads, or `freely` for the same service.

        `retiming` then tries the same periods of service at other times.
        """
        if (best := self.best) is None:
            return
        budget, on = self.budget, groups_on(self.feeder, best.schedule)
        self.fewest_operations(Goal(best.service, on=None if freely else on), budget.rounds, budget.nodes)
        if retiming and not freely and best.switch_operations:
            self.fewest_operations(Goal(best.service, periods_on=self.feeder.repeats @ on), 2, TIDYING_NODES)
