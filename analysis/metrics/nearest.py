"""For each of many queries, the nearest of many points, without comparing every pair.

moocore compares every pair, which takes a minute for the IGD+ of two fronts of 100,000 points.
"""

from typing import Literal

import numpy as np

from bnb_ray.arrays import Floats, Ints

# The distance of a point from a query is a function of `point - query`. `euclidean` is its length,
# `excess` is the length of its positive part, and `shift` is its largest entry.
Measure = Literal["euclidean", "excess", "shift"]

# Up to this many pairs, comparing all of them takes only some hundredths of a second.
FEW_PAIRS = 1_000_000
# Sums of squares of numbers up to 2**480 stay below the largest float, 2**1024.
LARGEST_EXPONENT = 480


def nearest(queries: Floats, points: Floats, measure: Measure) -> tuple[Floats, Ints]:
    """Each query's least distance to a point, and the row of such a point.

    Both arrays must be finite and not empty, with one column for each objective.
    """
    # Scaling by a power of two is exact, and keeps the squares of 1e200 and of 1e-200 in range.
    exponent = LARGEST_EXPONENT - int(np.frexp(max(np.abs(queries).max(), np.abs(points).max()))[1])
    queries, points = np.ldexp(queries, exponent), np.ldexp(points, exponent)
    query_order, point_order = _staircase_order(queries), _staircase_order(points)
    if query_order is not None and point_order is not None:
        rows = np.empty(len(queries), dtype=np.int64)
        along = _along_staircases(queries[query_order], points[point_order], measure)
        rows[query_order] = point_order[along]
    elif len(queries) * len(points) <= FEW_PAIRS:
        differences = [p - q[:, None] for p, q in zip(points.T, queries.T, strict=True)]
        rows = _cost(differences, measure).argmin(axis=1)
    else:
        from bnb_ray.analysis.metrics.box_tree import nearest_rows

        rows = nearest_rows(queries, points, measure)
    cost = _cost(list((points[rows] - queries).T), measure)
    return np.ldexp(cost if measure == "shift" else np.sqrt(cost), -exponent), rows


def _cost(differences: list[Floats], measure: Measure) -> Floats:
    """The measure, squared where it is a length."""
    if measure == "shift":
        return np.asarray(np.max(differences, axis=0))
    if measure == "excess":
        differences = [np.maximum(difference, 0.0) for difference in differences]
    return np.asarray(sum(difference**2 for difference in differences))


def _staircase_order(points: Floats) -> Ints | None:
    """The order in which the first of two objectives rises and the second falls, if one exists."""
    if points.shape[1] != 2:
        return None
    order = np.argsort(points[:, 0] - points[:, 1], kind="stable")
    steps = np.diff(points[order], axis=0)
    return order if (steps[:, 0] >= 0).all() and (steps[:, 1] <= 0).all() else None


def _along_staircases(queries: Floats, points: Floats, measure: Measure) -> Ints:
    """The nearest point to each query, when both are sorted fronts of two objectives.

    A later query then never has an earlier nearest point. So each round answers the queries halfway
    between those already answered, and searches only between their answers. A round looks at each
    point about once.
    """
    count = len(queries)
    columns = [(np.ascontiguousarray(p), q) for p, q in zip(points.T, queries.T, strict=True)]
    # Entry k answers query k - 1; the two outer entries bound the search.
    answers = np.zeros(count + 2, dtype=np.int64)
    answers[-1] = len(points) - 1
    stride = 1 << (count.bit_length() - 1)
    while stride:
        asked = np.arange(stride, count + 1, 2 * stride)
        first = answers[asked - stride]
        widths = answers[np.minimum(asked + stride, count + 1)] - first + 1
        starts = np.cumsum(widths) - widths
        rows = np.arange(widths.sum()) + np.repeat(first - starts, widths)
        cost = _cost([p[rows] - np.repeat(q[asked - 1], widths) for p, q in columns], measure)
        least = np.flatnonzero(cost == np.repeat(np.minimum.reduceat(cost, starts), widths))
        answers[asked] = rows[least[np.searchsorted(least, starts)]]
        stride //= 2
    return answers[1:-1]
