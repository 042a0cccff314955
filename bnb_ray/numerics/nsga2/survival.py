"""NSGA-II's ranking and survival (Deb, Pratap, Agarwal and Meyarivan, 2002), compiled."""

import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.numerics.compiled import helper, kernel
from bnb_ray.numerics.sorting import order_by, smallest
from bnb_ray.problem.encoding.space import VIOLATION

# This is added to the logarithm of a violation to make it positive, since that is above -745.
_LOG_OFFSET = 750.0
# Up to this length, sorting by insertion beats merging.
_RUN = 8


@helper
def _precedes(F: Floats, a: int, b: int) -> bool:
    for k in range(F.shape[1]):
        if F[a, k] != F[b, k]:
            return bool(F[a, k] < F[b, k])
    return False


@helper
def _lexicographic_order(F: Floats) -> Ints:
    order = order_by(F[:, 0].copy())
    start = 0
    for end in range(1, len(order) + 1):
        if end < len(order) and F[order[end], 0] == F[order[start], 0]:
            continue
        if end - start == 1:
            start = end
            continue
        if end - start > _RUN and F.shape[1] > 1:
            tied, values = order[start:end].copy(), np.empty(end - start)
            for index in range(len(tied)):
                values[index] = F[tied[index], 1]
            for index, source in enumerate(order_by(values)):
                order[start + index] = tied[source]
        for index in range(start + 1, end):
            point, place = order[index], index
            while place > start and _precedes(F, point, order[place - 1]):
                order[place] = order[place - 1]
                place -= 1
            order[place] = point
        start = end
    return order


@helper
def _front_dominates(F: Floats, member: int, earlier: Ints, point: int) -> bool:
    """Whether a front, listed backwards from `member`, dominates a point that sorts after it."""
    while member >= 0:
        k = 1
        while k < F.shape[1] and F[member, k] <= F[point, k]:
            k += 1
        if k == F.shape[1]:
            return True
        member = earlier[member]
    return False


@helper
def _add_crowding(values: Floats, order: Ints, ranks: Ints, fronts: int, crowding: Floats) -> None:
    """Add one objective's share. `order` lists the distinct points by rising or falling value."""
    first, last = np.full(fronts, -1), np.full(fronts, -1)
    before = np.empty(len(values))
    gaps = np.empty(len(values))
    for point in order:
        previous = last[ranks[point]]
        gaps[point] = np.inf
        if previous < 0:
            first[ranks[point]], before[point] = point, np.inf
        else:
            gaps[previous], before[point] = abs(values[point] - before[previous]), values[previous]
        last[ranks[point]] = point
    for point in order:
        extent = abs(values[last[ranks[point]]] - values[first[ranks[point]]])
        if extent > 0:
            crowding[point] += gaps[point] / extent
        elif first[ranks[point]] == last[ranks[point]]:
            crowding[point] = np.inf


@kernel("Tuple((i8[::1], f8[::1], b1[::1]))(f8[:, ::1])")
def rank_and_crowd(F: Floats) -> tuple[Ints, Floats, Mask]:
    """Front numbers from 0, crowding distances, and a mark on each repeat of an earlier row.

    `F` is `(points, objectives)`, finite and minimised. A repeat has its twin's rank and distance
    0, and is left out of the others' distances. A front's ends, and a point alone in its front,
    have infinite distance. An objective that is constant over a front adds nothing. Two objectives
    take O(n log n).
    """
    count, objectives = F.shape
    ranks, crowding = np.empty(count, dtype=np.int64), np.zeros(count)
    repeats = np.zeros(count, dtype=np.bool_)
    distinct, newest, earlier = np.empty_like(ranks), np.empty_like(ranks), np.empty_like(ranks)
    fronts = size = 0
    for point in _lexicographic_order(F):
        twin = distinct[size - 1] if size else point
        if size and F[twin, 0] == F[point, 0] and not _precedes(F, twin, point):
            ranks[point], repeats[point] = ranks[twin], True
            continue
        low, high = 0, fronts
        while low < high:
            middle = (low + high) >> 1
            if objectives == 2:
                dominated = F[newest[middle], 1] <= F[point, 1]
            else:
                dominated = _front_dominates(F, newest[middle], earlier, point)
            low, high = (middle + 1, high) if dominated else (low, middle)
        earlier[point] = newest[low] if low < fronts else -1
        ranks[point], newest[low], distinct[size] = low, point, point
        fronts, size = max(fronts, low + 1), size + 1
    distinct = distinct[:size]
    for k in range(objectives):
        values, order = F[:, k].copy(), distinct
        if objectives > 2 and k > 0:
            order = distinct[order_by(values[distinct])]
        _add_crowding(values, order, ranks, fronts, crowding)
    return ranks, crowding, repeats


@kernel("f8[::1](f8[:, ::1], i8, i8)")
def standing(rows: Floats, variables: int, objectives: int) -> Floats:
    """One number per row that orders them as NSGA-II does, best lowest.

    Feasible rows come first, by front and then crowding; the first front is below 1. Repeats of a
    feasible point follow, then infeasible rows by violation. Void rows are infinite.
    """
    count = len(rows)
    scores, members = np.empty(count), np.empty(count, dtype=np.int64)
    F = np.empty((count, objectives))
    size = 0
    for index in range(count):
        if rows[index, VIOLATION] == 0:
            for k in range(objectives):
                F[size, k] = rows[index, variables + k]
            members[size] = index
            size += 1
        else:
            scores[index] = 2 * count + _LOG_OFFSET + np.log(rows[index, VIOLATION])
    ranks, crowding, repeats = rank_and_crowd(F[:size])
    for index in range(size):
        scores[members[index]] = ranks[index] + 0.5 / (1 + crowding[index]) + count * repeats[index]
    return scores


@kernel("void(f8[:, :, ::1], f8[:, ::1], f8[:, :, ::1], i8[::1], i8[::1], i8, i8)")
def survive(
    populations: Floats,
    scores: Floats,
    offspring: Floats,
    boxes: Ints,
    stalled: Ints,
    variables: int,
    objectives: int,
) -> None:
    """Replace the population of each of `boxes` by the best of it and its offspring, in place.

    `populations` is `(all boxes, size, width)`, `offspring` `(len(boxes), any, width)`, and
    `scores` takes the survivors' `standing`. Offspring win ties, so a plateau can be crossed.
    `stalled` counts generations in which no new point entered the first front, or, while nothing
    is feasible, the least violation did not fall.
    """
    size, width = populations.shape[1:]
    total = size + offspring.shape[1]
    pool = np.empty((total, width))
    for slot, box in enumerate(boxes):
        for index in range(total):
            for column in range(width):
                if index < size:
                    pool[index, column] = populations[box, index, column]
                else:
                    pool[index, column] = offspring[slot, index - size, column]
        score = standing(pool, variables, objectives)
        worst = smallest(score, size)
        ties, best_parent = size, np.inf
        for index in range(total):
            ties -= int(score[index] < worst)
            if index < size:
                best_parent = min(best_parent, score[index])
        stalled[box] += 1
        kept = 0
        for index in range(total - 1, -1, -1):
            if score[index] > worst or (score[index] == worst and ties == 0):
                continue
            ties -= int(score[index] == worst)
            if index >= size and score[index] < max(1.0, best_parent):
                stalled[box] = 0
            scores[box, kept] = score[index]
            for column in range(width):
                populations[box, kept, column] = pool[index, column]
            kept += 1
