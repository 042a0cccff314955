"""Verdicts: why a known row is not a result of the current problem.

The log has the verdict in its column `_unused`, and the details in `_why`.
"""

import copy
from typing import Any

import numpy as np
import pandas as pd

from bnb_ray.arrays import Ints, Mask

# The row's constants, or its catalogue row's values, have changed. It counts again if they come
# back.
STALE = "stale"
# The model was checked, and gave other values. This verdict stays with the row in later runs.
REFUTED = "refuted"
# The row has an option that the problem no longer has.
WITHDRAWN = "withdrawn"
# A variable's value lies outside its bounds, or between its steps.
OUTSIDE, OFF_GRID = "outside", "off grid"
# The row has no value for a variable or an output that the current problem needs.
INCOMPLETE = "incomplete"
# A later row has the same design.
SUPERSEDED = "superseded"
# The rows with these verdicts train the surrogate, if they have a value for each variable.
AUXILIARY = (OUTSIDE, OFF_GRID, INCOMPLETE)
# The rows with these are results of a similar model, and guide the surrogate as related rows do.
GUIDING = (STALE, REFUTED)
# Each origin of such rows slows every prediction, so only this many of the largest are used.
MOST_SOURCES = 3


class Verdicts:
    """For each row its verdict and the reason, or None. The first verdict on a row stands."""

    def __init__(self, count: int) -> None:
        self.unused: Any = np.full(count, None, dtype=object)
        self.why: Any = np.full(count, None, dtype=object)

    def copy(self) -> "Verdicts":
        return copy.deepcopy(self)

    @property
    def usable(self) -> Mask:
        """The rows that have no verdict."""
        return np.asarray(pd.isna(self.unused))

    def give(self, rows: Mask | Ints, verdict: str, why: Any) -> None:
        """Give these `rows` a verdict, unless they have one.

        `why` is one text, or an array with a text for every row of the source.
        """
        which = np.zeros(len(self.unused), dtype=bool)
        which[rows] = True
        which &= self.usable
        self.unused[which] = verdict
        self.why[which] = why if isinstance(why, str) else why[which]
