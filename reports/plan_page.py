"""One plan as a self-contained HTML page."""

import math
from collections.abc import Sequence

from gridmend.reports.plan import plan_charts
from gridmend.reports.plan import text as plan_text
from gridmend.reports.plan.plan_loads import LoadOutcome, load_outcomes
from gridmend.reports.plan.plan_map import plan_map
from gridmend.reports.plan.switching import switching_steps
from gridmend.reports.render.display import Cell, Cells, Table
from gridmend.reports.render.pages import Tile, render
from gridmend.reports.render.wording import amount, counted, duration, factor, percent
from gridmend.restoration.case import Case
from gridmend.restoration.options import near_optimal_threshold
from gridmend.restoration.plan import Plan

FIRST_SCREEN_ROWS = 6
MOST_LOADED_LINES = 8


def render_plan_page(case: Case, plan: Plan) -> str:
    """The page needs no network, no script and no other file."""
    outcomes = load_outcomes(case, plan)
    shortfalls = plan_text.critical_shortfalls(outcomes)
    return render(
        "plan.html",
        case=case,
        plan=plan,
        findings=plan_text.plan_findings(case, plan, outcomes),
        tiles=_tiles(case, plan, outcomes),
        network=plan_map(case, plan, outcomes),
        shortfalls=plan_text.load_table(case, shortfalls[:FIRST_SCREEN_ROWS]),
        more_shortfalls=len(shortfalls[FIRST_SCREEN_ROWS:]),
        levels=plan_text.level_table(outcomes),
        loads=plan_text.load_table(case, outcomes),
        switching=plan_text.switching_table(case, plan),
        cuts=_cut_table(plan),
        sources=plan_text.source_table(case, plan),
        loaded_lines=_loading_table(case, plan),
        quality=_quality_table(case, plan),
        load_charts=plan_charts.load_charts(case, outcomes),
        source_charts=plan_charts.source_charts(case, plan),
        voltage_charts=plan_charts.voltage_charts(case, plan),
    )


def _tiles(case: Case, plan: Plan, outcomes: Sequence[LoadOutcome]) -> list[Tile]:
    critical = [outcome for outcome in outcomes if outcome.level.critical]
    demand_kwh = sum(max(kw, 0) for outcome in outcomes for kw in outcome.demand_kw) * case.period_hours
    missed_kwh = sum(outcome.energy_not_served_kwh for outcome in outcomes)
    served = sum(not outcome.reason for outcome in critical)
    share = round(1 - missed_kwh / demand_kwh, 9) if demand_kwh else 1
    return [
        Tile(f"{served:,} of {len(critical):,}", "critical loads fully served"),
        Tile(percent(share), f"of {amount(demand_kwh, 'kWh')} demanded is served"),
        Tile(
            f"{len(switching_steps(case, plan)):,}",
            f"switching steps, for {counted(len(plan.islands), 'island')}",
        ),
        Tile(factor(plan_text.gap_to_bound(plan)), "gap to the proven bound"),
    ]


def _cut_table(plan: Plan) -> Table:
    still_open = set(plan.open_lines)
    rows = [
        [
            str(number),
            cut.line,
            amount(round(cut.flow_kw, 2)),
            "open" if cut.line in still_open else "closed again",
        ]
        for number, cut in enumerate(plan.cuts, 1)
    ]
    return Table(["Cut", "Line", "Mean flow, kW", "In this plan"], rows, word_columns=(0, 1, 3))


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


def _quality_table(case: Case, plan: Plan) -> Table:
    rows = [
        ["Objective f", f"{plan.objective:,.4f}"],
        ["Weighted loads served", f"{plan.weighted_loads:,.4f}"],
        ["Line losses", amount(plan.loss_kwh, "kWh")],
        ["Proven upper bound U", f"{plan.upper_bound:,.4f}"],
        ["Gap, (U - f) / |U|", factor(plan_text.gap_to_bound(plan))],
        ["Near-optimal up to", factor(near_optimal_threshold(case.periods))],
        ["How the search ended", plan.status.replace("_", " ")],
        ["Time to choose the tree", duration(plan.topology_seconds)],
        ["Time to pick up loads", duration(plan.pickup_seconds)],
    ]
    return Table(["Figure", "Value"], rows)
