"""Cuts from the sensitivities of a power flow that failed. They are estimates, and end the proof."""

import numpy as np

from gridmend.restoration.arrays import Floats, Phasors
from gridmend.restoration.feeder.check.limits import ACTIVE
from gridmend.restoration.feeder.circuit.elements import NONE
from gridmend.restoration.feeder.circuit.power_flow import add_up
from gridmend.restoration.feeder.dispatch import sensitivities
from gridmend.restoration.feeder.dispatch.failure import Obstacle
from gridmend.restoration.feeder.graph.supply import TOLERANCE
from gridmend.restoration.feeder.master.cuts import Cut

# Of the prices, which add up to 1 where a limit is broken.
LEAST_PRICE = 1e-4
MOST_RATING_CUTS = 6


def limit_cut(obstacle: Obstacle, *, wide: bool, overshoot: float = 0.0) -> Cut | None:
    """The limits that bind, weighted by their prices, must not be broken.

    A wide cut holds wherever the way to those limits is the same, whatever hangs from it.
    """
    limits, answer = obstacle.model.state.limits, obstacle.answer
    feeder, island = limits.feeder, limits.island
    size = np.abs(answer.prices) * limits.scale
    if size.sum() < LEAST_PRICE:
        return None
    binds = size > LEAST_PRICE * size.sum()
    loads, lines = limits.load[binds], limits.line[binds]
    needs = feeder.group_of[loads[loads != NONE]]
    ends = feeder.sections.of_bus[feeder.sections.line_ends[lines[lines != NONE]]]
    trunk = (
        island.upstream_of([*feeder.group_section[needs].tolist(), *ends.ravel().tolist()])
        if wide
        else set(island.sections)
    )
    excess = answer.excess + (TOLERANCE + overshoot * answer.excess) * obstacle.fails
    tangent = _Tangent(obstacle, trunk, answer.prices * binds / size.sum())
    return tangent.cut(excess, frozenset(needs.tolist()), 0.0)


def rating_cuts(obstacle: Obstacle, overshoot: float) -> list[Cut]:
    """For the lines that are furthest over their ratings. Each holds however the line's section is fed."""
    limits, readings = obstacle.model.state.limits, obstacle.model.readings(obstacle.answer.values)
    sections, excess = limits.feeder.sections, limits.excess(readings)
    broken = np.flatnonzero((limits.line != NONE) & (excess > TOLERANCE))
    cuts: dict[int, Cut] = {}
    for reading in broken[np.argsort(-excess[broken], kind="stable")].tolist():
        ends = sections.of_bus[sections.line_ends[limits.line[reading]]].tolist()
        section = max(ends, key=lambda end: len(limits.island.upstream_of([end])))
        if section not in cuts and len(cuts) < MOST_RATING_CUTS:
            prices = np.zeros(len(readings), dtype=complex)
            prices[reading] = np.exp(1j * np.angle(readings[reading])) / limits.scale[reading]
            value = excess[reading] * (1 + overshoot) + TOLERANCE
            cuts[section] = _Tangent(obstacle, {section}, prices).cut(value, frozenset([section]), 0.0)
    return list(cuts.values())


def voltage_misses(obstacle: Obstacle) -> dict[int, Floats]:
    """For the worst load of each group: how far it is under its band, and how far over it.

    Empty unless a voltage is among the limits that bind.
    """
    limits, readings = obstacle.model.state.limits, obstacle.model.readings(obstacle.answer.values)
    if (np.abs(obstacle.answer.prices) * limits.scale)[limits.voltages].sum() < 0.2:
        return {}
    voltage, band = np.abs(readings[limits.voltages]), limits.voltages
    misses = np.column_stack([limits.low[band] - voltage, voltage - limits.high[band]]).clip(0)
    order = np.argsort(-misses.max(axis=1), kind="stable")[: (misses.max(axis=1) > TOLERANCE).sum()]
    worst = order[np.unique(limits.feeder.group_of[limits.load[order]], return_index=True)[1]]
    return dict(zip(limits.load[worst].tolist(), misses[worst], strict=True))


def loss_cut(obstacle: Obstacle, *, wide: bool, overshoot: float = 0.0) -> Cut:
    """The island loses at least its tangent, or at most that where it has a surplus to get rid of."""
    limits, answer = obstacle.model.state.limits, obstacle.answer
    prices, sign = np.zeros(len(answer.prices), dtype=complex), -1.0 if answer.energy_price < 0 else 1.0
    prices[ACTIVE] = sign
    tangent = _Tangent(obstacle, {limits.island.root} if wide else set(limits.island.sections), prices, sign)
    loss = answer.holder_p + tangent.output.real.sum() - limits.demand.real.sum() - tangent.shunts_outside
    return tangent.cut(sign * loss + overshoot * abs(loss), frozenset(), -sign)


