"""Each cause for which a load stays dark, and plans on a tree that the user gives."""

from dataclasses import replace
from typing import get_args

import pytest
from referee.audit import audit

from gridmend.restoration import Bus, Case, InputError, Line, Load, Source, restore
from gridmend.restoration.feeder.explain import Cause, Explainer, Reason
from gridmend.restoration.phases import CodeEntry

GRID, SPUR = Source("Grid", "station", "grid"), Line("Spur", "town", "farm", 0.1, 0.1)
TIE = Line("Tie", "station", "farm", 0.1, 0.1, normally_open=True)
DIESEL = Source("Diesel", "town", "generator", 400)


def feeder(*lines, sources=(GRID,), farm=None, **fields):
    return Case(
        "town and farm",
        tuple(Bus(name, 11) for name in ("station", "town", "farm")),
        (Line("Head", "station", "town", 0.1, 0.1), *lines),
        (Load("Town", "town", 100, 0, 10), Load("Farm", "farm", 100, 0, **farm or {})),
        sources,
        model="feeder",
        **fields,
    )


def islanded(source, **fields):
    return feeder(SPUR, sources=(replace(GRID, lost=True), source), **fields)


BROKEN = replace(SPUR, damaged=True)
BATTERY = Source("Battery", "town", "storage", 400, energy_kwh=150, soc_initial=1, soc_min=0, soc_max=1)
REASONS = [
    (feeder(replace(BROKEN, switchable=False)), Reason("fault", 0, "Spur")),
    (
        feeder(SPUR, sources=(replace(GRID, bus="farm", lost=True), DIESEL)),
        Reason("lost substation", 0, "Grid"),
    ),
    (feeder(BROKEN), Reason("no source", 0)),
    (feeder(BROKEN, replace(TIE, phases="a")), Reason("phases", 0)),
    (islanded(replace(DIESEL, p_max_kw=150, kva=400)), Reason("power", 0, "Diesel")),
    (islanded(replace(DIESEL, kva=300), farm={"phases": "b"}), Reason("power", 0, "Diesel", "b")),
    (
        feeder(
            replace(SPUR, transformer=True, phases="abc", connection="delta", to_connection="delta"),
            replace(TIE, phases="abc", normally_open=False),
            sources=(replace(GRID, lost=True), DIESEL),
            farm={"phases": "b"},
        ),
        Reason("earth", 0, "Diesel"),
    ),
    (feeder(replace(SPUR, limit_kw=90)), Reason("line", 0, "Spur")),
    (feeder(replace(SPUR, r_ohm=100)), Reason("voltage", 0, "Farm")),
    (islanded(replace(DIESEL, energy_kwh=150)), Reason("fuel", 0, "Diesel")),
    (islanded(BATTERY), Reason("charge", 0, "Battery")),
    (feeder(BROKEN, TIE, max_switch_operations=0), Reason("switch operations", 0)),
    (
        feeder(
            replace(SPUR, limit_kw=150), farm={"profile": "day"}, profiles={"day": (1, 2, 1, 1)}, periods=4
        ),
        Reason("unbroken service", 0),
    ),
]


@pytest.mark.parametrize(("case", "reason"), REASONS, ids=[reason.cause for _, reason in REASONS])
def test_the_cause_and_the_element_are_named(case, reason):
    assert Explainer(case, restore(case, "exact")).reasons(["Farm"]) == {"Farm": reason}


def test_a_bus_that_floats_behind_a_delta_winding_is_no_cause():
    case = islanded(replace(DIESEL, p_max_kw=150, kva=400))
    stub = (
        Line(
            "Back",
            "town",
            "yard",
            0.1,
            1,
            switchable=False,
            transformer=True,
            phases="abc",
            to_connection="delta",
        ),
        Line("Stub", "yard", "pole", 0.1, 0.1, switchable=False, phases="a", code="wire"),
    )
    case = replace(
        case,
        buses=(*case.buses, Bus("yard", 11), Bus("pole", 11)),
        lines=(*case.lines, *stub),
        line_codes=(CodeEntry("wire", 1, 1, 0.1, 0.1, b_us_per_km=5),),
    )
    plan = restore(case, "exact")
    assert plan.phase_voltage_pu["yard"]["a"][0] < 0.5
    assert Explainer(case, plan).reasons(["Farm"]) == {"Farm": Reason("power", 0, "Diesel")}


def test_no_cause_is_left_untested():
    assert {reason.cause for _, reason in REASONS} | {"method"} == set(get_args(Cause))


def test_a_load_that_is_cold_is_stopped_by_its_cold_demand():
    case = feeder(BROKEN, replace(TIE, limit_kw=150), cold_load_factor=2, cold_load_hours=1)
    assert Explainer(case, restore(case, "exact")).reasons(["Town", "Farm"]) == {
        "Farm": Reason("line", 0, "Tie")
    }


def test_the_tree_is_blamed_where_another_would_serve():
    case = feeder(BROKEN, TIE)
    plan = restore(case, open_lines=["Tie"])
    assert (plan.objective, audit(case, plan)) == (10, [])
    assert Explainer(case, plan).reasons(["Farm"]) == {"Farm": Reason("method", 0)}


def test_a_given_tree_is_followed_even_where_the_normal_one_would_do():
    case = feeder(SPUR, TIE)
    plan = restore(case, open_lines=["Spur"])
    assert (plan.objective, plan.open_lines, audit(case, plan)) == (11, ("Spur",), [])
    assert [(step.action, step.line) for step in plan.switching] == [("open", "Spur"), ("close", "Tie")]


@pytest.mark.parametrize(
    ("spur", "opened", "words"),
    [(SPUR, ["Spor"], "Spor"), (replace(SPUR, switchable=False), ["Spur"], "Spur"), (SPUR, [], "loop")],
)
def test_a_tree_that_cannot_be_is_refused(spur, opened, words):
    with pytest.raises(InputError, match=words):
        restore(feeder(spur, TIE), open_lines=opened)
