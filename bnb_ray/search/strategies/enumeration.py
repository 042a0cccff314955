"""Complete enumeration of an all-integer problem that the budget covers."""

import math
from dataclasses import dataclass

import numpy as np

from bnb_ray.problem.space import Space
from bnb_ray.search.branching import assignments_at
from bnb_ray.search.budget import most_per_solve
from bnb_ray.search.findings import Enumerated
from bnb_ray.search.solves.base import Designs, Solve
from bnb_ray.search.strategies.protocol import MOST_IDLE_SOLVES, Strategy
from bnb_ray.settings import Settings


@dataclass(frozen=True)
class EnumerationSettings:
    # A space up to this size is enumerated at once: a search would save little.
    small: int = 300
    # A larger one is searched first, so that a run stopped early has a good front: for this share
    # of its size, up to this many evaluations.
    searched_share: float = 0.1
    most_searched: int = 100_000
    # No solve depends on another, so a few large ones do.
    solves: int = 20
    # At least this many designs are looked up at a time, since many may be known.
    look_ahead: int = 1_000


class Enumeration(Strategy):
    """Complete enumeration: every design not yet evaluated, in counting order.

    It is the only method here that proves a front. Its position is a fact, so it has no state.
    """

    name = "enumeration"
    needs_rows = False
    steady_state = True
    settings = EnumerationSettings()

    @staticmethod
    def applies(space: Space, settings: Settings) -> bool:
        return not len(space.reals)

    def weight(self, merit: float) -> float:
        facts, own, size = self.facts, self.settings, self.space.assignments
        if facts.enumerated:
            return math.inf
        if size - facts.known_count > facts.left:
            return 0.0
        searched = facts.spent >= min(own.searched_share * size, own.most_searched)
        return math.inf if searched or size <= own.small or facts.idle > MOST_IDLE_SOLVES else 0.0

    def propose(self, size: int, allowance: int, rng: np.random.Generator) -> Solve | None:
        space, own, position = self.space, self.settings, self.facts.enumerated
        size = max(size, min(space.assignments // own.solves, most_per_solve(space)))
        count, box = (
            min(size, allowance),
            (space.lower[space.integers], space.upper[space.integers]),
        )
        while position < space.assignments:
            start, position = position, min(position + max(size, own.look_ahead), space.assignments)
            X = np.tile(space.lower, (position - start, 1))
            X[:, space.integers] = assignments_at(*box, np.arange(start, position))
            new = np.flatnonzero(~self.facts.known(X))
            if len(new) > count:
                position, new = start + int(new[count]), new[:count]
            self.findings.append(Enumerated(position))
            if len(new):
                return Designs(allowance=len(new), X=X[new], explores=False)
        return None
