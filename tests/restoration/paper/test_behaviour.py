"""Small cases whose answers can be worked out on paper."""

from dataclasses import replace

import highspy
import pytest
from restoration_support import assert_sound, chain

from gridmend.cases import load_study, sample_scenario
from gridmend.restoration import (
    InputError,
    Line,
    Load,
    Options,
    Source,
    Status,
    compare_methods,
    restore,
)

GENERATOR = Source("G", "0", "generator", 100)
ALL_METHODS = ("ih", "mst", "mdst", "ih_plus", "exact", "misocp")
each_engine = pytest.mark.parametrize(
    "options", [Options(), Options(engine="cvxpy")], ids=["direct", "cvxpy"]
)


def thermal(index):
    return sample_scenario(load_study("paper-thermal"), index).case


@each_engine
def test_a_battery_charges_early_to_serve_a_load_late(options):
    battery = Source("B", "1", "storage", 100, energy_kwh=200, soc_initial=0, efficiency=0.9)
    load = Load("D", "2", 190, 0, profile="late")
    case = chain([load], [GENERATOR, battery], periods=3, profiles={"late": (0.1, 0.1, 1)})
    plan = restore(case, options=options)
    assert_sound(case, plan)
    assert plan.served["D"] == (1, 1, 1)
    assert sum(plan.dispatch["B"].p_kw[:2]) <= -90 / 0.81


@each_engine
def test_charge_cannot_be_borrowed_from_later(options):
    """Over the whole horizon, the sun of period 2 would pay for period 1."""
    sources = [
        Source("B", "0", "storage", 100, energy_kwh=200, soc_initial=0),
        Source("PV", "1", "solar", 300, profile="sun"),
    ]
    plan = restore(
        chain([Load("D", "2", 80, 0)], sources, periods=2, profiles={"sun": (0, 1)}), options=options
    )
    assert plan.served["D"] == (0, 1)


@each_engine
def test_a_full_battery_cannot_keep_more_for_later(options):
    sources = [
        Source("B", "0", "storage", 100, energy_kwh=100),
        Source("PV", "1", "solar", 300, profile="sun"),
    ]
    plan = restore(
        chain([Load("D", "2", 80, 0)], sources, periods=3, profiles={"sun": (1, 0, 0)}), options=options
    )
    assert plan.served["D"] == (1, 1, 0)


def test_a_load_is_on_for_one_stretch_only():
    case = chain(
        [Load("D", "2", 90, 0, profile="peak")], [GENERATOR], periods=4, profiles={"peak": (1, 2, 1, 1)}
    )
    assert restore(case).served["D"] == (0, 0, 1, 1)


def test_mean_service_is_not_taken_for_a_schedule():
    """On average 100 kW carries 1.67 loads of 60 kW, but no period carries two."""
    plan = restore(chain([Load(name, "2", 60, 0) for name in "DE"], [GENERATOR], periods=6))
    assert (plan.weighted_loads, plan.status) == (6, Status.OPTIMAL)


def test_losses_can_cost_a_load_that_just_fits():
    assert restore(chain([Load("D", "2", 100, 0)], [GENERATOR])).served["D"] == (0,)
    assert restore(chain([Load("D", "2", 99.9, 0)], [GENERATOR])).served["D"] == (1,)


@pytest.mark.parametrize("method", ALL_METHODS)
def test_a_part_with_only_solar_stays_dark(method):
    case = chain(
        [Load("near", "0", 10, 0), Load("far", "2", 10, 0)], [GENERATOR, Source("PV", "2", "solar", 50)]
    )
    case = replace(case, lines=(replace(case.lines[0], damaged=True), case.lines[1]))
    plan = restore(case, method)
    assert plan.served == {"near": (1,), "far": (0,)}
    assert (plan.dispatch["PV"].p_kw, set(plan.voltage_pu)) == ((0,), {"0"})


@each_engine
@pytest.mark.parametrize("sources", [[], [GENERATOR]])
def test_nothing_to_restore(sources, options):
    case = chain([], sources)
    case = replace(case, lines=(*case.lines, Line("c", "0", "2", 1, 1)))
    comparison = compare_methods(case, ALL_METHODS, options)
    assert not comparison.errors
    for plan in comparison.plans.values():
        assert (plan.objective, plan.upper_bound) == pytest.approx((0, 0), abs=1e-9)


def test_two_substations_end_in_separate_trees():
    plan = restore(
        chain([Load("D", "1", 10, 0)], [Source("S", "0", "grid"), Source("T", "2", "grid", v_pu=1.02)]),
        "exact",
    )
    assert [island.slack for island in plan.islands] == ["S", "T"]
    assert (plan.voltage_pu["0"], plan.voltage_pu["2"]) == ((1,), (1.02,))
    assert len(plan.open_lines) == 1


def test_two_substations_with_no_bus_between_them():
    case = chain([Load("D", "1", 10, 0)], [Source("S", "0", "grid"), Source("T", "1", "grid")])
    plan = restore(replace(case, buses=case.buses[:2], lines=case.lines[:1]), "exact")
    assert (plan.served["D"], plan.open_lines) == ((1,), ("a",))


def test_a_loop_without_a_switch_names_its_lines():
    case = chain([], [GENERATOR])
    lines = tuple(replace(line, switchable=False) for line in (*case.lines, Line("c", "1", "2", 1, 1)))
    with pytest.raises(InputError, match="lines b, c has no switch"):
        restore(replace(case, lines=lines))


@pytest.mark.parametrize(
    ("kinds", "case"),
    [
        ((), chain([Load("D", "2", 50, 0)], [GENERATOR])),
        (("power",), chain([Load("D", "2", 150, 0)], [GENERATOR])),
        (("fuel",), chain([Load("D", "2", 30, 0)], [replace(GENERATOR, energy_kwh=70)], periods=3)),
        (
            ("charge",),
            chain([Load("D", "2", 30, 0)], [Source("B", "0", "storage", 100, energy_kwh=70)], periods=3),
        ),
    ],
)
def test_binding_limits(kinds, case):
    assert restore(case).binding == kinds


def test_ih_plus_beats_ih_where_limits_bind():
    plans = compare_methods(thermal(2), ["ih", "ih_plus", "exact"]).plans
    assert plans["ih_plus"].objective > plans["ih"].objective + 80
    assert (plans["ih"].status, plans["ih_plus"].status) == (Status.FEASIBLE, Status.OPTIMAL)
    assert (plans["ih_plus"].kept_start, plans["exact"].kept_start) == (False, True)


def test_a_tree_taken_over_from_a_heuristic_is_marked():
    study = load_study("paper-62")
    for index in (0, 1):
        assert compare_methods(sample_scenario(study, index).case, study.methods).plans["exact"].kept_start


@pytest.mark.parametrize("method", ["exact", "misocp"])
def test_out_of_time_gives_a_plan_a_bound_and_says_so(method):
    case = thermal(2)
    plan = restore(case, method, options=Options(time_limit_s=1e-6))
    assert_sound(case, plan)
    assert plan.status == Status.TIME_LIMIT
    assert plan.objective > 300 or method == "misocp"
    assert plan.upper_bound >= restore(case, "exact").objective


def test_highs_may_have_run_with_other_threads_before():
    highspy.Highs.resetGlobalScheduler(True)
    other = highspy.Highs()
    other.setOptionValue("threads", 2)
    other.maximize(other.addVariable(0, 1))
    try:
        assert restore(chain([Load("D", "2", 50, 0)], [GENERATOR])).status == Status.OPTIMAL
    finally:
        highspy.Highs.resetGlobalScheduler(True)
