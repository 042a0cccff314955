"""A guess at what changing integers does to the outputs, learnt from the neighbours evaluated.

The guess is additive: each variable has a table of effects over its values, interpolated where it
has many. It only decides which neighbours are evaluated first.
"""

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.numerics.compiled import helper, kernel
from bnb_ray.problem.encoding.space import ABSENT, ORDERED, Space, is_void
from bnb_ray.search.state import Stateful
from bnb_ray.search.strategies.local_search.settings import SETTINGS

# Kernels see only plain constants.
_PASSES, _RELAXATION = SETTINGS.passes, SETTINGS.relaxation


class Effects(Stateful):
    """The tables of effects.

    Attributes:
        errors: The typical error of recent guesses, for each output.
        reach: How many steps ahead the guess deserves to be followed; 0 if it is useless.
    """

    saved = ("table", "errors", "reach")

    def __init__(self, space: Space) -> None:
        self._space = space
        integers = space.integers
        spans = (space.upper - space.lower)[integers]
        most = np.where(space.kinds[integers] == ORDERED, *SETTINGS.knots)
        knots = np.minimum(spans + 1, most).astype(np.int64)
        # One spare entry each, so that interpolating at the last knot stays inside.
        starts = np.concatenate([[0], (knots + 1).cumsum()])
        self._layout = (integers, starts, space.lower[integers], (knots - 1) / spans)
        self.table = np.zeros((starts[-1], space.width - space.variables - 1))
        self.errors = np.zeros(self.table.shape[1])
        self.reach = 0

    def guess(self, sources: Floats, X: Floats) -> Floats:
        """The guessed rows of the designs `X`, each from the evaluated row that it differs from."""
        rows = sources.copy()
        rows[:, : self._space.variables] = X
        _guess(self.table, *self._layout, sources, rows)
        return rows

    def learn(self, sources: Floats, rows: Floats) -> None:
        """Learn from evaluated neighbours, and the rows that they were made from."""
        worked = ~is_void(rows) & ~is_void(sources)
        sources, rows = sources[worked], rows[worked]
        if not len(rows):
            return
        guessed = self.guess(sources, self._space.X(rows))
        # An absent output teaches nothing, and neither does one that is as guessed.
        rows = np.where((rows == ABSENT) | (sources == ABSENT), guessed, rows)
        missed = self._space.Y(guessed - rows)
        # The median, because a few wild designs would otherwise stand for all.
        self.errors = 1.5 * np.sort(np.abs(missed), axis=0)[len(missed) // 2]
        changes = np.abs(self._space.F(rows - sources))
        misses = np.abs(missed[:, : self._space.objectives])
        shares = np.quantile(misses, SETTINGS.quantile, axis=0) / np.maximum(
            np.quantile(changes, SETTINGS.quantile, axis=0), 1e-300
        )
        self.reach = int(np.searchsorted(-np.array(SETTINGS.error_by_reach), -shares.max()))
        _learn(self.table, *self._layout, sources, rows)


@helper
def _terms(
    integers: Ints,
    starts: Ints,
    lower: Floats,
    density: Floats,
    source: Floats,
    row: Floats,
    entries: Ints,
    weights: Floats,
) -> int:
    """Fill in the table entries and weights that make up the change; return how many there are."""
    count = 0
    for index, j in enumerate(integers):
        if source[j] == row[j]:
            continue
        first = count
        for value, sign in ((row[j], 1.0), (source[j], -1.0)):
            place = (value - lower[index]) * density[index]
            for side in range(2):
                entry = starts[index] + int(place) + side
                slot = first
                while slot < count and entries[slot] != entry:
                    slot += 1
                if slot == count:
                    entries[count], weights[count], count = entry, 0.0, count + 1
                weights[slot] += sign * (place % 1 if side else 1 - place % 1)
    return count


_SIGNATURE = "void(f8[:, ::1], i8[::1], i8[::1], f8[::1], f8[::1], f8[:, ::1], f8[:, ::1])"


@kernel(_SIGNATURE)
def _guess(
    table: Floats,
    integers: Ints,
    starts: Ints,
    lower: Floats,
    density: Floats,
    sources: Floats,
    rows: Floats,
) -> None:
    entries, weights = np.empty(4 * len(integers), dtype=np.int64), np.empty(4 * len(integers))
    first = rows.shape[1] - 1 - table.shape[1]
    for i in range(len(rows)):
        for term in range(
            _terms(integers, starts, lower, density, sources[i], rows[i], entries, weights)
        ):
            for k in range(table.shape[1]):
                rows[i, first + k] += weights[term] * table[entries[term], k]


@kernel(_SIGNATURE)
def _learn(
    table: Floats,
    integers: Ints,
    starts: Ints,
    lower: Floats,
    density: Floats,
    sources: Floats,
    rows: Floats,
) -> None:
    """Kaczmarz's method: move the table most of the way to explaining each change in turn."""
    entries, weights = np.empty(4 * len(integers), dtype=np.int64), np.empty(4 * len(integers))
    first = rows.shape[1] - 1 - table.shape[1]
    for step in range(_PASSES * len(rows)):
        i = step % len(rows)
        count = _terms(integers, starts, lower, density, sources[i], rows[i], entries, weights)
        size = 1e-9
        for term in range(count):
            size += weights[term] ** 2
        for k in range(table.shape[1]):
            missed = rows[i, first + k] - sources[i, first + k]
            for term in range(count):
                missed -= weights[term] * table[entries[term], k]
            for term in range(count):
                table[entries[term], k] += _RELAXATION * missed * weights[term] / size
