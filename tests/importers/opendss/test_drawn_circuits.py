"""Seeded circuits of every kind of source, bank and script command, against the engine's own run of them."""

import random

import numpy as np
import pytest
from opendss_support import engine_after, imported_here, node_volts

from gridmend.restoration.feeder.circuit.as_built import as_built

HEAD = """Clear
New Circuit.drawn basekv=12.47 bus1=b0 pu=1.02 r1=0.1 x1=0.5 r0=0.2 x0=0.9
New Linecode.w nphases=3 r1=0.3 x1=0.4 r0=0.7 x0=1.2 units=km
New XYCurve.inverter npts=3 xarray=[0.1 0.5 1] yarray=[0.86 0.93 0.97]
New XYCurve.heat npts=2 xarray=[0 100] yarray=[1.15 0.55]
New Growthshape.boom npts=2 year=[1 4] mult=[1.08 1.01]
"""


def branch(draw, near, far):
    wire = f"linecode=w length={draw.uniform(0.3, 1.5)} units=km"
    one = "phases=1 r1=0.1 x1=0.1 r0=0.1 x0=0.1 c1=0 c0=0"
    return draw.choice(
        [
            f"New Line.{far} {near} {far} {wire}",
            f"New Line.{far} {near} {far} {wire}\nNew Line.{far}b {far} {near} linecode=w length=2 units=km",
            "\n".join(
                f"New Line.{far}i{n} {near}.{n} {far}m{n}.{n} {one}\n"
                f"New Line.{far}o{n} {far}m{n}.{n} {far}.{n} {one}"
                for n in "123"
            ),
            f"New Line.{far} {near} {far} {wire}\nNew SwtControl.{far} switchedobj=Line.{far} state=open\n"
            f"Close Line.{far} 1",
        ]
    )


def equipment(draw, bus):
    at, size = f"bus1={bus} kv=12.47", draw.uniform
    rows = [
        f"New Load.{bus} {at} kw={size(150, 400)} pf={size(0.8, 1)} "
        f"{draw.choice(['', 'growth=boom', 'status=fixed'])}"
    ]
    rows += draw.sample(
        [
            f"New Capacitor.{bus} {at} kvar={size(50, 200)} "
            f"bus2={draw.choice([f'{bus}.4.4.4', f'{bus}s.1.1.1'])}",
            f"New Capacitor.{bus}f {at} kvar={size(50, 200)} bus2={bus}f\n"
            f"New Reactor.{bus}f bus1={bus}f r=0 x=30",
            f"New Vsource.{bus} bus1={bus} basekv=12.47\nOpen Vsource.{bus} 1",
            f"New Generator.g{bus} {at} kw={size(100, 160)} pf={draw.choice([1, 0.9])} kva=200\n"
            + draw.choice(["", f"Generator.g{bus}.kw=20", f"Disable Generator.g{bus}"]),
            f"New PVSystem.p{bus} {at} pmpp={size(80, 200)} kva={size(80, 200)} irradiance={size(0.05, 1.1)} "
            f"%pmpp={size(70, 100)} temperature={size(10, 70)} effcurve=inverter p-tcurve=heat",
            f"New Storage.s{bus} {at} kwrated={size(50, 200)} kwhrated=900 %kwrated={size(50, 100)} "
            + draw.choice(["", f"kva={size(50, 200)}"]),
        ],
        3,
    )
    return rows


def drawn_script(seed):
    draw, rows = random.Random(seed), [HEAD]
    for number in range(1, 5):
        rows += [branch(draw, f"b{draw.randrange(number)}", f"b{number}"), *equipment(draw, f"b{number}")]
    rows.append(f"Set year={draw.randrange(7)} %growth={draw.uniform(1, 5)} loadmult={draw.uniform(0.6, 1)}")
    return "\n".join([*rows, "Set tolerance=1e-8\n"])


def given_kva(dss, name):
    dss.Circuit.SetActiveElement(name)
    return -complex(*dss.CktElement.TotalPowers()[:2])


def most_kw(dss):
    """What each source gives when it is asked for all that it has."""
    dss.Text.Commands("batchedit storage..* state=discharging %discharge=100\nsolve")
    names = [name for name in dss.Circuit.AllElementNames() if name.startswith(("PVSystem", "Storage"))]
    return {name.partition(".")[2]: given_kva(dss, name).real for name in names}


@pytest.mark.parametrize("seed", range(25))
def test_the_import_agrees_with_the_engine(tmp_path, seed):
    (script := tmp_path / "master.dss").write_text(text := drawn_script(seed))
    dss = engine_after(script)
    loads = {name: -given_kva(dss, f"load.{name}") for name in dss.Loads.AllNames()}
    loss_kw, volts = dss.Circuit.Losses()[0] / 1000, node_volts(dss)
    main_pu = {f"b{n}": abs(volts[f"b{n}.1"]) * 3**0.5 / 12470 for n in range(5)}
    feeder, paper = (imported_here(script, model=model) for model in ("feeder", "paper"))
    for result in (feeder, paper):
        case, account = result.case, result.account
        assert {load.name: complex(load.p_kw, load.q_kvar) for load in case.loads} == pytest.approx(
            loads, rel=1e-5
        )
        assert account.loss_kw == pytest.approx(loss_kw, rel=2e-3)
        assert account.min_voltage_pu == pytest.approx(min(main_pu.values()), abs=1e-3)
        assert (account.loops, "Warning" in account.notes) == (0, False)

    def kind(name):
        return {"g": "generator", "p": "pvsystem", "s": "storage"}[name[0]]

    local = feeder.case.sources[1:]
    output = np.array([[0], *([given_kva(dss, f"{kind(each.name)}.{each.name}")] for each in local)])
    flows = as_built(feeder.case, output)
    for index, bus in enumerate(feeder.case.buses):
        if bus.name in main_pu:
            ours = abs(flows.voltage[:-1][flows.circuit.node_bus == index, 0])
            assert ours == pytest.approx(main_pu[bus.name], abs=1e-5)

    # The engine puts no limit on a generator, so its rating is the kW of its definition.
    rated = [row.split() for row in text.splitlines() if row.startswith("New Generator")]
    capable = most_kw(dss) | {
        words[1].partition(".")[2]: float(words[4][3:])
        for words in rated
        if f"Disable {words[1]}" not in text
    }
    assert {each.name: each.p_max_kw for each in local} == pytest.approx(capable, rel=1e-4, abs=1e-4)
    for source, boxed in zip(local, paper.case.sources[1:], strict=True):
        dss.Circuit.SetActiveElement(f"{kind(source.name)}.{source.name}")
        assert source.kva == pytest.approx(float(dss.Properties.Value("kva")))
        assert np.hypot(boxed.p_max_kw, boxed.q_max_kvar) == pytest.approx(source.kva)
