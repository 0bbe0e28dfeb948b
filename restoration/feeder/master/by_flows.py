"""The master for a graph of any size: one binary for each way through a link, and flows along these.

While the lessons are proven it adds up the phases, and takes shunts at their most helpful, so that it bounds
the nonlinear problem. After that it balances each phase, and is an estimate.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridmend.restoration.arrays import Floats, Ints, Phasors
from gridmend.restoration.feeder.circuit.elements import Measure
from gridmend.restoration.feeder.circuit.power_flow import add_up
from gridmend.restoration.feeder.graph.feeder import Feeder
from gridmend.restoration.feeder.graph.islands import Island, Schedule, grown
from gridmend.restoration.feeder.graph.sections import on_loops
from gridmend.restoration.feeder.graph.supply import TOLERANCE
from gridmend.restoration.feeder.master.cuts import Cut, Lessons
from gridmend.restoration.feeder.master.master import Goal, Master, Sum
from gridmend.restoration.feeder.master.scope import Scope
from gridmend.restoration.feeder.master.voltage_drop import Draw, VoltageDrop
from gridmend.restoration.feeder.proof.totals import Totals
from gridmend.restoration.solvers.mixed_integer import BRANCH_ONLY

# The polygon lies outside its circle, and cuts close the rest of the gap.
POLYGON = np.exp(1j * np.radians([-150, -110, -75, -45, -20, 0, 12, 24, 36, 50, 70, 100, 140, 180]))


class FlowMaster(Master):
    def __init__(
        self,
        feeder: Feeder,
        totals: Totals,
        lessons: Lessons,
        goal: Goal,
        scope: Scope,
        drop: VoltageDrop | None,
    ) -> None:
        super().__init__(feeder, lessons, goal)
        self.totals, (low, high) = totals, totals.output_range
        if not lessons.proven:
            # A source that never holds an island is taken at its full output, where its kva leaves less.
            is_rated = np.isfinite(feeder.supply.kva) & ~np.isin(np.arange(low.shape[1]), scope.holders)
            most_q = np.where(is_rated, feeder.spare_reactive, high.imag)
            low, high = low.real - 1j * most_q, high.real + 1j * most_q
        self.p, self.q = (
            self.program.variables(low.shape, *ends)
            for ends in ((low.real, high.real), (low.imag, high.imag))
        )
        self.demand_size = float(np.abs(feeder.group_demand).sum(axis=(1, 2)).max())
        shunts = np.abs(totals.shunts_give).sum() + 2 * np.abs(feeder.shunt_draw).sum()
        self.most_loss = float(self.demand_size - feeder.supply.p_min @ feeder.supply.is_storage + shunts)
        """Losses beyond the whole demand are past the point of voltage collapse."""
        self._scope = scope
        arcs = [(other, link, section) for section, ways in enumerate(scope.ways) for link, other in ways]
        self._number = {feed: index for index, feed in enumerate(arcs)}
        self._to, self._link, self._from = np.array(arcs, dtype=np.intp).reshape(-1, 3).T
        self._feeds = self.program.variables((feeder.intervals, len(arcs)), 0, 1)
        self._holders = np.array(scope.holders, dtype=np.intp)
        self.integers += [self._feeds.ravel(), self.holds.ravel()]
        self._radiality()
        self._phases = 1 if lessons.proven else feeder.circuit.phases
        self._most = self._most_flow(has_voltages=drop is not None)
        draws = [*self._loads_and_shunts(), *self._source_power(), self._link_flows()]
        self._power_balance(draws)
        if drop is not None:
            drop.add_to(self, draws, self._flow, lessons.margins or {})
        self._fuel_and_charge()
        self._cuts()

    def _fuel_and_charge(self) -> None:
        """p = output - charge;  left[k] = left[k-1] - hours x (output / efficiency - charge x efficiency)."""
        feeder, supply, program = self.feeder, self.feeder.supply, self.program
        self._costly = costly = np.flatnonzero(supply.burns | supply.is_limited)
        low, high = (each.real[:, costly] for each in self.totals.output_range)
        self._output, charge = program.variables(high.shape, 0, high), program.variables(high.shape, 0, -low)
        split = program.rows(high.shape, 0, 0)
        program.add(
            split[..., None], np.stack([self.p[:, costly], self._output, charge], axis=-1), [1, -1, 1]
        )
        is_limited = supply.is_limited[costly]
        limited = costly[is_limited]
        shape, slack = (feeder.intervals, len(limited)), supply.energy_tolerance[limited]
        reserve = np.minimum(self.lessons.reserve, supply.energy_initial)[limited]
        left = program.variables(shape, reserve - slack, supply.energy_max[limited] + slack)
        initial = (np.arange(feeder.intervals) == 0)[:, None] * supply.energy_initial[limited]
        change, hours = program.rows(shape, initial, initial), feeder.hours[:, None]
        program.add(change, left, 1)
        program.add(change[1:], left[:-1], -1)
        program.add(change, self._output[:, is_limited], hours / supply.efficiency[limited])
        program.add(change, charge[:, is_limited], -hours * (supply.efficiency * supply.is_storage)[limited])
        if feeder.can_have_surplus:
            # Charging while discharging would burn a surplus.
            batteries = supply.is_storage[costly]
            charging = program.variables((feeder.intervals, int(batteries.sum())), 0, 1)
            rows = program.rows((2, *charging.shape), upper=[0 * high[:, batteries], high[:, batteries]])
            program.add(rows, np.array([charge[:, batteries], self._output[:, batteries]]), 1)
            program.add(rows, charging, [low[:, batteries], high[:, batteries]])
            self.integers.append(charging.ravel())

    def _cuts(self) -> None:
        program, matrices = self.program, self.program.matrices()
        for left, void in filter(None, map(self._cut, self.lessons.cuts)):
            ends = [left.coefficients * side[left.variables] for side in (matrices.lower, matrices.upper)]
            if (most := left.constant + np.maximum(*ends).sum()) > 0:
                row = program.rows((1,), upper=most * void.constant - left.constant)
                program.add(row, left.variables, left.coefficients * (np.abs(left.coefficients) > 1e-9))
                program.add(row, void.variables, -most * void.coefficients)

    def _options(self, relaxed: bool) -> dict[str, Any]:
        """Its relaxation is weak, so branching alone seldom finds a good schedule."""
        if relaxed:
            return {"solver": "ipm"}
        return BRANCH_ONLY | {
            "mip_heuristic_run_rens": True,
            "mip_heuristic_run_rins": True,
            "mip_pool_soft_limit": 1000,
        }

    def _burnt(self) -> Sum:
        return Sum.of(0, (self._output, self.feeder.hours[:, None] * self.feeder.supply.burns[self._costly]))

    def _active_power(self, x: Floats) -> Floats:
        return x[self.p]

    def _radiality(self) -> None:
        """A live section is fed by one link from a live section, or by its holder; and no feeds go round."""
        feeder, program, sections = self.feeder, self.program, self.feeder.sections
        root = feeder.supply.section[self._holders]
        fed = program.rows(self.live.shape, 0, 0)
        program.add(fed, self.live, -1)
        program.add(fed[:, self._to], self._feeds, 1)
        program.add(fed[:, root], self.holds[:, self._holders], 1)
        program.add(program.rows((1, 1), upper=0), np.delete(self.holds, self._holders, axis=1), 1)
        used, ends = program.rows(self.used.shape, 0, 0), program.rows((*self.used.shape, 2), upper=0)
        program.add(used, self.used, -1)
        program.add(used[:, self._link], self._feeds, 1)
        program.add(ends, self.used[..., None], 1)
        program.add(ends, self.live[:, sections.link_ends], -1)
        interval, link = np.nonzero(feeder.link_is_back & ~sections.is_switch)
        joined = program.rows((len(link), 2), 0, 0)
        program.add(joined, self.used[interval, link, None], 1)
        program.add(joined, self.live[interval[:, None], sections.link_ends[link]], -1)
        switched = program.rows(self.on[:, sections.count :].shape, upper=0)
        program.add(switched, self.on[:, sections.count :], 1)
        program.add(switched, self.live[:, feeder.group_section[sections.count :]], -1)

        for holder in self.lessons.confined:
            onward = self._feeds[:, self._from == feeder.supply.section[holder]]
            alone = program.rows(onward.shape, upper=1)
            program.add(alone, onward, 1)
            program.add(alone, self.holds[:, [holder]], 1)

        # Along the feeds that lie on a loop, a rank has to rise.
        on_loop = self._on_loops()
        count = len(set(self._to[on_loop]))
        rank = program.variables(self.live.shape, 0, count)
        rises = program.rows((feeder.intervals, len(on_loop)), lower=-count)
        program.add(rises, rank[:, self._to[on_loop]], 1)
        program.add(rises, rank[:, self._from[on_loop]], -1)
        program.add(rises, self._feeds[:, on_loop], -count - 1)

    def _on_loops(self) -> Ints:
        """The feeds that could go round: on a loop of links, and out of a section that such a feed enters."""
        links = np.unique(self._link)
        kept = np.isin(self._link, links[on_loops(self.feeder.sections.link_ends[links])])
        while (unfed := kept & ~np.isin(self._from, self._to[kept])).any():
            kept &= ~unfed
        return np.flatnonzero(kept)

    def _link_limits(self) -> Floats:
        """The most active power that each link's ratings let through, on all its phases together."""
        circuit, ratings = self.feeder.circuit, self.feeder.circuit.ratings
        by_member = ratings.member_rating
        line, start = ratings.line[by_member], self.feeder.sections.line_ends[:, 0]
        at_start = np.unique(by_member[circuit.node_bus[ratings.member_node] == start[line]])
        voltage = self.totals.voltage_max if self.lessons.proven else self.feeder.case.v_max_pu
        power = ratings.limit * np.where(ratings.measure == Measure.CURRENT, voltage, 1) * (1 + TOLERANCE)
        by_line = np.bincount(ratings.line[at_start], power[at_start], len(start))
        by_line = np.where(np.bincount(ratings.line[at_start], minlength=len(start)) > 0, by_line, np.inf)
        return np.array([by_line[list(link.lines)].sum() for link in self.feeder.sections.links])

    def _by_phase(self, power: Phasors) -> Phasors:
        return power.sum(axis=-1, keepdims=True) if self._phases == 1 else power

    def _most_flow(self, *, has_voltages: bool) -> float:
        """On one phase of a link. Only for a voltage's sake need sources send more than the loads take."""
        feeder, local = self.feeder, ~self.feeder.supply.is_grid
        sent = np.abs(self.totals.output_range[1][:, local]).max(axis=0, initial=0).sum()
        if self.lessons.proven:
            return self.most_loss + has_voltages * float(sent)
        heaviest = np.abs(feeder.group_demand).sum(axis=1).max()
        return float(heaviest + (self.most_loss - self.demand_size) / self._phases)

    def _unit(self, bus: Ints, variables: Ints) -> Draw:
        """Draws for variables by interval, P or Q, bus and phase."""
        _, _, count, phases = variables.shape
        power = np.array([1, 1j])[:, None, None, None] * np.tile(np.eye(phases), (count, 1, 1))
        buses = np.tile(bus.repeat(phases), 2)
        return Draw(
            buses, variables.reshape(len(variables), -1), np.arange(len(buses)), power.reshape(1, -1, phases)
        )

    def _only_while(self, variables: Ints, flags: Ints, low: ArrayLike, high: ArrayLike) -> None:
        """low x flag <= variable <= high x flag."""
        for sign, limit in ((1, high), (-1, low)):
            rows = self.program.rows(variables.shape, upper=0)
            self.program.add(rows, variables, sign)
            self.program.add(rows, flags, -sign * np.asarray(limit))

    def _loads_and_shunts(self) -> list[Draw]:
        feeder, program = self.feeder, self.program
        demand = feeder.demand[..., None] * self._by_phase(feeder.load_shares)
        shunts = -self.totals.bus_gives[:, None] if self.lessons.proven else feeder.bus_draw
        buses = np.flatnonzero(shunts.any(axis=1))
        draws = [
            Draw(feeder.load_bus, self.on, feeder.group_of, demand),
            Draw(buses, self.live, feeder.sections.of_bus[buses], shunts[None, buses]),
        ]
        if len(feeder.cold.groups):
            draws.append(
                Draw(feeder.load_bus, self.on, feeder.cold.group_of, demand * feeder.cold.extra[:, None])
            )
        if self.lessons.proven:
            return draws
        banks = program.variables((feeder.intervals, len(feeder.bank_section)), 0, 1)
        self._only_while(banks, self.live[:, feeder.bank_section], 0, 1)
        at = np.array([bank.bus for bank in feeder.circuit.banks], dtype=np.intp)
        return [*draws, Draw(at, banks, np.arange(len(at)), feeder.bank_draw[None])]

    def _source_power(self) -> list[Draw]:
        """A live source gives the same to each of its phases. A holder also takes the losses and the
        unbalance.
        """
        feeder, program, holders = self.feeder, self.program, self._holders
        shares, sources = self._by_phase(feeder.source_shares), np.arange(len(feeder.source_bus))
        live, holds, most = (
            self.live[:, feeder.supply.section],
            self.holds[:, None, holders],
            3 * self._phases * self._most,
        )
        low, high = self.totals.output_range
        self._only_while(self.p, live, low.real.clip(-most), high.real.clip(max=most))
        self._only_while(self.q, live, low.imag.clip(-most), high.imag.clip(max=most))
        least = [[0.0], [0.0 if feeder.circuit.is_inductive else -self.most_loss]]
        self._losses = program.variables((feeder.intervals, 2, len(holders)), least, self.most_loss)
        self._only_while(self._losses, holds, least, self.most_loss)
        draws = [
            Draw(feeder.source_bus, each, sources, -unit * shares[None])
            for each, unit in ((self.p, 1), (self.q, 1j))
        ]
        at, spread = (
            feeder.source_bus[holders],
            np.abs(shares[None, holders]) / np.abs(shares[holders]).sum(axis=1, keepdims=True),
        )
        draws += [
            Draw(at, self._losses[:, part], np.arange(len(at)), unit * spread)
            for part, unit in enumerate((1, 1j))
        ]
        unbalance = None
        if self._phases > 1:
            unbalance = program.variables((*self._losses.shape, self._phases), -self._most, self._most)
            program.add(program.rows(self._losses.shape, 0, 0)[..., None], unbalance, 1)
            self._only_while(unbalance, holds[..., None], -self._most, self._most)
            draws.append(self._unit(at, unbalance))
        self._holder_phases(shares, unbalance)
        return draws

    def _holder_phases(self, shares: Phasors, unbalance: Ints | None) -> None:
        """|a phase's power| <= kva / phases, as a polygon."""
        feeder, program, supply = self.feeder, self.program, self.feeder.supply
        for index, holder in enumerate(self._holders.tolist()):
            share = np.abs(shares[holder]).max()
            if (rating := supply.holder_kva[holder] * (1 + TOLERANCE) * share) >= 2 * self._most:
                continue
            # While it holds no island it may give more, unless its kva is stated.
            corner = min(np.abs(self.totals.output_range[1][:, holder]).max() * share, 5 * self._most)
            spare = 0.0 if np.isfinite(supply.kva[holder]) else max(corner - rating, 0.0)
            rows = program.rows((feeder.intervals, len(POLYGON), self._phases), upper=rating + spare)
            turned = POLYGON.conj()[:, None] * shares[holder]
            program.add(rows, self.p[:, holder, None, None], turned.real)
            program.add(rows, self.q[:, holder, None, None], -turned.imag)
            program.add(rows, self.holds[:, holder, None, None], spare)
            if unbalance is not None:
                program.add(rows, unbalance[:, 0, None, index], -POLYGON.real[:, None])
                program.add(rows, unbalance[:, 1, None, index], -POLYGON.imag[:, None])

    def _link_flows(self) -> Draw:
        """Only a link that is used carries power, within its rating.

        The flows leave out the losses beyond a link, so one towards the holder may be that much too large.
        """
        feeder, program, sections = self.feeder, self.program, self.feeder.sections
        shape, limit = (feeder.intervals, 2, len(sections.links), self._phases), self._link_limits()
        self._flow = flow = program.variables(shape, -self._most, self._most)
        capacity = np.full(shape[1:], self._most)
        if not self.lessons.proven:
            capacity[0] = np.minimum(capacity[0], limit[:, None])
        self._only_while(flow, self.used[:, None, :, None], -capacity, capacity)
        arcs = np.flatnonzero(limit[self._link] < self._most) if self.lessons.proven else np.arange(0)
        link = self._link[arcs]
        forward = np.where(self._from[arcs] == sections.link_ends[link, 0], 1, -1)
        outward, inward = program.rows((2, feeder.intervals, len(arcs)), upper=self._most)
        for rows, sign in ((outward, 1), (inward, -1)):
            program.add(rows, flow[:, 0, link, 0], sign * forward)
            program.add(rows, self._feeds[:, arcs], self._most - limit[link])
        program.add(inward[..., None], self._losses[:, None, 0], -1)

        ends = sections.line_ends[[link.lines[0] for link in sections.links]].reshape(-1, 2)
        ends = np.where(sections.of_bus[ends[:, :1]] == sections.link_ends[:, :1], ends, ends[:, ::-1])
        leaving, arriving = (self._unit(bus, flow) for bus in ends.T)
        return Draw(
            np.concatenate([leaving.bus, arriving.bus]),
            leaving.variables,
            np.tile(leaving.owner, 2),
            np.hstack([leaving.power, -arriving.power]),
        )

    def _power_balance(self, draws: list[Draw]) -> None:
        """For P and Q on each phase of each section, all that is drawn adds up to 0."""
        sections = self.feeder.sections
        rows = self.program.rows((2, self.feeder.intervals, sections.count, self._phases), 0, 0)
        for draw in draws:
            keys, key = np.unique(
                np.column_stack([sections.of_bus[draw.bus], draw.owner]), axis=0, return_inverse=True
            )
            power = add_up(key.ravel(), draw.power.swapaxes(0, 1), len(keys)).swapaxes(0, 1)
            self.program.add(
                rows[:, :, keys[:, 0]],
                draw.variables[:, keys[:, 1], None],
                np.array([power.real, power.imag]),
            )

    def _feeds_of(
        self, interval: int, island: Island, sections: frozenset[int] | None = None
    ) -> list[int] | None:
        feeds = sorted(feed for feed in island.feeds if sections is None or feed[0] in sections)
        known = all(feed in self._number for feed in feeds)
        return [self._feeds[interval, self._number[feed]] for feed in feeds] if known else None

    def differs(self, interval: int, island: Island) -> Sum:
        feeder, feeds = self.feeder, self._feeds_of(interval, island)
        if feeds is None:
            return Sum.of(1, ([], 0))
        onward = np.isin(self._from, island.sections) & ~np.isin(self._to, island.sections)
        off = sorted(
            set(np.flatnonzero(np.isin(feeder.group_section, island.sections)).tolist()) - set(island.groups)
        )
        taken = [self.holds[interval, island.holder], *feeds, *self.on[interval, sorted(island.switched_on)]]
        return Sum.of(
            len(taken), (taken, -1), (self._feeds[interval, onward], 1), (self.on[interval, off], 1)
        )

    def _cut(self, cut: Cut) -> tuple[Sum, Sum] | None:
        """The cut's left side, and a sum that is 0 where it holds and else at least 1."""
        feeder, interval, island = self.feeder, cut.interval, cut.island
        if self.lessons.proven or (feeds := self._feeds_of(interval, island, cut.trunk)) is None:
            return None
        trunk = sorted(cut.trunk)
        left = Sum.of(
            cut.constant,
            (self.on[interval], cut.on_groups),
            (self.p[interval], cut.on_output.real),
            (self.q[interval], cut.on_output.imag),
            (self._flow[interval], [cut.on_links.real, cut.on_links.imag]),
            (self._losses[interval, 0, self._holders == island.holder], cut.on_loss),
            (self.live[interval, trunk], cut.on_loss * feeder.shunt_draw[trunk].real.sum(axis=1)),
        )
        needed = [
            *self.on[interval, sorted(cut.needs)],
            *[self.holds[interval, island.holder]] * (island.root in cut.trunk),
        ]
        fed = self.live[interval, sorted(cut.trunk - {island.root})]
        return left, Sum.of(len(needed), (needed, -1), (fed, 1), (feeds, -1))

    def _schedule(self, x: Floats) -> Schedule:
        schedule = []
        for interval in range(self.feeder.intervals):
            taken, on = x[self._feeds[interval]] > 0.5, x[self.on[interval]] > 0.5
            ways: list[list[tuple[int, int]]] = [[] for _ in self._scope.ways]
            for section, link, other in np.array([self._from, self._link, self._to]).T[taken].tolist():
                ways[section].append((link, other))
            holders = np.flatnonzero(x[self.holds[interval]] > 0.5).tolist()
            schedule.append(tuple(grown(self.feeder, holder, ways, on) for holder in holders))
        return tuple(schedule)

    def _start(self, schedule: Schedule, start: Floats) -> None:
        start[self._feeds] = start[self.holds] = 0
        for interval, islands in enumerate(schedule):
            for island in islands:
                start[[self.holds[interval, island.holder], *(self._feeds_of(interval, island) or ())]] = 1
