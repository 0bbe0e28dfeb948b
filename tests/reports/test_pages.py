"""Both pages in a real browser."""

import os
import re
import shutil
import tomllib
from dataclasses import replace
from pathlib import Path

import pytest
from decisions_support import DIESEL, by_name, decide, listed
from playwright.sync_api import sync_playwright
from reports_support import feeder, invented_plan, make_run, open_views, solve, town
from storms_support import stormy_town, study_of

from gridmend.cases import Study, load_case, load_study, sample_scenario
from gridmend.decisions.question import Question
from gridmend.reports.plan_page import render_plan_page
from gridmend.reports.summary import summarise
from gridmend.restoration import restore

DESKTOP, PHONE = {"width": 1280, "height": 800}, {"width": 390, "height": 844}
FLAGS = ("--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic")
MARKUP = "=<img src=x>\"'/$^$&amp;"

PLAN_CHARTS = {"network", "service", "timeline", "dispatch", "fuel", "charge", "voltage"}
STUDY_CHARTS = {
    "supply-map",
    "open-map",
    "restored",
    "loads-on",
    "sigma",
    "time",
    "settle-share",
    "settle-energy",
}


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture
def show(browser):
    """Opens a file, and fails the test if the page complains, fetches anything or overflows."""
    context = browser.new_context(offline=True)

    def open_page(path, viewport=DESKTOP):
        page, complaints, requests = context.new_page(), [], []
        page.set_viewport_size(viewport)
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(Path(path).as_uri())
        assert complaints == []
        assert [url for url in requests if not url.startswith("data:")] == [Path(path).as_uri()]
        assert page.evaluate("document.documentElement.scrollWidth") <= viewport["width"]
        return page

    yield open_page
    context.close()


@pytest.fixture(scope="module")
def nightly(tmp_path_factory):
    lake = tmp_path_factory.mktemp("lake")
    run = make_run(lake, load_study("nightly", scenarios=4, methods="ih,mdst"), plans=solve)
    case = sample_scenario(run.study, 1).case
    plan_file = lake / "plan.html"
    plan_file.write_text(render_plan_page(case, restore(case)), "utf-8")
    return summarise(run).report_url, plan_file, open_views(lake)


def drawn_charts(page):
    """The charts that take up room and have coloured marks in them."""
    return set(
        page.evaluate(
            """() => [...document.querySelectorAll('figure')].filter(figure => {
                const svg = figure.querySelector('.plot svg'), box = svg.getBoundingClientRect();
                const coloured = [...svg.querySelectorAll('[clip-path], image')];
                return box.width > 280 && box.height > 60 && coloured.some(mark => mark.getBBox().width > 0);
            }).map(figure => figure.id.replace('chart-', ''))"""
        )
    )


def rows(page, table):
    """Each cell's main text, without its small print."""
    return page.evaluate(
        """id => [...document.getElementById(id).tBodies[0].rows].map(
            row => [...row.cells].map(cell => (cell.querySelector('span') ?? cell).textContent))""",
        table,
    )


def number(text):
    return float(re.sub(r"[,%]| .*", "", text)) / (100 if text.endswith("%") else 1)


def shown(expected):
    return pytest.approx(expected, rel=0.006, abs=0.0006)


