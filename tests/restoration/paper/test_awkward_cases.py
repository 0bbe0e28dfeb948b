"""Surpluses, shunts, taps and small scales: cases whose plans are easily empty, wrong or missing."""

from dataclasses import replace
from pathlib import Path

import pytest
from restoration_support import assert_sound, awkward_case, best_by_enumeration, chain, loads_that_fit, scaled

from gridmend.cases import load_case
from gridmend.restoration import Bus, Line, Load, Source, Status, compare_methods, restore

FIVE = ("ih", "mst", "mdst", "ih_plus", "exact")


def case_of(name):
    return load_case(Path(__file__).with_name("awkward-cases") / name)


def plans_of(case, methods=FIVE):
    comparison = compare_methods(case, methods)
    assert not comparison.errors
    for plan in comparison.plans.values():
        assert_sound(case, plan)
    return comparison.plans


@pytest.mark.parametrize(
    ("name", "weighted_loads", "status", "binding", "open_lines", "left_dark"),
    [
        ("surplus-serves-nothing", 101, Status.OPTIMAL, ("power",), (), ()),
        ("healthy-loads-shed", 28, Status.OPTIMAL, ("line",), (), ()),
        ("cable-island-kills-case", 100, Status.FEASIBLE, ("power",), (), ("farm", "barn")),
        ("island-dark-core-loss", 100, Status.OPTIMAL, ("power",), ("S1",), ("n1", "n2", "n3")),
        ("island-charging-error", 100, Status.OPTIMAL, ("power",), ("S1", "Tie"), ("n1", "n2", "n3")),
        ("lv-battery-overfull", 10, Status.OPTIMAL, ("charge",), (), ()),
    ],
)
def test_every_method_finds_the_right_plan(name, weighted_loads, status, binding, open_lines, left_dark):
    for plan in plans_of(case_of(name)).values():
        assert (plan.weighted_loads, plan.status, plan.binding) == (weighted_loads, status, binding)
        assert (plan.open_lines, plan.left_dark) == (open_lines, left_dark)


@pytest.mark.parametrize("name", ["cable-island-kills-case", "island-charging-error"])
def test_misocp_leaves_buses_dark_too(name):
    assert plans_of(case_of(name), ["misocp"])["misocp"].weighted_loads == 100


def test_an_overvoltage_that_the_cone_hides_costs_no_load():
    plan = plans_of(case_of("solar-ih-serves-nothing"), ["ih"])["ih"]
    assert (plan.objective >= 224, plan.fell_back) == (True, False)


def test_a_heuristic_whose_tree_cannot_be_operated_falls_back_and_says_so():
    plans = plans_of(case_of("ih-no-plan"))
    for method in ("ih", "mst", "ih_plus", "exact"):
        assert plans[method].objective == pytest.approx(1.98824, abs=1e-5)
        assert (plans[method].open_lines, plans[method].fell_back) == (("L1",), method in ("ih", "mst"))


def test_a_tap_that_breaks_the_band_darkens_only_what_is_behind_it():
    case = chain([Load("near", "1", 1, 0), Load("far", "2", 1, 0)], [Source("S", "0", "grid")])
    case = replace(case, lines=(case.lines[0], replace(case.lines[1], tap=0.8)))
    plan = plans_of(case)["ih"]
    assert (plan.served, plan.open_lines) == ({"near": (1,), "far": (0,)}, ("b",))
    assert (plan.left_dark, plan.binding) == (("2",), ("voltage",))
    given = restore(case, open_lines=[])
    assert (given.left_dark, given.open_lines, given.status) == (("0", "1", "2"), (), Status.FEASIBLE)


@pytest.mark.parametrize("heavy", "012")
def test_each_generator_keeps_what_it_can_around_a_bus_that_none_can_feed(heavy):
    loads = [Load(f"D{bus}", bus, 10, 0) for bus in "012"]
    case = chain(loads, [Source("G", "0", "generator", 60), Source("H", "2", "generator", 50)])
    case = replace(case, buses=tuple(Bus(bus, 10, shunt_kw=500.0 * (bus == heavy)) for bus in "012"))
    for plan in plans_of(case, ["ih", "exact"]).values():
        assert (plan.weighted_loads, plan.left_dark) == (2, (heavy,))


def test_fuel_that_cannot_last_for_the_iron_losses_is_named():
    case = chain([Load("D", "0", 5, 0)], [Source("G", "0", "generator", 100, energy_kwh=60)], periods=4)
    case = replace(case, buses=(*case.buses[:2], Bus("2", 10, shunt_kw=30)))
    plan = plans_of(case, ["ih"])["ih"]
    assert (plan.weighted_loads, plan.binding) == (4, ("fuel",))
    assert "2" in plan.left_dark


def test_a_line_without_a_switch_goes_dark_with_both_its_ends():
    case = chain([Load("D", "0", 10, 0), Load("E", "1", 10, 0)], [Source("G", "0", "generator", 60)])
    lines = (case.lines[0], Line("b", "1", "2", 0.1, 0.1, switchable=False))
    plan = plans_of(replace(case, buses=(*case.buses[:2], Bus("2", 10, shunt_kw=500)), lines=lines))["ih"]
    assert (plan.left_dark, plan.open_lines) == (("1", "2"), ("a",))


@pytest.mark.parametrize("seed", range(30))
def test_plans_are_sound_full_and_ordered(seed):
    case = awkward_case(seed)
    plans = plans_of(case, ["ih", "mdst", "ih_plus"])
    assert plans["ih_plus"].objective >= plans["ih"].objective
    assert loads_that_fit(case, plans["ih"]) == []
    if case.periods == 1 and seed < 16:
        best = best_by_enumeration(case)
        assert plans["ih"].upper_bound >= best - 1e-4
        assert plans["ih_plus"].objective >= best - 0.01


@pytest.mark.parametrize("seed", range(36, 48))
def test_the_same_case_in_watts_and_in_megawatts_gives_the_same_plan(seed):
    small, large = (restore(scaled(awkward_case(seed), factor)) for factor in (1e-3, 1e3))
    assert (small.served, small.open_lines, small.status) == (large.served, large.open_lines, large.status)
    assert small.objective == pytest.approx(large.objective)
