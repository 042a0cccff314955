"""Gear train (Deb et al., 2000): four tooth counts that give a wanted ratio.

The paper misplaces the brackets of the first objective. This is Deb's form.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bnb_ray.problem.problem import Problem
from bnb_ray.problem.variables import Integer

from ._constants import positive, require_order, whole

# Keeps the product of two tooth counts exact in a float.
MOST_TEETH = 1_000_000


def gear(*, ratio: float = 6.931, min_teeth: int = 12, max_teeth: int = 60) -> Problem:
    """Minimise the squared error of `z1 z2 / (z3 z4)` against `1 / ratio`, and the largest gear."""
    constants = positive(ratio=ratio) | whole(
        1, MOST_TEETH, min_teeth=min_teeth, max_teeth=max_teeth
    )
    require_order(min_teeth=min_teeth, max_teeth=max_teeth)
    wanted = 1 / constants["ratio"]

    def model(v: Mapping[str, Any]) -> dict[str, Any]:
        z1, z2, z3, z4 = v["z1"], v["z2"], v["z3"], v["z4"]
        error = wanted - z1 * z2 / (z3 * z4)
        largest = np.maximum(np.maximum(z1, z2), np.maximum(z3, z4))
        return {"ratio_error": error * error, "largest_gear": largest.astype(float)}

    variables = {f"z{number}": Integer(min_teeth, max_teeth) for number in range(1, 5)}
    return Problem(
        model,
        variables,
        minimize=["ratio_error", "largest_gear"],
        vectorized=True,
        name="gear",
        units=dict.fromkeys([*variables, "largest_gear"], "teeth"),
        constants=constants,
    )
