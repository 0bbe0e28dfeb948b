"""Linear inequalities on bus injections that every feasible power flow obeys.

A solver only suggests the multipliers. The right-hand side is computed here in closed form and is valid for
any multipliers, so an inaccurate solve can weaken a bound but never falsify it.
"""

from dataclasses import dataclass

import numpy as np

from gridmend.restoration.arrays import Floats
from gridmend.restoration.network.part import Part
from gridmend.restoration.paper.model.flow_problem import BOUND_MARGIN_PU, LineStates, Prices


@dataclass(frozen=True)
class Cuts:
    """One for each row: active @ p + reactive @ q + loss x line losses >= least, true in any period."""

    active: Floats
    reactive: Floats
    loss: Floats
    least: Floats


def cuts_from(part: Part, prices: Prices, lines: LineStates, margin_price: float = np.inf) -> Cuts:
    """Valid for every tree that keeps to `lines`.

    The priced injections are linear in each line's (P, Q, l) and each bus's v. Over the cone
    l v >= P^2 + Q^2, the least of aP + bQ + cl is -(a^2 + b^2) v / 4c. That is linear in v, which has a band.
    The cut is eased by the worth of the bounds' margin, at no more than `margin_price`.
    """
    network, usable = part.network, lines.usable
    start, end, r, x = network.start, network.end, network.r, network.x
    drop = prices.drop * lines.closed
    limited = usable & np.isfinite(network.limit)
    forward, backward = prices.forward_limit.clip(0) * limited, prices.backward_limit.clip(0) * limited

    on_p = prices.active[:, start] - prices.active[:, end] + 2 * r * drop + forward - backward
    on_q = prices.reactive[:, start] - prices.reactive[:, end] + 2 * x * drop
    on_p -= lines.one_way * prices.one_way_p.clip(0)
    on_q -= lines.one_way * prices.one_way_q.clip(0)
    on_current = (prices.loss[:, None] + prices.active[:, end] + backward) * r
    on_current += prices.reactive[:, end] * x - (r**2 + x**2) * drop
    pull = on_p**2 + on_q**2
    # Where the current is too cheap to hold the flow back, its own ceiling does.
    held = np.maximum(on_current, np.sqrt(pull) / (2 * part.unlimited) + 1e-300)
    least = -((held - on_current) * usable).sum(axis=1) * part.unlimited**2
    least -= ((forward + backward) * np.where(limited, network.limit, 0)).sum(axis=1)

    on_voltage = prices.active * network.shunt_p - prices.reactive * network.shunt_q
    np.add.at(on_voltage.T, end, drop.T)
    np.subtract.at(on_voltage.T, start, ((drop + usable * pull / (4 * held)) / network.tap**2).T)
    least += np.minimum(on_voltage * network.v_min, on_voltage * network.v_max).sum(axis=1)

    dearest = np.abs(np.column_stack([prices.active, prices.reactive])).max(axis=1)
    least -= BOUND_MARGIN_PU * np.minimum(dearest, margin_price)

    scale = np.maximum(dearest, np.abs(prices.loss)).clip(1e-12)
    by_row = scale[:, None]
    return Cuts(prices.active / by_row, prices.reactive / by_row, prices.loss / scale, least / scale)
