"""Every rule of the feeder model that a case and a plan's public fields can show to be broken."""

import math
from itertools import pairwise

import numpy as np

from .balanced_flow import POWER_TOLERANCE, VOLTAGE_TOLERANCE_PU, BalancedIsland, demand_kva, source_room
from .layout import Layout
from .timeline import case_at, cold_loads, repair_periods


def audit(case, plan):
    """What is wrong with the plan, in words. Empty for a sound plan."""
    if faults := list(_shape(case, plan)):
        return faults
    cold = cold_loads(case, plan.served)
    faults = [*_totals(case, plan), *_energy(case, plan), *_switching(case, plan), *_cold(case, plan, cold)]
    for period in range(case.periods):
        layout = Layout(case_at(case, period, cold[period]))
        found = [
            *_islands(layout, stage_at(plan, period)),
            *_service(case, plan, period),
        ]
        found += _sources(case, plan, period)
        if not found and not case.has_phases:
            found += _power_flow(layout, plan, period)
        faults += (f"period {period}: {fault}" for fault in found)
    return faults


def stage_at(plan, period):
    return [stage for stage in plan.stages if stage.from_period <= period][-1]


def stretches(flags):
    return sum(now > before for before, now in pairwise((0, *flags)))


def _shape(case, plan):
    starts = [stage.from_period for stage in plan.stages]
    if starts[:1] != [0] or starts != sorted(set(starts)) or starts[-1] >= case.periods:
        yield f"stages start at {starts}"
    elif (plan.open_lines, plan.islands) != (plan.stages[0].open_lines, plan.stages[0].islands):
        yield "open_lines and islands are not those of the first stage"
    if missed := set(repair_periods(case)) - set(starts):
        yield f"no stage starts at the repairs of periods {sorted(missed)}"
    if set(plan.served) != {load.name for load in case.loads}:
        yield "served does not list every load"
    if set(plan.dispatch) != {source.name for source in case.sources}:
        yield "dispatch does not list every source"
    if any(len(values) != case.periods for values in (*plan.served.values(), *plan.voltage_pu.values())):
        yield "a series has the wrong number of periods"


def _totals(case, plan):
    service = sum(load.weight * sum(plan.served[load.name]) for load in case.loads)
    if not np.allclose([plan.objective, plan.weighted_loads], service, rtol=1e-9, atol=0):
        yield f"the objective is {plan.objective}, but the served loads weigh {service}"
    if not plan.upper_bound >= service * (1 - 1e-9):
        yield f"the bound {plan.upper_bound} is below the plan's own {service}"
    if case.max_switch_operations is not None and len(plan.switching) > case.max_switch_operations:
        yield f"{len(plan.switching)} operations exceed max_switch_operations"
    for start, end in pairwise((0, *repair_periods(case), case.periods)):
        for name, flags in plan.served.items():
            if stretches(flags[start:end]) > 1:
                yield f"{name}: service is broken between periods {start} and {end}"


def _cold(case, plan, cold):
    expected = {name: tuple(int(name in each) for each in cold) for name in set().union(*cold)}
    if dict(plan.cold or {}) != expected:
        yield f"the cold loads are {expected}, not {plan.cold}"


def _energy(case, plan):
    for source in case.sources:
        if source.energy_kwh == math.inf:
            continue
        dispatch = plan.dispatch[source.name]
        kwh = np.array(dispatch.p_kw) * case.period_hours
        if source.kind == "storage":
            drawn = np.where(kwh > 0, kwh / source.efficiency, kwh * source.efficiency).cumsum()
            left = source.soc_initial * source.energy_kwh - drawn
            low, high, stated = source.soc_min, source.soc_max, np.array(dispatch.soc) * source.energy_kwh
        else:
            left, low, high, stated = source.energy_kwh - kwh.cumsum(), 0, math.inf, dispatch.fuel_kwh
        slack = POWER_TOLERANCE * source.energy_kwh + 1e-9
        if left.min() < low * source.energy_kwh - slack or left.max() > high * source.energy_kwh + slack:
            yield f"{source.name}: fuel or charge leaves its range, with {left} kWh left"
        if abs(left - stated).max() > slack:
            yield f"{source.name}: the stated fuel or charge does not follow from its output"


def _closed(layout, stage):
    return layout.switches.keys() - set(stage.open_lines)


def _islands(layout, stage):
    case, closed = layout.case, _closed(layout, stage)
    stay_open = {each.name for each in case.lines if each.normally_open and not each.switchable}
    stay_open -= {line.name for line in case.lines if line.damaged}
    if wrong := (set(stage.open_lines) - layout.switches.keys()) ^ stay_open:
        yield f"{sorted(wrong)} cannot be switched"
    parts, sources = set(layout.parts(closed)), {source.name: source for source in case.sources}
    if len({frozenset(island.buses) for island in stage.islands}) < len(stage.islands):
        yield "an island has two holders"
    for island in stage.islands:
        buses, holder = frozenset(island.buses), sources[island.slack]
        if buses not in parts:
            yield f"the island of {holder.name} is not what the closed lines join"
        if buses & layout.barred:
            yield f"the faulted or lost {sorted(buses & layout.barred)} is live"
        if layout.has_loop(buses, closed):
            yield f"the island of {holder.name} has a loop"
        if holder.bus not in buses or holder.lost or not holder.forms_grid:
            yield f"{holder.name} cannot hold its island"
        if any(grid.bus in buses and grid is not holder for grid in layout.grids):
            yield f"the island of {holder.name} has a second holder, a grid"


