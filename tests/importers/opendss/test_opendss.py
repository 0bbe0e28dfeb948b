import math
import os
from pathlib import Path

import pytest

from gridmend.cases.importers.formats import read_file
from gridmend.restoration.errors import InputError

pytest.importorskip("opendssdirect")

HEAD = """Clear
New Circuit.test basekv=12.47 bus1=head r1=0 x1=0.0001 r0=0 x0=0.0001
New Linecode.wire nphases=3 r1=0.3 x1=0.4 r0=0.9 x0=1.2 c1=10 c0=4 units=km
"""
# Each element carries its power equally on its phases, so the balanced equivalent has the same losses.
EVEN = f"""{HEAD}
New Reactor.choke bus1=head bus2=r r=0.1 x=0.5
New Transformer.ra phases=1 buses=[r.1 a.1] kvs=[7.2 7.2] kvas=[2000 2000] xhl=1 %loadloss=0.5
New Transformer.rb like=ra buses=[r.2 a.2]
New Transformer.rc like=ra buses=[r.3 a.3]
New RegControl.ra transformer=ra winding=2 vreg=124 ptratio=60 band=1
New RegControl.rb like=ra transformer=rb
New RegControl.rc like=ra transformer=rc
New Line.trunk a b linecode=wire length=6000 units=ft normamps=300
New Transformer.three windings=3 buses=[b m t] kvs=[12.47 4.16 0.48] kvas=[3000 2000 1000]
~ %rs=[0.5 0.7 0.9] xhl=6 xht=8 xlt=5 taps=[0.975 1 1] %noloadloss=0.2 %imag=1
New AutoTrans.auto buses=[b u] kvs=[12.47 8.32] kvas=[2000 2000] xhx=3 %loadloss=0.8
New Load.m bus1=m kv=4.16 kw=1200 kvar=400 vmaxpu=1.2
New Load.t bus1=t kv=0.48 kva=500 pf=0.8 vmaxpu=1.2
New Load.u bus1=u kv=8.32 kw=900 kvar=0 vmaxpu=1.2
New Capacitor.wye bus1=b kv=13.2 kvar=600
New Capacitor.delta bus1=m kv=4.16 kvar=150 conn=delta
New Capacitor.off bus1=u kv=8.32 kvar=300 states=[0]
New Reactor.shunt bus1=u kv=8.32 kvar=100
New Generator.diesel bus1=m kv=4.16 kw=300 pf=0.9 vmaxpu=1.2 usefuel=yes fuelkwh=1000 %fuel=70 %reserve=20
New PVSystem.roof bus1=t kv=0.48 pmpp=100 kva=120 irradiance=0.8 vmaxpu=1.2
New Storage.bank bus1=u kv=8.32 kwrated=200 kva=200 kwhrated=800 %stored=60 %effcharge=81 %effdischarge=100
"""
LATERALS = f"""{HEAD}
New Line.one phases=1 bus1=head.2 bus2=p.2 rmatrix=[2] xmatrix=[1] cmatrix=[0]
New Load.one bus1=p.2 phases=1 kv=7.2 kw=100 pf=0.95
New Line.two phases=2 bus1=head.1.3 bus2=q.1.3 rmatrix=[2|0.6 2] xmatrix=[1|0.4 1] cmatrix=[0|0 0]
New Load.two bus1=q.1.3 phases=2 kv=12.47 kw=200 pf=0.95
New Line.neutral phases=2 bus1=head.1.0 bus2=n.1.4 rmatrix=[2|0.5 3] xmatrix=[1|0.4 1] cmatrix=[0|0 0]
New Load.neutral bus1=n.1.4 phases=1 kv=7.2 kw=80 pf=0.95
New Transformer.pole phases=1 windings=3 buses=[head.3 x.1.0 x.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 50]
~ %rs=[0.6 1.2 1.2] xhl=2.04 xht=2.04 xlt=1.36
New Line.drop phases=2 bus1=x.1.2 bus2=house.1.2 rmatrix=[.02|.006 .02] xmatrix=[.01|.006 .01] cmatrix=[0|0 0]
New Load.house bus1=house.1.2 phases=2 kv=0.208 kw=30 pf=0.95 vminpu=0.8
New Transformer.across phases=1 buses=[head.1.2 y.1] kvs=[12.47 0.277] kvas=[100 100] xhl=2 %loadloss=2
New Load.across bus1=y.1 phases=1 kv=0.277 kw=70 pf=0.95
"""
TIES = f"""{HEAD}
New Line.a head 1 linecode=wire
New Line.b 1 2 linecode=wire
New Line.c 2 3 linecode=wire
New Line.d 3 4 linecode=wire
New Line.closed 4 5 switch=yes
New Line.opened head 2 linecode=wire length=2
New Line.disabled head 3 linecode=wire length=3 enabled=no
New Line.dummy head 4_OPEN switch=yes
New Line.controlled head 5 linecode=wire
New SwtControl.s switchedobj=Line.controlled normal=open
New Line.spur 1 always_open linecode=wire
Open Line.opened term=2
New Load.end bus1=5 kv=12.47 kw=3000
New Load.gone bus1=5 kv=12.47 kw=500 enabled=no
New Fuse.tiny monitoredobj=Line.a ratedcurrent=1
Set LoadMult=0.5
Solve
"""


