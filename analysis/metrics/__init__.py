"""Measures of a front's quality.

`front` and `reference` are arrays of shape (points, objectives), with every objective minimised.
NaN and infinity are refused. The paper's distances and spread use the raw values. Epsilon, IGD+ and
hypervolume first scale each objective so that the reference spans 0 to 1.

An empty front has a purity and a hypervolume of 0, and is infinitely far from any reference.
Against an empty reference, every measure except ONVG and purity is NaN.
"""

import math

import moocore
import numpy as np
from numpy.typing import ArrayLike

from bnb_ray.analysis.metrics import curves
from bnb_ray.analysis.metrics.nearest import FEW_PAIRS, Measure, nearest
from bnb_ray.arrays import Floats, Mask
from bnb_ray.errors import InputError

__all__ = [
    "epsilon",
    "gd",
    "hypervolume",
    "igd",
    "igd_plus",
    "investment_ratio",
    "onvg",
    "purity",
    "relative_spread",
    "spread",
    "without_outliers",
]

# The paper samples a continuous front at this step, and counts a smaller distance as 0.
PAPER_STEP = 1e-4
# The hypervolume's reference point lies beyond the reference's worst values, so that the ends of a
# front count too.
HYPERVOLUME_CORNER = 1.1
# For each number of objectives, the most points for which moocore's exact hypervolume takes under
# half a second.
EXACT_HYPERVOLUME_POINTS = {1: math.inf, 2: math.inf, 3: math.inf, 4: 20_000, 5: 3_000, 6: 200}
# An estimate costs the product of its directions, points and objectives. This product takes about
# half a second.
HYPERVOLUME_WORK = 300_000_000
MOST_DIRECTIONS = 2**18
# A value is an outlier if it lies this many interquartile ranges outside the quartiles. That is
# Tukey's rule, which the paper uses.
OUTLIER_RANGES = 1.5


def onvg(front: ArrayLike) -> int:
    """Overall non-dominated vector generation: the number of points."""
    return len(_points("front", front))


def purity(front: ArrayLike, reference: ArrayLike) -> float:
    """The share of `front` that survives when it is merged with `reference` and filtered.

    A point is lost only to one that is no worse in any objective, and better in one by more than
    rounding error: 1e-9 of the value or the range, whichever is smaller, but at least 1e-12 of
    the value and 1e-13 of the range.
    """
    found, true = _pair(front, reference)
    if not len(found):
        return 0.0
    merged = np.vstack([found, true])
    kept = moocore.is_nondominated(merged, keep_weakly=True)
    best, suspects = merged[kept], found[~kept[: len(found)]]
    extent = np.ptp(best, axis=0)
    lost = len(suspects)
    for column, span in enumerate(extent):
        size = np.abs(suspects[:, column])
        rounding = np.maximum(1e-9 * np.minimum(size, span), np.maximum(1e-12 * size, 1e-13 * span))
        improved = suspects.copy()
        improved[:, column] = np.nextafter(improved[:, column] - rounding, -np.inf)
        suspects = suspects[~_attained(improved, best)]
    return (len(found) - lost + len(suspects)) / len(found)


def gd(front: ArrayLike, reference: ArrayLike, *, continuous: bool = False) -> float:
    """The paper's generational distance, sqrt(sum of d^2) / |front|. pymoo's is the mean of d.

    d is the distance to the nearest reference point. With `continuous`, a reference of two
    objectives is taken as a dense sample of a curve. Then d is measured to that curve, and counts
    as 0 up to the paper's step of 1e-4.
    """
    found, true = _pair(front, reference)
    if not (len(found) and len(true)):
        return _without_points(true)
    if continuous and true.shape[1] == 2:
        distances = curves.distances_to(found, curves.in_order(true))
        distances[distances <= PAPER_STEP] = 0.0
    else:
        distances, _ = nearest(found, true, "euclidean")
    return float(np.hypot.reduce(distances)) / len(found)


def igd(front: ArrayLike, reference: ArrayLike) -> float:
    """The paper's inverted generational distance: `gd` from the reference to the front."""
    found, true = _pair(front, reference)
    return gd(true, found) if len(found) and len(true) else _without_points(true)


