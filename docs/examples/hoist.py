"""A hoist frame: tubular legs stand round a pit and meet above it. Units are N and mm."""

import numpy as np

from bnb_ray import Catalogue, Choice, Integer, Problem, Real

MODULUS = 210_000
RADIUS = 1_500
YIELD = {"S235": 235, "S355": 355}
PRICE_PER_KG = {"S235": 2.0, "S355": 2.4}
PRICE_PER_FOOT = 12


def make(load=80_000):
    def hoist(v):
        tube, legs, height = v["tube"], v["legs"], v["height"]
        length = np.hypot(RADIUS, height)
        force = load / legs * length / height
        mass = legs * tube["mass_kg_m"] * length / 1000
        return {
            "cost": mass * PRICE_PER_KG[v["steel"]] + legs * PRICE_PER_FOOT,
            "stiffness": legs * MODULUS * tube["area_mm2"] * height**2 / length**3 / 1000,
            "yield_safety": YIELD[v["steel"]] * tube["area_mm2"] / force,
            "buckling_safety": np.pi**2 * MODULUS * tube["inertia_mm4"] / length**2 / force,
            "mass": mass,
        }

    return Problem(
        hoist,
        variables={
            "height": Real(1_000, 3_000),
            "legs": Integer(3, 6),
            "steel": Choice(["S235", "S355"]),
            "tube": Catalogue("tubes.csv"),
        },
        minimize=["cost"],
        maximize=["stiffness"],
        constraints={"yield_safety": (4, None), "buckling_safety": (3, None), "mass": (None, 90)},
        units={"height": "mm", "cost": "EUR", "stiffness": "kN/mm", "mass": "kg"},
    )


problem = make()
