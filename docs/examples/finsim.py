"""Stands in for a simulator: `python finsim.py INPUT OUTPUT` rates a heat sink 100 mm wide."""

import json
import math
import sys
from pathlib import Path

WIDTH, DEPTH, HEIGHT = 0.1, 0.1, 0.04  # m
CONDUCTIVITY, DENSITY = 200, 2700  # aluminium, in SI units

case = json.loads(Path(sys.argv[1]).read_text())
fins, thickness = case["fins"], case["thickness_mm"] / 1000
gap = (WIDTH - fins * thickness) / (fins - 1)
if gap < 0.001:
    sys.exit("meshing failed: the fins are too close")
transfer = 40 * math.tanh(gap / 0.004)
slenderness = HEIGHT * math.sqrt(2 * transfer / (CONDUCTIVITY * thickness))
area = 2 * fins * HEIGHT * DEPTH * math.tanh(slenderness) / slenderness
mass = DENSITY * DEPTH * (fins * thickness * HEIGHT + WIDTH * 0.003)
Path(sys.argv[2]).write_text(json.dumps({"resistance": 1 / (transfer * area), "mass": mass}))
