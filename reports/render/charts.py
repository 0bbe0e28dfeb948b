"""The look of every chart, and its way from matplotlib into a page as inline SVG."""

import io
import re
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

import matplotlib
from markupsafe import Markup, escape
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gridmend.reports.render.wording import amount

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, PINK, SKY, RED = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"
INK, GREY, PALE = "#1c2733", "#8793a0", "#d5dbe1"
SERIES_COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED)
SERIES_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (8, 2)), (0, (2, 2)))

WIDTH_IN = 4.4
"""About the width of a phone, so that no chart's text shrinks there. Wider screens show several abreast."""

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # A name with dollar signs in it is no formula.
    "svg.fonttype": "none",
    "font.size": 9.5,
    "font.family": "DejaVu Sans",
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8ecf0",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": "#4b5866",
    "ytick.labelcolor": "#4b5866",
    "lines.linewidth": 1.8,
}
_RASTER_DPI = 220
_MOST_PIXELS_PER_IN = 104
_STYLE_LOCK = threading.Lock()


@dataclass(frozen=True)
class Key:
    """A legend entry. Legends are HTML, so that they wrap at any width."""

    label: str
    colour: str
    shape: str = "box"
    """box, line, or a character to show."""
    dashes: Any = "-"

    @property
    def dash_array(self) -> str:
        return "none" if self.dashes == "-" else " ".join(str(2 * length) for length in self.dashes[1])


@dataclass
class Chart:
    name: str
    title: str
    caption: str = ""
    keys: list[Key] = field(default_factory=list)
    tips: list[str] = field(default_factory=list)
    svg: Markup = field(default_factory=Markup)

    def tip_urls(self, texts: Sequence[str]) -> list[str]:
        """Give these to a collection's `set_urls`, and each of its members shows its text on hover."""
        self.tips.extend(texts)
        return [f"tip:{number}" for number in range(len(self.tips) - len(texts), len(self.tips))]


@contextmanager
def drawing(
    chart: Chart,
    height_in: float = 2.7,
    *,
    width_in: float = WIDTH_IN,
    margins_in: tuple[float, float, float, float] = (0.72, 0.48, 0.2, 0.1),
) -> Iterator[Axes]:
    """Axes to draw on; leaving the block fills `chart.svg`. Margins run left, bottom, right, top.

    Fixed margins take half the time of a layout engine, which must draw everything twice.
    """
    left, bottom, right, top = margins_in
    # matplotlib's settings are global: keep out other threads, and the user's own style.
    with _STYLE_LOCK, matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser picks the font.
        matplotlib.rcdefaults()
        matplotlib.rcParams.update({**_STYLE, "svg.hashsalt": chart.name})
        figure = Figure(figsize=(width_in, height_in))
        figure.subplots_adjust(left / width_in, bottom / height_in, 1 - right / width_in, 1 - top / height_in)
        yield figure.add_subplot()
        buffer = io.StringIO()
        no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(buffer, format="svg", dpi=_RASTER_DPI, transparent=True, metadata=no_metadata)
    chart.svg = _inline(buffer.getvalue(), chart, width_in)


def _inline(document: str, chart: Chart, width_in: float) -> Markup:
    """Make the SVG scale with its box and share a page. matplotlib has escaped all text in it."""
    opening = re.search(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', document)
    assert opening is not None
    body = re.sub(r'<g id="[^"]*"', "<g", document[opening.end() :])
    body = re.sub(r">\n\s*<", "><", body)
    body = re.sub(
        r'<a xlink:href="tip:(\d+)"[^>]*>',
        lambda tip: f"<a><title>{escape(chart.tips[int(tip[1])])}</title>",
        body,
    )
    size = f'{opening[1]} style="max-width:{width_in * _MOST_PIXELS_PER_IN:.0f}px"'
    return Markup(f'<svg {size} role="img" aria-label="{escape(chart.title)}">{body}')


def series_style(index: int) -> dict[str, Any]:
    """Colour and dashes together, so that neither has to carry the meaning alone."""
    count = len(SERIES_COLOURS)
    return {
        "color": SERIES_COLOURS[index % count],
        "linestyle": SERIES_DASHES[(index + index // count) % count],
    }


def series_key(label: str, index: int) -> Key:
    style = series_style(index)
    return Key(label, style["color"], "line", style["linestyle"])


def label_axes(axes: Axes, x_label: str, y_label: str, *, grid: Literal["x", "y"] = "y") -> None:
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(axis=grid)


def plain_ticks(axis: Any) -> None:
    """Thousands separators and no powers of ten, on linear and logarithmic axes alike."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: amount(value)))


def hour_axis(axes: Axes, hours: float, y_label: str) -> None:
    axes.set_xlim(0, hours)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 3, 6, 10]))
    label_axes(axes, "Time since the start, h", y_label)


def shortened(name: str, most: int = 14) -> str:
    """A name that fits beside a chart. The end is kept, since that is where long names differ."""
    return name if len(name) <= most else "\N{HORIZONTAL ELLIPSIS}" + name[1 - most :]
