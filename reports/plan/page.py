"""One plan as a self-contained HTML page."""

import math

from gridmend.reports.plan import charts, feeder_tables, recovery, tables
from gridmend.reports.plan.findings import gap_to_bound, plan_findings, score
from gridmend.reports.plan.maps import stage_maps
from gridmend.reports.plan.switching import switching_steps
from gridmend.reports.plan.view import PlanView
from gridmend.reports.render.display import Cell, Cells, Table
from gridmend.reports.render.pages import Tile, render
from gridmend.reports.render.wording import amount, counted, duration, factor, percent
from gridmend.restoration.case import Case
from gridmend.restoration.options import near_optimal_threshold
from gridmend.restoration.plan import Plan

FIRST_SCREEN_ROWS = 6
MOST_LOADED_LINES = 8


def plan_page(view: PlanView) -> str:
    case, plan, dark = view.case, view.plan, feeder_tables.dark_sections(view)
    return render(
        "plan.html",
        view=view,
        case=case,
        plan=plan,
        findings=plan_findings(view),
        tiles=_tiles(view),
        maps=stage_maps(view),
        shortfalls=tables.load_table(view, view.shortfalls[:FIRST_SCREEN_ROWS]),
        more_shortfalls=len(view.shortfalls[FIRST_SCREEN_ROWS:]),
        dark_sections=feeder_tables.dark_section_table(view, dark[:FIRST_SCREEN_ROWS]),
        more_dark_sections=len(dark[FIRST_SCREEN_ROWS:]),
        feeder_tables=feeder_tables,
        returns=recovery.return_table(view),
        cold_loads=recovery.cold_table(view),
        levels=tables.level_table(view.loads),
        loads=tables.load_table(view, view.loads),
        switching=tables.switching_table(view),
        openings=_opening_table(plan),
        sources=tables.source_table(view),
        loaded_lines=_loading_table(case, plan),
        quality=_quality_table(view),
        load_charts=charts.load_charts(view),
        source_charts=charts.source_charts(case, plan),
        voltage_charts=charts.voltage_charts(view),
    )


def _tiles(view: PlanView) -> list[Tile]:
    case, plan, outcomes = view.case, view.plan, view.loads
    critical = sum(outcome.level.critical for outcome in outcomes)
    demand_kwh = sum(max(kw, 0) for outcome in outcomes for kw in outcome.demand_kw) * case.period_hours
    missed_kwh = sum(outcome.energy_not_served_kwh for outcome in outcomes)
    share = round(1 - missed_kwh / demand_kwh, 9) if demand_kwh else 1
    steps = len(switching_steps(case, plan))
    noun = ("switch operation" if view.has_sections else "switching step") + "s" * (steps != 1)
    stages = len(view.stages)
    purpose = f"over {stages:,} stages" if stages > 1 else f"for {counted(len(plan.islands), 'island')}"
    return [
        Tile(
            f"{critical - len(view.shortfalls):,} of {critical:,}",
            "critical " * view.has_priorities + "loads fully served",
        ),
        Tile(percent(share), f"of {amount(demand_kwh, 'kWh')} demanded is served"),
        Tile(f"{steps:,}", f"{noun}, {purpose}"),
        Tile(factor(gap_to_bound(plan)), "gap to the proven bound"),
    ]


def _opening_table(plan: Plan) -> Table:
    still_open = set(plan.open_lines)
    rows = [
        [
            str(number),
            opening.line,
            amount(round(opening.flow_kw, 2)),
            "open" if opening.line in still_open else "closed",
        ]
        for number, opening in enumerate(plan.cuts, 1)
    ]
    return Table(["Order", "Line", "Mean flow, kW", "In this plan"], rows, word_columns=(0, 1, 3))


def _loading_table(case: Case, plan: Plan) -> Table:
    rated = [line for line in case.lines if line.name in plan.flow_kw and math.isfinite(line.limit_kw)]
    peak_kw = {line.name: max(map(abs, plan.flow_kw[line.name])) for line in rated}
    rated.sort(key=lambda line: -peak_kw[line.name] / line.limit_kw)
    rows: list[Cells] = []
    for line in rated[:MOST_LOADED_LINES]:
        share = round(peak_kw[line.name] / line.limit_kw, 3)
        figures = amount(round(peak_kw[line.name], 1)), amount(line.limit_kw)
        rows.append([line.name, *figures, Cell(percent(share), bar=min(share, 1))])
    return Table(["Line", "Peak kW", "Limit, kW", "Loading"], rows)


def _quality_table(view: PlanView) -> Table:
    case, plan = view.case, view.plan
    rows = [
        ["Objective f", score(view, plan.objective)],
        *[["Weighted loads served", score(view, plan.weighted_loads)]] * (not view.has_sections),
        ["Line losses", amount(plan.loss_kwh, "kWh")],
        ["Proven upper bound U", score(view, plan.upper_bound)],
        *([] if plan.linear_bound is None else [["Estimate of the best f", score(view, plan.linear_bound)]]),
        ["Gap, (U - f) / |U|", factor(gap_to_bound(plan))],
        ["Near-optimal up to", factor(near_optimal_threshold(case.periods))],
        ["How the search ended", plan.status.replace("_", " ")],
    ]
    if view.has_sections:
        rows.append(["Time to plan", duration(plan.topology_seconds + plan.pickup_seconds)])
    else:
        rows.append(["Time to choose the tree", duration(plan.topology_seconds)])
        rows.append(["Time to pick up loads", duration(plan.pickup_seconds)])
    return Table(["Figure", "Value"], rows)
