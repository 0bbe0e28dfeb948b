"""The direct engine, with each of its shortcuts, against the equations in cvxpy."""

import numpy as np
import pytest
from restoration_support import assert_sound, random_case

from gridmend.cases import load_study, sample_scenario
from gridmend.restoration import Options, restore
from gridmend.restoration.network.part import energised_parts
from gridmend.restoration.paper.check.ac_check import bus_injections
from gridmend.restoration.paper.dispatch.trials import relax_loads
from gridmend.restoration.paper.methods.heuristics import iterative_heuristic
from gridmend.restoration.paper.model.engines import engine_for
from gridmend.restoration.paper.model.mesh_qp import SparseMesh
from gridmend.restoration.paper.search.tree_sets import TreeSet
from gridmend.restoration.solvers import cone_solvers

DIRECT, CVXPY = engine_for(Options()), engine_for(Options(engine="cvxpy"))
STUDIES = ("paper-32", "paper-123", "paper-thermal", "paper-62", "paper-62-solar")
CASES = [pytest.param(sample_scenario(load_study(name), 1).case, id=name) for name in STUDIES]
CASES += [
    pytest.param(
        random_case(seed, buses=12, loops=3, loads=9, periods=1 + seed % 3, exotic=True), id=f"random-{seed}"
    )
    for seed in range(12)
]


@pytest.mark.parametrize("case", CASES)
def test_flows_agree_after_every_opening(case):
    for part in (part for part in energised_parts(case) if part.loops):
        openings, direct = list(iterative_heuristic(part, DIRECT.mesh(part))), DIRECT.mesh(part)
        resisting = part.network.r > 0
        for count in range(len(openings)):
            opened = frozenset(openings[:count])
            difference = direct(opened) - CVXPY.mesh(part)(opened)
            assert np.abs(difference[:, resisting]).max() * part.base_kw < 0.3


@pytest.mark.parametrize("case", CASES)
def test_plans_agree(case):
    direct = restore(case)
    other = restore(case, open_lines=direct.open_lines, options=Options(engine="cvxpy"))
    assert_sound(case, other)
    assert other.objective == pytest.approx(direct.objective, rel=Options().gap_for(case.periods), abs=1e-4)


@pytest.mark.parametrize("engine", [DIRECT, CVXPY], ids=["direct", "cvxpy"])
@pytest.mark.parametrize("case", CASES[2:3] + CASES[5:11])
def test_cuts_touch_the_solution_that_they_come_from(case, engine):
    """A wrong sign or term in the closed form would leave a cut slack, or cut its own solution off."""
    for part in (part for part in energised_parts(case) if part.loops and part.loads):
        for trees in TreeSet.whole(part, None).split(np.zeros((1, len(part.lines))))[:3]:
            trial = relax_loads(engine.solve_flow, part, trees.lines)
            point, (cuts,) = trial.answer.point, trial.cuts()
            injected = bus_injections(part, 1 - point.shed, point.p, point.q)
            priced = (cuts.active * injected.real + cuts.reactive * injected.imag).sum(axis=1)
            assert priced + cuts.loss * point.loss == pytest.approx(cuts.least, abs=2e-4)


def test_clarabel_stands_in_for_ecos(monkeypatch):
    case = CASES[0].values[0]
    expected = restore(case)
    monkeypatch.setattr(cone_solvers, "ecos", None)
    assert restore(case).objective == pytest.approx(expected.objective, rel=2e-5)


def test_a_qp_that_stalls_just_short_of_its_accuracy_needs_no_second_solver():
    (part,) = energised_parts(sample_scenario(load_study("paper-large-load"), 27).case)
    difference = SparseMesh(part).flows(frozenset()) - CVXPY.mesh(part)(frozenset())
    assert np.abs(difference).max() * part.base_kw < 0.3
