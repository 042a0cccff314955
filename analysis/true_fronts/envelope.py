"""The non-dominated part of a union of falling curves, cut exactly where they cross."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bnb_ray.arrays import Floats, Ints

# The curves are first compared at this many levels, and at their ends. A curve that dips under
# another only between two neighbouring levels is missed.
LEVELS = 4096
# This many halvings take a gap between two levels down to rounding error.
HALVINGS = 42
# Heights closer than this, relative to the largest, differ by rounding alone.
TIE = 1e-13
# This many chords measure a stretch's length. They affect the spacing of the points, not their
# accuracy.
CHORDS = 2048


class Curve(NamedTuple):
    """The points `(level, height(level))` from `start` to `end`, along which the height falls."""

    start: float
    end: float
    height: Callable[[Floats], Floats]


class _Stretch(NamedTuple):
    """The levels over which one curve is the front, and its heights at both ends."""

    owner: int
    start: float
    end: float
    top: float
    bottom: float


def arc(x: float, y: float, radius: float) -> Curve:
    """The lower left quarter of a circle about `(x, y)`; the upper right one if `radius < 0`."""
    upright = x - radius

    def height(level: Floats) -> Floats:
        # Measured from the upright end, which so comes out exact.
        depth = np.abs(level - upright)
        return y - math.copysign(1, radius) * np.sqrt(depth * (2 * abs(radius) - depth))

    return Curve(min(upright, x), max(upright, x), height)


def envelope(curves: Sequence[Curve], count: int) -> tuple[Floats, Ints]:
    """About `count` non-dominated points, `(points, 2)` by rising level, and each one's curve.

    The points are evenly spaced along the curves. Each stretch includes its ends, but stops half
    a step short of an end that its neighbour dominates or shares.
    """
    tie = TIE * max(np.abs(c.height(np.array([c.start, c.end]))).max() for c in curves)
    stretches = _stretches(curves, tie)
    lengths = [_lengths(curves[stretch.owner], stretch) for stretch in stretches]
    step = sum(length[-1] for length in lengths) / count
    points, owners = [], []
    for index, (stretch, length) in enumerate(zip(stretches, lengths, strict=True)):
        steps = math.ceil(length[-1] / step) if length[-1] else 0
        shares = np.linspace(0, 1, steps + 1)
        if steps and index and _joined(stretches[index - 1], stretch, tie):
            shares[0] = 0.5 / steps
        if steps and index + 1 < len(stretches) and _undercut(stretch, stretches[index + 1], tie):
            shares[-1] = 1 - 0.5 / steps
        turns = np.interp(shares * length[-1], length, np.linspace(0, 1, CHORDS + 1))
        levels = np.unique(_levels(stretch, turns))
        points.append(np.column_stack([levels, curves[stretch.owner].height(levels)]))
        owners.append(np.full(len(levels), stretch.owner))
    return np.concatenate(points), np.concatenate(owners)


def _stretches(curves: Sequence[Curve], tie: float) -> list[_Stretch]:
    ends = np.array([(curve.start, curve.end) for curve in curves])
    levels = np.union1d(np.linspace(ends.min(), ends.max(), LEVELS), ends)
    owners = _owners(curves, levels, tie)
    for _ in range(HALVINGS):
        after = np.flatnonzero(np.diff(owners)) + 1
        middles = (levels[after - 1] + levels[after]) / 2
        levels = np.insert(levels, after, middles)
        owners = np.insert(owners, after, _owners(curves, middles, tie))
    firsts = np.flatnonzero(np.diff(owners, prepend=-1))
    stretches: list[_Stretch] = []
    for owner, owned in zip(owners[firsts].tolist(), np.split(levels, firsts[1:]), strict=True):
        span = np.minimum(owned[[0, -1]], curves[owner].end)
        top, bottom = curves[owner].height(span)
        if not stretches or bottom < stretches[-1].bottom - 2 * tie:
            stretches.append(_Stretch(owner, span[0], span[1], top, bottom))
    return stretches


def _owners(curves: Sequence[Curve], levels: Floats, tie: float) -> Ints:
    """The curve that gets lowest at or before each level; the first of those that tie."""
    heights = np.full((len(curves), len(levels)), np.inf)
    for row, curve in zip(heights, curves, strict=True):
        begun = levels >= curve.start
        row[begun] = curve.height(np.minimum(levels[begun], curve.end))
    owners: Ints = np.argmax(heights <= heights.min(axis=0) + tie, axis=0)
    return owners


def _levels(stretch: _Stretch, turns: Floats) -> Floats:
    """Levels for `turns` from 0 to 1, crowded at the ends, where a curve may stand upright."""
    share = np.sin(np.pi / 2 * turns) ** 2
    levels: Floats = stretch.start * (1 - share) + stretch.end * share
    return levels.clip(stretch.start, stretch.end)


def _lengths(curve: Curve, stretch: _Stretch) -> Floats:
    """The length of a stretch up to each of its chords' ends."""
    levels = _levels(stretch, np.linspace(0, 1, CHORDS + 1))
    return np.append(0, np.hypot(np.diff(levels), np.diff(curve.height(levels))).cumsum())


def _joined(before: _Stretch, after: _Stretch, tie: float) -> bool:
    """Whether `after` sets out no lower than `before` ended."""
    # Steep curves turn the rounding of a level into a larger one of the height.
    return after.top >= before.bottom - 1000 * tie


def _undercut(before: _Stretch, after: _Stretch, tie: float) -> bool:
    """Whether `after` sets out directly below the end of `before`."""
    adjacent = after.start - before.end <= TIE * (after.end - before.start + abs(after.start))
    return adjacent and not _joined(before, after, tie)
