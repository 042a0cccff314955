"""Finite sets of points."""

from collections.abc import Iterable

import moocore
import numpy as np

from bnb_ray.arrays import Floats, Ints

# The number of points on a continuous front. The gaps between them are then about 1e-5 of its
# length.
DENSITY = 100_000


def front_rows(F: Floats) -> Ints:
    """The non-dominated rows of `F`, by rising first objective; one of each set of equal rows."""
    kept = np.flatnonzero(moocore.is_nondominated(F)) if len(F) > 1 else np.arange(len(F))
    return kept[np.lexsort(F[kept].T[::-1])]


def nondominated(F: Floats) -> Floats:
    return F[front_rows(F)]


def best_sums(terms: Iterable[Floats]) -> Floats:
    """The non-dominated sums of one point from each of `terms`, which are `(points, 2)`."""
    sums = np.zeros((1, 2))
    for term in terms:
        sums = nondominated((sums[:, None] + term).reshape(-1, 2))
    return sums
