"""Cone steps and power flows in turn, for tracks that share fuel or charge."""

import time
from collections.abc import Sequence

import numpy as np

from gridmend.restoration.arrays import Flags, Floats
from gridmend.restoration.feeder.check.ac_check import fuel_and_charge, outputs
from gridmend.restoration.feeder.dispatch.cone_step import Answer, ConeStep, Step
from gridmend.restoration.feeder.dispatch.failure import Failure, Obstacle
from gridmend.restoration.feeder.dispatch.track import Track
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.supply import TOLERANCE

MAX_STEPS = 10
# A miss this large is beyond the error of the first linear model.
GROSS_EXCESS = 0.05
# Under a grid source, taps and banks move if that leaves at most this share of the fuel to burn.
WORTH_MOVING = 0.7


class Descent:
    def __init__(self, feeder: Feeder, tracks: Sequence[Track]) -> None:
        self._feeder, self._tracks = feeder, tracks
        self._signs: Floats | None = None

    def passes(self) -> bool:
        states = [track.state for track in self._tracks]
        return all(state.passes for state in states) and fuel_and_charge(
            self._feeder, outputs(self._feeder, states)
        )

    def _misses(self, step: Step) -> Flags:
        """By track: whether it, or the energy of any source, is predicted to fail."""
        short = (step.shortfall > self._feeder.supply.energy_tolerance).any()
        return np.array([answer.excess > TOLERANCE or short for answer in step.answers])

    def run(self, deadline: float) -> Failure | None:
        failure = self._descend(deadline)
        for track in self._tracks:
            track.finish()
        return failure

    def _descend(self, deadline: float) -> Failure | None:
        tracks, step, passed = self._tracks, None, None
        for number in range(MAX_STEPS):
            if self.passes():
                if number:
                    return None
                passed = [track.values for track in tracks]
            if time.monotonic() > deadline:
                break
            for track in tracks:
                track.watch(track.state.readings)
            reach = np.inf if number < 3 else 0.5 ** (number - 1)
            steps = self._steps(reach, number)
            if steps and self._misses(steps[0]).any() and sum(track.free_controls() for track in tracks):
                steps = self._steps(reach, number)
            if steps is None:
                step = None
                break
            step, held = steps
            if self._misses(step).any() and self._is_hopeless(held if number else step, number):
                break
            if number > 2 and self._is_stuck(held) and self._is_hopeless(held, number):
                step = held
                break
            for track, answer in zip(tracks, held.answers, strict=True):
                track.move_to(answer.values)
            step = step if self._misses(step).any() else held
        else:
            if self.passes():
                return None
        if passed is not None:
            for track, values in zip(tracks, passed, strict=True):
                track.move_to(values)
            return None
        return self._failure(step)

    def _steps(self, reach: float, number: int) -> tuple[Step, Step] | None:
        """The best step, and one with whole taps and banks. These move for a limit, or to save fuel."""
        tracks = self._tracks
        if (held := self._step([track.values for track in tracks], reach)) is None:
            return None
        misses = self._misses(held)
        burns = np.array([number == 0 and track.is_grid_fed for track in tracks]) & (self._burnt(held) > 0)
        frees = (misses | burns) & [track.controls.discrete.size > 0 for track in tracks]
        if not frees.any():
            return held, held
        discrete = [None if free else track.values for track, free in zip(tracks, frees, strict=True)]
        step = self._step(discrete, reach) or held
        if not misses.any() and self._burnt(step).sum() > WORTH_MOVING * self._burnt(held).sum():
            return held, held
        whole = self._step(self._rounded(step, number), reach) or held
        return (held, held) if not misses.any() and self._misses(whole).any() else (step, whole)

    def _burnt(self, step: Step) -> Floats:
        pairs = zip(self._tracks, step.answers, strict=True)
        return np.array([track.burnt(answer.values) for track, answer in pairs])

    def _rounded(self, step: Step, number: int) -> list[Floats | None]:
        return [
            track.whole(answer.values, number)
            for track, answer in zip(self._tracks, step.answers, strict=True)
        ]

    def _is_stuck(self, whole: Step) -> bool:
        """Only positions between the steps of the taps would do."""
        return bool(self._misses(whole).any()) and all(
            (answer.values == track.values)[track.controls.discrete].all()
            for track, answer in zip(self._tracks, whole.answers, strict=True)
        )

    def _is_hopeless(self, step: Step, number: int) -> bool:
        """A miss counts once it is well beyond the error of the linear models, which falls with each step."""
        supply = self._feeder.supply
        shortfall = step.shortfall / np.maximum(supply.energy_max, 1e-9)
        miss = max(shortfall.max(), *(answer.excess for answer in step.answers))
        converged = all(track.state.flow.converged[0] for track in self._tracks)
        return miss > GROSS_EXCESS * (0.1**number if converged else 2)

    def _step(self, discrete: Sequence[Floats | None], reach: float) -> Step | None:
        tracks = self._tracks
        for _ in range(4):
            requests = [track.request(each, reach) for track, each in zip(tracks, discrete, strict=True)]
            if (step := ConeStep(self._feeder, requests, self._signs).solve()) is None:
                return None
            pairs = list(zip(tracks, step.answers, strict=True))
            overlooked = [track.watch(track.model().readings(answer.values)) for track, answer in pairs]
            if step.wastes and self._signs is None:
                self._signs = np.zeros(self._feeder.p_max.shape)
            elif not any(overlooked):
                break
            if self._signs is not None:
                self._keep_directions(pairs)
        if self._signs is not None:
            self._keep_directions(pairs)
        return step

    def _keep_directions(self, pairs: Sequence[tuple[Track, Answer]]) -> None:
        assert self._signs is not None
        for track, answer in pairs:
            signs = self._signs[track.limits.interval]
            signs[track.controls.separate] = answer.values[track.controls.active]
            signs[track.limits.island.holder] = answer.holder_p

    def _failure(self, step: Step | None) -> Failure:
        if step is None:
            return Failure.of(self._feeder, [])
        explained = self._misses(step).any()
        obstacles = [
            Obstacle(
                track.model(), answer, answer.excess > TOLERANCE if explained else not track.state.passes
            )
            for track, answer in zip(self._tracks, step.answers, strict=True)
        ]
        return Failure(obstacles, step.shortfall, step.energy_prices)
