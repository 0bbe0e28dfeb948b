"""The network in each stage of a plan: islands, open and damaged lines, sources, and who has power."""

from collections.abc import Mapping

from gridmend.reports.plan.recovery import returns
from gridmend.reports.plan.view import PlanView
from gridmend.reports.render.charts import BLUE, GREEN, GREY, INK, ORANGE, PALE, RED, SKY, Chart, Key
from gridmend.reports.render.layout import Point, bus_positions
from gridmend.reports.render.network_map import MOST_VECTOR_ITEMS, NetworkMap, network_map
from gridmend.reports.render.wording import amount
from gridmend.restoration.plan import Stage

MOST_MAPS, MOST_LARGE_MAPS = 25, 6

_LIT, _DIMMED, _FAULTED = "#ffe14d", "#c2710c", "#f3b48a"
# Islands have no dashes to tell them apart, so their colours differ in lightness too.
_ISLAND_COLOURS = (BLUE, "#661133", SKY, GREEN)


def stage_maps(view: PlanView) -> list[Chart]:
    """The stage that serves the most weight, then the first others. A holder has one colour in all.

    With repairs the first stage leads, since the fullest is usually the network as normal.
    """
    positions = bus_positions(view.case)
    fullest = max(
        view.stages,
        key=lambda each: sum(of.load.weight * of.served[each[1].start] for of in view.loads),
    )
    leading = view.stages[0] if returns(view) else fullest
    stages = [leading, *(each for each in view.stages if each is not leading)]
    del stages[MOST_MAPS if len(positions) <= MOST_VECTOR_ITEMS else MOST_LARGE_MAPS :]
    islands = sorted(
        (each for stage, _ in stages for each in stage.islands), key=lambda each: -len(each.buses)
    )
    holders = dict.fromkeys(island.slack for island in islands)
    colours = {holder: _ISLAND_COLOURS[rank % len(_ISLAND_COLOURS)] for rank, holder in enumerate(holders)}
    return [_stage_map(view, stage, periods, positions, colours) for stage, periods in stages]


def _stage_map(
    view: PlanView, stage: Stage, periods: range, positions: Mapping[str, Point], colours: Mapping[str, str]
) -> Chart:
    chart = Chart(
        f"network-{periods.start}" if periods.start else "network",
        f"The network from {view.hours(periods)}" if len(view.stages) > 1 else "The network under this plan",
        "Large circles are critical loads." * view.has_priorities,
    )
    sources = view.case.as_in(periods.start).sources
    holders = [source for source in sources if any(island.slack == source.name for island in stage.islands)]
    with network_map(chart, positions) as canvas:
        _draw_closed_lines(canvas, view, stage, periods, colours)
        _draw_loads(canvas, view, periods)
        canvas.sources(sources)
        if view.has_sections:
            canvas.names([(source.name, positions[source.bus]) for source in holders[:5]])
        if not view.leads_with_sections:
            short = [each.load for each in view.shortfalls if not all(each.served[at] for at in periods)]
            canvas.names([(load.name, positions[load.bus]) for load in short[:5]])
        _draw_breaks(canvas, view, stage)
        if not view.has_sections:
            canvas.names([(source.name, positions[source.bus]) for source in sources])
    return chart


def _draw_closed_lines(
    canvas: NetworkMap, view: PlanView, stage: Stage, periods: range, colours: Mapping[str, str]
) -> None:
    flow_kw, opened, width = view.plan.flow_kw, set(stage.open_lines), 2.2 * max(canvas.scale, 0.4)
    holder_of = {bus: island.slack for island in stage.islands for bus in island.buses}
    closed = [
        line for line in view.case.as_in(periods.start).lines if not line.damaged and line.name not in opened
    ]
    live = [
        line for line in closed if line.name in flow_kw and {line.from_bus, line.to_bus} <= holder_of.keys()
    ]
    peaks_kw = (max(abs(flow_kw[line.name][period]) for period in periods) for line in live)
    canvas.lines(
        live,
        [f"{line.name}: up to {amount(round(kw, 1), 'kW')}" for line, kw in zip(live, peaks_kw, strict=True)],
        colors=[colours[holder_of[line.from_bus]] for line in live],
        linewidths=width,
    )
    holders = [holder for holder in colours if any(island.slack == holder for island in stage.islands)]
    if len(holders) <= len(_ISLAND_COLOURS):
        canvas.chart.keys += [Key(f"island held by {holder}", colours[holder], "line") for holder in holders]
    else:
        canvas.chart.keys.append(Key(f"{len(holders):,} islands; colours repeat", BLUE, "line"))
    faulted = {
        bus for section in view.sections if periods.start < section.faulted_periods for bus in section.buses
    }
    number = {bus: f", section {each.number}" for each in view.sections for bus in each.buses}
    dark = [line for line in closed if not {line.from_bus, line.to_bus} <= holder_of.keys()]
    for label, colour, lines in (
        ("dark line", PALE, [line for line in dark if line.from_bus not in faulted]),
        ("faulted section", _FAULTED, [line for line in dark if line.from_bus in faulted]),
    ):
        if lines:
            tips = [line.name + number.get(line.from_bus, "") for line in lines]
            canvas.lines(lines, tips, colors=colour, linewidths=width)
            canvas.chart.keys.append(Key(label, colour, "line"))


