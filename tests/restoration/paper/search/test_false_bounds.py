"""A bound that a checked plan refutes is an error, never a proof."""

from dataclasses import replace

import pytest

from gridmend.cases import load_study, sample_scenario
from gridmend.restoration import compare_methods, restore
from gridmend.restoration.errors import FalseBoundError
from gridmend.restoration.paper.dispatch import trials
from gridmend.restoration.paper.methods.shared_work import SharedWork
from gridmend.tasks.solver_process import solve_scenario

STUDY = load_study("paper-thermal")
CASE = sample_scenario(STUDY, 2).case


@pytest.fixture
def spoiled_cuts(monkeypatch):
    sound = trials.cuts_from

    def spoiled(*arguments):
        cuts = sound(*arguments)
        return replace(cuts, least=cuts.least + 0.05)

    monkeypatch.setattr(trials, "cuts_from", spoiled)


def test_a_spoiled_cut_is_caught(spoiled_cuts):
    with pytest.raises(FalseBoundError, match="internal error"):
        restore(CASE)


def test_a_spoiled_cut_makes_failed_rows(spoiled_cuts):
    results = solve_scenario(STUDY, 2).tables["results"]
    assert set(results["status"]) == {"failed"}
    assert all("above the bound" in error for error in results["error"])


def test_a_bound_far_below_the_plan_is_not_raised_to_it(monkeypatch):
    monkeypatch.setattr(SharedWork, "bound", lambda *_: -1e9)
    with pytest.raises(FalseBoundError):
        restore(CASE)


def test_another_methods_plan_refutes_a_bound(monkeypatch):
    monkeypatch.setattr(SharedWork, "bound", lambda work, opened: work.pick_up(opened).bound)
    comparison = compare_methods(CASE, ["ih", "ih_plus"])
    assert (list(comparison.errors), list(comparison.plans)) == (["ih"], ["ih_plus"])
