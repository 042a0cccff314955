"""Nine-bar truss (Mela et al., 2007), in dimensionless form.

A diagonal's volume is `sqrt(2) A`, where the paper prints `sqrt(2 A)`. Six areas are discrete, as
its formulas say, and not nine, as its text does.
"""

import math
from collections.abc import Mapping
from typing import Any

from bnb_ray.problem.problem import Problem
from bnb_ray.problem.variables import Choice, Real

DIAGONAL = math.sqrt(2)
STOCK_AREAS = (1.0, 5.0, 10.0, 15.0)


def truss() -> Problem:
    """Minimise the volume and the loaded node's displacement. Six of the nine areas are stock."""
    return Problem(
        _model,
        {
            "A1": Real(2 / 3, 10),
            "A2": Real(1 / 3, 10),
            "A3": Real(1 / 3, 10),
            **{f"A{bar}": Choice(STOCK_AREAS) for bar in range(4, 10)},
        },
        minimize=["volume", "displacement"],
        vectorized=True,
        name="truss",
    )


def _model(v: Mapping[str, Any]) -> dict[str, Any]:
    a1, a2, a3, a4, a5 = v["A1"], v["A2"], v["A3"], v["A4"], v["A5"]
    a6, a7, a8, a9 = v["A6"], v["A7"], v["A8"], v["A9"]
    # Interchangeable bars are summed first, so that swapping them changes no bit of the result.
    stock = 8 * DIAGONAL / a4 + (4 / a5 + 4 / a7) + (2 * DIAGONAL / a6 + 2 * DIAGONAL / a8)
    return {
        "volume": a1 + (a2 + a3) + (DIAGONAL * (a4 + a6 + a8) + (a5 + a7 + a9)),
        "displacement": 4 / a1 + (1 / a2 + 1 / a3) + stock,
    }
