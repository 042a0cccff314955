"""Descent along kinks, such as the largest stress over several load cases: a bundle method.

The slopes measured on each side of a kink are kept as *cuts*, further pieces of the same quadratic
programme, so that the next step follows the crease between them.
"""

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.numerics.keys import keys_of
from bnb_ray.numerics.sqp.iterate import Iterate
from bnb_ray.numerics.sqp.kernels import plan_step
from bnb_ray.numerics.steps import Steps
from bnb_ray.problem.encoding.space import VIOLATION

# The model may not be convex, so a cut is lowered by this number times the assumed curvature and
# the cut's squared distance. With ten times as much, descents stall on straight creases.
_DISTRUST = 0.01
# Slopes are measured at a point up to this share of each range away, with a step 100 times smaller.
_ASIDE = 1e-7


def along_kinks(at: Iterate) -> Steps[bool]:
    """Move the iterate `at` as far down as it goes, and return whether it converged."""
    subspace, pieces, count = at.subspace, at.pieces, len(at.subspace.columns)
    rng = np.random.default_rng(keys_of(at.row[None]))
    at.jacobian, at.norms = yield from _jacobian_beside(at, at.row, rng)
    stiffness, fruitless = at.stiffness(), 0
    heights, jacobian, places = np.empty(0), np.empty((0, count)), np.empty((0, count))
    for _ in range(2 * at.goal.iterations):
        top, apart = at.values[:pieces].max(), at.row[subspace.columns] / subspace.spans - places
        errors = np.abs(top - heights - (jacobian * apart).sum(axis=1))
        lowered = top - np.maximum(errors, _DISTRUST * stiffness * (apart**2).sum(axis=1))
        every = np.concatenate([jacobian, at.jacobian])
        step, multipliers, height, distance, _, price = plan_step(
            np.concatenate([lowered, at.values]),
            every,
            np.sqrt((every**2).sum(axis=1)),
            len(heights) + pieces,
            stiffness * np.eye(count),
            at.row,
            *subspace.box,
        )
        at.multipliers, at.penalty = multipliers[len(heights) :], 2 * price
        now = at.merit(at.values)
        promised = now - height - at.penalty * distance
        if at.row[VIOLATION] == 0 and promised < at.goal.tolerance:
            return True
        if fruitless > 4 * count + 10:
            break
        row, values = yield from at.tried(at.row, step)
        if row[VIOLATION] == np.inf:
            stiffness, fruitless = 4 * stiffness, fruitless + 1
            continue
        gained = now - at.merit(values)
        measured = yield from _jacobian_beside(at, row, rng)
        if gained > 0.1 * promised:
            cut, fruitless = (at.values, at.jacobian, at.row), 0
            at.move_to(row, values)
            at.jacobian, at.norms = measured
            stiffness /= 2 if gained > 0.7 * promised else 1
        else:
            cut, fruitless, stiffness = (values, measured[0], row), fruitless + 1, 1.2 * stiffness
        useful = multipliers[: len(heights)] > 0
        useful[-pieces * count :] = True
        heights = np.concatenate([heights[useful], cut[0][:pieces]])
        jacobian = np.concatenate([jacobian[useful], cut[1][:pieces]])
        places = np.vstack([places[useful], *[cut[2][subspace.columns] / subspace.spans] * pieces])
    return False


def _jacobian_beside(
    at: Iterate, row: Floats, rng: np.random.Generator
) -> Steps[tuple[Floats, Floats]]:
    """The slopes at a random point just beside `row`, which may lie right on a kink."""
    beside = yield from at.tried(row, rng.uniform(-_ASIDE, _ASIDE, len(at.subspace.columns)))
    return (yield from at.jacobian_at(*beside, _ASIDE / 100))
