"""What the drops along the branches, the taps and the loads' bands leave of each voltage."""

import numpy as np

from gridmend.restoration.arrays import Floats
from gridmend.restoration.feeder.proof.discs import Disc
from gridmend.restoration.feeder.proof.grove import Grove

# The proof covers the power flows whose voltages are all within this of the band. Others have collapsed.
BEYOND_BAND_PU = 0.25


class Voltages:
    """By bus and phase. log V = log(level) + the log of each ratio on the way - the drop."""

    def __init__(self, grove: Grove, low: Floats, high: Floats) -> None:
        self._grove, feeder = grove, grove.branches.feeder
        floor = max(feeder.v_min.min(initial=feeder.case.v_min_pu) - BEYOND_BAND_PU, 0.1)
        ceiling = feeder.v_max.max(initial=feeder.case.v_max_pu) + BEYOND_BAND_PU
        self.log_min, self.log_max = np.log(low.clip(floor)), np.log(high.clip(max=ceiling))
        self.log_ratio = grove.above(grove.branches.log_ratio[grove.branch])
        self.impossible = np.zeros(len(grove.trees), dtype=bool)

    def narrow(self, drop: Disc, unequal_drop: Disc) -> None:
        """Each bus limits those above it, and then those below. The second disc is from phase to phase."""
        grove, phases = self._grove, self.log_min.shape[1]
        # Lower ends are negated, so that both ends of a range are worked alike.
        least_rise = self.log_ratio[:, 0] - drop.middle.real - drop.radius
        most_rise = self.log_ratio[:, 1] - drop.middle.real + drop.radius
        downwards, upwards = np.hstack([-least_rise, most_rise]), np.hstack([most_rise, -least_rise])
        ends = grove.least_below(np.hstack([-self.log_min, self.log_max]) + upwards)
        level = np.log(grove.ranges.level) * [-1, 1]
        level = np.minimum(level, ends[grove.first].reshape(-1, 2, phases).min(axis=2))
        ends = np.minimum(grove.least_above(ends - upwards - downwards), level[grove.case].repeat(phases, 1))
        least, most = -(ends + downwards)[:, :phases], (ends + downwards)[:, phases:]
        self.impossible[grove.case[(least > most + 1e-9).any(axis=1)]] = True
        self.log_min = np.maximum(self.log_min, np.minimum(least, self.log_max))
        self.log_max = np.minimum(self.log_max, np.maximum(most, self.log_min))
        self._drop = drop

        by_band = Disc.between(self.log_min, self.log_max).to_next_phase()
        self.log_quotient = Disc(
            by_band.middle - 1j * unequal_drop.middle.imag, np.hypot(by_band.radius, unequal_drop.radius)
        )
        """log(V of the next phase / V)."""
        ratio = self.log_ratio[:, 0]
        # Up to the first regulator, all phases have one level.
        by_drop = Disc(
            np.roll(ratio, -1, axis=1) - ratio - unequal_drop.middle,
            np.where(grove.is_regulated[:, None], np.inf, unequal_drop.radius),
        )
        self.log_quotient, self.log_size_quotient = (
            self.log_quotient.or_tighter(by_drop),
            by_band.or_tighter(by_drop),
        )

    def inverse(self) -> Disc:
        """1 / V."""
        size, drop = Disc.between(-self.log_max, -self.log_min), self._drop
        log = Disc(size.middle + 1j * drop.middle.imag, np.hypot(size.radius, drop.radius))
        return log.exp().within(np.exp(-self.log_min))
