import random
from dataclasses import replace

import numpy as np
import pytest
from restoration_support import all_trees, random_case

from gridmend.cases import load_case
from gridmend.restoration import Source, Status, restore
from gridmend.restoration.network.part import energised_parts
from gridmend.restoration.paper.model.branch_flow import solve_flow_directly
from gridmend.restoration.paper.model.flow_problem import FlowProblem, LineStates
from gridmend.restoration.paper.model.voltage_cuts import VoltageCuts


@pytest.mark.parametrize("seed", range(12))
def test_no_tree_can_carry_what_a_cut_forbids(seed):
    case, draw = random_case(seed, buses=7, loads=7), random.Random(seed)
    sources = [Source("S", "0", "grid"), Source("PV", "5", "solar", 10, 3)][: 1 + (seed % 3 == 1)]
    roof = replace(case.loads[0], p_kw=-15, q_kvar=draw.uniform(-8, 0))
    loads = (roof, *case.loads[1:]) if seed % 3 == 2 else case.loads
    (part,) = energised_parts(
        replace(case, sources=tuple(sources), loads=loads, v_min_pu=0.998, v_max_pu=1.05)
    )
    everything = np.ones_like(part.demand_p)
    cuts = VoltageCuts(part, np.ones(len(part.lines), dtype=bool)).violated_by(everything)
    for usage, capacity in zip(cuts.usage, cuts.capacity, strict=True):
        for opened in all_trees(part):
            problem = FlowProblem(part, LineStates.of_tree(part, opened), everything, 100 * usage[None])
            assert (1 - solve_flow_directly(problem).point.shed[0]) @ usage <= capacity + 1e-6


def test_the_best_tree_is_proven_where_voltage_binds():
    case = load_case("baran-wu-33")
    lines = tuple(replace(line, damaged=line.name == "L2") for line in case.lines)
    plan = restore(replace(case, lines=lines, v_min_pu=0.95), "exact")
    assert (plan.weighted_loads, plan.status, plan.binding) == (22, Status.OPTIMAL, ("voltage",))
