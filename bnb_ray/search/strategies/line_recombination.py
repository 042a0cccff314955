"""Designs on the line through two adjacent incumbents, where the front is sparse."""

from dataclasses import dataclass

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.problem.space import UNORDERED, Space
from bnb_ray.search.facts import Facts
from bnb_ray.search.solves.base import Solve
from bnb_ray.search.strategies.draws import seed_from
from bnb_ray.search.strategies.protocol import Strategy
from bnb_ray.settings import Settings


@dataclass(frozen=True)
class LineRecombinationSettings:
    # With two objectives, filling mostly does this work better.
    floor: float = 0.02
    # Most children lie near the middle of a gap, which halves it, ...
    inside_share: float = 0.75
    inside: tuple[float, float] = (0.25, 0.75)
    # ... and the others up to a gap's length beyond either parent, which extends the front.
    outside: tuple[float, float] = (-1.0, 2.0)
    # More children than this for each incumbent would crowd the same gaps.
    most_per_incumbent: int = 3


class LineRecombination(Strategy):
    """Extended line recombination (Mühlenbein and Schlierkamp-Voosen, 1993) across gaps."""

    name = "line_recombination"
    label = "fallback"
    settings = LineRecombinationSettings()
    floor = settings.floor

    @staticmethod
    def applies(space: Space, settings: Settings) -> bool:
        return space.objectives > 1

    def propose(self, size: int, allowance: int, rng: np.random.Generator) -> Solve | None:
        return self.facts.new_designs(recombined(self.facts, min(size, allowance), rng))


def recombined(facts: Facts, count: int, rng: np.random.Generator) -> Floats:
    """Up to `count` children. An unordered variable takes the nearer parent's value."""
    space, own = facts.space, LineRecombination.settings
    count = min(count, own.most_per_incumbent * facts.front_size)
    a, b = map(space.X, facts.archive.pairs(count, 2 * facts.slight, seed_from(rng)))
    inside, outside = rng.uniform(*own.inside, len(a)), rng.uniform(*own.outside, len(a))
    shares = np.where(rng.random(len(a)) < own.inside_share, inside, outside)[:, None]
    X = np.where(space.kinds == UNORDERED, np.where(shares < 0.5, a, b), a + shares * (b - a))
    return space.legal(X)
