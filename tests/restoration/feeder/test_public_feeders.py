"""Public feeders: an intact one is left alone, and a starter study's scenarios all give a plan."""

import pytest
from opendss_support import FEEDERS, needs_feeders
from referee.audit import audit
from referee.verdict import METHODS

from gridmend.cases import load_study, sample_scenario
from gridmend.cases.importers import from_pandapower, import_case
from gridmend.cli.main import main
from gridmend.restoration import compare_methods

FILES = (
    *("opendss/13Bus/IEEE13Nodeckt.dss", "opendss/123Bus/IEEE123Switches.dss"),
    *("opendss/123Bus/IEEE123Master.dss", "matpower/case33bw.m", "matpower/case69.m"),
    *("matpower/case118zh.m", "matpower/case141.m", "matpower/case16ci.m", "matpower/case18nbr.m"),
    "matpower/case533mt_hi.m",
)


def assert_left_alone(case):
    plans = compare_methods(case, METHODS).plans
    assert set(plans) == set(METHODS)
    for plan in plans.values():
        assert plan.switching == ()
        assert all(flags == (1,) for flags in plan.served.values())
    assert audit(case, plans["exact"]) == []


@needs_feeders
@pytest.mark.parametrize("file", FILES)
def test_an_intact_feeder_is_left_alone(file):
    assert_left_alone(import_case(FEEDERS / file, quiet=True, model="feeder"))


@pytest.mark.parametrize("name", ["mv_oberrhein", "lv_schutterwald"])
def test_an_intact_pandapower_net_is_left_alone(name):
    net = getattr(pytest.importorskip("pandapower.networks"), name)()
    assert_left_alone(from_pandapower(net, quiet=True))


def test_starter_scenarios_with_generation_give_plans(tmp_path):
    net = pytest.importorskip("pandapower.networks").mv_oberrhein("generation", include_substations=True)
    pytest.importorskip("pandapower").to_json(net, str(tmp_path / "net.json"))
    main(["import", str(tmp_path / "net.json"), "--to", str(tmp_path / "case")])
    study = load_study(tmp_path / "case" / "study.toml")
    for index in range(2):
        case = sample_scenario(study, index).case
        plans = compare_methods(case, study.methods).plans
        assert {method: audit(case, plan) for method, plan in plans.items()} == {
            method: [] for method in study.methods
        }
