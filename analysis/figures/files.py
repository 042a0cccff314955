"""Charts as PNG and PDF files."""

import math
import textwrap
import warnings
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, ScalarFormatter

from bnb_ray.analysis.figures.charts import INK, Axis, Chart, Panel, Series
from bnb_ray.analysis.text import number, plain, shortened

WIDTH = 10.0
PIXELS_PER_INCH = 110
# Sizes are given in a browser's pixels, and matplotlib wants points.
POINTS_PER_PIXEL = 0.72
# Characters of the legend's and the blocks' type that fit across the figure.
LEGEND_CHARACTERS, BLOCK_CHARACTERS, CAPTION_CHARACTERS = 140, 160, 155
STYLE = {
    # A `$` in a user's name is a dollar sign.
    "text.parse_math": False,
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.1,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#6b737c",
    "axes.axisbelow": True,
    "grid.color": "#e8ebee",
    "text.color": INK,
    # Embedded TrueType, which journals ask for.
    "pdf.fonttype": 42,
}


def save_chart(chart: Chart, subject: str, stem: Path) -> None:
    """Write `stem`.png and `stem`.pdf, titled with `subject`."""
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        # A character that the font lacks is drawn as a box; the report still shows it.
        warnings.filterwarnings("ignore", message="Glyph .* missing|Matplotlib currently does not")
        figure = _figure(chart, subject)
        figure.savefig(f"{stem}.png", dpi=140)
        figure.set_layout_engine("none")
        figure.savefig(f"{stem}.pdf", metadata={"CreationDate": None})


def _figure(chart: Chart, subject: str) -> Figure:
    rows = math.ceil(len(chart.panels) / chart.columns)
    entries = chart.legend
    widest = max((len(series.name) for series in entries), default=0)
    across = max(1, min(len(entries), LEGEND_CHARACTERS // (widest + 10)))
    caption = textwrap.wrap(plain(chart.caption), CAPTION_CHARACTERS)
    legend = 0.2 * (math.ceil(len(entries) / across) + bool(chart.legend_title)) + 0.1
    heights = [rows * chart.height / PIXELS_PER_INCH, legend + 0.16 * len(caption)]
    figure = Figure(figsize=(WIDTH, sum(heights) + 0.5), layout="constrained")
    figure.suptitle(f"{shortened(plain(subject), 80)}: {chart.title}", size=12)
    body, foot = figure.subfigures(2, 1, height_ratios=heights, squeeze=False)[:, 0]
    for position, panel in enumerate(chart.panels, start=1):
        projection = "3d" if panel.z else None
        _draw(body.add_subplot(rows, chart.columns, position, projection=projection), panel)
    if entries:
        foot.legend(
            [_key(series) for series in entries],
            # matplotlib hides a label that starts with an underscore.
            [f" {plain(series.name)}" for series in entries],
            title=plain(chart.legend_title) or None,
            loc="upper center",
            ncols=across,
            frameon=False,
            handletextpad=0.3,
            borderaxespad=0,
        )
    foot.text(0.5, 0.04, "\n".join(caption), ha="center", va="bottom", size=8, color="#57606a")
    return figure


def _draw(axes: Any, panel: Panel) -> None:
    for series in panel.series:
        x, y = np.asarray(series.x, dtype=float), np.asarray(series.y, dtype=float)
        if series.kind == "blocks":
            _draw_blocks(axes, series, panel.x)
        elif series.kind == "text":
            for left, height, label in zip(x, y, series.labels, strict=True):
                axes.text(left, height, label, ha="center", va="center", size=8)
        else:
            depth = [] if series.z is None else [np.asarray(series.z)]
            axes.plot(x, y, *depth, **_look(series))
    axes.set_title(_lines(panel.title))
    for letter, axis in (("x", panel.x), ("y", panel.y), ("z", panel.z)):
        if axis is not None:
            _set_axis(axes, letter, axis)
    if panel.z:
        axes.view_init(elev=22, azim=40)
        axes.set_box_aspect(None, zoom=0.9)


def _draw_blocks(axes: Any, series: Series, across: Axis) -> None:
    x, y, widths = (np.asarray(part, dtype=float) for part in (series.x, series.y, series.widths))
    corners = [(x, y - 0.45), (x + widths, y - 0.45), (x + widths, y + 0.45), (x, y + 0.45)]
    shares = widths / (across.limits[1] if across.limits else widths.max())
    # An outline would hide a narrow block.
    outlines = np.minimum(0.6, 150 * shares)
    boxes = list(np.transpose(corners, (2, 0, 1)))
    axes.add_collection(PolyCollection(boxes, fc=series.colour, ec="white", lw=outlines))
    axes.autoscale_view()
    for middle, row, share, label in zip(x + widths / 2, y, shares, series.labels, strict=False):
        if len(label) + 1 <= share * BLOCK_CHARACTERS:
            axes.text(middle, row, plain(label), ha="center", va="center", size=7)


def _look(series: Series) -> dict[str, Any]:
    size = series.size * POINTS_PER_PIXEL
    looks: dict[str, dict[str, Any]] = {
        "dots": {"ls": "", "marker": "o", "ms": size, "mew": 0},
        "rings": {"ls": "", "marker": "o", "ms": size, "mew": 0.8, "mfc": "none"},
        "line": {"lw": size},
        "profile": {"lw": 0.7, "alpha": 0.55},
        "blocks": {"ls": "", "marker": "s", "mew": 0},
    }
    return {"color": series.colour, **looks[series.kind]}


def _key(series: Series) -> Line2D:
    return Line2D([], [], **{**_look(series), "ms": 7, "lw": 2, "alpha": 1})


def _set_axis(axes: Any, letter: str, axis: Axis) -> None:
    ruler = getattr(axes, f"{letter}axis")
    axes.set(**{f"{letter}label": plain(axis.title)})
    if axis.log:
        axes.set(**{f"{letter}scale": "log"})
        ruler.set_ticks([], minor=True)
    if axis.ticks is not None:
        ruler.set_ticks(list(axis.ticks), [_lines(label) for label in axis.ticks.values()])
    if axis.limits:
        axes.set(**{f"{letter}lim": axis.limits})
    if axis.ticks is None:
        ruler.set_major_locator(MaxNLocator(5 if axes.name == "3d" else 7, steps=[1, 2, 5, 10]))
        low, high = ruler.get_view_interval()
        # Six digits tell the ticks apart, unless the range is tiny beside the values.
        narrow = abs(high - low) < 1e-4 * abs(high)
        ticks = FuncFormatter(lambda v, _: number(v * (abs(v) > 1e-9 * abs(high - low)), 6))
        ruler.set_major_formatter(ScalarFormatter() if narrow else ticks)
    if axis.ticks == {} and letter != "z":
        axes.spines["left" if letter == "y" else "bottom"].set_visible(False)
    ruler.grid(axis.ticks is None or axis.log)


def _lines(text: str) -> str:
    return "\n".join(map(plain, text.split("\n")))
