"""Continuous fronts for which each assignment's own front is known in closed form."""

import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.problem.problem import Problem

from ...problems.brake import LENGTH_PER_SURFACE, MASS_PER_FACE
from ...problems.truss import DIAGONAL, STOCK_AREAS
from .envelope import Curve, arc, envelope
from .points import DENSITY, best_sums, nondominated

# h1 has 2 m + 1 arcs, and the time grows with the square of their number.
MOST_H1_INTEGERS = 200
# A sweep over mela's two reals halves their error, so this many reach rounding error.
SWEEPS = 60
GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
# The integers of t5, t6 and h1.
STEPS = np.arange(-2.0, 3.0)


def brake(problem: Problem) -> Floats | None:
    """Full force is best. At equal mass, more surfaces stop sooner than a wider disc does.

    So each inner radius adds surfaces to its narrowest disc, and then widens it. This fails, and
    gives None, if the pressure or the temperature forbids full force on that narrowest disc.
    """
    limits = problem.constants
    surfaces = min(20, limits["max_length"] / LENGTH_PER_SURFACE - 1)
    curves = []
    for inner in range(55, 81):
        narrowest = max(75, inner + limits["min_width"])
        if narrowest > 110 or surfaces < 2:
            continue
        lightest = _at_full_force(problem, inner, narrowest, 2)
        if any(lightest[name] > limits[f"max_{name}"] for name in ("pressure", "temperature")):
            return None
        heaviest = _at_full_force(problem, inner, 110, surfaces)
        if heaviest["torque"] >= limits["min_torque"]:
            curves.append(
                _brake_curve(problem, inner, surfaces, lightest["mass"], heaviest["mass"])
            )
    return envelope(curves, DENSITY)[0] if curves else np.empty((0, 2))


def _at_full_force(problem: Problem, inner: int, outer: Any, surfaces: Any) -> Any:
    design = {"inner_radius": inner, "outer_radius": outer, "force": 3000.0, "surfaces": surfaces}
    return problem.model(design)


def _brake_curve(
    problem: Problem, inner: int, most_surfaces: float, lightest: float, heaviest: float
) -> Curve:
    def best(mass: Floats | float) -> Any:
        surfaces = np.minimum(1 + mass / lightest, most_surfaces)
        outer = np.sqrt(mass / (MASS_PER_FACE * (surfaces - 1)) + inner**2)
        return _at_full_force(problem, inner, outer, surfaces)

    def spare_torque(mass: float) -> float:
        return float(best(mass)["torque"] - problem.constants["min_torque"])

    start = lightest
    if spare_torque(lightest) < 0:
        from scipy.optimize import brentq

        reachable = spare_torque(heaviest) > 0
        start = brentq(spare_torque, lightest, heaviest, xtol=1e-15) if reachable else heaviest
    return Curve(start, heaviest, lambda mass: best(mass)["stopping_time"])


def truss(_: Problem) -> Floats:
    """The stock bars shift one curve, on which `A1 = 2 A2 = 2 A3` until `A1` reaches its bound."""
    areas = np.array(STOCK_AREAS)
    lengths = (DIAGONAL, 1, DIAGONAL, 1, DIAGONAL, 1)
    flexibilities = (8 * DIAGONAL, 4, 2 * DIAGONAL, 4, 2 * DIAGONAL, 0)
    shifts = best_sums(
        np.column_stack([length * areas, flexibility / areas])
        for length, flexibility in zip(lengths, flexibilities, strict=True)
    )

    def curve(volume: float, displacement: float) -> Curve:
        def height(total: Floats) -> Floats:
            a1 = np.minimum((total - volume) / 2, 10)
            return displacement + 4 / a1 + 4 / (total - volume - a1)

        return Curve(volume + 4 / 3, volume + 30, height)

    return envelope([curve(*shift) for shift in shifts], DENSITY)[0]