@pytest.mark.parametrize("viewport", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_charts_are_drawn_and_the_answers_are_on_the_first_screen(show, nightly, viewport):
    for path, charts, answers in ((nightly[0], STUDY_CHARTS, 2), (nightly[1], PLAN_CHARTS, 1)):
        page = show(path, viewport)
        assert drawn_charts(page) == charts
        boxes = [card.bounding_box() for card in page.locator(".findings").all()]
        assert len(boxes) == answers
        assert max(box["y"] + box["height"] for box in boxes) <= viewport["height"]


@pytest.mark.parametrize("viewport", [DESKTOP, PHONE], ids=["desktop", "phone"])
@pytest.mark.parametrize("is_proposed", [False, True])
def test_the_report_opens_with_what_to_build_and_its_names_stay_text(show, tmp_path, viewport, is_proposed):
    case = stormy_town()
    case = replace(
        case, lines=tuple(replace(each, name=each.name.replace("cd", MARKUP)) for each in case.lines)
    )
    alternatives = [{"name": MARKUP, "harden": [MARKUP]}, {"name": "diesel", "add_sources": [DIESEL]}]
    text = "scenarios = 6\n[vary]\ndamage_count = 3\n" + ("" if is_proposed else listed(*alternatives))
    run, _ = decide(tmp_path / "lake", study_of(tmp_path, text, case), Question(2))
    page = show(summarise(run).report_url, viewport)
    answer = page.locator(".findings").first
    assert answer.inner_text().startswith("What to build")
    assert answer.bounding_box()["y"] + answer.bounding_box()["height"] <= viewport["height"]
    assert drawn_charts(page) >= ({"upgrade-map"} if is_proposed else {"upgrade-map", "cost-gain"})
    stored = by_name(run, "proposals" if is_proposed else "alternatives")
    table = {row[1]: number(row[2]) for row in rows(page, "alternatives")}
    assert table == {name: shown(stored[name]["weighted_hours_avoided"]) for name in table}
    assert "Harden " * is_proposed + MARKUP in table
    assert page.locator("img").count() == 0
    if is_proposed:
        assert [MARKUP] in [
            each.get("harden") for each in tomllib.loads(page.text_content("pre"))["alternatives"]
        ]


def test_the_report_shows_the_figures_that_the_lake_holds(show, nightly):
    page, lake = show(nightly[0]), nightly[2]
    verdicts = lake.sql(
        """SELECT method, avg((objective >= bound * 0.999)::INT), countif(objective < best * 0.999)
           FROM (SELECT *, max(objective) OVER w AS best, min(upper_bound) OVER w AS bound
                 FROM results WINDOW w AS (PARTITION BY scenario)) GROUP BY ALL ORDER BY method"""
    ).fetchall()
    assert [(row[0], number(row[1]), number(row[2])) for row in rows(page, "headline")] == verdicts

    energy = lake.sql(
        """SELECT avg(kwh), quantile_cont(kwh, 0.95), max(kwh) FROM (
               SELECT weight, scenario, sum(energy_not_served_kwh) AS kwh FROM load_service
               WHERE method = 'ih' GROUP BY ALL) GROUP BY weight ORDER BY weight DESC"""
    ).fetchall()
    on_page = [
        [number(cell) for cell in row[1:]] for row in rows(page, "energy") if row[0].startswith("Not served")
    ]
    assert on_page == [shown(list(statistic)) for statistic in zip(*energy, strict=True)]

    loads = lake.sql(
        """SELECT load, CASE weight WHEN 100 THEN '1' WHEN 10 THEN '2' ELSE '3' END,
                  avg((periods_served > 0)::INT), avg(hours_served)
           FROM load_service WHERE method = 'ih' GROUP BY ALL"""
    ).fetchall()
    on_page = {(row[0], row[2]): [number(row[4]), number(row[6])] for row in rows(page, "all-loads")}
    assert on_page == {(load, level): shown(figures) for load, level, *figures in loads}


def test_the_plan_page_shows_the_plan_that_the_lake_holds(show, nightly):
    page, lake = show(nightly[1]), nightly[2]
    this_plan = "scenario = 1 AND method = 'ih'"
    objective, open_lines = lake.sql(
        f"SELECT objective, open_lines FROM results WHERE {this_plan}"
    ).fetchall()[0]
    assert number(dict(rows(page, "gap"))["Objective f"]) == pytest.approx(objective, rel=2e-4)
    assert {row[2] for row in rows(page, "steps") if row[1] == "open"} <= set(open_lines)
    assert {row[1] for row in rows(page, "cuts")} <= set(open_lines)
    (damaged,) = lake.sql("SELECT damaged_lines FROM scenarios WHERE scenario = 1").fetchall()[0]
    assert {row[2] for row in rows(page, "steps") if "damaged" in row[1]} == set(damaged)
    dark = lake.sql(f"SELECT load FROM load_service WHERE {this_plan} AND periods_served = 0").fetchall()
    assert {row[0] for row in rows(page, "all-loads") if row[3] == "never"} == {load for (load,) in dark}


def test_a_plan_on_phases_shows_its_sections_and_phases(show, tmp_path):
    case = load_case("ieee-123-feeder")
    case = replace(
        case, periods=1, lines=tuple(replace(line, damaged=line.name == "l114") for line in case.lines)
    )
    plan = restore(case, "ih")
    (tmp_path / "plan.html").write_text(render_plan_page(case, plan), "utf-8")
    page = show(tmp_path / "plan.html", PHONE)
    assert {"network", "voltage-phase-a", "voltage-phase-b", "voltage-phase-c"} <= drawn_charts(page)
    assert [row[1:3] for row in rows(page, "steps")] == [[each.action, each.line] for each in plan.switching]
    assert [row[0] for row in rows(page, "islands")] == [island.slack for island in plan.islands]
    assert [row[2] for row in rows(page, "all-sections") if "faulted" in row[2]] == [
        "section faulted by damage to l114"
    ]
    for holder, _, *peaks in rows(page, "phase-loading"):
        assert list(map(number, peaks)) == shown([plan.phase_kva[holder][phase][0] for phase in "abc"])
    lowest = [min(bus[phase][0] for bus in plan.phase_voltage_pu.values() if phase in bus) for phase in "abc"]
    assert [float(row[1]) for row in rows(page, "phase-voltages")] == pytest.approx(lowest, abs=1e-4)


def test_names_stay_text_in_a_feeder_plan(show, tmp_path):
    case = town("ab", "grid", periods=2, energy_kwh=80)
    case = replace(
        case,
        buses=tuple(replace(bus, name=MARKUP + bus.name) for bus in case.buses),
        lines=tuple(
            replace(
                each, name=MARKUP + each.name, from_bus=MARKUP + each.from_bus, to_bus=MARKUP + each.to_bus
            )
            for each in case.lines
        ),
        loads=tuple(replace(each, bus=MARKUP + each.bus) for each in case.loads),
        sources=tuple(replace(each, name=MARKUP + each.name, bus=MARKUP + each.bus) for each in case.sources),
    )
    (tmp_path / "plan.html").write_text(render_plan_page(case, restore(case, "ih_plus")), "utf-8")
    page = show(tmp_path / "plan.html")
    assert page.locator("img").count() == 0
    assert {"network", "network-1"} <= drawn_charts(page)
    assert MARKUP + "diesel" in [row[1] for row in rows(page, "islands")]
    assert f"Damage to {MARKUP}ab faults" in page.inner_text("#findings")


def test_names_stay_text(show, tmp_path):
    plain = feeder(6, periods=2)
    case = replace(
        plain,
        name=MARKUP,
        buses=tuple(replace(bus, name=MARKUP + bus.name) for bus in plain.buses),
        lines=tuple(
            replace(
                line, name=MARKUP + line.name, from_bus=MARKUP + line.from_bus, to_bus=MARKUP + line.to_bus
            )
            for line in plain.lines
        ),
        loads=tuple(
            replace(load, name=f"{MARKUP}病院{load.name}", bus=MARKUP + load.bus) for load in plain.loads
        ),
        sources=(replace(plain.sources[0], name=MARKUP, bus=MARKUP + "b0", p_max_kw=1),),
    )
    study = Study(name=f"../{MARKUP}", description=MARKUP, case=case, scenarios=3, methods=("ih",))
    summary = summarise(make_run(tmp_path / "lake", study, f"../{MARKUP}", plans=solve))
    assert Path(summary.report_url).resolve().parents[2] == tmp_path / "lake/reports"
    assert "<img" not in summary.markdown
    (tmp_path / "plan.html").write_text(render_plan_page(case, restore(case)), "utf-8")
    for path in (summary.report_url, tmp_path / "plan.html"):
        page = show(path, PHONE)
        assert page.locator("img").count() == 0
        assert MARKUP in page.locator("h1").inner_text()
        assert f"{MARKUP}病院D0" in {row[0] for row in rows(page, "all-loads")}
        assert any(text.endswith("$^$&amp;病院D0") for text in page.locator("svg text").all_text_contents())
        assert any(
            text.startswith(f"{MARKUP}病院D0") for text in page.locator("svg title").all_text_contents()
        )


def test_pages_stay_small_at_5000_buses(show, tmp_path):
    case = feeder(5000, periods=2, ties=10)
    report = summarise(
        make_run(tmp_path, Study(name="large", case=case, scenarios=2, methods=("ih",)))
    ).report_url
    (tmp_path / "plan.html").write_text(render_plan_page(case, invented_plan(case, "ih", 0)), "utf-8")
    for path, chart in ((report, "supply-map"), (tmp_path / "plan.html", "network")):
        page = show(path)
        assert Path(path).stat().st_size < 2_000_000
        assert chart in drawn_charts(page)
        assert page.locator("svg *").count() < 3000
