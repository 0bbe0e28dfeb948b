"""The planner's tables, made ready for reading: loads, limits and lines."""

import pandas as pd

from gridmend.reports.figures.analysis import Analysis
from gridmend.reports.render.display import Cell, Cells, Table, column_per_record, share_cell, span
from gridmend.reports.render.wording import amount, is_missing, percent
from gridmend.reports.study.findings import why_dark

MOST_LOAD_ROWS = 1_000
MOST_DAMAGE_ROWS = 6
MOST_OPENED_ROWS = 6


def loads_at_risk(analysis: Analysis) -> Table:
    rows: list[Cells] = [
        [
            Cell(row.load, note=f"level {row.level}"),
            Cell(
                percent(1 - row.full_chance),
                note=f"{round((1 - row.full_chance) * row.scenarios):,} of {row.scenarios:,}",
            ),
            amount(round(row.mean_hours_served, 1), "h"),
            why_dark(row, analysis.cutting_lines.get(row.load)),
        ]
        for row in analysis.at_risk.itertuples()
    ]
    return Table(["Load", "Loses power in", "Mean time served", "Why"], rows, word_columns=(0, 3))


def all_loads(analysis: Analysis) -> Table:
    loads = analysis.planned("report_loads").sort_values(["level", "mean_hours_served"], kind="stable")
    rows: list[Cells] = [
        [
            row.load,
            row.bus,
            str(row.level),
            f"{row.scenarios:,}",
            share_cell(row.supply_chance, row.supply_low, row.supply_high),
            percent(row.full_chance),
            amount(row.mean_hours_served),
            amount(row.mean_not_served_kwh),
            why_dark(row, None),
        ]
        for row in loads.head(MOST_LOAD_ROWS).itertuples()
    ]
    header = [
        "Load",
        "Bus",
        "Level",
        "Scenarios",
        "Chance of any supply",
        "Served in full",
        "Expected hours served",
    ]
    return Table([*header, "Not served, kWh", "Why not"], rows, word_columns=(0, 1, 8))


def energy_not_served(analysis: Analysis) -> Table:
    return column_per_record(
        analysis.planned("report_levels").itertuples(),
        ("Priority", lambda row: analysis.levels[row.level - 1].label),
        ("Loads", lambda row: amount(round(row.mean_loads, 1))),
        ("Scenarios with all served in full", lambda row: percent(row.all_served_chance)),
        ("Share of energy served", lambda row: percent(row.served_share)),
        (
            "Not served, mean, kWh",
            lambda row: Cell(amount(row.mean_kwh), note=span(row.mean_low_kwh, row.mean_high_kwh, amount)),
        ),
        ("Not served, 95th percentile, kWh", lambda row: amount(row.p95_kwh)),
        ("Not served, CVaR, kWh", lambda row: amount(row.cvar_kwh)),
        (
            "Share of it due to being " + "faulted or " * analysis.has_sections + "cut off",
            lambda row: percent(round(row.cut_off_share, 12)),
        ),
    )


def binding_limits(analysis: Analysis) -> Table:
    names = {
        "power": "Source power",
        "fuel": "Fuel",
        "charge": "Battery charge",
        "line": "Line capacity",
        "voltage": "Voltage band",
    }
    rows: list[Cells] = [
        [names[row.kind], f"{row.scenarios:,}", share_cell(row.share, row.low, row.high)]
        for row in analysis.planned("report_limits").itertuples()
    ]
    return Table(["Limit", "Scenarios", "Share"], rows)


def line_shares(analysis: Analysis) -> tuple[str, pd.Series]:
    """What plans do to lines, and the share by line, highest first.

    Most switches of a real feeder stay as they are, so there the ones to know are those that are operated.
    """
    state = "operated" if analysis.has_sections else "open"
    shares = analysis.planned("report_lines").set_index("line")[f"{state}_share"].astype(float)
    return state, shares[shares > 0].sort_values(ascending=False, kind="stable")


def opened_lines(analysis: Analysis) -> Table:
    normally_open = {line.name for line in analysis.run.study.case.lines if line.normally_open}
    state, shares = line_shares(analysis)
    rows: list[Cells] = [
        [line, "open" if line in normally_open else "closed", Cell(percent(share), bar=share)]
        for line, share in shares.head(MOST_OPENED_ROWS).items()
    ]
    return Table(["Line", "Normally", f"{state.capitalize()} in"], rows, word_columns=(0, 1))


def damaged_lines(analysis: Analysis) -> Table:
    damage = analysis.figures["report_damage"]
    harmful = damage[damage["service_damaged"] < damage["service_intact"]].head(MOST_DAMAGE_ROWS)

    def points(share: float) -> str:
        return f"{100 * share:.1f}"

    rows: list[Cells] = [
        [
            row.line,
            f"{row.scenarios:,}",
            percent(row.service_damaged),
            Cell(
                points(row.service_intact - row.service_damaged),
                note=span(row.drop_low, row.drop_high, points),
            ),
            percent(row.worst_share),
            "yes" if row.beyond_chance else "too few" if is_missing(row.drop_low) else "no",
        ]
        for row in harmful.itertuples()
    ]
    return Table(
        ["Line", "Times damaged", "Service then", "Drop, points", "In worst 5%", "Beyond chance"], rows
    )


def worst_for_service(analysis: Analysis) -> Table:
    worst = analysis.figures["report_worst"]
    rows: list[Cells] = [
        [
            str(row.scenario),
            percent(row.weighted_service),
            amount(row.critical_not_served_kwh),
            Cell(row.command, code=True),
        ]
        for row in worst[worst["ranking"] == "service"].itertuples()
    ]
    return Table(["Scenario", "Weighted service", "Critical energy not served, kWh", "Replay"], rows, (0, 3))
