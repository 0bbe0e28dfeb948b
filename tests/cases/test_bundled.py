import shutil
from collections import Counter
from dataclasses import replace
from pathlib import Path

import networkx as nx
import pytest
from cases_support import CASE, refusal_of

from gridmend.cases import load_case, load_study, sample_scenario
from gridmend.cases.bundled import bundled_cases, bundled_studies
from gridmend.restoration.case import Source
from gridmend.restoration.feeder.circuit.as_built import as_built
from gridmend.restoration.paper.check.as_built import as_built_flow

KNOWN_ANSWERS = Path(__file__).parents[1] / "restoration" / "paper" / "known-answers"
SIZES = {
    "baran-wu-32": (32, 36, 32, 3715, 1),
    "baran-wu-33": (33, 37, 32, 3715, 1),
    "ieee-123": (123, 124, 85, 3490, 1),
    "ieee-123-solar": (123, 124, 85, 3490, 12),
    "standin-62": (62, 65, 61, 5105, 12),
    "standin-62-solar": (62, 65, 61, 5105, 12),
}


@pytest.mark.parametrize("name", [name for name in bundled_cases() if name != "ieee-123-feeder"])
def test_case_has_its_size_and_is_radial_as_built(name, caplog):
    case = load_case(name)
    total_kw = sum(load.p_kw for load in case.loads)
    assert (len(case.buses), len(case.lines), len(case.loads), total_kw, case.periods) == SIZES[name]
    closed = nx.MultiGraph([(line.from_bus, line.to_bus) for line in case.lines if not line.normally_open])
    assert nx.is_tree(closed) and len(closed) == len(case.buses)
    assert all(line.switchable for line in case.lines)
    assert len({(bus.x, bus.y) for bus in case.buses if bus.x is not None}) == len(case.buses)
    assert not caplog.messages


@pytest.mark.parametrize("name", [name for name in SIZES if name != "baran-wu-33"])
def test_sources_follow_the_sizing_rules(name):
    case = load_case(name)
    total_kw = sum(load.p_kw for load in case.loads)
    generators = [source for source in case.sources if source.kind == "generator"]
    batteries = [source for source in case.sources if source.kind == "storage"]
    shares = [source.p_max_kw / total_kw for source in generators + batteries]
    assert shares == pytest.approx([0.2, 0.15, 0.11] + [0.05] * (2 if case.periods > 1 else 0), abs=0.002)
    assert all(source.q_max_kvar == 0.75 * source.p_max_kw for source in generators)
    if case.periods > 1:
        assert [each.energy_kwh / each.p_max_kw / 12 for each in generators] == pytest.approx([0.55] * 3)


@pytest.mark.parametrize(
    "name", [name for name in bundled_studies() if name not in ("feeder-123", "storm-123", "upgrades-123")]
)
def test_study_draws_a_seventh_of_the_loads_for_each_level(name):
    study = load_study(name)
    loads = sample_scenario(study, 0).case.loads
    seventh = round(len(loads) / 7)
    assert Counter(load.weight for load in loads) == {
        100: seventh,
        10: seventh,
        0.2: len(loads) - 2 * seventh,
    }
    assert study.methods == ("ih", "mst", "mdst", "ih_plus", "exact")
    assert load_case(name) == study.case


def test_the_feeder_with_phases_is_within_its_limits_when_intact(caplog):
    case = load_case("ieee-123-feeder")
    assert not caplog.messages
    assert (len(case.buses), len(case.lines), len(case.loads), case.periods) == (130, 134, 91, 12)
    assert sum(line.switchable for line in case.lines) == 15
    flows = as_built(case)
    # OpenDSS loses 94.34 kW on the published model with constant-power loads.
    assert flows.loss_kw[0] == pytest.approx(94.34, abs=0.01)
    assert flows.loading.max() <= 1 and 0.95 < flows.probed_pu.min() < flows.probed_pu.max() < 1.05


def test_the_feeder_study_keeps_its_lost_substation_and_its_critical_loads():
    study = load_study("feeder-123")
    case = sample_scenario(study, 0).case
    assert [source.name for source in case.sources if source.lost] == ["source"]
    assert sum(line.damaged for line in case.lines) == 2
    assert Counter(load.weight for load in case.loads) == {100: 13, 10: 13, 0.2: 65}


def test_baran_wu_matches_pandapower():
    net = pytest.importorskip("pandapower.networks").case33bw()
    case = load_case("baran-wu-33")
    assert [(line.from_bus, line.to_bus, line.normally_open) for line in case.lines] == [
        (str(row.from_bus + 1), str(row.to_bus + 1), not row.in_service) for row in net.line.itertuples()
    ]
    for ours, theirs in (
        ([line.r_ohm for line in case.lines], net.line.r_ohm_per_km),
        ([line.x_ohm for line in case.lines], net.line.x_ohm_per_km),
        ([load.p_kw for load in case.loads], net.load.p_mw * 1000),
        ([load.q_kvar for load in case.loads], net.load.q_mvar * 1000),
    ):
        assert ours == pytest.approx(list(theirs), rel=1e-4)
    assert load_case("baran-wu-32").lines == case.lines[1:]


@pytest.mark.parametrize(
    ("name", "bus", "v_pu", "loss_kw"),
    [("baran-wu-33", "1", 1, 202.68), ("ieee-123", "149", 1.0375, 90.97), ("standin-62", "1", 1, 81.11)],
)
def test_losses_as_built_are_those_in_the_docs(name, bus, v_pu, loss_kw):
    case = replace(load_case(name), sources=(Source("SUB", bus, "grid", v_pu=v_pu),))
    assert as_built_flow(case).line_loss_kw == pytest.approx(loss_kw, abs=0.005)


def test_users_case_comes_before_a_bundled_name_but_another_folder_does_not(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(CASE, "ieee-123")
    Path("paper-32").mkdir()
    assert load_case("ieee-123").name == "Mühlbach"
    assert "not the bundled case" in caplog.text
    assert load_study("paper-32").scenarios == 300


def test_unknown_name():
    assert "did you mean 'paper-32'?" in str(refusal_of("paper32", load_study))


def test_known_answer_cases_load_without_warnings(caplog):
    folders = [path for path in KNOWN_ANSWERS.iterdir() if path.is_dir()]
    assert [load_case(folder).name for folder in folders] == [folder.name for folder in folders]
    assert not caplog.messages
