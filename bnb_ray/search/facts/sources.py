"""Results that are only roughly right: those of the coarse model, and of related studies."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.numerics.nsga2.survival import standing
from bnb_ray.problem.encoding.space import Space, evaluated

# The best rows are chosen among at most this many, since ranking can take quadratic time.
MOST_RANKED = 2_000


class SourceRows(NamedTuple):
    """The results of one such source. Only a surrogate learns from them.

    Attributes:
        rows: The results. Their designs may lie outside the space, and any output may be absent.
        part: Gives an output by its name, with NaN where there is no value. `derived` needs it.
    """

    name: str
    rows: Floats
    part: Callable[[str], Floats]

    def best(self, space: Space, count: int) -> Floats:
        """Up to `count` of its designs, moved into the space, best first in NSGA-II's order."""
        rows = evaluated(self.rows)
        rows = np.ascontiguousarray(rows[:: len(rows) // MOST_RANKED + 1])
        order = np.argsort(standing(rows, space.variables, space.objectives), kind="stable")
        return space.canonical(space.legal(space.X(rows[order[:count]])))


# A function that reads the coarse model's records with the given ids from the log.
CoarseReader = Callable[[Ints], SourceRows]
