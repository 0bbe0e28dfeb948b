"""OpenDSS as the referee of our own power flow."""

import os
import random
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from gridmend.cases.importers.formats import read_file
from gridmend.cases.importers.opendss.worker import _circuit
from gridmend.restoration.feeder.circuit.as_built import as_built
from gridmend.restoration.feeder.circuit.wiring import wiring_of

FEEDERS = Path(os.environ.get("GRIDMEND_FEEDERS", Path(__file__).parents[2] / "shared" / "feeders"))
needs_feeders = pytest.mark.skipif(
    not FEEDERS.is_dir(), reason="set GRIDMEND_FEEDERS to the public feeder files"
)


def engine_after(script):
    """An engine of its own that has run the script and settled its controls."""
    dss = pytest.importorskip("opendssdirect").dss.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Text.Command(f'redirect "{script}"')
    dss.Text.Commands("set maxiterations=300 maxcontroliter=200\nsolve")
    return dss


def imported_here(script, **options):
    """The import without its own process, whose start takes a second. Only for scripts that write nothing."""
    dss = pytest.importorskip("opendssdirect").dss.NewContext()
    with mock.patch(
        "gridmend.cases.importers.opendss.elements.fetch_circuit", lambda path: _circuit(dss, path)
    ):
        return read_file(script, **options)


def node_volts(dss):
    assert dss.Solution.Converged()
    return dict(
        zip(dss.Circuit.AllNodeNames(), np.array(dss.Circuit.AllBusVolts()).view(complex), strict=True)
    )


def differences(case, script):
    """The largest error of a node's voltage in p.u., and the relative error of the losses.

    Loads draw constant power, taps and banks stay where they settled, and local sources are off. Where
    nothing earths a bus, its voltages are taken from their centre.
    """
    dss = engine_after(script)
    dss.Text.Commands("set controlmode=off\nbatchedit load..* model=1 vminpu=0.1 vlowpu=0.1 vmaxpu=9")
    for kind in ("generator", "pvsystem", "storage"):
        dss.Text.Command(f"batchedit {kind}..* enabled=no")
    # A tighter tolerance is never met on some large feeders, so each further solve adds digits instead.
    dss.Text.Commands("solve\n" * 4)
    volts, flows, wiring = node_volts(dss), as_built(case), wiring_of(case)
    assert flows.converged.all()
    worst = 0.0
    for index, bus in enumerate(case.buses):
        nodes = {wire: node for wire, node in wiring.nodes_at[index].items() if wire}
        if bus.name.endswith("_star"):
            continue
        theirs = np.array([volts[f"{bus.name}.{wire}"] for wire in nodes]) / (bus.kv * 1000 / 3**0.5)
        ours = flows.voltage[list(nodes.values()), 0]
        if not wiring.is_earthed[index]:
            theirs, ours = theirs - theirs.mean(), ours - ours.mean()
        worst = max(worst, np.abs(abs(ours) - abs(theirs)).max())
    earthings = (each for each in dss.Reactors if each.Name() == "rod")
    loss_kw = (dss.Circuit.Losses()[0] - sum(dss.CktElement.Losses()[0] for _ in earthings)) / 1000
    return worst, flows.loss_kw[0] / loss_kw - 1


