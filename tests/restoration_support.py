"""Seeded small networks, and slow but plain references to check the solvers against."""

import itertools
import random
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from gridmend.restoration import Bus, Case, Line, Load, Source
from gridmend.restoration.network.part import energised_parts
from gridmend.restoration.network.topology import unswitchable_loops
from gridmend.restoration.paper.dispatch.trials import operate
from gridmend.restoration.paper.model.branch_flow import solve_flow_directly


def chain(loads, sources, *, r_ohm=0.1, **settings):
    """Buses 0, 1 and 2 in a row."""
    lines = (Line("a", "0", "1", r_ohm, r_ohm), Line("b", "1", "2", r_ohm, r_ohm))
    return Case(
        "chain", tuple(Bus(name, 10) for name in "012"), lines, tuple(loads), tuple(sources), **settings
    )


def random_case(seed, *, buses=6, loops=2, loads=4, periods=1, exotic=False):
    """Tight power, fuel, line and voltage limits. `exotic` adds every optional feature, and damage."""
    draw = random.Random(seed)

    def chance(probability):
        return exotic and draw.random() < probability

    def anywhere():
        return str(draw.randrange(buses))

    ends = [(draw.randrange(max(0, bus - 3), bus), bus) for bus in range(1, buses)]
    ends += [draw.sample(range(buses), 2) for _ in range(loops)]
    limited, varying = draw.random() < 0.6, periods > 1 and draw.random() < 0.6
    lines = [
        Line(
            f"L{index}",
            *map(str, draw.sample(list(pair), 2)),
            r_ohm=0.0 if chance(0.05) else draw.uniform(0.2, 3),
            x_ohm=0.0 if chance(0.1) else draw.uniform(0.2, 3),
            limit_kw=draw.uniform(80, 400) if limited and draw.random() < 0.7 else np.inf,
            switchable=draw.random() > 0.15,
            normally_open=index >= buses - 1,
            damaged=chance(0.1),
            tap=draw.uniform(0.998, 1.002) if chance(0.1) else 1.0,
        )
        for index, pair in enumerate(ends)
    ]
    demands = [draw.uniform(40, 250) * (-0.3 if chance(0.05) else 1) for _ in range(loads)]
    supply_kw = sum(map(abs, demands)) * draw.uniform(0.25, 0.5)
    fuel_kwh = supply_kw * periods * draw.uniform(0.5, 1) if periods > 1 else np.inf
    sources = [
        Source("G", anywhere(), "generator", supply_kw, supply_kw * draw.uniform(0.3, 1), fuel_kwh),
        Source("H", anywhere(), "generator", supply_kw * draw.uniform(0.3, 1), supply_kw / 2),
    ]
    if periods > 1 or chance(0.3):
        sources.append(
            Source("B", anywhere(), "storage", 90, 40, 200, 70, draw.uniform(0.2, 0.9), 0.1, 0.9, 0.9)
        )
    if varying or chance(0.3):
        sources.append(Source("PV", anywhere(), "solar", 200, 0, profile="sun"))
    if chance(0.4):
        grids = draw.sample(range(buses), draw.choice((1, 2)))
        sources += [Source(f"S{bus}", str(bus), "grid", supply_kw) for bus in grids]
    half_band = draw.choice((0.05, 0.004, 0.007)) * (2 if exotic else 1)
    case = Case(
        name=f"random-{seed}",
        buses=tuple(
            Bus(
                str(bus),
                10,
                shunt_kw=1.0 * chance(0.1),
                shunt_kvar=4.0 * chance(0.1),
                capacitor_kvar=30.0 * chance(0.1),
            )
            for bus in range(buses)
        ),
        lines=tuple(lines),
        loads=tuple(
            Load(
                f"D{index}",
                anywhere(),
                kw,
                kw * draw.uniform(0.1, 0.7),
                draw.choice((100, 10, 10, 0.2, 0.2)),
                "demand" if varying else None,
            )
            for index, kw in enumerate(demands)
        ),
        sources=tuple(sources),
        profiles={
            "demand": tuple(draw.uniform(0.5, 1.3) for _ in range(periods)),
            "sun": tuple(draw.choice((0, 0.4, 1)) for _ in range(periods)),
        },
        v_min_pu=1 - half_band,
        v_max_pu=1 + half_band,
        periods=periods,
    )
    if unswitchable_loops(case):
        case = replace(case, lines=tuple(replace(line, switchable=True) for line in lines))
    return case


