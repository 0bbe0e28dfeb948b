"""The report's tables, made ready for reading."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from gridmend.reports.analysis import Analysis
from gridmend.reports.display import Cell, Table
from gridmend.reports.error_factors import REFERENCE_METHODS
from gridmend.reports.findings import why_dark
from gridmend.reports.wording import MISSING, amount, duration, factor, is_missing, percent

MOST_LOAD_ROWS = 1_000
MOST_DAMAGE_ROWS = 8
MOST_OPENED_ROWS = 5
MOST_ERROR_CHARACTERS = 400
SIGMA = "\N{GREEK SMALL LETTER SIGMA}"

_METHOD_TITLES = {
    "ih": "iterative heuristic",
    "mst": "max. spanning tree",
    "mdst": "min. diameter tree",
    "ih_plus": "ih, then search",
    "exact": "branch and bound",
    "misocp": "single model",
}

Row = list[Cell | str]
Line = tuple[str, Callable[[Any], Cell | str]]
"""The title of a row, and how to make its cells."""


def headline(analysis: Analysis, *, terminal: bool = False) -> Table:
    """For a terminal it is narrower, and in ASCII."""
    sigma = "sigma" if terminal else SIGMA
    times = analysis.figures["report_times"]
    median_s = times[times["stage"] == "total"].set_index("method")["median_s"]
    failures = ["Failed"] if analysis.failed else []
    rows: list[Row] = [
        [
            Cell(row.method, note="" if terminal else _METHOD_TITLES.get(row.method, "")),
            _share(row.near_optimal_share, row.near_optimal_low, row.near_optimal_high),
            f"{row.not_near_optimal:,}",
            f"{row.undecided:,}",
            *(f"{row.failed:,}" for _ in failures),
            factor(row.max_sigma),
            duration(median_s.get(row.method)),
        ]
        for row in analysis.figures["report_methods"].itertuples()
    ]
    header = [
        "Method",
        "Proven near-optimal",
        "Proven not",
        "Undecided",
        *failures,
        f"Worst {sigma}",
        "Median time",
    ]
    return Table(header, rows)


def quality(analysis: Analysis) -> Table:
    """The paper's Tables I and III."""
    has_reference = analysis.figures["report_methods"]["method"].isin(REFERENCE_METHODS).any()

    def topology(column: str) -> Callable[[Any], str]:
        return lambda row: (
            _count(column)(row) if has_reference and row.method not in REFERENCE_METHODS else MISSING
        )

    return _by_method(
        analysis,
        "Number of scenarios",
        [
            ("Given to the method", _count("scenarios")),
            ("Proven near-optimal", _count("near_optimal")),
            ("Proven not near-optimal", _count("not_near_optimal")),
            ("Undecided", _count("undecided")),
            ("Failed", _count("failed")),
            ("Fewer weighted loads than the best plan", _count("fewer_loads")),
            ("Same topology as the reference", topology("same_topology")),
            ("Same as its starting tree, not counted", topology("same_as_start")),
            ("Ended on a node limit", _count("node_limit")),
            ("Ended on a time limit", _count("time_limit")),
        ],
    )


def error_factor_shares(analysis: Analysis) -> Table:
    """The paper's Table IV."""
    limit = factor(analysis.threshold)

    def share(column: str) -> Callable[[Any], str]:
        return lambda row: percent(getattr(row, column) / row.scenarios)

    return _by_method(
        analysis,
        "Error factor",
        [
            (f"{SIGMA} = 0", share("sigma_zero")),
            (f"0 < {SIGMA} ≤ {limit}", share("sigma_within")),
            (f"{SIGMA} > {limit}", share("not_near_optimal")),
            (f"Mean {SIGMA}", lambda row: factor(row.mean_sigma)),
            (f"Mean {SIGMA} where above {limit}", lambda row: factor(row.mean_sigma_above)),
            (f"Largest {SIGMA}", lambda row: factor(row.max_sigma)),
            (f"Largest proven bound on {SIGMA}", lambda row: factor(row.max_sigma_bound)),
        ],
    )


def solved_scenarios(analysis: Analysis) -> Table:
    """The paper's Table VI."""
    return _by_method(
        analysis,
        "Number of scenarios",
        [
            ("Optimum proven", _count("solved")),
            ("Reaches that optimum", _count("solved_optimum")),
            ("Near it", _count("solved_near_optimal")),
            ("Further off", lambda row: f"{row.solved - row.solved_optimum - row.solved_near_optimal:,}"),
            ("Fewer weighted loads", _count("solved_fewer_loads")),
        ],
    )


def times(analysis: Analysis) -> Table:
    """The paper's Tables II and V."""
    figures = analysis.figures["report_times"]
    statistics = {
        "min_s": "least",
        "mean_s": "mean",
        "median_s": "median",
        "p95_s": "95th percentile",
        "max_s": "most",
    }
    shown = {
        "topology": ("Choosing the tree", ("min_s", "mean_s", "max_s")),
        "pickup": ("Load pickup", ("mean_s",)),
        "total": ("Whole plan", tuple(statistics)),
    }
    rows = [
        [f"{title}, {statistics[column]}", *map(duration, figures.loc[figures["stage"] == stage, column])]
        for stage, (title, columns) in shown.items()
        for column in columns
    ]
    return Table(["Time", *figures["method"].unique()], rows)


