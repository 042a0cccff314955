"""Test instance T6 (De Santis, Eichfelder, Gerlach, Warnow and others): five shifted discs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bnb_ray.problem.problem import Problem
from bnb_ray.problem.variables import Integer, Real


def t6() -> Problem:
    """Minimise a point of the unit disc, shifted by `(y, exp(-y))`."""
    return Problem(
        _model,
        {"x1": Real(-2, 2), "x2": Real(-2, 2), "y": Integer(-2, 2)},
        minimize=["f1", "f2"],
        constraints={"disc": (None, 1)},
        vectorized=True,
        name="t6",
    )


def _model(v: Mapping[str, Any]) -> dict[str, Any]:
    x1, x2, y = v["x1"], v["x2"], v["y"]
    return {"f1": x1 + y, "f2": x2 + np.exp(-y), "disc": x1 * x1 + x2 * x2}
