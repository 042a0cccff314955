"""Test instance TI20 (De Santis, Eichfelder, Gerlach, Warnow and others): concave arcs."""

from collections.abc import Mapping
from typing import Any

from bnb_ray.problem.problem import Problem
from bnb_ray.problem.variables import Integer, Real


def ti20() -> Problem:
    """Minimise a point outside the unit disc plus a whole point within a disc of radius 3."""
    return Problem(
        _model,
        {"x1": Real(0, 1), "x2": Real(0, 1), "y1": Integer(-3, 3), "y2": Integer(-3, 3)},
        minimize=["f1", "f2"],
        constraints={"disc_x": (1, None), "disc_y": (None, 9)},
        vectorized=True,
        name="ti20",
    )


def _model(v: Mapping[str, Any]) -> dict[str, Any]:
    x1, x2, y1, y2 = v["x1"], v["x2"], v["y1"], v["y2"]
    return {"f1": x1 + y1, "f2": x2 + y2, "disc_x": x1 * x1 + x2 * x2, "disc_y": y1 * y1 + y2 * y2}