def loads_at_risk(analysis: Analysis) -> Table:
    rows: list[Row] = [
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
    return Table(["Load", "Goes without", "Mean served", "Why"], rows, word_columns=(0, 3))


def all_loads(analysis: Analysis) -> Table:
    loads = analysis.planned("report_loads").sort_values(["level", "mean_hours_served"], kind="stable")
    rows: list[Row] = [
        [
            row.load,
            row.bus,
            str(row.level),
            f"{row.scenarios:,}",
            _share(row.supply_chance, row.supply_low, row.supply_high),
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
    return _sideways(
        analysis.planned("report_levels"),
        ("Priority", lambda row: analysis.levels[row.level - 1].label),
        ("Loads", lambda row: amount(round(row.mean_loads, 1))),
        ("Scenarios with all served in full", lambda row: percent(row.all_served_chance)),
        ("Share of energy served", lambda row: percent(row.served_share)),
        (
            "Not served, mean, kWh",
            lambda row: Cell(amount(row.mean_kwh), note=_span(row.mean_low_kwh, row.mean_high_kwh, amount)),
        ),
        ("Not served, 95th percentile, kWh", lambda row: amount(row.p95_kwh)),
        ("Not served, CVaR, kWh", lambda row: amount(row.cvar_kwh)),
        ("Share of it due to being cut off", lambda row: percent(round(row.cut_off_share, 12))),
    )


def binding_limits(analysis: Analysis) -> Table:
    names = {
        "power": "Source power",
        "fuel": "Fuel",
        "charge": "Battery charge",
        "line": "Line limit",
        "voltage": "Voltage band",
    }
    rows: list[Row] = [
        [names[row.kind], f"{row.scenarios:,}", _share(row.share, row.low, row.high)]
        for row in analysis.planned("report_limits").itertuples()
    ]
    return Table(["Limit", "Scenarios", "Share"], rows)


def opened_lines(analysis: Analysis) -> Table:
    normally_open = {line.name for line in analysis.run.study.case.lines if line.normally_open}
    lines = analysis.planned("report_lines").sort_values("open_share", ascending=False, kind="stable")
    rows: list[Row] = [
        [
            row.line,
            "open" if row.line in normally_open else "closed",
            Cell(percent(row.open_share), bar=row.open_share),
        ]
        for row in lines[lines["open_share"] > 0].head(MOST_OPENED_ROWS).itertuples()
    ]
    return Table(["Line", "Normally", "Open in"], rows, word_columns=(0, 1))


def damaged_lines(analysis: Analysis) -> Table:
    damage = analysis.figures["report_damage"]
    harmful = damage[damage["service_damaged"] < damage["service_intact"]].head(MOST_DAMAGE_ROWS)

    def points(share: float) -> str:
        return f"{100 * share:.1f}"

    rows: list[Row] = [
        [
            row.line,
            f"{row.scenarios:,}",
            percent(row.service_damaged),
            Cell(
                points(row.service_intact - row.service_damaged),
                note=_span(row.drop_low, row.drop_high, points),
            ),
            percent(row.worst_share),
            "yes" if row.beyond_chance else "no",
        ]
        for row in harmful.itertuples()
    ]
    return Table(
        ["Line", "Times damaged", "Service then", "Drop, points", "In worst 5%", "Beyond chance"], rows
    )


def worst_for_service(analysis: Analysis) -> Table:
    worst = analysis.figures["report_worst"]
    rows: list[Row] = [
        [
            str(row.scenario),
            percent(row.weighted_service),
            amount(row.critical_not_served_kwh),
            Cell(row.command, code=True),
        ]
        for row in worst[worst["ranking"] == "service"].itertuples()
    ]
    return Table(["Scenario", "Weighted service", "Critical energy not served, kWh", "Replay"], rows, (0, 3))


def worst_for_methods(analysis: Analysis) -> Table:
    worst = analysis.figures["report_worst"]
    rows: list[Row] = [
        [
            str(row.scenario),
            row.method,
            factor(row.sigma),
            factor(row.sigma_bound),
            Cell(row.command, code=True),
        ]
        for row in worst[worst["ranking"] == "sigma"].itertuples()
    ]
    return Table(["Scenario", "Method", SIGMA, f"Bound on {SIGMA}", "Replay"], rows, word_columns=(0, 1, 4))


def failures(analysis: Analysis) -> Table:
    rows: list[Row] = [
        [
            failure.error[:MOST_ERROR_CHARACTERS] + "..." * (len(failure.error) > MOST_ERROR_CHARACTERS),
            f"{failure.count:,}",
            f"scenario {failure.scenario}, {failure.method}",
            Cell(failure.command, code=True),
        ]
        for failure in analysis.failures
    ]
    return Table(["Error", "Results", "First in", "Replay"], rows, word_columns=(0, 2, 3))


def _by_method(analysis: Analysis, corner: str, lines: Sequence[Line]) -> Table:
    return _sideways(analysis.figures["report_methods"], (corner, lambda row: row.method), *lines)


def _sideways(figures: pd.DataFrame, *lines: Line) -> Table:
    """A column for each row of `figures`. The first line is the header."""
    columns = list(figures.itertuples())
    header, *rows = ([title, *map(text, columns)] for title, text in lines)
    return Table(header, rows)


def _count(column: str) -> Callable[[Any], str]:
    return lambda row: f"{getattr(row, column):,}"


def _span(low: float, high: float, form: Callable[[float], str]) -> str:
    return "" if is_missing(low) else f"{form(low)} to {form(high)}"


def _share(share: float, low: float, high: float) -> Cell:
    return Cell(percent(share), note=_span(low, high, percent), bar=share)