def imported(folder, text, model="paper"):
    path = folder / "master.dss"
    path.write_text(text)
    return read_file(path, model=model)


def by_name(table):
    return {element.name: element for element in table}


@pytest.fixture(scope="module")
def even(tmp_path_factory):
    return imported(tmp_path_factory.mktemp("even"), EVEN)


def test_a_balanced_feeder_has_the_losses_that_opendss_finds(even):
    assert even.account.loss_kw == pytest.approx(even.account.three_phase_loss_kw, rel=1e-3)
    assert even.account.load_kw == 2500


def test_three_single_phase_regulators_are_one_line(even):
    (regulator,) = (line for line in even.case.lines if line.regulator)
    assert (regulator.from_bus, regulator.to_bus, even.account.loops) == ("r", "a", 0)
    assert 0.95 < regulator.tap < 0.97
    assert regulator.limit_kw == pytest.approx(3 * 2200)
    assert even.island_v_max_pu < even.case.v_max_pu


def test_voltages_ratings_banks_and_sources(even):
    buses, lines, sources = map(by_name, (even.case.buses, even.case.lines, even.case.sources))
    assert [buses[bus].kv for bus in "bmtu"] == [12.47, 4.16, 0.48, 8.32]
    assert [buses[bus].capacitor_kvar for bus in "bmu"] == pytest.approx([600 * (12.47 / 13.2) ** 2, 150, 0])
    assert (lines["trunk"].r_ohm, lines["trunk"].x_ohm) == pytest.approx((0.3 * 1.8288, 0.4 * 1.8288))
    assert lines["trunk"].limit_kw == pytest.approx(math.sqrt(3) * 12.47 * 300)
    assert all(line.switchable for line in lines.values())
    assert (sources["diesel"].p_max_kw, sources["diesel"].energy_kwh, sources["roof"].p_max_kw) == (
        300,
        500,
        80,
    )
    bank = sources["bank"]
    assert (bank.energy_kwh, bank.soc_initial, bank.efficiency) == (800, 0.6, 0.9)
    assert math.hypot(bank.p_max_kw, bank.q_max_kvar) == pytest.approx(200) and bank.p_max_kw > 195


def test_laterals_neutrals_and_split_phase_keep_their_losses(tmp_path):
    result = imported(tmp_path, LATERALS)
    resistances = {line.name: line.r_ohm for line in result.case.lines}
    expected = {"one": 3 * 2, "two": 1.5 * (2 - 0.3), "neutral": 3 * (2 + 3 - 1), "drop": 1.5 * 0.014}
    assert {name: resistances[name] for name in expected} == pytest.approx(expected)
    assert by_name(result.case.buses)["house"].kv == pytest.approx(0.12 * math.sqrt(3), rel=1e-5)
    assert result.account.loss_kw == pytest.approx(result.account.three_phase_loss_kw, rel=2e-3)


