"""AC power flow on a radial network, by backward and forward sweeps over all periods at once."""

from dataclasses import dataclass

import numpy as np

from gridmend.restoration.arrays import Floats, Phasors
from gridmend.restoration.network.forest import Forest
from gridmend.restoration.network.part import Network

MAX_SWEEPS = 200
CONVERGED_PU = 1e-10


@dataclass(frozen=True)
class PowerFlow:
    """Per-unit arrays by period, then by bus or line. Open lines carry nothing."""

    voltage: Floats
    sent: Phasors
    """The power that enters each line at its from-bus."""
    loss: Floats
    slack_power: Phasors
    """What each root must add to the given injections; zero at other buses."""

    def current(self, network: Network) -> Floats:
        """Each line's squared current."""
        return np.abs(self.sent * network.tap / self.voltage[:, network.start]) ** 2


def solve_power_flow(
    network: Network, forest: Forest, injection: Phasors, root_voltage: Floats
) -> PowerFlow | None:
    """`root_voltage` is read at the roots only. None means that the sweeps did not converge."""
    buses, lines, signs = forest.branches
    is_root = np.array(forest.feeder) < 0
    # Referring every bus to its root's side of the taps leaves a network of plain impedances.
    log_step = np.zeros(len(is_root))
    log_step[buses] = -signs * np.log(network.tap[lines])
    ratio = np.exp(forest.path_sums(log_step))
    impedance = np.zeros(len(is_root), dtype=complex)
    impedance[buses] = (network.r + 1j * network.x)[lines] / ratio[network.end[lines]] ** 2
    admittance = (network.shunt_p + 1j * network.shunt_q) * ratio**2

    no_load = forest.path_sums(root_voltage * is_root).astype(complex)
    voltage = no_load
    with np.errstate(all="ignore"):
        for _ in range(MAX_SWEEPS):
            current = forest.subtree_sums(admittance * voltage - np.conj(injection / voltage))
            previous, voltage = voltage, no_load - forest.path_sums(impedance * current)
            if np.abs(voltage - previous).max() < CONVERGED_PU:
                break
        else:
            return None

    sent = np.zeros((len(injection), len(network.r)), dtype=complex)
    loss = np.zeros(sent.shape)
    sent[:, lines] = voltage[:, network.start[lines]] * np.conj(signs * current[:, buses])
    loss[:, lines] = impedance[buses].real * np.abs(current[:, buses]) ** 2
    return PowerFlow(np.abs(voltage) * ratio, sent, loss, voltage * np.conj(current) * is_root)
