"""Choosing the points to fit to, when there are too many."""

import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.numerics.compiled import helper, kernel


@helper
def _distance(a: Floats, b: Floats, nominal: Mask) -> float:
    """The Euclidean distance, in which two different labels are a quarter of a range apart."""
    total = 0.0
    for j in range(len(a)):
        total += 0.25 * (a[j] != b[j]) if nominal[j] else (a[j] - b[j]) ** 2
    return float(np.sqrt(total))


@kernel("i8[::1](f8[:, ::1], f8[:, ::1], b1[::1], i8, i8, f8)")
def graded_subset(
    U: Floats, anchors: Floats, nominal: Mask, count: int, even: int, near: float
) -> Ints:
    """Pick `count` of the points `U` by farthest-point sampling, denser near the `anchors`.

    The first pick is the point nearest to an anchor, and the first `even` picks cover all points
    alike. Among the later picks, the spacing grows with the square of `near` plus the distance from
    the anchors.
    """
    reach, spacing = np.full(len(U), np.inf), np.full(len(U), np.inf)
    for i in range(len(U)):
        for anchor in anchors:
            reach[i] = min(reach[i], _distance(U[i], anchor, nominal))
    picks, weights = np.full(count, reach.argmin()), (reach + near) ** -2
    for turn in range(1, count):
        for i in range(len(U)):
            spacing[i] = min(spacing[i], _distance(U[i], U[picks[turn - 1]], nominal))
        spacing[picks[turn - 1]] = -1.0
        picks[turn] = (spacing if turn < even else spacing * weights).argmax()
    return picks
