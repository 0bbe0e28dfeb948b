"""Ranges that hold every power flow of an island, for all set-points within given ranges.

With V = exp(-g) x the no-load voltage, x = S / V and d = Z conj(x), a branch that delivers S obeys exactly

    each phase loses x d,      g = g before it + log(1 + d / V).

Each unknown is kept as a disc in the complex plane. Putting discs that hold the truth through these equations
gives discs that hold it again, and smaller ones. The first come from the currents alone. Many islands and
ranges are worked at once, as one forest.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridmend.restoration.arrays import Flags, Floats, Ints, Phasors
from gridmend.restoration.feeder.circuit.elements import EARTH
from gridmend.restoration.feeder.graph.supply import TOLERANCE
from gridmend.restoration.feeder.proof.branches import Branches, Tree

ROUNDS = 5
SQRT3 = np.sqrt(3)
# The proof covers the power flows whose voltages are all within this of the band. Others have collapsed.
BEYOND_BAND_PU = 0.25


@dataclass(frozen=True)
class Box:
    """Complex values within `half.real` and `half.imag` of `middle`."""

    middle: Phasors
    half: Phasors

    @classmethod
    def between(cls, low: Phasors, high: Phasors) -> "Box":
        return cls((low + high) / 2, (high - low) / 2)


@dataclass(frozen=True)
class Ranges:
    """Arrays by case, then by load, source or bank of the whole circuit."""

    demand: Box
    output: Box
    banks_on: Floats
    level: Floats
    """These two have the least and the most in a last axis."""


@dataclass(frozen=True)
class Disc:
    middle: Phasors
    radius: Floats


@dataclass(frozen=True)
class Enclosure:
    """Arrays by bus of the forest and phase."""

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
    voltage_max: Floats
    inverse_voltage: Disc
    shared: Box
    """By bus: what the sources that are on all phases take off each phase of its branch."""


def sizes(values: Phasors) -> Phasors:
    return np.abs(values.real) + 1j * np.abs(values.imag)


def _times(matrix: NDArray[Any], vector: NDArray[Any]) -> NDArray[Any]:
    return np.einsum("nij,nj->ni", matrix, vector)


def least_size(box: Box, radius: Floats | float) -> Floats:
    gap = sizes(box.middle) - box.half
    return (np.hypot(gap.real.clip(0), gap.imag.clip(0)) - radius).clip(0)


class _Forest:
    def __init__(self, branches: Branches, trees: Sequence[Tree], ranges: Ranges) -> None:
        self.branches, self.trees, self.ranges = branches, trees, ranges
        counts = [len(tree.bus) for tree in trees]
        self.first = np.cumsum([0, *counts[:-1]])
        self.case = np.repeat(np.arange(len(trees)), counts)
        self.bus, self.branch = self._joined("bus"), self._joined("branch")
        self.stop = np.arange(len(self.bus)) + self._joined("size")
        self.zone = self._joined("zone") + self.first[self.case]
        self.shape = (len(self.bus), branches.feeder.circuit.phases)

    def _joined(self, name: str) -> Ints:
        return np.concatenate([getattr(tree, name) for tree in self.trees])

    def items(self, name: str) -> tuple[Ints, Ints, Ints]:
        """The case, the number and the bus of each terminal, source or bank."""
        case = np.repeat(np.arange(len(self.trees)), [len(getattr(tree, name)) for tree in self.trees])
        return case, self._joined(name), self._joined(f"{name}_at") + self.first[case]

    def at(self, where: Ints | tuple[Ints, Ints], values: NDArray[Any]) -> NDArray[Any]:
        sums = np.zeros(self.shape, dtype=values.dtype)
        np.add.at(sums, where, values)
        return sums

    def below(self, values: NDArray[Any]) -> NDArray[Any]:
        running = np.zeros((len(values) + 1, *values.shape[1:]), dtype=values.dtype)
        np.cumsum(values, axis=0, out=running[1:])
        return running[self.stop] - running[:-1]

    def above(self, values: NDArray[Any]) -> NDArray[Any]:
        steps = np.zeros((len(values) + 1, *values.shape[1:]), dtype=values.dtype)
        steps[:-1] = values
        np.subtract.at(steps, self.stop, values)
        return np.cumsum(steps[:-1], axis=0)


class _Voltages:
    """The size of each voltage: its zone's level, less the drop since the zone began, within every band."""

    def __init__(self, forest: _Forest, low: Floats, high: Floats) -> None:
        self._forest, self._low, self._high = forest, np.log(low), np.log(high)
        feeder = forest.branches.feeder
        floor = max(feeder.v_min.min(initial=feeder.case.v_min_pu) - BEYOND_BAND_PU, 0.1)
        ceiling = feeder.v_max.max(initial=feeder.case.v_max_pu) + BEYOND_BAND_PU
        self.log_min, self.log_max = (
            np.maximum(self._low, np.log(floor)),
            np.minimum(self._high, np.log(ceiling)),
        )
        self.log_ratio = forest.above(forest.branches.log_ratio[forest.branch])
        self._in_first_zone = forest.zone == forest.first[forest.case]
        self.impossible = np.zeros(len(forest.trees), dtype=bool)

    def narrow(self, drop: Disc) -> None:
        forest, later = self._forest, ~self._in_first_zone[:, None]
        level = np.log(forest.ranges.level)[forest.case, :, None]
        rise = self.log_ratio[:, 0] - drop.middle.real
        rise, doubt = (each - later * each[forest.zone] for each in (rise, drop.radius))
        at_start = level + later[:, None] * (
            self.log_ratio - drop.middle.real[:, None] + drop.radius[:, None] * [[-1], [1]]
        )
        least, most = at_start[:, 0].copy(), at_start[:, 1].copy()
        np.maximum.at(least, forest.zone, self._low - rise - doubt)
        np.minimum.at(most, forest.zone, self._high - rise + doubt)
        least[forest.first], most[forest.first] = (
            least[forest.first].max(1, keepdims=True),
            most[forest.first].min(1, keepdims=True),
        )
        least, most = least[forest.zone], most[forest.zone]
        self.impossible[forest.case[(least > most + 1e-9).any(axis=1)]] = True
        self.log_min = np.maximum(self.log_min, np.minimum(least + rise - doubt, self.log_max))
        self.log_max = np.minimum(self.log_max, np.maximum(most + rise + doubt, self.log_min))
        self._drop, self._rise, self._doubt = drop, rise, doubt

    def inverse(self) -> Disc:
        """1 / V."""
        middle = np.exp(-(self.log_min + self.log_max) / 2 + 1j * self._drop.middle.imag)
        spread = np.hypot((self.log_max - self.log_min) / 2, self._drop.radius)
        radius, any_angle = np.abs(middle) * np.expm1(spread.clip(max=5)), np.exp(-self.log_min)
        return Disc(middle * (radius < any_angle), np.minimum(radius, any_angle))

    def log_quotient(self, at: Ints, top: Ints, bottom: Ints) -> Disc:
        """log(V_top / V_bottom) at these buses. Up to the first regulator, the level cancels."""
        middle, half = (self.log_min + self.log_max) / 2, (self.log_max - self.log_min) / 2
        drop, same_level = self._drop, self._in_first_zone[at]
        angle_doubt = drop.radius[at, top] + drop.radius[at, bottom]
        size = np.where(
            same_level, self._rise[at, top] - self._rise[at, bottom], middle[at, top] - middle[at, bottom]
        )
        doubt = np.where(same_level, angle_doubt, np.hypot(half[at, top] + half[at, bottom], angle_doubt))
        return Disc(size - 1j * (drop.middle[at, top] - drop.middle[at, bottom]).imag, doubt)