def _draw_breaks(canvas: NetworkMap, view: PlanView, stage: Stage) -> None:
    open_names = set(stage.open_lines)
    case, period = view.case, stage.from_period
    damaged = [line for line in case.lines if case.is_down(line, period)]
    whole = [line for line in case.lines if not case.is_down(line, period)]
    repaired = [line for line in whole if period and case.is_down(line, period - 1)]
    opened = [line for line in whole if line.name in open_names]
    kinds = [(damaged, "damaged line", RED, "#a64500", "X", "\N{HEAVY MULTIPLICATION X}", 80)]
    if view.has_sections:
        ties = [line for line in whole if line.normally_open and line.name not in open_names]
        moved = [line for line in opened if not line.normally_open]
        opened = [line for line in opened if line.normally_open]
        kinds += [
            (repaired, "just repaired", ORANGE, "#8a5f00", "D", "\N{BLACK DIAMOND}", 45),
            (moved, "switch opened", "#b0357f", "#b0357f", "s", "\N{BLACK SQUARE}", 40),
            (ties, "switch closed", GREEN, "#00694d", "P", "\N{HEAVY GREEK CROSS}", 70),
            (opened, "open as normal", GREY, "", "s", "\N{BLACK SQUARE}", 28),
        ]
    else:
        kinds.append((opened, "open line", GREY, "#56636f", "s", "\N{BLACK SQUARE}", 28))
    for lines, state, colour, text_colour, marker, symbol, size in kinds:
        if not lines:
            continue
        tips = [f"{line.name}: {state}" for line in lines]
        middles = [canvas.middle(line) for line in lines]
        if state not in ("switch closed", "just repaired"):
            canvas.lines(lines, tips, colors=colour, linewidths=1.4, linestyles=[(0, (2, 1.5))])
        # A mark as well as dashes, since a switch often has no length on the map.
        style = {"marker": marker, "c": colour, "edgecolors": "white", "linewidths": 0.6, "zorder": 5}
        canvas.marks(middles, tips, s=size * max(canvas.scale, 0.5), **style)
        if text_colour:
            canvas.names([(line.name, canvas.middle(line)) for line in lines[:7]], text_colour)
        canvas.chart.keys.append(Key(state, colour, symbol))


def _draw_loads(canvas: NetworkMap, view: PlanView, periods: range) -> None:
    shares = [(each, sum(each.served[at] for at in periods) / len(periods)) for each in view.loads]
    for state, colour, members in (
        ("served", _LIT, [each for each, share in shares if share == 1]),
        ("served in part", _DIMMED, [each for each, share in shares if 0 < share < 1]),
        ("dark", INK, [each for each, share in shares if not share]),
    ):
        if view.leads_with_sections and len(view.loads) > MOST_VECTOR_ITEMS and state == "served":
            continue  # They would hide the islands, which say the same.
        if members:
            large = [each.level.critical and view.has_priorities for each in members]
            canvas.marks(
                [canvas.positions[each.load.bus] for each in members],
                [f"{each.load.name}, level {each.level.number}: {state}" for each in members],
                s=[(70 if is_large else 18) * canvas.scale**2 for is_large in large],
                c=colour,
                edgecolors=INK,
                linewidths=0.6 * canvas.scale,
            )
            canvas.chart.keys.append(Key(f"load {state}", colour, "dot"))
