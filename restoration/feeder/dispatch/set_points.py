"""Set-points for a schedule of islands, by cone steps and power flows in turn, or the reason why none
exist.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridmend.restoration.arrays import Flags, Floats, Phasors
from gridmend.restoration.feeder.check.ac_check import Operation, checked, fuel_and_charge, outputs
from gridmend.restoration.feeder.check.limits import ACTIVE, IslandCircuits, Limits, State
from gridmend.restoration.feeder.dispatch.cone_step import Answer, ConeStep, Request, Step
from gridmend.restoration.feeder.dispatch.controls import Controls, LinearModel
from gridmend.restoration.feeder.dispatch.rounding import best_whole, nearest_whole
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Island, Schedule
from gridmend.restoration.feeder.graph.supply import TOLERANCE

MAX_STEPS = 10
# A miss this large is beyond the error of the first linear model.
GROSS_EXCESS = 0.05
WATCHED_VOLTAGES, WATCHED_RATINGS = 4, 4
"""How many of the readings nearest to each kind of limit get a row, besides those that had one before."""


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


class _Track:
    """One island in one interval, on its way to set-points."""

    def __init__(self, limits: Limits, p: Floats) -> None:
        self.limits, self.controls = limits, Controls(limits)
        self.watched = np.zeros(len(limits.low), dtype=bool)
        self.watched[ACTIVE:] = True
        self.watched[limits.holder_phases] = np.isfinite(limits.high[limits.holder_phases])
        self.move_to(self.controls.first_guess(p))

    def move_to(self, values: Floats) -> None:
        self.values, self.state = values, self.limits.state(self.controls.set_points(values))
        self._model: LinearModel | None = None

    def model(self, *, discrete: bool = False) -> LinearModel:
        model = self._model or LinearModel.at(self.controls, self.values, self.state)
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
        lower, upper = controls.lower.copy(), controls.upper.copy()
        near = np.s_[: controls.level]
        lower[near] = np.maximum(lower, self.values - reach)[near]
        upper[near] = np.minimum(upper, self.values + reach)[near]
        if discrete is not None:
            lower[controls.discrete] = upper[controls.discrete] = discrete[controls.discrete]
        moves = discrete is None or (discrete != self.values)[controls.discrete].any()
        return Request(self.model(discrete=bool(moves)), lower, upper, self.watched)


def find_set_points(
    feeder: Feeder, circuits: IslandCircuits, schedule: Schedule, p: Floats, deadline: float = np.inf
) -> Operation | Failure:
    """`p` is a first guess of the active power, by interval and source."""
    tracks = [
        _Track(
            Limits(feeder, interval, island, circuits.of(island, feeder.first_period[interval])), p[interval]
        )
        for interval, islands in enumerate(schedule)
        for island in islands
    ]
    failures = [
        failure for group in _coupled(feeder, tracks) if (failure := _Descent(feeder, group).run(deadline))
    ]
    if not failures and (operation := checked(feeder, schedule, [track.state for track in tracks])):
        return operation
    obstacles = [obstacle for failure in failures for obstacle in failure.obstacles]
    return Failure(
        obstacles,
        sum((failure.shortfall for failure in failures), np.zeros(p.shape[1])),
        sum((failure.energy_prices for failure in failures), np.zeros(p.shape)),
    )


def _coupled(feeder: Feeder, tracks: Sequence[_Track]) -> list[list[_Track]]:
    """The tracks that need work, in groups that share no source whose energy is limited."""
    supply = feeder.supply
    groups: list[tuple[set[int], list[_Track]]] = []
    for track in tracks:
        sources = np.append(track.limits.others, track.limits.island.holder)
        limited = set(sources[supply.is_limited[sources]].tolist())
        joined = [group for group in groups if group[0] & limited]
        groups = [group for group in groups if not group[0] & limited]
        groups.append(
            (
                limited.union(*(each for each, _ in joined)),
                [*(each for _, members in joined for each in members), track],
            )
        )

    def is_done(track: _Track) -> bool:
        holder = track.limits.island.holder
        return bool(supply.is_grid[holder] and not supply.is_limited[holder]) and track.state.passes

    # A battery that is islanded in some intervals may have to charge from the grid in the others.
    return [members for _, members in groups if not all(map(is_done, members))]


class _Descent:
    def __init__(self, feeder: Feeder, tracks: Sequence[_Track]) -> None:
        self._feeder, self._tracks = feeder, tracks
        self._signs: Floats | None = None

    def _passes(self) -> bool:
        states: list[State] = [track.state for track in self._tracks]
        return all(state.passes for state in states) and fuel_and_charge(
            self._feeder, outputs(self._feeder, states)
        )

    def _misses(self, step: Step) -> Flags:
        """By track: whether it, or the energy of any source, is predicted to fail."""
        short = (step.shortfall > self._feeder.supply.energy_tolerance).any()
        return np.array([answer.excess > TOLERANCE or short for answer in step.answers])

    def run(self, deadline: float) -> Failure | None:
        tracks, step, passed = self._tracks, None, None
        for number in range(MAX_STEPS):
            if self._passes():
                if number:
                    return None
                passed = [track.values for track in tracks]
            if time.monotonic() > deadline:
                break
            for track in tracks:
                track.watch(track.state.readings)
            reach = np.inf if number < 3 else 0.5 ** (number - 1)
            if (step := self._step([track.values for track in tracks], reach)) is None:
                break
            held = step
            if (missing := self._misses(step) & [track.controls.discrete.size > 0 for track in tracks]).any():
                step = (
                    self._step(
                        [None if free else each.values for each, free in zip(tracks, missing, strict=True)],
                        reach,
                    )
                    or step
                )
                held = self._step(self._rounded(step, number), reach) or held
            if self._misses(step).any() and self._is_hopeless(held if number else step, number):
                break
            for track, answer in zip(tracks, held.answers, strict=True):
                track.move_to(answer.values)
            step = step if self._misses(step).any() else held
        else:
            if self._passes():
                return None
        if passed is not None:
            for track, values in zip(tracks, passed, strict=True):
                track.move_to(values)
            return None
        return self._failure(step)

    def _rounded(self, step: Step, number: int) -> list[Floats | None]:
        return [
            track.whole(answer.values, number)
            for track, answer in zip(self._tracks, step.answers, strict=True)
        ]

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

    def _keep_directions(self, pairs: Sequence[tuple[_Track, Answer]]) -> None:
        assert self._signs is not None
        for track, answer in pairs:
            signs = self._signs[track.limits.interval]
            signs[track.controls.separate] = answer.values[track.controls.active]
            signs[track.limits.island.holder] = answer.holder_p

    def _failure(self, step: Step | None) -> Failure:
        if step is None:
            return Failure([], np.zeros(len(self._feeder.supply.size)), np.zeros(self._feeder.p_max.shape))
        explained = self._misses(step).any()
        obstacles = [
            Obstacle(
                track.model(), answer, answer.excess > TOLERANCE if explained else not track.state.passes
            )
            for track, answer in zip(self._tracks, step.answers, strict=True)
        ]
        return Failure(obstacles, step.shortfall, step.energy_prices)
