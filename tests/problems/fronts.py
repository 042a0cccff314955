"""Aids for checking that a front is exact."""

import numpy as np


def random_designs(space, count):
    return space.sample(np.random.default_rng(0), count, space.lower, space.upper)


def lead_over(front, F):
    """How far the best of `F` gets ahead of a sorted two-objective front, as a share of its range.

    Positive if a point betters a point of the front in both objectives, or lies beyond an end.
    """
    scale = np.where(np.ptp(front, axis=0) > 0, np.ptp(front, axis=0), 1)
    front, F = front / scale, F / scale
    # The lead over a front point is greatest beside the diagonal through the point in question.
    after = np.searchsorted(front[:, 0] - front[:, 1], F[:, 0] - F[:, 1])
    leads = [(front[np.clip(after - back, 0, len(front) - 1)] - F).min(axis=1) for back in (0, 1)]
    return max(np.max(leads), (front.min(axis=0) - F.min(axis=0)).max())