def awkward_case(seed):
    """Negative loads, shunts, taps and zero weights, all large enough to decide the plan."""
    draw = random.Random(f"awkward {seed}")
    periods = draw.choice((1, 1, 3))
    case = random_case(
        seed, buses=draw.randint(4, 9), loops=draw.randint(0, 2), loads=6, periods=periods, exotic=True
    )

    def sometimes(probability, low, high, otherwise=0.0):
        return draw.uniform(low, high) if draw.random() < probability else otherwise

    shunts, taps, roofs = (draw.choice((0, 0.35)) for _ in range(3))
    return replace(
        case,
        name=f"awkward-{seed}",
        buses=tuple(
            replace(
                bus,
                shunt_kw=sometimes(shunts, 0, 150),
                shunt_kvar=sometimes(shunts, -60, 200),
                capacitor_kvar=sometimes(shunts, 0, 900),
            )
            for bus in case.buses
        ),
        lines=tuple(replace(line, tap=sometimes(taps, 0.95, 1.05, 1.0)) for line in case.lines),
        loads=tuple(
            replace(
                load,
                p_kw=load.p_kw * sometimes(roofs, -2, -0.5, 1),
                weight=load.weight * (draw.random() > 0.15),
            )
            for load in case.loads
        ),
        v_min_pu=0.96,
        v_max_pu=1.03,
        loss_weight_per_kw=draw.choice((0.001, 0.001, 0)),
    )


def scaled(case, factor):
    """The same case in per-unit, with every power multiplied by `factor`."""

    def times(item, by, *names):
        return replace(item, **{name: getattr(item, name) * by for name in names if getattr(item, name)})

    powers = ("p_max_kw", "q_max_kvar", "energy_kwh", "charge_max_kw")
    return replace(
        case,
        buses=tuple(times(bus, factor, "shunt_kw", "shunt_kvar", "capacitor_kvar") for bus in case.buses),
        lines=tuple(
            times(times(line, factor, "limit_kw"), 1 / factor, "r_ohm", "x_ohm") for line in case.lines
        ),
        loads=tuple(times(load, factor, "p_kw", "q_kvar") for load in case.loads),
        sources=tuple(times(source, factor, *powers) for source in case.sources),
        loss_weight_per_kw=case.loss_weight_per_kw / factor,
    )


def loads_that_fit(case, plan):
    """Each period of a shed load that could be added to the plan, on its tree, for a gain."""
    fitting = []
    for part in energised_parts(case, plan.open_lines):
        if part.buses[0].name not in plan.voltage_pu:
            continue
        served = (
            np.array([plan.served[load.name] for load in part.loads], dtype=bool).reshape(-1, case.periods).T
        )
        for period, load in zip(*np.nonzero(~served & (part.weight > 0)), strict=True):
            more = served.copy()
            more[period, load] = True
            operation = operate(solve_flow_directly, part, frozenset(), more)
            if operation and operation.objective > (served @ part.weight).sum():
                fitting.append((part.loads[load].name, period))
    return fitting


def graph_of(part, tree=()):
    """The closed lines, with all slacks as one bus."""
    roots = part.supply.bus[part.slacks].tolist()
    name = {bus: roots[0] if bus in roots else bus for bus in range(len(part.buses))}
    graph = nx.MultiGraph()
    graph.add_nodes_from(name.values())
    for line, (start, end) in enumerate(part.network.ends):
        if line not in tree:
            graph.add_edge(
                name[start], name[end], weight=abs(part.network.r[line] + 1j * part.network.x[line])
            )
    return graph


def all_trees(part):
    switches = [index for index, line in enumerate(part.lines) if line.switchable]
    surplus = len(part.lines) - len(part.buses) + len(part.slacks)
    return [
        frozenset(tree)
        for tree in itertools.combinations(switches, surplus)
        if nx.is_tree(graph_of(part, tree))
    ]


def best_on_tree(part, tree, to_beat=-np.inf):
    """Tries every service pattern, from the most valuable down."""
    periods = np.arange(part.intervals)
    stretches = [periods < 0] + [(periods >= a) & (periods <= b) for a in periods for b in periods[a:]]
    patterns = [
        np.array(choice, dtype=bool).reshape(-1, part.intervals).T
        for choice in itertools.product(stretches, repeat=len(part.loads))
    ]
    best = to_beat
    for served in sorted(patterns, key=lambda served: -(served @ part.weight).sum()):
        if (served @ part.weight).sum() <= best:
            break
        drawn = (served * part.demand_p).sum(axis=1)
        fits = (drawn <= part.p_max.sum(axis=1)).all()
        if fits and (operation := operate(solve_flow_directly, part, tree, served)):
            best = max(best, operation.objective)
    return best


