"""Segments: the pieces of a leaf's own two-objective front, between traced points.

A segment is a parabola in the reals, from row `a` (better in the first objective) to row `b`. Its
fields:

- `bend`, `sag`: how far its middle lies from the chord's, in the reals and in the objectives.
- `shift`: a further step at its middle, which keeps interpolated designs inside curved constraints.
- `hessian`: the Hessian estimate that the next descent inherits.
- `error`: the estimated distance of interpolated designs from the leaf's front, scaled.
- `margin`: how much better than predicted the objectives along it may turn out, scaled.
- `filled`: how many designs have been interpolated along it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.numerics.compiled import kernel
from bnb_ray.problem.space import Space

Segments = NDArray[Any]

# With more reals than this, a segment keeps only its Hessian's diagonal.
_FULL_HESSIAN = 32
# At how many points a segment is compared with the archive.
_SAMPLES = 9


def kept_hessian(space: Space) -> Ints:
    """The flat positions of the Hessian entries that a segment keeps."""
    n = len(space.reals)
    return np.arange(n * n) if n <= _FULL_HESSIAN else np.arange(n) * (n + 1)


def no_segments(space: Space) -> Segments:
    n = len(space.reals)
    fields = [
        ("a", "f8", (space.width,)),
        ("b", "f8", (space.width,)),
        ("bend", "f8", (n,)),
        ("sag", "f8", (2,)),
        ("shift", "f8", (n,)),
        ("hessian", "f8", (len(kept_hessian(space)),)),
        ("error", "f8"),
        ("margin", "f8"),
        ("filled", "i8"),
    ]
    return np.zeros(0, dtype=fields)


def extents(space: Space, segments: Segments, scale: Floats) -> Floats:
    """The scaled distance each one covers in each objective."""
    return np.abs(space.F(segments["b"]) - space.F(segments["a"])) / scale


def lengths(space: Space, segments: Segments, scale: Floats) -> Floats:
    """The epsilon that each one leaves if it is straight and unfilled, about.

    The second term keeps nearly flat stretches from being left bare.
    """
    across, down = extents(space, segments, scale).T
    length: Floats = across * down / (across + down) + 0.03 * (across + down)
    return length


def rough(segments: Segments, smooth: float, sure: float) -> Mask:
    """Whether each one's error exceeds `smooth`, or its margin `sure`."""
    return np.asarray((segments["error"] > smooth) | (segments["margin"] > sure))


def hopes_at(
    space: Space, segments: Segments, which: Ints, places: Floats, scale: Floats
) -> Floats:
    """The best objectives to hope for at each of `places`, along the segment `which` names for it.

    That is the prediction less the margin, but no better than the segment's own ideal point.
    """
    a, b = space.F(segments["a"]), space.F(segments["b"])
    return _hopes_at(a, b, segments["sag"], segments["margin"], which, places, scale)


@kernel("f8[:, ::1](f8[:, :], f8[:, :], f8[:, :], f8[:], i8[::1], f8[::1], f8[::1])")
def _hopes_at(
    a: Floats, b: Floats, sag: Floats, margin: Floats, which: Ints, places: Floats, scale: Floats
) -> Floats:
    best = np.empty((len(which), 2))
    for index, i in enumerate(which):
        s = places[index]
        for k in range(2):
            change = s * (b[i, k] - a[i, k] + (1 - s) * (4 * sag[i, k]))
            best[index, k] = max(a[i, k] - margin[i] * scale[k] + change, min(a[i, k], b[i, k]))
    return best


def outline(space: Space, segments: Segments, scale: Floats) -> Floats:
    """A few hopes along each segment in turn. A `scale` of zero gives the predictions alone."""
    which, samples = np.divmod(np.arange(len(segments) * _SAMPLES), _SAMPLES)
    return hopes_at(space, segments, which, samples / (_SAMPLES - 1), scale)


def hopes(
    space: Space, segments: Segments, scale: Floats, gaps: Callable[[Floats], Floats]
) -> Floats:
    """By how much each one may better the front whose `gaps` are given.

    The outline is taken as a staircase, so that no sliver between two of its points is missed.
    """
    points = outline(space, segments, scale).reshape(len(segments), _SAMPLES, 2)
    corners = points[:, :-1].copy()
    corners[..., 1] = points[:, 1:, 1]
    return np.asarray(gaps(corners.reshape(-1, 2)).reshape(-1, _SAMPLES - 1).max(axis=1))


def designs_at(space: Space, segments: Segments, which: Ints, places: Floats) -> Floats:
    """The design at each of `places`, along the segment that `which` names for it."""
    a, b, s = space.X(segments["a"])[which], space.X(segments["b"])[which], places[:, None]
    X = a + s * (b - a)
    X[:, space.reals] += 4 * s * (1 - s) * (segments["bend"] + segments["shift"])[which]
    return np.clip(X, space.lower, space.upper)
