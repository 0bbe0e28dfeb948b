"""How a search turns failures into lessons, for each form of the master."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from gridmend.restoration.arrays import Floats
from gridmend.restoration.feeder.dispatch.set_points import Failure, Obstacle
from gridmend.restoration.feeder.graph.islands import Island, Schedule
from gridmend.restoration.feeder.master.by_flows import FlowMaster, Scope
from gridmend.restoration.feeder.master.by_islands import Catalogue, IslandMaster
from gridmend.restoration.feeder.master.cuts import Cut, Lessons, Place
from gridmend.restoration.feeder.master.master import Goal, Master
from gridmend.restoration.feeder.master.voltage_drop import VoltageDrop
from gridmend.restoration.feeder.proof.prover import Prover
from gridmend.restoration.feeder.search.linear_cuts import limit_cut, loss_cut, rating_cuts, voltage_misses

# Losses and delta loads shift power between phases, so the lossless estimate gives the holder this much more.
ESTIMATE_SLACK = 0.02
LOOKS_AHEAD = 12
MOST_MARGIN_PU = 0.01


def _place(obstacle: Obstacle) -> Place:
    limits = obstacle.model.state.limits
    return limits.interval, limits.island


class Learner(ABC):
    def __init__(self, prover: Prover) -> None:
        self.feeder, self.prover = prover.feeder, prover
        self.lessons = Lessons.none(len(self.feeder.case.sources))

    @abstractmethod
    def master(self) -> Master: ...

    @abstractmethod
    def _proves(self, failure: Failure) -> bool:
        """Add the proven lessons of this failure, and say whether they are likely to rule it out."""

    @abstractmethod
    def _cuts(self, obstacle: Obstacle, overshoot: float) -> list[Cut | None]: ...

    def look_ahead(self, deadline: float) -> None:  # noqa: B027
        """Learn what is cheap to learn before the next proposal."""

    def accepts(self, schedule: Schedule, p: Floats) -> bool:
        """False where a closer look rules the schedule out, so that it needs no AC check."""
        return True

    def give_up_proof(self) -> None:
        self.lessons.proven = False

    def learn(self, schedule: Schedule, failure: Failure, overshoot: float) -> None:
        lessons = self.lessons
        if self._proves(failure) and not overshoot:
            return
        if lessons.proven:
            self.give_up_proof()
        failing = [obstacle for obstacle in failure.obstacles if obstacle.fails]
        lessons.failed |= dict.fromkeys(map(_place, failing))
        pressed = [
            obstacle for obstacle in failure.obstacles if obstacle.fails or obstacle.answer.energy_price
        ]
        lessons.cuts += [cut for obstacle in pressed for cut in self._cuts(obstacle, overshoot) if cut]
        if not failing:
            everywhere = [
                (interval, island) for interval, islands in enumerate(schedule) for island in islands
            ]
            lessons.failed_together.append([*map(_place, failure.obstacles)] or everywhere)
            lessons.reserve += overshoot * failure.shortfall


class FlowLearner(Learner):
    """With `wide`, a lesson is taken to hold for other islands too. That is quick, and may miss the best."""

    def __init__(
        self,
        prover: Prover,
        scope: Scope,
        drop: Callable[[], VoltageDrop],
        *,
        refutations: int = 0,
        wide: bool = True,
    ) -> None:
        super().__init__(prover)
        self._scope, self._drop, self._refutations, self._wide = scope, drop, refutations, wide
        self._had_voltages = False
        self._modelled: dict[int, Floats] = {}

    def within(self, scope: Scope) -> "FlowLearner":
        """A learner for fewer ways, which starts from a copy of these lessons."""
        learner = FlowLearner(self.prover, scope, self._drop)
        learner.lessons = self.lessons.copy()
        return learner

    def master(self) -> Master:
        lessons = self.lessons
        self._had_voltages = lessons.margins is not None and (not lessons.proven or self._drop().is_bound)
        self._modelled = (
            dict.fromkeys(self._drop().lowest, np.zeros(2)) | (lessons.margins or {})
            if self._had_voltages
            else {}
        )
        return FlowMaster(
            self.feeder,
            self.prover.totals,
            lessons,
            self._scope,
            self._drop() if self._had_voltages else None,
        )

    def _proves(self, failure: Failure) -> bool:
        lessons, failing = self.lessons, [obstacle for obstacle in failure.obstacles if obstacle.fails]
        watched = lessons.margins or {}
        if new := [load for obstacle in failing for load in voltage_misses(obstacle) if load not in watched]:
            lessons.margins = watched | dict.fromkeys(new, np.zeros(2))
            if lessons.proven and self._drop().is_bound and (not self._had_voltages or not self._wide):
                return True
        self._refutations -= 1
        if not lessons.proven or self._refutations < 0:
            return False
        refuted = [place for place in map(_place, failing) if self.prover.refutes(*place)]
        lessons.failed |= dict.fromkeys(refuted)
        return bool(refuted)

    def _cuts(self, obstacle: Obstacle, overshoot: float) -> list[Cut | None]:
        wide, lessons = self._wide or overshoot > 0, self.lessons
        if obstacle.fails and (misses := voltage_misses(obstacle)):
            watched = lessons.margins = lessons.margins or {}
            for load, miss in misses.items():
                # A miss is the linear model's error only where that model had passed the load.
                was_modelled = wide and load in self._modelled
                before = self._modelled.get(load, np.zeros(2))
                watched[load] = np.maximum(
                    watched.get(load, before), before + was_modelled * miss.clip(max=MOST_MARGIN_PU)
                )
        cuts = [limit_cut(obstacle, wide=wide, overshoot=overshoot), *rating_cuts(obstacle, overshoot)]
        return (
            [*cuts, loss_cut(obstacle, wide=wide, overshoot=overshoot)]
            if obstacle.answer.energy_price
            else cuts
        )


class IslandLearner(Learner):
    def __init__(self, prover: Prover, islands: list[Island]) -> None:
        super().__init__(prover)
        self.catalogue = Catalogue(self.feeder, prover.totals, islands, prover.screen(islands))
        self._examined: set[Island] = set()
        self._with_tangents: set[frozenset[Place]] = set()
        self._tried: set[Place] = set()
        self._looks = LOOKS_AHEAD if self.feeder.intervals > 1 else 3

    def master(self) -> IslandMaster:
        return IslandMaster(self.feeder, self.prover.totals, self.lessons, self.catalogue)

    def give_up_proof(self) -> None:
        super().give_up_proof()
        catalogue = self.catalogue
        catalogue.narrow(slice(None), *self.prover.totals.estimate(catalogue.islands, ESTIMATE_SLACK))

    def _examine(self, places: list[Place]) -> bool:
        """Take the prover's closer look at these islands. Says whether any was new."""
        new = [
            island for island in dict.fromkeys(island for _, island in places) if island not in self._examined
        ]
        self._examined.update(new)
        self.prover.examine(new)
        for island in new:
            if facts := self.prover.facts(island):
                self.catalogue.narrow(
                    self.catalogue.number[island], facts.others_min, facts.others_max, facts.least_loss
                )
        return any(map(self.prover.covers, new))

    def look_ahead(self, deadline: float) -> None:
        """The relaxation shows the islands that matter, at a fraction of the cost of a proposal."""
        while self._looks > 0:
            self._looks -= 1
            master = self.master()
            x = master.solve(Goal(), None, relaxed=True, deadline=deadline).result.x
            if x is None or not self._examine(master.support(x)):
                break

    def accepts(self, schedule: Schedule, p: Floats) -> bool:
        places = [(interval, island) for interval, islands in enumerate(schedule) for island in islands]
        self._examine(places)
        possible = self.catalogue.facts.possible
        return all(possible[interval, self.catalogue.number[island]] for interval, island in places)

    def _proves(self, failure: Failure) -> bool:
        if not self.lessons.proven:
            return False
        if failing := [_place(obstacle) for obstacle in failure.obstacles if obstacle.fails]:
            refuted = [place for place in failing if self.prover.refutes(*place)]
            self.lessons.failed |= dict.fromkeys(refuted)
            return bool(refuted)
        places = frozenset(map(_place, failure.obstacles))
        if places in self._with_tangents:
            return False
        self._with_tangents.add(places)
        cuts = [cut for obstacle in failure.obstacles if (cut := self._loss_floor(obstacle))]
        self.lessons.cuts += cuts
        return bool(cuts)

    def _loss_floor(self, obstacle: Obstacle) -> Cut | None:
        (interval, island), feeder = _place(obstacle), self.feeder
        p = obstacle.model.controls.set_points(obstacle.answer.values).output.real
        if (tangent := self.prover.loss_tangent(interval, island, p)) is None:
            return None
        constant, slopes = tangent
        nothing = np.zeros((len(feeder.sections.links), feeder.circuit.phases), dtype=complex)
        on_groups, trunk = np.zeros(len(feeder.weight)), frozenset(island.sections)
        return Cut(
            interval,
            island,
            trunk,
            frozenset(),
            constant,
            on_groups,
            slopes.astype(complex),
            nothing,
            on_loss=-1.0,
        )

    def _cuts(self, obstacle: Obstacle, overshoot: float) -> list[Cut | None]:
        if obstacle.fails:
            return []
        return [limit_cut(obstacle, wide=False), loss_cut(obstacle, wide=False, overshoot=overshoot)]