def spread(front: ArrayLike, reference: ArrayLike) -> float:
    """Deb's Delta, which is 0 for evenly spaced points that reach the reference's ends.

    It is (e + sum |d - mean d|) / (e + sum d). Here e is the sum of the distances between the two
    sets' best points in each objective. With two objectives d is the distance between consecutive
    points, and otherwise that from each point to its nearest neighbour. A single point gives 1, or
    0 if it is the whole reference.
    """
    found, true = _pair(front, reference)
    if not (len(found) and len(true)):
        return _without_points(true)
    ends = np.hypot.reduce(np.abs(_ends(found) - _ends(true)), axis=1).sum()
    if len(found) == 1:
        return float(ends > 0)
    if found.shape[1] == 2:
        gaps = curves.steps(curves.in_order(found))
    else:
        from scipy.spatial import KDTree

        gaps = np.asarray(KDTree(found).query(found, k=2)[0])[:, 1]
    whole = ends + gaps.sum()
    return float((ends + np.abs(gaps - gaps.mean()).sum()) / whole) if whole else 0.0


def relative_spread(front: ArrayLike, reference: ArrayLike, *, continuous: bool = False) -> float:
    """|spread of the reference - spread of the front|.

    With `continuous`, a reference of two objectives is first sampled evenly along its length, so
    that only its breaks count towards its own spread.
    """
    return abs(reference_spread(reference, continuous=continuous) - spread(front, reference))


def reference_spread(reference: ArrayLike, *, continuous: bool) -> float:
    """The reference's own term of `relative_spread`."""
    true = _points("reference", reference)
    if continuous and len(true) > 1 and true.shape[1] == 2:
        true = curves.evenly_sampled(curves.in_order(true))
    return spread(true, true)


def epsilon(front: ArrayLike, reference: ArrayLike) -> float:
    """Additive epsilon: how far the front must move to cover every reference point.

    It is in units of the reference's range, and negative if the front beats every reference point.
    """
    found, true = _scaled_pair(front, reference)
    if not (len(found) and len(true)):
        return _without_points(true)
    if _moocore_suits(found, true):
        return float(moocore.epsilon_additive(found, ref=true))
    return float(_shortfalls(found, true, "shift").max())


def igd_plus(front: ArrayLike, reference: ArrayLike) -> float:
    """IGD+: the mean distance from a reference point to the region that the front dominates.

    It is in units of the reference's range.
    """
    found, true = _scaled_pair(front, reference)
    if not (len(found) and len(true)):
        return _without_points(true)
    if _moocore_suits(found, true):
        return float(moocore.igd_plus(found, ref=true))
    return float(_shortfalls(found, true, "excess").mean())