class _Loads:
    def __init__(self, forest: _Forest) -> None:
        self._forest, feeder = forest, forest.branches.feeder
        circuit, terminals = feeder.circuit, feeder.circuit.loads
        case, terminal, at = forest.items("terminal")
        load, phase = terminals.element[terminal], circuit.node_phase[terminals.plus[terminal]]
        demand, fraction = forest.ranges.demand, terminals.fraction[terminal]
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
        self.nominal = forest.at(wye, middle[~is_delta]) + forest.at(
            self._both, np.tile(self._power.middle, 2) * self._shares
        )
        spread = np.tile(self._power.radius, 2) * np.abs(self._shares) * (1 + 1j)
        self.half = forest.at(wye, half[~is_delta]) + forest.at(self._both, spread)
        self.wye_size = forest.at(wye, (np.abs(middle) + np.abs(half))[~is_delta])
        self.delta_current = forest.at(self._both, np.tile(self._current, 2))

        to_earth = np.zeros((len(feeder.v_min), circuit.phases), dtype=bool)
        probes = np.flatnonzero((circuit.probes.minus == EARTH) & (circuit.probes.nominal == 1))
        to_earth[circuit.probes.load[probes], circuit.node_phase[circuit.probes.plus[probes]]] = True
        self.low, self.high = np.full(forest.shape, 1e-3), np.full(forest.shape, 1e3)
        np.maximum.at(self.low, at, np.where(to_earth[load], v_min[:, None], 0))
        np.minimum.at(self.high, at, np.where(to_earth[load], v_max[:, None], np.inf))

    def shift(self, voltages: _Voltages) -> Disc:
        """A load from a to b takes S / (1 - V_b / V_a) from phase a. This is the change from nominal."""
        log, power = voltages.log_quotient(self._at, self._minus, self._plus), self._power
        quotient = self._turn * np.exp(log.middle)
        below, doubt = 1 - quotient, np.abs(quotient) * np.expm1(log.radius.clip(max=5))
        room = np.abs(below) ** 2 - doubt**2
        share, share_doubt = (each / room.clip(1e-9) for each in (below.conj(), doubt))
        nominal = self._shares[: len(share)]
        radius = share_doubt * (np.abs(power.middle) + power.radius) + np.abs(share - nominal) * power.radius
        crude = self._current * np.exp(voltages.log_max[self._at, self._plus]) + np.abs(nominal) * (
            np.abs(power.middle) + power.radius
        )
        is_known = (room > 1e-9) & (radius < crude)
        middle, radius = is_known * power.middle * (share - nominal), np.where(is_known, radius, crude)
        forest = self._forest
        return Disc(
            forest.at(self._both, np.concatenate([middle, -middle])),
            forest.at(self._both, np.tile(radius, 2)),
        )


