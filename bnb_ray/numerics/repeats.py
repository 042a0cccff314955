"""Points of a front that are one but for rounding, such as a design and its finite differences."""

import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.numerics.compiled import helper, kernel

# The front may break beside a point, if the gap there is this many times that on its other side.
_BREAK = 2.0


@helper
def _gap(F: Floats, scale: Floats, rows: Floats, slots: Ints, allowed: Floats, i: int) -> float:
    """From point `i` to the next on a two-objective front; infinite between leaves and at ends."""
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
    """Mark the points to drop. `F` is in order of objective 1, and `rows[slots]` has its designs.

    A run is the points within `near` of its first, scaled, whose variables differ from that one's
    by `allowed` at most. One of each run stays, and it is an end if the run has one: only the end
    dominates the designs that tie with it in one objective. The best point in an objective comes
    first, then the end of a piece of the front, then the design with most variables on their
    bounds, as exact ends usually are, and then the least sum of objectives.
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
