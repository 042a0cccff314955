"""The store: the rows of the log that the search can look back on."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnb_ray.arrays import Floats, Ints
from bnb_ray.problem.encoding.space import Space, is_void
from bnb_ray.problem.evaluation.batches import Evaluated, Failure
from bnb_ray.search.sentinels import sentinels_in
from bnb_ray.search.state import Stateful

# The store's records are rewritten at every checkpoint, so it holds about this many numbers.
_NUMBERS = 5_000_000
# But it has room for the largest budget of a costly model, and for no more rows than are of use.
_FEWEST_ROWS, _MOST_ROWS = 20_000, 50_000
# Sentinels are sought again after each row up to this many, and then whenever the rows have
# doubled.
_WATCHED = 512


class Store(Stateful):
    """Every evaluated row in order, up to `limit`. Beyond that it is an even sample of the run.

    Each time it overflows, every other row is dropped and `stride` doubles. The best designs are
    not favoured, because the archive keeps those.

    Attributes:
        ids: The id of each row's record in the log.
        errors: Why each void row failed, in order.
        stride: The store holds about one in this many evaluations.
    """

    saved = ("rows", "ids", "errors", "stride")

    def __init__(self, space: Space, limit: int | None = None) -> None:
        self.limit = limit or min(max(_NUMBERS // space.width, _FEWEST_ROWS), _MOST_ROWS)
        self._batches, self._size = [space.no_rows()], 0
        self._ids = [np.empty(0, dtype=np.int64)]
        self.errors: list[str] = []
        self.stride = 1
        self._space, self._sentinels = space, ((0, 1), np.empty((0, 2)))

    @property
    def rows(self) -> Floats:
        return _whole(self._batches)

    @rows.setter
    def rows(self, rows: Floats) -> None:
        self._batches, self._size = [rows], len(rows)

    @property
    def ids(self) -> Ints:
        return _whole(self._ids)

    @ids.setter
    def ids(self, ids: Ints) -> None:
        self._ids = [ids]

    @property
    def sentinels(self) -> Floats:
        """The sentinels in the rows.

        They follow from the rows, and so are the same after a resume.
        """
        count = self._size if self._size < _WATCHED else 1 << (self._size.bit_length() - 1)
        if self._sentinels[0] != (count, self.stride) and len(self._space.constraint_lower):
            self._sentinels = (count, self.stride), sentinels_in(self._space, self.rows[:count])
        return self._sentinels[1]

    def add(self, batch: Evaluated, stride: int = 1) -> None:
        """Add a `batch`, which already holds only one in `stride` of its solve's evaluations."""
        batch = batch._replace(details=None).every(self.stride // stride)
        rows, failures = batch.rows, batch.failures
        self._batches.append(rows)
        self._ids.append(batch.numbers)
        self._size += len(rows)
        self.errors += [failures[index].error for index in sorted(failures)]
        while self._size > self.limit:
            self.errors = list(itertools.compress(self.errors, self._void() % 2 == 0))
            self.rows, self.ids = self.rows[::2].copy(), self.ids[::2].copy()
            self.stride *= 2

    def evaluated(self) -> Evaluated:
        failures = zip(self._void().tolist(), map(Failure, self.errors), strict=True)
        return Evaluated(self.rows, dict(failures), self.ids)

    def _void(self) -> Ints:
        return np.flatnonzero(is_void(self.rows)) if self.errors else np.empty(0, dtype=np.int64)


def _whole(parts: list[NDArray[Any]]) -> NDArray[Any]:
    """Join the `parts` in place, and return the result."""
    if len(parts) > 1:
        parts[:] = [np.concatenate(parts)]
    return parts[0]
