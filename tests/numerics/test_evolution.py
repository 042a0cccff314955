"""Variation, survival and the quick models of evolution, each alone."""

import numpy as np
import pytest

from bnb_ray.numerics.evolution import operators
from bnb_ray.numerics.evolution.selection import best_towards, survivors
from bnb_ray.numerics.keys import keys_of, table_of
from bnb_ray.numerics.spacing import evenly_spread, representatives
from bnb_ray.problem.encoding.space import ORDERED, REAL, SORTED, UNORDERED
from bnb_ray.surrogates.kriging import Kriging, nearest_rows
from bnb_ray.surrogates.response_surface import Quadratic

KINDS = np.array([REAL, REAL, ORDERED, ORDERED, UNORDERED, SORTED, REAL], dtype=np.int64)
BOX = np.array([[-1.0, 0, -3, 0, 0, 0, 2], [1.0, 1e6, 40, 1, 4, 99, 2]])


def varied(operator, members):
    rng = np.random.default_rng(0)
    X = rng.uniform(*BOX, (members, len(KINDS)))
    X[:, KINDS != REAL] = X[:, KINDS != REAL].round()
    table = table_of(keys_of(X), 0)
    homes, points = np.arange(members), rng.random((members, 2))
    used = np.full(members, operator)
    children = operators.variations(homes, used, 50, X, points, 5, KINDS, BOX, table, np.uint64(1))
    return X, children.reshape(-1, len(KINDS))


@pytest.mark.parametrize("members", [1, 2, 30])
@pytest.mark.parametrize("operator", range(operators.OPERATORS))
def test_variations_are_legal_and_new(operator, members):
    X, children = varied(operator, members)
    assert ((children >= BOX[0]) & (children <= BOX[1])).all()
    assert (children[:, KINDS != REAL] % 1 == 0).all()
    assert not np.isin(keys_of(children), keys_of(X)).any()


def test_shaking_the_reals_keeps_the_leaf():
    X, children = varied(operators.REALS, 10)
    assert (children[:, KINDS != REAL] == X.repeat(50, 0)[:, KINDS != REAL]).all()


def kept(F, count, violations=None, niches=None, capacity=99):
    F = np.array(F, dtype=float)
    violations = np.zeros(len(F)) if violations is None else np.array(violations, dtype=float)
    niches = np.array(niches or [1] * len(F), dtype=np.uint64)
    return survivors(F, violations, niches, capacity, count)[0].tolist()


def test_the_feasible_survive_first_and_then_the_least_violating():
    assert kept([[0, 0], [0, 0], [5, 5], [9, 9]], 3, violations=[2, 1, 0, 0]) == [1, 2, 3]


def test_the_most_crowded_point_goes():
    assert kept([[0, 1], [0.5, 0.5], [0.51, 0.499], [1, 0]], 3) == [0, 1, 3]


def test_a_full_leaf_leaves_room_for_a_worse_one():
    F, niches = [[0, 1], [1, 0], [2, 2]], [7, 7, 8]
    assert kept(F, 2, niches=niches) == [0, 1]
    assert 2 in kept(F, 2, niches=niches, capacity=1)


def test_the_best_point_from_each_reference():
    points = np.array([[0.0, 1.0], [0.4, 0.4], [1.0, 0.0]])
    references = np.array([[-1.0, 1.0], [0.0, 0.0], [1.0, -1.0]])
    assert best_towards(points, references).tolist() == [0, 1, 2]


def test_a_quadratic_is_recovered_in_spite_of_an_outlier():
    def true(U):
        return np.column_stack([U[:, 0] * U[:, 1] - U[:, 2] ** 2, 3 + U[:, 0]])

    U, unseen = np.random.default_rng(0).uniform(-1, 1, (2, 200, 3))
    Y = true(U)
    Y[0] += 10
    assert np.abs(Quadratic(U, Y).mean(unseen) - true(unseen)).max() < 0.05


def test_kriging_interpolates_even_repeated_rows():
    U = np.linspace(0, 1, 20).repeat(2)[:, None]
    between = np.linspace(0.1, 0.9, 7)[:, None]
    assert Kriging(U, np.sin(4 * U)).mean(between) == pytest.approx(np.sin(4 * between), abs=2e-3)


@pytest.mark.parametrize("inputs", [1, 3, 8])
def test_the_rows_nearest_to_any_target(inputs):
    U = np.random.default_rng(0).random((253, inputs))
    apart = np.linalg.norm(U[3:, None] - U[:3], axis=2).min(axis=1)
    assert sorted(nearest_rows(U[3:], U[:3], 20)) == sorted(apart.argsort()[:20])


@pytest.mark.parametrize("objectives", [3, 6])
@pytest.mark.parametrize("power", [1, 2])
def test_representatives_leave_out_points_that_lag(objectives, power):
    rng = np.random.default_rng(0)
    exact = np.vstack([np.eye(objectives), rng.dirichlet(np.ones(objectives), 4000) ** (1 / power)])
    assert not exact[representatives(exact, 12)].min(axis=0).any()
    points = exact.copy()
    points[objectives::21] *= 1.3
    sizes = np.linalg.norm(points, power, axis=1)
    assert sizes[evenly_spread(points, 12)].max() > 1.2
    assert sizes[np.unique(representatives(points, 12))] == pytest.approx(np.ones(12))
