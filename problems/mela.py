"""A quadratic against a linear objective (Mela et al., 2007).

The matrix `G` is not symmetric, as the paper prints it.
"""

from collections.abc import Mapping
from typing import Any

from bnb_ray.problem.problem import Problem
from bnb_ray.problem.variables import Binary, Real


def mela() -> Problem:
    """Minimise `z'Gz / 2 + c1'z` and `c2'z`, where `z` is two reals and eight binaries."""
    return Problem(
        _model,
        {"x1": Real(-1, 1), "x2": Real(-1, 1), **{f"y{j}": Binary() for j in range(1, 9)}},
        minimize=["f1", "f2"],
        vectorized=True,
        name="mela",
    )


def _model(v: Mapping[str, Any]) -> dict[str, Any]:
    x1, x2 = v["x1"], v["x2"]
    y1, y2, y3, y4, y5, y6, y7, y8 = (v[f"y{j}"] for j in range(1, 9))
    # Multiplied out, with y^2 = y: the last bits of a matrix product depend on the batch's size.
    reals = x1 * (0.5 * x1 - x2 + (y1 + y2 - 1)) + x2 * (x2 + (y3 + y8 - 1))
    singles = 2.5 * (y1 + y3) - 8 * y2 + 4 * y4 + 1.5 * y5 + 3 * y7 + 5 * y8
    pairs = y1 * y3 + y2 * y6 + y4 * (y2 + y3 + y7)
    return {
        "f1": reals + (singles + pairs),
        "f2": x1 + 2 * x2 + (y2 - y1 + 5 * y3 - 2 * y4 + 6 * y6 - 3 * y8),
    }
