"""Which constraints get a surrogate, and the values that each surrogate is fitted to."""

from typing import NamedTuple

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.problem.encoding.space import ABSENT, Space, evaluated
from bnb_ray.search.strategies.surrogate.settings import SETTINGS


class Limit(NamedTuple):
    """The values `y`, one for each evaluated row, which must lie between `least` and `most`.

    Attributes:
        output: Their position among the space's outputs, or None if they stand for several.
    """

    name: str
    y: Floats
    least: float
    most: float
    equality: bool
    output: int | None = None


def modelled_limits(space: Space, rows: Floats, free: Floats) -> list[Limit]:
    """The limits that need a surrogate. Constraints that are marked in `free` need none."""
    C = space.C(evaluated(rows))
    broken, (least, most) = (space.excess(C) > 0).sum(axis=0), space.limits
    # The constraints that are broken most often have a surrogate each, and the others share one.
    order = np.argsort(-broken, kind="stable")
    own, rest = np.split(
        order[((_ranges(C) > 0) & (free == 0))[order]], [SETTINGS.most_constraints]
    )
    equal, first = space.equalities, space.objectives
    limits = [
        Limit(f"constraint {k}", C[:, k], least[k], most[k], equal[k], first + k)
        for k in own.tolist()
    ]
    if broken[rest].any():
        limits.append(Limit("other constraints", _worst(space, C, rest), -np.inf, 0.0, False))
    return limits


def _worst(space: Space, C: Floats, which: Ints) -> Floats:
    """The largest scaled excess among these constraints. It is negative if all hold."""
    least, most = space.limits
    excess = np.maximum(least[which] - C[:, which], C[:, which] - most[which])
    given = C[:, which] != ABSENT
    worst = (excess / _ranges(C[:, which])).max(axis=1, where=given, initial=-np.inf)
    return np.where(given.any(axis=1), worst, ABSENT)


def _ranges(C: Floats) -> Floats:
    given = C != ABSENT
    ranges: Floats = C.max(axis=0, where=given, initial=-np.inf) - C.min(axis=0)
    return ranges
