"""Learning for the master of flows: a failure brings in voltages, and cuts from the power flow's slopes."""

import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridmend.restoration.arrays import Floats
from gridmend.restoration.feeder.dispatch.failure import Failure, Obstacle
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.master.by_flows import FlowMaster
from gridmend.restoration.feeder.master.master import Goal
from gridmend.restoration.feeder.master.scope import Scope
from gridmend.restoration.feeder.master.voltage_drop import VoltageDrop
from gridmend.restoration.feeder.proof.prover import Prover
from gridmend.restoration.feeder.search.learner import Learner
from gridmend.restoration.feeder.search.linear_cuts import limit_cut, loss_cut, rating_cuts, voltage_misses

MOST_MARGIN_PU = 0.01
# Voltages on three phases make the master many times slower, so cuts alone get this many tries.
THREE_PHASE_PATIENCE = 5


class FlowLearner(Learner):
    """With `wide`, a lesson is taken to hold for other islands too. That is quick, and may miss the best."""

    def __init__(
        self,
        feeder: Feeder,
        prover: Prover,
        scope: Scope,
        drop: Callable[[], VoltageDrop],
        unearthed: Callable[[], list[int]],
        *,
        refutations: int = 0,
        wide: bool = True,
    ) -> None:
        super().__init__(feeder, prover)
        self._scope, self._drop, self._refutations, self._wide = scope, drop, refutations, wide
        self._unearthed = unearthed
        self._modelled: dict[int, Floats] = {}
        """The loads whose voltages the last master had, with their margins."""

    def within(self, scope: Scope) -> "FlowLearner":
        """A learner for fewer ways, which starts from these lessons."""
        learner = FlowLearner(self.feeder, self.prover, scope, self._drop, self._unearthed)
        learner.lessons = self.lessons.copy()
        learner.lessons.voltage_failures = -sys.maxsize
        learner.give_up_proof()
        return learner

    def take_estimates(self, other: Learner) -> None:
        """Take over the cuts of one that began with these lessons, as far as they did not overshoot."""
        if self._wide and not self.lessons.proven:
            self.lessons.cuts += other.lessons.cuts[len(self.lessons.cuts) : other.lessons.plain_cuts]

    def knowing(self, other: Learner) -> "FlowLearner":
        """Take over those of another's estimates that hold in any interval."""
        lessons = other.lessons.copy()
        self.lessons.margins, self.lessons.confined = lessons.margins, lessons.confined
        self.give_up_proof()
        return self

    def give_up_proof(self) -> None:
        super().give_up_proof()
        self.lessons.confined = sorted({*self.lessons.confined, *self._unearthed()})

    def master(self, goal: Goal) -> FlowMaster:
        lessons, drop = self.lessons, None
        pays = self.feeder.circuit.phases == 1 or lessons.voltage_failures > THREE_PHASE_PATIENCE
        if lessons.margins is not None and pays and (not lessons.proven or self._drop().is_bound):
            drop = self._drop()
            self._modelled = dict.fromkeys(drop.lowest, np.zeros(2)) | lessons.margins
        return FlowMaster(self.feeder, self.prover.totals, lessons, goal, self._scope, drop)

    def _proves(self, failure: Failure) -> bool:
        lessons, failing = (
            self.lessons,
            [each for each in failure.obstacles if each.fails and not each.model.state.lacks_earth],
        )
        misses = {load: miss for obstacle in failing for load, miss in voltage_misses(obstacle).items()}
        lessons.voltage_failures += bool(misses)
        if new := [load for load in misses if load not in self._modelled]:
            lessons.margins = dict.fromkeys(new, np.zeros(2)) | (lessons.margins or {})
            if lessons.proven and self.feeder.circuit.phases == 1 and self._drop().is_bound:
                return True
        self._refutations -= 1
        if not lessons.proven or self._refutations < 0:
            return False
        refuted = [obstacle.place for obstacle in failing if self.prover.refutes(*obstacle.place)]
        lessons.failed |= dict.fromkeys(refuted)
        return bool(refuted)

    def _estimate(self, failure: Failure, overshoot: float) -> bool:
        wide, cuts = self._wide or overshoot > 0, self.lessons.cuts
        for obstacle in failure.obstacles:
            if obstacle.fails and obstacle.model.state.lacks_earth:
                self.lessons.confined.append(obstacle.place[1].holder)
                continue
            if obstacle.fails:
                cuts += rating_cuts(obstacle, overshoot)
                if wide:
                    self._widen_margins(obstacle)
            if (obstacle.fails or obstacle.answer.energy_price) and (
                cut := limit_cut(obstacle, wide=wide, overshoot=overshoot)
            ):
                cuts += (replace(cut, interval=each) for each in self._alike(cut.interval))
            if obstacle.answer.energy_price:
                cuts.append(loss_cut(obstacle, wide=wide, overshoot=overshoot))

        if not overshoot:
            self.lessons.plain_cuts = len(cuts)
        return False

    def _alike(self, interval: int) -> list[int]:
        """The intervals with this one's demand and sources."""
        data = np.hstack([self.feeder.demand, self.feeder.p_max])
        return np.flatnonzero((data == data[interval]).all(axis=1)).tolist()

    def _widen_margins(self, obstacle: Obstacle) -> None:
        """Where the linear model had passed a load, it erred by at least the miss."""
        for load, miss in voltage_misses(obstacle).items():
            if load in self._modelled and (margins := self.lessons.margins) is not None:
                margins[load] = np.maximum(
                    margins.get(load, 0 * miss), self._modelled[load] + miss.clip(max=MOST_MARGIN_PU)
                )
