"""Designs as the inputs of a surrogate."""

from typing import NamedTuple

import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.numerics.compiled import kernel
from bnb_ray.problem.encoding.space import ORDERED, REAL, Space

# Below this share of a variable's lower bound, its logarithm is continued as a straight line.
_LOG_FLOOR = 0.1


class _Feature(NamedTuple):
    """A column's value, or the entry of `table` at that position. `ends` become -1 and 1."""

    column: int
    ends: tuple[float, float]
    table: Floats | None = None


class Features:
    """Each free variable as a number in [-1, 1], or as a label if its values have no order.

    A choice or a catalogue also gives the numbers that describe its options, so that what is learnt
    of one option carries over to similar ones. With `indicators` there are no labels. A variable
    with up to that many options then gives a one-hot feature for each.

    Attributes:
        nominal: Which features are labels.
        has_logs: Whether some feature is positive throughout, so that the caller may ask for its
            logarithm. A variable with `log=True` is always taken by its logarithm.
    """

    def __init__(self, space: Space, indicators: int | None = None) -> None:
        self._space, free = space, np.flatnonzero(space.lower < space.upper).tolist()
        labels = {j for j in free if space.kinds[j] not in (REAL, ORDERED)}
        plain = [j for j in free if indicators is None or j not in labels]
        features = [_Feature(j, (space.lower[j], space.upper[j])) for j in plain]
        for j in sorted(space.descriptors.keys() & free):
            features += [_Feature(j, (t.min(), t.max()), t) for t in space.descriptors[j].T]
        for j in sorted(labels):
            if (options := int(space.upper[j]) + 1) <= (indicators or 0):
                features += [_Feature(j, (-1, 1), table) for table in np.eye(options)]
        tables = [np.empty(0) if each.table is None else each.table for each in features]
        sizes = np.array([len(table) for table in tables], dtype=np.int64)
        columns = np.array([each.column for each in features], dtype=np.int64)
        ends = np.array([each.ends for each in features], dtype=float).reshape(-1, 2)
        starts = np.where(sizes > 0, sizes.cumsum() - sizes, -1)
        self._layout = (columns, starts, np.concatenate([np.empty(0), *tables]), ends)
        self.nominal, declared, self._always = (
            np.isin(columns, list(kind)) & (starts < 0)
            for kind in (labels, space.logs, space.log_integers)
        )
        optional = (ends[:, 0] > 0) & ~declared
        self._positive, self.has_logs = optional | self._always, bool(optional.any())

    def __call__(self, X: Floats, logs: bool = False) -> Floats:
        logged = self._positive if logs else self._always
        return _scaled(self._space.canonical(X), *self._layout, logged)


@kernel(
    "f8[:, ::1](Array(f8, 2, 'A', readonly=True), i8[::1], i8[::1], f8[::1], f8[:, ::1], b1[::1])"
)
def _scaled(
    X: Floats, columns: Ints, starts: Ints, tables: Floats, ends: Floats, logged: Mask
) -> Floats:
    U = np.empty((len(X), len(columns)))
    for i, j in enumerate(columns):
        low, high = ends[i, 0], ends[i, 1]
        # A design outside the bounds may be negative, so the logarithm goes on as its tangent.
        floor = _LOG_FLOOR * low
        if logged[i]:
            low, high = np.log(low), np.log(high)
        span = max(high - low, 1e-300)
        for row in range(len(X)):
            value = X[row, j] if starts[i] < 0 else tables[starts[i] + int(X[row, j])]
            if logged[i]:
                value = np.log(max(value, floor)) + min(value / floor - 1, 0.0)
            U[row, i] = 2 * (value - low) / span - 1
    return U