def test_ties_are_kept_however_they_are_written(tmp_path):
    result = imported(tmp_path, TIES)
    lines = by_name(result.case.lines)
    ties = {name: line.to_bus for name, line in lines.items() if line.normally_open}
    assert ties == {"opened": "2", "disabled": "3", "dummy": "4", "controlled": "5"}
    assert {name for name, line in lines.items() if line.switchable} == {*ties, "closed"}
    assert (lines["opened"].r_ohm, lines["disabled"].r_ohm) == pytest.approx((0.6, 0.9))
    assert lines["a"].limit_kw == math.inf
    assert (result.account.loops, result.account.load_kw, len(result.case.buses)) == (4, 1500, 7)
    assert result.account.loss_kw == pytest.approx(result.account.three_phase_loss_kw, rel=1e-3)


def test_a_windows_run_script_is_read_and_leaves_no_trace(tmp_path, monkeypatch):
    feeder = tmp_path / "my feeder (2)"
    (feeder / "Parts").mkdir(parents=True)
    (feeder / "Parts" / "Shape.CSV").write_text("1\n0.5\n")
    (feeder / "Parts" / "LOADS.dss").write_text(
        "new loadshape.day npts=2 mult=(file=shape.csv) action=dblsave\n"
        'NEW object="Load.Café" bus1=B, kv=12.47 // kw=1\n~kw=(2 @half *) daily=day ! kw=2\n',
        encoding="utf-16",
    )
    (feeder / "BusCoords.dat").write_text("head 1 2\nB, 3, 4\n")
    (feeder / "Master.DSS").write_text(
        f"{HEAD}var @half=50\nnew line.a head b linecode=wire\nred parts\\loads.DSS\n"
        "/* new load.no bus1=b\nnew load.nor bus1=b */\nLine.a.length=2\n"
        "new generator.g bus1=b kw=1 usermodel=model.dll debugtrace=yes\n",
        newline="\r\n",
    )
    (feeder / "run.dss").write_text(
        f'set datapath="C:\\Users\\me"\nCompile (master.dss)\nset datapath="{feeder}" demandinterval=true\n'
        f'set editor=touch\nsolve mode=yearly\nsh voltages\nexp voltages "{tmp_path}/out.csv"\nplot profile\n'
        f'save circuit dir="{tmp_path}/saved"\nDOScmd touch "{tmp_path}/ran"\nfileedit ran\ndump\n'
        "fileedit @lastexportfile\nplot general object=@lastfile\nvar @again=@half\n"
        "set totaltime=0 ' a remark\n"
    )
    monkeypatch.chdir(tmp_path)
    before = set(tmp_path.rglob("*"))
    result = read_file(Path(feeder.name, "run.dss"))
    assert (set(tmp_path.rglob("*")), os.getcwd()) == (before, str(tmp_path))
    assert [(load.name, load.p_kw) for load in result.case.loads] == [("café", 100)]
    assert result.case.lines[0].r_ohm == pytest.approx(0.6)
    assert [(bus.x, bus.y) for bus in result.case.buses] == [(1, 2), (3, 4)]
    skipped = result.account.notes["Dropped"]["commands that were not run, as they do not build the circuit"]
    assert {"show", "export", "plot", "save", "doscmd", "fileedit", "set editor"} <= set(skipped)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "redirect nowhere.dss", "master.dss: line 4: there is no file 'nowhere.dss'"),
        (HEAD + "redirect MASTER.dss", "line 4: master.dss redirects to itself"),
        (HEAD + "new line.a head b lenght=2", "line 4: .*lenght"),
        (HEAD + "touch ran", "line 4: 'touch' is not an OpenDSS command"),
        (HEAD + "new generator.g bus1=head userm=../model.so", "line 4: this command names a path"),
        (
            HEAD + "new transformer.t buses=[head b] kvs=[12.47 0]",
            "Transformer.t, field kvs: must be above 0",
        ),
        ("! only a comment", "defines no circuit"),
    ],
    ids=["missing", "circular", "misspelt", "shell", "library", "no voltage", "empty"],
)
def test_a_faulty_script_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        imported(tmp_path, text)
