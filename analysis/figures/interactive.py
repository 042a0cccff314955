"""Charts as the data and layouts that plotly.js draws in the report."""

import base64
import html
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bnb_ray.analysis.figures.charts import INK, Axis, Panel, Series
from bnb_ray.analysis.text import lines, plain


def plotly_panel(panel: Panel, height: int) -> dict[str, Any]:
    """JSON for `Plotly.newPlot`. A trace's `meta` is its entry in the chart's legend.

    The page escapes the titles, ticks and notes, after it has wrapped them to the room it has.
    """
    layout: dict[str, Any] = {
        "height": height,
        "margin": {"l": 20, "r": 16, "t": 22, "b": 24},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "showlegend": False,
        "hovermode": "closest",
        "hoverlabel": {"align": "left", "bgcolor": "white", "font": {"color": INK}},
        "barmode": "overlay",
        "uniformtext": {"minsize": 10, "mode": "hide"},
    }
    axes = {"xaxis": _axis(panel.x), "yaxis": _axis(panel.y)}
    if panel.z is None:
        layout |= axes
    else:
        camera = {"eye": {"x": 1.5, "y": 1.3, "z": 0.8}, "center": {"z": -0.2}}
        layout["scene"] = {**axes, "zaxis": _axis(panel.z), "aspectmode": "cube", "camera": camera}
    return {"data": [_trace(series, panel) for series in panel.series], "layout": layout}


def _trace(series: Series, panel: Panel) -> dict[str, Any]:
    colour = series.colour
    looks: dict[str, dict[str, Any]] = {
        "dots": {"mode": "markers", "marker": {"color": colour, "size": series.size}},
        "rings": {
            "mode": "markers",
            "marker": {"color": colour, "size": series.size, "symbol": "circle-open"},
        },
        "line": {"mode": "lines", "line": {"color": colour, "width": series.size}},
        "profile": {
            "mode": "lines+markers" if series.designs else "lines",
            "opacity": 0.6,
            "line": {"color": colour, "width": 1},
            "marker": {"color": colour, "size": series.size},
        },
        "text": {"mode": "text"},
    }
    trace = {
        "type": "scatter" if series.z is None else "scatter3d",
        "x": packed(series.x),
        "y": packed(series.y),
        "meta": series.name,
        "hoverinfo": "text" if series.notes or series.designs else "skip",
        "hovertext": [lines(note) for note in series.notes],
        "text": [html.escape(plain(label), quote=False) for label in series.labels],
        "customdata": list(series.designs),
    }
    if series.z is not None:
        trace["z"] = packed(series.z)
        looks["dots"]["marker"]["size"] = series.size / 2
    return trace | (_blocks(series, panel.x) if series.kind == "blocks" else looks[series.kind])


def _blocks(series: Series, across: Axis) -> dict[str, Any]:
    widths = np.asarray(series.widths, dtype=np.float64)
    shares = widths / (across.limits[1] if across.limits else widths.max())
    # An outline would hide a narrow block.
    outline = {"color": "white", "width": np.minimum(1, 200 * shares).round(2).tolist()}
    return {
        "type": "bar",
        "orientation": "h",
        "base": np.asarray(series.x, dtype=np.float64).tolist(),
        "x": widths.tolist(),
        "width": 0.9,
        "marker": {"color": series.colour, "line": outline},
        "textposition": "inside",
        "insidetextanchor": "middle",
        "textangle": 0,
        "textfont": {"color": INK, "size": 11},
    }


def _axis(axis: Axis) -> dict[str, Any]:
    shown: dict[str, Any] = {
        "title": {"text": lines(axis.title), "standoff": 8},
        "type": "log" if axis.log else "linear",
        "automargin": True,
        "zeroline": False,
        "showgrid": axis.ticks is None or axis.log,
        "gridcolor": "#e8ebee",
        "showline": axis.ticks != {},
        "linecolor": "#6b737c",
        "ticks": "outside",
        "tickformat": ",.13~g",
    }
    if axis.ticks is not None:
        labels = [lines(label) for label in axis.ticks.values()]
        shown |= {"tickmode": "array", "tickvals": list(axis.ticks), "ticktext": labels}
    if axis.limits:
        shown["range"] = [math.log10(end) if axis.log else float(end) for end in axis.limits]
    return shown


def packed(values: ArrayLike) -> dict[str, str]:
    """The values in binary, which keeps every digit and NaN in half the room of JSON."""
    data = np.asarray(values, dtype="<f8").tobytes()
    return {"dtype": "f8", "bdata": base64.b64encode(data).decode("ascii")}
