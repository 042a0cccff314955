"""Exploring: where the surrogate gives no guidance, designs go far from all earlier ones."""

import numpy as np
from scipy.spatial.distance import cdist

from bnb_ray.arrays import Floats, Mask
from bnb_ray.problem.encoding.space import ORDERED, REAL, VIOLATION, Space, evaluated, feasible
from bnb_ray.search.facts.view import Facts
from bnb_ray.search.strategies.surrogate.settings import SETTINGS

# With fewer designs than this that worked, equal values are no sign of a plateau.
_FEWEST_EQUAL = 3
# A front with more points than this has gaps to fill, and close designs are then no waste.
_FEW_POINTS = 3
# If this many designs have the best objectives, the search has reached the bottom of a basin.
_TIES = 6


def is_flat(space: Space, rows: Floats) -> bool:
    """Whether all designs are equally good. A surrogate of them would only favour the corners."""
    rows = evaluated(rows)
    compared = rows[:, [VIOLATION]] if rows[:, VIOLATION].all() else space.F(rows)
    return len(rows) >= _FEWEST_EQUAL and bool((compared == compared[0]).all())


def surplus_copies(
    facts: Facts, rows: Floats, X: Floats, F: Floats, rng: np.random.Generator
) -> Mask:
    """Which of the batch `X`, whose predicted objectives are `F`, are copies beyond their share.

    Once the surrogate has found the bottom of a basin, its expected improvement is greatest right
    beside the best design, however slight it is there. Designs that differ from that only in
    variables which have no effect are copies too.
    """
    if not facts.front_size or facts.space.noisy:
        return np.zeros(len(X), dtype=bool)
    copies = _same_outcome(facts, rows, F)
    if facts.front_size <= _FEW_POINTS:
        copies |= _same_design(facts, rows, X)
    return np.asarray(copies & (copies.cumsum() > SETTINGS.copy_share * len(X) + rng.random()))


def _same_design(facts: Facts, rows: Floats, X: Floats) -> Mask:
    """Whether each design is next to a feasible row, a pending design, or an earlier one of `X`."""
    space = facts.space
    others = np.concatenate([space.X(feasible(rows)), facts.pending])
    reach = np.where(space.whole, 0.5, SETTINGS.copy_distance * (space.upper - space.lower))
    reach = np.maximum(reach, 1e-300)
    offsets = (np.concatenate([others, X]) - space.lower) / reach
    close = cdist(offsets[len(others) :], offsets, "chebyshev") < 1
    return np.asarray(np.tril(close, len(others) - 1).any(axis=1))


def _same_outcome(facts: Facts, rows: Floats, F: Floats) -> Mask:
    """Whether each design is predicted to gain nothing, where many designs tie for the best."""
    reached = facts.space.F(feasible(rows))
    if len(reached) < 2 * _TIES:
        return np.zeros(len(F), dtype=bool)
    best = reached.min(axis=0)
    slight = SETTINGS.copy_distance * (np.quantile(reached, 0.9, axis=0) - best)
    hit = (reached <= best + slight).all(axis=1).sum() >= _TIES
    return np.asarray(hit & (best - slight <= F).all(axis=1))


def farthest(space: Space, candidates: Floats, seen: Floats, count: int) -> Floats:
    """`count` of the `candidates`, each the farthest from those `seen` and those before it.

    Each range is taken as a circle. On a line, the farthest designs would all lie on the bounds.
    """
    spans = space.upper - space.lower + space.whole
    spans, ordered = np.where(spans > 0, spans, 1), np.isin(space.kinds, (REAL, ORDERED))

    def distances(design: Floats) -> Floats:
        shares = np.abs(candidates - design) / spans
        steps = np.where(ordered, np.minimum(shares, 1 - shares), 0.25 * (shares > 0))
        return np.asarray((steps**2).sum(axis=1))

    nearest, picks = np.full(len(candidates), np.inf), []
    for design in seen:
        nearest = np.minimum(nearest, distances(design))
    for _ in range(min(count, len(candidates))):
        picks.append(pick := int(nearest.argmax()))
        nearest = np.minimum(nearest, distances(candidates[pick]))
        nearest[pick] = -1
    return candidates[picks]
