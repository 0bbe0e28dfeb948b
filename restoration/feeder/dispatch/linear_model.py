"""The readings of one island in one interval, as linear in its controls."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridmend.restoration.arrays import Flags, Floats, Ints, Phasors
from gridmend.restoration.feeder.check.limits import State
from gridmend.restoration.feeder.dispatch import sensitivities
from gridmend.restoration.feeder.dispatch.controls import Controls


@dataclass(frozen=True)
class LinearModel:
    controls: Controls
    values: Floats
    state: State
    movable: Flags
    """The controls that have slopes."""
    ratings: Ints
    """Those of the island that have slopes. On a large feeder, most are too far from their limits."""
    rows: Phasors
    """By reading that has slopes, and control. A last row of zeros stands for the other readings."""
    curvature: Floats
    """Of the losses, by control and control. The level and the taps have none."""
    has_discrete: bool = False
    """Whether the slopes of the taps and banks have been worked out."""

    @classmethod
    def at(cls, controls: Controls, values: Floats, state: State, movable: Flags) -> "LinearModel":
        net, ratings = controls.limits.net, sensitivities.ratings_at_risk(state)
        rows = np.zeros((len(state.readings) - len(net.ratings) + len(ratings) + 1, len(values)), complex)
        curvature = np.zeros((len(values), len(values)))
        if controls.limits.others.size and (chosen := np.flatnonzero(movable[: controls.level])).size:
            rows[:-1, chosen], curvature[np.ix_(chosen, chosen)] = sensitivities.by_output(
                state, ratings, controls.output[:, chosen]
            )
        if net.held.level is None:
            rows[:-1, [controls.level]] = sensitivities.by_level(state, ratings)
        return cls(controls, values, state, movable, ratings, rows, curvature)

    def with_discrete(self) -> "LinearModel":
        discrete = self.controls.discrete
        if self.has_discrete or not (chosen := self.movable[discrete]).any():
            return self
        rows = self.rows.copy()
        rows[:-1, discrete[chosen]] = sensitivities.by_taps_and_banks(self.state, self.ratings, chosen)
        return replace(self, rows=rows, curvature=self._curvature_with_banks(), has_discrete=True)

    def _curvature_with_banks(self) -> Floats:
        """Without it, a bank would seem to save losses when it is off, and again when it is on."""
        controls, curvature = self.controls, self.curvature.copy()
        if (chosen := self.movable[controls.banks]).any():
            sources, banks = np.flatnonzero(self.movable[: controls.level]), controls.banks[chosen]
            rows = np.concatenate([sources, banks])
            columns = sensitivities.curvature_of_banks(self.state, controls.output[:, sources], chosen)
            curvature[np.ix_(rows, banks)], curvature[np.ix_(banks, rows)] = columns, columns.T
        return curvature

    @cached_property
    def _row_of(self) -> Ints:
        limits, has_row = self.controls.limits, np.ones(len(self.state.readings), dtype=bool)
        has_row[limits.sized][: len(limits.net.ratings)] = False
        has_row[limits.sized][self.ratings] = True
        return np.where(has_row, np.cumsum(has_row) - 1, -1)

    def limits_of_controls(self) -> tuple[Floats, Floats]:
        controls = self.controls
        return np.where(self.movable, controls.lower, self.values), np.where(
            self.movable, controls.upper, self.values
        )

    def slopes(self, readings: Ints | int) -> Phasors:
        """By each of these readings, and control."""
        return self.rows[self._row_of[readings]]

    def readings(self, values: Floats) -> Phasors:
        return self.state.readings + (self.rows @ (values - self.values))[self._row_of]
