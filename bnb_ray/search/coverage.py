"""Which designs of a space-filling sample are still needed, given designs that are evaluated."""

import numpy as np

from bnb_ray.arrays import Floats, Mask
from bnb_ray.problem.encoding.space import ORDERED, REAL, Space

# The sample is compared with at most this many evaluated designs, which cover a space well enough.
_MOST_COMPARED = 1_000


def uncovered(space: Space, sample: Floats, evaluated: Floats) -> Mask:
    """Whether each design of the `sample` is far from all the `evaluated` designs.

    Far means farther than the sample's designs typically are from their nearest neighbours in it.
    """
    if len(sample) < 2:
        return np.ones(len(sample), dtype=bool)
    some = evaluated[:: -(-len(evaluated) // _MOST_COMPARED)]
    spacing = np.median([np.sort(_distances(space, design, sample))[1] for design in sample])
    return np.array([_distances(space, design, some).min() > spacing for design in sample])


def _distances(space: Space, design: Floats, others: Floats) -> Floats:
    """Gower's distance: the sum of differences as shares of ranges, and 1 for another option."""
    spans = np.where(space.upper > space.lower, space.upper - space.lower, np.inf)
    ordered = np.isin(space.kinds, (REAL, ORDERED))
    differences = np.where(ordered, np.abs(others - design) / spans, others != design)
    return np.asarray(differences.sum(axis=1))
