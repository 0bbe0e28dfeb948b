"""The whole feeder model as one plain MILP in cvxpy: LinDistFlow on every bus and phase.

No plan comes from here. It states the model for a reader, cross-checks the search where losses do not matter,
and is the baseline of the benchmarks. It has no losses, and its taps and banks are continuous. Arrays are by
interval, then by item, in per unit. v is a squared voltage.
"""

import time
import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix, diags

from gridmend.restoration.arrays import Flags, Ints
from gridmend.restoration.case import Case
from gridmend.restoration.feeder.circuit.branches import tap_at
from gridmend.restoration.feeder.circuit.elements import Measure
from gridmend.restoration.feeder.circuit.joining import components
from gridmend.restoration.feeder.graph.feeder import Feeder, feeder_of
from gridmend.restoration.feeder.graph.switching import switches_in
from gridmend.restoration.feeder.master.voltage_drop import line_impedances
from gridmend.restoration.options import Options

Constraints = list[cp.Constraint]

V_LOWEST, V_HIGHEST = 0.7**2, 1.25**2
"""Of a bus without a served load."""
SIDES = np.exp(2j * np.pi * np.arange(12) / 12)
"""|S| <= limit becomes Re(S / side) <= limit for each of these."""


def _matrix(
    rows: ArrayLike, columns: ArrayLike, shape: tuple[int, int], values: ArrayLike = 1.0
) -> csr_matrix:
    rows, columns, values = (each.ravel() for each in np.broadcast_arrays(rows, columns, values))
    return csr_matrix((values, (rows.astype(np.intp), columns.astype(np.intp))), shape=shape)


def _pick(items: cp.Expression, chosen: ArrayLike, factors: ArrayLike = 1.0) -> cp.Expression:
    """The chosen columns, each times its factor."""
    count = np.size(chosen)
    return items @ _matrix(chosen, np.arange(count), (items.shape[1], count), factors)


def _sum_at(items: cp.Expression, places: ArrayLike, count: int) -> cp.Expression:
    return items @ _matrix(np.arange(items.shape[1]), places, (items.shape[1], count))


def _line_phases(feeder: Feeder, lines: Ints) -> Flags:
    """The phases of the mains whose power each of these lines carries."""
    case, circuit, ends = feeder.case, feeder.circuit, feeder.sections.line_ends
    kv, joins = np.array([bus.kv for bus in case.buses]), circuit.joins
    levels, counts = np.unique(kv[ends], return_counts=True)
    is_mains = kv[circuit.node_bus] == levels[np.argmax(counts * (1e-9 + (levels > 1)))]
    is_closed = np.array([not line.normally_open for line in case.lines])
    group = components(len(is_mains), joins[is_closed[joins[:, 0]], 1:])
    of_group = np.zeros(group.max() + 1, dtype=np.intp)
    for nodes in (~is_mains, is_mains):
        of_group[group[nodes]] = circuit.node_phase[nodes]
    carries = np.zeros((len(ends), circuit.phases), dtype=bool)
    carries[joins[:, 0], of_group[group[joins[:, 1]]]] = True
    # A secondary that lies across two phases draws on both.
    needed = np.zeros((len(kv), circuit.phases), dtype=bool)
    np.logical_or.at(needed, feeder.load_bus, np.abs(feeder.load_shares) > 1e-9)
    brought = np.zeros_like(needed)
    np.logical_or.at(brought, ends, carries[:, None])
    while (more := (needed & ~brought)[ends].any(axis=1) & ~carries).any():
        carries |= more
        np.logical_or.at(needed, ends, more[:, None])
    return carries[lines]


@dataclass(frozen=True)
class PlainResult:
    service: float
    """Of the best solution found; 0 where there is none."""
    is_optimal: bool


