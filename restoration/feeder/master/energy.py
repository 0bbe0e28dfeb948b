"""Fuel and charge as rows on the choice of islands alone (Benders cuts).

Put any price on each source's energy in each interval. The cheapest dispatch of an island is then a merit
order, and no schedule can cost more than the energy that there is. Such rows keep dispatch out of the master,
which makes it several times quicker. A small linear program finds the prices that a schedule breaks.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gridmend.restoration.arrays import Floats, Ints
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.master.catalogue import Catalogue
from gridmend.restoration.solvers.linear_solver import highs_with, run
from gridmend.restoration.solvers.program import Program

MOST_SUBSETS = 48


@dataclass(frozen=True, eq=False)
class EnergyRow:
    prices: Floats
    """By interval and source, for a per-unit hour of fuel or charge."""
    known: Mapping[tuple[int, int], float] = field(default_factory=dict)
    """By interval and island: a cost that is known to be above the merit order's."""

    def budget(self, feeder: Feeder, reserve: Floats) -> float:
        """A price that falls after an interval marks an empty source there, and one that rises a full one."""
        supply, limited = feeder.supply, feeder.supply.is_limited
        fall = -np.diff(self.prices[:, limited], axis=0, append=0)
        initial, most, slack = (
            each[limited] for each in (supply.energy_initial, supply.energy_max, supply.energy_tolerance)
        )
        usable = (initial - reserve[limited]).clip(0)
        return float((fall.clip(0) * (usable + slack) + (-fall).clip(0) * (most - initial + slack)).sum())

    def costs(self, catalogue: Catalogue, interval: Ints, island: Ints) -> Floats:
        costs = merit_order_cost(catalogue, interval, island, self.prices)
        for (at, number), cost in self.known.items():
            where = (interval == at) & (island == number)
            costs[where] = np.maximum(costs[where], cost)
        return costs


def merit_order_cost(
    catalogue: Catalogue,
    interval: Ints,
    island: Ints,
    prices: Floats,
    gain: Floats | float = 1.0,
    loss: Floats | None = None,
) -> Floats:
    """The least that each place can cost. With `gain` and `loss`, gain @ output >= demand + loss."""
    supply, (low, high) = catalogue.feeder.supply, catalogue.output_range(interval, island)
    prices = (prices * catalogue.feeder.hours[:, None])[interval]
    # Each source has a stretch of charging and one of giving. A negative price would put them in the wrong
    # order, so there both take the slope from end to end, which can only cost less.
    chord = (supply.drain(high) - supply.drain(low)) / (high - low).clip(1e-12)
    slopes = [
        prices * np.where(prices < 0, chord, each)
        for each in (supply.efficiency * supply.is_storage, 1 / supply.efficiency)
    ]
    gain = np.broadcast_to(gain, low.shape)
    room = np.hstack([high.clip(max=0) - low.clip(max=0), high.clip(0) - low.clip(0)])
    slope, gains, is_other = np.hstack(slopes), np.tile(gain, 2), np.tile(catalogue.others[island], 2)
    order = np.argsort(slope / gains, axis=1, kind="stable")
    slope, gains, room, of_others = np.take_along_axis(
        np.array([slope, gains, room, is_other], float), order[None], axis=2
    )
    cost, given = (prices * supply.drain(low)).sum(axis=1), (gain * low).sum(axis=1)
    demand = catalogue.demand[interval, island]
    least = demand + (catalogue.least_loss[interval, island] if loss is None else loss)

    def take(worth: Floats, amount: Floats) -> None:
        """The cheapest stretches, until their `worth` per unit adds up to `amount`."""
        offered = room * worth
        taken = (amount[:, None] - np.cumsum(offered, axis=1) + offered).clip(0, offered) / np.maximum(
            worth, 1e-12
        )
        room[:] -= taken
        cost[:] += (taken * slope).sum(axis=1)
        given[:] += (taken * gains).sum(axis=1)

    if loss is None:
        take(
            of_others,
            catalogue.others_min[interval, island] - (low * catalogue.others[island]).sum(axis=1),
        )
    take(gains, least - given)
    take(gains * (slope < 0), demand + catalogue.most_loss[interval, island] - given)
    return cost


