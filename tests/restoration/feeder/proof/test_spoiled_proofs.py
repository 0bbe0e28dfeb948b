"""A bound that a checked plan refutes is an error, never a proof."""

from dataclasses import replace

import pytest

from gridmend.cases import load_study, sample_scenario
from gridmend.restoration import Bus, Case, Line, Load, Options, Source, restore
from gridmend.restoration.errors import FalseBoundError
from gridmend.restoration.feeder.proof.prover import Prover
from gridmend.tasks import solver_process

CASE = Case(
    "the farm is too much",
    (Bus("town", 11), Bus("farm", 11)),
    (Line("Spur", "town", "farm", 0.1, 0.1),),
    (Load("Town", "town", 100, 0, 10), Load("Farm", "farm", 100, 0)),
    (Source("Diesel", "town", "generator", 150),),
    model="feeder",
)
# With little time the solver begins with a plain plan, which needs no proof.
OPTIONS = Options(time_limit_s=100)


@pytest.fixture
def no_island_can_run(monkeypatch):
    sound = Prover.facts

    def spoiled(prover, island, *, estimated=False):
        facts = sound(prover, island, estimated=estimated)
        return facts if estimated else replace(facts, others_min=facts.others_max + 1)

    assert restore(CASE, "ih_plus", options=OPTIONS).upper_bound == 10
    monkeypatch.setattr(Prover, "facts", spoiled)


def test_a_spoiled_proof_is_caught(no_island_can_run):
    with pytest.raises(FalseBoundError, match="internal error"):
        restore(CASE, "ih_plus", options=OPTIONS)


def test_a_spoiled_proof_makes_a_failed_row(no_island_can_run, monkeypatch):
    study = replace(load_study("feeder-123"), methods=("ih_plus",), options=OPTIONS)
    scenario = replace(sample_scenario(study, 0), case=CASE)
    monkeypatch.setattr(solver_process, "sample_scenario", lambda *_: scenario)
    results = solver_process.solve_scenario(study, 0).tables["results"]
    assert list(results["status"]) == ["failed"]
    assert "above the bound" in results["error"][0]
