"""Test instance T5 (De Santis, Eichfelder, Gerlach, Warnow and others): three objectives."""

from collections.abc import Mapping
from typing import Any

from bnb_ray.problem.problem import Problem
from bnb_ray.problem.variables import Integer, Real


def t5() -> Problem:
    """Minimise a point of the unit ball, shifted by `(y, -y, y^2)`."""
    return Problem(
        _model,
        {**dict.fromkeys(["x1", "x2", "x3"], Real(-2, 2)), "y": Integer(-2, 2)},
        minimize=["f1", "f2", "f3"],
        constraints={"ball": (None, 1)},
        vectorized=True,
        name="t5",
    )


def _model(v: Mapping[str, Any]) -> dict[str, Any]:
    x1, x2, x3, y = v["x1"], v["x2"], v["x3"], v["y"]
    return {"f1": x1 + y, "f2": x2 - y, "f3": x3 + y * y, "ball": x1 * x1 + x2 * x2 + x3 * x3}
