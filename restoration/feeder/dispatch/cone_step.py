"""One step towards the best set-points: a cone program on the linear models of all islands and intervals.

It may break limits, at a price, so it always has an optimum. Its prices then say what stands in the way.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridmend.restoration.arrays import Flags, Floats, Ints, Phasors
from gridmend.restoration.feeder.check.limits import ACTIVE, REACTIVE
from gridmend.restoration.feeder.dispatch.linear_model import LinearModel
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.supply import TOLERANCE
from gridmend.restoration.solvers.cone_solvers import CONE_SIZE, solve_conic
from gridmend.restoration.solvers.program import Program

# Costs, in units of the fuel that all the holders would burn at their full size.
EXCESS_COST = 100.0
SHORTFALL_COST = 30.0
FREE_POWER_COST = 0.05
"""Of a grid's or a solar holder's power, so that its losses count."""
CHARGE_COST = 0.1
MOVE_COST = 1e-3
"""Of one step of a tap, or of a bank."""
REACTIVE_COST = 2e-4
"""Keeps a source from reactive power that saves next to nothing."""
# Aiming this far inside the limits leaves room for the error of the linear model.
MARGIN = TOLERANCE / 5
LOSS_DIRECTIONS = 12


@dataclass(frozen=True)
class Request:
    model: LinearModel
    lower: Floats
    upper: Floats
    watched: Flags
    """The readings that get a row."""


@dataclass(frozen=True)
class Answer:
    """For one island and interval."""

    values: Floats
    excess: float
    prices: Phasors
    """By reading. The limits that bind add up to: real(conj(prices) @ readings) may not rise."""
    holder_p: float
    energy_price: float
    """Positive where more from the holder would deepen a shortfall, negative where it would overfill it."""


@dataclass(frozen=True)
class Step:
    answers: list[Answer]
    shortfall: Floats
    """By source: the energy that it lacks, or has no room for."""
    energy_prices: Floats
    """By interval and source, where 1 is the price of a shortfall."""
    wastes: bool
    """True where it got rid of a surplus by losses that do not exist."""


class ConeStep:
    def __init__(self, feeder: Feeder, requests: Sequence[Request], signs: Floats | None) -> None:
        """With `signs`, by interval and source, each battery keeps its direction and losses are linear."""
        self._feeder, self._requests, self._signs = feeder, requests, signs
        self._program = Program()
        self._one = self._program.variables((1,), 1, 1)
        self._cones: list[Ints] = []
        islands = [request.model.controls.limits for request in requests]
        self._energy_unit = sum(
            feeder.hours[each.interval] * feeder.supply.size[each.island.holder] for each in islands
        )
        self._energy_change, self._shortfall = self._fuel_and_charge(
            np.unique([source for each in islands for source in (each.island.holder, *each.others)])
        )
        self._both_ways: list[Ints] = []
        self._islands = [self._island(request) for request in requests]

    def _cone_rows(self, count: int) -> Ints:
        self._cones.append(self._program.rows((count, CONE_SIZE)))
        return self._cones[-1]

    def _fuel_and_charge(self, sources: Ints) -> tuple[dict[int, Ints], dict[int, Ints]]:
        """left[k] = left[k-1] - what interval k takes, and -shortfall <= left <= capacity + shortfall."""
        supply, program, intervals = self._feeder.supply, self._program, self._feeder.intervals
        changes, shortfalls = {}, {}
        for source in sources[supply.is_limited[sources]].tolist():
            size = supply.size[source]
            initial = (np.arange(intervals) == 0) * supply.energy_initial[source] / size
            left = program.variables((intervals,))
            shortfall = program.variables((1,), 0, cost=SHORTFALL_COST * size / self._energy_unit)
            changes[source], shortfalls[source] = program.rows((intervals,), initial, initial), shortfall
            program.add(changes[source], left, 1)
            program.add(changes[source][1:], left[:-1], -1)
            band = program.rows((2, intervals), upper=[[0], [supply.energy_max[source] / size]])
            program.add(band, left, [[-1], [1]])
            program.add(band, shortfall, -1)
        return changes, shortfalls

    def _source_power(self, interval: int, sources: Ints, present: Floats) -> Ints:
        """output - charge = present + whatever the caller adds to these rows, in units of each source's
        size.
        """
        supply, program, hours = self._feeder.supply, self._program, self._feeder.hours[interval]
        weight = hours * supply.size[sources] / self._energy_unit
        price = np.where(supply.burns[sources], 1, FREE_POWER_COST)
        charge_price = np.where(supply.is_storage[sources], CHARGE_COST, -0.5 * price)
        output, charge = (
            program.variables(sources.shape, 0, cost=weight * each) for each in (price, charge_price)
        )
        rows = program.rows(sources.shape, -present, -present)
        program.add(rows, output, -1)
        program.add(rows, charge, 1)
        for index, source in enumerate(sources.tolist()):
            if source in self._energy_change:
                row, efficiency = self._energy_change[source][interval], supply.efficiency[source]
                gain, drain = efficiency * supply.is_storage[source], 1 / efficiency
                if self._signs is not None and supply.is_storage[source]:
                    gain = drain = gain if self._signs[interval, source] < 0 else drain
                program.add(row, np.array([output[index], charge[index]]), [hours * drain, -hours * gain])
        self._both_ways += list(np.column_stack([output, charge])[supply.is_storage[sources]])
        return rows

    def _losses(self, request: Request, step: Ints, size: float) -> Ints:
        """losses >= step @ curvature @ step, in units of `size`, as one cone for each pair of directions."""
        program, model = self._program, request.model
        moves = (request.lower != model.values) | (request.upper != model.values)
        curved = np.flatnonzero(moves & (model.curvature.diagonal() != 0))
        values, vectors = np.linalg.eigh(model.curvature[np.ix_(curved, curved)] / size)
        chosen = np.flatnonzero(values > 1e-7)[-LOSS_DIRECTIONS:] if self._signs is None else np.arange(0)
        losses = program.variables(((len(chosen) + 1) // 2,))
        cones, typical = self._cone_rows(len(losses)), 0.01
        program.add(cones[:, :2], losses[:, None], 1)
        program.add(cones[:, :2], self._one, [typical, -typical])
        factors = (vectors[:, chosen] * np.sqrt(4 * typical * values[chosen])).T
        program.add(cones[:, 2:].ravel()[: len(chosen), None], step[curved], factors)
        return losses

    def _island(self, request: Request) -> "_IslandRows":
        model, program = request.model, self._program
        controls, limits, readings = model.controls, model.controls.limits, model.state.readings
        supply, holder, interval = self._feeder.supply, limits.island.holder, limits.interval
        size = supply.size[holder]
        weight = self._feeder.hours[interval] * size / self._energy_unit
        cost = np.zeros(len(model.values))
        cost[controls.pool] = weight / size * (controls.output[:, controls.pool].real @ supply.burns)
        step = program.variables(cost.shape, request.lower - model.values, request.upper - model.values, cost)
        excess = program.variables((1,), 0, cost=EXCESS_COST)
        losses = self._losses(request, step, size)
        self._stay_at_rest(request, step, weight)

        costly = controls.active[(supply.burns | supply.is_limited)[controls.separate]]
        present = np.append(readings[ACTIVE].real / size, model.values[costly])
        power = self._source_power(interval, np.append(holder, controls.separate[costly]), present)
        program.add(power[0], step, model.slopes(ACTIVE).real / size)
        program.add(power[0], losses, 1)
        program.add(power[1:], step[costly], 1)
        rated = np.flatnonzero(np.isfinite(supply.kva[controls.separate]))
        cones, pairs = (
            self._cone_rows(len(rated)),
            np.column_stack([controls.active, controls.reactive])[rated],
        )
        program.add(cones[:, 0], self._one, (supply.kva / supply.size)[controls.separate[rated]])
        program.add(cones[:, 1:3], step[pairs], 1)
        program.add(cones[:, 1:3], self._one, model.values[pairs])

        # Voltages, and the holder's totals: low <= the reading along its present direction <= high.
        watched = np.flatnonzero(request.watched)
        is_sized = (watched >= limits.sized.start) & (watched < len(readings) + ACTIVE)
        linear, sized = watched[~is_sized], watched[is_sized]
        along = np.exp(1j * np.angle(readings))
        along[ACTIVE:] = 1
        value = (readings[linear] * along[linear].conj()).real
        slopes = (model.slopes(linear) * along[linear, None].conj()).real / limits.scale[linear, None]
        room = np.array([value - limits.low[linear], limits.high[linear] - value]) / limits.scale[linear]
        margin = MARGIN * (linear < limits.sized.start) * (room.sum(axis=0) > 4 * MARGIN)
        sides = program.rows(room.shape, upper=room - margin)
        program.add(sides[:, :, None], step, np.array([-slopes, slopes]))
        program.add(sides, excess, -1)
        program.add(sides[1, ACTIVE], losses, 1)

        # Ratings, and the holder's phases: |reading| <= high.
        used = program.variables(sized.shape)
        ceilings, cones = (
            program.rows(sized.shape, upper=limits.high[sized] / limits.scale[sized] - MARGIN),
            self._cone_rows(len(sized)),
        )
        program.add(ceilings, used, 1)
        program.add(ceilings, excess, -1)
        program.add(cones[:, 0], used, 1)
        terms = np.column_stack([model.slopes(sized), readings[sized]]) / limits.scale[sized, None]
        program.add(
            cones[:, 1:3, None], np.append(step, self._one), np.stack([terms.real, terms.imag], axis=1)
        )
        phases = sized >= len(readings) + limits.holder_phases.start
        shares = size / len(limits.net.holder_nodes) / limits.scale[sized[phases], None]
        program.add(ceilings[phases, None], losses, shares)
        return _IslandRows(request, step, excess, losses, power[0], linear, along, sides, sized, ceilings)

    def _stay_at_rest(self, request: Request, step: Ints, weight: float) -> None:
        """Taps, banks and reactive power pay for their distance from rest."""
        model, program = request.model, self._program
        controls = model.controls
        cost = np.zeros(len(step))
        cost[controls.discrete], cost[controls.reactive] = MOVE_COST * weight, REACTIVE_COST * weight
        cost[controls.pool + 1] = REACTIVE_COST * weight
        free = np.flatnonzero((cost > 0) & (request.lower < request.upper))
        distance, away = program.variables(free.shape, cost=cost[free]), (model.values - controls.rest)[free]
        rows = program.rows((2, len(free)), upper=[-away, away])
        program.add(rows, step[free], [[1], [-1]])
        program.add(rows, distance, -1)

    def solve(self) -> Step | None:
        result = solve_conic(self._program.matrices(), np.concatenate(self._cones))
        if result is None or (x := result.x) is None:
            return None
        feeder, supply = self._feeder, self._feeder.supply
        shortfall = np.zeros(len(supply.size))
        prices = np.zeros(feeder.p_max.shape)
        for source, variable in self._shortfall.items():
            prices[:, source] = result.row_duals[self._energy_change[source]] / supply.size[source]
            shortfall[source] = x[variable[0]] * supply.size[source]
        answers = [each.answer(x, result.row_duals, self._energy_unit) for each in self._islands]
        wasted = [x[pair].min() for pair in self._both_ways]
        wasted += [each.idle_losses(x) for each in self._islands]
        return Step(
            answers,
            shortfall,
            (prices * self._energy_unit / SHORTFALL_COST).round(6),
            feeder.can_have_surplus and max(wasted) > TOLERANCE / 2,
        )


@dataclass(frozen=True)
class _IslandRows:
    request: Request
    step: Ints
    excess: Ints
    losses: Ints
    holder_power: Ints
    linear: Ints
    along: Phasors
    sides: Ints
    sized: Ints
    ceilings: Ints

    def idle_losses(self, x: Floats) -> float:
        model = self.request.model
        step = x[self.step]
        return float(
            x[self.losses].sum() - step @ model.curvature @ step / model.controls.limits.scale[REACTIVE]
        )

    def answer(self, x: Floats, duals: Floats, energy_unit: float) -> Answer:
        request, model = self.request, self.request.model
        limits = model.controls.limits
        values = model.values + x[self.step]
        # An interior-point solver stops just short of a bound, or of rest.
        for near in (request.lower, request.upper, model.controls.rest):
            values = np.where(np.abs(values - near) < 2e-6, near, values)
        values = values.clip(request.lower, request.upper)
        readings, prices = model.readings(values), np.zeros(len(self.along), dtype=complex)
        prices[self.linear] = (duals[self.sides[1]] - duals[self.sides[0]]) * self.along[self.linear]
        prices[self.sized] = duals[self.ceilings] * np.exp(1j * np.angle(readings[self.sized]))
        size = limits.scale[ACTIVE]
        weight = limits.feeder.hours[limits.interval] * size / energy_unit
        price = float(duals[self.holder_power]) / weight
        return Answer(
            values=values,
            excess=float(x[self.excess[0]]),
            prices=prices / limits.scale / EXCESS_COST,
            holder_p=float(readings[ACTIVE].real + size * x[self.losses].sum()),
            energy_price=price if abs(price) > 2 else 0.0,
        )
