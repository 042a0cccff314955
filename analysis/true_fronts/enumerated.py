"""Discrete fronts: every assignment of the discrete variables, each with its one best design."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.problem.catalogue import Catalogue
from bnb_ray.problem.encoding.space import INEQUALITY_TOLERANCE
from bnb_ray.problem.problem import Problem

from ...problems.bearing import RADIAL_FACTOR, axial_terms, life_factor
from .points import front_rows, nondominated

# The enumeration's time grows with the cube of the range of teeth; this many take about a second.
WIDEST_TEETH_RANGE = 400
# Takes an interval down to rounding error, even when each step cuts off only a third.
SEARCH_STEPS = 100


def gear(problem: Problem) -> Floats | None:
    """For each limit on the teeth, try each denominator with the two numerators nearest to it."""
    fewest, most = problem.constants["min_teeth"], problem.constants["max_teeth"]
    if most - fewest > WIDEST_TEETH_RANGE:
        return None
    wanted = 1 / problem.constants["ratio"]
    products = np.empty(0, dtype=np.int64)
    points = []
    for largest in range(fewest, most + 1):
        products = np.union1d(products, largest * np.arange(fewest, largest + 1))
        above = np.searchsorted(products, wanted * products)
        errors = wanted - products.take([above - 1, above], mode="clip") / products
        points.append(((errors * errors).min(), largest))
    return nondominated(np.array(points))


def coupling(problem: Problem) -> Floats:
    """Both objectives want the least torque, and the mass wants the least radius that holds."""
    constants, bolts = problem.constants, problem.variables["bolt"]
    assert isinstance(bolts, Catalogue)
    rows, counts = np.mgrid[: len(bolts), constants["min_bolts"] : constants["max_bolts"] + 1]
    bolt = _rows(bolts, rows.ravel())
    design = {"bolt": bolt, "count": counts.ravel(), "torque": constants["min_torque"]}
    # Both shares fall as 1 / radius, so their values at a radius of 1 are the least radii.
    shares = problem.model({**design, "radius": 1.0})
    clear = constants["min_radius"] + bolt["tool_radius_mm"]
    radius = np.max([shares["grip_used"], shares["room_used"], clear], axis=0)
    outputs = problem.model({**design, "radius": radius})
    fits = outputs["outer_radius"] <= constants["max_radius"]
    return nondominated(np.column_stack([outputs["mass"], outputs["cost"]])[fits])


def bearing(problem: Problem) -> Floats | None:
    """A pair of bearings fixes the cost, and is lightest at the shortest span that it can bear."""
    constants, bearings = problem.constants, problem.variables["bearing1"]
    assert isinstance(bearings, Catalogue)
    if not (constants["load_y"] or constants["load_z"]):
        return None
    outer, bore = bearings.columns["outer_mm"], bearings.columns["bore_mm"]
    bearable = _bearable_loads(bearings, constants)
    fits1 = (bore >= constants["min_bore1"]) & (outer <= constants["max_outer"]) & (bearable[0] > 0)
    fits2 = bore >= constants["min_bore2"]
    rows1, rows2 = np.nonzero(fits1[:, None] & fits2 & (outer[:, None] == outer))
    widths = bearings.columns["width_mm"][np.array([rows1, rows2])]
    loads = np.array([bearable[0, rows1], bearable[1, rows2]])
    x1, x2 = _closest_positions(loads, widths, constants)
    held = ~np.isnan(x1)
    pair = {"bearing1": _rows(bearings, rows1[held]), "bearing2": _rows(bearings, rows2[held])}
    outputs = problem.model({**pair, "x1": x1[held], "x2": x2[held]})
    F = np.column_stack([outputs["mass"], outputs["cost"]])
    kept = front_rows(F)
    # The equivalent load steps slightly where the axial load stops counting, which can forbid a
    # narrow band of radial loads below the bearable one. A design in that band proves nothing.
    return None if (outputs["rating_used1"][kept] > 1 + INEQUALITY_TOLERANCE).any() else F[kept]


def _bearable_loads(bearings: Catalogue, constants: dict[str, Any]) -> Floats:
    """Each bearing's greatest radial load, `(2, bearings)`: with the axial load, and without."""
    plain = bearings.columns["dynamic_load_n"] / life_factor(constants["life"], constants["speed"])
    threshold, added = axial_terms(constants["axial_load"], bearings.columns["static_load_n"])
    combined = np.minimum((plain - added) / RADIAL_FACTOR, threshold * (1 - INEQUALITY_TOLERANCE))
    return np.array([np.where(plain >= threshold, plain, combined), plain])


def _closest_positions(loads: Floats, widths: Floats, constants: dict[str, Any]) -> Floats:
    """`(x1, x2)` of least sum for each pair, or NaN. Arguments and result are `(2, pairs)`.

    At a given span, each bearing's load limit confines the other's position to an interval. The
    room that the intervals leave is concave in the span, so its first zero can be bracketed.
    """
    y, z, m, n = (constants[key] for key in ("load_y", "load_z", "moment_y", "moment_z"))
    force = math.hypot(y, z)
    centres = np.array([[-1], [1]]) * (y * n - z * m) / force**2
    least_moment = abs(y * m + z * n) / force

    def intervals(span: Floats) -> tuple[Floats, Floats]:
        reach = np.sqrt(np.maximum((loads[::-1] * span) ** 2 - least_moment**2, 0)) / force
        return (
            np.maximum(centres - reach, constants["min_position"] + widths / 2),
            np.minimum(centres + reach, constants["max_position"] - widths / 2),
        )

    def room(span: Floats) -> Floats:
        low, high = intervals(span)
        least: Floats = np.min([*(high - low), span - low.sum(0), high.sum(0) - span], axis=0)
        return least

    short = least_moment / loads.min(axis=0)
    span = _peak(room, short, np.maximum(short, 2 * constants["max_position"]))
    for _ in range(SEARCH_STEPS):
        middle = (short + span) / 2
        short, span = np.where(room(middle) >= 0, [short, middle], [middle, span])
    low, high = intervals(span)
    x1 = np.maximum(low[0], span - high[1])
    return np.where(room(span) >= 0, [x1, span - x1], np.nan)


def _peak(concave: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Where each of several concave functions is greatest, by ternary search."""
    for _ in range(SEARCH_STEPS):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = np.where(concave(left) < concave(right), [left, high], [low, right])
    return low


def _rows(catalogue: Catalogue, rows: Ints) -> dict[str, Any]:
    return {name: cells[rows] for name, cells in catalogue.columns.items()}
