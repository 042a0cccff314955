"""Which columns matter, in a design or in a box of designs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask

# Conditions that cut a space into more boxes than this leave too many designs to enumerate.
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
    """A box with its wholly inactive columns at rest, and the conditions that it leaves open."""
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
    """Boxes that hold each design with its inactive columns at rest, once, and no other design.

    If that takes too many, the one box given.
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
