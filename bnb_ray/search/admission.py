"""Finding designs that meet a problem's `cheap` constraints. Such a design is *admitted*."""

import functools

import numpy as np

from bnb_ray.arrays import Floats, Mask
from bnb_ray.numerics.projection import gauss_newton
from bnb_ray.problem.encoding.space import ABSENT, VIOLATION, Space

# Rejection sampling draws samples of these sizes in turn, until it has enough admitted designs.
_DRAWS = (64, 512, 4_096)
# If it still has too few, the least violating designs are improved by hill climbing, for at most
# this many rounds.
_ROUNDS = 200
# A step of the climb lies between these powers of ten, as a share of each variable's range.
_STEPS = (-3.0, 0.0)
_NEWTON_STEPS = 5


def admitted(space: Space, X: Floats) -> Mask:
    if space.cheap is None or not len(X):
        return np.ones(len(X), dtype=bool)
    return np.equal(space.cheap(X)[:, VIOLATION], 0)


def admitted_sample(space: Space, rng: np.random.Generator, count: int) -> Floats:
    """Draw `count` random designs that `cheap` admits.

    If too few are found, the designs that violate its constraints least make up the number.
    """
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
    """How far each design misses each equality, as a share of the target.

    The result is 0 for an equality whose output `cheap` does not give.
    """
    assert space.cheap is not None
    C, targets = (
        space.C(space.cheap(X))[:, space.equalities],
        space.constraint_lower[space.equalities],
    )
    return np.where(C == ABSENT, 0, (C - targets) / np.where(targets, np.abs(targets), 1))


def repaired(space: Space, rows: Floats) -> Floats:
    """Move the designs that miss an equality onto it, by the Gauss-Newton method.

    `rows` are those that `cheap` gave. They are changed in place, and returned.
    """
    if not (len(space.reals) and space.equalities.any()):
        return rows
    assert space.cheap is not None
    if (off := space.excess(space.C(rows))[:, space.equalities].any(axis=1)).any():
        misses, box = functools.partial(equality_misses, space), (space.lower, space.upper)
        X = gauss_newton(misses, space.X(rows[off]), space.reals, *box, _NEWTON_STEPS)
        rows[off] = space.cheap(X)
    return rows
