"""A source is imported with what it can do, whatever the script has it doing."""

import math

import pytest
from opendss_support import edited, with_damage

from gridmend.restoration import restore

both_models = pytest.mark.parametrize("model", ["paper", "feeder"])


def without_head(result):
    plan = restore(with_damage(result.case, "head"), "ih")
    dispatch = plan.dispatch[result.case.sources[-1].name]
    return plan.served["hospital"][0], abs(complex(dispatch.p_kw[0], dispatch.q_kvar[0]))


@both_models
@pytest.mark.parametrize(
    ("edits", "more", "limits"),
    [
        ((), "", (800, 600)),
        ((), "Generator.diesel.kw=0", (800, 600)),
        (("kw=800 pf=1 kva=1000", "kw=0 mva=0.5"), "", (400, 300)),
        (("kva=1000", "kva=1000 maxkvar=250"), "BatchEdit Generator..* kw=10", (800, 250)),
        (("kw=800 pf=1 kva=1000", "\n~ kva=500\n~ kw=400"), "", (400, 300)),
        (("kw=800 pf=1 kva=1000", "kva=500"), "", (400, 300)),
        (("kva=1000", ""), "", (800, 800 * math.sqrt(1.2**2 - 1))),
        ((), "Edit Generator.diesel kw=400 kva=500", (400, 300)),
    ],
)
def test_a_generator_has_its_rating(tmp_path, model, edits, more, limits):
    result = edited(tmp_path, "generator-unity-pf", *edits, more=more, model=model)
    diesel = result.case.sources[-1]
    assert (diesel.p_max_kw, diesel.q_max_kvar) == pytest.approx(limits)
    assert without_head(result)[0]


@both_models
@pytest.mark.parametrize(
    ("edits", "is_served"),
    [
        ((), True),
        (("kw=200 pf=0.95", "kw=360 pf=0.8"), True),
        (("kwhrated=2000", "kwhrated=2000 kvarmax=25"), False),
        (("kwhrated=2000", "kwhrated=2000 %kwrated=30"), False),
        (("kwhrated=2000", "kwhrated=2000 amplimit=5"), False),
    ],
)
def test_a_battery_keeps_the_limits_that_its_script_states_and_no_other(tmp_path, model, edits, is_served):
    assert without_head(edited(tmp_path, "storage-25-kvar", *edits, model=model))[0] == is_served


@both_models
@pytest.mark.parametrize(
    ("edits", "is_served"),
    [
        ((), False),
        (("kw=400 pf=1", "kw=240 pf=1"), True),
        (("kw=400 pf=1", "kw=220 pf=0.8"), False),
        (("Storage.bess", "Generator.set", "kwrated=", "kw=", " kwhrated=2000 state=discharging", ""), False),
    ],
)
def test_no_plan_exceeds_a_kva(tmp_path, model, edits, is_served):
    served, kva = without_head(edited(tmp_path, "source-overrated", *edits, model=model))
    assert served == is_served and kva <= 250


@both_models
@pytest.mark.parametrize(
    "edits",
    [
        (),
        ("spare 1", "spare 2"),
        ("Vsource.spare bus1=b basekv", "Generator.spare bus1=b kv", "Open Vsource", "Open Generator"),
        ("Vsource.spare bus1=b basekv", "Storage.spare bus1=b kv", "Open Vsource", "Open Storage"),
    ],
)
def test_an_opened_source_is_no_source(tmp_path, model, edits):
    result = edited(tmp_path, "opened-source", *edits, model=model)
    assert [source.name for source in result.case.sources] == ["source"]
    assert "disabled or opened are left out" in str(result.account)
    assert result.account.loss_kw == pytest.approx(3 * 0.2 * (500 / 0.95 / 12.47) ** 2 / 3000, rel=5e-3)


def test_the_account_names_each_default(tmp_path):
    more = "New PVSystem.roof bus1=b kv=12.47 pmpp=900\nNew Generator.set bus1=b kv=12.47"
    result = edited(tmp_path, "storage-25-kvar", more=more)
    text = " ".join(str(result.account).split())
    for words in ("kVA=500: roof", "kW=1000: set", "%Reserve=20: bess", "1.2 x kW: set", "is full: bess"):
        assert words in text
