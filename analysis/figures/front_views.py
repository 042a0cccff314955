"""Drawing fronts with any number of objectives: the parts that runs and sweeps share."""

import numpy as np

from bnb_ray.analysis.figures.charts import GREY, INK, Axis, Scale, Series
from bnb_ray.analysis.metrics import curves
from bnb_ray.analysis.reference import Reference
from bnb_ray.analysis.runs import Run
from bnb_ray.analysis.text import cells, label
from bnb_ray.arrays import Floats, Ints
from bnb_ray.numerics.spacing import evenly_spread

# A curve drawn through this many points is smooth at any size of panel.
CURVE_POINTS = 1000
# More rings than this would overlap.
MOST_RINGS = 100


def thinned(points: Floats, most: int) -> Ints:
    """The rows of at most `most` points spread over a front, its ends included, in rising order."""
    if len(points) <= most:
        return np.arange(len(points))
    order = np.argsort(points[:, 0], kind="stable")
    return np.sort(order[evenly_spread(unit_scaled(points[order], points), most)])


def unit_scaled(points: Floats, extent: Floats) -> Floats:
    """Each column of `points`, on a scale on which that of `extent` spans 0 to 1."""
    span = np.ptp(extent, axis=0)
    return np.asarray((points - extent.min(axis=0)) / np.where(span > 0, span, 1.0))


def objective_title(run: Run, column: int) -> str:
    title = label(run.headings[run.objectives[column]])
    return f"{title} (maximised)" if run.signs[column] < 0 else title


def objective_axis(run: Run, column: int, values: Floats) -> Axis:
    """An axis for `values`. It is logarithmic if a quarter of them would crowd near zero."""
    title = objective_title(run, column)
    low, high = values.min(), values.max()
    if low > 0 and np.quantile(values, 0.25) < 1e-3 * high:
        return Scale.of(title, values).axis
    margin = 0.04 * (high - low) or 0.04 * abs(high) or 1.0
    return Axis(title, limits=(low - margin, high + margin))


def reference_series(
    reference: Reference, signs: Floats, colour: str = INK, weight: float = 1
) -> list[Series]:
    """Draw a reference of two objectives: as a line if it is continuous, or else as points."""
    name, points = reference.name, curves.in_order(reference.points)
    rows, shown = thinned(points, CURVE_POINTS), points * signs
    if len(points) <= MOST_RINGS:
        return [Series("rings", shown[:, 0], shown[:, 1], colour, name, 12)]
    if not reference.continuous:
        return [Series("dots", shown[rows, 0], shown[rows, 1], colour, name, 2 * weight)]
    breaks = np.flatnonzero(~curves.joins(points)) + 1
    rows = np.union1d(rows, np.concatenate([breaks - 1, breaks]))
    curve = np.insert(shown[rows], np.searchsorted(rows, breaks), np.nan, axis=0)
    lone = shown[np.intersect1d([0, *breaks], [*(breaks - 1), len(points) - 1])]
    return [
        Series("line", curve[:, 0], curve[:, 1], colour, name, weight),
        Series("dots", lone[:, 0], lone[:, 1], colour, name, 2 * weight),
    ]


def profile_series(
    values: Floats, extent: Floats, colour: str, name: str, designs: Ints | None = None
) -> Series:
    """Parallel coordinates: one line per row of `values`, each axis spanning `extent`."""
    count, objectives = values.shape
    x = np.tile([*range(objectives), np.nan], count)
    y = np.column_stack([unit_scaled(values, extent), np.full(count, np.nan)]).ravel()
    rows = [] if designs is None else np.repeat(designs, objectives + 1).tolist()
    return Series("profile", x, y, colour, name, 4, designs=rows)


def profile_frame(run: Run, extent: Floats) -> tuple[Axis, Axis, list[Series]]:
    """The axes of parallel coordinates."""
    count = len(run.objectives)
    columns = np.arange(count)
    names = [
        label(run.headings[name]) + ("\n(maximised)" * bool(sign < 0))
        for name, sign in zip(run.objectives, run.signs, strict=True)
    ]
    pairs = [cells(each, 4) for each in zip(extent.min(axis=0), extent.max(axis=0), strict=True)]
    ends = [pair[end] for end in (0, 1) for pair in pairs]
    uprights = np.tile([0, 1, np.nan], count)
    return (
        Axis(ticks=dict(zip(map(float, columns), names, strict=True)), limits=(-0.3, count - 0.7)),
        Axis(ticks={}, limits=(-0.1, 1.1)),
        [
            Series("line", np.repeat(columns, 3), uprights, GREY, size=1),
            Series("text", np.tile(columns, 2), np.repeat([-0.05, 1.05], count), INK, labels=ends),
        ],
    )
