"""A feeder case under the paper's model."""

from dataclasses import replace

import pytest
from cases_support import PHASED_CASE, changed

from gridmend.cases import load_case
from gridmend.restoration import Bus, Case, Line, Load, Source, restore
from gridmend.restoration.paper.equivalent import Equivalent

TOWN = Case(
    "town",
    (Bus("station", 11), Bus("town", 11)),
    (
        Line("north", "station", "town", 1, 1, 700, switchable=False, side_by_side=True),
        Line("south", "town", "station", 2, 2, 700, switchable=False, side_by_side=True),
    ),
    (Load("homes", "town", 600, 0), Load("mill", "town", 300, 0, weight=0.5)),
    (Source("grid", "station", "grid"),),
)


def test_branches_side_by_side_are_solved_as_one_and_keep_their_names():
    plan = restore(TOWN)
    assert (plan.weighted_loads, plan.open_lines) == (1.5, ())
    assert (plan.flow_kw["north"][0], plan.flow_kw["south"][0]) == pytest.approx((603, -301.5), abs=0.2)
    assert restore(TOWN, open_lines=[]).flow_kw.keys() == {"north", "south"}


@pytest.mark.parametrize(("down", "left"), [("north", "south"), ("south", "north")])
def test_one_of_them_can_be_damaged_alone(down, left):
    plan = restore(changed(TOWN, "lines", down, damaged=True))
    assert (plan.weighted_loads, list(plan.flow_kw)) == (1, [left])


def test_unmarked_lines_side_by_side_are_a_loop_as_ever():
    case = replace(
        TOWN, lines=tuple(replace(line, switchable=True, side_by_side=False) for line in TOWN.lines)
    )
    assert Equivalent(case).case is case
    assert len(restore(case).open_lines) == 1


def test_a_case_with_phases_runs_on_its_balanced_equivalent():
    case = load_case(PHASED_CASE, model="paper")
    seen = Equivalent(case).case
    lines = {line.name: line for line in seen.lines}
    assert not seen.has_phases and "RegB" not in lines
    assert (lines["RegA"].limit_kw, lines["Lane"].limit_kw) == pytest.approx((6000, 1007.94), abs=0.01)
    assert sum(bus.shunt_kw for bus in seen.buses) == pytest.approx(1.3)
    plan = restore(case)
    assert plan.weighted_loads == 14 and {"RegA", "RegB", "RegC"} <= plan.flow_kw.keys()


def test_the_band_is_widened_for_taps_only_while_there_is_a_substation(caplog):
    assert load_case("feeder-123", model="paper").v_max_pu == 1.05 and not caplog.messages
    case = load_case("ieee-123-feeder", model="paper")
    assert case.v_max_pu == 1.12 and "widened to 0.95 to 1.12" in caplog.text
    assert all(served == (1,) for served in restore(replace(case, periods=1)).served.values())


def test_a_lost_source_gives_nothing_and_is_still_reported():
    plan = restore(changed(load_case(PHASED_CASE, model="paper"), "sources", "Grid", lost=True))
    assert plan.dispatch["Grid"].p_kw == (0,) and plan.served["Mill"] == (0,)
    assert [island.slack for island in plan.islands] == ["Diesel"]
