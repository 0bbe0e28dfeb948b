import numpy as np
import pytest

from gridmend.cases import load_study, sample_scenario
from gridmend.restoration import Options, Status
from gridmend.restoration.network.part import energised_parts
from gridmend.restoration.paper.methods.shared_work import SharedWork
from gridmend.restoration.paper.methods.tree_search import TreeSearch
from gridmend.restoration.paper.model.engines import engine_for
from gridmend.restoration.paper.search.budget import Budget
from gridmend.restoration.paper.search.search import Search


@pytest.fixture
def start():
    """A search from IH's tree where that is 90 short of the best, and the mesh that it starts from."""
    (part,) = energised_parts(sample_scenario(load_study("paper-thermal"), 2).case)
    work = SharedWork(part, engine_for(Options()), Options())
    opened, mesh = work.ih().opened, Search.on_lines(work.problem, None)
    mesh.offer(work.pick_up(opened).operation)
    mesh.run(work.budget())
    return TreeSearch(work.problem, mesh, opened), mesh


def test_without_a_budget_it_keeps_its_start(start):
    search, mesh = start
    found = search.run(Budget(0, np.inf))
    assert (found.best, found.bound, found.stopped) == (mesh.best, mesh.bound, Status.NODE_LIMIT)


def test_plans_rise_and_bounds_fall_until_they_meet_and_the_mesh_is_untouched(start):
    search, mesh = start
    before, goes = (mesh.best.objective, mesh.bound), [search.run(Budget(200, np.inf))]
    while goes[-1].stopped:
        goes.append(search.run(Budget(200, np.inf)))
    objectives, bounds = [go.best.objective for go in goes], [go.bound for go in goes]
    assert (objectives, bounds) == (sorted(objectives), sorted(bounds, reverse=True))
    assert bounds[-1] == pytest.approx(objectives[-1], rel=2.1e-5)
    assert objectives[-1] > before[0] + 80
    assert (mesh.best.objective, mesh.bound) == before
