"""What the text says of a plan under the feeder model."""

from dataclasses import replace
from typing import get_args

import pytest
from reports_support import town

from gridmend.cases import load_case
from gridmend.reports.plan import feeder_tables, sections
from gridmend.reports.plan.view import view_of
from gridmend.reports.plan_text import describe_plan
from gridmend.restoration import Load, Status, restore
from gridmend.restoration.feeder.explain import Cause, Reason


def text_of(case, **changes):
    return " ".join(describe_plan(case, replace(restore(case, "ih_plus"), **changes)).split())


def reasons(case):
    return {each.load.name: each.reason for each in view_of(case, restore(case, "ih_plus")).loads}


def test_each_dark_load_gets_its_own_reason():
    assert reasons(town("ab", "grid")) == {
        "hospital": "",
        "homes": "",
        "school": "section faulted by damage to ab",
        "mill": "shed: it would overload diesel",
    }
    assert reasons(town("s2", "tie"))["mill"] == "cut off from every source"


@pytest.mark.parametrize("cause", sorted(set(get_args(Cause)) - {"fault"}))
def test_every_cause_has_words(cause):
    assert sections.worded(Reason(cause, 0, "X"), town()).text != f"shed: {cause}"


def test_it_names_the_damage_the_holder_and_the_switching():
    text = text_of(town("ab", "grid", "tie"))
    assert "serves 1 of 3 critical loads. In a faulted section: school. Shed: mill." in text
    assert "The substation 'grid' is lost" in text
    assert "Damage to ab faults section 2, which stays dark" in text
    assert "count as open: tie." in text
    assert "energises 1 of 4 sections in 1 island, held by diesel, with 2 switch operations" in text
    assert "1 open s1 b to c 2 open s2 d to e" in text
    assert "the weighted service, is 101 " in text


def test_an_intact_feeder_is_said_to_be_left_alone():
    text = text_of(town())
    assert "4 of 4 sections in 1 island, held by grid, with no switch operation" in text
    assert "Dark sections" not in text


def test_an_estimate_is_no_proof():
    text = text_of(town("grid"), upper_bound=222.0, linear_bound=111.0)
    assert "at most 50% below the best possible. A linearised model puts the best at 111: an estimate" in text
    assert "near-optimal" not in text


def test_stages_have_their_times_and_dark_periods_their_reason():
    case = replace(town("grid", "s1", "s2", periods=2), period_hours=2, profiles={"falling": (3, 1)})
    case = replace(case, loads=tuple(replace(load, profile="falling") for load in case.loads))
    text = text_of(case)
    assert "hospital (bus d, section 3) 1 180 2 to 4 h shed at 0 h: it would overload diesel" in text
    assert "0 to 2 h none all dark" in text
    assert "2 to 4 h diesel (bus c) 3 " in text
    assert "holds 2 to 4 h" in text


def test_without_priorities_the_dark_sections_stand_for_their_loads():
    case = town("ab", "grid")
    loads = (*case.loads, Load("kiln", "d", 900, 0, switchable=True))
    text = text_of(replace(case, loads=tuple(replace(load, weight=1) for load in loads)))
    assert "serves 2 of 5 loads. In a faulted section: 1 load. Shed: 2 loads." in text
    assert "2 (bus a and 1 more) 1 30 section faulted by damage to ab" in text
    assert "Loads switched off Load Level Peak kW Served Why not kiln" in text
    assert "school" not in text


def test_only_the_shed_loads_of_highest_weight_are_traced(monkeypatch):
    monkeypatch.setattr(sections, "MOST_TRACED", 1)
    case = town("ab", "grid")
    found = reasons(replace(case, loads=(*case.loads, Load("kiln", "d", 900, 0, 50, switchable=True))))
    assert (found["kiln"], found["mill"]) == ("shed: it would overload diesel", sections.NOT_TRACED.text)
    assert found["school"] == "section faulted by damage to ab"


def test_without_a_source_nothing_is_live():
    case = town("grid")
    assert "has no grid-forming source" in text_of(replace(case, sources=case.sources[:1]))
    assert "No section is live. Each has its reason below." in text_of(town("grid", "cd"))
    assert "stopped before it found a plan" in text_of(town("grid", "cd"), status=Status.TIME_LIMIT)


def test_only_the_taps_and_capacitors_that_move_are_listed():
    case = load_case("ieee-123-feeder")
    # As it is normally: light load and solar would raise the voltage, and the regulators would answer.
    loads = tuple(replace(load, profile=None) for load in case.loads)
    case = replace(case, periods=1, loads=loads, sources=tuple(s for s in case.sources if s.kind == "grid"))
    plan = restore(case, "ih")
    assert feeder_tables.control_table(view_of(case, plan)).rows == []
    bank = next(iter(plan.capacitors))
    moved = replace(
        plan,
        taps={**plan.taps, "reg1a": (plan.taps["reg1a"][0] - 2 * 0.00625,)},
        capacitors={**plan.capacitors, bank: (0,)},
    )
    assert [list(map(str, row)) for row in feeder_tables.control_table(view_of(case, moved)).rows] == [
        ["reg1a", "regulator", "1.03750", "1.02500 (2 steps down)"],
        [bank, "capacitor", "on", "off"],
    ]
