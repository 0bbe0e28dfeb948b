"""Seeded three-phase circuits, as OpenDSS scripts, and the best plan that simple dispatches give on them."""

import random
from dataclasses import replace
from functools import cache
from itertools import product

from opendss_support import imported_here

from gridmend.restoration import Source

from .enumeration import subsets
from .layout import Layout
from .replay import State

_HEAD = """clear
new circuit.small bus1=station basekv=12.47 pu={pu} r1=0.1 x1=0.6 r0=0.2 x0=1.2
new linecode.trunk nphases=3 units=km rmatrix=[0.48|0.11 0.49|0.10 0.11 0.48]
~ xmatrix=[0.69|0.30 0.66|0.24 0.27 0.68] cmatrix=[9|-2 9|-1 -2 9]
new linecode.single nphases=1 units=km rmatrix=[0.9] xmatrix=[0.8] cmatrix=[7]"""
_REGULATOR = """new transformer.reg{p} phases=1 buses=[m2.{p} boost.{p}] kvs=[7.2 7.2]
~ kvas=[2000 2000] xhl=0.01
new regcontrol.reg{p} transformer=reg{p} winding=2 vreg=122 band=2 ptratio=60"""
_SERVICE = """new transformer.pole phases=1 windings=3 buses=[lane.{p} house.1.0 house.0.2]
~ kvs=[7.2 0.12 0.12] kvas=[50 50 50] %rs=[0.6 1.2 1.2] xhl=2.04 xht=2.04 xlt=1.36 %noloadloss=0.2
new load.leg phases=1 bus1=house.1 kv=0.12 kw=9 pf=0.95
new load.range phases=1 bus1=house.1.2 kv=0.24 kw=14 pf=0.95"""


def script_text(draw):
    km, lateral = draw.choice([1, 3, 7]), draw.randint(1, 3)
    rows = [_HEAD.format(pu=draw.choice([1, 1.03]))]

    def line(name, start, end, phase=None, switch=True):
        nodes, code = (f".{phase}", "single") if phase else ("", "trunk")
        amperes = draw.choice([400, 400, 400, draw.randint(20, 70)])
        rows.append(
            f"new line.{name} bus1={start}{nodes} bus2={end}{nodes} linecode={code} "
            f"length={km * draw.uniform(0.4, 1.4):.2f} units=km normamps={amperes}"
        )
        if switch:
            rows.append(
                f"new {'fuse' if phase else 'swtcontrol'}.{name} switchedobj=line.{name} switchedterm=1"
            )
            rows[-1] += f" monitoredobj=line.{name} ratedcurrent=900" if phase else ""

    def load(name, bus, kind, kv=12.47, most_kw=260):
        first = draw.randint(1, 3)
        place = {
            "wye": f"bus1={bus} phases=3 kv={kv}",
            "delta": f"bus1={bus} phases=3 conn=delta kv={kv}",
            "one": f"bus1={bus}.{first} phases=1 kv={kv / 3**0.5}",
            "across": f"bus1={bus}.{first}.{first % 3 + 1} phases=1 conn=delta kv={kv}",
            "lateral": f"bus1={bus}.{lateral} phases=1 kv=7.2",
        }[kind]
        kw = draw.uniform(0.25, 1) * most_kw / (1 if kind in ("wye", "delta") else 2)
        rows.append(f"new load.{name} {place} kw={kw:.1f} pf={draw.uniform(0.85, 0.99):.2f}")

    line("head", "station", "m1")
    line("a", "m1", "m2", switch=False)
    regulated = draw.random() < 0.5
    rows += [_REGULATOR.format(p=phase) for phase in (1, 2, 3) if regulated]
    line("b", "boost" if regulated else "m2", "m3")
    line("c", "m3", "m4", switch=draw.random() < 0.5)
    line("side", "m1", "m5")
    line("fused", draw.choice(["m2", "m3"]), "lane", lateral)
    line("tie", "m5", "m4")
    line("thin", "m5", draw.choice(["lane", "lane", "m3"]), lateral)
    for bus in ("m1", "m2", "m3", "m4", "m5"):
        load(bus, bus, draw.choice(["wye", "delta", "one", "across"]))
    load("lane", "lane", "lateral")
    if draw.random() < 0.6:
        rows.append(_SERVICE.format(p=lateral))
    connections = draw.choice(["wye wye", "delta wye", "delta delta"])
    rows.append(
        f"new transformer.plant buses=[{draw.choice(['m2', 'm4', 'm5'])} plant] conns=[{connections}] "
        f"kvs=[12.47 0.48] kvas=[500 500] xhl=4 %loadloss=1"
    )
    load("plant", "plant", "delta" if connections.endswith("delta") else "wye", 0.48, 120)
    if draw.random() < 0.5:
        rows.append(
            f"new capacitor.bank bus1={draw.choice(['m3', 'm4'])} kv=12.47 kvar={draw.choice([150, 450])}"
        )
    rows += ["open line.tie 1", "open line.thin 1", "set voltagebases=[12.47 0.48 0.208]", "calcv"]
    return "\n".join(rows) + "\n"


