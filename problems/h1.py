"""Test instance H1 (De Santis, Eichfelder, Gerlach, Warnow and others): any size.

The default of 4 reals and 4 integers is our choice.
"""

from collections.abc import Mapping
from typing import Any

from bnb_ray.errors import InputError
from bnb_ray.problem.problem import Problem
from bnb_ray.problem.statement import MOST_VARIABLES
from bnb_ray.problem.variables import Integer, Real

from ._constants import whole


def h1(*, n: int = 4, m: int = 4) -> Problem:
    """`n` reals in the unit ball and `m` integers. Both counts are even: each half has its role."""
    constants = whole(2, MOST_VARIABLES // 2, n=n, m=m)
    for key, count in constants.items():
        if count % 2:
            raise InputError(f"problem.{key}={count}: give an even number")
    reals = [f"x{i + 1}" for i in range(constants["n"])]
    integers = [f"y{j + 1}" for j in range(constants["m"])]

    def model(v: Mapping[str, Any]) -> dict[str, Any]:
        x, y = [v[name] for name in reals], [v[name] for name in integers]
        xa, xb = x[: len(x) // 2], x[len(x) // 2 :]
        pairs = list(zip(y[: len(y) // 2], y[len(y) // 2 :], strict=True))
        # Python's sum adds in one order; numpy's picks another for a batch of one design.
        return {
            "f1": sum(xa) + sum(a * a - b for a, b in pairs),
            "f2": sum(xb) + sum(b * b - a for a, b in pairs),
            "ball": sum(real * real for real in x),
        }

    return Problem(
        model,
        {**dict.fromkeys(reals, Real(-2, 2)), **dict.fromkeys(integers, Integer(-2, 2))},
        minimize=["f1", "f2"],
        constraints={"ball": (None, 1)},
        vectorized=True,
        name="h1",
        constants=constants,
    )
