"""Every method's plan, carried out in OpenDSS."""

from dataclasses import replace

import pytest
from opendss_support import FEEDERS

pytest.importorskip("opendssdirect")

from referee.answers import posed
from referee.circuits import best_simple_service, circuit
from referee.networks import in_a_storm
from referee.replay import Replay, State
from referee.verdict import replayed_faults

from gridmend.cases.importers import import_case
from gridmend.restoration import Source, restore

ANSWERS = sorted((FEEDERS.parent / "feeder-answers").glob("*.json"))
NO_ANSWERS = pytest.param(None, marks=pytest.mark.skip(reason="no feeder-answers beside GRIDMEND_FEEDERS"))

SCRIPT = """new circuit.spoiled bus1=station basekv=12.47
new line.head bus1=station bus2=plant switch=yes
new line.main bus1=plant bus2=square length=5 units=km r1=0.5 x1=0.6
new line.spur bus1=square bus2=mill switch=yes
new line.tie bus1=plant.1 bus2=mill.1 phases=1 switch=yes
new transformer.pole phases=1 buses=[square.1 house.1] kvs=[7.2 0.277] kvas=[200 200]
new load.house phases=1 bus1=house.1 kv=0.277 kw=150 kvar=0
new load.mill bus1=mill kv=12.47 kw=300 kvar=0
open line.tie 1
set voltagebases=[12.47 0.48]
calcv
"""


@pytest.mark.parametrize("seed", range(2, 22))
def test_plans_and_bounds_hold_on_seeded_circuits(seed, tmp_path):
    case, script = circuit(seed, tmp_path)
    replay = Replay(script)
    assert replayed_faults(case, replay, best_simple_service(case, replay)) == []


@pytest.mark.parametrize("seed", range(4))
def test_plans_hold_through_repairs_and_cold_load(seed, tmp_path):
    case, script = circuit(seed, tmp_path)
    assert replayed_faults(in_a_storm(replace(case, periods=3), seed), Replay(script), 0) == []


@pytest.mark.parametrize("file", ANSWERS or [NO_ANSWERS], ids=lambda file: file and file.stem)
def test_plans_and_bounds_hold_on_the_ieee_feeders(file, tmp_path):
    case, script, problem = posed(file, FEEDERS, tmp_path)
    assert {line.name for line in case.lines if line.switchable} == set(problem["switches"])
    assert replayed_faults(case, Replay(script), problem["best_known"]) == []


@pytest.fixture(scope="module")
def island(tmp_path_factory):
    script = tmp_path_factory.mktemp("replay") / "spoiled.dss"
    script.write_text(SCRIPT)
    case = import_case(script, quiet=True)
    diesel = Source("Diesel", "plant", "generator", 900)
    case = replace(case, sources=(replace(case.sources[0], lost=True), diesel))
    replay, state = Replay(script), State.of(case, restore(case, "exact"), 0)
    assert state.served == {"house", "mill"}
    assert replay.faults_in(case, state) == []
    return case, replay, state


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"served": {"house"}}, "mill is live, but counts as dark"),
        ({"open_lines": {"head", "spur", "tie"}}, "mill is dark, but counts as served"),
        ({"open_lines": {"head", "spur"}}, "mill: the band"),
        ({"open_lines": {"tie"}}, "faulted or lost"),
        ({"levels_pu": {"Diesel": 0.95}}, "house: the band"),
        ({"outputs_kva": {"Diesel": 440}}, "Diesel: the match"),
    ],
)
def test_a_spoiled_state_fails(island, fields, words):
    case, replay, state = island
    assert words in " ".join(replay.faults_in(case, replace(state, **fields)))


@pytest.mark.parametrize(
    ("table", "name", "fields", "words"),
    [
        ("sources", "Diesel", {"kva": 700}, "Diesel: the kVA of a phase"),
        ("sources", "Diesel", {"p_max_kw": 440, "kva": 900}, "Diesel: p_max_kw"),
        ("lines", "main", {"rating_a": 30}, "main: its rating"),
        ("lines", "pole", {"limit_kw": 140}, "pole: its rating"),
    ],
)
def test_a_tighter_limit_fails(island, table, name, fields, words):
    case, replay, state = island
    rows = tuple(replace(row, **fields) if row.name == name else row for row in getattr(case, table))
    assert words in " ".join(replay.faults_in(replace(case, **{table: rows}), state))


def test_a_flow_that_has_not_settled_fails(island, monkeypatch):
    case, replay, state = island
    compile_script = replay.script.compile
    monkeypatch.setattr(
        replay.script, "compile", lambda: compile_script().Text.Command("set maxiterations=1")
    )
    assert replay.faults_in(case, state) == ["OpenDSS does not converge"]