def hypervolume(front: ArrayLike, reference: ArrayLike) -> float:
    """The volume that the front dominates, up to 1.1 in every scaled objective.

    It is exact for up to three objectives. It is also exact for up to 20,000 points in four
    objectives, 3,000 in five and 200 in six. Beyond that it is moocore's deterministic estimate,
    which is coarser for larger fronts.
    """
    found, true = _scaled_pair(front, reference)
    if not len(true):
        return math.nan
    found = found[(found < HYPERVOLUME_CORNER).all(axis=1)]
    if not len(found):
        return 0.0
    count, objectives = found.shape
    if objectives == 1:
        return float(HYPERVOLUME_CORNER - found.min())
    corner = np.full(objectives, HYPERVOLUME_CORNER)
    if count <= EXACT_HYPERVOLUME_POINTS.get(objectives, 1):
        return float(moocore.hypervolume(found, ref=corner))
    directions = min(MOST_DIRECTIONS, max(1, HYPERVOLUME_WORK // found.size))
    return float(moocore.hv_approx(found, ref=corner, nsamples=directions))


def investment_ratio(
    *,
    distance: float,
    relative_spread: float,
    evaluations: float,
    base_distance: float,
    base_relative_spread: float,
    base_evaluations: float,
) -> float:
    """The quality gained over a baseline for its cost: q / c if q >= 1, and else -c / q.

    q is the geometric mean of base / ours for the distance (GD or IGD) and for the relative spread.
    c is ours / base for the evaluations. Equal values have a ratio of 1, even if both are 0. Any
    other zero in q's denominator gives infinity, and any NaN gives NaN.
    """
    gains = (_ratio(base_distance, distance), _ratio(base_relative_spread, relative_spread))
    cost = _ratio(evaluations, base_evaluations)
    if any(math.isnan(value) for value in (*gains, cost)):
        return math.nan
    quality = math.inf if math.inf in gains else math.sqrt(gains[0] * gains[1])
    return _ratio(quality, cost) if quality >= 1 else -_ratio(cost, quality)


def without_outliers(values: ArrayLike) -> Floats:
    """The values within 1.5 interquartile ranges of the quartiles, in their order.

    NaN is dropped. Infinity counts as a very large number, and so stays only if it reaches into the
    quartiles.
    """
    numbers = np.asarray(values, dtype=np.float64).ravel()
    numbers = numbers[~np.isnan(numbers)]
    if not len(numbers):
        return numbers
    huge = np.finfo(np.float64).max / 8
    finite = np.clip(numbers, -huge, huge)
    low, high = np.quantile(finite, [0.25, 0.75])
    margin = OUTLIER_RANGES * (high - low)
    kept: Floats = numbers[(finite >= low - margin) & (finite <= high + margin)]
    return kept


def _points(name: str, given: ArrayLike) -> Floats:
    try:
        points = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None
    if points.shape == (0,):
        return points.reshape(0, 0)
    if points.ndim != 2 or (len(points) and not points.shape[1]):
        raise InputError(f"{name} has shape {points.shape}: give (points, objectives)")
    if not np.isfinite(points).all():
        raise InputError(f"{name} holds NaN or infinity: drop those points")
    return points


def _pair(front: ArrayLike, reference: ArrayLike) -> tuple[Floats, Floats]:
    found, true = _points("front", front), _points("reference", reference)
    if not len(found):
        return found.reshape(0, true.shape[1]), true
    if not len(true):
        return found, true.reshape(0, found.shape[1])
    if found.shape[1] != true.shape[1]:
        raise InputError(
            f"front has {found.shape[1]} objectives and reference {true.shape[1]}: "
            "give both as (points, objectives)"
        )
    return found, true


def _scaled_pair(front: ArrayLike, reference: ArrayLike) -> tuple[Floats, Floats]:
    """Scale both by the reference's range, or where that is 0, by its size or else by 1."""
    found, true = _pair(front, reference)
    if not len(true):
        return found, true
    ideal, extent = true.min(axis=0), np.ptp(true, axis=0)
    unit = np.where(extent > 0, extent, np.where(ideal != 0, np.abs(ideal), 1.0))
    return (found - ideal) / unit, (true - ideal) / unit


def _without_points(reference: Floats) -> float:
    return math.inf if len(reference) else math.nan


def _moocore_suits(front: Floats, reference: Floats) -> bool:
    return front.shape[1] > 1 and len(front) * len(reference) <= FEW_PAIRS


def _shortfalls(front: Floats, reference: Floats, measure: Measure) -> Floats:
    # A dominated point is never the nearest. Without such points, two objectives take the fast
    # path.
    best = front[moocore.is_nondominated(front)] if front.shape[1] <= 2 else front
    return nearest(reference, best, measure)[0]


def _attained(targets: Floats, best: Floats) -> Mask:
    """Whether one of the non-dominated points `best` is at least as good as each target."""
    if not len(targets):
        return np.zeros(0, dtype=np.bool_)
    if best.shape[1] == 2:
        first, second = curves.in_order(best).T
        last = np.searchsorted(first, targets[:, 0], side="right") - 1
        return np.asarray((last >= 0) & (second[last] <= targets[:, 1]))
    # Scaling by powers of two keeps the search's boxes compact, and every comparison exact.
    exponents = -np.frexp(np.ptp(best, axis=0))[1]
    return nearest(np.ldexp(targets, exponents), np.ldexp(best, exponents), "shift")[0] <= 0


def _ends(points: Floats) -> Floats:
    """The best point in each objective. A tie goes to the point with the least sum."""
    tied = [points[column == column.min()] for column in points.T]
    return np.array([rows[rows.sum(axis=1).argmin()] for rows in tied])


def _ratio(above: float, below: float) -> float:
    if above == below:
        return 1.0
    return float(above / below) if below else above * math.inf
