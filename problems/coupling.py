"""Coupling with a bolted rim (Giraud-Moreau et al., 2002; El Samrout, 2019): a reconstruction.

The formulas are published, but no constants or table, so these are this project's own. bolts.csv
lists M6 to M39 with ISO coarse pitches, ISO 273 medium holes and DIN 974-2 tool clearances.

The mass is in kilograms. The cost is the sum of the diameter, the count and the torque, each over
its maximum. The bolts must grip, leave room for the tool, and lie a tool's radius inside the limits
on the radius. `tightening_factor` is the paper's alpha. Bolts that are thicker than `max_diameter`
leave the catalogue.

Unlike the paper's, the grip `K` squares the term that is multiplied by 3, as von Mises requires,
and has the torque in N mm.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bnb_ray.problem.catalogue import Catalogue
from bnb_ray.problem.problem import Problem
from bnb_ray.problem.variables import Integer, Real

from ._constants import at_least, positive, require_order, whole

# One bolt has no neighbour to keep clear of; the upper limit is far beyond any real rim.
FEWEST_BOLTS, MOST_BOLTS = 2, 10_000


def coupling(
    *,
    min_bolts: int = 8,
    max_bolts: int = 100,
    min_radius: float = 50.0,
    max_radius: float = 1000.0,
    min_torque: float = 4000.0,
    max_torque: float = 10000.0,
    max_diameter: float = 39.0,
    tightening_factor: float = 1.5,
    thread_friction: float = 0.15,
    rim_friction: float = 0.15,
    yield_strength: float = 627.0,
    rim_thickness: float = 10.0,
    rim_density: float = 7.8e-6,
    bolt_density: float = 7.8e-6,
) -> Problem:
    """Minimise the mass and the relative cost of a coupling that carries torque by friction.

    Lengths are in mm, torques in N m, `yield_strength` in MPa and densities in kg/mm^3. Bolts
    thicker than `max_diameter` are left out of the catalogue.
    """
    bolts = pd.read_csv(Path(__file__).with_name("bolts.csv"))
    constants = (
        whole(FEWEST_BOLTS, MOST_BOLTS, min_bolts=min_bolts, max_bolts=max_bolts)
        | positive(min_radius=min_radius, max_radius=max_radius)
        | positive(min_torque=min_torque, max_torque=max_torque)
        | at_least(bolts["diameter_mm"].min(), max_diameter=max_diameter)
        | at_least(1, tightening_factor=tightening_factor)
        | at_least(0, thread_friction=thread_friction)
        | positive(rim_friction=rim_friction, yield_strength=yield_strength)
        | positive(rim_thickness=rim_thickness, rim_density=rim_density, bolt_density=bolt_density)
    )
    require_order(min_bolts=min_bolts, max_bolts=max_bolts)
    require_order(min_radius=min_radius, max_radius=max_radius)
    require_order(min_torque=min_torque, max_torque=max_torque)
    sine_slope = _sine_slope(math.pi / max_bolts, math.pi / min_bolts)

    def model(v: Mapping[str, Any]) -> dict[str, Any]:
        bolt, count, radius, torque = v["bolt"], v["count"], v["radius"], v["torque"]
        diameter, pitch, tool = bolt["diameter_mm"], bolt["pitch_mm"], bolt["tool_radius_mm"]
        # The paper's K: the friction force of one bolt, tightened to 90% of yield (von Mises).
        core = diameter - 0.93815 * pitch
        twist = 4 * (0.16 * pitch + 0.583 * thread_friction * (diameter - 0.6495 * pitch)) / core
        grip = 0.9 * yield_strength * rim_friction * math.pi / 4 * core**2
        grip /= np.sqrt(1 + 3 * twist**2)
        rim = rim_density * (16 * radius * tool - count * bolt["hole_mm"] ** 2)
        return {
            "mass": math.pi / 2 * rim_thickness * (rim + bolt_density * count * diameter**2),
            "cost": diameter / max_diameter + count / max_bolts + torque / max_torque,
            "grip_used": 1000 * tightening_factor * torque / (count * radius * grip),
            "room_used": tool * count / (sine_slope * math.pi * radius),
            "inner_radius": radius - tool,
            "outer_radius": radius + tool,
        }

    return Problem(
        model,
        {
            "bolt": Catalogue(bolts[bolts["diameter_mm"] <= max_diameter], label="size"),
            "count": Integer(min_bolts, max_bolts),
            "radius": Real(min_radius, max_radius),
            "torque": Real(min_torque, max_torque),
        },
        minimize=["mass", "cost"],
        constraints={
            "grip_used": (None, 1),
            "room_used": (None, 1),
            "inner_radius": (min_radius, None),
            "outer_radius": (None, max_radius),
        },
        vectorized=True,
        name="coupling",
        units={"torque": "N m", "mass": "kg"}
        | dict.fromkeys(["radius", "inner_radius", "outer_radius"], "mm"),
        constants=constants,
    )


def _sine_slope(low: float, high: float) -> float:
    """The paper's k_s: the mean slope of the sine between two angles, or its limit if they meet."""
    return math.cos(low) if low == high else (math.sin(high) - math.sin(low)) / (high - low)
