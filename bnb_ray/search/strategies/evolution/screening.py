"""Guessing how good designs are, from the latest rows."""

from collections.abc import Callable

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.numerics.gaps import gaps_to
from bnb_ray.numerics.surrogates.features import Features
from bnb_ray.numerics.surrogates.response_surface import Kriging, Quadratic, distances, most_terms
from bnb_ray.problem.space import SORTED, UNORDERED, Space, evaluated, skipped
from bnb_ray.search.strategies.evolution.pools import Pool
from bnb_ray.search.strategies.evolution.settings import SETTINGS

# Added to its score, this puts a design that looks infeasible behind all that do not.
_INFEASIBLE = -1e6
# An output counts as no further from the median than this many times the middle half's range, so
# that a penalty of 1e30 leaves the rest its digits.
_WILDEST = 1e4


class Screen:
    """Pre-selection of children by a surrogate, as in the lq-CMA-ES (Hansen, 2019).

    Attributes:
        rows: The latest that have every output.
    """

    def __init__(self, space: Space, rows: Floats) -> None:
        self.space, self._features = space, Features(space)
        few = (space.upper - space.lower < SETTINGS.most_options) & (space.lower < space.upper)
        labels = np.flatnonzero(few & np.isin(space.kinds, (UNORDERED, SORTED)))
        pairs = [(j, value) for j in labels for value in range(int(space.upper[j]) + 1)]
        self._columns, self._options = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        self._terms = most_terms(int((~self._features.nominal).sum()) + len(pairs))
        self.rows, self._U = space.no_rows(), self._inputs(space.X(space.no_rows()))
        self._age = SETTINGS.refit
        self.add(rows)

    @property
    def works(self) -> bool:
        return 1 < self._terms <= SETTINGS.most_terms and len(self.rows) > self._U.shape[1]

    @property
    def window(self) -> int:
        """How many of the latest rows the quadratic learns from."""
        return max(SETTINGS.rows_per_term * self._terms, SETTINGS.fewest_rows)

    def add(self, rows: Floats) -> None:
        rows = evaluated(rows[~skipped(rows)])
        self.rows = np.concatenate([self.rows, rows])[-SETTINGS.remembered :]
        inputs = self._inputs(self.space.X(rows))
        self._U = np.concatenate([self._U, inputs])[-SETTINGS.remembered :]
        self._age += len(rows)

    def scorer(self, pool: Pool, parents: Floats) -> Callable[[Floats], Floats]:
        """Scores for variations of `parents`, `(parents, count, variables)`; higher is better."""
        space = self.space
        if self._age >= SETTINGS.refit:
            self._fit(pool)
        U = self._inputs(space.X(parents))
        if pool.local:
            known, rows = np.concatenate([U, self._U]), np.concatenate([parents, self.rows])
            apart = distances(U, known).min(axis=0)
            near = np.argsort(apart, kind="stable")[: SETTINGS.local_rows]
            local = Kriging(known[near], self._outputs(rows[near]) - self._quadratic(known[near]))
        else:
            inherited = SETTINGS.inherited * (self._outputs(parents) - self._quadratic(U))
            inherited[skipped(parents)] = 0

        def scores(X: Floats) -> Floats:
            U = self._inputs(X.reshape(-1, space.variables))
            Y = self._quadratic(U) + (local(U) if pool.local else inherited.repeat(X.shape[1], 0))
            F, C = Y[:, : space.objectives], Y[:, space.objectives :]
            gaps = np.minimum(gaps_to(pool.front, F, pool.scale), 1e3)
            if pool.constrained and C.size:
                excess = space.excess(C, self._limited).sum(axis=1)
                gaps = np.where(excess > 0, _INFEASIBLE - np.log1p(excess), gaps)
            return gaps.reshape(X.shape[:2])

        return scores

    def _fit(self, pool: Pool) -> None:
        space, rows, self._age = self.space, self.rows[-self.window :], 0
        broken = (space.excess(space.C(rows)) > 0).sum(axis=0)
        self._limited = np.argsort(-broken, kind="stable")[: SETTINGS.most_constraints]
        self._limits: tuple[Floats, Floats] = (np.array(-1e100), np.array(1e100))
        ordered = np.sort(self._outputs(rows), axis=0)
        low, middle, high = ordered[[len(rows) // 4, len(rows) // 2, 3 * len(rows) // 4]]
        reach = np.where(high > low, _WILDEST * (high - low), 1e100)
        self._limits = (middle - reach, middle + reach)
        behind = np.maximum(-gaps_to(pool.front, pool.objectives(rows), pool.scale), 0)
        usual = np.sort(behind)[int(SETTINGS.behind * len(rows))] + 1e-9
        weights = 1 / (1 + behind / usual)
        self._quadratic = Quadratic(self._U[-self.window :], self._outputs(rows), weights)

    def _outputs(self, rows: Floats) -> Floats:
        space = self.space
        outputs = np.concatenate([space.F(rows), space.C(rows)[:, self._limited]], axis=1)
        return outputs.clip(*self._limits)

    def _inputs(self, X: Floats) -> Floats:
        numbers = self._features(X)
        if not self._features.nominal.any():
            return numbers
        indicators = X[:, self._columns] == self._options
        return np.concatenate([numbers[:, ~self._features.nominal], indicators], axis=1)
