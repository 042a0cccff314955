"""Charts as PNG and PDF files."""

import math
import textwrap
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from bnb_ray.analysis.figures.charts import INK, Axis, Chart, Panel, Series
from bnb_ray.analysis.figures.fonts import families_for
from bnb_ray.analysis.text import label, lines, number, plain
from bnb_ray.problem.texts import digits_for

WIDTH = 10.0
PIXELS_PER_INCH = 110
# Sizes are given in a browser's pixels, and matplotlib wants points.
POINTS_PER_PIXEL = 0.72
# This many characters fit across the figure, in the type of the legend, the blocks and the caption.
LEGEND_CHARACTERS, BLOCK_CHARACTERS, CAPTION_CHARACTERS = 140, 160, 155
TITLE_CHARACTERS = 100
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
    # This embeds TrueType fonts, which journals ask for.
    "pdf.fonttype": 42,
}


def save_chart(chart: Chart, subject: str, stem: Path) -> set[str]:
    """Write `stem`.png and `stem`.pdf, titled with `subject`.

    Returns the characters that no installed font has, which are drawn as boxes.
    """
    families, lacking = families_for(plain("".join([subject, *_texts(chart)])))
    style = STYLE | {"font.family": families}
    with matplotlib.style.context(["default", style]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing|Matplotlib currently does not")
        figure = _figure(chart, subject)
        figure.savefig(f"{stem}.png", dpi=140)
        figure.set_layout_engine("none")
        figure.savefig(f"{stem}.pdf", metadata={"CreationDate": None})
    return lacking


def _figure(chart: Chart, subject: str) -> Figure:
    rows = math.ceil(len(chart.panels) / chart.columns)
    entries = chart.legend
    names = [_wrapped(series.name, LEGEND_CHARACTERS - 20) for series in entries]
    heading = _wrapped(chart.legend_title, LEGEND_CHARACTERS)
    title = _wrapped(f"{label(subject)}: {chart.title}", TITLE_CHARACTERS)
    widest = max((len(name.encode()) for name in names), default=0)
    across = max(1, min(len(entries), LEGEND_CHARACTERS // (widest + 10)))
    caption = _wrapped(chart.caption, CAPTION_CHARACTERS).splitlines()
    legend = math.ceil(sum(name.count("\n") + 1 for name in names) / across)
    legend += len(heading.splitlines())
    # Long names take their room from the figure, and not from its panels.
    room = (CAPTION_CHARACTERS / chart.columns - 20, chart.height / 10)
    height = chart.height / PIXELS_PER_INCH + 0.15 * max(
        _lines_of(p, room[0]) for p in chart.panels
    )
    heights = [rows * height, 0.2 * legend + 0.1 + 0.16 * len(caption)]
    size = (WIDTH, sum(heights) + 0.3 + 0.2 * len(title.splitlines()))
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(title, size=12)
    body, foot = figure.subfigures(2, 1, height_ratios=heights, squeeze=False)[:, 0]
    for position, panel in enumerate(chart.panels, start=1):
        projection = "3d" if panel.z else None
        _draw(body.add_subplot(rows, chart.columns, position, projection=projection), panel, room)
    if entries:
        foot.legend(
            [_key(series) for series in entries],
            # matplotlib hides a label that starts with an underscore.
            [f" {name}" for name in names],
            title=heading or None,
            loc="upper center",
            ncols=across,
            frameon=False,
            handletextpad=0.3,
            borderaxespad=0,
        )
    foot.text(0.5, 0.04, "\n".join(caption), ha="center", va="bottom", size=8, color="#57606a")
    return figure


def _lines_of(panel: Panel, width: float) -> int:
    """How many more lines than usual the texts above and below the panel take."""
    ticks = _tick_labels(panel.x, width / max(len(panel.x.ticks or ()), 1))
    texts = [_wrapped(panel.title, width), _wrapped(panel.x.title, width)]
    return sum(text.count("\n") for text in texts) + max((t.count("\n") for t in ticks), default=0)


def _tick_labels(axis: Axis, width: float) -> list[str]:
    return [_wrapped(text, width) for text in (axis.ticks or {}).values()]


def _draw(axes: Any, panel: Panel, room: tuple[float, float]) -> None:
    """Draw the panel. `room` is the number of characters that fit across it, and up it."""
    for series in panel.series:
        x, y = np.asarray(series.x, dtype=float), np.asarray(series.y, dtype=float)
        if series.kind == "blocks":
            _draw_blocks(axes, series, panel.x)
        elif series.kind == "text":
            for left, height, text in zip(x, y, series.labels, strict=True):
                axes.text(left, height, text, ha="center", va="center", size=8)
        else:
            depth = [] if series.z is None else [np.asarray(series.z)]
            axes.plot(x, y, *depth, **_look(series))
    axes.set_title(_wrapped(panel.title, room[0]))
    for letter, axis in (("x", panel.x), ("y", panel.y), ("z", panel.z)):
        if axis is not None:
            _set_axis(axes, letter, axis, room)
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
    for middle, row, share, text in zip(x + widths / 2, y, shares, series.labels, strict=False):
        if len(text) + 1 <= share * BLOCK_CHARACTERS:
            axes.text(middle, row, plain(text), ha="center", va="center", size=7)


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


def _set_axis(axes: Any, letter: str, axis: Axis, room: tuple[float, float]) -> None:
    ruler = getattr(axes, f"{letter}axis")
    axes.set(**{f"{letter}label": _wrapped(axis.title, room[letter != "x"])})
    if axis.log:
        axes.set(**{f"{letter}scale": "log"})
        ruler.set_ticks([], minor=True)
    if axis.ticks is not None:
        width = room[0] / (max(len(axis.ticks), 1) if letter == "x" else 2)
        ruler.set_ticks(list(axis.ticks), _tick_labels(axis, width))
    if axis.limits:
        axes.set(**{f"{letter}lim": axis.limits})
    if axis.ticks is None:
        ruler.set_major_locator(MaxNLocator(5 if axes.name == "3d" else 7, steps=[1, 2, 5, 10]))
        low, high = ruler.get_view_interval()
        digits = digits_for(np.linspace(low, high, 100), 6)
        ruler.set_major_formatter(
            lambda v, _: number(v * (abs(v) > 1e-9 * abs(high - low)), digits)
        )
    if axis.ticks == {} and letter != "z":
        axes.spines["left" if letter == "y" else "bottom"].set_visible(False)
    ruler.grid(axis.ticks is None or axis.log)


def _wrapped(text: str, characters: float) -> str:
    """Each line of the text, broken to that width. A Chinese or Japanese character counts twice."""
    wrapped = []
    for line in lines(text).split("\n"):
        wide = sum(unicodedata.east_asian_width(each) in "WF" for each in line)
        wrapped += textwrap.wrap(
            line, max(int(characters * len(line) / (len(line) + wide or 1)), 6)
        )
    return "\n".join(wrapped)


def _texts(chart: Chart) -> Iterator[str]:
    yield from (chart.title, chart.caption, chart.legend_title)
    for panel in chart.panels:
        yield panel.title
        for axis in filter(None, (panel.x, panel.y, panel.z)):
            yield from (axis.title, *(axis.ticks or {}).values())
        for series in panel.series:
            yield from (series.name, *series.labels)
