"""Screening: predicting from the latest rows which variations are worth an evaluation."""

import functools

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.numerics.compiled import kernel
from bnb_ray.numerics.gaps import gaps_to
from bnb_ray.problem.encoding.space import VIOLATION, Space, is_void, skipped
from bnb_ray.search.strategies.evolution.pools import Pool
from bnb_ray.search.strategies.evolution.settings import SETTINGS
from bnb_ray.surrogates.features import Features
from bnb_ray.surrogates.kriging import Kriging, nearest_rows
from bnb_ray.surrogates.response_surface import Quadratic, most_terms

# This is added to the score of a design that is predicted infeasible, to put it behind all others.
_INFEASIBLE = -1e6
# An output is clipped to this many interquartile ranges from its median. Otherwise a penalty of
# 1e30 would swamp the other values.
_WILDEST = 1e4


class Screen:
    """Pre-selection of children by a quick surrogate, as in the lq-CMA-ES (Hansen, 2019).

    It learns from the latest `rows` that have every output. At most `room` more may be added.
    """

    def __init__(self, space: Space, rows: Floats, room: int) -> None:
        self.space, self._features = space, _features_of(space)
        inputs = len(self._features.nominal)
        self._terms = most_terms(inputs)
        self._rows = np.empty((len(rows) + room, space.width))
        self._U, self._size = np.empty((len(rows) + room, inputs)), 0
        self._age = SETTINGS.refit
        self.add(rows)

    @property
    def works(self) -> bool:
        return 1 < self._terms <= SETTINGS.most_terms and self._size > self._U.shape[1]

    def add(self, rows: Floats) -> None:
        if rows[:, VIOLATION].any():
            rows = rows[~is_void(rows) & ~skipped(rows)]
        self._append(rows)
        self._size, self._age = self._size + len(rows), self._age + len(rows)

    def best(self, pool: Pool, parents: Floats, X: Floats) -> Floats:
        """Each parent's best-looking variation, of `X` as `(parents, variations, variables)`."""
        space = self.space
        if self._age >= SETTINGS.refit:
            self._fit()
        quadratic, U = self._quadratic, self._features(X.reshape(-1, space.variables))
        homes = self._append(parents)
        if pool.local:
            # What the quadratic misses is interpolated between the rows near the parents.
            first = max(self._size - SETTINGS.remembered, 0)
            latest = self._U[first : self._size + len(homes)]
            near = first + nearest_rows(latest, homes, SETTINGS.local_rows)
            inputs, rows = self._U.take(near, axis=0), self._rows.take(near, axis=0)
            missed = Kriging(inputs, self._outputs(rows) - quadratic.mean(inputs)).mean(U)
        else:
            # It is taken to miss a variation by as much as it misses the parent.
            missed = self._outputs(parents) - quadratic.mean(homes)
            missed[skipped(parents)] = 0
            missed = missed.repeat(X.shape[1], 0)
        Y, limits = quadratic.mean(U) + missed, self._limits[: None if pool.constrained else 0]
        return _best(X, gaps_to(pool.front, Y[:, : space.objectives], pool.scale), Y, limits)

    def _append(self, rows: Floats) -> Floats:
        """Write `rows` after those that it learns from, and return their features."""
        place, U = slice(self._size, self._size + len(rows)), self._features(self.space.X(rows))
        self._rows[place], self._U[place] = rows, U
        return U

    def _fit(self) -> None:
        window = max(SETTINGS.rows_per_term * self._terms, SETTINGS.refit)
        latest = slice(max(self._size - window, 0), self._size)
        space, rows, self._age = self.space, self._rows[latest], 0
        broken = (space.excess(space.C(rows)) > 0).sum(axis=0)
        limited = np.argsort(-broken, kind="stable")[: SETTINGS.most_constraints]
        self._limits = np.array([*space.limits, space.constraint_sizes]).T.take(limited, axis=0)
        outputs = np.concatenate([np.arange(space.objectives), space.objectives + limited])
        self._columns, self._ends = space.variables + outputs, (np.array(-1e100), np.array(1e100))
        ordered = np.sort(self._outputs(rows), axis=0)
        low, middle, high = ordered[[len(rows) // 4, len(rows) // 2, 3 * len(rows) // 4]]
        reach = np.where(high > low, _WILDEST * (high - low), 1e100)
        self._ends = (middle - reach, middle + reach)
        self._quadratic = Quadratic(self._U[latest], self._outputs(rows))

    def _outputs(self, rows: Floats) -> Floats:
        least, most = self._ends
        outputs: Floats = np.minimum(np.maximum(rows.take(self._columns, axis=1), least), most)
        return outputs


@functools.lru_cache(maxsize=1)
def _features_of(space: Space) -> Features:
    return Features(space, indicators=SETTINGS.most_options)


@kernel("f8[:, ::1](f8[:, :, ::1], f8[::1], f8[:, ::1], f8[:, ::1])")
def _best(X: Floats, gaps: Floats, Y: Floats, limits: Floats) -> Floats:
    """For each parent, the variation that is furthest ahead, or else the least violating one.

    The last columns of `Y` are constraints. `limits` has the lower limit, the upper limit and the
    typical size of each.
    """
    parents, count, variables = X.shape
    best, first = np.empty((parents, variables)), Y.shape[1] - len(limits)
    for parent in range(parents):
        chosen, highest = 0, -np.inf
        for variation in range(count):
            row, excess = parent * count + variation, 0.0
            for k in range(len(limits)):
                value = Y[row, first + k]
                excess += max(limits[k, 0] - value, value - limits[k, 1], 0.0) / limits[k, 2]
            score = _INFEASIBLE - np.log1p(excess) if excess > 0 else min(gaps[row], 1e3)
            if score > highest:
                chosen, highest = variation, score
        for j in range(variables):
            best[parent, j] = X[parent, chosen, j]
    return best
