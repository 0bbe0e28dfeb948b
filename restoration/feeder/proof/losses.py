"""A floor under an island's losses, linear in the active power of its sources.

A branch loses I^H R I. With r the least eigenvalue of R, that is r |S|^2 / |V|^2 on each phase, which needs
no angles, and a rest that comes from the current in the earth. Each is bounded by a tangent.
"""

import numpy as np

from gridmend.restoration.arrays import Floats, Phasors
from gridmend.restoration.feeder.proof.branches import Branches, Tree
from gridmend.restoration.feeder.proof.enclosure import Enclosure
from gridmend.restoration.feeder.proof.grove import Ranges

# How hard the search for the best tangent is held to a total, against the losses' own curvature.
STEERING = 300.0
NEWTON_STEPS = 10


class LossFloor:
    """For one case of an enclosure. Its unknowns are each source's P, each one's Q, and each bank's |V|^2."""

    def __init__(
        self, branches: Branches, tree: Tree, ranges: Ranges, enclosure: Enclosure, case: int
    ) -> None:
        mine = slice(enclosure.first[case], enclosure.first[case] + len(tree.bus))
        resistance, least = branches.resistance[tree.branch], branches.least_resistance[tree.branch]
        voltage_max, rest = enclosure.voltage_max[mine], enclosure.rest
        start = np.arange(len(tree.bus))[:, None]

        def behind(at: np.ndarray) -> Floats:
            return ((at >= start) & (at < start + tree.size[:, None]))[:, None, :].astype(float)

        of_sources = -behind(tree.others_at) * branches.source_shares[tree.others].T
        of_banks = behind(tree.banks_at) * np.einsum("nii->in", branches.bank[tree.banks]).conj()
        # The phases of a bank see different voltages, so each is an unknown.
        phases = voltage_max.shape[1]
        of_banks = (of_banks[..., None] * np.eye(phases)[:, None, :]).reshape(*voltage_max.shape, -1)
        slopes = np.concatenate([of_sources, 1j * of_sources, of_banks], axis=2)
        power = enclosure.loads[mine] + enclosure.shunts.middle[mine] + rest.middle[mine]
        doubt = np.abs(enclosure.shunts.half[mine]) + rest.radius[mine]
        weight = np.sqrt(least)[:, None] / voltage_max
        self._power, self._doubt = (weight * power).ravel(), (weight * doubt).ravel()
        self._slopes = (weight[..., None] * slopes).reshape(len(self._power), -1)

        middle, half = ranges.output.middle[case, tree.others], ranges.output.half[case, tree.others]
        bank_max = (voltage_max[tree.banks_at] ** 2).ravel()
        self._low = np.concatenate([(middle - half).real, (middle - half).imag, 0 * bank_max])
        self._high = np.concatenate([(middle + half).real, (middle + half).imag, bank_max])
        self.sources = len(tree.others)
        curvature = (self._slopes.conj().T @ self._slopes).real
        self._curvature = curvature + (1e-7 * np.trace(curvature) + 1e-15) * np.eye(len(curvature))
        self._pull = -(self._slopes.conj().T @ self._power).real

        banks, uneven, shared, u = (
            enclosure.banks,
            enclosure.uneven,
            enclosure.shared,
            enclosure.inverse_voltage,
        )
        power = power + banks.middle[mine] - uneven.middle[mine] - shared.middle[mine]
        doubt = doubt + np.abs(banks.half[mine] + uneven.half[mine])
        common, u_middle, u_radius = np.abs(shared.half[mine]), u.middle[mine], u.radius[mine]
        current = (power * u_middle).conj()
        pull = (
            np.einsum("nij,nj->ni", resistance, current)
            - least[:, None] * current * branches.has_phase[tree.branch]
        )
        apart = doubt * (np.abs(u_middle) + u_radius) + (np.abs(power) + common) * u_radius
        size = (pull.conj() * current).real.sum(axis=1).clip(1e-30)
        slack = (np.abs(pull) * apart).sum(axis=1) + common[:, 0] * np.abs((pull * u_middle).sum(axis=1))
        in_earth = float(((size - slack).clip(0) ** 2 / size).sum())
        root = enclosure.first[case]
        in_shunts = (enclosure.shunts.middle[root] - enclosure.shunts.half[root]).real.sum()
        self._constant = (
            in_earth + float(in_shunts) - float(branches.shunt_slack(tree) * voltage_max.max() ** 2)
        )

    def tangent(self, p: Floats) -> tuple[float, Floats]:
        """losses >= constant + slopes @ p for any p, and as high as can be at this one."""
        low, high, count = self._low.copy(), self._high.copy(), self.sources
        low[:count] = high[:count] = p.clip(low[:count], high[:count])
        return self._tangent_at(self._best(low, high, None))

    def least(self, total_low: float, total_high: float) -> float:
        """The floor for any dispatch whose total is within these."""
        count = self.sources
        best = self._best(self._low, self._high, None)
        if count and not total_low <= (total := best[:count].sum()) <= total_high:
            best = self._best(self._low, self._high, float(np.clip(total, total_low, total_high)))
        constant, slopes = self._tangent_at(best)
        # By duality: any price on the total gives a floor, and the best price is one of the slopes.
        price = np.append(slopes, 0.0)[:, None]
        ends = [(slopes - price) * side[:count] for side in (self._low, self._high)]
        floors = np.minimum(*ends).sum(axis=1) + np.minimum(price * total_low, price * total_high)[:, 0]
        return constant + float(floors.max())

    def _best(self, low: Floats, high: Floats, total: float | None) -> Floats:
        """Nearly the least of the quadratic, by projected Newton steps. Any point gives a valid tangent."""
        curvature, pull = self._curvature, self._pull
        if total is not None:
            counts, stiffness = np.arange(len(low)) < self.sources, STEERING * np.trace(curvature)
            curvature, pull = (
                curvature + stiffness * np.outer(counts, counts),
                pull + stiffness * total * counts,
            )
        best, free = low.copy(), high > low + 1e-12
        movable = free.copy()
        for _ in range(NEWTON_STEPS):
            if free.any():
                rest = pull[free] - curvature[free] @ (best * ~free)
                best[free] = np.linalg.solve(curvature[free][:, free], rest)
            outside = np.maximum(low - best, best - high)
            best = best.clip(low, high)
            if (outside > 0).any():
                free &= outside <= 0
                continue
            downhill = pull - curvature @ best
            released = movable & ~free & np.where(best > low, downhill < -1e-12, downhill > 1e-12)
            if not released.any():
                break
            free[np.argmax(np.abs(downhill) * released)] = True
        return best

    def _tangent_at(self, point: Floats) -> tuple[float, Floats]:
        """|s|^2 >= 2 real(conj(g) s) - |g|^2 for any g."""
        flow: Phasors = self._power + self._slopes @ point
        g = flow * (1 - self._doubt / np.abs(flow).clip(1e-30)).clip(0)
        slopes, count = 2 * (g.conj() @ self._slopes).real, self.sources
        constant = 2 * (g.conj() @ self._power).real - 2 * np.abs(g) @ self._doubt - np.abs(g) @ np.abs(g)
        constant += np.minimum(slopes * self._low, slopes * self._high)[count:].sum()
        return self._constant + float(constant), slopes[:count]
