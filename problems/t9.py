"""Test instance T9 (De Santis, Eichfelder, Gerlach, Warnow and others): four small discs."""

from collections.abc import Mapping
from typing import Any

from bnb_ray.problem.problem import Problem
from bnb_ray.problem.variables import Integer, Real


def t9() -> Problem:
    """Minimise the sum of four points, each in a disc of its own. Two of them are whole."""
    return Problem(
        _model,
        {
            **dict.fromkeys(["x1", "x2", "x3", "x4"], Real(-20, 20)),
            **dict.fromkeys(["y1", "y2", "y3", "y4"], Integer(-20, 20)),
        },
        minimize=["f1", "f2"],
        constraints={
            "disc_x12": (None, 1),
            "disc_x34": (None, 1),
            "disc_y12": (None, 10),
            "disc_y34": (None, 10),
        },
        vectorized=True,
        name="t9",
    )


def _model(v: Mapping[str, Any]) -> dict[str, Any]:
    x1, x2, x3, x4 = v["x1"], v["x2"], v["x3"], v["x4"]
    y1, y2, y3, y4 = v["y1"], v["y2"], v["y3"], v["y4"]
    return {
        "f1": x1 + x3 + (y1 + y3),
        "f2": x2 + x4 + (y2 + y4),
        "disc_x12": x1 * x1 + x2 * x2,
        "disc_x34": x3 * x3 + x4 * x4,
        "disc_y12": (y1 - 2.0) ** 2 + (y2 - 5.0) ** 2,
        "disc_y34": (y3 - 3.0) ** 2 + (y4 - 8.0) ** 2,
    }
