"""Finding points of a front that differ only by rounding, as finite differences make them."""

import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.numerics.compiled import helper, kernel

# A point counts as the end of a piece of the front if the gap on one side of it is this many times
# the gap on the other.
_BREAK = 2.0


@helper
def _gap(F: Floats, scale: Floats, rows: Floats, slots: Ints, allowed: Floats, i: int) -> float:
    """The gap from point `i` to the next. It is infinite between leaves and beyond the ends."""
    if i < 0 or i + 1 >= len(F):
        return np.inf
    for j in range(len(allowed)):
        if allowed[j] == 0 and rows[slots[i], j] != rows[slots[i + 1], j]:
            return np.inf
    return float((F[i + 1, 0] - F[i, 0]) / scale[0] + (F[i, 1] - F[i + 1, 1]) / scale[1])


@kernel("b1[::1](f8[:, ::1], f8[::1], f8, f8[:, ::1], i8[::1], f8[::1], f8[::1], f8[::1])")
def near_repeats(
    F: Floats,
    scale: Floats,
    near: float,
    rows: Floats,
    slots: Ints,
    lower: Floats,
    upper: Floats,
    allowed: Floats,
) -> Mask:
    """Mark the points to drop. `F` is sorted, and `rows[slots]` has its designs.

    A cluster consists of the points within `near` of its first point, scaled, whose variables
    differ from that one's by at most `allowed`. One point of each cluster stays. It is an end if
    the cluster has one, since only the end dominates the designs that tie with it in one objective.

    The order of preference is: the best point in some objective, the end of a piece of the front,
    the design with the most variables on their bounds (as exact ends usually are), and the least
    sum of objectives.
    """
    count, objectives = F.shape
    dropped, best = np.zeros(count, dtype=np.bool_), np.zeros(count, dtype=np.bool_)
    for k in range(objectives if count else 0):
        best[F[:, k].argmin()] = True
    first = 0
    while first < count:
        last, same = first, True
        while same and last + 1 < count:
            for k in range(objectives):
                same = same and abs(F[last + 1, k] - F[first, k]) <= near * scale[k]
            for j in range(len(allowed) if same else 0):
                same = same and abs(rows[slots[last + 1], j] - rows[slots[first], j]) <= allowed[j]
            last += int(same)
        if last > first:
            end = -1
            if objectives == 2:
                before = _gap(F, scale, rows, slots, allowed, first - 1)
                after = _gap(F, scale, rows, slots, allowed, last)
                end = first if before > _BREAK * after else last if after > _BREAK * before else -1
            kept, highest = first, (-1, 0, 0.0)
            for i in range(first, last + 1):
                on_bounds, height = 0, 0.0
                for j in range(len(allowed)):
                    on_bounds += int(rows[slots[i], j] == lower[j] or rows[slots[i], j] == upper[j])
                for k in range(objectives):
                    height += (F[i, k] - F[first, k]) / scale[k]
                claim = (2 if best[i] else int(i == end), on_bounds, -height)
                if claim > highest:
                    kept, highest = i, claim
                dropped[i] = not best[i] or last - first + 1 == count
            dropped[kept] = False
        first = last + 1
    return dropped
