"""Random islands at random set-points that keep the limits, for tests of the solver's inner parts."""

from itertools import chain, islice

import numpy as np

from gridmend.restoration.feeder.check.ac_check import Operation
from gridmend.restoration.feeder.check.limits import IslandCircuits, Limits
from gridmend.restoration.feeder.dispatch.controls import Controls
from gridmend.restoration.feeder.dispatch.set_points import find_set_points
from gridmend.restoration.feeder.graph.islands import all_islands, fits_one
from gridmend.restoration.feeder.proof.totals import Totals

TRIES, HALVINGS = 3, 8


def random_islands(feeder, draw, count):
    """The controls of islands whose phases are not hopelessly overloaded, each in one interval."""
    islands, circuits = all_islands(feeder, 10**6), IslandCircuits(feeder)
    low, high = Totals(feeder).estimate(islands, slack=0.1) if islands else (np.zeros((0, 0)),) * 2
    pairs = (
        (int(interval), islands[index]) for interval, index in draw.permutation(np.argwhere(low <= high))
    )
    for interval, island in islice((pair for pair in pairs if fits_one(feeder, pair[1])), count):
        yield Controls(Limits(feeder, interval, island, circuits.of(island, 0)))


def solved_values(controls):
    """The solver's own set-points, which reach islands that only just run."""
    limits = controls.limits
    alone = limits.feeder.in_interval(limits.interval)
    found = find_set_points(alone, IslandCircuits(alone), ((limits.island,),), np.zeros(alone.p_max.shape))
    if isinstance(found, Operation):
        points, values = found.states[0].points, controls.rest.copy()
        output = (points.output / alone.supply.size)[controls.separate]
        values[controls.active], values[controls.reactive] = output.real, output.imag
        values[controls.level], values[controls.taps] = points.level, points.positions[limits.net.regulators]
        values[controls.banks] = points.banks_on[limits.net.banks]
        yield values


def random_values(controls, draw, reach):
    """Within `reach` of an even sharing of the demand, as a share of each control's range."""
    limits, low, high = controls.limits, controls.lower, controls.upper
    p_max = limits.feeder.p_max[limits.interval]
    share = limits.demand.sum() / max(p_max[[*limits.others, limits.island.holder]].sum(), 1e-9)
    middle, largest = controls.rest.copy(), high[controls.active]
    middle[controls.active], middle[controls.reactive] = share.real * largest, share.imag * largest
    values = middle + reach * (draw.uniform(low, high) - middle)
    values[controls.taps] = values[controls.taps].round()
    values[controls.banks] = draw.integers(2, size=len(controls.banks))
    return values.clip(low, high)


def passing_states(controls, draw):
    """One power flow that keeps the limits, if one is found, and others at their very edge."""
    limits = controls.limits

    def passing(values):
        state = limits.state(controls.set_points(values))
        within_kva = (np.abs(state.output) <= limits.feeder.supply.kva).all()
        return state if state.passes and within_kva else None

    starts = (random_values(controls, draw, draw.random() ** 2) for _ in range(TRIES))
    start = next(filter(passing, chain(starts, solved_values(controls))), None)
    if start is None:
        return
    yield passing(start)
    for _ in range(2):
        inside, outside = start, random_values(controls, draw, 1)
        outside[controls.discrete] = start[controls.discrete]
        for _ in range(HALVINGS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if passing(middle) else (inside, middle)
        yield passing(inside)
