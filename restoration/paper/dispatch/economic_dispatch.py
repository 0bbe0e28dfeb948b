"""The dispatch of least loss on a tree, by power flows and a QP over the sources alone.

It knows no line or voltage limit. Where none binds, it stands in for a cone solve at a tenth of the cost.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_matrix

from gridmend.restoration.arrays import Floats, OpenLines, Phasors
from gridmend.restoration.network.forest import Forest
from gridmend.restoration.network.part import Part
from gridmend.restoration.paper.check.ac_check import bus_injections
from gridmend.restoration.paper.check.power_flow import PowerFlow, solve_power_flow
from gridmend.restoration.paper.dispatch.sensitivities import loss_prices
from gridmend.restoration.paper.model import constraints
from gridmend.restoration.paper.model.flow_problem import CHARGE_COST, SHED_COST, SHED_TOLERANCE_PU, Prices
from gridmend.restoration.solvers.program import Program
from gridmend.restoration.solvers.quadratic_solver import QuadraticSolver

# A step of less than this is the last.
SETTLED_PU = 2e-3
# The slack keeps this far from its limits, and the voltage from the top, for what the last step leaves over.
RESERVE_PU = 2e-5
VOLTAGE_RESERVE_PU = 1e-4
MAX_STEPS = 6
MAX_QP_ITERATIONS = 40


@dataclass(frozen=True)
class Estimate:
    """Set-points by interval that have yet to pass the AC check, and the prices near them."""

    power: Phasors
    voltage: Floats
    prices: Prices
    shortfall: Floats
    """The power that the sources lack in each interval."""

    @property
    def suffices(self) -> bool:
        return bool(self.shortfall.max() <= SHED_TOLERANCE_PU)


def economic_dispatch(part: Part, opened: OpenLines, wanted: Floats) -> Estimate | None:
    """For a part with one slack. None where a power flow or a QP has no solution."""
    network, forest = part.network, part.forest(opened)
    root, top = forest.order[0], np.sqrt(network.v_max.max()) - VOLTAGE_RESERVE_PU
    level = np.full((part.intervals, 1), np.sqrt(network.v_max[root]))
    idle = np.zeros_like(part.p_max)
    demand = -bus_injections(part, wanted, idle, idle)
    sources = _SourceQp(part, forest)

    # The first step leaves the losses out of the balance, and each later one takes them from a power flow.
    lossless = demand + network.shunt_p - 1j * network.shunt_q
    step = sources.step(idle.astype(complex), lossless.sum(axis=1), sources.lossless_prices(lossless))
    for count in range(MAX_STEPS):
        if step is None:
            return None
        power = step[0]
        injection = bus_injections(part, wanted, power.real, power.imag)
        flow = solve_power_flow(network, forest, injection, level * np.ones(len(part.buses)))
        if flow is None:
            return None
        prices = loss_prices(part, forest, flow.sent, flow.voltage)
        rise = (top - flow.voltage.max(axis=1, keepdims=True)) * (not part.grid_fed)
        level = level + rise
        needed = flow.slack_power[:, root] + _loss_change(part, flow, rise)
        # Where the highest voltage hops between buses, fresh prices would keep the steps swinging.
        fresh = (prices.active + 1j * prices.reactive)[:, part.supply.bus] if count < 2 else None
        step = sources.step(power, needed, fresh)
        if step and (
            step[1].max() > RESERVE_PU or max(np.abs(step[0] - power).max(), np.abs(rise).max()) < SETTLED_PU
        ):
            return Estimate(step[0], level * np.ones(len(part.buses)), prices, step[1])
    return None


def _loss_change(part: Part, flow: PowerFlow, rise: Floats) -> Phasors:
    """What the slack must add when every voltage rises by so much."""
    network = part.network
    series = flow.current(network) @ (network.r + 1j * network.x)
    shunts = flow.voltage**2 @ (network.shunt_p - 1j * network.shunt_q)
    return 2 * (shunts - series) * rise[:, 0] / flow.voltage.mean(axis=1)


class _SourceQp:
    """One Newton step on the losses, within `source_limits`, `fuel_limit` and `state_of_charge`."""

    def __init__(self, part: Part, forest: Forest) -> None:
        self._part, self._forest = part, forest
        buses, lines, _ = forest.branches
        self._resistance = np.zeros(len(part.buses))
        self._resistance[buses] = part.network.r[lines] / part.network.v_max.max()
        first, stop = forest.spans
        place = first[part.supply.bus]
        feeds = (place >= first[:, None]) & (place < stop[:, None])
        self._curvature = 2 * (feeds.T * self._resistance) @ feeds
        self._share = part.repeats / part.repeats.max()
        self._solver = self._build() if len(part.sources) > 1 else None

    def _build(self) -> QuadraticSolver:
        part, program = self._part, Program()
        sources = constraints.sources(program, _with_reserve(part), CHARGE_COST / part.repeats.max())
        self._powers = np.array([program.variables(part.p_max.shape), sources.reactive])
        self._shortfall = program.variables((part.intervals,), 0, cost=SHED_COST * self._share)
        net = program.rows(part.p_max.shape, 0, 0)
        program.add(net, self._powers[0], -1)
        sources.add_active(program, net, 1)
        self._balances = program.rows((2, part.intervals), 0, 0)
        program.add(self._balances[..., None], self._powers, 1)
        program.add(self._balances[0], self._shortfall, 1)

        matrices = program.matrices()
        if not part.supply.is_storage[part.slacks[0]]:
            output = sources.output[:, part.slacks[0]]
            matrices.lower[output] = np.minimum(RESERVE_PU, matrices.upper[output])
        rows, columns, values = np.broadcast_arrays(
            self._powers[..., None], self._powers[..., None, :], self._share[:, None, None] * self._curvature
        )
        shape = (len(matrices.cost),) * 2
        hessian = csc_matrix((values.ravel(), (rows.ravel(), columns.ravel())), shape=shape)
        return QuadraticSolver(matrices, hessian, max_iter=MAX_QP_ITERATIONS)

    def lossless_prices(self, demand: Phasors) -> Phasors:
        """At the sources, if the slack alone fed this demand."""
        drops = 2 * self._resistance * self._forest.subtree_sums(demand)
        return self._forest.path_sums(drops)[:, self._part.supply.bus]

    def step(self, power: Phasors, needed: Phasors, prices: Phasors | None) -> tuple[Phasors, Floats] | None:
        """The sources' new power, which adds up to `needed` more than `power`, and their shortfall."""
        if self._solver is None:
            return power + needed[:, None], np.zeros(len(power))
        if prices is not None:
            gradient = -self._share[:, None] * (prices + power @ self._curvature)
            self._solver.set_costs(self._powers, np.array([gradient.real, gradient.imag]))
        total = power.sum(axis=1) + needed
        self._solver.set_sides(self._balances, np.array([total.real, total.imag]))
        # Any point will do, since the AC check follows.
        if (solution := self._solver.solve(near_enough=np.inf)) is None:
            return None
        active, reactive = solution[self._powers]
        return active + 1j * reactive, solution[self._shortfall]


def _with_reserve(part: Part) -> Part:
    supply, reserve = part.supply, RESERVE_PU * (np.arange(len(part.sources)) == part.slacks[0])
    reduced = replace(
        supply,
        q_max=(supply.q_max - reserve).clip(0),
        energy_initial=(supply.energy_initial - reserve * part.hours.sum() * ~supply.is_storage).clip(0),
    )
    return replace(part, supply=reduced, p_max=(part.p_max - reserve).clip(0))
