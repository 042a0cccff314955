"""Which points survive, and which lie best in a direction. Objectives are minimised."""

import moocore
import numpy as np

from bnb_ray.arrays import Floats, Ints, Keys, Mask
from bnb_ray.numerics.compiled import helper, kernel
from bnb_ray.numerics.nsga2.survival import rank_and_crowd

# The weight of the objectives' sum beside the worst of them, which keeps weak optima out.
_AUGMENTATION = 0.02
# Hypervolume is counted out to so many extents from the best values, which keeps a front's edges.
_REFERENCE = 2.0


def survivors(
    F: Floats, violations: Floats, niches: Keys, capacity: int, count: int
) -> tuple[Ints, Floats]:
    """The places of the best `count` points, and a standing for each: 0 on their front.

    Feasible points come first, by Pareto layer, and the last layer is thinned by shift-based
    density, or with three objectives by hypervolume. Those beyond the best `capacity` of their
    niche follow, which is Pétrowski's clearing (1996), and then the infeasible ones by violation.
    All values are finite.
    """
    good, bad = np.flatnonzero(violations == 0), np.flatnonzero(violations > 0)
    standing = np.empty(len(F))
    standing[bad[np.argsort(violations[bad], kind="stable")]] = 3 * len(F) + np.arange(len(bad))
    if len(good):
        layers, crowding, repeats = rank_and_crowd(F[good])
        layers += len(F) * repeats
        order = np.lexsort((-crowding, layers, niches[good]))
        ahead = np.arange(len(good)) - np.searchsorted(niches[good[order]], niches[good[order]])
        standing[good] = layers
        if (cleared := ahead >= capacity).any():
            standing[good[order[cleared]]] = 2 * len(F) + ahead[cleared]
            rest = good[order[~cleared]]
            layers, _, repeats = rank_and_crowd(F[rest])
            standing[rest] = layers + len(F) * repeats
    if len(F) <= count:
        return np.arange(len(F)), standing
    last = np.partition(standing, count - 1)[count - 1]
    kept, tied = standing < last, np.flatnonzero(standing == last)
    extent = np.ptp(F[standing <= last], axis=0)
    extent = np.where(extent > 1e-300, extent, 1.0)
    thinned = _most_contributing if F.shape[1] == 3 and last < len(F) else _least_crowded
    kept[tied[thinned(F[tied] / extent, count - kept.sum())]] = True
    return np.flatnonzero(kept), standing[kept]


def _most_contributing(points: Floats, count: int) -> Mask:
    """Drop the point that adds least hypervolume until `count` are left (Beume et al., 2007).

    With two objectives this gains nothing over density, and with more than three it is slow.
    """
    alive, points = np.ones(len(points), dtype=bool), points - points.min(axis=0)
    reference = np.full(points.shape[1], _REFERENCE)
    for _ in range(len(points) - count):
        places = np.flatnonzero(alive)
        alive[places[moocore.hv_contributions(points[places], ref=reference).argmin()]] = False
    return alive


@helper
def _closest(distances: Floats, alive: Mask) -> int:
    closest = -1
    for other in range(len(alive)):
        if alive[other] and (closest < 0 or distances[other] <= distances[closest]):
            closest = other
    return closest


@kernel("b1[::1](f8[:, ::1], i8)")
def _least_crowded(points: Floats, count: int) -> Mask:
    """Drop the most crowded point until `count` are left (Li, Yang and Liu, 2014).

    A distance counts only the objectives in which the other point is worse. So a point that lags
    behind its neighbours is crowded, which crowding distance misses with many objectives.
    """
    size = len(points)
    distances, alive = np.zeros((size, size)), np.ones(size, dtype=np.bool_)
    nearest, room, columns = np.empty(size, dtype=np.int64), np.empty(size), points.T.copy()
    for point in range(size):
        for column in columns:
            for other in range(size):
                distances[point, other] += max(column[other] - column[point], 0.0) ** 2
        distances[point, point] = np.inf
        nearest[point] = _closest(distances[point], alive)
        room[point] = distances[point, nearest[point]]
    for _ in range(size - count):
        dropped = _closest(room, alive)
        alive[dropped] = False
        for point in range(size):
            if alive[point] and nearest[point] == dropped:
                nearest[point] = _closest(distances[point], alive)
                room[point] = distances[point, nearest[point]]
    return alive


@kernel("i8[::1](f8[:, ::1], f8[:, ::1])")
def best_towards(points: Floats, references: Floats) -> Ints:
    """For each reference point, the point with the least augmented Chebyshev value from it."""
    best = np.zeros(len(references), dtype=np.int64)
    for index, reference in enumerate(references):
        least = np.inf
        for place in range(len(points)):
            worst, total = -np.inf, 0.0
            for k in range(len(reference)):
                worst, total = max(worst, points[place, k] - reference[k]), total + points[place, k]
            value = worst + _AUGMENTATION * total
            if value < least:
                best[index], least = place, value
    return best
