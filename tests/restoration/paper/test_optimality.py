"""Plans and bounds against enumeration, on seeded small networks with tight limits."""

import numpy as np
import pytest
from restoration_support import all_trees, assert_sound, best_by_enumeration, best_on_tree, random_case

from gridmend.restoration import Options, Status, compare_methods, restore
from gridmend.restoration.network.part import energised_parts
from gridmend.restoration.options import cutoff
from gridmend.restoration.paper.model.branch_flow import solve_flow_directly
from gridmend.restoration.paper.search.branch_and_bound import Strategy
from gridmend.restoration.paper.search.budget import Budget
from gridmend.restoration.paper.search.problem import Problem
from gridmend.restoration.paper.search.search import Search

FIVE = ("ih", "mst", "mdst", "ih_plus", "exact")
SNAPSHOTS = [pytest.param(random_case(seed), id=f"snapshot-{seed}") for seed in range(14)]
HORIZONS = [
    pytest.param(random_case(seed, periods=3, loads=3, buses=4), id=f"periods-{seed}")
    for seed in range(3, 11)
]
EXOTIC = [pytest.param(random_case(seed, exotic=True), id=f"exotic-{seed}") for seed in range(20)]
CLOSE = 1e-4


@pytest.mark.parametrize("case", SNAPSHOTS + HORIZONS + EXOTIC)
def test_exact_equals_enumeration_and_misocp(case):
    best = best_by_enumeration(case)
    comparison = compare_methods(case, FIVE, Options(gap=0))
    reference = restore(case, "misocp", options=Options(gap=0))
    assert not comparison.errors
    assert comparison.plans["exact"].status == Status.OPTIMAL
    for plan in (comparison.plans["exact"], reference):
        assert plan.objective == pytest.approx(best, abs=CLOSE)
    for plan in (*comparison.plans.values(), reference):
        assert_sound(case, plan)
        assert plan.upper_bound >= best - CLOSE


@pytest.mark.parametrize("case", SNAPSHOTS[:6] + HORIZONS[:3])
def test_stage_2_equals_brute_force_on_any_tree(case):
    (part,) = energised_parts(case)
    for tree in all_trees(part)[::3]:
        plan = restore(case, open_lines=[part.lines[line].name for line in tree], options=Options(gap=0))
        assert plan.objective == pytest.approx(best_on_tree(part, tree), abs=CLOSE)
        assert plan.upper_bound == pytest.approx(plan.objective, abs=CLOSE)


@pytest.mark.parametrize("case", SNAPSHOTS[:8] + HORIZONS[:3] + EXOTIC[:8])
def test_every_strategy_has_a_valid_bound_wherever_it_stops(case):
    for part in (part for part in energised_parts(case) if part.loops):
        best = max(best_on_tree(part, tree) for tree in all_trees(part))
        for by_losses, loads_first in ((True, False), (False, False), (False, True)):
            mesh = Search.on_lines(Problem(part, solve_flow_directly, 0), None)
            mesh.run(Budget(15, np.inf))
            search = mesh.over_trees(Strategy(by_losses, loads_first))
            while search.run(Budget(3, np.inf)) == Status.NODE_LIMIT:
                assert search.bound >= best - CLOSE
            assert search.best.objective == pytest.approx(best, abs=CLOSE)


@pytest.mark.parametrize("seed", range(16))
def test_plans_on_larger_networks_are_sound_and_ordered(seed):
    case = random_case(seed, buses=18, loops=4, loads=12, periods=1 + 3 * (seed % 2), exotic=True)
    comparison = compare_methods(case, FIVE, Options(node_limit=50, gap=2e-3))
    assert not comparison.errors
    plans = comparison.plans
    for plan in plans.values():
        assert_sound(case, plan)
        assert plans["exact"].objective <= plan.upper_bound
        assert plan.objective <= cutoff(plans["exact"].objective, 2e-3)
        twin = next(other for other in plans.values() if other.open_lines == plan.open_lines)
        assert (twin.served, twin.objective) == (plan.served, plan.objective)
    assert plans["exact"].objective >= plans["ih_plus"].objective >= plans["ih"].objective
