"""Stands in for a simulator: `python finsim.py INPUT OUTPUT` rates a heat sink behind a fan."""

import json
import math
import sys
from pathlib import Path

WIDTH, DEPTH, SOURCE = 0.08, 0.1, 0.02  # m
METALS = {"aluminium": (200, 2700), "copper": (390, 8900)}  # conductivity, density
VISCOSITY, DENSITY, CAPACITY, CONDUCTIVITY = 1.85e-5, 1.16, 1007, 0.026  # of air, in SI units


def rated(case):
    fan, fins = case["fan"], case["fins"]
    fin, height, base = (case[f"{name}_mm"] / 1000 for name in ("fin", "height", "base"))
    metal, density = METALS[case["metal"]]
    gap = (WIDTH - fins * fin) / (fins - 1)
    if gap < 0.0008:
        sys.exit("meshing failed: the fins are too close")
    # The air's speed is where the fan's straight curve meets the channels' losses.
    section = (fins - 1) * gap * height
    linear = 12 * VISCOSITY * DEPTH / gap**2 + fan["pressure_pa"] * section / fan["flow_m3_s"]
    speed = (math.sqrt(linear**2 + 3 * DENSITY * fan["pressure_pa"]) - linear) / (1.5 * DENSITY)
    entry = DENSITY * CAPACITY * speed * 4 * gap**2 / (CONDUCTIVITY * DEPTH)
    film = (7.54**3 + 1.85**3 * entry) ** (1 / 3) * CONDUCTIVITY / (2 * gap)
    reach = height * math.sqrt(2 * film / (metal * fin))
    area = 2 * fins * height * DEPTH * math.tanh(reach) / reach
    stream = DENSITY * CAPACITY * speed * section
    spreading = math.log(WIDTH / SOURCE) / (2 * math.pi * metal * base) / 2
    return {
        "resistance": spreading + 1 / (stream * (1 - math.exp(-film * area / stream))),
        "mass": density * DEPTH * (fins * fin * height + WIDTH * base) + fan["mass_kg"],
        "flow_share": speed * section / fan["flow_m3_s"],
    }


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(rated(json.loads(Path(sys.argv[1]).read_text()))))
