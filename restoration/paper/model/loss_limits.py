"""What the lines can lose and the shunts can draw at most, on any tree and within the voltage band."""

import numpy as np

from gridmend.restoration.arrays import Flags, Floats
from gridmend.restoration.network.forest import Loops
from gridmend.restoration.network.part import Part
from gridmend.restoration.paper.model.flow_problem import BOUND_MARGIN_PU


def most_loss(part: Part, usable: Flags) -> float:
    """Keeps the master from burning a surplus. No line's current exceeds the sum of those beyond it."""
    network, supply = part.network, part.supply
    if part.demand_p.min(initial=0) >= 0:
        return part.unlimited
    forest = part.forest(np.flatnonzero(~usable).tolist())
    most_power = np.hypot(network.shunt_p, network.shunt_q) * network.v_max
    np.add.at(most_power, part.load_bus, part.demand_size.max(axis=0))
    np.add.at(
        most_power, supply.bus, np.hypot(np.maximum(part.p_max.max(axis=0), supply.charge_max), supply.q_max)
    )
    most_power[supply.bus[part.slacks]] = 0
    through_taps = np.exp(np.abs(np.log(network.tap)).sum())
    most_current = most_power / np.sqrt(network.v_min) * through_taps
    (buses, lines, _), by_line = forest.branches, np.zeros(len(usable))
    by_line[lines] = forest.subtree_sums(most_current)[buses]
    by_line[list(Loops.of(forest).lines)] = most_current.sum()
    return min(float(network.r @ by_line**2) + BOUND_MARGIN_PU, part.unlimited)


def drawn_by(part: Part, shunt: Floats) -> tuple[Floats, Floats]:
    """The least and the most that each bus's shunt draws within the voltage band."""
    ends = shunt * part.network.v_min, shunt * part.network.v_max
    return np.minimum(*ends), np.maximum(*ends)
