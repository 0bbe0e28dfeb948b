"""The report's charts, each drawn from a figure table."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator, PercentFormatter

from gridmend.reports.figures.analysis import Analysis
from gridmend.reports.render import charts
from gridmend.reports.render.charts import (
    Chart,
    Key,
    drawing,
    hour_axis,
    label_axes,
    series_key,
    series_style,
)
from gridmend.reports.render.wording import factor
from gridmend.reports.study.method_tables import SIGMA

SHORTEST_S = 1e-5
"""Where a logarithmic axis draws a time of zero."""

BAND = "#bcd9ea"


def method_charts(analysis: Analysis) -> list[Chart]:
    return [_sigma_curves(analysis), _times(analysis)]


def time_charts(analysis: Analysis) -> list[Chart]:
    """A snapshot has no course over time."""
    return [_restored_load(analysis), _loads_on(analysis)] if analysis.run.study.case.periods > 1 else []


def convergence_charts(analysis: Analysis) -> list[Chart]:
    if len(analysis.plans) < 3 or analysis.is_enumerated:
        return []
    figures = analysis.figures["report_convergence"]
    caption = f"The band is the 95% interval of {figures['method'].iloc[0]}."
    shares = Chart("settle-share", "Share proven near-optimal", caption)
    with drawing(shares) as axes:
        for method, rows in figures[figures["quantity"] == "near_optimal_share"].groupby(
            "method", sort=False
        ):
            _estimate(shares, axes, rows, str(method), analysis.run.study.methods.index(method))
        share_axis(axes)
        _scenario_axis(axes, analysis.finished, "Share of scenarios")
    energy = Chart("settle-energy", "Mean critical energy not served", "The band is a 95% interval.")
    with drawing(energy) as axes:
        rows = analysis.planned("report_convergence")
        rows = rows[rows["quantity"] == "critical_not_served_kwh"]
        _estimate(energy, axes, rows, f"plans by {analysis.planning_method}", 0)
        # The first intervals are wide enough to flatten all the rest.
        settled = rows[rows["scenarios"] >= min(10, len(analysis.plans))]
        axes.set_ylim(0, 1.1 * max(settled["high"].max(), rows["estimate"].max()) or 1)
        charts.plain_ticks(axes.yaxis)
        _scenario_axis(axes, len(analysis.plans), "Energy, kWh")
    return [energy, shares]


def _sigma_curves(analysis: Analysis) -> Chart:
    caption = (
        "Lower is better; a method that always has the best plan lies on the axis. "
        "The upright line is the near-optimal threshold."
    )
    chart = Chart("sigma", "Distribution of the error factor", caption)
    curves = analysis.figures["report_sigma_curve"]
    with drawing(chart) as axes:
        for method, rows in curves.groupby("method", sort=False):
            index = analysis.run.study.methods.index(method)
            axes.plot(rows["sigma"], rows["share_above"], clip_on=False, **series_style(index))
            chart.keys.append(series_key(str(method), index))
        axes.axvline(analysis.threshold, color=charts.INK, linewidth=0.8)
        axes.set(
            xscale="log",
            xlim=(curves["sigma"].min(), 1),
            ylim=(0, max(1.05 * curves["share_above"].max(), 0.05)),
        )
        axes.set_xticks(np.logspace(-8, 0, 5), map(factor, np.logspace(-8, 0, 5)))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.locator_params("y", nbins=6, steps=[1, 2, 5, 10])
        label_axes(axes, f"Error factor {SIGMA}, share of the best objective", "Plans with a larger error")
    return chart


def _times(analysis: Analysis) -> Chart:
    caption = "The box holds the middle half and the mark is the median. The line runs from least to most."
    chart = Chart("time", "Distribution of the time for a whole plan", caption)
    figures = analysis.figures["report_times"]
    totals = (
        figures[figures["stage"] == "total"].set_index("method").drop(columns="stage").clip(lower=SHORTEST_S)
    )
    colours = [series_style(analysis.run.study.methods.index(method))["color"] for method in totals.index]
    places = np.arange(len(totals))
    with drawing(chart, min(0.9 + 0.6 * len(totals), 2.9), margins_in=(0.8, 0.48, 0.25, 0.1)) as axes:
        axes.hlines(places, totals["min_s"], totals["max_s"], colours, linewidth=1.3)
        axes.hlines(places, totals["p25_s"], totals["p75_s"], colours, linewidth=13)
        axes.plot(totals["median_s"], places, "|", color=charts.INK, markersize=17, markeredgewidth=1.8)
        decades = np.floor(np.log10(totals["min_s"].min())), np.floor(np.log10(totals["max_s"].max())) + 1
        axes.set(xscale="log", xlim=10.0 ** np.array(decades), ylim=(len(totals) - 0.5, -0.5))
        axes.set_yticks(places, totals.index)
        axes.xaxis.set_minor_locator(NullLocator())
        axes.xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: f"{seconds:g}"))
        label_axes(axes, "Time, s", "", grid="x")
    return chart


def _restored_load(analysis: Analysis) -> Chart:
    rows, edges = analysis.planned("report_periods"), edges_h(analysis)
    keys = [
        Key("mean served", charts.BLUE, "line"),
        Key("5th to 95th percentile", BAND),
        Key("mean demand", charts.INK, "line"),
    ]
    chart = Chart("restored", "Restored load over time", keys=keys)
    with drawing(chart) as axes:
        axes.stairs(rows["p95_kw"], edges, baseline=rows["p05_kw"], fill=True, color=BAND)
        axes.stairs(rows["demand_kw"], edges, baseline=None, color=charts.INK, linewidth=1)
        axes.stairs(rows["served_kw"], edges, baseline=None, color=charts.BLUE, linewidth=2.2)
        axes.set_ylim(bottom=0)
        charts.plain_ticks(axes.yaxis)
        hour_axis(axes, edges[-1], "Load, kW")
    return chart


def _loads_on(analysis: Analysis) -> Chart:
    chart, edges = Chart("loads-on", "Loads with power, by priority"), edges_h(analysis)
    with drawing(chart) as axes:
        for level, rows in analysis.planned("report_level_periods").groupby("level"):
            axes.stairs(rows["loads_on_share"], edges, baseline=None, linewidth=2, **series_style(level - 1))
            chart.keys.append(series_key(str(analysis.levels[level - 1].label), level - 1))
        share_axis(axes)
        hour_axis(axes, edges[-1], "Share of the level's loads")
    return chart


def edges_h(analysis: Analysis) -> np.ndarray:
    case = analysis.run.study.case
    return np.arange(case.periods + 1) * case.period_hours


def _estimate(chart: Chart, axes: Axes, rows: pd.DataFrame, label: str, index: int) -> None:
    style = series_style(index)
    if not chart.keys:  # Several bands would run together into mud.
        axes.fill_between(
            rows["scenarios"], rows["low"], rows["high"], color=style["color"], alpha=0.15, linewidth=0
        )
    axes.plot(rows["scenarios"], rows["estimate"], **style)
    chart.keys.append(series_key(label, index))


def share_axis(axes: Axes) -> None:
    axes.set_ylim(-0.02, 1.02)
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _scenario_axis(axes: Axes, scenarios: int, y_label: str) -> None:
    axes.set(xscale="log", xlim=(1, scenarios))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if scenarios < 300 else (1,)))
    axes.xaxis.set_minor_locator(NullLocator())
    charts.plain_ticks(axes.xaxis)
    label_axes(axes, "Scenarios so far", y_label)
