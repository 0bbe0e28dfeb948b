"""The case is the circuit that the engine solves after the script."""

import pytest
from opendss_support import edited, engine_after

from gridmend.cases.importers.opendss import elements

both_models = pytest.mark.parametrize("model", ["paper", "feeder"])


@both_models
def test_load_grows_with_the_year(tmp_path, model):
    account = edited(tmp_path, "load-growth-ignored", model=model).account
    assert (account.load_kw, account.loss_kw) == pytest.approx((1628.89, 11.56), abs=0.01)


@both_models
@pytest.mark.parametrize(
    "more",
    [
        "Next year",
        "New Growthshape.g npts=2 year=[1 5] mult=[1.1 0.9]\nLoad.town.growth=g",
        "Set loadmult=0.5\nNew Load.mill bus1=a kv=12.47 kw=200 status=exempt",
        "New Load.billed bus1=a kv=12.47 kwh=90000\nNew Load.allotted bus1=a kv=12.47 xfkva=300 pf=0.9",
        "New IndMach012.pump bus1=a kv=12.47 kw=300 kva=400",
    ],
)
def test_the_load_is_what_the_engine_draws(tmp_path, model, more):
    account = edited(tmp_path, "load-growth-ignored", more=more, model=model).account
    circuit = engine_after(tmp_path / "master.dss").Circuit
    assert account.load_kw == pytest.approx(-circuit.TotalPower()[0] - circuit.Losses()[0] / 1000, rel=1e-3)
    assert "Warning" not in account.notes


@pytest.mark.parametrize(
    ("more", "is_open"),
    [
        ("New SwtControl.s switchedobj=Line.spur state=open\nClose Line.spur 1", False),
        ("New SwtControl.s switchedobj=Line.spur normal=open\nSolve\nClose Line.spur 1", False),
        ("New SwtControl.s switchedobj=Line.spur state=closed\nOpen Line.spur 2", True),
        ("New SwtControl.s switchedobj=Line.spur normal=open state=closed\nReset controls", True),
        ("New Recloser.r monitoredobj=Line.spur state=open", True),
    ],
)
def test_a_switch_is_as_the_last_command_leaves_it(tmp_path, more, is_open):
    spur = edited(tmp_path, "load-growth-ignored", more=more).case.lines[-1]
    assert (spur.name, spur.switchable, spur.normally_open) == ("spur", True, is_open)


@both_models
@pytest.mark.parametrize(
    ("name", "edits"),
    [
        ("nul-byte", ()),
        ("nul-byte", ("kw=300", b"enabled=y\0 kw=300", "Solve", b"Solve\n\0\0\0")),
        ("comment-encoding", ()),
        ("comment-encoding", ("Load.town", b"Load.t\x81\xf6wn", "Calcv", b"Calcv // \x8d\xff")),
        ("rpn-taken-for-path", ()),
        ("rpn-taken-for-path", ("1/0acsr", '"/al/1/0"', 'Linecode."', '"Linecode.', "5280 /", "2 / 2640 /")),
    ],
)
def test_what_the_engine_reads_is_read(tmp_path, model, name, edits):
    assert edited(tmp_path, name, *edits, model=model).account.load_kw == 300


@both_models
@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("New Isource.feed bus1=b amps=30", "dropped: isource.feed (gives 6"),
        ("New Load.slip bus1=b kv=115 kw=500", "draw in OpenDSS: slip (814.4 kW"),
        ("Edit Line.spur length=150", "no voltage could be compared"),
        ("New Transformer.t buses=[b lv] taps=[1 0.5]\nNew Load.lv bus1=lv kv=6.2 kw=9", "lv (0.49"),
    ],
)
def test_a_difference_from_the_engine_is_a_warning_with_its_place(tmp_path, model, more, words):
    text = str(edited(tmp_path, "load-growth-ignored", more=more, model=model).account)
    assert words in " ".join(text.partition("\nWARNING")[2].split())


@both_models
def test_a_fault_of_our_own_would_be_seen(tmp_path, model, monkeypatch):
    add = elements.add_series_element

    def too_long(draft, line, element, level):
        element.admittance_s = element.admittance_s / (20 if line.name == "spur" else 1)
        add(draft, line, element, level)

    monkeypatch.setattr(elements, "add_series_element", too_long)
    warnings = edited(tmp_path, "load-growth-ignored", model=model).account.notes["Warning"]
    assert warnings["voltages that differ from those that OpenDSS finds"][0].startswith("b (0.8")
    assert any(remark.startswith("the losses are") for remark in warnings)


@both_models
def test_lengths_construction_and_customers(tmp_path, model):
    more = """New Wiredata.w rac=0.3 runits=km diam=1 radunits=cm gmrac=0.4 gmrunits=cm
    New CNData.c rac=0.3 runits=km diam=1 radunits=cm gmrac=0.4 gmrunits=cm k=13 diastrand=0.16 gmrstrand=0.06
    ~ rstrand=9 epsr=2.3 inslayer=0.5 diains=2.7 diacable=3.2
    New LineGeometry.pole nconds=1 nphases=1 cond=1 wire=w x=0 h=9 units=m
    New LineGeometry.duct nconds=1 nphases=1 cond=1 cncable=c x=0 h=-1 units=m
    New Linecode.xlpe r1=0.2 x1=0.1 c1=400 c0=400 units=mi
    New Linecode.marked r1=0.2 x1=0.1 units=kft linetype=ug
    New Line.pole b.1 c.1 geometry=pole length=500 units=ft
    New Line.duct b.2 d.2 geometry=duct length=300 units=m
    New Line.xlpe b e linecode=xlpe length=2
    New Line.marked b f linecode=marked length=10
    New Line.bare b g r1=0.1 x1=0.1
    New Line.switch b h linecode=w switch=yes
    Load.town.numcust=120"""
    result = edited(tmp_path, "load-growth-ignored", more=more, model=model)
    assert {line.name: (line.length_km, line.construction) for line in result.case.lines} == {
        **dict.fromkeys(("head", "spur"), (1, "overhead")),
        **dict.fromkeys(("bare", "switch"), (None, None)),
        "pole": (0.1524, "overhead"),
        "duct": (0.3, "underground"),
        "xlpe": (3.218688, "underground"),
        "marked": (3.048, "underground"),
    }
    assert result.case.loads[0].customers == 120
    assumed = result.account.notes["Assumed"]
    assert assumed["lines with no stated construction are overhead"] == ["head", "spur"]
    assert assumed["lines with a cable's capacitance are underground"] == ["xlpe"]
