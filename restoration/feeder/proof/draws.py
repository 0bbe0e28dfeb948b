"""What loads and shunts draw from each phase, at any voltages within an enclosure."""

from typing import Any

import numpy as np

from gridmend.restoration.arrays import Floats, Phasors
from gridmend.restoration.feeder.circuit.elements import EARTH
from gridmend.restoration.feeder.graph.supply import TOLERANCE
from gridmend.restoration.feeder.proof.discs import Box, Disc, sizes
from gridmend.restoration.feeder.proof.grove import Grove
from gridmend.restoration.feeder.proof.voltages import Voltages

SQRT3 = np.sqrt(3)


class Loads:
    def __init__(self, grove: Grove) -> None:
        self._grove, feeder = grove, grove.branches.feeder
        circuit, terminals = feeder.circuit, feeder.circuit.loads
        case, terminal, at = grove.items("terminal")
        load, phase = terminals.element[terminal], circuit.node_phase[terminals.plus[terminal]]
        demand, fraction = grove.ranges.demand, terminals.fraction[terminal]
        middle, half = demand.middle[case, load] * fraction, demand.half[case, load] * fraction
        is_delta = terminals.minus[terminal] != EARTH
        self._at, self._plus = at[is_delta], phase[is_delta]
        self._minus = circuit.node_phase[terminals.minus[terminal[is_delta]]]
        self._turn = np.exp(-2j * np.pi / 3 * (self._minus - self._plus))
        self._power = Disc(middle[is_delta], np.abs(half[is_delta]))
        v_min, v_max = feeder.v_min[load] - TOLERANCE, feeder.v_max[load] + TOLERANCE
        self._current = (np.abs(middle) + np.abs(half))[is_delta] / (SQRT3 * v_min[is_delta])

        self._shares = np.concatenate([1 / (1 - self._turn), 1 / (1 - 1 / self._turn)])
        self._both = (np.tile(self._at, 2), np.concatenate([self._plus, self._minus]))
        wye = (at[~is_delta], phase[~is_delta])
        self.nominal = grove.at(wye, middle[~is_delta]) + grove.at(
            self._both, np.tile(self._power.middle, 2) * self._shares
        )
        spread = np.tile(self._power.radius, 2) * np.abs(self._shares) * (1 + 1j)
        self.half = grove.at(wye, half[~is_delta]) + grove.at(self._both, spread)
        self.wye_size = grove.at(wye, (np.abs(middle) + np.abs(half))[~is_delta])
        self.delta_current = grove.at(self._both, np.tile(self._current, 2))

        to_earth = np.zeros((len(feeder.v_min), circuit.phases), dtype=bool)
        probes = np.flatnonzero((circuit.probes.minus == EARTH) & (circuit.probes.nominal == 1))
        to_earth[circuit.probes.load[probes], circuit.node_phase[circuit.probes.plus[probes]]] = True
        self.low, self.high = np.full(grove.shape, 1e-3), np.full(grove.shape, 1e3)
        np.maximum.at(self.low, at, np.where(to_earth[load], v_min[:, None], 0))
        np.minimum.at(self.high, at, np.where(to_earth[load], v_max[:, None], np.inf))

    def shift(self, voltages: Voltages) -> Disc:
        """A load from a to b takes S / (1 - V_b / V_a) from phase a. This is the change from nominal."""
        is_next, power = self._minus == (self._plus + 1) % 3, self._power
        log = voltages.log_quotient[self._at, np.where(is_next, self._plus, self._minus)]
        quotient = log.times(np.where(is_next, 1 + 0j, -1)).exp()
        below, doubt = 1 - self._turn * quotient.middle, quotient.radius
        room = np.abs(below) ** 2 - doubt**2
        share, share_doubt = (each / room.clip(1e-9) for each in (below.conj(), doubt))
        nominal = self._shares[: len(share)]
        radius = share_doubt * (np.abs(power.middle) + power.radius) + np.abs(share - nominal) * power.radius
        crude = self._current * np.exp(voltages.log_max[self._at, self._plus]) + np.abs(nominal) * (
            np.abs(power.middle) + power.radius
        )
        is_known = (room > 1e-9) & (radius < crude)
        middle, radius = is_known * power.middle * (share - nominal), np.where(is_known, radius, crude)
        grove = self._grove
        return Disc(
            grove.at(self._both, np.concatenate([middle, -middle])),
            grove.at(self._both, np.tile(radius, 2)),
        )


def drawn(admittance: Phasors, on: tuple[Any, Any], voltages: Voltages, at: Any) -> tuple[Box, Floats]:
    """A shunt's own phases draw conj(Y) |V|^2. What it draws between phases is only bounded in size."""
    least, most = np.exp(2 * voltages.log_min[at]) * on[0], np.exp(2 * voltages.log_max[at]) * on[1]
    own = np.einsum("nii->ni", admittance)
    between = (np.abs(admittance).sum(axis=2) - np.abs(own)) * most.max(axis=1, keepdims=True)
    return Box(own.conj() * (least + most) / 2, sizes(own) * (most - least) / 2), between
