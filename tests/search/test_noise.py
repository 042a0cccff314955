"""`noisy=True`: repeats, and a front of means."""

import numpy as np
import pytest

from bnb_ray import InputError, Integer, Problem, Real
from tests.toys import solve

GRID = {"a": Integer(0, 9), "b": Integer(0, 7)}
# True means, for a front of a few designs and for one of all eighty.
MEANS = {
    "ten": lambda v: {"f": v["a"] + 0.5 * v["b"], "g": 9 - v["a"] + 0.5 * v["b"]},
    "all": lambda v: {"f": 8.0 * v["a"] + v["b"], "g": 80.0 - 8 * v["a"] - v["b"]},
}


def noisy(means, variables, seed, deviation=1.0, **fields):
    rng = np.random.default_rng(seed)

    def model(v):
        return {name: y + rng.normal(0, deviation, len(y)) for name, y in means(v).items()}

    return Problem(model, variables, minimize=["f", "g"], noisy=True, vectorized=True, **fields)


def errors(result, means):
    return np.abs(result.F - np.column_stack([means(result.front)[name] for name in "fg"]))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", MEANS)
def test_the_reported_values_are_near_the_true_means(name, seed):
    result = solve(noisy(MEANS[name], GRID, seed), evaluations=5000, seed=seed, surrogate=None)
    assert errors(result, MEANS[name]).max() < 0.6
    assert (result.status, result.evaluations) == ("budget", 5000)
    assert len(result.front) == 80 if name == "all" else result.front["b"].tolist() == [0] * 10
    samples = result.evaluated.groupby(["a", "b"])["f"].agg(["mean", "size"])
    front = result.front.join(samples, on=["a", "b"])
    np.testing.assert_allclose(front["f"], front["mean"])
    assert front["_repeats"].equals(front["size"].rename("_repeats"))


@pytest.mark.parametrize(
    ("settings", "most"),
    [({"evaluations": 5000}, 0.5), ({"evaluations": 150, "surrogate": True}, 0.88)],
)
def test_with_reals_the_front_is_no_longer_one_of_lucky_draws(settings, most):
    def means(v):
        return {"f": v["x"] + (v["y"] - 0.3) ** 2, "g": 1 - v["x"] + (v["y"] - 0.3) ** 2}

    variables = {"x": Real(0, 1), "y": Real(-1, 1)}
    told, untold = noisy(means, variables, 0, 0.1), noisy(means, variables, 0, 0.1)
    untold.noisy = False
    with_repeats, without = (errors(solve(p, **settings), means).mean() for p in (told, untold))
    assert with_repeats < most * without


def test_a_noisy_constraint_is_judged_by_its_mean():
    def means(v):
        return MEANS["ten"](v) | {"c": v["a"] + 0.0}

    problem = noisy(means, GRID, 0, constraints={"c": (None, 5.5)})
    assert solve(problem, evaluations=3000).front["a"].tolist() == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize("algorithm", ["paper", "nsga2"])
def test_the_published_algorithms_refuse(algorithm):
    with pytest.raises(InputError, match="use algorithm=bnb"):
        solve(noisy(MEANS["ten"], GRID, 0), algorithm=algorithm)
