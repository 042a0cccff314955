"""Which points survive, and which lie best in a direction. Objectives are minimised."""

import moocore
import numpy as np

from bnb_ray.arrays import Floats, Ints, Keys, Mask
from bnb_ray.numerics.compiled import helper, kernel
from bnb_ray.numerics.keys import slot_of
from bnb_ray.numerics.nsga2.survival import rank_and_crowd
from bnb_ray.numerics.sorting import extremes, order_by, smallest

# The weight of the objectives' sum beside the worst of them, which keeps weak optima out.
_AUGMENTATION = 0.02
# The reference point of the hypervolume lies this many extents from the ideal point, which is far
# enough to keep a front's edges.
_REFERENCE = 2.0


def survivors(
    F: Floats, violations: Floats, niches: Keys, capacity: int, count: int
) -> tuple[Ints, Floats]:
    """The positions of the best `count` points, and the rank of each, which is 0 on their front.

    Feasible points come first, by Pareto layer. The last layer is thinned by shift-based density,
    or with three objectives by hypervolume. Next come the points beyond the best `capacity` of
    their niche, which is Pétrowski's clearing (1996), and last the infeasible ones by violation.
    All values must be finite, and no niche may be 0.
    """
    standing = _standings(F, violations, niches, capacity)
    if len(F) <= count:
        return np.arange(len(F)), standing
    kept, tied, points, room = _contested(F, standing, count)
    if room < len(tied):
        feasible = standing[tied[0]] < len(F)
        thinned = _most_contributing if F.shape[1] == 3 and feasible else _least_crowded
        kept[tied] = thinned(points, room)
    return kept.nonzero()[0], standing[kept]


@helper
def _rank(F: Floats, members: Ints, standing: Floats) -> Floats:
    """Set the `standing` of the `members` to their layers, and return it refined by crowding."""
    points = np.empty((len(members), F.shape[1]))
    for index, member in enumerate(members):
        for k in range(F.shape[1]):
            points[index, k] = F[member, k]
    layers, crowding, repeats = rank_and_crowd(points)
    for index, member in enumerate(members):
        standing[member] = layers[index] + len(F) * repeats[index]
        crowding[index] = standing[member] + 0.5 / (1 + crowding[index])
    return crowding


@kernel("f8[::1](f8[:, ::1], f8[::1], u8[::1], i8)")
def _standings(F: Floats, violations: Floats, niches: Keys, capacity: int) -> Floats:
    size = len(F)
    standing, good, count = np.empty(size), np.empty(size, dtype=np.int64), 0
    for place, point in enumerate(order_by(violations)):
        if violations[point] > 0:
            standing[point] = 3 * size + place - count
        else:
            good[count], count = point, count + 1
    finer = _rank(F, good[:count], standing)
    if capacity >= count:
        return standing
    slots = 4
    while slots < 2 * count:
        slots *= 2
    table, ahead = np.zeros(slots, dtype=np.uint64), np.zeros(slots, dtype=np.int64)
    for index in order_by(finer):
        slot = slot_of(table, niches[good[index]])
        if ahead[slot] >= capacity:
            standing[good[index]] = 2 * size + ahead[slot]
        table[slot], ahead[slot] = niches[good[index]], ahead[slot] + 1
    rest = 0
    for point in good[:count]:
        good[rest] = point
        rest += int(standing[point] < 2 * size)
    if rest < count:
        _rank(F, good[:rest], standing)
    return standing


@kernel("Tuple((b1[::1], i8[::1], f8[:, ::1], i8))(f8[:, ::1], f8[::1], i8)")
def _contested(F: Floats, standing: Floats, count: int) -> tuple[Mask, Ints, Floats, int]:
    """Find the points that tie for the last of `count` places.

    Returns which points rank at least that well, the positions of the tied ones, their scaled
    objectives, and the number of places that are left for them.
    """
    last, size, room = smallest(standing, count), 0, count
    kept, tied = np.empty(len(F), dtype=np.bool_), np.empty(len(F), dtype=np.int64)
    for point in range(len(F)):
        kept[point], tied[size] = standing[point] <= last, point
        size, room = size + int(standing[point] == last), room - int(standing[point] < last)
    points = np.empty((size, F.shape[1]))
    for k in range(F.shape[1]):
        low, high = np.inf, -np.inf
        for point in range(len(F)):
            if kept[point]:
                low, high = min(low, F[point, k]), max(high, F[point, k])
        for index in range(size):
            points[index, k] = F[tied[index], k] / (high - low if high - low > 1e-300 else 1.0)
    return kept, tied[:size], points, room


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


@kernel("i8[::1](f8[:, ::1], f8[::1], f8[::1])")
def nearest_along(front: Floats, scale: Floats, shares: Floats) -> Ints:
    """The members of a two-objective front that lie nearest to those shares of its length."""
    along, places = np.zeros(len(front)), np.empty(len(shares), dtype=np.int64)
    for member in range(1, len(front)):
        across = (front[member, 0] - front[member - 1, 0]) / scale[0]
        down = (front[member, 1] - front[member - 1, 1]) / scale[1]
        along[member] = along[member - 1] + np.sqrt(across**2 + down**2)
    for index, share in enumerate(shares):
        low, high = 0, len(front) - 1
        while low < high:
            middle = (low + high) >> 1
            beyond = along[middle] + along[middle + 1] < 2 * share * along[-1]
            low, high = (middle + 1, high) if beyond else (low, middle)
        places[index] = low
    return places


@kernel("f8[::1](f8[:, ::1], f8)")
def extents(F: Floats, least: float) -> Floats:
    """Each objective's range, or 1 where that is no more than `least`."""
    found = np.ones(F.shape[1])
    for k in range(len(found)):
        low, high = extremes(F[:, k])
        if high - low > least:
            found[k] = high - low
    return found