def _live(plan, period):
    return {bus for island in stage_at(plan, period).islands for bus in island.buses}


def _service(case, plan, period):
    live = _live(plan, period)
    for load in case.loads:
        on = plan.served[load.name][period]
        if on and load.bus not in live:
            yield f"{load.name} is served on a dark bus"
        if not on and load.bus in live and not load.switchable:
            yield f"{load.name} is shed, but has no switch"
    if live != {bus for bus, values in plan.voltage_pu.items() if values[period] is not None}:
        yield "voltage_pu does not cover exactly the live buses"


def _output(plan, source, period):
    return complex(plan.dispatch[source.name].p_kw[period], plan.dispatch[source.name].q_kvar[period])


def _sources(case, plan, period):
    live, holders = _live(plan, period), {island.slack for island in stage_at(plan, period).islands}
    for source in case.sources:
        kva, holds = _output(plan, source, period), source.name in holders
        if source.bus not in live and kva:
            yield f"{source.name} runs on a dark bus"
        yield from _breaches(source_room(case, source, period, kva, holds))
        level = plan.voltage_pu.get(source.bus, [None] * case.periods)[period]
        if not holds or level is None or (source.kind == "grid" and case.has_phases):
            continue
        low, high = (source.v_pu,) * 2 if source.kind == "grid" else (case.v_min_pu, case.v_max_pu)
        if not low - VOLTAGE_TOLERANCE_PU <= level <= high + VOLTAGE_TOLERANCE_PU:
            yield f"{source.name} holds {level} p.u."


def _breaches(room):
    return [f"{limit} is broken by {-value:.3g} tolerances" for limit, value in room.items() if value < -1]


def _power_flow(layout, plan, period):
    case, stage = layout.case, stage_at(plan, period)
    banks_on = {name for name, flags in plan.capacitors.items() if flags[period]}
    ratios = {name: values[period] for name, values in plan.taps.items()}
    for island in stage.islands:
        buses = set(island.buses)
        holder = next(source for source in case.sources if source.name == island.slack)
        loads = [load for load in case.loads if load.bus in buses and plan.served[load.name][period]]
        others = [source for source in case.sources if source.bus in buses and source is not holder]
        outputs = [(source, _output(plan, source, period)) for source in others]
        lines = layout.lines_in(buses, _closed(layout, stage))
        network = BalancedIsland(case, buses, lines, holder, banks_on, ratios)
        flow = network.solve(period, plan.voltage_pu[holder.bus][period], loads, outputs)
        if flow is None:
            yield f"the island of {holder.name} has no power flow"
            continue
        yield from _breaches(flow.room)
        size = sum(abs(demand_kva(case, load, period)) for load in loads) + abs(flow.holder_output)
        slack = POWER_TOLERANCE * size + 1e-6 * (1 + sum(abs(load.p_kw) for load in case.loads))
        if abs(flow.holder_output - _output(plan, holder, period)) > slack:
            yield f"{holder.name} gives {flow.holder_output:.6g} kVA, not the stated output"
        if any(abs(pu - plan.voltage_pu[bus][period]) > 1e-4 for bus, pu in flow.voltage_pu.items()):
            yield f"the stated voltages in the island of {holder.name} are not those of its power flow"
        if any(abs(kw - plan.flow_kw[line][period]) > slack for line, kw in flow.from_kw.items()):
            yield f"the stated flows in the island of {holder.name} are not those of its power flow"


def _switching(case, plan):
    periods = [step.period for step in plan.switching]
    if periods != sorted(periods) or not set(periods) <= {stage.from_period for stage in plan.stages}:
        yield "the switching list is out of step with the stages"
    closed, present, sources = set(), set(), {source.name: source for source in case.sources}
    for stage in plan.stages:
        layout = Layout(case_at(case, stage.from_period))
        # A repaired switch comes back in its normal state.
        closed |= layout.normally_closed - present
        present = set(layout.switches)
        running = {sources[island.slack].bus for island in stage.islands}
        for step in (step for step in plan.switching if step.period == stage.from_period):
            if step.line not in layout.switches or (step.line in closed) != (step.action == "open"):
                yield f"cannot {step.action} {step.line}"
                continue
            closed ^= {step.line}
            if step.action == "close":
                yield from _closing(layout, closed, layout.switches[step.line], running)
        if closed != _closed(layout, stage):
            yield f"the switching list does not lead to the stage from period {stage.from_period}"


def _closing(layout, closed, line, running):
    part = next(part for part in layout.parts(closed) if line.from_bus in part)
    grids = sum(grid.bus in part for grid in layout.grids)
    if layout.has_loop(part, closed) or grids > 1:
        yield f"closing {line.name} makes a loop"
    if part & layout.barred and (grids or part & running):
        yield f"closing {line.name} feeds a fault"
