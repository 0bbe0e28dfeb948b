"""Why a schedule has no set-points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridmend.restoration.arrays import Floats, Phasors
from gridmend.restoration.feeder.dispatch.cone_step import Answer
from gridmend.restoration.feeder.dispatch.linear_model import LinearModel
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Island


@dataclass(frozen=True)
class Obstacle:
    """Where the set-points of one island and interval ended, and what held them there."""

    model: LinearModel
    answer: Answer
    fails: bool
    """True where it breaks its limits whatever energy its sources have."""

    @property
    def place(self) -> tuple[int, Island]:
        return self.model.controls.limits.interval, self.model.controls.limits.island

    @property
    def output(self) -> Phasors:
        """By source; of the holder, only the active power."""
        output = self.model.controls.set_points(self.answer.values).output
        output[self.place[1].holder] = self.answer.holder_p
        return output


@dataclass(frozen=True)
class Failure:
    obstacles: Sequence[Obstacle]
    shortfall: Floats
    """By source: the energy that it lacks, or has no room for."""
    energy_prices: Floats
    """By interval and source: what one more unit of its energy would take off the shortfalls."""

    @classmethod
    def of(cls, feeder: Feeder, parts: Sequence["Failure"]) -> "Failure":
        """Without parts, it has no known cause."""
        return cls(
            [obstacle for part in parts for obstacle in part.obstacles],
            sum((part.shortfall for part in parts), np.zeros(len(feeder.supply.size))),
            sum((part.energy_prices for part in parts), np.zeros(feeder.p_max.shape)),
        )
