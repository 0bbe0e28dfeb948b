"""The best plan of a small balanced case, by trying every state of switches, holders, banks and loads.

At most one source may have limited fuel or charge. Its range of output in each state then settles whether
a sequence of states is possible.
"""

import math
from functools import cache
from itertools import combinations, product

import numpy as np
from scipy.optimize import minimize

from .balanced_flow import POWER_TOLERANCE, BalancedIsland, demand_kva, power_range_kw, source_room
from .layout import Layout
from .timeline import case_at, cold_periods, never_interrupted, repair_periods, when_cold

RATIOS = (1, 0.9, 0.95, 0.975, 1.025, 1.05, 1.1)
"""Only these of a regulator's steps are tried, so a plan with one may beat the enumeration."""


def subsets(items):
    return [chosen for size in range(len(items) + 1) for chosen in combinations(items, size)]


class _Dispatch:
    """One island in one period. The unknowns are the other sources' P and Q, and the holder's level."""

    def __init__(self, network, period, loads, others, allowance):
        self.network, self.period, self.loads, self.others = network, period, loads, others
        self.allowance, case, holder = allowance, network.case, network.holder
        self.bounds = []
        for source in others:
            reach = min(source.q_max_kvar / source.p_max_kw, 20)
            self.bounds += [np.divide(power_range_kw(case, source, period), source.p_max_kw), (-reach, reach)]
        self.bounds.append((holder.v_pu,) * 2 if holder.kind == "grid" else (case.v_min_pu, case.v_max_pu))
        self.state = cache(self._state)

    def _state(self, point):
        """The room to each limit, as a fraction, and each source's kW."""
        case = self.network.case
        outputs = [
            (source, complex(*point[2 * number : 2 * number + 2]) * source.p_max_kw)
            for number, source in enumerate(self.others)
        ]
        flow = self.network.solve(self.period, point[-1], self.loads, outputs)
        if flow is None:
            raise FloatingPointError
        room = [*flow.room.values(), 100]
        room += [
            source_room(case, each, self.period, kva, False).get(f"{each.name}: kva", 100)
            for each, kva in outputs
        ]
        kw = {source: kva.real for source, kva in (*outputs, (self.network.holder, flow.holder_output))}
        return (np.array(room) + self.allowance) * POWER_TOLERANCE, kw

    def room(self, point):
        return self.state(tuple(point))[0]

    def feasible_point(self):
        for share in (0.5, 0.05):
            start = [low + share * (high - low) if low >= 0 else 0 for low, high in self.bounds]
            try:
                if self.room(start).min() >= 0:
                    return start
                if all(low == high for low, high in self.bounds):
                    return None
                found = minimize(
                    lambda x: -x[-1],
                    [*start, self.room(start).min()],
                    jac=lambda x: -np.eye(len(x))[-1],
                    bounds=[*self.bounds, (None, 0.01)],
                    constraints={"type": "ineq", "fun": lambda x: self.room(x[:-1]) - x[-1]},
                    method="SLSQP",
                )
                if self.room(found.x[:-1]).min() >= 0:
                    return found.x[:-1]
                if found.success:
                    return None
            except FloatingPointError:
                continue
        return None

    def extreme_kw(self, source, start, sign):
        def signed(point):
            return sign * self.state(tuple(point))[1][source] / source.p_max_kw

        points = [start]
        try:
            if any(low < high for low, high in self.bounds):
                limits = {"type": "ineq", "fun": self.room}
                points.append(
                    minimize(signed, start, bounds=self.bounds, constraints=limits, method="SLSQP").x
                )
        except FloatingPointError:
            pass
        return sign * source.p_max_kw * min(signed(each) for each in points if self.room(each).min() > -1e-5)


