"""Sorting and selection for kernels. No value may be NaN."""

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.numerics.compiled import helper, kernel

# A bucket sort beats a merge sort while a value shares its bucket with at most this many on
# average.
_CROWDED = 40


@helper
def extremes(values: Floats) -> tuple[float, float]:
    """The least and the greatest value. If there are none, it gives infinity and minus infinity."""
    low, high = np.inf, -np.inf
    for value in values:
        low, high = min(low, value), max(high, value)
    return low, high


@helper
def order_by(values: Floats) -> Ints:
    """A stable argsort. It uses buckets if the values are about evenly spread, as on a front."""
    count, (low, high) = len(values), extremes(values)
    density = count / (high - low) if 1e-290 < high - low < np.inf else 0.0
    buckets, starts = np.empty(count, dtype=np.int64), np.zeros(count + 2, dtype=np.int64)
    for index in range(count):
        buckets[index] = int((values[index] - low) * density) if density else 0
        starts[buckets[index] + 1] += 1
    work = 0
    for bucket in range(count + 1):
        work += starts[bucket + 1] ** 2
        starts[bucket + 1] += starts[bucket]
    if work > _CROWDED * count:
        return np.argsort(values, kind="mergesort")
    order = np.empty(count, dtype=np.int64)
    for index in range(count):
        order[starts[buckets[index]]] = index
        starts[buckets[index]] += 1
    for index in range(1, count):
        point, place = order[index], index
        while place > 0 and values[order[place - 1]] > values[point]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = point
    return order


@helper
def smallest(values: Floats, count: int) -> float:
    """The `count`-th smallest value, by quickselect."""
    values, spare = values.copy(), np.empty(len(values))
    size = len(values)
    while True:
        a, b, c = values[0], values[size >> 1], values[size - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        less = more = 0
        for index in range(size):
            value = values[index]
            values[less], spare[more] = value, value
            less += int(value < pivot)
            more += int(value > pivot)
        if count <= less:
            size = less
        elif count <= size - more:
            return float(pivot)
        else:
            values, spare, count, size = spare, values, count - (size - more), more


@kernel("f8[::1](f8[:, ::1])")
def middles(Y: Floats) -> Floats:
    """The median of each column. Of an even number of values, it is the upper middle one."""
    found = np.empty(Y.shape[1])
    for k in range(len(found)):
        found[k] = smallest(Y[:, k].copy(), len(Y) // 2 + 1)
    return found
