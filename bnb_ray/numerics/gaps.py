"""Gaps: how far points lie ahead of a front, or behind it."""

import moocore
import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.numerics.compiled import kernel

_SIGNATURE = "f8[::1](f8[:, ::1], f8[:, ::1], f8[::1])"
# Area is counted out to this many extents beyond a front's ends.
_BEYOND = 0.2


def nondominated(F: Floats) -> Mask:
    """Whether no other point dominates each one. Of equal points, only the first counts."""
    if F.shape[1] == 1 or len(F) <= 1:
        first: Mask = np.arange(len(F)) == (F[:, 0].argmin() if len(F) else 0)
        return first
    if F.shape[1] > 2:
        return np.asarray(moocore.is_nondominated(F), dtype=bool)
    kept = np.zeros(len(F), dtype=bool)
    kept[front_of(F)] = True
    return kept


def front_of(F: Floats) -> Ints:
    """The positions of the `nondominated` points, sorted by the first objective."""
    order = F[:, 0].argsort(kind="stable")
    return _staircase(F, order) if F.shape[1] == 2 else order[nondominated(F)[order]]


@kernel("i8[::1](Array(f8, 2, 'A', readonly=True), i8[::1])")
def _staircase(F: Floats, order: Ints) -> Ints:
    size = 0
    for point in order:
        last = order[max(size - 1, 0)]
        if not size or F[point, 1] < F[last, 1]:
            size += int(not size or F[point, 0] != F[last, 0])
            order[size - 1] = point
    return order[:size]


def gaps_to(front: Floats, points: Floats, scale: Floats) -> Floats:
    """The gap of each point: the additive epsilon by which it is ahead of `front`, over `scale`.

    A gap is positive if nothing in the front is as good in every objective. It is zero if the point
    is on the front, or ties with it in one objective. It is negative if the point is dominated.
    `front` must be non-dominated and sorted by its first objective. If it is empty, every gap is
    infinite.
    """
    if not len(front):
        return np.full(len(points), np.inf)
    search = gaps_by_bisection if front.shape[1] == 2 else _by_scanning
    return search(np.ascontiguousarray(front), np.ascontiguousarray(points), scale)


@kernel(_SIGNATURE)
def gaps_by_bisection(front: Floats, points: Floats, scale: Floats) -> Floats:
    """`gaps_to` for two objectives, where only the members beside a point's diagonal matter."""
    gaps, across, up = np.empty(len(points)), scale[0], scale[1]
    per_x, per_y = 1 / across, 1 / up
    for index in range(len(points)):
        x, y = points[index, 0], points[index, 1]
        low, high = 0, len(front)
        while low < high:
            middle = (low + high) >> 1
            if (front[middle, 0] - x) * per_x < (front[middle, 1] - y) * per_y:
                low = middle + 1
            else:
                high = middle
        gaps[index] = np.inf
        for member in (max(low - 1, 0), min(low, len(front) - 1)):
            ahead = max((front[member, 0] - x) / across, (front[member, 1] - y) / up)
            gaps[index] = min(gaps[index], ahead)
    return gaps


@kernel(_SIGNATURE)
def _by_scanning(front: Floats, points: Floats, scale: Floats) -> Floats:
    gaps, weights = np.empty(len(points)), 1 / scale
    # A coarse pass gives a bound with which the full one can skip most members and stop early.
    strides = (max(1, len(front) // 200), 1)
    for index in range(len(points)):
        least = np.inf
        for stride in strides:
            for member in range(0, len(front), stride):
                greatest = (front[member, 0] - points[index, 0]) * weights[0]
                if greatest >= least:
                    break
                for k in range(1, len(weights)):
                    greatest = max(greatest, (front[member, k] - points[index, k]) * weights[k])
                least = min(least, greatest)
        gaps[index] = least
    return gaps


@kernel("f8(f8[:, ::1], f8[:, ::1], f8[::1])")
def area_added(front: Floats, points: Floats, scale: Floats) -> float:
    """The scaled area that `points` dominate and `front` does not. Both are two-objective fronts.

    A point counts as at most one extent beyond the front, so that no single one outweighs all
    others.
    """
    if not len(points):
        return 0.0
    left, bottom = front[0, 0] - scale[0], front[-1, 1] - scale[1]
    right = min(max(points[-1, 0], front[-1, 0]), front[-1, 0] + scale[0]) + _BEYOND * scale[0]
    top = min(max(points[0, 1], front[0, 1]), front[0, 1] + scale[1]) + _BEYOND * scale[1]
    area, x, before, after, member, point = 0.0, left, top, top, 0, 0
    while x < right:
        next_member = front[member, 0] if member < len(front) else np.inf
        next_point = points[point, 0] if point < len(points) else np.inf
        edge = min(max(min(next_member, next_point), left), right)
        area, x = area + (edge - x) / scale[0] * max(before - after, 0.0), edge
        if next_member < next_point:
            before, member = front[member, 1], member + 1
        elif point < len(points):
            after, point = min(max(points[point, 1], bottom), top), point + 1
        else:
            break
    return float(area / scale[1])
