import numpy as np
import pytest
from restoration_support import all_trees, random_case

from gridmend.cases import load_case
from gridmend.restoration.network.part import energised_parts
from gridmend.restoration.paper.check.ac_check import bus_injections
from gridmend.restoration.paper.dispatch.trials import operate, relax_loads
from gridmend.restoration.paper.methods.exchange import low_loss_trees, promising_trees
from gridmend.restoration.paper.model.branch_flow import solve_flow_directly
from gridmend.restoration.paper.model.flow_problem import LineStates


def test_exchanges_lead_from_the_normal_state_close_to_baran_and_wus_least_loss():
    (part,) = energised_parts(load_case("baran-wu-33"))
    normal = frozenset(index for index, line in enumerate(part.lines) if line.normally_open)
    operation = operate(solve_flow_directly, part, normal, np.ones(part.demand_p.shape, dtype=bool))
    injection = bus_injections(part, operation.served, operation.p, operation.q)
    best, *_ = low_loss_trees(part, normal, injection, operation.flow.voltage, 4)
    loss_kw = operate(solve_flow_directly, part, best, operation.served).flow.loss.sum() * part.base_kw
    # The normal state loses 202.68 kW, and the best tree 139.55.
    assert loss_kw < 140


@pytest.mark.parametrize("seed", range(4))
def test_exchanges_reach_every_tree_once_and_nothing_else(seed):
    (part,) = energised_parts(random_case(seed))
    trees = all_trees(part)

    def relax(opened):
        return relax_loads(solve_flow_directly, part, LineStates.of_tree(part, opened))

    found = list(promising_trees(part, trees[:1], relax))
    assert sorted(sorted(opened) for opened, _ in found) == sorted(map(sorted, trees))
    assert all(bound == relax(opened).objective for opened, bound in found)
