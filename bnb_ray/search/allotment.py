"""Shares the budget among the search's parts, by what each has lately gained per evaluation."""

from dataclasses import dataclass

import numpy as np

from bnb_ray.arrays import Floats

# How much of a part's record still counts after each new solve.
_MEMORY = 0.6
# Gains fall as a run goes on, about with this power of the evaluations spent, so old ones are cut.
_AGEING = 2.0
# Below 1, a part that gains less than the best keeps more than its proportional share.
_GREED = 0.7


@dataclass
class Flight:
    """A solve under way.

    Attributes:
        charged: The evaluations that its part was charged in advance.
        breeds: Whether it evaluates designs that the driver cannot foresee.
    """

    part: str
    charged: int
    breeds: bool


class Allotment:
    """Each part owes the evaluations it has had, and works them off at a rate set by its weight.

    The part that is nearest to clear goes next. One with no work saves nothing up.
    """

    saved = ("debts", "gains", "costs", "dates", "working")

    def __init__(self, parts: int) -> None:
        self.debts, self.gains, self.costs, self.dates = np.zeros((4, parts))
        self.working = np.ones(parts, dtype=bool)

    def order(self, weights: Floats) -> list[int]:
        return [int(part) for part in np.argsort(self.debts / weights, kind="stable")]

    def serve(self, part: int, idle: list[int], weights: Floats) -> None:
        """`part` goes next, because the `idle` ones before it have no work."""
        self.debts = np.maximum(self.debts - weights * (self.debts[part] / weights[part]), 0)
        self.working[idle], self.working[part] = False, True

    def charge(self, part: int, evaluations: int) -> None:
        self.debts[part] = max(self.debts[part] + evaluations, 0)

    def note(self, part: int, gain: float, cost: int, spent: int) -> None:
        """Record a solve, made when `spent` evaluations had been."""
        aged = self.gains[part] * (self.dates[part] / spent) ** _AGEING
        self.gains[part] = _MEMORY * aged + gain
        self.costs[part] = _MEMORY * self.costs[part] + cost
        self.dates[part] = spent

    def merits(self) -> Floats:
        """Each part's gain per evaluation against the best working part's, from 0 to 1.

        A part that has not been tried has the benefit of the doubt.
        """
        ageing = (self.dates / max(self.dates.max(), 1)) ** _AGEING
        rates = self.gains / np.maximum(self.costs, 1) * ageing
        best = np.maximum(rates[self.working].max(initial=1e-300), rates)
        return np.where(self.dates > 0, (rates / best) ** _GREED, 1.0)
