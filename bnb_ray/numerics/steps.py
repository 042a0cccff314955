"""Methods that need the model are generators: they yield designs, and are sent their rows."""

from collections.abc import Generator
from typing import TypeVar

from bnb_ray.arrays import Floats
from bnb_ray.problem.encoding.space import Space

Returned = TypeVar("Returned")
Steps = Generator[Floats, Floats, Returned]


class Ledger:
    """Counts a solve's evaluations, and keeps it within its allowance."""

    def __init__(self, space: Space, allowance: int) -> None:
        self.space = space
        self.left = allowance

    def evaluate(self, X: Floats) -> Steps[Floats]:
        """Have the designs `X` evaluated, and return their rows.

        Those beyond the allowance are void.
        """
        count = min(len(X), self.left)
        self.left -= count
        if count == len(X) > 0:
            return (yield X)
        rows = self.space.void(X)
        if count:
            rows[:count] = yield X[:count]
        return rows
