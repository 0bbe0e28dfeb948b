"""Whole positions for taps and banks, near those that the cone step would like."""

import numpy as np

from gridmend.restoration.arrays import Flags, Floats
from gridmend.restoration.feeder.check.limits import ACTIVE
from gridmend.restoration.feeder.dispatch.linear_model import LinearModel
from gridmend.restoration.feeder.graph.supply import TOLERANCE
from gridmend.restoration.solvers.mixed_integer import BRANCH_ONLY, solve_mip
from gridmend.restoration.solvers.program import Program

# A circle stands in as its tangents at these angles from the reading.
TANGENTS = np.exp(1j * np.radians([-60, -30, -14, -6, 0, 6, 14, 30, 60]))
# Against 1 for a step of a tap or a bank. Other active power would upset the energy of other intervals.
EXCESS_COST, ACTIVE_COST, OTHER_COST = 1e5, 100.0, 1.0
NODES = 60


def nearest_whole(values: Floats, model: LinearModel) -> Floats:
    whole = values.copy()
    whole[model.controls.discrete] = whole[model.controls.discrete].round()
    return whole


def best_whole(values: Floats, model: LinearModel, watched: Flags, margin: float) -> Floats:
    """The other controls may move too, to make up for the rounding. `margin` is kept inside the limits."""
    controls, limits, program = model.controls, model.controls.limits, Program()
    chosen, cost = (
        program.variables(values.shape, *model.limits_of_controls()),
        np.full(len(values), OTHER_COST),
    )
    cost[controls.active] = cost[controls.pool] = ACTIVE_COST
    distance, rows = (
        program.variables(values.shape, cost=cost),
        program.rows((2, len(values)), upper=[values, -values]),
    )
    program.add(rows, chosen, [[1], [-1]])
    program.add(rows, distance, -1)

    excess, readings = program.variables((1,), -margin, cost=EXCESS_COST), model.readings(values)
    along = np.exp(1j * np.angle(readings))
    along[ACTIVE:] = 1
    is_sized = np.isneginf(limits.low)
    for mine, turns, limit in (
        (is_sized, TANGENTS, limits.high),
        (~is_sized, [1], limits.high),
        (~is_sized, [-1], -limits.low),
    ):
        these = np.flatnonzero(watched & mine)
        turned = (along[these] / limits.scale[these]).conj() * np.conj(turns)[:, None]
        slopes = (turned[..., None] * model.slopes(these)).real
        rows = program.rows(
            turned.shape,
            upper=limit[these] / limits.scale[these] - (turned * readings[these]).real + slopes @ values,
        )
        program.add(rows[..., None], chosen, slopes * (np.abs(slopes) > 1e-8))
        program.add(rows, excess, -1)
    options = BRANCH_ONLY | {"mip_abs_gap": 1.0, "mip_feasibility_tolerance": TOLERANCE / 100}
    x = solve_mip(program.matrices(), chosen[controls.discrete], gap=0.2, node_limit=NODES, options=options).x
    return nearest_whole(values if x is None else x[chosen].clip(controls.lower, controls.upper), model)
