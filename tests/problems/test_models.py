"""Each model against values worked out from the published formulas."""

from math import e, hypot, pi, sin, sqrt

import numpy as np
import pytest

from bnb_ray import Catalogue, problems
from bnb_ray.problem.evaluation.evaluator import Evaluator


def outputs(name, *design, **constants):
    """The outputs of one design, given in the order of the variables; a catalogue's by label."""
    problem = problems.get(name, **constants)
    values = {}
    for (key, variable), value in zip(problem.variables.items(), design, strict=True):
        if isinstance(variable, Catalogue):
            row = variable.columns[variable.label].astype(str) == value
            values[key] = {column: cells[row] for column, cells in variable.columns.items()}
        else:
            values[key] = np.array([value])
    return {key: value.item() for key, value in problem.model(values).items()}


@pytest.mark.parametrize(
    ("name", "design", "expected"),
    [
        ("gear", (16, 19, 43, 49), [(1 / 6.931 - 304 / 2107) ** 2, 49]),
        (
            "truss",
            (2.0, 4.0, 0.5, 1, 5, 10, 15, 5, 10),
            [36.5 + 16 * sqrt(2), 4.25 + 16 / 15 + 8.6 * sqrt(2)],
        ),
        ("tong", (2.0, 3.0, 5.0, 1, 1, 1), [12, -7, 10, 36, 14, 10, 0, -2, 2, -4, 4]),
        ("tong", (2.0, 3.0, 5.0, 1, 0, 0), [9, -6, 10, 29, 7, 10, 0, -3, 3, -5, 5]),
        ("tong", (2.0, 3.0, 5.0, 0, 1, 0), [8, -3, 8, 35, 7, -2, 2, -2, 2, -5, 5]),
        ("t6", (0.5, -1.0, -1), [-0.5, e - 1, 1.25]),
        ("t9", (1.0, 2.0, 3.0, 4.0, 5, 6, 7, 9), [16, 21, 5, 25, 10, 17]),
        ("h1", (0.5, 1.0, -1.0, 0.25, 1, 2, -2, 0), [8.5, 0.25, 2.3125]),
        ("ti20", (0.5, 1.0, -3, 2), [-2.5, 3, 1.25, 13]),
        ("t5", (0.5, 1.0, -1.0, -2), [-1.5, 3, 3, 2.25]),
    ],
)
def test_worked_values(name, design, expected):
    assert list(outputs(name, *design).values()) == pytest.approx(expected, rel=1e-12, abs=0)


def test_brake():
    squares, cubes = 90**2 - 60**2, 90**3 - 60**3
    assert outputs("brake", 60, 90.0, 2000.0, 5.0) == pytest.approx(
        {
            "mass": 0.882,
            "stopping_time": 982 * squares / cubes,
            "width": 30,
            "length": 15,
            "pressure": 2000 / (pi * squares),
            "temperature": 4.44 * cubes / squares**2,
            "torque": 266 * cubes / squares,
        }
    )


def test_a_brake_with_equal_radii_is_infeasible_not_a_failure():
    rows, failures, *_ = Evaluator(problems.get("brake"))(np.array([[75.0, 75, 2000, 5]]))
    assert not failures
    assert 0 < rows[0, -1] < np.inf


def test_mela_is_the_published_matrix_form():
    G = np.diag([1, 2, 3, 4, 5, 6, 7, 0, 0, 10])
    G[0, 1] = G[1, 0] = -1
    G[[0, 1, 2, 3, 3, 3, 4, 8, 9], [2, 4, 4, 0, 5, 7, 5, 5, 1]] = 2
    evaluate = Evaluator(problems.get("mela"))
    space = evaluate.space
    Z = space.sample(np.random.default_rng(0), 2000, space.lower, space.upper)
    f1 = ((Z @ G) * Z).sum(axis=1) / 2 + Z @ [-1, -1, 1, -10, 0, 1, -2, 0, 3, 0]
    f2 = Z @ [1, 2, -1, 1, 5, -2, 0, 6, 0, -3]
    assert space.F(evaluate(Z).rows) == pytest.approx(np.column_stack([f1, f2]))


def test_bearing():
    assert outputs("bearing", "6206", "6305", 40.0, 60.0) == pytest.approx(
        {
            "mass": pi / 4 * 7.8e-3 * (900 * 16 + 625 * 17 + 83.5 * 35**2) + 199 + 232,
            "cost": 40100,
            "rating_used1": hypot(2800, 3600) * 120 ** (1 / 3) / 19500,
            "rating_used2": hypot(4800, 2600) * 120 ** (1 / 3) / 20600,
            "near_face1": 32,
            "far_face1": 48,
            "near_face2": 51.5,
            "far_face2": 68.5,
            "bore1": 30,
            "bore2": 25,
            "outer": 62,
            "outer_mismatch": 0,
        }
    )


@pytest.mark.parametrize(
    ("axial_load", "factor"),
    [(1050, 1.63), (9000, 1.0)],
    ids=["between two rows of the table", "beyond its end"],
)
def test_the_axial_load_counts_when_the_radial_one_is_small(axial_load, factor):
    # Bearing 6306 has C0 = 15,000 N, and here carries a radial load of 1,250 N.
    used = outputs("bearing", "6306", "6306", 200.0, 200.0, axial_load=axial_load)["rating_used1"]
    assert used == pytest.approx((0.56 * 1250 + factor * axial_load) * 120 ** (1 / 3) / 26700)


def test_coupling():
    core = 10 - 0.93815 * 1.5
    twist = 4 * (0.24 + 0.583 * (10 - 0.6495 * 1.5) * 0.15) / core
    K = 0.9 * 627 * 0.15 * pi * core**2 / (4 * sqrt(1 + 3 * twist**2))
    ks = (sin(pi / 8) - sin(pi / 100)) / (pi / 8 - pi / 100)
    assert outputs("coupling", "M10", 20, 100.0, 5000.0) == pytest.approx(
        {
            "mass": 5 * pi * 7.8e-6 * (17600 - 2420 + 2000),
            "cost": 10 / 39 + 0.7,
            "grip_used": 3750 / K,
            "room_used": 2.2 / (ks * pi),
            "inner_radius": 89,
            "outer_radius": 111,
        }
    )


def test_a_fixed_bolt_count_takes_the_limit_of_the_spacing_factor():
    values = outputs("coupling", "M10", 3, 100.0, 5000.0, min_bolts=3, max_bolts=3)
    assert values["room_used"] == pytest.approx(0.33 / (0.5 * pi))


def test_catalogue_sizes():
    assert len(problems.get("bearing").variables["bearing1"]) == 61
    assert len(problems.get("coupling").variables["bolt"]) == 15
    assert len(problems.get("coupling", max_diameter=12).variables["bolt"]) == 4
