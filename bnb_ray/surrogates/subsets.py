"""Choosing the points to fit to, when there are too many."""

import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.numerics.compiled import helper, kernel


@helper
def _distance(a: Floats, b: Floats, nominal: Mask) -> float:
    """Euclidean, where two different labels are a quarter of a range apart."""
    total = 0.0
    for j in range(len(a)):
        total += 0.25 * (a[j] != b[j]) if nominal[j] else (a[j] - b[j]) ** 2
    return float(np.sqrt(total))


@kernel("i8[::1](f8[:, ::1], f8[:, ::1], b1[::1], i8, i8, f8)")
def graded_subset(
    U: Floats, anchors: Floats, nominal: Mask, count: int, even: int, near: float
) -> Ints:
    """`count` of the points `U`, by farthest-point sampling from the one nearest the `anchors`.

    The first `even` of them cover all points alike. Among the others, the spacing grows as the
    square of the distance from the anchors plus `near`.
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
