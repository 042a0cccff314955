"""Designs that share the values of some variables, for `Optimizer.ask(n, fixed=...)`."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.numerics.keys import keys_of
from bnb_ray.problem.encoding.space import Space
from bnb_ray.search.admission import admitted
from bnb_ray.search.algorithms.scheduler import Scheduler
from bnb_ray.search.solves.base import START, Designs
from bnb_ray.search.strategies.surrogate.candidates import mutated

# The label of their solves.
FIXED = "fixed"
# Without a surrogate, the designs are variations of the `_PARENTS` best ones. `_TRIES` variations
# are drawn for each design that is wanted.
_PARENTS, _TRIES = 10, 4


def box_with(space: Space, fixed: Mapping[int, float]) -> Space:
    """The part of the `space` in which these columns have these values."""
    lower, upper = space.lower.copy(), space.upper.copy()
    lower[list(fixed)] = upper[list(fixed)] = list(fixed.values())
    return dataclasses.replace(space, lower=lower, upper=upper)


def ask_within(scheduler: Scheduler, box: Space, count: int) -> bool:
    """Put a solve of up to `count` new designs from the `box` in flight. Returns False if none."""
    solve = _start(scheduler, box, count) or _proposed(scheduler, box, count)
    if (solve := solve or scheduler.opening.sample(count, box=box)) is None:
        return False
    scheduler.enter(solve)
    # Enumeration only counts its own designs. It needs these keys in order to skip them.
    scheduler.facts.keys.add(keys_of(solve.X))
    return True


def _start(scheduler: Scheduler, box: Space, count: int) -> Designs | None:
    """A solve for those of the user's start designs that lie in the box, since they come first."""
    opening = scheduler.opening
    inside = np.flatnonzero((box.legal(opening.designs) == opening.designs).all(axis=1))[:count]
    X, opening.designs = opening.designs[inside], np.delete(opening.designs, inside, axis=0)
    return Designs(allowance=len(X), label=START, X=X, divisible=True) if len(X) else None


def _proposed(scheduler: Scheduler, box: Space, count: int) -> Designs | None:
    scheduler.asked += 1
    rng, space = scheduler.stream(1, scheduler.asked), scheduler.space
    offers = (each.propose_within(box, count, rng) for each in scheduler.strategies.values())
    X = next((each for each in offers if each is not None), None)
    X = space.canonical(_variations(scheduler, box, count, rng) if X is None else X)
    X = scheduler.opening.new(X[admitted(space, X)])[:count]
    return Designs(allowance=len(X), label=FIXED, X=X, divisible=True) if len(X) else None


def _variations(scheduler: Scheduler, box: Space, count: int, rng: np.random.Generator) -> Floats:
    """Mutants of the best designs, once there are enough to choose from."""
    best = box.X(scheduler.view.best(_PARENTS))
    if scheduler.view.worked < 2 * _PARENTS:
        return best[:0]
    return mutated(box, box.legal(best)[rng.integers(len(best), size=_TRIES * count)], rng)
