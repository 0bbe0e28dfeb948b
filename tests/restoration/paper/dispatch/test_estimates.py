"""Power flows that stand in for cone solves, against those solves."""

from dataclasses import replace

import numpy as np
import pytest

from gridmend.cases import load_case, load_study, sample_scenario
from gridmend.restoration import restore
from gridmend.restoration.network.part import energised_parts
from gridmend.restoration.paper.check.ac_check import SetPoints, bus_injections, check
from gridmend.restoration.paper.dispatch.economic_dispatch import economic_dispatch
from gridmend.restoration.paper.dispatch.sensitivities import limit_prices
from gridmend.restoration.paper.dispatch.trials import operate, relax_loads
from gridmend.restoration.paper.model.branch_flow import solve_flow_directly
from gridmend.restoration.paper.model.cuts import cuts_from
from gridmend.restoration.paper.model.flow_problem import LineStates

RADIAL = frozenset()


def slack_of(cuts, injected, loss=0.0):
    return (
        (cuts.active * injected.real + cuts.reactive * injected.imag).sum(axis=1)
        + cuts.loss * loss
        - cuts.least
    )


@pytest.mark.parametrize("study", ["paper-123", "paper-62-solar"])
def test_the_economic_dispatch_loses_no_more_than_the_cone_programs(study):
    case = sample_scenario(load_study(study), 1).case
    plan = restore(case)
    (part,) = energised_parts(case, plan.open_lines)
    served = np.array([plan.served[load.name] for load in part.loads], dtype=bool).T
    estimate = economic_dispatch(part, RADIAL, served * 1.0)
    operation = check(
        part, SetPoints(RADIAL, served, estimate.power.real, estimate.power.imag, estimate.voltage)
    )
    loss = operation.flow.loss.sum(axis=1)
    assert loss.sum() <= 1.01 * operate(solve_flow_directly, part, RADIAL, served).flow.loss.sum()
    cuts = cuts_from(part, estimate.prices, LineStates.of_tree(part, RADIAL))
    slack = slack_of(cuts, bus_injections(part, served, operation.p, operation.q), loss)
    assert ((slack >= 0) & (slack < 0.01 * loss)).all()
    assert not economic_dispatch(part, RADIAL, served + 0.1 * ~served).suffices


@pytest.mark.parametrize(
    "case",
    [replace(load_case("baran-wu-33"), v_min_pu=0.96), sample_scenario(load_study("paper-thermal"), 2).case],
    ids=["voltage", "lines"],
)
def test_cuts_for_limits_touch_the_flow_that_reaches_them(case):
    (part,) = energised_parts(case, [line.name for line in case.lines if line.normally_open])
    lines = LineStates.of_tree(part, RADIAL)
    point = relax_loads(solve_flow_directly, part, lines).answer.point
    _, prices = limit_prices(part, part.mesh, point.line_p + 1j * point.line_q, point.voltage)
    slack = slack_of(cuts_from(part, prices, lines), bus_injections(part, 1 - point.shed, point.p, point.q))
    assert slack.min() >= 0
    assert slack.min() < 1e-5