# Each kind of transformer from the bus `b` to the bus `lv`, with the lines and loads behind it.
_THREE_WIRE = """
New Line.service lv end r1=0.006 x1=0.004 r0=0.02 x0=0.012 c1=0 c0=0
New Load.motor bus1=end kv=0.48 conn=delta kw={big} pf=0.85
New Load.welder bus1=end.3.1 phases=1 kv=0.48 conn=delta kw={small} pf=0.9
"""
_EARTHED = _THREE_WIRE + "New Load.lights bus1=end.2 phases=1 kv=0.277 kw={small} pf=0.97\n"
_FOUR_WIRE = """
New Linecode.four nphases=4 units=km cmatrix=[0|0 0|0 0 0|0 0 0 0]
~ rmatrix=[.3|.05 .3|.05 .05 .3|.05 .05 .05 .5] xmatrix=[.7|.6 .7|.58 .6 .7|.6 .58 .6 .72]
New Line.service lv.1.2.3.4 end.1.2.3.4 phases=4 linecode=four length=0.03
New Reactor.rod phases=1 bus1=end.4 bus2=end.0 r=4 x=0
New Load.motor bus1=end.1.2.3.4 kv=0.48 kw={big} pf=0.85
New Load.lights bus1=end.2.4 phases=1 kv=0.277 kw={small} pf=0.97
"""
_HOUSE = """
New Line.service phases=2 bus1=lv.1.2 bus2=end.1.2
~ rmatrix=[.02|.006 .02] xmatrix=[.01|.006 .01] cmatrix=[0|0 0]
New Load.leg bus1=end.1 phases=1 kv=0.12 kw=4 pf=0.95
New Load.oven bus1=end.1.2 phases=1 kv=0.24 kw=({small} 4 /) pf=0.99
"""
_BANK = "New Transformer.t kvs=[12.47 0.48] kvas=[500 500] xhl={x} %noloadloss=0.3 %imag=1 taps=[{tap} 1]"
_UNIT = "phases=1 kvas=[200 200] xhl={x} %loadloss=1.5"
_POLE = "New Transformer.t phases=1 windings=3 kvas=[100 100 100] %noloadloss=0.2 %imag=0.5 taps=[{tap} 1 1]"
_INTERLACED = "%rs=[0.6 1.2 1.2] xhl=2.04 xht=2.04 xlt=1.36"
_REGULATOR = "New Transformer.r{0} phases=1 buses=[b.{1} lv.{1}] kvs=[{2} {2}] kvas=[2000 2000] xhl=0.1\n" + (
    "New RegControl.r{0} transformer=r{0} winding=2 vreg={{vreg}} band=1 ptratio=({2} 0.12 /)\n"
)
_PLANT = "New Line.service lv end linecode=wire\nNew Load.plant bus1=end kv=12.47 conn=delta kw=({big} 5 *)\n"
CONNECTIONS = {
    "wye-wye": f"{_BANK} buses=[b lv]{_EARTHED}",
    "delta-wye": f"{_BANK} buses=[b lv] conns=[delta wye]{_EARTHED}",
    "delta-wye, leading": f"{_BANK} buses=[b lv] conns=[delta wye] leadlag=lead{_EARTHED}",
    "unearthed bank": f"New Capacitor.c bus1=b bus2=star.1.1.1 kv=12.47 kvar=600\n"
    f"{_BANK} buses=[b lv]{_EARTHED}",
    "wye-delta": f"{_BANK} buses=[b lv] conns=[wye delta]{_THREE_WIRE}",
    "unearthed wye-delta": f"{_BANK} buses=[b.1.2.3.4 lv] conns=[wye delta]{_THREE_WIRE}",
    "delta-delta": f"{_BANK} buses=[b lv] conns=[delta delta]{_THREE_WIRE}",
    "written from its low side": "New Transformer.t buses=[lv b] conns=[wye delta] kvs=[0.48 12.47] "
    f"kvas=[500 500] xhl={{x}} taps=[1 {{tap}}]{_EARTHED}",
    "four-wire": f"{_BANK} buses=[b lv.1.2.3.4] conns=[delta wye] wdg=2 rneut=2 xneut=0.5{_FOUR_WIRE}",
    "open wye-open delta": f"New Transformer.t {_UNIT} buses=[b.1 lv.1.2] kvs=[7.2 0.48]\n"
    f"New Transformer.u {_UNIT} buses=[b.2 lv.2.3] kvs=[7.2 0.48]{_THREE_WIRE}",
    "open delta-open delta": f"New Transformer.t {_UNIT} buses=[b.1.2 lv.1.2] kvs=[12.47 0.48]\n"
    f"New Transformer.u {_UNIT} buses=[b.1.3 lv.1.3] kvs=[12.47 0.48]{_THREE_WIRE}",
    "delta bank of units": "".join(
        f"New Transformer.t{one} {_UNIT} buses=[b.{one}.{other} lv.{one}.{other}] kvs=[12.47 0.48]\n"
        for one, other in ("12", "23", "31")
    )
    + _THREE_WIRE,
    "single-phase": f"New Transformer.t {_UNIT} buses=[b.2.3 lv.1] kvs=[12.47 0.277]\n"
    "New Load.lights bus1=lv.1 phases=1 kv=0.277 kw={big} pf=0.9",
    "centre-tapped": f"{_POLE} buses=[b.3 lv.1.0 lv.0.2] kvs=[7.2 0.12 0.12] {_INTERLACED}{_HOUSE}",
    "centre-tapped, uneven": f"{_POLE} buses=[b.1.2 lv.1.0 lv.0.2] kvs=[12.47 0.12 0.12] "
    f"%rs=[0.5 1 1.4] xhl={{x}} xht=4 xlt=3{_HOUSE}",
    "four-wire delta": f"{_POLE} buses=[b.1 lv.1.0 lv.0.2] kvs=[7.2 0.12 0.12] {_INTERLACED}\n"
    f"New Transformer.u {_UNIT} buses=[b.2 lv.2.3] kvs=[7.2 0.24]\n"
    f"New Load.motor bus1=lv kv=0.24 conn=delta kw={{small}} pf=0.85{_HOUSE}",
    "three-winding": "New Transformer.t windings=3 buses=[b lv third] conns=[wye wye delta] "
    "kvs=[12.47 0.48 4.16] kvas=[900 600 300] %rs=[0.5 0.7 0.9] "
    "xhl={x} xht=8 xlt=6 taps=[{tap} 1 1.02] %noloadloss=0.2 %imag=1\n"
    f"New Load.third bus1=third.1.2 phases=1 conn=delta kv=4.16 kw={{small}} pf=0.9{_EARTHED}",
    "autotransformer": "New AutoTrans.t buses=[b lv] kvs=[12.47 8.32] kvas=[2000 2000] xhx={x}\n"
    "New Load.one bus1=lv.1 phases=1 kv=4.8 kw={big} pf=0.9",
    "wye regulators": "".join(_REGULATOR.format(phase, phase, 7.2) for phase in "123") + _PLANT,
    "open-delta regulators": _REGULATOR.format(1, "1.2", 12.47)
    + _REGULATOR.format(3, "3.2", 12.47)
    + f"New Line.jumper phases=1 bus1=b.2 bus2=lv.2 r1=1e-3 x1=0 r0=1e-3 x0=0 c1=0 c0=0\n{_PLANT}",
    "regulator on its first winding": "New Transformer.r buses=[b lv] kvs=[13.2 12.47] "
    "kvas=[5000 5000] xhl={x} wdg=1 mintap=0.85 maxtap=1.05 numtaps=16 tap=0.95\n"
    f"New RegControl.r transformer=r winding=2 tapwinding=1 vreg=120 band=20 ptratio=60\n{_PLANT}",
    "delta system": "New Transformer.t buses=[b mid] conns=[delta delta] kvs=[12.47 4.8] "
    "kvas=[2500 2500] xhl={x}\n"
    "New Line.cable mid lv r1=0.3 x1=0.2 r0=0.6 x0=0.4 c1=250 c0=250 length=1.5\n"
    "New Line.spur phases=2 bus1=lv.1.3 bus2=end.1.3 r1=0.5 x1=0.3 r0=0.8 x0=0.5 c1=200 c0=200\n"
    "New Capacitor.delta bus1=lv kv=4.8 kvar=150 conn=delta\n"
    "New Load.three bus1=lv kv=4.8 conn=delta kw=({big} 3 *) pf=0.9\n"
    "New Load.two bus1=end.1.3 phases=1 kv=4.8 conn=delta kw={big} pf=0.9",
}


