"""Repairs, the substation's return and cold load, on cases worked by hand."""

from dataclasses import replace

import pytest
from referee.audit import audit
from referee.enumeration import Enumeration
from referee.verdict import METHODS

from gridmend.cases import load_study, sample_scenario
from gridmend.restoration import Bus, Case, Line, Load, Source, restore


def buses(*names):
    return tuple(Bus(name, 11) for name in names)


def planned(case, method="exact"):
    plan = restore(case, method)
    assert audit(case, plan) == []
    return plan


def operations(plan):
    return [(step.period, step.action, step.line) for step in plan.switching]


# 1,801 kWh carry the clinic for twelve hours and the shop for six, and leave 1 kWh for the losses.
NOON = Case(
    "the grid returns at noon",
    buses("station", "clinic", "shop"),
    (Line("Head", "station", "clinic", 0.01, 0.01), Line("Spur", "clinic", "shop", 0.01, 0.01)),
    (Load("Clinic", "clinic", 100, 0, 10), Load("Shop", "shop", 100, 0)),
    (
        Source("Grid", "station", "grid", lost=True),
        Source(
            "Battery",
            "clinic",
            "storage",
            300,
            energy_kwh=1801,
            soc_initial=1,
            soc_min=0,
            soc_max=1,
            efficiency=1,
        ),
    ),
    periods=24,
    model="feeder",
    substation_back_hours=12,
)


@pytest.mark.parametrize("method", METHODS)
def test_a_battery_spends_everything_before_the_grid_returns(method):
    plan = planned(NOON, method)
    assert plan.served["Clinic"] == (1,) * 24
    assert (sum(plan.served["Shop"][:12]), plan.served["Shop"][12:]) == (6, (1,) * 12)
    assert plan.dispatch["Battery"].soc[11] == pytest.approx(0, abs=1e-3)
    assert max(plan.dispatch["Battery"].p_kw[12:]) < 0.01


def test_the_shop_is_switched_off_and_on_only_once():
    assert len(planned(NOON).switching) == 4


def test_the_same_battery_is_rationed_when_the_grid_stays_away():
    plan = planned(replace(NOON, substation_back_hours=24))
    assert (sum(plan.served["Clinic"]), sum(plan.served["Shop"])) == (18, 0)


# The tie carries 250 kW. Each load draws 100 kW, and 200 kW for its first hour.
BACKFED = Case(
    "fed from the far end",
    buses("station", "near", "far"),
    (
        Line("Head", "station", "near", 0.1, 0.1, damaged=True),
        Line("Middle", "near", "far", 0.1, 0.1),
        Line("Tie", "station", "far", 0.1, 0.1, limit_kw=250, normally_open=True),
    ),
    (Load("Near", "near", 100, 0, 2), Load("Far", "far", 100, 0)),
    (Source("Grid", "station", "grid"),),
    periods=3,
    model="feeder",
    cold_load_factor=2,
    cold_load_hours=1,
)


@pytest.mark.parametrize(
    ("fields", "near", "far"),
    [
        ({"cold_load_factor": 1}, (1, 1, 1), (1, 1, 1)),
        ({"cold_load_factor": 1.4}, (0, 1, 1), (1, 1, 1)),
        ({"cold_load_factor": 1.4, "cold_load_hours": 1.1}, (0, 0, 1), (1, 1, 1)),
        ({"cold_load_factor": 2}, (0, 0, 0), (1, 1, 1)),
        ({"cold_load_factor": 2.6}, (0, 0, 0), (0, 0, 0)),
    ],
)
def test_a_section_that_can_be_picked_up_warm_but_not_cold(fields, near, far):
    case = replace(BACKFED, **fields)
    plan = planned(case)
    assert plan.served == {"Near": near, "Far": far}
    assert Enumeration(case).best() == (plan.objective, len(plan.switching))


def test_a_load_that_kept_its_supply_is_not_cold():
    head, middle, tie = BACKFED.lines
    lines = (replace(head, damaged=False, limit_kw=110), replace(middle, damaged=True), tie)
    plan = planned(replace(BACKFED, lines=lines))
    assert (plan.objective, plan.cold) == (9, {"Far": (1, 0, 0)})
    assert plan.flow_kw["Tie"] == pytest.approx((200, 100, 100), rel=1e-3)


def in_series(upper_hours, lower_hours):
    down = {"switchable": False, "damaged": True}
    return Case(
        "two faults in series",
        buses("station", "a", "b", "c", "d"),
        (
            Line("Head", "station", "a", 0.1, 0.1),
            Line("Upper", "a", "b", 0.1, 0.1, repair_hours=upper_hours, **down),
            Line("Middle", "b", "c", 0.1, 0.1),
            Line("Lower", "c", "d", 0.1, 0.1, repair_hours=lower_hours, **down),
        ),
        (Load("Mill", "station", 100, 20), Load("B", "b", 100, 20), Load("D", "d", 100, 20)),
        (Source("Grid", "station", "grid"),),
        periods=6,
        model="feeder",
    )


@pytest.mark.parametrize("method", METHODS)
def test_two_faults_in_series_come_back_one_after_the_other(method):
    plan = planned(in_series(1.5, 4), method)
    assert (plan.served["B"], plan.served["D"]) == ((0, 0, 1, 1, 1, 1), (0, 0, 0, 0, 1, 1))
    assert [stage.from_period for stage in plan.stages] == [0, 2, 4]
    assert [step for step in operations(plan) if step[1] == "close"] == [
        (2, "close", "Head"),
        (4, "close", "Middle"),
    ]
    assert len(plan.switching) == 4


@pytest.mark.parametrize("method", METHODS)
def test_the_lower_repair_alone_brings_nothing_back(method):
    plan = planned(in_series(4, 1.5), method)
    assert plan.served["B"] == plan.served["D"] == (0, 0, 0, 0, 1, 1)
    assert operations(plan) == [(0, "open", "Head"), (4, "close", "Head")]


@pytest.mark.parametrize(
    ("fields", "spoiled", "words"),
    [
        ({"lines": in_series(3, 4).lines}, {}, "no stage starts at the repairs of periods [3]"),
        ({"lines": in_series(4, 4).lines}, {}, "period 2: the faulted or lost ['a', 'b'] is live"),
        ({"cold_load_factor": 2, "cold_load_hours": 1}, {}, "period 2: Grid gives 300"),
        ({}, {"cold": {"B": (0, 0, 1, 0, 0, 0)}}, "the cold loads are {}"),
    ],
)
def test_the_audit_notices_a_plan_that_mistakes_the_time(fields, spoiled, words):
    case = in_series(2, 4)
    assert words in " ".join(audit(replace(case, **fields), replace(planned(case), **spoiled)))


def test_a_plan_made_period_by_period_has_a_bound_that_knows_the_fuel():
    case = sample_scenario(load_study("storm-123"), 0).case
    plan = restore(case, "ih")
    with_the_grid = 10 * sum(load.weight for load in case.loads)
    # The fuel lasts about half of the 14 hours without the grid.
    assert 7_500 < plan.objective - with_the_grid < plan.upper_bound - with_the_grid < 13_000