class Enumeration:
    """`allowance` is how far a limit may be passed, in tolerances: 0 is strict, and 1 all that a plan may."""

    def __init__(self, case, allowance=0.0):
        self.case, self.allowance = case, allowance
        self.layouts = [Layout(case_at(case, period)) for period in range(case.periods)]
        (self.store,) = [source for source in case.sources if source.energy_kwh < math.inf] or [None]
        self.choices, self.ways, self.outputs = map(cache, (self._choices, self._ways, self._outputs))

    def best(self):
        """The most service, and the fewest operations that give it."""
        case, nothing, warm = self.case, frozenset(), never_interrupted(self.case)
        limit = math.inf if case.max_switch_operations is None else case.max_switch_operations
        spans = [cold_periods(case, load) for load in case.loads]
        chill = tuple(span * (load.bus not in warm) for span, load in zip(spans, case.loads, strict=True))
        # By switches closed, loads on, loads that have had their stretch, the periods for which each load
        # would still be cold, and the range of energy left.
        reached, present = {(nothing, nothing, nothing, chill, self._full()): {0: 0.0}}, set()
        for period, layout in enumerate(self.layouts):
            following, states = {}, [frozenset(each) for each in subsets(list(layout.switches))]
            returned, present = layout.normally_closed - present, set(layout.switches)
            afresh = period + 1 in repair_periods(case)
            for (before, was_on, done, chill, energy), services in reached.items():
                chilled = frozenset(number for number, left in enumerate(chill) if left)
                choices = [
                    (closed, way) for closed in states for way in self.choices(closed, period, chilled)
                ]
                for closed, (on, output) in choices:
                    if on & done or (left := self._after(energy, output)) is None:
                        continue
                    still = tuple(max(chill[k] - 1, 0) if k in on else span for k, span in enumerate(spans))
                    history = (nothing, nothing) if afresh else (on, done | (was_on - on))
                    key = None if period == case.periods - 1 else (closed, *history, still, left)
                    kept, steps = following.setdefault(key, {}), len((before | returned) ^ closed)
                    weight = sum(case.loads[number].weight for number in on)
                    for operations, service in services.items():
                        if (total := operations + steps) <= limit:
                            kept[total] = max(kept.get(total, 0), service + weight)
            reached = following
        service, saved = max((round(value, 9), -count) for count, value in reached[None].items())
        return service, -saved

    def _full(self):
        if self.store is None:
            return 0, 0
        return (self.store.energy_kwh * (self.store.soc_initial if self.store.kind == "storage" else 1),) * 2

    def _after(self, energy, output_kw):
        """The range of kWh that can be left after a period with this range of output, or None."""
        if (store := self.store) is None or output_kw is None:
            return energy
        battery = store.kind == "storage"
        efficiency, low, high = (store.efficiency, store.soc_min, store.soc_max) if battery else (1, 0, 1)
        least, most = (
            self.case.period_hours * (kw / efficiency if kw > 0 else kw * efficiency) for kw in output_kw
        )
        slack = self.allowance * POWER_TOLERANCE + 1e-9
        bottom = max(energy[0] - most, (low - slack) * store.energy_kwh)
        top = min(energy[1] - least, (high + slack) * store.energy_kwh)
        return (bottom, top) if bottom <= top else None

    def _choices(self, closed, period, chilled):
        layout = self.layouts[period]
        by_part = [
            self.ways(part, layout.lines_in(part, closed), period, chilled)
            for part in layout.parts(closed)
            if not part & layout.barred and not layout.has_loop(part, closed)
        ]
        return {
            (frozenset().union(*(on for on, _ in ways)), next((kw for _, kw in ways if kw), None))
            for ways in product(*by_part)
        }

    def _ways(self, part, lines, period, chilled):
        """Each set of loads that the part can serve, with the limited source's range of output."""
        ways = {(frozenset(), None)}
        here = [number for number, load in enumerate(self.case.loads) if load.bus in part]
        for shed in subsets([number for number in here if self.case.loads[number].switchable]):
            on = frozenset(here) - set(shed)
            ways |= {(on, output) for output in self.outputs(part, lines, period, on, on & chilled)}
        return ways

    def _outputs(self, part, lines, period, on, cold):
        """The limited source's ranges of output that serve these loads. None stands for a part without it."""
        case, outputs = self.case, set()
        sources = [source for source in case.sources if source.bus in part]
        grids = [source for source in sources if source.kind == "grid"]
        loads = [
            when_cold(case, case.loads[number]) if number in cold else case.loads[number] for number in on
        ]
        supply_kw = sum(power_range_kw(case, source, period)[1] for source in sources)
        if len(grids) > 1 or sum(demand_kva(case, load, period).real for load in loads) > 1.01 * supply_kw:
            return outputs
        banks = [bus.name for bus in case.buses if bus.name in part and bus.capacitor_kvar]
        holders = grids or [source for source in sources if source.forms_grid]
        regulators = [line.name for line in lines if line.regulator]
        for holder, banks_on, ratio in product(holders, subsets(banks), RATIOS if regulators else [1]):
            network = BalancedIsland(case, part, lines, holder, banks_on, dict.fromkeys(regulators, ratio))
            others = [source for source in sources if source is not holder]
            dispatch = _Dispatch(network, period, loads, others, self.allowance)
            if (point := dispatch.feasible_point()) is None:
                continue
            if self.store not in sources:
                return {None}
            least, battery = dispatch.extreme_kw(self.store, point, 1), self.store.kind == "storage"
            outputs.add((least, dispatch.extreme_kw(self.store, point, -1) if battery else math.inf))
        return outputs
