import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnb_ray import Problem, Real
from bnb_ray.numerics.sqp.descent import Descent
from bnb_ray.numerics.sqp.iterate import Goal, Iterate, Subspace
from bnb_ray.numerics.sqp.quadratic import minimise_quadratic
from bnb_ray.problem.evaluation.evaluator import Evaluator


@given(st.integers(0, 10_000), st.integers(1, 8), st.integers(0, 10))
def test_the_quadratic_programme_meets_the_optimality_conditions(seed, size, count):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(size, size))
    H, c = root @ root.T + 0.1 * np.eye(size), 3 * rng.normal(size=size)
    A, b = rng.normal(size=(count, size)), rng.random(count)
    low, high = -rng.integers(0, 2, size) * 1.0, rng.random(size)
    z = np.zeros(size)
    multipliers = minimise_quadratic(H, c, A, b, low, high, z)
    assert (A @ z <= b + 1e-9).all()
    assert (multipliers >= 0).all()
    assert multipliers @ (b - A @ z) == pytest.approx(0, abs=1e-8)
    slope = H @ z + c + multipliers @ A
    assert np.clip(z - slope, low, high) == pytest.approx(z, abs=1e-8)


def stand(kind, model, start, constraints=None):
    variables = {name: Real(-3, 3) for name in "xyz"[: len(start)]}
    problem = Problem(
        lambda v: model(**v), variables, minimize=["f"], constraints=constraints, vectorized=True
    )
    evaluate = Evaluator(problem)
    row = evaluate(np.array([start], dtype=float)).rows[0]
    goal = Goal(np.ones((1, 1)), np.zeros(1), 1e-11, 80)
    return kind(Subspace(evaluate.space, 0), row, goal), evaluate


def drive(steps, evaluate):
    rows = None
    try:
        while True:
            rows = evaluate(steps.send(rows)).rows
    except StopIteration as finished:
        return finished.value


HALF = -(0.5**0.5)
CASES = {
    "valley": (lambda x, y: {"f": (1 - x) ** 2 + 10 * (y - x * x) ** 2}, None, (1, 1), 1e-4),
    "corner": (lambda x, y: {"f": x - 2 * y}, None, (-3, 3), 0),
    "disc": (lambda x, y: {"f": x + y, "g": x * x + y * y}, {"g": (None, 1)}, (HALF, HALF), 1e-5),
    "ring": (lambda x, y: {"f": x + y, "g": x * x + y * y}, {"g": (1, 1)}, (HALF, HALF), 1e-5),
    "band": (lambda x, y: {"f": x * x + y * y, "g": x + y}, {"g": (1, 2)}, (0.5, 0.5), 1e-5),
    "crease": (lambda x, y: {"f": 5 * abs(x - 2 * y) + abs(y - 1)}, None, (2, 1), 1e-6),
    "cliff": (
        lambda x, y: {"f": np.where(x < 0.9, np.nan, (x - 1) ** 2 + y * y)},
        None,
        (1, 0),
        1e-5,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_descent_ends_feasible_at_the_minimum(name):
    model, constraints, minimum, within = CASES[name]
    descent, evaluate = stand(Descent, model, (2.5, -1.7), constraints)
    drive(descent.run(), evaluate)
    assert descent.best[:2] == pytest.approx(minimum, abs=within)
    assert descent.best[-1] == 0
    assert descent.kinked == (name == "crease")


def test_a_descent_gives_up_on_a_constraint_that_it_cannot_move():
    descent, evaluate = stand(Descent, lambda x: {"f": x, "g": 0 * x + 2}, (1,), {"g": (None, 1)})
    drive(descent.run(), evaluate)
    assert descent.best[0] == 1
    assert not descent.converged


@pytest.mark.parametrize(("decimals", "precision"), [(15, 0), (6, 1), (3, 2)])
def test_a_model_that_rounds_gets_a_longer_finite_difference(decimals, precision):
    def model(x, y):
        return {"f": np.round(np.exp(x) + y * y, decimals)}

    iterate, evaluate = stand(Iterate, model, (0.7, -1.3))
    assert drive(iterate.finest_precision(), evaluate) == precision
