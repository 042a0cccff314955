"""Sentinels: constants such as 1e9 that a model returns for outputs that it did not compute.

Many models skip their simulation when a quick check fails, and return such a value. Sentinels are
recognised from the rows, and the search then treats those outputs as absent. If a true value is
mistaken for a sentinel, the search loses a little guidance, but never a feasible design.
"""

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.problem.encoding.space import ABSENT, VIOLATION, Space, evaluated, feasible, is_void

# A value that does not look like a sentinel counts as one only if this many rows agree on it.
_EVIDENCE = 4
# A value looks like a sentinel if it is a power of ten from `_LARGE` up, or anything from `_HUGE`
# up.
_LARGE, _HUGE = 1e6, 1e30
# The model's quick checks are sought among this many of the constraints that are broken most often.
_CHECKS = 10


def sentinels_in(space: Space, rows: Floats) -> Floats:
    """Find the sentinels in `rows`, as pairs of a column and a value, with the shape `(pairs, 2)`.

    A sentinel never occurs in a feasible row. It is either the largest value in its column and
    looks like a sentinel, or it occurs in every row that breaks some other constraint and is by far
    the most common value in its column.
    """
    rows, outputs = evaluated(rows), space.outputs
    bad, good = rows[rows[:, VIOLATION] > 0], feasible(rows)[:, outputs]
    if not len(bad):
        return np.empty((0, 2))
    Y, broken = bad[:, outputs], space.excess(space.C(bad)) > 0
    sizes = np.where(Y == ABSENT, 0, np.abs(Y))
    largest, sizes = Y[sizes.argmax(axis=0), np.arange(Y.shape[1])], sizes.max(axis=0)
    powers = 10.0 ** np.rint(np.log10(sizes.clip(_LARGE, _HUGE)))
    found = {(k, largest[k]) for k in np.flatnonzero((sizes == powers) | (sizes >= _HUGE))}
    for check in np.argsort(-broken.sum(axis=0), kind="stable")[:_CHECKS]:
        if len(breaking := Y[broken[:, check]]) < _EVIDENCE:
            break
        constant = (breaking == breaking[0]).all(axis=0) & (breaking[0] != ABSENT)
        # If the broken constraint is itself constant, it is only a flag. Other constraints that are
        # constant then are probably flags too, and not sentinels.
        constant[space.objectives :] &= ~constant[space.objectives + check]
        for k in np.flatnonzero(constant):
            if _stands_out(breaking[0, k], rows[:, space.variables + k]):
                found.add((k, breaking[0, k]))
    pairs = [(space.variables + k, y) for k, y in sorted(found) if not (good[:, k] == y).any()]
    return np.array(pairs, dtype=float).reshape(-1, 2)


def without_sentinels(space: Space, rows: Floats, sentinels: Floats) -> Floats:
    """Return `rows` with ABSENT in place of each sentinel. The argument is not changed."""
    if not len(sentinels):
        return rows
    rows = rows.copy()
    bad = (rows[:, VIOLATION] > 0) & ~is_void(rows)
    for column, value in sentinels.tolist():
        rows[bad & (rows[:, int(column)] == value), int(column)] = ABSENT
    rows[bad, VIOLATION] = space.violation(space.C(rows[bad]))
    return rows


def _stands_out(value: float, column: Floats) -> bool:
    """Whether `value` is more common in the `column` than the next two values together.

    The values of an output that counts something are spread more evenly than that.
    """
    counts = np.unique(column[column != value], return_counts=True)[1]
    return bool((column == value).sum() > np.sort(counts)[-2:].sum())
