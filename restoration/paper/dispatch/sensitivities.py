"""Prices for cuts, from flows instead of a cone solve: how losses or a limit respond to each injection."""

from dataclasses import replace

import numpy as np

from gridmend.restoration.arrays import Floats, Ints, Phasors
from gridmend.restoration.network.forest import Forest
from gridmend.restoration.network.part import NEARLY_FULL, Part
from gridmend.restoration.paper.model.flow_problem import Prices
from gridmend.restoration.paper.model.mesh_qp import LEAST_RESISTANCE_PU

# Each sweep gains about as many digits as the losses are below the load.
SWEEPS = 3
# A voltage in this lowest share of the band gets a cut.
NEAR_FLOOR = 0.1
# Of each kind of limit, the most that get a cut in one interval.
MAX_CUTS = 12


def loss_prices(part: Part, forest: Forest, sent: Phasors, voltage: Floats) -> Prices:
    """By interval, the multipliers at which this power flow has the least losses for its injections."""
    given = _loss_prices(np.zeros(voltage.shape, dtype=complex), np.zeros(sent.shape))
    return _completed(part, forest, sent, voltage, given, np.zeros(voltage.shape), None)


def limit_prices(part: Part, forest: Forest, sent: Phasors, voltage: Floats) -> tuple[Ints, Prices | None]:
    """A row of multipliers for each line or low voltage that is near its limit, and the interval of each.

    A cone solve prices all limits in one cut, which the master evades by moving load from one to another.
    """
    network, (buses, _, _) = part.network, forest.branches
    loading = np.abs(sent.real) / np.maximum(network.limit, 1e-12) * part.limit_can_bind
    line_intervals, lines = _largest(loading, NEARLY_FULL)
    height = (voltage**2 - network.v_min) / np.maximum(network.v_max - network.v_min, 1e-12)
    # Only the lowest of its neighbours counts.
    parents, depth = np.array(forest.parent)[buses], -height
    falls = voltage[:, buses] < voltage[:, parents] - 1e-9
    rows, entries = np.nonzero(falls)
    is_dip = np.ones(voltage.shape, dtype=bool) & (network.v_min < network.v_max)
    is_dip[:, buses] &= falls
    is_dip[rows, parents[entries]] = False
    bus_intervals, low_buses = _largest(np.where(is_dip, depth, -np.inf), -NEAR_FLOOR)

    intervals = np.concatenate([line_intervals, bus_intervals])
    if not intervals.size:
        return intervals, None
    sent, voltage, of_lines = sent[intervals], voltage[intervals], np.arange(len(lines))
    forward, backward, floor = np.zeros(sent.shape), np.zeros(sent.shape), np.zeros(voltage.shape)
    is_forward = sent.real[of_lines, lines] > 0
    forward[of_lines, lines], backward[of_lines, lines] = is_forward, ~is_forward
    floor[np.arange(len(lines), len(intervals)), low_buses] = 1
    # Prices are zero upstream of the limit, which keeps them all positive and the cut tight.
    upstream = np.full(len(intervals), forest.order[0]) if part.grid_fed else voltage.argmax(axis=1)
    upstream[of_lines] = np.where(is_forward, network.start[lines], network.end[lines])
    free = np.zeros(sent.shape)
    given = Prices(0 * floor, 0 * floor, free, forward, backward, free, free, np.zeros(len(intervals)))
    return intervals, _completed(part, forest, sent, voltage, given, floor, upstream)


def _largest(values: Floats, least: float) -> tuple[Ints, Ints]:
    columns = np.argsort(-values, axis=1, kind="stable")[:, :MAX_CUTS]
    rows, ranks = np.nonzero(np.take_along_axis(values, columns, axis=1) > least)
    return rows, columns[rows, ranks]


def _completed(
    part: Part,
    forest: Forest,
    sent: Phasors,
    voltage: Floats,
    given: Prices,
    floor: Floats,
    upstream: Ints | None,
) -> Prices:
    """The prices of the balances and drops that go with the `given` ones of losses and limits.

    They solve the optimality conditions of `cuts.cuts_from` at this flow, by sweeps along the tree.
    """
    network, (buses, lines, signs), rows = part.network, forest.branches, np.arange(len(sent))
    start, end, r, x = network.start[lines], network.end[lines], network.r[lines], network.x[lines]
    tap_squared, backward = network.tap[lines] ** 2, given.backward_limit[:, lines]
    per_voltage = sent[:, lines] * tap_squared / voltage[:, start] ** 2
    # A grid holds its own bus. An island's level is held by its highest voltage.
    held = rows, forest.order[0] if part.grid_fed else voltage.argmax(axis=1)
    at_start = (rows[:, None] * len(part.buses) + start).ravel()
    root_of = forest.path_sums(np.arange(len(part.buses)) * (np.array(forest.feeder) < 0))
    price, drop = np.zeros(voltage.shape, dtype=complex), np.zeros(per_voltage.shape)
    for _ in range(SWEEPS + 2 * (upstream is not None)):
        on_current = (given.loss[:, None] + price.real[:, end] + backward) * r
        on_current += price.imag[:, end] * x - (r**2 + x**2) * drop
        on_voltage = price.real * network.shunt_p - price.imag * network.shunt_q - floor
        sending = (drop * (1 - tap_squared) + on_current * np.abs(per_voltage) ** 2) / tap_squared
        on_voltage -= np.bincount(at_start, sending.ravel(), price.size).reshape(price.shape)
        on_voltage[held] -= on_voltage.sum(axis=1)
        drop = -signs * forest.subtree_sums(on_voltage)[:, buses]
        rise = 2 * (on_current * per_voltage + (r + 1j * x) * drop) + given.forward_limit[:, lines] - backward
        steps = np.zeros_like(price)
        steps[:, buses] = signs * rise
        price = forest.path_sums(steps)
        if upstream is not None:
            price -= price[rows, upstream][:, None] * (root_of == root_of[upstream, None])
    drops = np.zeros(sent.shape)
    drops[:, lines] = drop
    return replace(given, active=price.real, reactive=price.imag, drop=drops)


def mesh_loss_prices(part: Part, injection: Phasors) -> Prices:
    """The same for the flows of least loss on the mesh, at the top of the voltage band."""
    forest, resistance = part.mesh, np.maximum(part.network.r, LEAST_RESISTANCE_PU)
    (buses, lines, signs), loops = forest.branches, forest.loop_matrix()
    sent = np.zeros((len(injection), len(part.lines)), dtype=complex)
    sent[:, lines] = -signs * forest.subtree_sums(injection)[:, buses]
    sent -= np.linalg.solve((loops * resistance) @ loops.T, (loops * resistance) @ sent.T).T @ loops
    steps = np.zeros_like(injection)
    steps[:, buses] = 2 * signs * (resistance * sent)[:, lines] / part.network.v_max.max()
    return _loss_prices(forest.path_sums(steps), np.zeros(sent.shape))


def _loss_prices(by_bus: Phasors, drop: Floats) -> Prices:
    free = np.zeros_like(drop)
    return Prices(by_bus.real, by_bus.imag, drop, free, free, free, free, loss=np.ones(len(drop)))
