"""How a search turns failures into lessons: by a proof where there is one, and else by estimates."""

from abc import ABC, abstractmethod

from gridmend.restoration.arrays import Floats
from gridmend.restoration.feeder.dispatch.failure import Failure
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Schedule
from gridmend.restoration.feeder.master.cuts import Lessons
from gridmend.restoration.feeder.master.master import Goal, Master
from gridmend.restoration.feeder.proof.prover import Prover


class Learner(ABC):
    def __init__(self, feeder: Feeder, prover: Prover) -> None:
        self.feeder, self.prover = feeder, prover
        self.lessons = Lessons.none(len(self.feeder.case.sources))
        self.estimates = 0
        """How many failures no proof has explained."""

    @abstractmethod
    def master(self, goal: Goal) -> Master: ...

    @abstractmethod
    def _proves(self, failure: Failure) -> bool:
        """Add the proven lessons of this failure, and say whether they rule it out."""

    @abstractmethod
    def _estimate(self, failure: Failure, overshoot: float) -> bool:
        """Add what the failed power flows suggest, exaggerated by the share `overshoot`.

        Says whether that is sure to rule the schedule out.
        """

    def look_ahead(self, deadline: float) -> None:  # noqa: B027
        """Learn what is cheap to learn before the first proposal."""

    def first_guess(self, schedule: Schedule, p: Floats) -> Floats | None:
        """Of the active power. None where a closer look rules the schedule out without an AC check."""
        return p

    def give_up_proof(self) -> None:
        self.lessons.proven = False

    def learn(self, schedule: Schedule, failure: Failure, overshoot: float) -> None:
        lessons = self.lessons
        if self._proves(failure) and not overshoot:
            return
        if lessons.proven:
            self.give_up_proof()
        self.estimates += 1
        is_ruled_out = self._estimate(failure, overshoot)
        if failing := [obstacle.place for obstacle in failure.obstacles if obstacle.fails]:
            lessons.failed |= dict.fromkeys(failing)
            return
        lessons.reserve = lessons.reserve + overshoot * failure.shortfall
        if not is_ruled_out:
            everywhere = [
                (interval, island) for interval, islands in enumerate(schedule) for island in islands
            ]
            lessons.failed_together.append([obstacle.place for obstacle in failure.obstacles] or everywhere)
