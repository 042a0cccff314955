"""A continuous front of two objectives as a curve, which joins its samples in order."""

import numpy as np

from bnb_ray.analysis.metrics.nearest import nearest
from bnb_ray.arrays import Floats, Mask

# A step between samples is a break in the front if it is this many times the usual step nearby.
BREAK_FACTOR = 4
# The spread of an evenly sampled curve has settled to four digits by this many samples.
EVEN_SAMPLES = 100_000


def in_order(points: Floats) -> Floats:
    return points[np.lexsort((-points[:, 1], points[:, 0]))]


def steps(curve: Floats) -> Floats:
    return np.asarray(np.hypot(*np.diff(curve, axis=0).T))


def joins(curve: Floats) -> Mask:
    """Which consecutive samples of a sorted two-objective front lie on one unbroken piece."""
    from scipy.ndimage import median_filter

    lengths = steps(curve)
    # The median of nine steps is not misled by a few isolated points in a row.
    return np.asarray(lengths <= BREAK_FACTOR * median_filter(lengths, size=9, mode="mirror"))


def distances_to(points: Floats, curve: Floats) -> Floats:
    """The distance from each point to the segments on either side of its nearest sample."""
    distances, rows = nearest(points, curve, "euclidean")
    if len(curve) == 1:
        return distances
    spans = np.diff(curve, axis=0) * joins(curve)[:, None]
    for side in (rows - 1, rows):
        segment = np.clip(side, 0, len(spans) - 1)
        span, offset = spans[segment], points - curve[segment]
        length = np.square(span).sum(axis=1)
        along = np.clip((offset * span).sum(axis=1) / np.where(length > 0, length, 1.0), 0, 1)
        distances = np.minimum(distances, np.hypot(*(offset - along[:, None] * span).T))
    return distances


def evenly_sampled(curve: Floats) -> Floats:
    """The curve at equal steps along each piece, the pieces' ends included."""
    joined = joins(curve)
    travelled = np.concatenate([[0.0], np.cumsum(steps(curve) * joined)])
    step = travelled[-1] / EVEN_SAMPLES
    pieces = []
    for rows in np.split(np.arange(len(curve)), np.flatnonzero(~joined) + 1):
        start, end = travelled[rows[[0, -1]]]
        stops = np.linspace(start, end, 1 + (round((end - start) / step) if step else 0))
        pieces.append(
            np.column_stack([np.interp(stops, travelled[rows], c) for c in curve[rows].T])
        )
    return np.vstack(pieces)
