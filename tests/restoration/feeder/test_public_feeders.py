"""Public feeders: an intact one is left alone, and a starter scenario gives a plan."""

import pytest
from opendss_support import FEEDERS, needs_feeders
from referee.audit import audit
from referee.verdict import METHODS

from gridmend.cases import load_study, sample_scenario
from gridmend.cases.importers import from_pandapower, import_case
from gridmend.cli.main import main
from gridmend.restoration import Options, restore

SAFETY_NET = Options(time_limit_s=20)
FILES = (
    *("opendss/13Bus/IEEE13Nodeckt.dss", "opendss/123Bus/IEEE123Switches.dss"),
    *("opendss/123Bus/IEEE123Master.dss", "matpower/case33bw.m", "matpower/case69.m"),
    *("matpower/case118zh.m", "matpower/case141.m", "matpower/case16ci.m", "matpower/case18nbr.m"),
    "matpower/case533mt_hi.m",
)


def assert_left_alone(case):
    for method in METHODS:
        plan = restore(case, method, options=SAFETY_NET)
        assert plan.switching == ()
        assert all(flags == (1,) for flags in plan.served.values())
    assert audit(case, plan) == []


@needs_feeders
@pytest.mark.parametrize("file", FILES)
def test_an_intact_feeder_is_left_alone(file):
    assert_left_alone(import_case(FEEDERS / file, quiet=True, model="feeder"))


@pytest.mark.parametrize("name", ["mv_oberrhein", "lv_schutterwald"])
def test_an_intact_pandapower_net_is_left_alone(name):
    net = getattr(pytest.importorskip("pandapower.networks"), name)()
    assert_left_alone(from_pandapower(net, quiet=True))


def test_a_starter_scenario_with_generation_gives_a_plan(tmp_path):
    net = pytest.importorskip("pandapower.networks").mv_oberrhein("generation", include_substations=True)
    pytest.importorskip("pandapower").to_json(net, str(tmp_path / "net.json"))
    main(["import", str(tmp_path / "net.json"), "--to", str(tmp_path / "case")])
    study = load_study(tmp_path / "case" / "study.toml")
    case = sample_scenario(study, 0).case
    plan = restore(case, "ih", options=SAFETY_NET)
    assert plan.objective > 0
    assert audit(case, plan) == []
