from dataclasses import replace

import pytest
from restoration_support import random_case

from gridmend.cases import load_study, sample_scenario
from gridmend.restoration import Options, compare_methods, restore
from gridmend.restoration.options import METHOD_NAMES
from gridmend.restoration.paper import planning
from gridmend.restoration.paper.methods.methods import METHODS

FIVE = ("ih", "mst", "mdst", "ih_plus", "exact")
CASES = [
    sample_scenario(load_study(name), index).case for name, index in (("paper-32", 0), ("paper-thermal", 5))
]
CASES += [random_case(seed, buses=7, loops=loops, loads=5, periods=3) for seed, loops in ((4, 2), (5, 0))]
SHORT = Options(node_limit=100)


def untimed(plan):
    return replace(plan, topology_seconds=0, pickup_seconds=0)


def test_the_offered_methods_are_those_that_exist():
    assert tuple(METHODS) == METHOD_NAMES


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_a_plan_depends_neither_on_the_other_methods_nor_on_their_order(case, monkeypatch):
    together = compare_methods(case, FIVE, SHORT).plans
    monkeypatch.setattr(planning, "METHODS", dict(reversed(METHODS.items())))
    backwards = compare_methods(case, FIVE, SHORT).plans
    for method, plan in together.items():
        assert untimed(backwards[method]) == untimed(plan)
        alone = restore(case, method, options=SHORT)
        assert untimed(replace(alone, upper_bound=plan.upper_bound, status=plan.status)) == untimed(plan)
        assert plan.upper_bound <= alone.upper_bound * (1 + SHORT.gap_for(case.periods))
