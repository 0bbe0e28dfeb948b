"""How much the other sources of an island must and may give, so that its holder keeps its limits."""

from dataclasses import dataclass

import numpy as np

from gridmend.restoration.arrays import Floats, Phasors
from gridmend.restoration.feeder.proof.discs import Box

GRID = np.linspace(-1, 1, 9)
CASES_AT_ONCE = 2000


@dataclass(frozen=True)
class Burden:
    """What a holder's phases carry before the shared sources take their part. Arrays are by case and
    phase.
    """

    power: Box
    radius: Floats
    rating: Floats
    """By case: of one phase."""
    lowest: Phasors
    highest: Phasors
    """By case: the limits of the holder's total output."""
    floor: Floats | None = None
    """The real part of what lies within `radius` is at least this."""


def shared_output(burden: Burden, low: Phasors, high: Phasors, zooms: int) -> tuple[Phasors, Phasors]:
    """Narrow the range of the shared sources' total. Where none will do, low.real ends above high.real."""
    phases = burden.radius.shape[1]
    total = burden.power.middle.sum(axis=1)
    doubt = burden.power.half.sum(axis=1) + (1 + 1j) * burden.radius.sum(axis=1)
    low, high = (
        _larger(low, total - doubt - burden.highest),
        -_larger(-high, -(total + doubt - burden.lowest)),
    )

    # Each phase keeps the total within a rounded box about that phase's own burden.
    middle, half = phases * burden.power.middle, phases * burden.power.half
    reach = phases * (burden.rating[:, None].clip(max=1e6) + burden.radius)
    if burden.floor is not None:
        # The disc, cut off at its floor, also lies within this box.
        top, rated = burden.radius, reach - phases * burden.radius
        middle = np.hstack([middle, middle + phases * (top + burden.floor) / 2])
        half = np.hstack([half, half + phases * ((top - burden.floor) / 2 + 1j * top)])
        reach = np.hstack([reach, rated])
    lots = (slice(start, start + CASES_AT_ONCE) for start in range(0, max(len(low), 1), CASES_AT_ONCE))
    p_least, p_most, room = np.hstack(
        [_extent(middle[lot], half[lot], reach[lot], low.imag[lot], high.imag[lot], zooms) for lot in lots]
    )
    low, high = np.maximum(low.real, p_least) + 1j * low.imag, np.minimum(high.real, p_most) + 1j * high.imag
    away = (np.maximum(low.real[:, None] - middle.real, middle.real - high.real[:, None]) - half.real).clip(0)
    span = half.imag + np.sqrt((reach**2 - away**2).clip(0))
    q_least, q_most = (
        np.maximum(low.imag, (middle.imag - span).max(axis=1)),
        np.minimum(high.imag, (middle.imag + span).min(axis=1)),
    )
    possible = (room >= 0) & (q_least <= q_most) & (low.real <= high.real)
    return np.where(possible, low.real + 1j * q_least, 1), np.where(possible, high.real + 1j * q_most, 0)


def _larger(one: Phasors, other: Phasors) -> Phasors:
    return np.maximum(one.real, other.real) + 1j * np.maximum(one.imag, other.imag)


def _extent(
    middle: Phasors, half: Phasors, reach: Floats, q_low: Floats, q_high: Floats, zooms: int
) -> Floats:
    """The least and most P in all the rounded boxes, and the most by which the one exceeds the other at any
    Q.

    All three are best at the peak of a concave function of Q. A grid closes in on it, and the last cell is
    judged by its most favourable point, so the answers err only to the safe side.
    """
    q_low = np.maximum(q_low, (middle.imag - half.imag - reach).max(axis=1))
    q_high = np.maximum(np.minimum(q_high, (middle.imag + half.imag + reach).min(axis=1)), q_low)
    p, q, p_half, q_half, reach = (
        each.T[:, None, None] for each in (middle.real, middle.imag, half.real, half.imag, reach)
    )

    def values(at: Floats, cell: Floats | float) -> Floats:
        width = p_half + np.sqrt((reach**2 - (np.abs(at - q) - q_half - cell).clip(0) ** 2).clip(0))
        most, least = (p + width).min(axis=0), (p - width).max(axis=0)
        return np.array([-least[0], most[1], most[2] - least[2]])

    at, cell = np.tile((q_low + q_high) / 2, (3, 1, 1)), (q_high - q_low) / 2
    for _ in range(zooms if cell.any() else 0):
        grid = (at + GRID[:, None] * cell).clip(q_low, q_high)
        at, cell = np.take_along_axis(grid, values(grid, 0.0).argmax(axis=1)[:, None], axis=1), cell / 4
    return values(at, cell)[:, 0] * [[-1], [1], [1]]
