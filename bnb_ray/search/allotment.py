"""Shares the budget among the parts of the search, by what each has lately gained per evaluation."""

from dataclasses import dataclass

import numpy as np

# The weight of a part's latest solve in its running score.
_MEMORY = 0.4
# Gains shrink by orders of magnitude in a run, so a solve is compared only with the last few.
_RECENT = 12


@dataclass
class Flight:
    """A solve under way: its part, what that part was charged for it and at what weight, and
    whether it breeds designs that the driver cannot foresee."""

    part: str
    charged: int
    weight: float
    breeds: bool


class Allotment:
    """Stride scheduling: the part whose evaluations over its weight are lowest goes next."""

    saved = ("clocks", "scores", "rates")

    def __init__(self, parts: int) -> None:
        self.clocks = np.zeros(parts)
        # From 0 to 1. Every part starts with the benefit of the doubt.
        self.scores = np.full(parts, 0.6)
        self.rates: list[float] = []

    def order(self) -> list[int]:
        return [int(part) for part in np.argsort(self.clocks, kind="stable")]

    def charge(self, part: int, strides: float) -> None:
        self.clocks[part] += strides

    def skip(self, idle: list[int], served: int) -> None:
        """Parts that had no work keep their place at the head, but save nothing up."""
        self.clocks[idle] = self.clocks[served]

    def score(self, part: int, rate: float, success: float | None) -> None:
        """Note a solve's gain per evaluation, or its own measure of `success`."""
        if success is None:
            self.rates = [*self.rates[1 - _RECENT :], rate]
            usual = sum(self.rates) / len(self.rates)
            success = rate / (rate + usual) if rate > 0 else 0.0
        self.scores[part] += _MEMORY * (success - self.scores[part])