def _drawn(admittance: Phasors, on: tuple[Any, Any], voltages: _Voltages, at: Any) -> tuple[Box, Floats]:
    """A shunt's own phases draw conj(Y) |V|^2. What it draws between phases is only bounded in size."""
    least, most = np.exp(2 * voltages.log_min[at]) * on[0], np.exp(2 * voltages.log_max[at]) * on[1]
    own = np.einsum("nii->ni", admittance)
    between = (np.abs(admittance).sum(axis=2) - np.abs(own)) * most.max(axis=1, keepdims=True)
    return Box(own.conj() * (least + most) / 2, sizes(own) * (most - least) / 2), between


def enclose(branches: Branches, trees: Sequence[Tree], ranges: Ranges) -> Enclosure:
    forest = _Forest(branches, trees, ranges)
    loads, branch = _Loads(forest), forest.branch
    voltages = _Voltages(forest, loads.low, loads.high)
    impedance, impedance_size = branches.impedance[branch], branches.impedance_size[branch]
    impedance_doubt, in_step = (impedance_size - np.abs(impedance)).clip(0), np.abs(impedance.sum(axis=2))
    shunt, shunt_doubt = branches.shunt[forest.bus], branches.shunt_doubt[forest.bus]
    bank_case, bank, bank_at = forest.items("banks")
    bank_admittance, bank_on = branches.bank[bank], ranges.banks_on[bank_case, bank]

    case, source, at = forest.items("others")
    shares, is_even = branches.source_shares[source], branches.is_even[source, None]
    middle, half = (each[case, source, None] * shares for each in (ranges.output.middle, ranges.output.half))
    uneven, shared = (
        Box(*(forest.below(forest.at(at, each * mine)) for each in (middle, half)))
        for mine in (~is_even, is_even)
    )
    nominal, nominal_half = forest.below(loads.nominal), forest.below(loads.half)

    # To begin with, no branch carries more than all the currents behind it.
    current = (loads.wye_size + forest.at(at, np.abs(middle) + np.abs(half))) * np.exp(
        -voltages.log_min
    ) + loads.delta_current
    conductance = (
        np.abs(shunt).sum(axis=2) + shunt_doubt + forest.at(bank_at, np.abs(bank_admittance).sum(axis=2))
    )
    current += conductance * np.exp(voltages.log_max.max(axis=1, keepdims=True))
    turns = np.exp(voltages.log_ratio[:, 1])
    x = Disc(np.zeros(forest.shape, dtype=complex), forest.below(current * turns) / turns)
    d = Disc(x.middle, _times(impedance_size, x.radius))
    u = Disc(x.middle, np.exp(-voltages.log_min))
    most_current, root = np.minimum(x.radius, branches.current_limit[branch]), forest.first[forest.case]
    rating = branches.feeder.phase_rating[[tree.island.holder for tree in trees]][forest.case, None] * (
        1 + TOLERANCE
    )
    for _ in range(ROUNDS):
        most_drop = np.minimum(_times(impedance_size, most_current), np.abs(d.middle) + d.radius)
        lost = _within(_product(x, d), most_current * most_drop)
        relative = _within(_product(d, u), most_drop * np.exp(-voltages.log_min))
        near = (relative.radius / np.abs(1 + relative.middle)).clip(max=1)
        doubt = np.where(near < 0.95, -np.log1p(-near.clip(max=0.95)), 10.0)
        voltages.narrow(Disc(forest.above(np.log(1 + relative.middle)), forest.above(doubt)))
        u, shift = voltages.inverse(), loads.shift(voltages)
        shunts, between = _drawn(shunt, (1, 1), voltages, np.s_[:])
        banks, between_banks = _drawn(bank_admittance, (bank_on[:, :1], bank_on[:, 1:]), voltages, bank_at)
        between += forest.at(bank_at, between_banks) + shunt_doubt * np.exp(
            2 * voltages.log_max.max(axis=1, keepdims=True)
        )
        shunts = Box(forest.below(shunts.middle), forest.below(shunts.half))
        banks = Box(*(forest.below(forest.at(bank_at, each)) for each in (banks.middle, banks.half)))
        rest = Disc(
            forest.below(lost.middle + shift.middle) - lost.middle,
            (forest.below(lost.radius + shift.radius + between) - lost.radius).clip(0),
        )
        power = nominal + shunts.middle + banks.middle + rest.middle - uneven.middle - shared.middle
        half = nominal_half + shunts.half + banks.half + uneven.half
        # What a branch delivers is also what the holder gives, less all that is taken on the way.
        doubt, common = np.abs(half) + rest.radius, np.abs(shared.half)
        near_doubt = rating + np.abs(half[root] - half) + rest.radius[root] - rest.radius
        near_common = np.abs(shared.half[root] - shared.half)
        by_holder = (near_doubt + near_common / 2 < doubt + common / 2).all(axis=1, keepdims=True)
        middle = power - by_holder * power[root]
        doubt, common = np.where(by_holder, near_doubt, doubt), np.where(by_holder, near_common, common)
        x = _product(Disc(middle, doubt + common), u)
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

    each_bank = Box(*np.zeros((2, *ranges.banks_on.shape[:2], forest.shape[1]), dtype=complex))
    when_on = _drawn(bank_admittance, (1, 1), voltages, bank_at)[0]
    each_bank.middle[bank_case, bank], each_bank.half[bank_case, bank] = when_on.middle, when_on.half
    lost, delivered = _product(x, d), Box(power, half + shared.half)
    too_much = least_size(delivered, rest.radius) > branches.current_limit[branch] * np.exp(voltages.log_max)
    least_p = (
        power.real - delivered.half.real - rest.radius,
        -power.real - delivered.half.real - rest.radius,
    )
    sent_p = least_p[0] + lost.middle.real - lost.radius
    too_much |= np.maximum(np.maximum(*least_p), sent_p) > branches.power_limit[branch, None]
    voltages.impossible[forest.case[too_much.any(axis=1)]] = True
    return Enclosure(
        forest.first,
        voltages.impossible,
        nominal,
        nominal_half,
        shunts,
        banks,
        each_bank,
        uneven,
        rest,
        np.exp(voltages.log_max),
        u,
        shared,
    )


def _within(disc: Disc, size: Floats) -> Disc:
    """The disc, or the one of this size about 0 where that is smaller."""
    return Disc(disc.middle * (disc.radius < size), np.minimum(disc.radius, size))


def _product(one: Disc, other: Disc) -> Disc:
    radius = np.abs(one.middle) * other.radius + one.radius * (np.abs(other.middle) + other.radius)
    return Disc(one.middle * other.middle, radius)
