"""What is connected to what. `as paper` is a feeder case that is then run under the paper's model."""

from dataclasses import replace

import pytest
from opendss_support import edited, engine_after, with_damage

from gridmend.cases import check_case
from gridmend.cases.importers.opendss.export import opendss_commands
from gridmend.cases.models import under_paper
from gridmend.restoration import restore

both_models = pytest.mark.parametrize("model", ["paper", "feeder"])
every_way = pytest.mark.parametrize("way", ["paper", "feeder", "as paper"])

BANK = "New Capacitor.bank bus1=a bus2=star.1.1.1 kv=12.47 kvar=1200"
UNITS = "".join(f"New Capacitor.u{n} phases=1 bus1=a.{n} bus2=star.1 kv=7.2 kvar=400\n" for n in "123")
BANKS = {
    "star on its own bus": "New Capacitor.bank bus1=a bus2=a.4.4.4 kv=12.47 kvar=1200",
    "star of units": UNITS,
    "earthed star": f"{BANK}\nNew Reactor.earth phases=1 bus1=star.1 r=1 x=0",
    "filter, capacitor first": "New Capacitor.bank bus1=a bus2=f kv=12.47 kvar=1200\n"
    "New Reactor.f bus1=f r=0 x=6",
    "filter, reactor first": "New Reactor.f bus1=a bus2=f r=0 x=6\n"
    "New Capacitor.bank bus1=f kv=12.47 kvar=1200",
    "unearthed filter": f"New Reactor.f bus1=a bus2=f r=0 x=6\n{BANK.replace('bus1=a', 'bus1=f')}",
}
# Phases a and b go straight, and c through a regulator's bypass, written against the flow.
UNEVEN = """Clear
New Circuit.f basekv=12.47 bus1=sub
New Line.head sub a r1=0.3 x1=0.4
New Line.in1 phases=2 bus1=a.1.2 bus2=b.1.2 r1=0.05 x1=0.04 r0=0.05 x0=0.04 normamps=100
New Line.in2 phases=1 bus1=m.3 bus2=a.3 r1=0.02 x1=0.02 r0=0.02 x0=0.02 normamps=100
New Line.out2 phases=1 bus1=b.3 bus2=m.3 r1=0.02 x1=0.02 r0=0.02 x0=0.02 normamps=100
New Load.plant bus1=b kv=12.47 kw=1500 pf=0.95
Line.head.switch=yes
"""


def case_of(folder, way, name, *edits, more=""):
    result = edited(folder, name, *edits, more=more, model="paper" if way == "paper" else "feeder")
    assert result.account.loops == 0 and "Warning" not in result.account.notes
    case = under_paper(result.case) if way == "as paper" else result.case
    check_case(case)
    return case


@both_models
def test_an_unearthed_bank_is_a_bank(tmp_path, model):
    account = edited(tmp_path, "capacitor-neutral-bus", model=model).account
    assert account.loss_kw == pytest.approx(69.9, abs=0.05)
    assert account.min_voltage_pu == pytest.approx(0.9581, abs=1e-4)


@both_models
@pytest.mark.parametrize("bank", BANKS)
def test_a_bank_of_several_parts_is_one_bank(tmp_path, model, bank):
    result = edited(tmp_path, "capacitor-neutral-bus", BANK, BANKS[bank], model=model)
    case, account = result.case, result.account
    assert [bus.name for bus in case.buses] == ["sub", "a"] and case.v_min_pu == 0.95
    assert case.buses[1].capacitor_kvar == pytest.approx(1258.3 if "filter" in bank else 1200, rel=1e-3)
    assert account.loss_kw == pytest.approx(account.three_phase_loss_kw, rel=1e-3)
    assert account.largest_difference[0] < 1e-4


@pytest.mark.parametrize("is_on", [0, 1])
def test_a_plan_switches_every_unit_of_a_bank(tmp_path, is_on):
    opened = "".join(f"Open Capacitor.u{n} 1\n" for n in "123") if is_on else ""
    case = edited(tmp_path, "capacitor-neutral-bus", BANK, UNITS + opened, "kw=2000", "kw=500").case
    assert [(shunt.name, shunt.normally_on) for shunt in case.shunts] == [("u1", not is_on)]
    plan = replace(restore(case, "ih"), capacitors={"u1": (is_on,)})
    dss = engine_after(tmp_path / "master.dss")
    dss.Text.Commands(opendss_commands(case, plan))
    assert -dss.Circuit.TotalPower()[1] == pytest.approx(375 - 1200 * is_on, abs=40)


@both_models
@pytest.mark.parametrize(
    "edits",
    [
        (),
        (
            "Line.bond phases=1 bus1=a.4 bus2=lv.4 r1=0.001 x1=0 r0=0.001 x0=0 length=1",
            "Reactor.bond phases=1 bus1=lv.4 bus2=a.4 r=0.001 x=0",
        ),
    ],
)
def test_a_neutral_bond_joins_no_voltage_levels(tmp_path, model, edits):
    result = edited(tmp_path, "neutral-bond-voltage-level", *edits, model=model)
    assert [bus.kv for bus in result.case.buses] == [12.47, 12.47, 0.208, 0.208]
    # The neutral's own voltage lowers one leg and raises the other. A balanced case has their mean.
    assert result.account.min_voltage_pu == pytest.approx(0.984 if model == "feeder" else 0.99, abs=1e-3)
    assert result.case.v_min_pu == 0.95 and restore(result.case, "ih").served["house"] == (1,)


@every_way
@pytest.mark.parametrize(("more", "share"), [("", 1 / 3), (UNEVEN, 2 / 3)], ids=["even", "uneven"])
def test_phases_on_separate_paths_are_no_loop(tmp_path, way, more, share):
    case = case_of(tmp_path, way, "phase-paths-as-loop", more=more)
    plan = restore(case, "ih")
    assert (plan.served["plant"], plan.open_lines) == ((1,), ())
    if way != "paper":
        assert plan.flow_kw["in1"][0] == pytest.approx(1500 * share, rel=0.01)
        assert restore(with_damage(case, "in2"), "ih").served["plant"] == (0,)


@every_way
@pytest.mark.parametrize("name", ["north", "south"])
def test_parallel_circuits_fail_one_at_a_time(tmp_path, way, name):
    case = case_of(tmp_path, way, "parallel-circuits-damage")
    plan = restore(with_damage(case, name), "ih")
    assert plan.served["town"] == (1,) and plan.voltage_pu["a"][0] == pytest.approx(0.9953, abs=3e-4)
    assert restore(case, "ih").open_lines == ()


@every_way
def test_parallel_transformers_without_switches_keep_their_own_ratings(tmp_path, way):
    more = """New Transformer.t1 buses=[a lv] kvs=[12.47 4.16] kvas=[500 500] xhl=3
    New Transformer.t2 buses=[lv a] kvs=[4.16 12.47] kvas=[1000 1000] xhl=3
    New Line.switch lv end switch=yes
    New Load.works bus1=end kv=4.16 kw=800 pf=0.98"""
    case = case_of(tmp_path, way, "parallel-circuits-damage", more=more)
    assert [restore(with_damage(case, name), "ih").served["works"] for name in ("t1", "t2")] == [(1,), (0,)]
