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
from gridmend.restoration.paper.model.branch_flow import solve_flow_directly
from gridmend.restoration.paper.search.dispatch import operate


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
    for line in live:
        assert np.abs(plan.flow_kw[line.name]).max() <= line.limit_kw + 0.5
    for voltage in plan.voltage_pu.values():
        assert case.v_min_pu - 5e-4 <= min(voltage) <= max(voltage) <= case.v_max_pu + 5e-4

    surplus_kw = -sum(buses[bus].shunt_kw * np.square(voltage) for bus, voltage in plan.voltage_pu.items())
    for source in case.sources:
        dispatch = plan.dispatch[source.name]
        p_kw = np.array(dispatch.p_kw)
        surplus_kw += p_kw
        assert (p_kw <= source.p_max_kw * np.array(case.multipliers(source.profile)) + 0.5).all()
        assert p_kw.min() >= -source.charge_limit_kw - 0.5
        assert np.abs(dispatch.q_kvar).max() <= source.q_max_kvar + 0.5
        used_kwh = (
            np.cumsum(np.where(p_kw > 0, p_kw / source.efficiency, p_kw * source.efficiency))
            * case.period_hours
        )
        if source.kind == "storage":
            assert dispatch.soc == pytest.approx(source.soc_initial - used_kwh / source.energy_kwh)
            margin = 0.5 / source.energy_kwh
            assert (
                source.soc_min - margin <= min(dispatch.soc) <= max(dispatch.soc) <= source.soc_max + margin
            )
        else:
            assert used_kwh.max() <= source.energy_kwh + 0.5
    for load in case.loads:
        served = plan.served[load.name]
        assert "0" not in "".join(map(str, served)).strip("0")
        assert load.bus in plan.voltage_pu or not any(served)
        surplus_kw -= load.p_kw * np.array(case.multipliers(load.profile)) * served
    assert np.sum(surplus_kw) * case.period_hours == pytest.approx(plan.loss_kwh, abs=1e-3)
    assert plan.weighted_loads == pytest.approx(
        sum(load.weight * sum(plan.served[load.name]) for load in case.loads)
    )
    loss_cost = case.loss_weight_per_kw * plan.loss_kwh / case.period_hours
    assert plan.objective == pytest.approx(plan.weighted_loads - loss_cost)
    assert plan.objective <= plan.upper_bound
