"""Ranges that hold every power flow of an island, for all set-points within given ranges.

With V = exp(-g) x the no-load voltage, x = S / V and d = Z conj(x), a branch that delivers S obeys exactly

    each phase loses x d,      g = g before it + log(1 + d / V).

Each unknown is kept as a disc in the complex plane. Putting discs that hold the truth through these equations
gives discs that hold it again, and smaller ones. The first come from the currents alone. Many islands and
ranges are worked at once, as one grove.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridmend.restoration.arrays import Flags, Floats, Ints, Phasors
from gridmend.restoration.feeder.graph.supply import TOLERANCE
from gridmend.restoration.feeder.proof.branches import Branches, Tree
from gridmend.restoration.feeder.proof.discs import Box, Disc, least_size, sizes
from gridmend.restoration.feeder.proof.draws import Loads, drawn
from gridmend.restoration.feeder.proof.grove import Grove, Ranges
from gridmend.restoration.feeder.proof.unbalance import Drops, Unbalance, unbalance_of
from gridmend.restoration.feeder.proof.voltages import Voltages

ROUNDS = 5


@dataclass(frozen=True)
class Enclosure:
    """Arrays by bus of the grove and phase."""

    first: Ints
    """By case: its first bus."""
    impossible: Flags
    """By case: no set-points keep its voltages and ratings."""
    loads: Phasors
    """What each branch would deliver at nominal voltage, without sources, banks, shunts and losses."""
    loads_half: Phasors
    shunts: Box
    banks: Box
    each_bank: Box
    """What each bank draws when it is on: by case, bank of the circuit and phase."""
    uneven: Box
    """What the sources that are not on all phases take off it."""
    rest: Disc
    """Losses, and the shift of delta loads between phases."""
    least_rest: Floats
    """A floor under its active part."""
    voltage_max: Floats
    inverse_voltage: Disc
    shared: Box
    """By bus: what the sources that are on all phases take off each phase of its branch."""


def _disc(box: Box) -> Disc:
    return Disc(box.middle, np.abs(box.half))


def _times(matrix: NDArray[Any], vector: NDArray[Any]) -> NDArray[Any]:
    return np.einsum("nij,nj->ni", matrix, vector)


def enclose(
    branches: Branches, trees: Sequence[Tree], ranges: Ranges, *, by_unbalance: bool = False
) -> Enclosure:
    """`by_unbalance` takes twice as long, and is far tighter where the sources' ranges are wide."""
    grove = Grove(branches, trees, ranges)
    loads, branch = Loads(grove), grove.branch
    voltages = Voltages(grove, loads.low, loads.high)
    impedance, impedance_size = branches.impedance[branch], branches.impedance_size[branch]
    impedance_doubt, in_step = (impedance_size - np.abs(impedance)).clip(0), np.abs(impedance.sum(axis=2))
    shunt, shunt_doubt = branches.shunt[grove.bus], branches.shunt_doubt[grove.bus]
    bank_case, bank, bank_at = grove.items("banks")
    bank_admittance, bank_on = branches.bank[bank], ranges.banks_on[bank_case, bank]

    case, source, at = grove.items("others")
    shares, is_even = branches.source_shares[source], branches.is_even[source, None]
    middle, half = (each[case, source, None] * shares for each in (ranges.output.middle, ranges.output.half))
    uneven, shared = (
        Box(*(grove.below(grove.at(at, each * mine)) for each in (middle, half)))
        for mine in (~is_even, is_even)
    )
    nominal, nominal_half = grove.below(loads.nominal), grove.below(loads.half)

    # To begin with, no branch carries more than all the currents behind it.
    current = (loads.wye_size + grove.at(at, np.abs(middle) + np.abs(half))) * np.exp(
        -voltages.log_min
    ) + loads.delta_current
    conductance = (
        np.abs(shunt).sum(axis=2) + shunt_doubt + grove.at(bank_at, np.abs(bank_admittance).sum(axis=2))
    )
    current += conductance * np.exp(voltages.log_max.max(axis=1, keepdims=True))
    turns = np.exp(voltages.log_ratio[:, 1])
    x = Disc(np.zeros(grove.shape, dtype=complex), grove.below(current * turns) / turns)
    d = Disc(x.middle, _times(impedance_size, x.radius))
    u = Disc(x.middle, np.exp(-voltages.log_min))
    most_current, root = np.minimum(x.radius, branches.current_limit[branch]), grove.first[grove.case]
    rating = branches.feeder.phase_rating[[tree.island.holder for tree in trees]][grove.case, None] * (
        1 + TOLERANCE
    )
    unbalance: Unbalance | None = None
    for _ in range(ROUNDS):
        most_drop = np.minimum(_times(impedance_size, most_current), np.abs(d.middle) + d.radius)
        lost = (x * d).within(most_current * most_drop)
        relative = (d * u).within(most_drop * np.exp(-voltages.log_min))
        drops = Drops.of(lost, relative, unbalance)
        voltages.narrow(grove.discs_above(drops.drop), grove.discs_above(drops.unequal_drop))
        lost, u, shift = drops.loss, voltages.inverse(), loads.shift(voltages)
        shunts, between = drawn(shunt, (1, 1), voltages, np.s_[:])
        banks, between_banks = drawn(bank_admittance, (bank_on[:, :1], bank_on[:, 1:]), voltages, bank_at)
        between += grove.at(bank_at, between_banks) + shunt_doubt * np.exp(
            2 * voltages.log_max.max(axis=1, keepdims=True)
        )
        shunts = Box(grove.below(shunts.middle), grove.below(shunts.half))
        banks = Box(*(grove.below(grove.at(bank_at, each)) for each in (banks.middle, banks.half)))
        rest = grove.discs_beyond(lost) + grove.discs_below(shift.widened(between))
        power = nominal + shunts.middle + banks.middle + rest.middle - uneven.middle - shared.middle
        half = nominal_half + shunts.half + banks.half + uneven.half
        # What a branch delivers is also what the holder gives, less all that is taken on the way.
        doubt, common = np.abs(half) + rest.radius, np.abs(shared.half)
        near_doubt = rating + np.abs(half[root] - half) + rest.radius[root] - rest.radius
        near_common = np.abs(shared.half[root] - shared.half)
        by_holder = (near_doubt + near_common / 2 < doubt + common / 2).all(axis=1, keepdims=True)
        middle = power - by_holder * power[root]
        doubt, common = np.where(by_holder, near_doubt, doubt), np.where(by_holder, near_common, common)
        sent = Disc(middle, doubt + common)
        x = sent * u
        most_power = np.minimum(
            np.abs(sizes(power) + half + shared.half) + rest.radius,
            np.abs(power - power[root]) + near_doubt + near_common,
        )
        most_current = np.minimum(most_current, most_power * np.exp(-voltages.log_min))
        # The sources on all phases move them in step, and then the mutual impedances largely cancel.
        mean_u = u.middle.mean(axis=1, keepdims=True)
        apart = x.radius + common * (np.abs(u.middle - mean_u) - np.abs(u.middle))
        tight = _times(np.abs(impedance), apart) + in_step * common * np.abs(mean_u)
        d = Disc(
            _times(impedance, x.middle.conj()), tight + _times(impedance_doubt, np.abs(x.middle) + x.radius)
        )
        if by_unbalance:
            when_on = drawn(bank_admittance, (1, 1), voltages, bank_at)[0]
            of_banks = _disc(when_on).to_next_phase() * Disc.between(bank_on[:, :1], bank_on[:, 1:])
            of_buses = shift.widened(between).to_next_phase() + grove.discs_at(bank_at, of_banks)
            known = Box(nominal + shunts.middle - uneven.middle, nominal_half + shunts.half + uneven.half)
            unequal = (
                _disc(known).to_next_phase()
                + grove.discs_below(of_buses)
                + grove.discs_beyond(drops.unequal_loss)
            ).or_tighter(sent.to_next_phase())
            too_unequal = np.abs(unequal.middle) - unequal.radius > 2 * rating
            voltages.impossible |= too_unequal[grove.first].any(axis=1)
            unbalance = unbalance_of(
                impedance, u.size * _times(impedance_doubt, x.size), sent, unequal, voltages
            )

    least_rest = grove.below(drops.least_loss + shift.middle.real - shift.radius - between) - drops.least_loss
    each_bank = Box(*np.zeros((2, *ranges.banks_on.shape[:2], grove.shape[1]), dtype=complex))
    when_on = drawn(bank_admittance, (1, 1), voltages, bank_at)[0]
    each_bank.middle[bank_case, bank], each_bank.half[bank_case, bank] = when_on.middle, when_on.half
    lost, delivered = x * d, Box(power, half + shared.half)
    too_much = least_size(delivered, rest.radius) > branches.current_limit[branch] * np.exp(voltages.log_max)
    least_p = (
        power.real - delivered.half.real - rest.radius,
        -power.real - delivered.half.real - rest.radius,
    )
    sent_p = least_p[0] + lost.middle.real - lost.radius
    too_much |= np.maximum(np.maximum(*least_p), sent_p) > branches.power_limit[branch, None]
    voltages.impossible[grove.case[too_much.any(axis=1)]] = True
    return Enclosure(
        grove.first,
        voltages.impossible,
        nominal,
        nominal_half,
        shunts,
        banks,
        each_bank,
        uneven,
        rest,
        least_rest,
        np.exp(voltages.log_max),
        u,
        shared,
    )
