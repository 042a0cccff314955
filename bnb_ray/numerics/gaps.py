"""How far points lie beyond a front, or behind it."""

import moocore
import numpy as np

from bnb_ray.arrays import Floats, Mask
from bnb_ray.numerics.compiled import kernel

_SIGNATURE = "f8[::1](f8[:, ::1], f8[:, ::1], f8[::1])"


def nondominated(F: Floats) -> Mask:
    """Whether no other point dominates each one. Of equal points, only the first counts."""
    if F.shape[1] == 1 or len(F) <= 1:
        first: Mask = np.arange(len(F)) == (F[:, 0].argmin() if len(F) else 0)
        return first
    return np.asarray(moocore.is_nondominated(F), dtype=bool)


def gaps_to(front: Floats, points: Floats, scale: Floats) -> Floats:
    """The additive epsilon by which each point betters `front`, in units of `scale`.

    Positive: nothing in the front is as good in every objective. Zero: the point is on the front,
    or ties with it in one objective. Negative: it is dominated, by that depth. `front` is
    non-dominated and sorted by its first objective; if it is empty, every gap is infinite.
    """
    if not len(front):
        return np.full(len(points), np.inf)
    search = _by_bisection if front.shape[1] == 2 else _by_scanning
    return search(np.ascontiguousarray(front), np.ascontiguousarray(points), scale)


@kernel(_SIGNATURE)
def _by_bisection(front: Floats, points: Floats, scale: Floats) -> Floats:
    """The deciding member is one of the two beside the diagonal through the point."""
    gaps, across, up = np.empty(len(points)), scale[0], scale[1]
    for index in range(len(points)):
        x, y = points[index, 0], points[index, 1]
        diagonal, low, high = x / across - y / up, 0, len(front)
        while low < high:
            middle = (low + high) >> 1
            if front[middle, 0] / across - front[middle, 1] / up < diagonal:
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
