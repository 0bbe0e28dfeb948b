"""A plan with a repair, a returning substation and cold loads, as text, as a page and as an export."""

import re

import pytest
from cases_support import changed
from storms_support import stormy_town

from gridmend.cases.importers import to_pandapower
from gridmend.reports.plan.maps import stage_maps
from gridmend.reports.plan.page import plan_page
from gridmend.reports.plan.text import plan_text
from gridmend.reports.plan.view import view_of
from gridmend.restoration import restore


@pytest.fixture(scope="module")
def view():
    """The diesel feeds its own section, and from 2 h the school. The mill must wait for the grid."""
    times = {"substation_back_hours": 4, "cold_load_factor": 1.5, "cold_load_hours": 1}
    case = changed(stormy_town("grid", "ab", periods=6, **times), "lines", "ab", repair_hours=1.2)
    return view_of(case, restore(case, "exact"))


def test_the_text_says_what_comes_back_and_what_is_cold(view):
    text = " ".join(plan_text(view).split())
    for words in (
        "The substation 'grid' is lost until 4 h.",
        "which stays dark until repaired. The damaged line is back at 2 h.",
        "4 loads come on cold, which adds at most 250 kW.",
        "2 to 6 h section faulted by damage to ab until 2 h",
        "2 h (period 2) ab repaired 1.2 h 4 h (period 4) grid substation back 4 h",
        "hospital and homes 70 105 2 h (period 2) school 30 45 4 h (period 4) mill 500 750",
        "holds 4 to 6 h",
    ):
        assert words in text
    assert {each.load.name: each.energy_not_served_kwh for each in view.shortfalls} == {
        "school": 60,
        "mill": 2000,
    }


def test_each_stage_has_a_map_with_the_damage_that_is_left(view):
    shown = {"damaged line", "just repaired", "lost substation"}
    assert [(each.title, shown & {key.label for key in each.keys}) for each in stage_maps(view)] == [
        ("The network from 0 to 2 h", {"damaged line", "lost substation"}),
        ("The network from 2 to 4 h", {"just repaired", "lost substation"}),
        ("The network from 4 to 6 h", set()),
    ]
    assert not re.search(r"(leaves out|no) cold-load", plan_page(view))


@pytest.mark.parametrize(("period", "repaired"), [(0, False), (2, True), (4, True), (5, True)])
def test_pandapower_confirms_each_stage(view, period, repaired):
    pandapower = pytest.importorskip("pandapower")
    net = to_pandapower(view.case, view.plan, period)
    pandapower.runpp(net, numba=False)
    assert net.line.set_index("name")["in_service"]["ab"] == repaired
    assert 1000 * net.res_load["p_mw"].sum() == pytest.approx({0: 105, 2: 115, 4: 850, 5: 600}[period])
    planned_kw = [view.plan.dispatch[holder].p_kw[period] for holder in net.ext_grid["name"]]
    assert list(1000 * net.res_ext_grid["p_mw"]) == pytest.approx(planned_kw, abs=0.01)
