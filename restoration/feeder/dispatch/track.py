"""One island in one interval, on its way to set-points."""

import numpy as np

from gridmend.restoration.arrays import Floats
from gridmend.restoration.feeder.check.limits import ACTIVE, Limits
from gridmend.restoration.feeder.dispatch import sensitivities
from gridmend.restoration.feeder.dispatch.cone_step import Request
from gridmend.restoration.feeder.dispatch.controls import Controls
from gridmend.restoration.feeder.dispatch.linear_model import LinearModel
from gridmend.restoration.feeder.dispatch.regulators import Zones
from gridmend.restoration.feeder.dispatch.rounding import best_whole, nearest_whole
from gridmend.restoration.feeder.graph.supply import TOLERANCE

WATCHED_VOLTAGES, WATCHED_RATINGS = 4, 4
"""How many of the readings nearest to each kind of limit get a row, besides those that had one before."""
# A reading that was this near to its limit in one interval has a row in the next from the start.
STILL_WATCHED = 0.002
REGULATING_ROUNDS = 3
# Slopes cost a solve for each control. Under a grid source, only this many get them, until that is too few.
FEW_CONTROLS = 64


class Track:
    def __init__(self, limits: Limits, p: Floats) -> None:
        self.limits, self.controls = limits, Controls(limits)
        self.watched = np.zeros(len(limits.low), dtype=bool)
        self.watched[ACTIVE:] = True
        self.watched[limits.holder_phases] = np.isfinite(limits.high[limits.holder_phases])
        self._movable = np.ones(len(self.controls.rest), dtype=bool)
        self.move_to(self.controls.first_guess(p))

    def move_to(self, values: Floats) -> None:
        self.values, self.state = values, self.limits.state(self.controls.set_points(values))
        self._model: LinearModel | None = None

    def finish(self) -> None:
        """A model takes far more memory than a state."""
        self._movable, self._model = np.ones_like(self._movable), None

    @property
    def is_grid_fed(self) -> bool:
        supply, holder = self.limits.feeder.supply, self.limits.island.holder
        return bool(supply.is_grid[holder] and not supply.is_limited[holder])

    def burnt(self, values: Floats) -> float:
        """The power that the sources besides the holder take from fuel and charge."""
        output = self.controls.set_points(values).output.real
        return float(output.clip(0) @ self.limits.feeder.supply.burns)

    def follow(self, other: "Track") -> None:
        """Start from the set-points of this island in another interval, if it can without their fuel."""
        self.move_to(self.controls.like(other.values, with_active=False))
        if other.limits.island == self.limits.island:
            self.watched |= other.watched & (other.state.excess > -STILL_WATCHED)
        with_active = self.controls.like(other.values, with_active=True)
        if not self.state.passes and (with_active != self.values).any():
            self.move_to(with_active)

    def keep_positions(self, earlier: "Track") -> bool:
        """Leave taps and banks where an earlier interval put them, if that passes. Says whether it does."""
        before, discrete = (self.values, self.state), self.controls.discrete
        values = self.values.copy()
        values[discrete] = earlier.values[discrete]
        if (values != self.values).any():
            self.move_to(values)
        if not (passes := self.state.passes):
            self.values, self.state = before
        return passes

    def regulate(self, zones: Zones) -> None:
        """Let each regulator do what its own control would. That needs no slopes, and is often enough."""
        for _ in range(REGULATING_ROUNDS):
            values, state = self.values.copy(), self.state
            values[self.controls.taps] = zones.positions(state)
            if state.passes or (values == self.values).all():
                return
            before = self.values
            self.move_to(values)
            if (
                not self.state.flow.converged[0]
                or self.state.excess.clip(0).sum() >= state.excess.clip(0).sum()
            ):
                self.values, self.state = before, state
                return

    def narrow_controls(self) -> None:
        """Move only those that do most for the broken limits, and the sources that are running."""
        controls = self.controls
        if len(self.values) > FEW_CONTROLS:
            by_output, by_discrete = sensitivities.of_excess(self.state)
            slopes = np.concatenate([(by_output.conj() @ controls.output).real, [0], by_discrete])
            self._movable = np.zeros(len(slopes), dtype=bool)
            effect = np.abs(slopes) * (controls.upper - controls.lower)
            self._movable[np.argsort(-effect, kind="stable")[:FEW_CONTROLS]] = True
            self._movable[controls.active] |= (self.values != controls.rest)[controls.active]
            self._model = None

    def free_controls(self) -> bool:
        """Says whether any was held."""
        if were_held := not self._movable.all():
            self._movable, self._model = np.ones_like(self._movable), None
        return were_held

    def model(self, *, discrete: bool = False) -> LinearModel:
        model = self._model or LinearModel.at(self.controls, self.values, self.state, self._movable)
        self._model = model.with_discrete() if discrete else model
        return self._model

    def watch(self, readings: np.ndarray) -> bool:
        """Watch the readings that are nearest to their limits. Says whether a new one is beyond them."""
        limits, before = self.limits, self.watched.copy()
        excess, voltage = limits.excess(readings), np.abs(readings[limits.voltages])
        for side in (limits.low[limits.voltages] - voltage, voltage - limits.high[limits.voltages]):
            self.watched[np.argsort(-side, kind="stable")[:WATCHED_VOLTAGES]] = True
            beyond = np.flatnonzero(side > 0)
            self.watched[beyond[:: len(beyond) // (2 * WATCHED_VOLTAGES) + 1]] = True
        nearest = limits.sized.start + np.argsort(-excess[limits.sized], kind="stable")[:WATCHED_RATINGS]
        self.watched[nearest[excess[nearest] > -0.3]] = True
        return bool(excess[~before].max(initial=0) > excess[before].max(initial=0) + TOLERANCE)

    def whole(self, values: Floats, number: int) -> Floats:
        """With whole taps and banks. The first steps are long, so they leave room for the model's error."""
        model = self.model(discrete=True)
        whole = nearest_whole(values, model)
        allowed = max(self.limits.excess(model.readings(values)).max(), 0) + TOLERANCE / 2
        if self.limits.excess(model.readings(whole)).max() > allowed:
            for _ in range(3):
                whole = best_whole(values, model, self.watched, TOLERANCE * (5 if number == 0 else 0))
                if not self.watch(model.readings(whole)):
                    break
        return whole

    def request(self, discrete: Floats | None, reach: float) -> Request:
        """Taps and banks are held at `discrete`, or else may take any value in their range."""
        controls = self.controls
        lower, upper = self.model().limits_of_controls()
        near = np.s_[: controls.level]
        lower[near] = np.maximum(lower, self.values - reach)[near]
        upper[near] = np.minimum(upper, self.values + reach)[near]
        if discrete is not None:
            lower[controls.discrete] = upper[controls.discrete] = discrete[controls.discrete]
        moves = discrete is None or (discrete != self.values)[controls.discrete].any()
        return Request(self.model(discrete=bool(moves)), lower, upper, self.watched)