def circuit(seed, folder):
    """A case in an outage, and the script that it was imported from."""
    draw, path = random.Random(seed), folder / f"circuit-{seed}.dss"
    path.write_text(script_text(draw))
    case = imported_here(path).case
    lost = draw.random() < 0.6
    sources = [replace(source, lost=lost) for source in case.sources]
    for number in range(draw.randint(1, 3) if lost else draw.randint(0, 1)):
        bus = draw.choice(["m1", "m2", "m3", "m4", "m5", "lane", "plant"])
        kw = draw.uniform(60, 220) if bus == "lane" else draw.uniform(150, 700)
        kind = "solar" if number and draw.random() < 0.3 else "generator"
        sources.append(Source(f"G{number}", bus, kind, kw, kw * draw.uniform(0.4, 0.8)))
    damaged = draw.sample(
        ["head", "a", "b", "c", "side", "fused", "plant"], draw.randint(0 if lost else 1, 2)
    )
    return replace(
        case,
        lines=tuple(replace(line, damaged=line.name in damaged) for line in case.lines),
        loads=tuple(replace(load, weight=draw.choice([1, 2, 10, 100])) for load in case.loads),
        sources=tuple(sources),
    ), path


def best_simple_service(case, replay):
    """The most that any state of the switches serves strictly within the limits, in OpenDSS."""
    layout = Layout(case)
    regulators = [line.name for line in case.lines if line.regulator]

    @cache
    def service(part, closed):
        loads = [load for load in case.loads if load.bus in part]
        sources = [source for source in case.sources if source.bus in part]
        demand, supply = (
            sum(complex(each.p_kw, each.q_kvar) for each in loads),
            sum(s.p_max_kw for s in sources),
        )
        if demand.real > supply or part & layout.barred or layout.has_loop(part, closed):
            return 0
        holders = [each for each in sources if each.kind == "grid"] or [s for s in sources if s.forms_grid]
        ratios = (1, 1.025, 1.05) if "boost" in part else (1,)
        banks = subsets([bank.name for bank in case.shunts if bank.bus in part and bank.kind == "capacitor"])
        for holder, ratio, banks_on in product(holders, ratios, banks):
            others = [source for source in sources if source is not holder]
            for share in {0, demand.real / supply, 0.6, 1} if others else (0,):
                outputs = {
                    each.name: share * complex(each.p_max_kw, min(each.q_max_kvar, 0.4 * each.p_max_kw))
                    for each in others
                }
                opened, served = layout.switches.keys() - closed, {load.name for load in loads}
                taps = dict.fromkeys(regulators, ratio)
                state = State(0, opened, {holder.name: 1.04}, served, outputs, taps, set(banks_on))
                if not replay.faults_in(case, state, allowance=0):
                    return sum(load.weight for load in loads)
        return 0

    def total(closed):
        return sum(
            service(part, frozenset(name for name in closed if layout.switches[name].from_bus in part))
            for part in layout.parts(closed)
        )

    return max(map(total, subsets(list(layout.switches))))
