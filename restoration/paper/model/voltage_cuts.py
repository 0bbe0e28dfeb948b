"""Cuts that bound the voltage drop on every tree at once, for parts that a grid feeds.

On a tree, the drop at load k is at least 2 sum (r P + x Q) along its path, and at most D. Weigh these
inequalities by any m >= 0 and add them. By Cauchy and Schwarz, a line's term (sum m)(sum p) over the loads
beyond it is at least (sum sqrt(m p))^2. That is the loss of a flow, and no flow loses less than the one that
spreads over all usable lines. So, for any potentials a and b that are zero at the grid:

    sum over loads of served x (sqrt(p) a + sqrt(q) b)^2  <=  D / 2 x sum over lines of (da^2 / r + db^2 / x)

An eigenvector only suggests the potentials. Both sides are computed from them, so any give a valid cut.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_matrix, diags

from gridmend.restoration.arrays import Flags, Floats, Ints
from gridmend.restoration.network.part import Part
from gridmend.restoration.paper.model.flow_problem import BOUND_MARGIN_PU

LEAST_IMPEDANCE_PU = 1e-8
# The weak areas that get a cut each, in an interval.
AREAS = 8
ITERATIONS = 6
LEAST_VIOLATION = 2e-3


@dataclass(frozen=True)
class LoadCuts:
    """One for each row: usage @ served <= capacity, in that interval."""

    intervals: Ints
    usage: Floats
    capacity: Floats


class VoltageCuts:
    @staticmethod
    def hold_in(part: Part) -> bool:
        network = part.network
        return (
            part.grid_fed
            and len(part.loads) > 0
            and len(part.buses) > len(part.slacks)
            and bool((network.tap == 1).all() and (network.x >= 0).all())
        )

    def __init__(self, part: Part, usable: Flags) -> None:
        from scipy.sparse.linalg import splu

        self._part, network, lines = part, part.network, np.flatnonzero(usable)
        roots, count = part.supply.bus[part.slacks], len(lines)
        fed = np.delete(np.arange(len(part.buses)), roots)
        ends = (np.tile(np.arange(count), 2), np.concatenate([network.start[lines], network.end[lines]]))
        self._across = csc_matrix((np.repeat([1.0, -1.0], count), ends), shape=(count, len(part.buses)))[
            :, fed
        ]
        loads = (part.load_bus, np.arange(len(part.loads)))
        self._at_bus = csc_matrix(
            (np.ones(len(part.loads)), loads), shape=(len(part.buses), len(part.loads))
        )[fed]
        self._impedances = np.maximum([network.r[lines], network.x[lines]], LEAST_IMPEDANCE_PU)
        self._factors = [
            splu((self._across.T @ diags(1 / z) @ self._across).tocsc()) for z in self._impedances
        ]
        rounded_up = 4 * LEAST_IMPEDANCE_PU * count * part.demand_size.sum(axis=1).max()
        self._most_drop = (
            network.v_max[roots].max() - network.v_min[fed].min(initial=np.inf) + rounded_up + BOUND_MARGIN_PU
        )
        self._demand = np.array([part.demand_p, part.demand_q])
        shape = (part.intervals, len(part.loads), min(AREAS, len(part.loads)))
        self._vectors = np.random.default_rng(0).random(shape)

    def violated_by(self, served: Floats) -> LoadCuts | None:
        """`served` is each load's share, by interval."""
        size = np.sqrt(self._demand.clip(0))[..., None]
        weighed = size * np.sqrt(served.clip(1e-9))[..., None]
        for _ in range(ITERATIONS):
            basis = np.linalg.qr(self._vectors).Q
            self._vectors = (weighed * self._potentials(weighed * basis)[0]).sum(axis=0)
        basis = basis @ np.linalg.eigh(basis.transpose(0, 2, 1) @ self._vectors).eigenvectors
        at_loads, energy = self._potentials(weighed * basis)
        usage = (size * at_loads).sum(axis=0) ** 2
        capacity = self._most_drop / 2 * energy
        usage, capacity = self._with_injections(usage, capacity)
        usage = np.where(np.isfinite(usage).all(axis=1, keepdims=True), usage, 0)
        violated = (served[..., None] * usage).sum(axis=1) > capacity * (1 + LEAST_VIOLATION) + 1e-30
        intervals, areas = np.nonzero(violated & (capacity > 0))
        scaled = usage[intervals, :, areas] / capacity[intervals, areas, None]
        return LoadCuts(intervals, scaled, np.ones(len(intervals))) if intervals.size else None

    def _potentials(self, drawn: Floats) -> tuple[Floats, Floats]:
        """For currents by r or x, interval, load and area: the loads' potentials, and the lines' sum."""
        _, intervals, loads, areas = drawn.shape
        at_loads, energy = np.empty_like(drawn), np.zeros(intervals * areas)
        for kind, (factor, impedance) in enumerate(zip(self._factors, self._impedances, strict=True)):
            potential = factor.solve(self._at_bus @ drawn[kind].transpose(1, 0, 2).reshape(loads, -1))
            at_loads[kind] = (self._at_bus.T @ potential).reshape(loads, intervals, areas).transpose(1, 0, 2)
            energy += (1 / impedance) @ (self._across @ potential) ** 2
        return at_loads, energy.reshape(intervals, areas)

    def _with_injections(self, usage: Floats, capacity: Floats) -> tuple[Floats, Floats]:
        """Whatever feeds the network can at best cancel as much load, at the place where that counts most."""
        part, network = self._part, self._part.network
        with np.errstate(all="ignore"):
            per_unit = np.where(usage > 0, usage / self._demand.clip(0)[..., None], 0).max(axis=2)
            local = np.isin(part.supply.bus, part.supply.bus[part.slacks], invert=True)
            made_p = part.p_max[:, local].sum(axis=1) - network.shunt_p.clip(max=0) @ network.v_max
            made_q = part.supply.q_max[local].sum() + network.shunt_q.clip(0) @ network.v_max
            made = np.array(np.broadcast_arrays(made_p, made_q))[..., None]
            fed = -self._demand.clip(max=0)[..., None]
            relief = np.where(fed > 0, fed * per_unit[:, :, None], 0).sum(axis=0)
            # Cancelling a load's kW takes its kvar along, and loads mostly have much the same power factor.
            positive = self._demand.clip(0)
            ratios = positive[1] / positive[0]
            least_ratio = np.where(positive[0] > 0, ratios, np.inf).min(axis=1)[:, None, None]
            by_kw = np.maximum(fed[0], np.where(fed[1] > 0, fed[1] / least_ratio, 0)) * per_unit[0][:, None]
            only_kvar = ((positive[0] == 0) & (positive[1] > 0)).any()
            relief = relief if only_kvar else np.fmin(relief, by_kw)
            return usage - relief, capacity + np.where(made > 0, made * per_unit, 0).sum(axis=0)