class PlainModel:
    """A node is one phase of a bus, and a conductor one phase of a line that can be closed."""

    def __init__(self, case: Case) -> None:
        self.feeder = feeder = feeder_of(case).merged()
        sections = feeder.sections
        self.link_of = np.full(len(case.lines), -1)
        for index, link in enumerate(sections.links):
            self.link_of[list(link.lines)] = index
        lines = np.flatnonzero(sections.inner | (self.link_of >= 0))
        member, self.phase = np.nonzero(_line_phases(feeder, lines))
        self.line = lines[member]
        ends = sections.line_ends[self.line]
        has = np.zeros((len(case.buses), feeder.circuit.phases), dtype=bool)
        has[ends, self.phase[:, None]] = True
        for bus, shares in ((feeder.load_bus, feeder.load_shares), (feeder.source_bus, feeder.source_shares)):
            np.logical_or.at(has, bus, np.abs(shares) > 1e-9)
        self.has, self.node = has, has.cumsum().reshape(has.shape) - 1
        self.start, self.end = self.node[ends, self.phase[:, None]].T
        self.feed_source, self.feed_phase = np.nonzero(np.abs(feeder.source_shares) > 1e-9)
        self.feed_node = self.node[feeder.source_bus[self.feed_source], self.feed_phase]
        shunts = np.abs(feeder.bus_draw).sum() + np.abs(feeder.bank_draw).sum()
        peak = (np.abs(feeder.demand) @ (1 + feeder.cold.extra.clip(0))).max()
        self.most = peak + shunts - feeder.supply.p_min @ feeder.supply.is_storage
        """No flow needs to be larger."""

        sources, links = len(case.sources), len(sections.links)
        self.on = self._variable(len(feeder.weight), boolean=True)
        self.live = self.on[:, : sections.count]
        self.forward, self.backward = self._variable(links, boolean=True), self._variable(links, boolean=True)
        self.used = self.forward + self.backward
        self.holds = self._variable(sources, boolean=True)
        self.output, self.charge = self._variable(sources, nonneg=True), self._variable(sources, nonneg=True)
        self.source_p, self.source_q = self.output - self.charge, self._variable(sources)
        self.feed_p, self.feed_q = self._variable(len(self.feed_node)), self._variable(len(self.feed_node))
        self.p, self.q = self._variable(len(self.line)), self._variable(len(self.line))
        self.v = self._variable(int(has.sum()), bounds=[V_LOWEST, V_HIGHEST])

    def _variable(self, count: int, **kind: Any) -> cp.Expression:
        shape = (self.feeder.intervals, count)
        return cp.Variable(shape, **kind) if count else cp.Constant(np.zeros(shape))

    def _each(self, values: ArrayLike) -> np.ndarray:
        """The same in every interval."""
        return np.tile(values, (self.feeder.intervals, 1))

    def sections(self) -> Constraints:
        """A section is dark until it is back, and a load with a switch is on only in a live section."""
        feeder = self.feeder
        return [
            self.on <= feeder.may_be_on,
            self.on <= _pick(self.live, feeder.group_section),
        ]

    def repairs(self) -> Constraints:
        """A link is used only once it is back. From then on, one without a switch joins its two ends."""
        feeder, sections = self.feeder, self.feeder.sections
        if not sections.links:
            return []
        joins = feeder.link_is_back & ~sections.is_switch
        return [
            self.used <= feeder.link_is_back,
            *(self.used >= cp.multiply(joins, _pick(self.live, end)) for end in sections.link_ends.T),
        ]

    def cold_load(self) -> Constraints:
        """An extra is on exactly when its group is on, and was off in one of the n periods before."""
        feeder, cold = self.feeder, self.feeder.cold
        if not len(cold.groups):
            return []
        extra, on = _pick(self.on, cold.groups), _pick(self.on, cold.of)
        was_warm = feeder.on_before[cold.of] >= cold.periods
        dark = []
        for lag in range(1, cold.periods.max() + 1):
            was_on = np.eye(feeder.intervals, k=-lag) @ on + np.outer(feeder.first_period < lag, was_warm)
            dark.append(cp.multiply(1 - was_on, self._each(lag <= cold.periods)))
        return [extra <= on, extra <= sum(dark), *(extra >= on + each - 1 for each in dark)]

    def radiality(self) -> Constraints:
        """links that feed a section + its holders = live;  each live section takes one unit of a commodity
        that only holders give, and only used links carry.
        """
        sections, home = self.feeder.sections, self.feeder.supply.section
        count, holders = sections.count, _sum_at(self.holds, home, sections.count)
        given = self._variable(count, nonneg=True)
        rules = [self.holds <= self._each(np.isin(np.arange(len(home)), list(sections.holders)))]
        if not sections.links:
            return [*rules, holders == self.live]
        (first, second), carried = sections.link_ends.T, self._variable(len(sections.links))
        can_feed = (
            np.array([link.feeds for link in sections.links])
            & ~sections.grid_fed[sections.link_ends[:, ::-1]]
        )
        return [
            *rules,
            self.forward <= self._each(can_feed[:, 0]),
            self.backward <= self._each(can_feed[:, 1]),
            _sum_at(self.forward, second, count) + _sum_at(self.backward, first, count) + holders
            == self.live,
            *(self.used <= _pick(self.live, end) for end in (first, second)),
            given + _sum_at(carried, second, count) - _sum_at(carried, first, count) == self.live,
            given <= count * holders,
            carried <= count * self.forward,
            carried >= -count * self.backward,
        ]

    def source_power(self) -> Constraints:
        """-charge_max live <= p <= p_max live;  |q| <= q_max live;  |p + jq| <= kva where that is stated."""
        feeder, supply, most = self.feeder, self.feeder.supply, self.most
        live, rated = _pick(self.live, supply.section), np.flatnonzero(np.isfinite(supply.kva))
        rules = [
            self.output <= cp.multiply(live, feeder.p_max.clip(max=2 * most)),
            self.charge <= live @ diags((-supply.p_min).clip(max=2 * most)),
            *(sign * self.source_q <= live @ diags(supply.q_max.clip(max=2 * most)) for sign in (1, -1)),
        ]
        if len(rated):
            rules += _within(
                _pick(self.source_p, rated), _pick(self.source_q, rated), self._each(supply.kva[rated])
            )
        return rules

    def holder_phases(self) -> Constraints:
        """A source's n phases add up to p + jq. They are equal; or it holds, and each is within kva / n."""
        source, supply = self.feed_source, self.feeder.supply
        share, holds = self.feeder.source_shares[source, self.feed_phase], _pick(self.holds, source)
        p, q = self.source_p, self.source_q
        equal_p = _pick(p, source, share.real) - _pick(q, source, share.imag)
        equal_q = _pick(p, source, share.imag) + _pick(q, source, share.real)
        rules = []
        for by_phase, equal, total in ((self.feed_p, equal_p, p), (self.feed_q, equal_q, q)):
            rules.append(_sum_at(by_phase, source, len(supply.kva)) == total)
            rules += (sign * (by_phase - equal) <= 2 * self.most * holds for sign in (1, -1))
        rating = supply.holder_kva[source] * np.abs(share)
        rated = np.flatnonzero(np.isin(source, list(self.feeder.sections.holders)) & (rating < 2 * self.most))
        if len(rated):
            corner = np.hypot(np.maximum(self.feeder.p_max.max(axis=0), -supply.p_min), supply.q_max)
            spare = (corner[source] * np.abs(share) - rating).clip(0, 3 * self.most)[rated]
            limit = self._each(rating[rated]) + _pick(1 - holds, rated, spare)
            rules += _within(_pick(self.feed_p, rated), _pick(self.feed_q, rated), limit)
        return rules

    def power_balance(self) -> Constraints:
        """At each node: what sources give + what arrives - what leaves = loads + shunts + banks."""
        feeder, nodes = self.feeder, self.v.shape[1]
        load, phase = np.nonzero(np.abs(feeder.load_shares) > 1e-9)
        demand = feeder.demand[:, load] * feeder.load_shares[load, phase]
        load_node, cold = self.node[feeder.load_bus[load], phase], feeder.cold
        on = _pick(self.on, feeder.group_of[load]) + _pick(self.on, cold.group_of[load], cold.extra[load])
        bus = np.nonzero(self.has)[0]
        shunt = feeder.bus_draw.sum(axis=1)[bus] / self.has.sum(axis=1)[bus]
        banks = feeder.circuit.banks
        banks_on, bank_bus = (
            self._variable(len(banks), nonneg=True),
            np.array([each.bus for each in banks], np.intp),
        )
        bank, bank_phase = np.nonzero(self.has[bank_bus])
        by_bank = _matrix(
            bank,
            self.node[bank_bus[bank], bank_phase],
            (len(banks), nodes),
            feeder.bank_draw[bank, bank_phase],
        )
        rules = [banks_on <= _pick(self.live, feeder.bank_section)] if banks else []
        for part, flow, fed in ((np.real, self.p, self.feed_p), (np.imag, self.q, self.feed_q)):
            drawn = _sum_at(cp.multiply(on, part(demand)), load_node, nodes)
            drawn += _pick(self.live, feeder.sections.of_bus[bus], part(shunt))
            if banks:
                drawn += banks_on @ part(by_bank)
            arriving = _sum_at(flow, self.end, nodes) - _sum_at(flow, self.start, nodes)
            rules.append(_sum_at(fed, self.feed_node, nodes) + arriving == drawn)
        return rules

    def voltage_drop(self) -> Constraints:
        """Along a closed line: v_end = v_start / tap^2 + boost - 2 Re(Z conj(P + jQ)), with Z by phase and
        phase. An open one carries nothing. A regulator's boost is within its range of ratios.
        """
        feeder, count, lines = self.feeder, len(self.line), self.feeder.case.lines
        on_line = _matrix(self.line, np.arange(count), (len(lines), count))
        here, other = (on_line.T @ on_line).nonzero()
        ohms = line_impedances(feeder)[self.line[here], self.phase[here], self.phase[other]]
        impedance = _matrix(other, here, (count, count), ohms)
        tap = np.array([1.0 if line.regulator else line.tap for line in lines])[self.line]
        residual = _pick(self.v, self.start, tap**-2) - _pick(self.v, self.end)
        residual -= 2 * (self.p @ impedance.real + self.q @ impedance.imag)
        rules = []
        for regulator in feeder.circuit.regulators:
            if len(own := np.flatnonzero(self.line == regulator.line)):
                ratios = (
                    regulator.normal + regulator.step * at for at in (regulator.lowest, regulator.highest)
                )
                low, high = sorted(tap_at(lines[regulator.line], ratio) ** -2 - 1 for ratio in ratios)
                boost, v = _pick(self._variable(1), 0 * own), _pick(self.v, self.start[own])
                rules += [low * v <= boost, boost <= high * v]
                residual += _sum_at(boost, own, count)
        link, is_back = (
            self.link_of[self.line],
            feeder.sections.line_back[self.line] <= feeder.first_period[:, None],
        )
        always = (link < 0) & is_back[0]
        if len(inner := np.flatnonzero(always)):
            rules.append(_pick(residual, inner) == 0)
        if len(switched := np.flatnonzero(~always)):
            # A line inside a section takes the last column: it is closed as soon as it is back.
            closed = cp.hstack([self.used, self._each([1])] if self.used.size else [self._each([1])])
            used = cp.multiply(_pick(closed, link[switched] % closed.shape[1]), is_back[:, switched])
            for sign in (1, -1):
                rules.append(sign * _pick(residual, switched) <= (V_HIGHEST - V_LOWEST) * (1 - used))
                rules += (sign * _pick(flow, switched) <= self.most * used for flow in (self.p, self.q))
        return rules

    def holder_level(self) -> Constraints:
        """While a source holds, v is its level on each phase: a grid's own, or any within the band."""
        case, source = self.feeder.case, self.feed_source
        level = self._variable(len(case.sources))
        low, high = np.array(
            [
                (each.v_pu,) * 2 if each.kind == "grid" else (case.v_min_pu, case.v_max_pu)
                for each in case.sources
            ]
        ).T
        free = (V_HIGHEST - V_LOWEST) * (1 - _pick(self.holds, source))
        rules = [sign * (_pick(self.v, self.feed_node) - _pick(level, source)) <= free for sign in (1, -1)]
        return [*rules, level >= self._each(low**2), level <= self._each(high**2)]

    def voltage_band(self) -> Constraints:
        """v_min^2 <= v <= v_max^2 on each phase of a load that is on."""
        feeder = self.feeder
        load, phase = np.nonzero(np.abs(feeder.load_shares) > 1e-9)
        v, group = _pick(self.v, self.node[feeder.load_bus[load], phase]), feeder.group_of[load]
        return [
            v >= V_LOWEST + _pick(self.on, group, feeder.v_min[load] ** 2 - V_LOWEST),
            v <= V_HIGHEST + _pick(self.on, group, feeder.v_max[load] ** 2 - V_HIGHEST),
        ]

    def ratings(self) -> Constraints:
        """Balanced: |P| <= limit. By phase: |P + jQ| <= v_max x current on each, or the sum <= kVA."""
        ratings, lines = self.feeder.circuit.ratings, len(self.feeder.case.lines)
        # Every rating stands once for each end.
        limit, measure = np.bincount(ratings.line, ratings.limit, lines) / 2, np.full(lines, -1)
        measure[ratings.line] = ratings.measure
        phases, rules = np.bincount(self.line, minlength=lines), []
        by_phase = (limit * self.feeder.case.v_max_pu / phases.clip(1))[self.line]
        if len(rated := np.flatnonzero((measure[self.line] == Measure.CURRENT) & (by_phase < self.most))):
            rules += _within(_pick(self.p, rated), _pick(self.q, rated), self._each(by_phase[rated]))
        p, q = _sum_at(self.p, self.line, lines), _sum_at(self.q, self.line, lines)
        if len(rated := np.flatnonzero((measure == Measure.APPARENT_POWER) & (limit < self.most))):
            rules += _within(_pick(p, rated), _pick(q, rated), self._each(limit[rated]))
        if len(rated := np.flatnonzero(measure == Measure.ACTIVE_POWER)):
            rules += (sign * _pick(p, rated) <= self._each(limit[rated]) for sign in (1, -1))
        return rules

    def fuel_and_charge(self) -> Constraints:
        """0 <= initial - sum of hours x (output / efficiency - charge x efficiency) <= capacity."""
        feeder, supply = self.feeder, self.feeder.supply
        if not len(limited := np.flatnonzero(supply.is_limited)):
            return []
        efficiency = supply.efficiency[limited]
        drain = _pick(self.output, limited, 1 / efficiency) - _pick(self.charge, limited, efficiency)
        left = self._each(supply.energy_initial[limited]) - (np.tri(feeder.intervals) * feeder.hours) @ drain
        return [left >= 0, left <= self._each(supply.energy_max[limited])]

    def unbroken_service(self) -> Constraints:
        """Between two repairs: start[k] >= on[k] - on[k-1], and the starts of a load add up to at most 1."""
        on = _pick(self.on, np.flatnonzero(self.feeder.has_loads))
        start = self._variable(on.shape[1], nonneg=True)
        together = self.feeder.repairs_done[:, None] == self.feeder.repairs_done
        spans = np.unique(together, axis=0).astype(float)
        return [start >= on - (np.eye(on.shape[0], k=-1) * together) @ on, spans @ start <= 1]

    def switch_operations(self) -> Constraints:
        """A closed link is used or has both ends dark, and one that is not back is in its normal state;
        sum of |closed[k] - closed[k-1]| <= the limit.
        """
        sections, limit = self.feeder.sections, self.feeder.case.max_switch_operations
        if limit is None or not sections.links:
            return []
        idle = self._variable(len(sections.links), boolean=True)
        closed, intervals = self.used + idle, self.feeder.intervals
        normal = np.eye(intervals, 1) * [link.normally_closed for link in sections.links]
        changes = cp.abs(closed - np.eye(intervals, k=-1) @ closed - normal)
        is_back = self.feeder.link_is_back
        return [
            *(idle <= 1 - cp.multiply(is_back, _pick(self.live, end)) for end in sections.link_ends.T),
            cp.multiply(~is_back, idle - self._each(sections.normally_closed)) == 0,
            cp.sum(cp.multiply(changes, switches_in(self.feeder))) <= limit,
        ]

    def problem(self) -> cp.Problem:
        """The most weighted service. Ties are not broken."""
        families = (
            *(self.sections, self.radiality, self.switch_operations, self.unbroken_service),
            *(self.repairs, self.cold_load),
            *(self.source_power, self.holder_phases, self.fuel_and_charge, self.power_balance),
            *(self.voltage_drop, self.holder_level, self.voltage_band, self.ratings),
        )
        service = self.feeder.repeats @ self.on @ self.feeder.weight
        return cp.Problem(cp.Maximize(service), [rule for family in families for rule in family()])


def _within(p: cp.Expression, q: cp.Expression, limit: cp.Expression | np.ndarray) -> Constraints:
    return [side.real * p + side.imag * q <= limit for side in SIDES]


def solve_plainly(case: Case, options: Options | None = None) -> PlainResult:
    """Builds the model and solves it with HiGHS, to the gap and within the time that `exact` would have.

    Building counts towards that time, but cannot be stopped.
    """
    start, options, problem = time.monotonic(), options or Options(), PlainModel(case).problem()
    # cvxpy's default backend does not finish on thousands of buses.
    data, chain, inverse = problem.get_problem_data(cp.HIGHS, canon_backend=cp.SCIPY_CANON_BACKEND)
    left_s = max(options.time_limit_for("exact", case.periods) - (time.monotonic() - start), 0.0)
    settings = {"mip_rel_gap": options.gap_for(case.periods), "time_limit": left_s, "threads": 1}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem.unpack_results(chain.solve_via_data(problem, data, solver_opts=settings), chain, inverse)
    # Stopped without a solution, HiGHS hands back zeros, which serve nothing.
    return PlainResult(float(problem.value), problem.status == cp.OPTIMAL)
