"""Designs as the inputs of a surrogate."""

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.problem.space import ORDERED, REAL, Space


class Features:
    """Each free variable as a number in [-1, 1], or as a label if its values have no order.

    A choice or a catalogue also gives the numbers that describe its options, so that what is
    learnt of one carries over to its like.

    Attributes:
        nominal: Which features are labels.
        has_logs: Whether any is positive throughout, and so can be taken by its logarithm.
            A variable that is searched by ratio always is.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        self._free = np.flatnonzero(space.lower < space.upper)
        self._tables = {j: table for j, table in space.descriptors.items() if j in self._free}
        ordered = np.isin(space.kinds[self._free], (REAL, ORDERED))
        ends = [(space.lower[self._free], space.upper[self._free])]
        ends += [(table.min(axis=0), table.max(axis=0)) for table in self._tables.values()]
        self._ends = np.hstack(ends)
        self.nominal = np.zeros(self._ends.shape[1], dtype=bool)
        self.nominal[: len(ordered)] = ~ordered
        declared, self._always = np.zeros((2, len(self.nominal)), dtype=bool)
        declared[: len(ordered)] = np.isin(self._free, space.logs)
        self._always[: len(ordered)] = np.isin(self._free, space.log_integers)
        optional = (self._ends[0] > 0) & ~declared
        self._positive, self.has_logs = optional | self._always, bool(optional.any())

    def __call__(self, X: Floats, logs: bool = False) -> Floats:
        X = self._space.canonical(X)
        described = (table[X[:, j].astype(np.int64)] for j, table in self._tables.items())
        values = np.concatenate([X[:, self._free], *described], axis=1)
        values = np.concatenate([self._ends, values])
        if (logged := self._positive if logs else self._always).any():
            values[:, logged] = np.log(values[:, logged])
        span = np.maximum(values[1] - values[0], 1e-300)
        return np.ascontiguousarray(2 * (values[2:] - values[0]) / span - 1)
