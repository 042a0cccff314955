"""The filter between a solve and the model, for problems that have `when` or `cheap`."""

import numpy as np

from bnb_ray.arrays import Floats, Keys
from bnb_ray.numerics.keys import claim_all, keys_of, table_of
from bnb_ray.problem.encoding.space import VIOLATION, Space
from bnb_ray.search.admission import repaired


class Gate:
    """Passes on the designs that are worth an evaluation, with inactive variables at a fixed value.

    A design that `cheap` rules out gets its row from `cheap`. If designs are `movable`, one that
    misses an equality is first moved onto it. A design stays void if it differs only in inactive
    variables from an earlier one, or from one to `avoid`. The rows that the solve gets back have
    its own values of the inactive variables.

    Attributes:
        rejected: The rows of the designs that `cheap` ruled out.
    """

    def __init__(self, space: Space, avoid: Keys | None, allowance: int, movable: bool) -> None:
        self._space, self._movable = space, movable
        self._seen = table_of(avoid, allowance) if space.conditions and avoid is not None else None
        self.rejected: list[Floats] = []

    def wanted(self, asked: Floats) -> Floats:
        space = self._space
        X = space.canonical(asked).copy()
        self._asked, self._moved, self._rows = asked, np.not_equal(X, asked), space.void(X)
        self._passing = np.ones(len(X), dtype=bool)
        if self._seen is not None:
            self._passing = claim_all(self._seen, keys_of(X))
        if space.cheap is not None and self._passing.any():
            rows = space.cheap(X[self._passing])
            if self._movable:
                X[self._passing] = space.X(rows := repaired(space, rows))
            ruled_out = rows[:, VIOLATION] > 0
            places, rows = np.flatnonzero(self._passing)[ruled_out], rows[ruled_out]
            rows[:, VIOLATION] = space.violation(space.C(rows))
            self._rows[places], self._passing[places] = rows, False
            self.rejected.append(rows)
        return X[self._passing]

    def rows(self, evaluated: Floats) -> Floats:
        """The rows of all designs that the solve asked for, given the rows of those `wanted`."""
        self._rows[self._passing] = evaluated
        np.copyto(self._space.X(self._rows), self._asked, where=self._moved)
        return self._rows
