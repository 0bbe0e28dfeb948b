from dataclasses import replace

import pytest
from cases_support import changed

from gridmend.cases import load_case
from gridmend.cases.studies.damage.crews import repair_times
from gridmend.restoration import Bus, Case, Line, Load, Source

GRID = Source("grid", "s", "grid")


def network(lines, weights, sources=(GRID,)):
    """Buses are letters. A line in capitals has no switch, and one that ends in ! is a tie."""
    return Case(
        "crews",
        tuple(Bus(name, 10) for name in sorted({bus for line in lines.lower().split() for bus in line[:2]})),
        tuple(
            Line(name, *name[:2].lower(), 1, 1, switchable=name.islower(), normally_open="!" in name)
            for name in lines.split()
        ),
        tuple(Load(bus, bus, 1, 0, weight) for bus, weight in weights.items()),
        sources,
        model="feeder",
    )


def back(case, crews=1, **work_hours):
    for name in work_hours:
        case = changed(case, "lines", name, damaged=True)
    return repair_times(case, work_hours, crews)


@pytest.mark.parametrize(("weight", "expected"), [(10, {"sa": 2, "sb": 7}), (30, {"sb": 5, "sa": 7})])
def test_weight_for_each_hour_decides(weight, expected):
    assert back(network("sa sb", {"a": 10, "b": weight}), sa=2, sb=5) == expected


def test_crews_look_past_faults_in_series():
    case = network("sa ab sc", {"b": 100, "c": 10})
    assert back(case, sa=2, ab=3, sc=1) == {"sa": 2, "ab": 5, "sc": 6}
    assert back(case, 2, sa=2, ab=3, sc=1) == {"sa": 2, "ab": 3, "sc": 3}


def test_all_faults_of_a_section_count_together():
    case = network("sa AB BC sd", {"a": 30, "d": 10})
    assert back(case, AB=1, BC=3, sd=1) == {"sd": 1, "BC": 4, "AB": 5}


def test_what_a_tie_bypasses_comes_last():
    assert back(network("sa sb sc ca!", {"a": 100, "b": 1}), sa=1, sb=4) == {"sb": 4, "sa": 5}


def test_a_section_between_two_faults_counts_for_either():
    case = network("sa sb ah bh!", {"b": 100, "h": 100})
    assert back(case, sa=1, sb=2) == {"sa": 1, "sb": 3}
    case = network("sa AC sb BD ch dh!", {"b": 100, "h": 100})
    assert back(case, AC=1, BD=1.5) == {"BD": 1.5, "AC": 2.5}


def test_a_stated_repair_counts_as_done_and_one_that_never_comes_blocks():
    case = changed(network("sa ab sc", {"b": 100, "c": 10}), "lines", "sa", damaged=True)
    assert list(back(case, ab=2, sc=1)) == ["sc", "ab"]
    assert list(back(changed(case, "lines", "sa", repair_hours=1), ab=2, sc=1)) == ["ab", "sc"]


def test_a_substation_counts_only_if_it_comes_back():
    sources = (replace(GRID, lost=True), Source("G", "g", "generator", 10))
    case = network("st ta gb", {"a": 100, "b": 1}, sources)
    assert list(back(case, ta=1, gb=2)) == ["gb", "ta"]
    assert list(back(replace(case, substation_back_hours=5), ta=3, gb=2)) == ["ta", "gb"]


def test_a_damaged_transformer_darkens_only_what_lies_behind_it():
    case = changed(network("sa AB sc", {"a": 100, "b": 1, "c": 10}), "lines", "AB", transformer=True)
    assert list(back(case, AB=1, sc=1)) == ["sc", "AB"]


def test_a_one_phase_tie_bypasses_nothing():
    """Only sw8 would be left to feed what lies behind l77, while sw7 can stand in for sw3."""
    assert list(back(load_case("ieee-123-feeder"), sw3=1, l77=5)) == ["l77", "sw3"]
