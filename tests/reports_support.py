"""Lakes for the report tests, made without Prefect."""

import random
from dataclasses import replace
from pathlib import Path

import duckdb
import networkx as nx

from gridmend.cases import sample_scenario
from gridmend.restoration.case import Bus, Case, Line, Load, Source
from gridmend.restoration.plan import LIMIT_KINDS, Comparison, Dispatch, Island, Opening, Plan, Status
from gridmend.storage import journal, open_lake, publish
from gridmend.tasks.rows import scenario_rows


def invented_plan(case, method, seed):
    """A radial plan that sheds loads at random. It obeys no physics, but varies in every reported figure."""
    chance = random.Random(seed)
    graph = nx.MultiGraph()
    graph.add_nodes_from(bus.name for bus in case.buses)
    for line in case.lines:
        if not line.damaged:
            graph.add_edge(line.from_bus, line.to_bus, line.name, weight=chance.random())
    tree = nx.minimum_spanning_tree(graph)
    closed = {name for _, _, name in tree.edges(keys=True)}
    islands = []
    for buses in nx.connected_components(tree):
        if forming := [source.name for source in case.sources if source.bus in buses and source.forms_grid]:
            islands.append(Island(tuple(sorted(buses)), forming[0]))
    live = [bus for island in islands for bus in island.buses]
    voltage_pu = {bus: tuple(chance.uniform(0.96, 1.04) for _ in range(case.periods)) for bus in live}
    served = {}
    for load in case.loads:
        count = (
            case.periods
            if chance.random() < load.weight / (load.weight + 2)
            else chance.randrange(case.periods)
        )
        count *= load.bus in voltage_pu
        first = chance.randint(0, case.periods - count)
        served[load.name] = tuple(int(first <= period < first + count) for period in range(case.periods))
    weighted_loads = sum(load.weight * sum(served[load.name]) for load in case.loads)
    loss_kwh = chance.uniform(0, 20) * bool(live)
    open_lines = tuple(line.name for line in case.lines if not line.damaged and line.name not in closed)
    return Plan(
        method=method,
        status=Status.FEASIBLE,
        objective=weighted_loads - case.loss_weight_per_kw * loss_kwh,
        weighted_loads=weighted_loads,
        loss_kwh=loss_kwh,
        upper_bound=sum(load.weight for load in case.loads) * case.periods,
        open_lines=open_lines,
        served=served,
        dispatch={source.name: _invented_dispatch(case, source, chance) for source in case.sources},
        voltage_pu=voltage_pu,
        flow_kw={
            line.name: (10.0,) * case.periods
            for line in case.lines
            if line.name in closed and line.to_bus in voltage_pu
        },
        islands=tuple(islands),
        binding=tuple(kind for k, kind in enumerate(LIMIT_KINDS) if chance.random() < 0.9 - 0.2 * k),
        topology_seconds=chance.uniform(0.001, 0.01),
        pickup_seconds=chance.uniform(0.01, 0.3),
        cuts=tuple(Opening(name, chance.uniform(0, 30)) for name in open_lines),
    )


def _invented_dispatch(case, source, chance):
    p_kw = tuple(chance.uniform(0, min(source.p_max_kw, 500)) for _ in range(case.periods))
    left = tuple(1 - (period + 1) / case.periods for period in range(case.periods))
    has_fuel = source.kind == "generator" and source.energy_kwh < float("inf")
    fuel_kwh = tuple(source.energy_kwh * share for share in left) if has_fuel else None
    return Dispatch(p_kw, p_kw, left if source.kind == "storage" else None, fuel_kwh)


def invent(study, scenario):
    """Invented plans whose bound is tight in two scenarios of three, so that all verdicts occur."""
    methods = study.methods_for(scenario.index)
    plans = {
        name: invented_plan(scenario.case, name, f"{study.seed}/{scenario.index}/{name}") for name in methods
    }
    best = max(plans.values(), key=lambda plan: plan.objective)
    bound = best.objective * (1.00001 if scenario.index % 3 else 1.01)
    if "exact" in plans:
        plans["exact"] = replace(best, method="exact", kept_start=scenario.index % 2 == 0)
    return Comparison({name: replace(plan, upper_bound=bound) for name, plan in plans.items()}, {})


def solve(study, scenario):
    from gridmend.restoration import compare_methods

    return compare_methods(scenario.case, study.methods_for(scenario.index), study.options)


def make_run(lake, study, run_id="one", *, plans=invent, scenarios=None):
    run = open_lake(lake).start_run(study, run_id)
    drawn = [sample_scenario(study, k) for k in (range(study.scenarios) if scenarios is None else scenarios)]
    if drawn:
        journal.record(run, journal.pack(scenario_rows(each, plans(study, each)) for each in drawn))
    with publish.tables_lease(run) as lease:
        publish.publish(run, lease)
    return run


def connect():
    return duckdb.connect(config={"autoinstall_known_extensions": False, "threads": 1})


def open_views(lake):
    """DuckDB with a view for each table of the lake; it shares no code with the reports."""
    connection = connect()
    for folder in Path(lake).iterdir():
        if any(folder.glob("study=*/run=*/*.parquet")):
            connection.read_parquet(f"{folder}/*/*/*.parquet", hive_partitioning=True).create_view(
                folder.name
            )
    return connection


def town(*damaged, periods=1, **generator):
    """A feeder case of four sections in a row, and a tie from its substation to the far end.

    sub -breaker- (a b) -s1- (c d) -s2- e, with the generator at c.
    """
    lines = (
        Line("breaker", "sub", "a", 0.01, 0.01),
        Line("ab", "a", "b", 0.1, 0.1, switchable=False),
        Line("s1", "b", "c", 0.01, 0.01),
        Line("cd", "c", "d", 0.1, 0.1, switchable=False),
        Line("s2", "d", "e", 0.01, 0.01),
        Line("tie", "sub", "e", 0.1, 0.1, normally_open=True),
    )
    return Case(
        "town",
        tuple(Bus(name, 10) for name in ("sub", *"abcde")),
        tuple(replace(line, damaged=line.name in damaged) for line in lines),
        (
            Load("school", "b", 30, 0, 10),
            Load("hospital", "d", 60, 0, 100),
            Load("homes", "c", 10, 0, 1),
            Load("mill", "e", 500, 0, 10),
        ),
        (
            Source("grid", "sub", "grid", lost="grid" in damaged),
            Source("diesel", "c", "generator", 120, 120, **generator),
        ),
        periods=periods,
        model="feeder",
    )


def feeder(buses, *, periods=1, ties=2, seed=0):
    """A random radial feeder with ties, a generator at one end, and no coordinates."""
    chance = random.Random(seed)
    lines = [
        Line(f"L{k}", f"b{chance.randint(max(0, k - 6), k - 1)}", f"b{k}", 0.05, 0.05)
        for k in range(1, buses)
    ]
    for k in range(ties):
        ends = chance.sample(range(buses), 2)
        lines.append(Line(f"T{k}", f"b{ends[0]}", f"b{ends[1]}", 0.1, 0.1, normally_open=True))
    loads = [
        Load(f"D{k}", f"b{k}", chance.randint(5, 40), 2, (100, 10, 0.2, 0.2, 0.2)[k % 5])
        for k in range(buses)
    ]
    return Case(
        "feeder",
        tuple(Bus(f"b{k}", 12.66) for k in range(buses)),
        tuple(lines),
        tuple(loads),
        (Source("G", "b0", "generator", 10 * buses, 10 * buses),),
        periods=periods,
    )
