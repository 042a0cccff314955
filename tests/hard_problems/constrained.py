"""Problems whose fronts lie on their constraints."""

import numpy as np

from bnb_ray import Integer, Real
from bnb_ray.analysis.true_fronts.envelope import Curve, arc
from tests.hard_problems.base import HardProblem, along, listed, numbered

ISLAND = (1873, -642)
BALL_RADIUS = 0.8


def ellipse(i, j):
    """At most 1 on a thin, tilted patch of the lattice."""
    return ((0.8 * i - 0.6 * j) / 7.3) ** 2 + ((0.6 * i + 0.8 * j) / 1.7) ** 2


def ball_centre(i, j):
    return [12.5 + 0.3 * i, -31 + 0.2 * j, 7.7 + 0.1 * (i - j)]


def tiny_region(v):
    """A few dozen of 25 million integer pairs are feasible, each with a small ball of reals."""
    i, j = v["m"] - ISLAND[0], v["n"] - ISLAND[1]
    offsets = [x - c for x, c in zip(listed(v, "x", 3), ball_centre(i, j), strict=True)]
    return {
        "f1": v["x1"] + 0.4 * i,
        "f2": v["x2"] + 0.7 * j,
        "ellipse": ellipse(i, j),
        "ball": sum(offset**2 for offset in offsets),
    }


def solve_tiny_region():
    i, j = np.mgrid[-8:9, -8:9]
    inside = ellipse(i, j) <= 1
    i, j = i[inside], j[inside]
    centres = zip(12.5 + 0.7 * i, -31 + 0.9 * j, strict=True)
    front, f1, k = along([arc(x, y, BALL_RADIUS) for x, y in centres])
    i, j = i[k], j[k]
    reals = [f1 - 0.4 * i, front[:, 1] - 0.7 * j, ball_centre(i, j)[2]]
    return front, {"m": i + ISLAND[0], "n": j + ISLAND[1], **numbered("x", reals)}


TINY_REGION = HardProblem(
    tiny_region,
    {"m": Integer(-2000, 3000), "n": Integer(-2000, 3000), **numbered("x", [Real(-50, 50)] * 3)},
    solve_tiny_region,
    {"ellipse": (None, 1), "ball": (None, BALL_RADIUS**2)},
)

RING_HEIGHTS = np.array([2.0, 1.1, 0.7, 0.0])


def equalities(v):
    """A hyperboloid and a saddle. The objectives pull off both, so neither holds by itself.

    The equalities' tolerance lets a design pass the front by about that tolerance.
    """
    (x1, x2, x3, x4), ring = listed(v, "x", 4), v["ring"]
    return {
        "f1": x1 + 0.9 * ring,
        "f2": x2 + RING_HEIGHTS[ring],
        "hyperboloid": x1 * x1 + x2 * x2 - x3 * x3 - 4 * x4 * x4,
        "saddle": x3 * x4 + 0.1 * x1 - 0.05 * ring,
    }


def solve_equalities():
    # With x3 x4 = p, the least x3^2 + 4 x4^2 is 4 p, at x3 = 2 x4. That leaves a circle in
    # (x1, x2), which is followed down to the lower bound of x2.
    def curve(ring):
        squared_radius = 0.5 + 4 * (0.3 + 0.05 * ring) + 0.2**2
        start = 0.9 * ring
        end = start - 0.2 + np.sqrt(squared_radius - 0.3**2)
        return Curve(
            start,
            end,
            lambda f1: np.sqrt(squared_radius - (f1 - start + 0.2) ** 2) + RING_HEIGHTS[ring],
        )

    front, f1, ring = along([curve(ring) for ring in range(4)])
    x1 = f1 - 0.9 * ring
    x4 = np.sqrt((0.3 + 0.05 * ring - 0.1 * x1) / 2)
    return front, {
        **numbered("x", [x1, front[:, 1] - RING_HEIGHTS[ring], 2 * x4, x4]),
        "ring": ring,
    }


EQUALITIES = HardProblem(
    equalities,
    {
        **numbered("x", [Real(0, 2), Real(0.3, 3), Real(-0.2, 2), Real(-0.2, 1.5)]),
        "ring": Integer(0, 3),
    },
    solve_equalities,
    {"hyperboloid": (0.5, 0.5), "saddle": (0.3, 0.3)},
)

F1_UNIT, F2_UNIT = 1e-4, 1e5


def scales(v):
    """Variables from 1e-6 to 1e9 in size, one far from 0; objectives of 1e-4 and 1e5."""
    gap, pressure, cells = v["gap"] / 1e-6, v["pressure"] / 1e9, v["cells"]
    detuning = (v["frequency"] - 1e6) / 1e3 - (0.3 * gap + 0.1 * cells)
    drift = v["leak"] / 1e-3 - 0.4 * pressure
    loss = detuning**2 + (drift + 0.5 * detuning) ** 2
    return {
        "f1": F1_UNIT * (gap + 0.7 * cells + loss),
        "f2": F2_UNIT * (4 / (cells * pressure) + loss),
        "stress": v["pressure"] / np.sqrt(v["gap"]),
    }


def solve_scales():
    # The stress limit binds: in the model's scaled terms, pressure = sqrt(gap).
    def curve(cells):
        start = 0.7 * cells
        return Curve(start + 0.5, start + 4, lambda f1: 4 / (cells * np.sqrt(f1 - start)))

    front, f1, k = along([curve(cells) for cells in range(1, 7)])
    cells = k + 1
    gap = f1 - 0.7 * cells
    return front * [F1_UNIT, F2_UNIT], {
        "gap": 1e-6 * gap,
        "pressure": 1e9 * np.sqrt(gap),
        "frequency": 1e6 + 1e3 * (0.3 * gap + 0.1 * cells),
        "leak": 4e-4 * np.sqrt(gap),
        "cells": cells,
    }


SCALES = HardProblem(
    scales,
    {
        "gap": Real(5e-7, 4e-6),
        "pressure": Real(2e8, 3e9),
        "frequency": Real(999_000, 1_004_000),
        "leak": Real(0, 2e-3),
        "cells": Integer(1, 6),
    },
    solve_scales,
    {"stress": (None, 1e12)},
)
