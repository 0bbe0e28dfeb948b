"""Cost against the loss avoided, and where each alternative is. Both show the table's numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gridmend.reports.decision.decision import Decision
from gridmend.reports.figures.schemas import Row
from gridmend.reports.render.charts import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PINK,
    RED,
    SKY,
    Chart,
    Key,
    drawing,
    label_axes,
    plain_ticks,
)
from gridmend.reports.render.layout import Point
from gridmend.reports.render.network_map import MOST_NAMES, network_map
from gridmend.reports.render.wording import amount
from gridmend.storage.decision_schemas import WEIGHTED

_SHADES = (BLUE, RED, SKY, "#332288", "#ddaa33", "#882255", "#999933", INK, "#aa4499", "#ee8866")
_LABEL_OFFSETS_PT = np.array([(8, 0), (-8, 0), (9, 9), (-9, 9), (9, -9), (-9, -9), (18, 0), (27, 0)])


def cost_chart(decision: Decision) -> Chart | None:
    rows = [row for row in decision.ranked if row["scenarios"]]
    if decision.is_proposed or not rows:
        return None
    intervals = "" if decision.study.is_enumerated else " Bars are 95% intervals."
    chart = Chart("cost-gain", "Cost against loss avoided", f"Higher and further left is better.{intervals}")
    advice = [row for row in decision.advice if row["alternatives"]]
    with drawing(chart, 3.4) as axes:
        axes.axhline(0, color=GREY, linewidth=0.8)
        _points(chart, axes, rows, [row["alternative"] for row in rows], BLUE, "o")
        _points(
            chart, axes, advice, [f"Advised within {amount(row['budget'])}" for row in advice], ORANGE, "D"
        )
        dearest = max(row["cost"] for row in (*rows, *advice)) or 1
        axes.set_xlim(-0.04 * dearest, 1.1 * dearest)
        axes.xaxis.set_major_locator(MaxNLocator(4))
        for axis in (axes.xaxis, axes.yaxis):
            plain_ticks(axis)
        label_axes(axes, "Cost", "Weighted load-hours avoided")
        _number(axes, [(row["cost"], row[WEIGHTED.avoided]) for row in rows[:MOST_NAMES]])
    chart.keys.append(Key("built alone", BLUE, "\N{BLACK CIRCLE}"))
    if advice:
        chart.keys.append(Key("advised set", ORANGE, "\N{BLACK DIAMOND}"))
    if any(row["within_gaps"] for row in (*rows, *advice)):
        chart.keys.append(Key("hollow: within the solver's open gaps", INK, "\N{WHITE CIRCLE}"))
    return chart


def _points(chart: Chart, axes: Axes, rows: list[Row], names: list[str], colour: str, marker: str) -> None:
    if not rows:
        return
    cost, gain, low, high = ([row[key] for row in rows] for key in ("cost", *WEIGHTED[1:]))
    axes.vlines(cost, low, high, color=colour, linewidth=1.2, alpha=0.6)
    fills = ["white" if row["within_gaps"] else colour for row in rows]
    points = axes.scatter(cost, gain, 40, fills, marker=marker, edgecolors=colour, linewidths=1.4, zorder=3)
    tips = [f"{name}: {amount(y)} for {amount(x)}" for name, x, y in zip(names, cost, gain, strict=True)]
    points.set_urls(chart.tip_urls(tips))


def _number(axes: Axes, points: list[Point]) -> None:
    """Each number goes to the nearest place that is clear of the points and of the other numbers."""
    axes.autoscale_view()
    anchors = axes.transData.transform(points) * 72 / axes.figure.dpi
    taken = list(anchors)
    for number, (point, anchor) in enumerate(zip(points, anchors, strict=True), start=1):
        room = np.linalg.norm((anchor + _LABEL_OFFSETS_PT)[:, None] - taken, axis=2).min(axis=1)
        offset = _LABEL_OFFSETS_PT[np.argmax(room.clip(max=7.9))]
        taken.append(anchor + offset)
        axes.annotate(str(number), point, tuple(offset), textcoords="offset points", ha="center", va="center")


def upgrade_map(decision: Decision, positions: Mapping[str, Point]) -> Chart | None:
    case, upgrades = decision.study.case, decision.upgrades()
    if not upgrades:
        return None
    chart = Chart("upgrade-map", "Where they are", "Numbers are those of the table.")
    lines = {line.name: line for line in case.lines}
    parts: dict[str, list[tuple[Any, int]]] = {"hardened": [], "tie": [], "switch": [], "source": []}
    for number, upgrade in enumerate(upgrades, start=1):
        parts["hardened"] += [(lines[name], number) for name in sorted(upgrade.hardened) if name in lines]
        parts["tie"] += [(tie, number) for tie in upgrade.ties]
        parts["switch"] += [(lines[name], number) for name in sorted(upgrade.switches)]
        parts["source"] += [(source, number) for source in upgrade.sources]

    def tips(kind: str) -> list[str]:
        return [f"{upgrades[number - 1].name}: {element.name}" for element, number in parts[kind]]

    with network_map(chart, positions) as canvas:
        canvas.backdrop(case.lines)
        canvas.sources(case.sources, GREY)
        places = {
            kind: [positions[each.bus] if kind == "source" else canvas.middle(each) for each, _ in members]
            for kind, members in parts.items()
        }
        for kind, label, colour in (("hardened", "hardened", BLUE), ("tie", "new tie", GREEN)):
            if parts[kind]:
                members = [line for line, _ in parts[kind]]
                # Neighbouring stretches of two alternatives must not read as one.
                shades = [_SHADES[(number - 1) % len(_SHADES)] for _, number in parts[kind]]
                is_varied = kind == "hardened" and len(set(shades)) > 1
                style = {"colors": shades if is_varied else colour, "linewidths": 4, "capstyle": "round"}
                canvas.lines(members, tips(kind), zorder=2.2, **style)
                chart.keys.append(Key(label + ", each alternative in its colour" * is_varied, colour, "line"))
        for kind, colour, marker, shape in (("switch", PINK, "s", "box"), ("source", ORANGE, "o", "dot")):
            if parts[kind]:
                canvas.marks(
                    places[kind], tips(kind), s=70, c=colour, marker=marker, edgecolors=INK, zorder=4
                )
                chart.keys.append(Key(f"new {kind}", colour, shape))
        named: dict[tuple[int, str], Point] = {}
        for kind, members in parts.items():
            for (_, number), place in zip(members, places[kind], strict=True):
                named.setdefault((number, kind), place)
        canvas.names([(str(number), place) for (number, _), place in sorted(named.items())])
    return chart
