"""The report's part on the storm: customers coming back, service against gust, and ranked contingencies."""

import numpy as np

from gridmend.reports.figures.analysis import Analysis
from gridmend.reports.render import charts
from gridmend.reports.render.charts import Chart, Key, drawing, hour_axis, label_axes
from gridmend.reports.render.display import Cell, Cells, Table, column_per_record, span
from gridmend.reports.render.wording import amount, counted, is_missing, percent
from gridmend.reports.study.study_charts import BAND, edges_h, share_axis
from gridmend.reports.tolerances import ROUNDING

MOST_CONTINGENCY_ROWS = 20

_INNER_BAND = "#7fb8d8"
_MILESTONES = {"half": "half", "nine_tenths": "nine tenths"}


def counts_customers(analysis: Analysis) -> bool:
    """In a snapshot whose loads are one customer each, they would only repeat the count of loads."""
    case = analysis.run.study.case
    says_more = case.periods > 1 or any(load.customers != 1 for load in case.loads)
    return says_more and bool((analysis.planned("report_customers")["customers"] > 0).any())


def customers_finding(analysis: Analysis) -> str:
    if not counts_customers(analysis):
        return ""
    row = analysis.planned("report_customers").iloc[0]
    if not row["mean_hours_lost"]:
        return ""
    text = (
        f"The {amount(row['customers'])} customers lose {amount(row['mean_hours_lost'])} customer-hours "
        f"on average, {amount(round(row['mean_hours_lost'] / row['customers'], 2), 'h')} each."
    )
    if not analysis.has_recovery:
        return text
    half, most = (_back_after(row[f"median_hours_to_{key}"]) for key in _MILESTONES)
    return f"{text} At the median, half have power for good {half}, and nine tenths {most}."


def _back_after(hours: float) -> str:
    if is_missing(hours):
        return "only after the end"
    return f"after {amount(hours, 'h')}" if hours else "from the start"


def contingency_finding(analysis: Analysis) -> str:
    ranked = analysis.figures["report_contingencies"]
    if ranked.empty:
        return ""
    harmful = int((ranked["weighted_service"] < 1 - ROUNDING).sum())
    if not harmful:
        return ""
    worst, of_all = ranked.iloc[0], counted(len(ranked), "contingency", "contingencies")
    ties = int((ranked["weighted_service"] <= worst["weighted_service"] + ROUNDING).sum()) - 1
    return (
        f"Service is lost in {harmful:,} of {of_all}. "
        f"The worst is {_lines(worst['line'], worst['second_line'])}, "
        f"which leaves {percent(worst['weighted_service'])} of the weighted service"
        + (f", as {'does' if ties == 1 else 'do'} {counted(ties, 'other')}." if ties else ".")
    )


def _lines(first: str, second: object) -> str:
    return f"{first} with {second}" if isinstance(second, str) else first


def customers(analysis: Analysis) -> Table:
    if not counts_customers(analysis):
        return Table([], [])
    case = analysis.run.study.case
    never = f"over {amount(case.periods * case.period_hours, 'h')}"

    def hours(value: float) -> str:
        return never if is_missing(value) else amount(value, "h")

    records = list(analysis.figures["report_customers"].itertuples())
    table = column_per_record(
        records,
        ("Method", lambda row: row.method),
        (
            "Customer-hours lost, mean",
            lambda row: Cell(
                amount(row.mean_hours_lost), note=span(row.hours_lost_low, row.hours_lost_high, amount)
            ),
        ),
        ("Customer-hours lost, 95th percentile", lambda row: amount(row.p95_hours_lost)),
    )
    times: list[Cells] = [
        [title.format(words), *(form(getattr(row, column.format(key))) for row in records)]
        for key, words in _MILESTONES.items()
        for title, column, form in (
            ("Until {} are back, median", "median_hours_to_{}", hours),
            ("Until {} are back, 95th percentile", "p95_hours_to_{}", hours),
            ("Scenarios that end with {} back", "{}_chance", percent),
        )
    ]
    return Table(table.header, [*table.rows, *times * (case.periods > 1)])


def gusts(analysis: Analysis) -> Table:
    rows: list[Cells] = [
        [
            " to ".join(dict.fromkeys(amount(edge) for edge in (row.from_mps, row.to_mps))),
            f"{row.scenarios:,}",
            amount(round(row.mean_damaged_lines, 1)),
            percent(round(row.mean_service, 9)),
            amount(row.mean_customer_hours_lost),
        ]
        for row in analysis.planned("report_gusts").itertuples()
    ]
    return Table(
        ["Peak gust, m/s", "Scenarios", "Lines down", "Weighted service", "Customer-hours lost"], rows
    )


def contingencies(analysis: Analysis) -> Table:
    rows: list[Cells] = [
        [
            f"{row.rank:,}",
            _lines(row.line, row.second_line),
            str(row.scenario),
            Cell(percent(round(row.weighted_service, 9)), bar=row.weighted_service),
            amount(row.not_served_kwh),
            amount(row.critical_not_served_kwh),
            amount(row.customer_hours_lost),
        ]
        for row in analysis.figures["report_contingencies"].head(MOST_CONTINGENCY_ROWS).itertuples()
    ]
    header = ["Rank", "Damaged", "Scenario", "Weighted service", "Not served, kWh", "Of it critical, kWh"]
    return Table([*header, "Customer-hours lost"], rows, word_columns=(0, 1))


def restoration_curve(analysis: Analysis) -> Chart | None:
    """Without customers, storms or repairs, the chart of loads with power says the same."""
    rows, study, case = analysis.planned("report_restoration"), analysis.run.study, analysis.run.study.case
    is_storm = analysis.has_recovery or study.vary.needs_format_2
    if len(rows) < 2 or not (is_storm or any(load.customers != 1 for load in case.loads)):
        return None
    keys = [
        Key("median", charts.BLUE, "line"),
        Key("middle half", _INNER_BAND),
        Key("5th to 95th percentile", BAND),
    ]
    chart, edges = Chart("restoration", "Restoration curve", keys=keys), edges_h(analysis)
    with drawing(chart) as axes:
        axes.stairs(rows["p95_share"], edges, baseline=rows["p05_share"], fill=True, color=BAND)
        axes.stairs(rows["p75_share"], edges, baseline=rows["p25_share"], fill=True, color=_INNER_BAND)
        axes.stairs(rows["median_share"], edges, baseline=None, color=charts.BLUE, linewidth=2.2)
        if (back := case.period_after(case.substation_back_hours)) < case.periods:
            axes.axvline(edges[back], color=charts.INK, linewidth=1, linestyle=(0, (4, 2)))
            keys.append(Key("substation back", charts.INK, "line", (0, (4, 2))))
        share_axis(axes)
        hour_axis(axes, edges[-1], "Customers with power")
    return chart


def gust_chart(analysis: Analysis) -> Chart | None:
    rows = analysis.planned("report_gusts")
    if len(rows) < 2:
        return None
    keys = [Key("mean", charts.BLUE, "line"), Key("5th to 95th percentile", BAND)]
    chart = Chart("gust", "Service against gust", keys=keys)
    start, end, low, high = np.array(rows[["from_mps", "to_mps", "p05_service", "p95_service"]], float).T
    with drawing(chart) as axes:
        axes.bar(start, high - low, end - start, low, align="edge", color=BAND, edgecolor="white")
        axes.plot((start + end) / 2, rows["mean_service"], "o-", color=charts.BLUE, markersize=4)
        share_axis(axes)
        label_axes(axes, "Peak gust, m/s", "Weighted service")
    return chart