class _Tangent:
    """The slopes of real(conj(prices) @ readings) - lossless x the net demand, in all that the trunk sees."""

    def __init__(self, obstacle: Obstacle, trunk: set[int], prices: Phasors, lossless: float = 0.0) -> None:
        self._state = state = obstacle.model.state
        self._trunk, self._lossless = trunk, lossless
        self._by_terminal, self._by_node = sensitivities.of_one_sum(state, prices)
        limits, feeder = state.limits, state.limits.feeder
        points = obstacle.model.controls.set_points(obstacle.answer.values)
        self.output, self._banks_on = points.output, points.banks_on
        self._in_trunk = np.isin(np.arange(feeder.sections.count), list(trunk))
        outside = [section for section in limits.island.sections if section not in trunk]
        self.shunts_outside = float(feeder.shunt_draw[outside].real.sum())

    def _on_groups_and_output(self) -> tuple[Floats, Phasors]:
        limits, feeder = self._state.limits, self._state.limits.feeder
        net, circuit, count = limits.net, feeder.circuit, len(feeder.weight)
        of_loads, of_sources = np.split(self._by_terminal - self._lossless, [len(net.load_terminals)])
        load = circuit.loads.element[net.load_terminals]
        slopes = (of_loads * feeder.demand[limits.interval, load].conj()).real * circuit.loads.fraction[
            net.load_terminals
        ]
        on_groups = add_up(feeder.group_of[load], slopes, count) + add_up(
            feeder.cold.group_of[load], slopes * feeder.cold.extra[load], count
        )
        sources, mine = circuit.sources, net.source_terminals
        on_output = add_up(sources.element[mine], -of_sources * sources.fraction[mine], len(self.output))
        return on_groups * self._in_trunk[feeder.group_section], on_output * self._in_trunk[
            feeder.supply.section
        ]

    def _on_exits(self) -> Phasors:
        """By link and phase, for the power that leaves the trunk."""
        limits, feeder = self._state.limits, self._state.limits.feeder
        circuit, sections = feeder.circuit, feeder.sections
        link_of = np.full(len(sections.inner), NONE)
        exits = np.flatnonzero(self._in_trunk[sections.link_ends].sum(axis=1) == 1)
        entries = {link for section, link, _ in limits.island.feeds if section in self._trunk}
        for link in sorted(set(exits.tolist()) - entries):
            link_of[list(sections.links[link].lines)] = link
        joins = circuit.joins[link_of[circuit.joins[:, 0]] != NONE]
        nodes = np.where(
            self._in_trunk[sections.of_bus[circuit.node_bus[joins[:, 1]]]], joins[:, 1], joins[:, 2]
        )
        slopes, link = self._by_node[limits.net.local[nodes]] - self._lossless, link_of[joins[:, 0]]
        on_exits = np.zeros((len(sections.links), circuit.phases), dtype=complex)
        on_exits[link] = slopes[:, None]
        on_exits[link, circuit.node_phase[nodes]] = slopes
        return on_exits

    def _leaving(self) -> Phasors:
        """By link and phase: what the master takes to leave the trunk at these set-points."""
        limits, feeder = self._state.limits, self._state.limits.feeder
        island = limits.island
        drawn = feeder.shunt_draw.copy()
        np.add.at(
            drawn, feeder.group_section[island.groups], feeder.group_demand[limits.interval, island.groups]
        )
        np.add.at(drawn, feeder.bank_section, feeder.bank_draw * self._banks_on[:, None])
        np.subtract.at(drawn, feeder.supply.section, feeder.source_shares * self.output[:, None])
        leaving = np.zeros((len(feeder.sections.links), feeder.circuit.phases), dtype=complex)
        feed_of = {section: (link, before) for section, link, before in island.feeds}
        for section in set(feed_of) - self._trunk:
            link, before = feed_of[section]
            while before not in self._trunk and before != island.root:
                link, before = feed_of[before]
            leaving[link] += drawn[section] * (before in self._trunk)
        return leaving

    def cut(self, value: float, needs: frozenset[int], on_loss: float) -> Cut:
        """`value` is that of the left side at these set-points, without the loss."""
        limits, feeder = self._state.limits, self._state.limits.feeder
        (on_groups, on_output), on_exits = self._on_groups_and_output(), self._on_exits()
        here = on_groups[limits.island.groups].sum() + (on_output.conj() @ self.output).real
        here += (on_exits.conj() * self._leaving()).real.sum()
        outwards = np.where(self._in_trunk[feeder.sections.link_ends[:, 0]], 1, -1)[:, None]
        trunk = frozenset(self._trunk)
        return Cut(
            limits.interval,
            limits.island,
            trunk,
            needs,
            value - here,
            on_groups,
            on_output,
            on_exits * outwards,
            on_loss,
        )
