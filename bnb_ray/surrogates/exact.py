"""The exact outputs of a problem's `cheap`, behind the interface of a surrogate."""

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.problem.encoding.space import ABSENT
from bnb_ray.surrogates.predictor import Posterior

# The standard deviation is this share of the output's spread, and not 0, since callers divide by
# it.
_CERTAIN = 1e-12


class Exact:
    """A `Process` that answers with one `column` of the rows that `Space.cheap` gives.

    In the last column, a violation of 0 becomes -1, so that it is clearly below a limit of 0. Where
    `cheap` fails, it gives the worst value in the `sample`.
    """

    def __init__(self, column: int, sample: Floats) -> None:
        given = sample[sample[:, column] != ABSENT, column]
        self._column, self._worst, self.spread = column, given.max(), float(given.std()) or 1.0

    def mean(self, rows: Floats) -> Floats:
        values = rows[:, self._column]
        if self._column == -1:
            return np.where(values > 0, values, -1.0)
        return np.where(values == ABSENT, self._worst, values)

    def posterior(self, rows: Floats) -> Posterior:
        mean, deviation = self.mean(rows), np.full(len(rows), _CERTAIN * self.spread)
        return Posterior(mean, deviation, lambda _, count: mean[:, None].repeat(count, axis=1))

    def residuals(self) -> Floats:
        return np.zeros(1)