def subset_rows(catalogue: Catalogue) -> list[EnergyRow]:
    """A start: some sources together cannot give more over the whole outage than they have."""
    feeder, supply = catalogue.feeder, catalogue.feeder.supply
    limited = np.flatnonzero(
        supply.is_limited & np.isin(supply.section, np.flatnonzero(catalogue.on.any(axis=0)))
    ).tolist()
    sizes = sorted(range(1, len(limited) + 1), key=lambda size: min(size, len(limited) - size))
    subsets = itertools.chain.from_iterable(itertools.combinations(limited, size) for size in sizes)
    rows = []
    for subset in itertools.islice(subsets, MOST_SUBSETS):
        prices = np.isin(np.arange(len(supply.size)), subset) * supply.efficiency
        rows.append(EnergyRow(np.tile(prices, (feeder.intervals, 1))))
    return rows


def share_energy(
    catalogue: Catalogue, reserve: Floats, interval: Ints, island: Ints, share: Floats
) -> tuple[Floats, EnergyRow | None]:
    """Active power by interval and source for these shares of these places, and a row if energy is short."""
    feeder, supply, program = catalogue.feeder, catalogue.feeder.supply, Program()
    low, high = (each * share[:, None] for each in catalogue.output_range(interval, island))
    hours, others = feeder.hours[interval, None], catalogue.others[island]
    output = program.variables(low.shape, low.clip(0), high.clip(0), 1e-5 * hours * supply.burns)
    charge = program.variables(low.shape, (-high).clip(0), (-low).clip(0), 1e-6)
    need, most = (
        (catalogue.demand + each)[interval, island] * share
        for each in (catalogue.least_loss, catalogue.most_loss)
    )
    ranges = (
        (need, np.maximum(need, most), 1),
        (catalogue.others_min[interval, island] * share, np.inf, others),
    )
    for least, greatest, member in ranges:
        rows, miss = (
            program.rows(share.shape, least, greatest),
            program.variables((2, len(share)), 0, cost=1e3),
        )
        program.add(rows[:, None], output, member * 1.0)
        program.add(rows[:, None], charge, member * -1.0)
        program.add(rows, miss, [[1], [-1]])

    limited = np.flatnonzero(supply.is_limited)
    shape, slack = (feeder.intervals, len(limited)), supply.energy_tolerance[limited]
    initial = (np.arange(feeder.intervals) == 0)[:, None] * supply.energy_initial[limited]
    left, change = program.variables(shape), program.rows(shape, initial, initial)
    program.add(change, left, 1)
    program.add(change[1:], left[:-1], -1)
    program.add(change[interval], output[:, limited], hours / supply.efficiency[limited])
    program.add(
        change[interval], charge[:, limited], -hours * (supply.efficiency * supply.is_storage)[limited]
    )
    shortfall, floor = (
        program.variables((len(limited),), 0, cost=1),
        np.minimum(reserve, supply.energy_initial)[limited],
    )
    band = program.rows(
        (2, *shape), upper=np.array([slack - floor, supply.energy_max[limited] + slack])[:, None]
    )
    program.add(band, left, [[[-1]], [[1]]])
    program.add(band, shortfall, -1)

    highs = highs_with(program.matrices(), {"presolve": "off"})
    run(highs)
    solution = highs.getSolution()
    x, p, prices = np.array(solution.col_value), np.zeros(feeder.p_max.shape), np.zeros(feeder.p_max.shape)
    np.add.at(p, interval, x[output] - x[charge])
    prices[:, limited] = -np.array(solution.row_dual)[change]
    row = EnergyRow(prices.round(6))
    return p, row if share @ row.costs(catalogue, interval, island) > row.budget(
        feeder, reserve
    ) + 1e-6 else None
