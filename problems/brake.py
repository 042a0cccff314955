"""Multiple-disc brake (Osyczka et al., 1995), with the inner radius as its one integer.

The paper takes it from Tong et al. (2016), and its `y1`, `x1`, `x2` and `x3` are `inner_radius`,
`outer_radius`, `force` and `surfaces`. As in the paper, the number of surfaces is real.

The `x4` in the paper's mass is read as `x3`.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bnb_ray.problem.problem import Problem
from bnb_ray.problem.variables import Integer, Real

from ._constants import at_least, positive

LENGTH_PER_SURFACE = 2.5
MASS_PER_FACE = 4.9e-5


def brake(
    *,
    min_width: float = 20.0,
    max_length: float = 30.0,
    max_pressure: float = 0.4,
    max_temperature: float = 1.0,
    min_torque: float = 900.0,
) -> Problem:
    """Minimise the mass and the stopping time. The constants are the five constraints' limits."""
    constants = positive(
        min_width=min_width,
        max_length=max_length,
        max_pressure=max_pressure,
        max_temperature=max_temperature,
    ) | at_least(0, min_torque=min_torque)
    return Problem(
        _model,
        {
            "inner_radius": Integer(55, 80),
            "outer_radius": Real(75, 110),
            "force": Real(1000, 3000),
            "surfaces": Real(2, 20),
        },
        minimize=["mass", "stopping_time"],
        constraints={
            "width": (min_width, None),
            "length": (None, max_length),
            "pressure": (None, max_pressure),
            "temperature": (None, max_temperature),
            "torque": (min_torque, None),
        },
        vectorized=True,
        name="brake",
        units={"force": "N", "mass": "kg", "stopping_time": "s", "pressure": "MPa"}
        | dict.fromkeys(["inner_radius", "outer_radius", "width", "length"], "mm"),
        constants=constants,
    )


def _model(v: Mapping[str, Any]) -> dict[str, Any]:
    inner, outer, force, surfaces = v["inner_radius"], v["outer_radius"], v["force"], v["surfaces"]
    width, total = outer - inner, outer + inner
    face = width * total
    # (outer^3 - inner^3) / (outer^2 - inner^2), in a form that holds for equal radii too.
    lever = outer + inner * inner / total
    # Equal radii break the width limit anyway; they must not count as a failure of the model.
    loading = force / np.where(face == 0, 1.0, face)
    moment = force * surfaces * lever
    return {
        "mass": MASS_PER_FACE * face * (surfaces - 1),
        "stopping_time": 9.82e6 / moment,
        "width": width,
        "length": LENGTH_PER_SURFACE * (surfaces + 1),
        "pressure": loading / math.pi,
        "temperature": 2.22e-3 * loading * lever,
        "torque": 2.66e-2 * moment,
    }
