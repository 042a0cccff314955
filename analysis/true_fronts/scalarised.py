"""Tong's front, by the epsilon-constraint method: the least `f2` at each limit on `f1`.

With the binaries and `x1` fixed, that is a linear programme in `x2` and `x3`, so the optimum lies
where two constraints meet. Along such an edge everything is a quadratic in `x1`, so the optimum is
at a stationary point or where a third constraint is met. Trying all of those is exact.

A *form* is the coefficients of `(x1^2, x1, 1, x2, x3)`; as a constraint, it must not exceed 0.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from bnb_ray.arrays import Floats, Mask
from bnb_ray.problem.problem import Problem

from .envelope import Curve, envelope
from .points import DENSITY

# The rounding error of a constraint at a computed corner.
SLACK = 1e-11
# Beyond this size of x3's coefficient, that rounding error could exceed the slack.
LARGEST_COEFFICIENT = 100
# This many limits are solved at once, so that the arrays stay in the processor's cache.
CHUNK = 4096


def tong(problem: Problem) -> Floats | None:
    coefficient = problem.constants["x3_coefficient"]
    if abs(coefficient) > LARGEST_COEFFICIENT:
        return None
    curves = [_curve(coefficient, *y) for y in itertools.product((0, 1), repeat=3)]
    return envelope(curves, DENSITY)[0]


def _curve(coefficient: float, y1: int, y2: int, y3: int) -> Curve:
    f1 = np.array([1.0, 0, 3 * y1 + 2 * y2 + y3, -1, 1])
    f2 = np.array([2.0, 0, y2 - 2 * y1 - 2 * y3, 1, -3])
    # g4 to g9 are tighter than the variables' bounds, which therefore need no rows.
    constraints = np.array(
        [
            [0, 3, 2 * y1, -1, 1],
            [4, 2, y1 + 7 * y2 - 40, 1, coefficient],
            [0, -1, 7 * y3, -2, 3],
            [0, -1, 12 * y1 - 10, 0, 0],
            [0, 1, -2 * y1 - 5, 0, 0],
            [0, 0, y2 - 20, -1, 0],
            [0, 0, -y2 - 40, 1, 0],
            [0, 0, y3 - 17, 0, -1],
            [0, 0, -y3 - 25, 0, 1],
        ]
    )

    def height(limits: Floats) -> Floats:
        chunks = np.split(limits, range(CHUNK, len(limits), CHUNK))
        return np.concatenate([_least(f2, np.vstack([constraints, f1]), part) for part in chunks])

    pairs = list(itertools.combinations(range(len(constraints)), 2))
    corners = np.hstack(
        [x[:, ok] for f in (f1, f2) for x, ok in _corners(f, constraints, pairs, np.zeros(1))]
    )
    values1, values2 = f1 @ corners, f2 @ corners
    end = values1[values2 <= values2.min() + SLACK].min()
    return Curve(values1.min(), end, height)


def _least(objective: Floats, constraints: Floats, limits: Floats) -> Floats:
    """The least `objective` for each of `limits`, where the last constraint is at that limit."""
    last = len(constraints) - 1
    pairs = [(other, last) for other in range(last)]
    least = np.full(len(limits), np.inf)
    for x, feasible in _corners(objective, constraints, pairs, limits):
        values = np.where(feasible, np.tensordot(objective, x, 1), np.inf)
        least = np.minimum(least, values.min(axis=0))
    return least


def _corners(
    objective: Floats, constraints: Floats, pairs: list[tuple[int, int]], limits: Floats
) -> Iterator[tuple[Floats, Mask]]:
    """The candidates where each of `pairs` of constraints meet, and which are feasible.

    They come as monomials, `(5, candidates, limits)`. `limits` replace the last constraint's 0.
    """
    allowed = np.zeros((len(constraints), len(limits)))
    allowed[-1] = limits
    for pair in map(list, pairs):
        meeting = constraints[pair]
        if abs(np.linalg.det(meeting[:, 3:])) < SLACK:
            continue
        # On this edge, (x2, x3) = slopes @ (x1^2, x1) + offsets.
        inverse = np.linalg.inv(meeting[:, 3:])
        slopes, offsets = -inverse @ meeting[:, :2], inverse @ (allowed[pair] - meeting[:, 2:3])
        others = np.delete(constraints, pair, axis=0)
        a, b = (others[:, :2] + others[:, 3:] @ slopes).T[:, :, None]
        c = others[:, 2:3] + others[:, 3:] @ offsets - np.delete(allowed, pair, axis=0)
        curvature, slope = objective[:2] + objective[3:] @ slopes
        stationary = np.full(len(limits), -slope / (2 * curvature) if curvature else 0.0)
        x1 = np.vstack([_roots(a, b, c), stationary])
        powers = np.array([x1 * x1, x1, np.ones_like(x1)])
        x = np.concatenate([powers, np.tensordot(slopes, powers[:2], 1) + offsets[:, None]])
        yield x, (np.tensordot(constraints, x, 1) - allowed[:, None]).max(axis=0) <= SLACK


def _roots(a: Floats, b: Floats, c: Floats) -> Floats:
    """The real roots of each `a x^2 + b x + c`, stacked. A missing root gives some other number."""
    q = -(b + np.copysign(np.sqrt(np.maximum(b * b - 4 * a * c, 0)), b)) / 2
    quadratic = a[:, 0] != 0
    return np.vstack([c / np.where(q == 0, 1, q), q[quadratic] / a[quadratic]])
