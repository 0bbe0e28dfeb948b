"""The network over a whole run: where power tends to reach, and which lines tend to be open."""

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize

from gridmend.reports.figures.analysis import Analysis
from gridmend.reports.render.charts import INK, Chart
from gridmend.reports.render.layout import Point
from gridmend.reports.render.network_map import network_map
from gridmend.reports.render.wording import percent
from gridmend.reports.study.planner_tables import MOST_OPENED_ROWS, line_shares


def study_maps(analysis: Analysis, positions: Mapping[str, Point]) -> list[Chart]:
    return [_supply_map(analysis, positions), _open_map(analysis, positions)]


def _supply_map(analysis: Analysis, positions: Mapping[str, Point]) -> Chart:
    case, loads = analysis.run.study.case, analysis.planned("report_loads")
    critical = loads[loads["level"].isin([level.number for level in analysis.levels if level.critical])]
    # Where the critical loads move from scenario to scenario, the question is how each place fares as one.
    moving = loads["load"].duplicated().any() and not critical.empty
    shown = critical if moving else loads
    share_of_time = shown["mean_hours_served"] / (case.periods * case.period_hours)
    sums = shown.assign(supplied=share_of_time * shown["scenarios"]).groupby(["load", "bus"])
    chances = (sums["supplied"].sum() / sums["scenarios"].sum()).sort_values(ascending=False)
    names, buses = (chances.index.get_level_values(key) for key in ("load", "bus"))
    large = names.isin(critical["load"]) & (not moving)
    caption = (
        "Critical loads vary by scenario, and each load counts only where it is one."
        if moving
        else "Large circles are critical loads."
    )
    chart = Chart(
        "supply-map",
        "Chance of supply",
        caption + " The loads most at risk are named." * bool(len(analysis.at_risk)),
    )
    # Where nearly every load is nearly always served, a scale from 0% would show a single colour.
    lowest = min(np.floor(10 * chances.to_numpy().min(initial=1)) / 10, 0.9)
    colours = ScalarMappable(Normalize(lowest, 1), "cividis")
    with network_map(chart, positions, colour_bar=True) as canvas:
        canvas.backdrop(analysis.run.study.case.lines)
        canvas.marks(
            [positions[bus] for bus in buses],
            [f"{name}: {percent(chance)}" for name, chance in zip(names, chances, strict=True)],
            s=np.where(large, 80, 45 if moving else 24) * canvas.scale**2,
            c=colours.to_rgba(chances.to_numpy(float)),
            edgecolors=INK,
            linewidths=0.5 * canvas.scale,
        )
        canvas.sources(
            [source for source in case.sources if source.name not in analysis.run.study.vary.move_sources]
        )
        canvas.names([(row.load, positions[row.bus]) for row in analysis.at_risk.itertuples()])
        canvas.colour_bar(
            colours, "Chance that the load has power" + " at any given time" * (case.periods > 1)
        )
    return chart


def _open_map(analysis: Analysis, positions: Mapping[str, Point]) -> Chart:
    by_name = {line.name: line for line in analysis.run.study.case.lines}
    state, by_line = line_shares(analysis)
    lines, shares = [by_name[name] for name in by_line.index[::-1]], by_line.to_numpy()[::-1]
    chart = Chart(
        "open-map", f"How often each line is {state}", f"The lines that are most often {state} are named."
    )
    palette = ListedColormap(colormaps["YlOrBr"](np.linspace(0.35, 1, 64)))
    colours = ScalarMappable(Normalize(0, max(np.ceil(10 * shares.max(initial=0)) / 10, 0.1)), palette)
    with network_map(chart, positions, colour_bar=True) as canvas:
        canvas.backdrop(analysis.run.study.case.lines)
        canvas.lines(
            lines,
            [f"{line.name}: {state} in {percent(share)}" for line, share in zip(lines, shares, strict=True)],
            colors=colours.to_rgba(shares),
            linewidths=(2 + 3 * np.asarray(colours.norm(shares))) * max(canvas.scale, 0.6),
            capstyle="round",  # A switch with no length on the map still shows, as a dot.
            zorder=3,
        )
        canvas.names([(line.name, canvas.middle(line)) for line in lines[::-1][:MOST_OPENED_ROWS]])
        canvas.colour_bar(colours, f"Scenarios in which the line is {state}, if undamaged")
    return chart
