"""Faulty phase data are refused at their cell, and figures that disagree get a warning."""

import pytest
from cases_support import copy_phased_case, edit, places_of, refusal_of

from gridmend.cases import load_case


@pytest.mark.parametrize(
    ("file", "old", "new", "place", "message"),
    [
        ("case.toml", '"feeder"', '"feder"', (None, "model"), "did you mean 'feeder'"),
        ("case.toml", "= 6", "= 2.5", (None, "max_switch_operations"), "whole number"),
        ("lines.csv", "no,abc,", "no,3,", (5, "phases"), "write letters"),
        ("lines.csv", "no,abc,", "no,aab,", (5, "phases"), "listed twice"),
        ("lines.csv", "no,abc,", "no,ab,", (5, "code"), "has 3 rows"),
        ("lines.csv", "no,abc,,", "no,abc,ab,", (5, "to_phases"), "3 wires at from_bus and 2"),
        ("lines.csv", "single,", "singel,", (6, "code"), "did you mean 'single'"),
        ("lines.csv", "single,", ",", (6, "r_ohm"), "required"),
        ("lines.csv", "acbn,delta", "an,delta", (9, "to_phases"), "3 windings at from_bus and 1"),
        ("lines.csv", "acbn,delta", "acbn,zigzag", (9, "connection"), "is not one of"),
        ("lines.csv", "b,,,centre-tapped", "b,,centre-tapped,", (8, "connection"), "to_connection"),
        ("lines.csv", "b,,,centre-tapped", "a,,,centre-tapped", (8, "phases"), "nothing feeds a"),
        ("lines.csv", "0.95,1.05,16", "1.05,0.95,16", (2, "ratio_min"), "below ratio_max"),
        ("lines.csv", "1.05,16", "1.05,0.5", (2, "ratio_steps"), "whole number"),
        ("lines.csv", ",340,", ",-340,", (5, "rating_a"), "above 0"),
        ("line_codes.csv", "Süd,2,2,", "Süd,1,2,", (2, "row"), "no entry for row 2"),
        ("line_codes.csv", "Süd,2,1,0.1,", "Süd,2,1,1.0,", (2, "r_ohm_per_km"), "would make power"),
        ("line_codes.csv", "single,1,1,", "single,1e9,1,", (8, "row"), "whole number"),
        ("line_codes.csv", "0.83", "much", (8, "r_ohm_per_km"), "not a number"),
        ("loads.csv", ",b,", ",c,", (3, "phases"), "nothing feeds c at bus 'lane', whose wires are b"),
        ("loads.csv", ",b,", ",b,delta", (3, "phases"), "delta needs"),
        ("loads.csv", ",cn,", ",nc,", (6, "phases"), "comes last"),
        ("shunts.csv", "Bank,square", "Bank,sqare", (2, "bus"), "did you mean 'square'"),
        ("shunts.csv", "earthing,n", "earthing,a", (4, "phases"), "joins a neutral to earth"),
        ("shunts.csv", "300,,yes", "300,2,yes", (2, "r_ohm"), "in kvar"),
        ("sources.csv", "800,,,", "800,,1,", (3, "x1_ohm"), "only for a grid source"),
    ],
)
def test_a_fault_is_named_at_its_cell(tmp_path, file, old, new, place, message):
    folder = copy_phased_case(tmp_path)
    edit(folder / file, old, new)
    error = refusal_of(folder)
    assert places_of(error)[0] == (file, *place) and message in str(error.problems[0])
    assert len(error.problems) <= 2


@pytest.mark.parametrize(
    ("file", "old", "new", "warning"),
    [
        (
            "lines.csv",
            "square,lane,,",
            "square,lane,9,",
            "row 6, field r_ohm: its code and length give 3.735",
        ),
        ("lines.csv", "square,lane,,,,", "square,lane,,,500,", "row 6, field rating_a: not used"),
        ("lines.csv", "0.975609756098,yes", "1,no", "row 2, field ratio_min: not used"),
        ("shunts.csv", "150.5", "", "row 3, field kvar: empty or 0"),
        ("buses.csv", "square,12.47,", "square,12.47,0", "row 4, field capacitor_kvar: its banks make 300"),
        ("lines.csv", "yes,yes,1,no,,", "yes,yes,1,no,a,", "row 7, field phases: nothing feeds"),
    ],
)
def test_a_figure_that_gives_way_gets_a_warning(tmp_path, caplog, file, old, new, warning):
    folder = copy_phased_case(tmp_path)
    edit(folder / file, old, new)
    load_case(folder)
    assert f"{file}, {warning}" in caplog.text


def test_a_loop_needs_no_switch_but_a_path_between_substations_does(tmp_path, caplog):
    folder = copy_phased_case(tmp_path)
    edit(folder / "lines.csv", "Drop,", "Ring,station,square,1,1,,no,no\nBack,head,square,1,1,,no,no\nDrop,")
    assert not any(line.switchable for line in load_case(folder).lines if line.name in ("Ring", "Back"))
    assert any(
        line.switchable for line in load_case(folder, model="paper").lines if line.name in ("Ring", "Back")
    )
    assert "needs a switch in each loop" in caplog.text
    edit(folder / "sources.csv", "Diesel,", "Second,square,grid\nDiesel,")
    assert "a path between two grid sources with no switch: Ring" in str(refusal_of(folder))
