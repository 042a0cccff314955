"""A power module on a heat sink, with or without a fan."""

import numpy as np

from bnb_ray import Choice, Integer, Problem, Real

WATTS = np.array([40.0, 25.0, 60.0])
CONDUCTIVITY = {"steel": 50, "aluminium": 200, "copper": 390}
DENSITY = {"steel": 7800, "aluminium": 2700, "copper": 8900}


def geometry(v):
    metal = 0.012 * v["base"].mean() + 0.12 * v["fins"] * v["fin"] * v["height"]
    return {
        "mass": DENSITY[v["metal"]] * metal + 0.08 * (v["cooling"] == "fan"),
        "gap": 0.1 / v["fins"] - v["fin"],
    }


def thermal(v):
    k, gap = CONDUCTIVITY[v["metal"]], geometry(v)["gap"]
    speed = v["flow"] / (gap * v["fins"] * v["height"]) if v["cooling"] == "fan" else 0.0
    film = 8 * np.tanh(gap / 0.005) + 15 * speed**0.7
    reach = v["height"] * np.sqrt(2 * film / (k * v["fin"]))
    area = 0.24 * v["fins"] * v["height"] * np.tanh(reach) / reach
    rise = WATTS.sum() / (film * area) + 0.2 * WATTS / (k * v["base"])
    return {"hottest": rise.max(), "rise": rise, "speed": speed, "film": film}


problem = Problem(
    thermal,
    variables={
        "metal": Choice(list(CONDUCTIVITY), ordered=True),
        "base": Real(0.002, 0.012, size=3),
        "fins": Integer(6, 40, step=2),
        "fin": Real(0.0005, 0.004, step=0.0005),
        "height": Real(0.01, 0.08),
        "cooling": Choice(["passive", "fan"]),
        "flow": Real(1e-4, 1e-1, log=True, when={"cooling": "fan"}),
    },
    minimize=["mass", "hottest"],
    constraints={"gap": (0.0015, None), "rise": (None, 90), "speed": (None, 8)},
    cheap=geometry,
    keep=["film"],
    units={"mass": "kg", "hottest": "K", "rise": "K", "flow": "m3/s"},
)
