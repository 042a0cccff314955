"""The arithmetic of splitting a segment, compiled.

A kernel cannot take the records of `segments`, whose type depends on the problem. So here a segment
is *flat*: the numbers of its fields in their order. `layout` is `(variables, width, reals)`.
"""

import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.numerics.compiled import helper, kernel
from bnb_ray.numerics.gaps import gaps_by_bisection
from bnb_ray.problem.encoding.space import VIOLATION
from bnb_ray.search.strategies.continuation.segments import SAMPLES, hope_at, length_of

# The positions of the last three fields in a flat segment.
ERROR, MARGIN, FILLED = -3, -2, -1
_LAYOUT = "i8, i8, i8[::1]"


@helper
def _vectors(segment: Floats, width: int, reals: Ints) -> tuple[Floats, ...]:
    """Views of the fields `a`, `b`, `bend`, `sag`, `shift` and `hessian` of a flat segment."""
    sag = 2 * width + len(reals)
    hessian = sag + 2 + len(reals)
    return (
        segment[:width],
        segment[width : 2 * width],
        segment[2 * width : sag],
        segment[sag : sag + 2],
        segment[sag + 2 : hessian],
        segment[hessian:ERROR],
    )


@kernel(f"f8[:, ::1](f8[::1], {_LAYOUT}, f8[::1], f8[::1], b1)")
def middle(
    segment: Floats,
    variables: int,
    width: int,
    reals: Ints,
    lower: Floats,
    upper: Floats,
    shifted: bool,
) -> Floats:
    """The design that is predicted at the segment's middle, as a batch of one."""
    a, b, bend, _, shift, _ = _vectors(segment, width, reals)
    X = np.empty((1, variables))
    for j in range(variables):
        X[0, j] = (a[j] + b[j]) / 2
    for p, j in enumerate(reals):
        X[0, j] = min(max(X[0, j] + (bend[p] + shifted * shift[p]), lower[j]), upper[j])
    return X


@kernel("f8(f8[::1], i8, f8[::1], f8[::1])")
def place_of(segment: Floats, variables: int, row: Floats, scale: Floats) -> float:
    """Where a row lies along the segment, from 0 at `a` to 1 at `b`. It is -1 for a void row."""
    if row[VIOLATION] == np.inf:
        return -1.0
    a, b, F = segment[variables:], segment[len(row) + variables :], row[variables:]
    extent = (b[0] - a[0]) / scale[0] - (b[1] - a[1]) / scale[1]
    return float(((F[0] - a[0]) / scale[0] - (F[1] - a[1]) / scale[1]) / extent)


@kernel("f8[:, ::1](f8[:, ::1], i8, i8, f8[::1])")
def between(knots: Floats, variables: int, size: int, scale: Floats) -> Floats:
    """Make flat segments of length `size` between `knots`, knowing only their ends.

    There is one from each knot to the next, if that is worse in the first objective and better in
    the second.
    """
    width, count = knots.shape[1], 0
    segments = np.zeros((max(len(knots) - 1, 0), size))
    for index in range(len(segments)):
        a, b = knots[index], knots[index + 1]
        across, down = b[variables] - a[variables], a[variables + 1] - b[variables + 1]
        if across > 0 and down > 0:
            for column in range(width):
                segments[count, column], segments[count, width + column] = a[column], b[column]
            across, down = across / scale[0], down / scale[1]
            segments[count, ERROR], segments[count, MARGIN] = (
                (across + down) / 4,
                min(across, down) / 2,
            )
            count += 1
    return segments[:count]


@kernel(f"f8[:, ::1](f8[::1], {_LAYOUT}, f8[::1], f8[::1], b1)")
def halves(
    segment: Floats,
    variables: int,
    width: int,
    reals: Ints,
    knot: Floats,
    scale: Floats,
    regular: bool,
) -> Floats:
    """Split the segment at a `knot`. If that is `regular`, the parts follow the same parabola."""
    a, b, bend, sag, shift, hessian = _vectors(segment, width, reals)
    knots = np.empty((3, width))
    for column in range(width):
        knots[0, column], knots[1, column], knots[2, column] = a[column], knot[column], b[column]
    parts = between(knots, variables, len(segment), scale)
    if not regular:
        return parts
    # How far the knot lies from where it was expected, across the chord.
    measured, surprise, extent = np.empty(2), 0.0, 0.0
    for k in range(2):
        own, other = variables + k, variables + 1 - k
        measured[k], side = (
            knot[own] - (a[own] + b[own]) / 2,
            abs(b[other] - a[other]) / scale[1 - k],
        )
        surprise, extent = surprise + (measured[k] - sag[k]) / scale[k] * side, extent + side
    for part in parts:
        p, q, its_bend, its_sag, its_shift, its_hessian = _vectors(part, width, reals)
        for index, j in enumerate(reals):
            # A real that is equal at both ends, as on a bound, stays so between them.
            if p[j] != q[j]:
                its_bend[index], its_shift[index] = bend[index] / 4, shift[index] / 4
        for index in range(len(hessian)):
            its_hessian[index] = hessian[index]
        its_sag[0], its_sag[1] = measured[0] / 4, measured[1] / 4
        part[ERROR], part[FILLED] = segment[ERROR], segment[FILLED] // 2
        part[MARGIN] = abs(surprise) / extent / 4 + segment[MARGIN] / 16 + segment[ERROR]
    return parts


@kernel(f"void(f8[::1], {_LAYOUT}, f8[::1], f8[::1], f8[::1], f8)")
def correct(
    segment: Floats,
    variables: int,
    width: int,
    reals: Ints,
    knot: Floats,
    inward: Floats,
    estimate: Floats,
    error: float,
) -> None:
    """Bend the segment through the `knot` that a descent found, and store what that learnt."""
    a, b, bend, _, shift, hessian = _vectors(segment, width, reals)
    for index, j in enumerate(reals):
        bend[index], shift[index] = knot[j] - (a[j] + b[j]) / 2, inward[index]
    for index in range(len(hessian)):
        hessian[index] = estimate[index]
    segment[ERROR] = error


@kernel(f"b1[::1](f8[:, ::1], {_LAYOUT}, f8[:, ::1], f8[::1], UniTuple(f8, 3))")
def worth_splitting(
    segments: Floats,
    variables: int,
    width: int,
    reals: Ints,
    front: Floats,
    scale: Floats,
    limits: tuple[float, float, float],
) -> Mask:
    """Whether each segment is inaccurate, long enough to split, and may be ahead of the `front`.

    `limits` has the largest error and the largest margin of an accurate segment, and the least
    length.
    """
    smooth, sure, shortest = limits
    worth, corners = np.zeros(len(segments), dtype=np.bool_), np.empty((SAMPLES - 1, 2))
    for index in range(len(segments)):
        segment = segments[index]
        a, b, _, sag, _, _ = _vectors(segment, width, reals)
        a, b, margin = a[variables:], b[variables:], segment[MARGIN]
        if (segment[ERROR] > smooth or margin > sure) and length_of(a, b, scale) > shortest:
            for corner in range(len(corners)):
                for k in range(2):
                    place = (corner + k) / len(corners)
                    corners[corner, k] = hope_at(a[k], b[k], sag[k], margin * scale[k], place)
            worth[index] = not len(front) or gaps_by_bisection(front, corners, scale).max() > 0
    return worth
