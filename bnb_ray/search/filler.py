"""Filler: a constant that a model returns in place of the outputs of a simulation it skipped.

It is recognised from the rows, and the search then sees those outputs as absent. A true value that
is mistaken for filler costs a little guidance, and never a feasible design.
"""

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.problem.encoding.space import ABSENT, VIOLATION, Space, evaluated, feasible, is_void

# So many rows must agree before a value that does not look like filler is taken for it.
_EVIDENCE = 4
# These look like it: a power of ten from the first number up, and anything from the second.
_LARGE, _HUGE = 1e6, 1e30
# So many of the constraints that are broken most often may be the model's cheap checks.
_CHECKS = 10


def filler_in(space: Space, rows: Floats) -> Floats:
    """Pairs of a column of the rows and its filler, `(pairs, 2)`.

    No feasible row has such a value. It is either the largest in its column and looks like filler,
    or it is in every row that breaks some other constraint, and stands out in its column.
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
        # Beside a check that is a mere flag, another flag would be taken for filler.
        constant[space.objectives :] &= ~constant[space.objectives + check]
        for k in np.flatnonzero(constant):
            if _stands_out(breaking[0, k], rows[:, space.variables + k]):
                found.add((k, breaking[0, k]))
    pairs = [(space.variables + k, y) for k, y in sorted(found) if not (good[:, k] == y).any()]
    return np.array(pairs, dtype=float).reshape(-1, 2)


def without_filler(space: Space, rows: Floats, filler: Floats) -> Floats:
    """`rows`, or a copy in which the infeasible ones have ABSENT for their filler."""
    if not len(filler):
        return rows
    rows = rows.copy()
    bad = (rows[:, VIOLATION] > 0) & ~is_void(rows)
    for column, value in filler.tolist():
        rows[bad & (rows[:, int(column)] == value), int(column)] = ABSENT
    rows[bad, VIOLATION] = space.violation(space.C(rows[bad]))
    return rows


def _stands_out(value: float, column: Floats) -> bool:
    """Whether it is more common than the next two values together, unlike a level of a count."""
    counts = np.unique(column[column != value], return_counts=True)[1]
    return bool((column == value).sum() > np.sort(counts)[-2:].sum())
