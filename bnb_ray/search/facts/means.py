"""The mean outputs of a noisy model's designs."""

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.numerics.gaps import gaps_to, nondominated
from bnb_ray.numerics.keys import keys_of
from bnb_ray.problem.encoding.space import ABSENT, VIOLATION, Space, is_feasible
from bnb_ray.search.state import Stateful

# When there are twice this many designs, only this many are kept: those nearest the front.
_KEPT = 5_000
# A design may belong to the front if it would with its means better by this many standard errors.
_DOUBT = 3.0
# It is taken to belong there if it does when all designs' means are worse by this many.
_CAUTION = 2.0
# A reported design needs at least this share of the median number of repeats on the front. A design
# with fewer is likely to be there by luck.
_LEAST_SHARE = 0.5


class Means(Stateful):
    """Running sums over the evaluations of each design, for each output.

    The sums are of differences from the design's first value, so that an output without noise keeps
    every digit.

    Attributes:
        tries: The number of evaluations of each design, including failed ones.
        counts: For each design and output, the number of evaluations that gave a value.
    """

    saved = ("X", "tries", "counts", "first", "sums", "squares")

    def __init__(self, space: Space) -> None:
        self._space = space
        self.X, self.tries = space.X(space.no_rows()), np.empty(0, dtype=np.int64)
        shape = (4, 0, space.width - space.variables - 1)
        self.counts, self.first, self.sums, self.squares = np.empty(shape)

    def add(self, rows: Floats) -> bool:
        """Add evaluated `rows`, and return whether any of them repeats a design.

        It replaces its arrays and never writes into them, so an earlier `dump` stays valid.
        """
        before = len(self.X)
        X = np.concatenate([self.X, self._space.X(rows)])
        _, firsts, places = np.unique(keys_of(X), return_index=True, return_inverse=True)
        places = firsts.argsort().argsort()[places[before:]]
        self.X = X[np.sort(firsts)]
        new = len(self.X) - before
        self.tries = np.pad(self.tries, (0, new)) + np.bincount(places, minlength=len(self.X))
        self.counts, self.first, self.sums, self.squares = (
            np.pad(each, ((0, new), (0, 0)))
            for each in (self.counts, self.first, self.sums, self.squares)
        )
        values = self._space.Y(rows)
        which, columns = np.nonzero(np.abs(values) < ABSENT)
        cells, values = (places[which], columns), values[which, columns]
        self.first[cells] = np.where(self.counts[cells] > 0, self.first[cells], values)
        differences = values - self.first[cells]
        for power, total in enumerate((self.counts, self.sums, self.squares)):
            np.add.at(total, cells, differences**power)
        if len(self.X) > 2 * _KEPT:
            kept = np.sort(np.argsort(-self.prospects(), kind="stable")[:_KEPT])
            self.load({name: each[kept] for name, each in self.dump().items()})
        return new < len(rows)

    @property
    def rows(self) -> Floats:
        """A row of means for each design. The row is void if every evaluation failed."""
        space, counts = self._space, self.counts
        means = np.where(counts > 0, self.first + self.sums / np.maximum(counts, 1), np.nan)
        rows = np.column_stack([self.X, means, np.zeros(len(means))])
        rows[:, space.outputs] = np.nan_to_num(rows[:, space.outputs], nan=ABSENT)
        rows[:, VIOLATION] = space.violation(space.C(rows))
        # A design's quick checks may pass on average, and yet have stopped each of its simulations.
        # It then has no objectives, and must not count as feasible.
        rows[is_feasible(rows) & (space.F(rows) == ABSENT).any(axis=1), VIOLATION] = 1.0
        rows[~counts.any(axis=1), space.variables :] = np.inf
        return rows

    @property
    def repeats(self) -> Ints:
        """The number of evaluations behind each design's mean objectives."""
        return np.asarray(self.counts[:, : self._space.objectives].min(axis=1), dtype=np.int64)

    def front(self, rows: Floats) -> Ints:
        """The positions of the feasible designs that a cautious estimate finds non-dominated.

        `rows` are the means. Each objective is taken to be worse by `_CAUTION` standard errors,
        since among many designs the front of plain means would consist of lucky draws.
        """
        good, space = np.flatnonzero(is_feasible(rows)), self._space
        return good[nondominated(space.F(rows[good]) + _CAUTION * space.F(self._errors()[good]))]

    def _errors(self) -> Floats:
        """The standard errors of the means, laid out as rows.

        The variance is pooled over designs.
        """
        counts = np.maximum(self.counts, 1)
        scatter = np.maximum(self.squares - self.sums**2 / counts, 0).sum(axis=0)
        errors = np.sqrt(scatter / np.maximum((counts - 1).sum(axis=0), 1) / counts)
        return np.column_stack([self.X, errors, self.tries])

    def prospects(self) -> Floats:
        """How far each design would be ahead of the front, scaled, by an optimistic estimate."""
        space, rows, reach = self._space, self.rows, _DOUBT * self._errors()
        least, most = space.limits
        hopeful = np.flatnonzero((rows[:, space.outputs] < ABSENT).all(axis=1))
        C = space.C(rows[hopeful])
        hopeful = hopeful[(np.maximum(least - C, C - most) <= space.C(reach[hopeful])).all(axis=1)]
        front = space.F(rows[self.front(rows)])
        front = front[nondominated(front)]
        scale = space.F(reach).max(axis=0, initial=0) + (np.ptp(front, axis=0) if len(front) else 0)
        prospects = np.full(len(rows), -np.inf)
        prospects[hopeful] = gaps_to(
            front[np.argsort(front[:, 0], kind="stable")],
            space.F(rows[hopeful]) - space.F(reach[hopeful]),
            np.where(scale > 0, scale, 1.0),
        )
        return prospects

    def reported(self) -> Floats:
        """The rows of the `front` that were repeated often enough, or all if it is empty."""
        rows, repeats = self.rows, self.repeats
        if not len(front := self.front(rows)):
            return rows
        return rows[front[repeats[front] >= _LEAST_SHARE * np.median(repeats[front])]]

    def places(self, X: Floats) -> Ints:
        """The positions of those designs of `X` that it holds."""
        places = {key: place for place, key in enumerate(keys_of(self.X).tolist())}
        return np.array([places[k] for k in keys_of(X).tolist() if k in places], dtype=np.int64)
