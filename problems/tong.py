"""A small feasible region in a wide box (Dimkou et al., 1998; Tong et al., 2016).

The paper's garbled term `x_29x_3` in `g2` is read as `x2 + x3`. `x3_coefficient=9` gives another
reading.
"""

from collections.abc import Mapping
from typing import Any

from bnb_ray.problem.problem import Problem
from bnb_ray.problem.variables import Binary, Real

from ._constants import finite

LIMITS = (0, 40, 0, 10, 5, 20, 40, 17, 25)


def tong(*, x3_coefficient: float = 1.0) -> Problem:
    """Minimise two quadratics under nine constraints.

    `x3_coefficient` multiplies `x3` in `g2`. The paper's print is garbled there, and 1 is a guess.
    """
    constants = finite(x3_coefficient=x3_coefficient)

    def model(v: Mapping[str, Any]) -> dict[str, Any]:
        x1, x2, x3, y1, y2, y3 = v["x1"], v["x2"], v["x3"], v["y1"], v["y2"], v["y3"]
        square = x1 * x1
        return {
            "f1": square - x2 + x3 + (3 * y1 + 2 * y2 + y3),
            "f2": 2 * square + x2 - 3 * x3 + (y2 - 2 * (y1 + y3)),
            "g1": 3 * x1 - x2 + x3 + 2 * y1,
            "g2": 4 * square + 2 * x1 + x2 + x3_coefficient * x3 + (y1 + 7 * y2),
            "g3": 3 * x3 - x1 - 2 * x2 + 7 * y3,
            "g4": 12 * y1 - x1,
            "g5": x1 - 2 * y1,
            "g6": y2 - x2,
            "g7": x2 - y2,
            "g8": y3 - x3,
            "g9": x3 - y3,
        }

    return Problem(
        model,
        {
            **dict.fromkeys(["x1", "x2", "x3"], Real(-100, 100)),
            **dict.fromkeys(["y1", "y2", "y3"], Binary()),
        },
        minimize=["f1", "f2"],
        constraints={f"g{number}": (None, limit) for number, limit in enumerate(LIMITS, start=1)},
        vectorized=True,
        name="tong",
        constants=constants,
    )
