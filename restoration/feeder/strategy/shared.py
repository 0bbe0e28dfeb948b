"""What the searches on one case share. It only saves work, so no search depends on those before it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gridmend.restoration.feeder.check.ac_check import Operation, checked
from gridmend.restoration.feeder.check.limits import IslandCircuits, Limits, SetPoints
from gridmend.restoration.feeder.dispatch.set_points import find_set_points
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Island, Schedule, with_cold_loads
from gridmend.restoration.feeder.master.scope import Scope
from gridmend.restoration.feeder.master.voltage_drop import VoltageDrop
from gridmend.restoration.feeder.proof.prover import Prover
from gridmend.restoration.feeder.search.by_flows import FlowLearner
from gridmend.restoration.feeder.search.earthing import unearthed_holders
from gridmend.restoration.feeder.search.learner import Learner
from gridmend.restoration.feeder.search.search import GRACE_S, Budget, Search

SALVAGE_ROUNDS, SALVAGE_NODES, SALVAGE_GAP = 2, 100, 2e-3


class Shared:
    def __init__(self, feeder: Feeder) -> None:
        self._feeder, self.circuits = feeder, IslandCircuits(feeder)
        self._provers: dict[bytes, Prover] = {}

    @cached_property
    def _drop(self) -> VoltageDrop:
        return VoltageDrop(self._feeder)

    @cached_property
    def _unearthed(self) -> list[int]:
        return unearthed_holders(self._feeder, self.circuits)

    def prover(self, feeder: Feeder) -> Prover:
        key = b"".join(each.tobytes() for each in (feeder.first_period, feeder.p_max, feeder.demand))
        if key not in self._provers:
            self._provers[key] = Prover(feeder)
        return self._provers[key]

    def flow_learner(self, feeder: Feeder, scope: Scope | None = None, **how: Any) -> FlowLearner:
        return FlowLearner(
            feeder,
            self.prover(feeder),
            scope or Scope.of(feeder),
            lambda: self._drop,
            lambda: self._unearthed,
            **how,
        )

    def search(self, learner: Learner, budget: Budget) -> Search:
        if not isinstance(learner, FlowLearner) or learner.feeder.intervals > 1:
            return Search(self.circuits, learner, budget)

        def within_failed(schedule: Schedule) -> Operation | None:
            short = replace(
                budget,
                rounds=min(SALVAGE_ROUNDS, budget.rounds // 4),
                nodes=SALVAGE_NODES,
                gap=max(budget.gap, SALVAGE_GAP),
                deadline=budget.deadline + GRACE_S,
            )
            search = Search(self.circuits, learner.within(Scope.within(learner.feeder, schedule[0])), short)
            search.most_service()
            # What failed on these trees fails on them in any search.
            learner.take_estimates(search.learner)
            return search.best

        return Search(self.circuits, learner, budget, within_failed)

    def throughout(
        self, feeder: Feeder, islands: tuple[Island, ...], deadline: float = np.inf
    ) -> Operation | None:
        """These islands in every interval, if that passes the AC check."""
        schedule = with_cold_loads(feeder, (islands,) * feeder.intervals)
        outcome = find_set_points(
            feeder,
            self.circuits,
            schedule,
            np.zeros(feeder.p_max.shape),
            deadline + GRACE_S,
            every_obstacle=False,
        )
        return outcome if isinstance(outcome, Operation) else None

    def together(self, feeder: Feeder, steps: Sequence[Mapping[Island, SetPoints]]) -> Operation | None:
        """The AC check of islands that were planned apart, given by interval with their set-points."""
        schedule = tuple(tuple(sorted(step, key=lambda island: island.holder)) for step in steps)
        states = [
            Limits(feeder, interval, island, self.circuits.of(island, feeder.first_period[interval])).state(
                points
            )
            for interval, step in enumerate(steps)
            for island, points in step.items()
        ]
        return checked(feeder, schedule, states)

    def dark(self, feeder: Feeder) -> Operation:
        operation = self.throughout(feeder, ())
        assert operation is not None
        return operation
