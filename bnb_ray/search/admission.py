"""Finding designs that a problem's `cheap` constraints admit."""

import functools

import numpy as np

from bnb_ray.arrays import Floats, Mask
from bnb_ray.numerics.projection import gauss_newton
from bnb_ray.problem.encoding.space import ABSENT, VIOLATION, Space

# Rejection sampling draws samples of so many designs in turn, until it has enough.
_DRAWS = (64, 512, 4_096)
# After that, the nearest misses climb for so many rounds at most.
_ROUNDS = 200
# Their steps are between these powers of ten of a range.
_STEPS = (-3.0, 0.0)
_NEWTON_STEPS = 5


def admitted(space: Space, X: Floats) -> Mask:
    if space.cheap is None or not len(X):
        return np.ones(len(X), dtype=bool)
    return np.equal(space.cheap(X)[:, VIOLATION], 0)


def admitted_sample(space: Space, rng: np.random.Generator, count: int) -> Floats:
    """`count` random designs that `cheap` admits; as far as none are found, the nearest misses."""
    X = space.canonical(space.sample(rng, count, space.lower, space.upper))
    if (cheap := space.cheap) is None or not count:
        return X
    rows = cheap(X)
    for draws in _DRAWS:
        if not rows[:, VIOLATION].any():
            break
        more = space.sample(rng, max(draws, count), space.lower, space.upper)
        rows = np.concatenate([rows, cheap(space.canonical(more))])
        rows = rows[np.argsort(rows[:, VIOLATION], kind="stable")[:count]]
    for _ in range(_ROUNDS):
        if not len(missing := np.flatnonzero(rows[:, VIOLATION])):
            break
        X = space.X(rows[missing])
        steps = 10 ** rng.uniform(*_STEPS, (len(X), 1)) * rng.standard_normal(X.shape)
        steps *= (space.upper - space.lower) * (rng.random(X.shape) < rng.random((len(X), 1)))
        steps = np.where(space.whole, np.sign(steps) * np.ceil(np.abs(steps)), steps)
        tried = repaired(space, cheap(space.canonical(space.legal(X + steps))))
        better = tried[:, VIOLATION] <= rows[missing, VIOLATION]
        rows[missing[better]] = tried[better]
    return space.X(rows).copy()


def equality_misses(space: Space, X: Floats) -> Floats:
    """By how much each design misses each equality, as a share of its target; 0 if not cheap."""
    assert space.cheap is not None
    C, targets = (
        space.C(space.cheap(X))[:, space.equalities],
        space.constraint_lower[space.equalities],
    )
    return np.where(C == ABSENT, 0, (C - targets) / np.where(targets, np.abs(targets), 1))


def repaired(space: Space, rows: Floats) -> Floats:
    """The `rows` of `cheap`; for a design that misses an equality, where Newton's method leads."""
    if not (len(space.reals) and space.equalities.any()):
        return rows
    assert space.cheap is not None
    if (off := space.excess(space.C(rows))[:, space.equalities].any(axis=1)).any():
        misses, box = functools.partial(equality_misses, space), (space.lower, space.upper)
        X = gauss_newton(misses, space.X(rows[off]), space.reals, *box, _NEWTON_STEPS)
        rows[off] = space.cheap(X)
    return rows