def small_circuit(connection, seed):
    """A weak source, an unbalanced trunk with a switch, and that connection with drawn sizes."""
    draw = random.Random(f"{connection}/{seed}").uniform
    sizes = {
        "big": draw(80, 200),
        "small": draw(20, 50),
        "x": draw(2, 5),
        "tap": draw(0.96, 1),
        "vreg": draw(121, 125),
    }
    return f"""Clear
New Circuit.small basekv=12.47 bus1=head pu={draw(1.01, 1.04)} r1=0.1 x1=0.6 r0=0.3 x0=1.1
New Linecode.wire nphases=3 units=km cmatrix=[9|-3 10|-1 -2 9] normamps=300
~ rmatrix=[.28|.1 .29|.09 .1 .28] xmatrix=[.67|.31 .65|.24 .26 .66]
New Line.trunk head a linecode=wire length={draw(1, 4)}
New Load.farm bus1=a.2 phases=1 kv=7.2 kw={draw(100, 400)} pf=0.9
New Capacitor.bank bus1=a kv=12.47 kvar=300
New Line.switch a b switch=yes
{CONNECTIONS[connection].format(**sizes)}
"""


SCRIPTS = Path(__file__).parent / "importers" / "files" / "scripts"


def edited(folder, name, *edits, more="", **options):
    """Imports one of `SCRIPTS` after each pair of `edits` has replaced some of its bytes."""
    content = (SCRIPTS / f"{name}.dss").read_bytes()
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        assert old.encode() in content
        content = content.replace(old.encode(), new if isinstance(new, bytes) else new.encode())
    (folder / "master.dss").write_bytes(content + more.encode())
    return imported_here(folder / "master.dss", **options)


def with_damage(case, *names):
    return replace(case, lines=tuple(replace(line, damaged=line.name in names) for line in case.lines))
