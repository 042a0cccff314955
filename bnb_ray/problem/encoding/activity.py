"""Which variables are active under the `when` conditions, in a design or in a box of designs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask

# If the conditions cut a space into more boxes than this, it is too large to enumerate anyway.
_MOST_BOXES = 5_000


class Condition(NamedTuple):
    """The `columns` are active only if the `controller` is, and has one of the sorted `values`."""

    columns: Ints
    controller: int
    values: Floats


def active_in(conditions: Sequence[Condition], X: Floats) -> Mask:
    active = np.ones(X.shape, dtype=bool)
    for columns, controller, values in conditions:
        x = X[..., controller]
        listed = values.take(np.searchsorted(values, x), mode="clip") == x
        active[..., columns] &= (active[..., controller] & listed)[..., None]
    return active


def narrowed(
    conditions: Sequence[Condition], lower: Floats, upper: Floats, resting: Floats
) -> tuple[Floats, Floats, list[Condition]]:
    """Fix the columns that are inactive throughout a box at their `resting` values.

    Returns the new bounds, and the conditions that hold in only a part of the box.
    """
    possible, undecided = np.ones(len(lower), dtype=bool), []
    for condition in conditions:
        columns, j, values = condition
        inside = np.count_nonzero((lower[j] <= values) & (values <= upper[j]))
        possible[columns] &= possible[j] and inside > 0
        if inside < upper[j] - lower[j] + 1:
            undecided.append(condition)
    undecided = [each for each in undecided if possible[each.columns[0]]]
    return np.where(possible, lower, resting), np.where(possible, upper, resting), undecided


def disjoint_boxes(
    conditions: Sequence[Condition], lower: Floats, upper: Floats, resting: Floats
) -> list[tuple[Floats, Floats]]:
    """Boxes that together hold each distinct design exactly once, with inactive columns at rest.

    If that would take too many boxes, it returns the one that it was given.
    """
    found: list[tuple[Floats, Floats]] = []
    waiting = [(lower, upper)]
    while waiting:
        if len(found) + len(waiting) > _MOST_BOXES:
            return [(lower, upper)]
        low, high, undecided = narrowed(conditions, *waiting.pop(), resting)
        if not undecided:
            found.append((low, high))
            continue
        _, j, values = undecided[0]
        edges = np.setxor1d(values, values + 1)
        cut = edges[edges > low[j]][0]
        below, above = high.copy(), low.copy()
        below[j], above[j] = cut - 1, cut
        waiting += [(above, high), (low, below)]
    return found
