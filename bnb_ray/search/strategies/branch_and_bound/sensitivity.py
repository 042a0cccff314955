"""Which discrete variable to branch on."""

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.problem.encoding.space import ORDERED, UNORDERED, VIOLATION, Space, evaluated
from bnb_ray.search.strategies.branch_and_bound.settings import SETTINGS


def main_effects(space: Space, sample: Floats) -> Floats:
    """How much each discrete variable matters, by analysis of variance on a sample's ranks."""
    rows, effects = evaluated(sample), np.ones(len(space.integers))
    if len(rows) < SETTINGS.smallest_sample:
        return effects
    outputs = np.column_stack([space.F(rows), rows[:, VIOLATION]])
    ranks = np.array([np.searchsorted(np.sort(values), values) for values in outputs.T]).T
    ranks = (ranks - ranks.mean(axis=0)) / len(rows)
    for position, j in enumerate(space.integers):
        groups = SETTINGS.groups[int(space.kinds[j] != ORDERED)]
        share = (rows[:, j] - space.lower[j] + 0.5) / (space.upper[j] - space.lower[j] + 1)
        member = (share * groups).astype(np.int64)[:, None] == np.arange(groups)
        sums = (member[:, :, None] * ranks[:, None]).sum(axis=0)
        between = (sums**2 / np.maximum(member.sum(axis=0), 1)[:, None]).sum(axis=0)
        effects[position] = np.sqrt(between.max() / len(rows)) + SETTINGS.least_effect
        effects[position] *= SETTINGS.unordered_bonus if space.kinds[j] == UNORDERED else 1
    return effects
