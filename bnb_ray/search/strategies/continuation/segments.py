"""Segments: the pieces of a leaf's own two-objective front, between traced points.

A segment is a parabola in the reals, from row `a`, which is better in the first objective, to row
`b`. These are its other fields:

- `bend` and `sag` are how far its middle lies from that of the chord, in the reals and in the
  objectives.
- `shift` is a further step at its middle, which keeps interpolated designs inside curved
  constraints.
- `hessian` is the estimate of the Hessian that the next descent inherits.
- `error` is the estimated distance of interpolated designs from the leaf's front, scaled.
- `margin` is how much better than predicted its objectives may turn out, scaled.
- `filled` is the number of designs that have been interpolated along it.

A *hope* is an optimistic estimate of the objectives: the prediction less the margin.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.numerics.compiled import helper, kernel
from bnb_ray.problem.encoding.space import Space

Segments = NDArray[Any]

# With more reals than this, a segment keeps only its Hessian's diagonal.
_FULL_HESSIAN = 32
# A segment is compared with the archive at this many points.
SAMPLES = 9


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
        ("filled", "f8"),
    ]
    return np.zeros(0, dtype=fields)


def flat(segments: Segments) -> Floats:
    """Each segment's fields as one row of numbers."""
    return segments.view(float).reshape(len(segments), segments.dtype.itemsize // 8)


def lengths(space: Space, segments: Segments, scale: Floats) -> Floats:
    """Each segment's length: roughly the epsilon that it leaves if it is straight and unfilled."""
    return _lengths(space.F(segments["a"]), space.F(segments["b"]), scale)


@kernel("f8[::1](f8[:, :], f8[:, :], f8[::1])")
def _lengths(a: Floats, b: Floats, scale: Floats) -> Floats:
    found = np.empty(len(a))
    for i in range(len(a)):
        found[i] = length_of(a[i], b[i], scale)
    return found


@helper
def length_of(a: Floats, b: Floats, scale: Floats) -> float:
    across, down = abs(b[0] - a[0]) / scale[0], abs(b[1] - a[1]) / scale[1]
    # The second term makes sure that nearly flat stretches get some points too.
    return float(across * down / (across + down) + 0.03 * (across + down))


def rough(segments: Segments, smooth: float, sure: float) -> Mask:
    """Whether each segment's error exceeds `smooth`, or its margin exceeds `sure`."""
    return np.asarray((segments["error"] > smooth) | (segments["margin"] > sure))


def hopes_at(
    space: Space, segments: Segments, which: Ints, places: Floats, scale: Floats
) -> Floats:
    """The hope at each of the `places`, along the segment that `which` names for it.

    A hope is never better than its segment's own ideal point.
    """
    a, b = space.F(segments["a"]), space.F(segments["b"])
    return _hopes_at(a, b, segments["sag"], segments["margin"], which, places, scale)


@kernel("f8[:, ::1](f8[:, :], f8[:, :], f8[:, :], f8[:], i8[::1], f8[::1], f8[::1])")
def _hopes_at(
    a: Floats, b: Floats, sag: Floats, margin: Floats, which: Ints, places: Floats, scale: Floats
) -> Floats:
    best = np.empty((len(which), 2))
    for index, i in enumerate(which):
        for k in range(2):
            doubt = margin[i] * scale[k]
            best[index, k] = hope_at(a[i, k], b[i, k], sag[i, k], doubt, places[index])
    return best


@helper
def hope_at(a: float, b: float, sag: float, margin: float, place: float) -> float:
    return max(a - margin + place * (b - a + (1 - place) * (4 * sag)), min(a, b))


def outline(space: Space, segments: Segments, scale: Floats) -> Floats:
    """A few hopes along each segment in turn. With a `scale` of zero they are plain predictions."""
    return hopes_at(space, segments, *_samples(len(segments)), scale)


@kernel("Tuple((i8[::1], f8[::1]))(i8)")
def _samples(count: int) -> tuple[Ints, Floats]:
    which, places = np.empty(count * SAMPLES, dtype=np.int64), np.empty(count * SAMPLES)
    for index in range(len(which)):
        which[index], places[index] = index // SAMPLES, index % SAMPLES / (SAMPLES - 1)
    return which, places


def hopes(
    space: Space, segments: Segments, scale: Floats, gaps: Callable[[Floats], Floats]
) -> Floats:
    """How far each segment may be ahead of the front, which the function `gaps` measures against.

    The outline is taken as a staircase, so that no sliver between two of its points is missed.
    """
    corners = outline(space, segments, scale)
    corners[:-1, 1] = corners[1:, 1]
    return np.asarray(gaps(corners).reshape(-1, SAMPLES)[:, :-1].max(axis=1))


def designs_at(space: Space, segments: Segments, which: Ints, places: Floats) -> Floats:
    """The design at each of `places`, along the segment that `which` names for it."""
    a, b, s = space.X(segments["a"][which]), space.X(segments["b"][which]), places[:, None]
    X = a + s * (b - a)
    X[:, space.reals] += 4 * s * (1 - s) * (segments["bend"][which] + segments["shift"][which])
    return np.minimum(np.maximum(X, space.lower), space.upper)
