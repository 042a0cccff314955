"""Searching the surrogate for designs that are worth a closer look."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from bnb_ray.arrays import Floats, Mask
from bnb_ray.numerics.keys import keys_of, table_of
from bnb_ray.numerics.nsga2.survival import survive
from bnb_ray.numerics.nsga2.variation import EXPLORING, breed
from bnb_ray.numerics.spacing import wide_pairs
from bnb_ray.problem.encoding.space import REAL, UNORDERED, Space
from bnb_ray.search.strategies.surrogate.models import Models
from bnb_ray.search.strategies.surrogate.settings import SETTINGS


def evolved(
    models: Models, starts: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats, Mask]:
    """Search the surrogate with two NSGA-II runs, from the designs `starts`.

    The first run takes the objectives as predicted, and keeps a margin on the limits. The second is
    optimistic about both, and so also finds designs that lie exactly on a limit.

    Returns the designs of the last populations, their predicted objectives, and which of them
    belong to the first run and are predicted to be feasible.
    """
    space, size = models.space, SETTINGS.population
    leanings = ((0.0, SETTINGS.caution), (-SETTINGS.optimism, -SETTINGS.optimism))

    def judged(X: Floats) -> Floats:
        """The rows of the designs `X` as each run sees them, without constraint columns."""
        X = models.projected(X)
        prediction, rows = models.predict(X), []
        for objectives, limits in leanings:
            F = models.objectives(prediction, objectives)
            rows.append(np.column_stack([X, F, models.violations(prediction, limits)]))
        return np.array(rows)

    lower, upper = (np.tile(end, (2, 1)) for end in (space.lower, space.upper))
    last = nsga2(space, judged, judged(starts), lower, upper, size, SETTINGS.generations, rng)
    X = space.X(last).reshape(-1, space.variables)
    prediction = models.predict(X)
    safe = (models.violations(prediction, 0.0) == 0) & (np.arange(len(X)) < size)
    return X, models.objectives(prediction, 0.0), safe


def nsga2(
    space: Space,
    judged: Callable[[Floats], Floats],
    first: Floats,
    lower: Floats,
    upper: Floats,
    size: int,
    generations: int,
    rng: np.random.Generator,
) -> Floats:
    """The last population of one NSGA-II run in each of the boxes from `lower` to `upper`.

    Rows have no columns for constraints, and are stacked as `(boxes, rows, width)`. The runs start
    from the rows `first`, and `judged` gives the rows of all their offspring.
    """
    count = len(lower)
    boxes, stalled = np.arange(count), np.zeros(count, dtype=np.int64)
    scores, seeds = np.empty((count, size)), rng.integers(2**63, size=count).astype(np.uint64)
    seen = table_of(keys_of(space.X(first[0])), count * size * (generations + 1))
    populations, offspring = first[:, :size].copy(), first[:, size:].copy()
    for generation in range(generations + 1):
        survive(populations, scores, offspring, boxes, stalled, space.variables, space.objectives)
        if generation < generations:
            X, _ = breed(
                populations, scores, boxes, lower, upper, space.kinds, seeds,
                np.full(count, generation), EXPLORING, seen,
            )  # fmt: skip
            offspring = judged(X)
    return populations


def between(space: Space, X: Floats, F: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Designs on the lines from some of `X` to their near neighbours in the scaled objectives."""
    first = rng.integers(len(X), size=count)
    ranks = np.minimum(rng.geometric(SETTINGS.line_closeness, count), len(F) - 1)
    order = np.argsort(cdist(F[first], F, "cityblock"), axis=1, kind="stable")
    a, b = X[first], X[order[np.arange(count), ranks]]
    reach = np.where(rng.random(count) < SETTINGS.interpolated, 1, -SETTINGS.extrapolation)
    return _mixed(space, a, b, reach * rng.random(count))


def across_gaps(space: Space, X: Floats, F: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Designs between adjacent members of a front, where its scaled objectives `F` are sparse."""
    if len(X) < 2:
        return X[:0]
    a, b = (X[each] for each in wide_pairs(F, count, rng))
    return _mixed(space, a, b, rng.beta(3, 3, len(a)))


def _mixed(space: Space, a: Floats, b: Floats, shares: Floats) -> Floats:
    shares = shares[:, None]
    nearer = np.where(shares < 0.5, a, b)
    return space.legal(np.where(space.kinds == UNORDERED, nearer, a + shares * (b - a)))


def mutated(space: Space, X: Floats, rng: np.random.Generator) -> Floats:
    """A mutation of each of `X`, at a random scale."""
    count, spans, discrete = len(X), space.upper - space.lower, space.kinds != REAL
    steps = spans * 10 ** rng.uniform(*SETTINGS.mutation_lengths, (count, 1))
    steps *= rng.standard_normal(X.shape)
    steps = np.where(discrete, np.sign(steps) * np.ceil(np.abs(steps)), steps)
    anywhere = space.sample(rng, count, space.lower, space.upper)
    mutants = np.where(space.kinds == UNORDERED, anywhere, X + steps)
    # One variable always mutates. Another discrete variable seldom does, while the share of the
    # reals that mutate is itself random.
    odds, rates = rng.random(X.shape), rng.random((count, 1)) ** 2
    hit = odds - odds.min(axis=1, keepdims=True) <= np.where(discrete, 0.5 / space.variables, rates)
    return space.legal(np.where(hit, mutants, X))
