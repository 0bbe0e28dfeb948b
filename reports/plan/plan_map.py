"""The network as one plan leaves it: islands, open and damaged lines, sources, and who has power."""

from collections.abc import Sequence

from gridmend.reports.plan.plan_loads import LoadOutcome
from gridmend.reports.plan.text import critical_shortfalls
from gridmend.reports.render.charts import BLUE, GREEN, GREY, INK, PALE, RED, SKY, Chart, Key
from gridmend.reports.render.layout import bus_positions
from gridmend.reports.render.network_map import NetworkMap, network_map
from gridmend.reports.render.wording import amount
from gridmend.restoration.case import Case
from gridmend.restoration.plan import Plan

_LIT, _DIMMED = "#ffe14d", "#c2710c"
# Islands have no dashes to tell them apart, so their colours differ in lightness too.
_ISLAND_COLOURS = (BLUE, "#661133", SKY, GREEN)


def plan_map(case: Case, plan: Plan, outcomes: Sequence[LoadOutcome]) -> Chart:
    caption = (
        "" if all(outcome.level.critical for outcome in outcomes) else "Large circles are critical loads."
    )
    chart = Chart("network", "The network under this plan", caption)
    with network_map(chart, bus_positions(case)) as canvas:
        _draw_closed_lines(canvas, case, plan)
        _draw_loads(canvas, outcomes)
        canvas.sources(case.sources)
        short = critical_shortfalls(outcomes)
        canvas.names([(outcome.load.name, canvas.positions[outcome.load.bus]) for outcome in short[:5]])
        _draw_breaks(canvas, case, plan)
        canvas.names([(source.name, canvas.positions[source.bus]) for source in case.sources])
    return chart


def _draw_closed_lines(canvas: NetworkMap, case: Case, plan: Plan) -> None:
    islands = sorted(plan.islands, key=lambda island: -len(island.buses))
    island_of = {bus: number for number, island in enumerate(islands) for bus in island.buses}
    colours = [_ISLAND_COLOURS[number % len(_ISLAND_COLOURS)] for number in range(len(plan.islands))]
    live = [line for line in case.lines if line.name in plan.flow_kw]
    canvas.lines(
        live,
        [
            f"{line.name}: up to {amount(round(max(map(abs, plan.flow_kw[line.name])), 1), 'kW')}"
            for line in live
        ],
        colors=[colours[island_of[line.from_bus]] for line in live],
        linewidths=2.2 * canvas.scale,
    )
    if len(plan.islands) <= len(_ISLAND_COLOURS):
        canvas.chart.keys += [
            Key(f"island held by {island.slack}", colour, "line")
            for island, colour in zip(islands, colours, strict=True)
        ]
    else:
        canvas.chart.keys.append(Key(f"{len(plan.islands):,} islands; colours repeat", BLUE, "line"))
    accounted = {*plan.flow_kw, *plan.open_lines}
    dark = [line for line in case.lines if not line.damaged and line.name not in accounted]
    if dark:
        canvas.lines(dark, colors=PALE, linewidths=2.2 * canvas.scale)
        canvas.chart.keys.append(Key("dark line", PALE, "line"))


def _draw_breaks(canvas: NetworkMap, case: Case, plan: Plan) -> None:
    open_names = set(plan.open_lines)
    damaged = [line for line in case.lines if line.damaged]
    opened = [line for line in case.lines if line.name in open_names]
    for lines, state, colour, text_colour, marker, symbol, size in (
        (damaged, "damaged", RED, "#a64500", "X", "\N{HEAVY MULTIPLICATION X}", 80),
        (opened, "open", GREY, "#56636f", "s", "\N{BLACK SQUARE}", 28),
    ):
        if not lines:
            continue
        tips = [f"{line.name}: {state}" for line in lines]
        middles = [canvas.middle(line) for line in lines]
        canvas.lines(lines, tips, colors=colour, linewidths=1.4, linestyles=[(0, (2, 1.5))])
        # A mark as well as dashes, since a switch often has no length on the map.
        style = {"marker": marker, "c": colour, "edgecolors": "white", "linewidths": 0.6, "zorder": 5}
        canvas.marks(middles, tips, s=size * max(canvas.scale, 0.5), **style)
        canvas.names([(line.name, canvas.middle(line)) for line in lines[:7]], text_colour)
        canvas.chart.keys.append(Key(f"{state} line", colour, symbol))


def _draw_loads(canvas: NetworkMap, outcomes: Sequence[LoadOutcome]) -> None:
    states = (
        ("served", _LIT, [outcome for outcome in outcomes if not outcome.reason]),
        (
            "served in part",
            _DIMMED,
            [outcome for outcome in outcomes if outcome.reason and outcome.hours_served],
        ),
        ("dark", INK, [outcome for outcome in outcomes if not outcome.hours_served]),
    )
    for state, colour, members in states:
        if members:
            canvas.marks(
                [canvas.positions[outcome.load.bus] for outcome in members],
                [f"{outcome.load.name}, level {outcome.level.number}: {state}" for outcome in members],
                s=[(70 if outcome.level.critical else 18) * canvas.scale**2 for outcome in members],
                c=colour,
                edgecolors=INK,
                linewidths=0.6 * canvas.scale,
            )
            canvas.chart.keys.append(Key(f"load {state}", colour, "dot"))
