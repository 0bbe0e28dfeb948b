"""No worse than normal, on balanced feeders."""

from dataclasses import replace

from gridmend.cases.importers.common.account import Account
from gridmend.cases.importers.common.normal_limits import intact_flows, no_worse_than_normal
from gridmend.restoration import Bus, Case, Line, Load, Source, restore

RING = Case(
    "ring",
    tuple(Bus(name, 10) for name in "abc"),
    (Line("ab", "a", "b", 2, 0, 1500), Line("bc", "b", "c", 2, 0, 1500), Line("ca", "c", "a", 2, 0, 1500)),
    (Load("b", "b", 1000, 0), Load("c", "c", 1000, 0)),
    (Source("grid", "a", "grid", v_pu=0.96),),
    model="feeder",
)


def relaxed(case, **output_kva):
    return no_worse_than_normal(case, intact_flows(case, output_kva), Account())


def test_a_feeder_that_runs_meshed_can_be_served_once_its_loop_is_open():
    assert restore(RING).weighted_loads == 0
    plan = restore(relaxed(RING), "exact")
    assert (plan.weighted_loads, len(plan.switching)) == (2, 1)


def test_a_feeder_that_needs_its_generator_keeps_its_band():
    case = replace(
        RING,
        lines=(Line("ab", "a", "b", 15, 0),),
        loads=RING.loads[:1],
        sources=(*RING.sources, Source("chp", "b", "generator", 1000)),
    )
    assert relaxed(case, chp=1000) == case