def best_by_enumeration(case):
    total = 0.0
    for part in energised_parts(case):
        best = -np.inf
        for tree in all_trees(part):
            best = best_on_tree(part, tree, best)
        total += best
    return total


def assert_sound(case, plan):
    """Checks a plan from its public fields alone, without the solvers' code."""
    graph = nx.MultiGraph()
    graph.add_nodes_from(plan.voltage_pu)
    buses = {bus.name: bus for bus in case.buses}
    closed = [line for line in case.lines if not line.damaged and line.name not in plan.open_lines]
    live = [line for line in closed if line.from_bus in plan.voltage_pu or line.to_bus in plan.voltage_pu]
    graph.add_edges_from((line.from_bus, line.to_bus) for line in live)
    assert set(graph) == set(plan.voltage_pu)
    assert not graph or nx.is_forest(graph)
    for island in nx.connected_components(graph):
        inside = [source for source in case.sources if source.bus in island]
        assert any(source.forms_grid for source in inside)
        assert sum(source.kind == "grid" for source in inside) <= 1
    for line in case.lines:
        assert line.switchable or line.damaged or (line.name in plan.open_lines) == line.normally_open
    # The check's tolerance, of a base that is at most all the demand.
    peak = max(max(values, default=1) for values in [[1], *case.profiles.values()])
    total_kva = sum(peak * np.hypot(load.p_kw, load.q_kvar) for load in case.loads)
    total_kva += sum(abs(bus.shunt_kw) + abs(bus.shunt_kvar) + abs(bus.capacitor_kvar) for bus in case.buses)
    near_kw = 1e-5 * (total_kva or 1000)
    near_kwh = near_kw * case.periods * case.period_hours
    for line in live:
        assert np.abs(plan.flow_kw[line.name]).max() <= line.limit_kw + near_kw
    held = {source.bus for source in case.sources if source.kind == "grid"}
    for bus, voltage in plan.voltage_pu.items():
        assert bus in held or case.v_min_pu - 1e-5 <= min(voltage) <= max(voltage) <= case.v_max_pu + 1e-5

    surplus_kw = -sum(buses[bus].shunt_kw * np.square(voltage) for bus, voltage in plan.voltage_pu.items())
    for source in case.sources:
        dispatch = plan.dispatch[source.name]
        p_kw = np.array(dispatch.p_kw)
        surplus_kw += p_kw
        assert (p_kw <= source.p_max_kw * np.array(case.multipliers(source.profile)) + near_kw).all()
        assert p_kw.min() >= -source.charge_limit_kw - near_kw
        assert np.abs(dispatch.q_kvar).max() <= source.q_max_kvar + near_kw
        used_kwh = (
            np.cumsum(np.where(p_kw > 0, p_kw / source.efficiency, p_kw * source.efficiency))
            * case.period_hours
        )
        if source.kind == "storage":
            assert dispatch.soc == pytest.approx(source.soc_initial - used_kwh / source.energy_kwh)
            margin = near_kwh / source.energy_kwh
            assert (
                source.soc_min - margin <= min(dispatch.soc) <= max(dispatch.soc) <= source.soc_max + margin
            )
        else:
            assert used_kwh.max() <= source.energy_kwh + near_kwh
    for load in case.loads:
        served = plan.served[load.name]
        assert "0" not in "".join(map(str, served)).strip("0")
        assert load.bus in plan.voltage_pu or not any(served)
        surplus_kw -= load.p_kw * np.array(case.multipliers(load.profile)) * served
    assert np.sum(surplus_kw) * case.period_hours == pytest.approx(plan.loss_kwh, abs=near_kwh / 10)
    assert plan.weighted_loads == pytest.approx(
        sum(load.weight * sum(plan.served[load.name]) for load in case.loads)
    )
    loss_cost = case.loss_weight_per_kw * plan.loss_kwh / case.period_hours
    assert plan.objective == pytest.approx(plan.weighted_loads - loss_cost)
    assert plan.objective <= plan.upper_bound
