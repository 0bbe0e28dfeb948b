"""The direct engine, with each of its shortcuts, against the equations in cvxpy."""

import numpy as np
import pytest
from restoration_support import assert_sound, random_case

from gridmend.cases import load_study, sample_scenario
from gridmend.restoration import Options, restore
from gridmend.restoration.network.part import energised_parts
from gridmend.restoration.paper.check.ac_check import bus_injections
from gridmend.restoration.paper.methods.heuristics import iterative_heuristic
from gridmend.restoration.paper.model.engines import engine_for
from gridmend.restoration.paper.model.mesh_qp import SparseMesh
from gridmend.restoration.paper.model.snapshot_qp import SnapshotMesh
from gridmend.restoration.paper.search.dispatch import relax_loads
from gridmend.restoration.paper.search.regions import Region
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
def test_flows_agree_after_every_cut(case):
    for part in (part for part in energised_parts(case) if part.loops):
        cuts, direct = list(iterative_heuristic(part, DIRECT.mesh(part))), DIRECT.mesh(part)
        resisting = part.network.r > 0
        for count in range(len(cuts)):
            opened = frozenset(cuts[:count])
            difference = direct(opened) - CVXPY.mesh(part)(opened)
            assert np.abs(difference[:, resisting]).max() * part.base_kw < 0.3


@pytest.mark.parametrize("study", ["paper-32", "paper-123", "paper-62", "paper-large-load"])
def test_the_snapshot_shortcut_answers_and_equals_the_full_qp(study):
    for index in range(15):
        (part,) = energised_parts(sample_scenario(load_study(study), index).case)
        snapshot, sparse = SnapshotMesh(part), SparseMesh(part)

        def both(opened, part=part, snapshot=snapshot, sparse=sparse):
            flows = snapshot.flows(opened)
            assert flows * part.base_kw == pytest.approx(sparse.flows(opened) * part.base_kw, abs=0.3)
            return flows

        assert len(iterative_heuristic(part, both)) == len(part.loops.basis)


def test_the_snapshot_shortcut_declines_where_a_limit_binds():
    (part,) = energised_parts(sample_scenario(load_study("paper-thermal"), 2).case)
    assert SnapshotMesh(part).flows(frozenset()) is None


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
        for region in Region.whole(part, None).split(np.zeros((1, len(part.lines))))[:3]:
            trial = relax_loads(engine.solve_flow, part, region.lines)
            point, (cuts,) = trial.answer.point, trial.cuts()
            injected = bus_injections(part, 1 - point.shed, point.p, point.q)
            priced = (cuts.active * injected.real + cuts.reactive * injected.imag).sum(axis=1)
            assert priced + cuts.loss * point.loss == pytest.approx(cuts.least, abs=2e-4)


def test_clarabel_stands_in_for_ecos(monkeypatch):
    case = CASES[0].values[0]
    expected = restore(case)
    monkeypatch.setattr(cone_solvers, "ecos", None)
    assert restore(case).objective == pytest.approx(expected.objective, rel=2e-5)
