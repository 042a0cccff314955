"""Finding nearest points in any number of objectives, with a tree of bounding boxes.

SciPy's k-d tree cannot use the one-sided measures, nor skip boxes that are far from the query.
"""

from typing import cast

import numba
import numpy as np
from scipy.spatial import KDTree

from bnb_ray.arrays import Floats, Ints
from bnb_ray.numerics.compiled import Function, kernel

# Scanning this many points costs about as much as testing the boxes around them.
LEAF_SIZE = 8
# The search's stack holds one box for each level of the tree, and no tree has more levels than
# this.
DEEPEST = 64


def nearest_rows(queries: Floats, points: Floats, measure: str) -> Ints:
    """The row of the point nearest to each query, under one of the measures of `nearest`."""
    leaves = 1 << (-(-len(points) // LEAF_SIZE) - 1).bit_length()
    # Some points are repeated to fill every leaf, so that the k-d tree's splits fall on exact
    # halves of the order.
    padded = np.linspace(0, len(points) - 1, leaves * LEAF_SIZE).round().astype(np.int64)
    order = padded[KDTree(points[padded], leafsize=LEAF_SIZE, compact_nodes=False).indices]
    ordered = np.ascontiguousarray(points[order])
    by_leaf = ordered.reshape(leaves, LEAF_SIZE, -1)
    # Box k holds boxes 2k and 2k + 1; the root is box 1.
    lower, upper = np.zeros((2, 2 * leaves, points.shape[1]))
    lower[leaves:], upper[leaves:] = by_leaf.min(axis=1), by_leaf.max(axis=1)
    width = leaves
    while width > 1:
        for corner, join in ((lower, np.minimum), (upper, np.maximum)):
            level = corner[width : 2 * width]
            corner[width // 2 : width] = join(level[::2], level[1::2])
        width //= 2
    # Each search starts from the previous answer, which is good when neighbours follow each other.
    visits = KDTree(queries, leafsize=32, balanced_tree=False, compact_nodes=False).indices
    found = np.zeros(len(queries), dtype=np.int64)
    visited = np.ascontiguousarray(queries[visits])
    _search(visited, ordered, lower, upper, measure == "shift", measure == "euclidean", found)
    rows = np.empty_like(found)
    rows[visits] = order[found]
    return rows


def _inlined(function: Function) -> Function:
    """Compile it inline. A call would count references to its arrays, and double the time."""
    return cast(Function, numba.njit(inline="always")(function))


@_inlined
def _least_cost(
    queries: Floats, query: int, lower: Floats, upper: Floats, box: int, shift: bool, both: bool
) -> float:
    cost = -np.inf if shift else 0.0
    for column in range(queries.shape[1]):
        gap = lower[box, column] - queries[query, column]
        if shift:
            cost = max(cost, gap)
        else:
            gap = max(gap, queries[query, column] - upper[box, column] if both else 0.0)
            gap = max(gap, 0.0)
            cost += gap * gap
    return cost


@kernel("void(f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], b1, b1, i8[::1])")
def _search(
    queries: Floats,
    points: Floats,
    lower: Floats,
    upper: Floats,
    shift: bool,
    both: bool,
    found: Ints,
) -> None:
    leaves = len(lower) // 2
    best_row = 0
    stack, bounds = np.zeros(DEEPEST, dtype=np.int64), np.zeros(DEEPEST)
    for query in range(len(queries)):
        best = _least_cost(queries, query, points, points, best_row, shift, both)
        stack[0], bounds[0], height = 1, -np.inf, 1
        while height:
            height -= 1
            box = stack[height]
            if bounds[height] >= best:
                continue
            if box < leaves:
                left = _least_cost(queries, query, lower, upper, 2 * box, shift, both)
                right = _least_cost(queries, query, lower, upper, 2 * box + 1, shift, both)
                # The nearer half is searched first, since its answer may rule the other out.
                stack[height], bounds[height] = 2 * box + (left <= right), max(left, right)
                stack[height + 1], bounds[height + 1] = 2 * box + (left > right), min(left, right)
                height += 2
                continue
            for row in range((box - leaves) * LEAF_SIZE, (box - leaves + 1) * LEAF_SIZE):
                cost = _least_cost(queries, query, points, points, row, shift, both)
                if cost < best:
                    best, best_row = cost, row
        found[query] = best_row
