"""The differences between the phases, which sources on all three hardly change, however wide their ranges.

A branch delivers S. Its drop on phase a, as a share of V, and its loss there are exactly

    y = (conj(S) K + W) / |V|^2    and    S y,

where, summed over the phases q, K = Z[a, q] conj(V / V[q]) and W = Z[a, q] conj((S[q] - S) V / V[q]).
K is near the positive-sequence impedance, and W depends only on the unbalance. So a phase's loss is convex in
its own flow, and has a floor that no flow breaks.
"""

from dataclasses import dataclass

import numpy as np

from gridmend.restoration.arrays import Floats, Phasors
from gridmend.restoration.feeder.proof.discs import Disc
from gridmend.restoration.feeder.proof.voltages import Voltages


@dataclass(frozen=True)
class Unbalance:
    """By branch and phase."""

    relative: Disc
    """y."""
    loss: Disc
    unequal_relative: Disc
    unequal_loss: Disc
    """These two are the next phase's value, less each phase's own."""
    least_loss: Floats
    """Of active power. It is negative where a phase can take power from the others."""


@dataclass(frozen=True)
class Drops:
    """By branch and phase: the tightest that is known, with or without the unbalance."""

    drop: Disc
    """log(1 + y)."""
    loss: Disc
    unequal_drop: Disc
    unequal_loss: Disc
    least_loss: Floats

    @classmethod
    def of(cls, loss: Disc, relative: Disc, unbalance: Unbalance | None) -> "Drops":
        if unbalance is None:
            drop = relative.log1p()
            return cls(drop, loss, drop.to_next_phase(), loss.to_next_phase(), loss.middle.real - loss.radius)
        each = cls.of(loss.or_tighter(unbalance.loss), relative.or_tighter(unbalance.relative), None)
        # log(1 + y') - log(1 + y) = log(1 + (y' - y) / (1 + y))
        unequal_drop = (unbalance.unequal_relative * (-each.drop).exp()).log1p()
        return cls(
            each.drop,
            each.loss,
            each.unequal_drop.or_tighter(unequal_drop),
            each.unequal_loss.or_tighter(unbalance.unequal_loss),
            np.maximum(each.least_loss, unbalance.least_loss),
        )


def unbalance_of(
    impedance: Phasors, doubt: Floats, power: Disc, unequal: Disc, voltages: Voltages
) -> Unbalance:
    """y is within `doubt` of that for this impedance. `unequal` is S of the next phase, less S."""
    own, ahead, behind = (impedance[:, np.arange(3), (np.arange(3) + step) % 3] for step in range(3))
    by_ahead = (-voltages.log_quotient).exp().conj().times(ahead)
    by_behind = voltages.log_quotient.of_phase(-1).exp().conj().times(behind)
    k = by_ahead + by_behind + Disc(own, 0 * doubt)
    w = by_ahead * unequal.conj() - by_behind * unequal.of_phase(-1).conj()
    least_scale, most_scale = np.exp(-2 * voltages.log_max), np.exp(-2 * voltages.log_min)
    scale = Disc.between(least_scale, most_scale)
    relative = (scale * (power.conj() * k + w)).widened(doubt)

    log = voltages.log_size_quotient
    rescale = Disc.between(*(np.exp(-2 * (log.middle.real + side * log.radius)) for side in (1, -1)))
    next_k, next_w = rescale * k.of_phase(1), rescale * w.of_phase(1)
    change = scale * (power.conj() * (next_k - k) + unequal.conj() * next_k + next_w - w)
    change = change.widened(doubt + np.roll(doubt, -1, axis=1))

    least = _least_of_quadratic(k.middle.real - k.radius, w, power)
    least = least * np.where(least < 0, most_scale, least_scale) - power.size * doubt
    return Unbalance(
        relative, power * relative, change, power * change + unequal * relative.of_phase(1), least
    )


def _least_of_quadratic(curvature: Floats, w: Disc, power: Disc) -> Floats:
    """A floor under curvature |S|^2 + real(S w).

    For any t > 0, radius |S| <= t |S|^2 + radius^2 / 4t. What is left is a square about one point.
    """
    is_convex = curvature > 1e-12
    curvature = np.where(is_convex, curvature, 1.0)
    spent = curvature * (w.radius / w.size.clip(1e-30)).clip(0.02, 0.98)
    left = curvature - spent
    distance = (np.abs(power.middle + w.middle.conj() / (2 * left)) - power.radius).clip(0)
    least = left * distance**2 - np.abs(w.middle) ** 2 / (4 * left) - w.radius**2 / (4 * spent)
    return np.where(is_convex, least, -np.inf)