def mela(problem: Problem) -> Floats:
    """At a given `f2` the reals lie on a line, along which `f1` is a parabola."""
    curves = [_mela_curve(problem, y) for y in itertools.product((0, 1), repeat=8)]
    return envelope(curves, DENSITY)[0][::-1, ::-1].copy()


def _mela_curve(problem: Problem, y: tuple[int, ...]) -> Curve:
    """`f1` against `f2`, whose real parts are `x1^2 / 2 - x1 x2 + x2^2 + b'x` and `x1 + 2 x2`."""
    binaries = {f"y{j}": value for j, value in enumerate(y, start=1)}
    shift = problem.model({"x1": 0.0, "x2": 0.0, **binaries})["f2"]
    b1, b2 = y[0] + y[1] - 1, y[2] + y[7] - 1

    def height(f2: Floats) -> Floats:
        line = f2 - shift
        x2 = np.clip((3 * line + 2 * b1 - b2) / 10, (line - 1) / 2, (line + 1) / 2).clip(-1, 1)
        f1: Floats = problem.model({"x1": line - 2 * x2, "x2": x2, **binaries})["f1"]
        return f1

    x1 = x2 = 0.0
    for _ in range(SWEEPS):
        x1 = min(max(x2 - b1, -1), 1)
        x2 = min(max((x1 - b2) / 2, -1), 1)
    return Curve(shift - 3, shift + x1 + 2 * x2, height)


def t6(_: Problem) -> Floats:
    return _arcs(np.column_stack([STEPS, np.exp(-STEPS)]), 1)


def t9(_: Problem) -> Floats:
    return _arcs(best_sums(_lattice_disc(10) + centre for centre in [(2, 5), (3, 8)]), 2)


def h1(problem: Problem) -> Floats | None:
    n, m = problem.constants["n"], problem.constants["m"]
    if m > MOST_H1_INTEGERS:
        return None
    term = np.column_stack([STEPS**2, -STEPS])
    return _arcs(best_sums([term, term[:, ::-1]] * (m // 2)), math.sqrt(n / 2))


def ti20(_: Problem) -> Floats:
    return _arcs(nondominated(_lattice_disc(9)), -1)


def t5(_: Problem) -> Floats:
    """The lower octants of five unit spheres, less what another sphere's ball dominates."""
    centres = np.column_stack([STEPS, -STEPS, STEPS**2])
    octant = _octant(DENSITY // len(centres))
    parts = []
    for index, centre in enumerate(centres):
        points = centre - octant
        # A ball dominates a point if it reaches the orthant below that point.
        gaps = np.maximum(np.delete(centres, index, axis=0)[:, None] - points, 0)
        parts.append(points[(gaps**2).sum(axis=2).min(axis=0) > 1 + 1e-12])
    return nondominated(np.concatenate(parts))


def _arcs(centres: Iterable[Floats], radius: float) -> Floats:
    return envelope([arc(x, y, radius) for x, y in centres], DENSITY)[0]


def _lattice_disc(squared_radius: int) -> Floats:
    reach = math.isqrt(squared_radius)
    points = np.array(list(itertools.product(range(-reach, reach + 1), repeat=2)), dtype=float)
    inside: Floats = points[(points**2).sum(axis=1) <= squared_radius]
    return inside


def _octant(count: int) -> Floats:
    """Unit vectors, none negative: `count` in a Fibonacci lattice, and the rim at its spacing."""
    index = np.arange(count) + 0.5
    z, angle = index / count, np.pi / 2 * (index * GOLDEN_RATIO % 1)
    ring = np.sqrt(1 - z * z)
    inside = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), z])
    angle = np.linspace(0, np.pi / 2, round(math.sqrt(np.pi / 2 * count)), endpoint=False)
    edge = np.column_stack([np.cos(angle), np.sin(angle), np.zeros_like(angle)])
    return np.concatenate([inside, *(np.roll(edge, turn, axis=1) for turn in range(3))])
