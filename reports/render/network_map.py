"""Drawing a network: lines, buses, sources and a few names, from ten buses to many thousands."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator, PercentFormatter

from gridmend.reports.render.charts import GREY, INK, RED, WIDTH_IN, Chart, Key, drawing, shortened
from gridmend.reports.render.layout import Point
from gridmend.restoration.case import Line, Source

MOST_VECTOR_ITEMS = 600
"""A layer with more becomes one embedded picture, which keeps the page small and quick."""

MOST_NAMES = 20
MOST_FOLLOWERS = 30
"""More sources that form no grid, such as rooftop solar, would hide the network."""
_WIDEST_IN, _TALLEST_IN, _MARGIN_IN = 5.0, 3.7, 0.3
_DIRECTIONS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_COLOUR_BAR_IN = 0.62
_TIE_DASHES = (0, (2, 1.5))
_SOURCE_MARKS = {
    "grid": ("s", "\N{WHITE SQUARE}", "substation"),
    "lost": ("s", "\N{BLACK SQUARE}", "lost substation"),
    "generator": ("^", "\N{WHITE UP-POINTING TRIANGLE}", "generator"),
    "storage": ("D", "\N{WHITE DIAMOND}", "battery"),
    "solar": ("*", "\N{WHITE STAR}", "solar"),
}


class NetworkMap:
    def __init__(self, chart: Chart, axes: Axes, positions: Mapping[str, Point]) -> None:
        self.chart, self.axes, self.positions = chart, axes, positions
        self.scale = float(np.clip(np.sqrt(90 / len(positions)), 0.25, 1.15))
        """Marks and strokes shrink as the network grows."""
        self._name_boxes: list[tuple[np.ndarray, np.ndarray]] = []
        self._buses = self._in_points(list(positions.values()))
        self._corners = self._in_points(np.transpose([axes.get_xlim(), axes.get_ylim()]))

    def middle(self, line: Line) -> Point:
        (x0, y0), (x1, y1) = self.positions[line.from_bus], self.positions[line.to_bus]
        return (x0 + x1) / 2, (y0 + y1) / 2

    def lines(self, lines: Sequence[Line], tips: Sequence[str] | None = None, **style: Any) -> None:
        segments = [(self.positions[line.from_bus], self.positions[line.to_bus]) for line in lines]
        collection = self.axes.add_collection(LineCollection(segments, **style), autolim=False)
        self._finish(collection, [line.name for line in lines] if tips is None else tips)

    def marks(self, points: Sequence[Point], tips: Sequence[str], **style: Any) -> None:
        if points:
            self._finish(self.axes.scatter(*np.transpose(points), **{"zorder": 3, **style}), tips)

    def backdrop(self, lines: Sequence[Line]) -> None:
        """The network as it is built."""
        sound = [line for line in lines if not line.damaged]
        for label, colour, dashes, members in (
            ("line", GREY, "-", [line for line in sound if not line.normally_open]),
            ("normally open", GREY, _TIE_DASHES, [line for line in sound if line.normally_open]),
            ("always damaged", RED, _TIE_DASHES, [line for line in lines if line.damaged]),
        ):
            if members:
                self.lines(members, colors=colour, linewidths=1.2 * max(self.scale, 0.4), linestyles=[dashes])
                self.chart.keys.append(Key(label, colour, "line", dashes))

    def sources(self, sources: Sequence[Source], colour: str = INK) -> None:
        if sum(not source.forms_grid for source in sources) > MOST_FOLLOWERS:
            sources = [source for source in sources if source.forms_grid]
            self.chart.caption = f"{self.chart.caption} Only grid-forming sources are marked.".strip()
        for kind, (marker, symbol, label) in _SOURCE_MARKS.items():
            found = [source for source in sources if ("lost" if source.lost else source.kind) == kind]
            if found:
                self.marks(
                    [self.positions[source.bus] for source in found],
                    [f"{source.name}: {label} at bus {source.bus}" for source in found],
                    marker=marker,
                    s={"*": 330, "^": 260}.get(marker, 150) * max(self.scale, 0.4),
                    facecolors=colour if kind == "lost" else "white",
                    edgecolors=colour,
                    linewidths=1.1,
                    zorder=2.5,
                )
                self.chart.keys.append(Key(label, colour, symbol))

    def names(self, named: Sequence[tuple[str, Point]], colour: str = INK) -> None:
        """Write each name in the clearest place near its point, with a leader; skip it if there is none."""
        for name, point in named[: max(MOST_NAMES - len(self._name_boxes), 0)]:
            text = shortened(name)
            anchor, half = self._in_points(point), np.array([2.7 * len(text) + 1.5, 5.5])
            offsets = _DIRECTIONS * (half + 9)
            best = min(offsets, key=lambda offset: self._clutter(anchor + offset, half))
            if np.isinf(self._clutter(anchor + best, half)):
                continue
            self._name_boxes.append((anchor + best, half))
            self.axes.annotate(
                text,
                point,
                tuple(best),
                textcoords="offset points",
                ha="center",
                va="center",
                color=colour,
                bbox={"boxstyle": "square,pad=0.05", "facecolor": "white", "alpha": 0.85, "linewidth": 0},
                zorder=4.5,
            )
            tip = self.axes.transData.inverted().transform((anchor + best) * self.axes.figure.dpi / 72)
            self.axes.plot(*np.transpose([point, tip]), color=colour, linewidth=0.6, zorder=2.4)

    def _in_points(self, points: Any) -> np.ndarray:
        return self.axes.transData.transform(points) * 72 / self.axes.figure.dpi

    def _clutter(self, centre: np.ndarray, half: np.ndarray) -> float:
        """The buses that a name would hide; infinite if it would leave the map or hit another name."""
        low, high = self._corners
        outside = (centre - half < low).any() or (centre + half > high).any()
        if outside or any((abs(centre - other) < half + reach).all() for other, reach in self._name_boxes):
            return np.inf
        return float((abs(self._buses - centre) < half + 4).all(axis=1).sum())

    def colour_bar(self, colours: ScalarMappable, label: str) -> None:
        figure = self.axes.get_figure(root=True)
        assert figure is not None
        height_in = figure.get_figheight()
        box = figure.add_axes((0.2, 0.45 / height_in, 0.6, 0.1 / height_in))
        bar = figure.colorbar(
            colours,
            box,
            orientation="horizontal",
            format=PercentFormatter(1, 0),
            ticks=MaxNLocator(5, steps=[1, 2, 5, 10]),
            label=label,
        )
        bar.outline.set_visible(False)

    def _finish(self, collection: Any, tips: Sequence[str]) -> None:
        if len(tips) > MOST_VECTOR_ITEMS:
            collection.set_rasterized(True)
        elif tips:
            collection.set_urls(self.chart.tip_urls(tips))


@contextmanager
def network_map(
    chart: Chart, positions: Mapping[str, Point], *, colour_bar: bool = False
) -> Iterator[NetworkMap]:
    """A map that keeps the network's proportions, and is as tall as they need."""
    points = np.array(list(positions.values()))
    centre, span = (points.min(axis=0) + points.max(axis=0)) / 2, np.ptp(points, axis=0)
    units_per_in = (span / (_WIDEST_IN, _TALLEST_IN)).max() or 1.0
    map_in = np.maximum(span / units_per_in + 2 * _MARGIN_IN, (WIDTH_IN, 1.5))
    below_in = _COLOUR_BAR_IN if colour_bar else 0
    with drawing(chart, map_in[1] + below_in, width_in=map_in[0], margins_in=(0, below_in, 0, 0)) as axes:
        low, high = centre - map_in * units_per_in / 2, centre + map_in * units_per_in / 2
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        axes.set_axis_off()
        yield NetworkMap(chart, axes, positions)
