"""Ball-bearing pivot link (Giraud et al., 1999; El Samrout, 2019): a reconstruction.

The formulas are published, but no constants or table, so these are this project's own. The figures
in bearings.csv, for 61 deep-groove ball bearings, are from the Koyo catalogue.

A shaft runs in `bearing1` and `bearing2`, which sit `x1` and `x2` from the load on opposite sides.
The mass is in grams, and the two dynamic load ratings stand in for the cost. Each bearing must last
the given life, have a large enough bore, and lie with its faces within the position limits. The
outer diameters are limited and must be equal.

The radial loads are assumed to be `hypot(Y x2 - N, Z x2 + M) / (x1 + x2)` on the first bearing and
`hypot(Y x1 + N, Z x1 - M) / (x1 + x2)` on the second. `Y`, `Z`, `M` and `N` are `load_y`, `load_z`,
`moment_y` and `moment_z`. The first bearing takes all the `axial_load`, `Fa`. Its equivalent load
is `0.56 Fr + Yf Fa` if `Fa > e Fr`, and otherwise `Fr`. `e` and `Yf` are the factors of ISO 281,
linear in `Fa/C0` between the tabulated values and constant beyond them.

Unlike the paper's, the mass closes its bracket before the bearings' own masses, and the shaft takes
the larger of both shoulders.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.problem.catalogue import Catalogue
from bnb_ray.problem.problem import Problem
from bnb_ray.problem.variables import Real

from ._constants import at_least, finite, positive, require_order

# ISO 281, deep-groove ball bearings: the limit e and the axial factor Y against Fa / C0.
RELATIVE_AXIAL_LOADS = np.array([0.014, 0.028, 0.056, 0.084, 0.11, 0.17, 0.28, 0.42, 0.56])
AXIAL_LIMITS = np.array([0.19, 0.22, 0.26, 0.28, 0.30, 0.34, 0.38, 0.42, 0.44])
AXIAL_FACTORS = np.array([2.30, 1.99, 1.71, 1.55, 1.45, 1.31, 1.15, 1.04, 1.00])
RADIAL_FACTOR = 0.56


def axial_terms(axial_load: float, static_load: Floats) -> tuple[Floats, Floats]:
    """The radial load below which the axial load counts, and what it then adds, both in N."""
    relative = axial_load / static_load
    return (
        axial_load / np.interp(relative, RELATIVE_AXIAL_LOADS, AXIAL_LIMITS),
        axial_load * np.interp(relative, RELATIVE_AXIAL_LOADS, AXIAL_FACTORS),
    )


def life_factor(life: float, speed: float) -> float:
    """The load rating that each newton of load needs to last `life` hours at `speed` rpm."""
    return math.cbrt(60 * life * speed / 1e6)


def bearing(
    *,
    axial_load: float = 1000.0,
    load_y: float = 2000.0,
    load_z: float = 1000.0,
    moment_y: float = 3e5,
    moment_z: float = 4e5,
    life: float = 2000.0,
    speed: float = 1000.0,
    min_position: float = 10.0,
    max_position: float = 200.0,
    min_bore1: float = 30.0,
    min_bore2: float = 25.0,
    max_outer: float = 120.0,
    shaft_density: float = 7.8e-3,
) -> Problem:
    """Minimise the mass of a shaft with two bearings, and their load ratings, which stand for cost.

    The bearings sit `x1` and `x2` from the load, on opposite sides; the first takes all the axial
    load. Loads are in N, moments in N mm, `life` in hours, `speed` in rpm, lengths in mm and the
    density in g/mm^3.
    """
    constants = (
        at_least(0, axial_load=axial_load, min_bore1=min_bore1, min_bore2=min_bore2)
        | finite(load_y=load_y, load_z=load_z, moment_y=moment_y, moment_z=moment_z)
        | positive(life=life, speed=speed, min_position=min_position, max_position=max_position)
        | positive(max_outer=max_outer, shaft_density=shaft_density)
    )
    require_order(min_position=min_position, max_position=max_position)
    rating_per_newton = life_factor(life, speed)

    def model(v: Mapping[str, Any]) -> dict[str, Any]:
        first, second, x1, x2 = v["bearing1"], v["bearing2"], v["x1"], v["x2"]
        span = x1 + x2
        radial1 = np.sqrt((load_y * x2 - moment_z) ** 2 + (load_z * x2 + moment_y) ** 2) / span
        radial2 = np.sqrt((load_y * x1 + moment_z) ** 2 + (load_z * x1 - moment_y) ** 2) / span
        threshold, added = axial_terms(axial_load, first["static_load_n"])
        equivalent1 = np.where(radial1 < threshold, RADIAL_FACTOR * radial1 + added, radial1)
        half1, half2 = first["width_mm"] / 2, second["width_mm"] / 2
        seats = sum(row["bore_mm"] ** 2 * row["width_mm"] for row in (first, second))
        shoulder = np.maximum(first["shoulder_mm"], second["shoulder_mm"])
        shaft = math.pi / 4 * shaft_density * (seats + (span - half1 - half2) * shoulder**2)
        return {
            "mass": shaft + first["mass_g"] + second["mass_g"],
            "cost": first["dynamic_load_n"] + second["dynamic_load_n"],
            "rating_used1": rating_per_newton * equivalent1 / first["dynamic_load_n"],
            "rating_used2": rating_per_newton * radial2 / second["dynamic_load_n"],
            "near_face1": x1 - half1,
            "far_face1": x1 + half1,
            "near_face2": x2 - half2,
            "far_face2": x2 + half2,
            "bore1": first["bore_mm"],
            "bore2": second["bore_mm"],
            "outer": np.maximum(first["outer_mm"], second["outer_mm"]),
            "outer_mismatch": first["outer_mm"] - second["outer_mm"],
        }

    lengths: dict[str, tuple[float | None, float | None]] = {
        "near_face1": (min_position, None),
        "far_face1": (None, max_position),
        "near_face2": (min_position, None),
        "far_face2": (None, max_position),
        "bore1": (min_bore1, None),
        "bore2": (min_bore2, None),
        "outer": (None, max_outer),
        "outer_mismatch": (0, 0),
    }
    bearings = Catalogue(Path(__file__).with_name("bearings.csv"), label="designation")
    position = Real(min_position, max_position)
    return Problem(
        model,
        {"bearing1": bearings, "bearing2": bearings, "x1": position, "x2": position},
        minimize=["mass", "cost"],
        constraints={"rating_used1": (None, 1), "rating_used2": (None, 1), **lengths},
        vectorized=True,
        name="bearing",
        units={"mass": "g", "cost": "N", **dict.fromkeys(["x1", "x2", *lengths], "mm")},
        constants=constants,
    )
