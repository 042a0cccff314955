"""Random draws that several strategies make."""

import numpy as np

from bnb_ray.arrays import Floats, Ints


def drawn(rng: np.random.Generator, weights: Floats, count: int) -> Ints:
    """`count` positions, each drawn in proportion to its weight."""
    totals = weights.cumsum()
    places: Ints = totals[:-1].searchsorted(rng.random(count) * totals[-1], side="right")
    return places


def seed_from(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))
