"""Charts of one plan: load service, dispatch, fuel, charge and voltages."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.ticker import PercentFormatter

from gridmend.reports.plan.view import LoadOutcome, PlanView
from gridmend.reports.plan.voltages import BALANCED, voltage_extremes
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
from gridmend.reports.render.network_map import MOST_VECTOR_ITEMS
from gridmend.restoration.case import Case
from gridmend.restoration.plan import Plan

MOST_SERIES = 12
MOST_OF_A_KIND = 3
MOST_TIMELINE_ROWS = 30


class _Series(NamedTuple):
    label: str
    source_index: int
    """Picks the style, so that a source looks the same in every chart."""
    values: Sequence[float]


def load_charts(view: PlanView) -> list[Chart]:
    case, outcomes = view.case, view.loads
    if not outcomes:
        return []
    if case.periods == 1:
        return [_served_by_level(outcomes)]
    return [_served_over_time(view), _timeline(case, outcomes)]


def source_charts(case: Case, plan: Plan) -> list[Chart]:
    if not case.sources:
        return []
    if case.periods == 1:
        return [_snapshot_dispatch(case, plan)]
    fuel, charge = [], []
    for index, source in enumerate(case.sources):
        dispatch = plan.dispatch[source.name]
        if dispatch.fuel_kwh is not None:
            fuel.append(_Series(source.name, index, (source.energy_kwh, *dispatch.fuel_kwh)))
        if dispatch.soc is not None:
            charge.append(_Series(source.name, index, (source.soc_initial, *dispatch.soc)))
    power = _output_series(case, plan)
    panels = (
        (
            Chart("dispatch", "Dispatch", "Below zero, a battery is charging." if charge else ""),
            power,
            "Output, kW",
        ),
        (Chart("fuel", "Fuel left"), fuel, "Fuel, kWh"),
        (Chart("charge", "State of charge"), charge, "Share of capacity"),
    )
    return [_by_source(chart, case, series, label) for chart, series, label in panels if series]


def voltage_charts(view: PlanView) -> list[Chart]:
    """One chart, or one for each phase, all on one scale."""
    case = view.case
    by_phase = {label: np.array(sorted(each.values())) for label, each in voltage_extremes(view).items()}
    if not by_phase:
        return []
    every = np.concatenate(list(by_phase.values()))
    margin = 0.08 * (case.v_max_pu - case.v_min_pu) or 0.01
    scale = min(case.v_min_pu, every.min()) - margin, max(case.v_max_pu, every.max()) + margin
    return [_voltages(case, label, extremes, scale) for label, extremes in by_phase.items()]


def _voltages(case: Case, label: str, extremes: np.ndarray, scale: tuple[float, float]) -> Chart:
    (lowest, highest), ranks = extremes.T, np.arange(1, len(extremes) + 1)
    chart = Chart("voltage", "Voltages against their band")
    if label != BALANCED:
        chart = Chart(f"voltage-{label.replace(' ', '-')}", f"Voltages on {label}")
    chart.keys = [
        Key("lowest to highest at a bus" if (highest > lowest).any() else "bus voltage", charts.BLUE),
        Key(f"band, {case.v_min_pu:g} to {case.v_max_pu:g} p.u.", charts.RED, "line", (0, (4, 2))),
    ]
    with drawing(chart) as axes:
        dense = len(extremes) > MOST_VECTOR_ITEMS
        if (highest > lowest).any():
            axes.vlines(ranks, lowest, highest, charts.BLUE, linewidth=1, rasterized=dense)
        axes.plot(ranks, lowest, ".", color=charts.BLUE, markersize=4, rasterized=dense)
        for limit in (case.v_min_pu, case.v_max_pu):
            axes.axhline(limit, color=charts.RED, linestyle=(0, (4, 2)), linewidth=1.2)
        axes.set_ylim(scale)
        axes.locator_params("x", integer=True, nbins=6, min_n_ticks=1)
        label_axes(axes, "Energised buses, lowest voltage first", "Voltage, p.u.")
    return chart


def _edges_h(case: Case) -> np.ndarray:
    return np.arange(case.periods + 1) * case.period_hours


def _kw_by_level(outcomes: Sequence[LoadOutcome]) -> dict[str, np.ndarray]:
    """For each level, the served and the demanded kW by period. Loads that feed the network are left out."""
    totals: dict[str, np.ndarray] = {}
    for outcome in outcomes:
        demand_kw = np.maximum(outcome.demand_kw, 0)
        label = str(outcome.level.label)
        totals[label] = totals.get(label, 0) + np.array([demand_kw * outcome.served, demand_kw])
    return totals


def _served_by_level(outcomes: Sequence[LoadOutcome]) -> Chart:
    served_kw, demand_kw = np.array(list(_kw_by_level(outcomes).values()))[:, :, 0].T
    names = [f"Level {number}" for number in range(1, len(served_kw) + 1)]
    chart = Chart("service", "Load served", keys=[Key("served", charts.BLUE), Key("not served", charts.PALE)])
    with drawing(chart, 0.9 + 0.35 * len(names)) as axes:
        axes.barh(names, demand_kw, 0.6, color=charts.PALE)
        axes.barh(names, served_kw, 0.6, color=charts.BLUE)
        axes.invert_yaxis()
        axes.locator_params("x", nbins=5)
        charts.plain_ticks(axes.xaxis)
        label_axes(axes, "Load, kW", "", grid="x")
    return chart


def _served_over_time(view: PlanView) -> Chart:
    case, chart, totals = view.case, Chart("service", "Load served over time"), _kw_by_level(view.loads)
    with drawing(chart) as axes:
        below = np.zeros(case.periods)
        for colour, (label, (served_kw, _)) in zip(charts.SERIES_COLOURS, totals.items(), strict=False):
            axes.stairs(below + served_kw, _edges_h(case), baseline=below, fill=True, color=colour)
            below = below + served_kw
            chart.keys.append(Key(label, colour))
        if any(view.cold_extra_kw):
            axes.stairs(
                below + view.cold_extra_kw, _edges_h(case), baseline=below, fill=True, color=charts.GREY
            )
            chart.keys.append(Key("extra draw of cold loads", charts.GREY))
        demand_kw = sum(demand for _, demand in totals.values())
        axes.stairs(demand_kw, _edges_h(case), baseline=None, color=charts.INK, linewidth=1.2)
        chart.keys.append(Key("demand", charts.INK, "line"))
        axes.set_ylim(bottom=0)
        charts.plain_ticks(axes.yaxis)
        hour_axis(axes, case.periods * case.period_hours, "Load, kW")
    return chart


def _timeline(case: Case, outcomes: Sequence[LoadOutcome]) -> Chart:
    critical = [outcome for outcome in outcomes if outcome.level.critical]
    shown = sorted(critical, key=lambda outcome: not outcome.reason)[:MOST_TIMELINE_ROWS]
    shown.sort(key=lambda outcome: outcome.level.number)
    caption = f"{len(shown)} of {len(critical):,}, chosen with those that go without first."
    chart = Chart(
        "timeline", "When each critical load has power", caption if len(shown) < len(critical) else ""
    )
    with drawing(chart, 0.75 + 0.16 * len(shown), margins_in=(1.15, 0.48, 0.2, 0.05)) as axes:
        levels = sorted({outcome.level.number for outcome in shown})
        palette = ListedColormap([charts.PALE, *charts.SERIES_COLOURS])
        codes = [[on * outcome.level.number for on in outcome.served] for outcome in shown]
        hours = case.periods * case.period_hours
        extent = (0, hours, len(shown), 0)
        axes.imshow(
            codes,
            palette,
            vmin=-0.5,
            vmax=palette.N - 0.5,
            aspect="auto",
            interpolation="none",
            extent=extent,
        )
        axes.hlines(range(len(shown) + 1), 0, hours, "white", linewidth=1.5)
        names = [charts.shortened(outcome.load.name) for outcome in shown]
        axes.set_yticks(np.arange(len(shown)) + 0.5, names, fontsize=8.5)
        hour_axis(axes, hours, "")
        axes.grid(False)
    chart.keys = [Key(f"on, level {number}", charts.SERIES_COLOURS[number - 1]) for number in levels]
    chart.keys.append(Key("off", charts.PALE))
    return chart


def _snapshot_dispatch(case: Case, plan: Plan) -> Chart:
    shown = sorted(case.sources, key=lambda source: -plan.dispatch[source.name].p_kw[0])[:MOST_SERIES]
    output_kw = [plan.dispatch[source.name].p_kw[0] for source in shown]
    capacity_kw = [
        source.p_max_kw * case.multipliers(source.profile)[0] if np.isfinite(source.p_max_kw) else 0
        for source in shown
    ]
    caption = (
        f"The {len(shown)} largest of {len(case.sources):,} sources."
        if len(shown) < len(case.sources)
        else ""
    )
    chart = Chart(
        "dispatch", "Dispatch", caption, [Key("output", charts.BLUE), Key("spare capacity", charts.PALE)]
    )
    with drawing(chart, 0.9 + 0.28 * len(shown), margins_in=(1.2, 0.48, 0.2, 0.1)) as axes:
        axes.barh(range(len(shown)), capacity_kw, 0.6, color=charts.PALE)
        axes.barh(range(len(shown)), output_kw, 0.6, color=charts.BLUE)
        axes.set_yticks(range(len(shown)), [charts.shortened(source.name) for source in shown])
        axes.invert_yaxis()
        axes.locator_params("x", nbins=5)
        charts.plain_ticks(axes.xaxis)
        label_axes(axes, "Output, kW", "", grid="x")
    return chart


def _output_series(case: Case, plan: Plan) -> list[_Series]:
    """A series for each source, or one for a whole kind where there are many of it."""
    kinds: dict[str, list[_Series]] = {}
    for index, source in enumerate(case.sources):
        kinds.setdefault(source.kind, []).append(_Series(source.name, index, plan.dispatch[source.name].p_kw))
    series = []
    for kind, members in kinds.items():
        total_kw = np.sum([member.values for member in members], axis=0)
        summed = _Series(f"{kind}, all {len(members):,}", members[0].source_index, total_kw)
        series += [summed] if len(members) > MOST_OF_A_KIND else members
    return series


def _by_source(chart: Chart, case: Case, series: Sequence[_Series], y_label: str) -> Chart:
    """Steps for a value in each period, or lines for a stock at each period's edges."""
    if len(series) > MOST_SERIES:
        chart.caption = f"The first {MOST_SERIES} of {len(series):,} sources; the table has them all."
    with drawing(chart) as axes:
        for position, (label, source_index, values) in enumerate(series[:MOST_SERIES]):
            style = source_index if len(case.sources) <= MOST_SERIES else position
            if len(values) == case.periods:
                axes.stairs(values, _edges_h(case), baseline=None, linewidth=1.8, **series_style(style))
            else:
                axes.plot(_edges_h(case), values, **series_style(style))
            chart.keys.append(series_key(label, style))
        axes.axhline(0, color=charts.GREY, linewidth=0.6)
        charts.plain_ticks(axes.yaxis)
        if chart.name == "charge":
            axes.set_ylim(0, 1.03)
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        hour_axis(axes, case.periods * case.period_hours, y_label)
    return chart
