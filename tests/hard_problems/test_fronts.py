"""The hard problems' fronts are attained, and not passed."""

import numpy as np
import pytest

from bnb_ray.problem.encoding.space import REAL, feasible
from bnb_ray.problem.evaluation.evaluator import Evaluator
from tests.hard_problems import HARD
from tests.hard_problems.landscapes import NOISE_DEVIATION
from tests.problems.fronts import lead_over, random_designs

every_problem = pytest.mark.parametrize("name", HARD)


def optimal_designs(hard, encoding):
    columns = []
    for name in hard.variables:
        values = hard.designs()[name]
        if name in encoding.options:
            position = {option: index for index, option in enumerate(encoding.options[name])}
            values = [position[value] for value in values]
        columns.append(values)
    return encoding.space.legal(np.column_stack(columns).astype(float))


@every_problem
def test_explicit_designs_attain_the_front(name):
    hard = HARD[name]
    evaluate, front = Evaluator(hard.noise_free(), strict=True), hard.front()
    rows = evaluate(optimal_designs(hard, evaluate.encoding)).rows
    assert len(rows) == len(front) > 20
    # Designs computed to lie on a constraint fall on either side of it, by rounding error.
    assert rows[:, -1].max() < 1e-13
    assert (np.abs(evaluate.space.F(rows) - front) / np.ptp(front, axis=0)).max() < 1e-10
    assert (np.diff(front, axis=0) * [1, -1] > 0).all()


@every_problem
def test_neither_random_nor_nearly_optimal_designs_pass_the_front(name):
    hard, rng = HARD[name], np.random.default_rng(0)
    evaluate = Evaluator(hard.noise_free(), strict=True)
    space = evaluate.space
    near = rng.choice(optimal_designs(hard, evaluate.encoding), 30_000)
    steps = np.where(space.kinds == REAL, space.upper - space.lower, 20)
    steps = steps * 10 ** rng.uniform(-6, -1, (len(near), 1)) * rng.normal(size=near.shape)
    near = space.legal(near + steps * (rng.random(near.shape) < 0.4))
    rows, failures, *_ = evaluate(np.vstack([near, random_designs(space, 20_000)]))
    assert not failures
    slack = space.equality_tolerance * 10 if space.equalities.any() else 1e-10
    assert -1e-4 < lead_over(hard.front(), space.F(feasible(rows))) < slack


@every_problem
def test_no_bit_depends_on_the_batch(name):
    evaluate = Evaluator(HARD[name].problem(), strict=True)
    X = random_designs(evaluate.space, 37)
    assert np.array_equal([evaluate(x[None]).rows[0] for x in X], evaluate(X).rows)


@pytest.mark.parametrize("name", ["tiny_region", "equalities"])
def test_no_random_design_is_feasible(name):
    evaluate = Evaluator(HARD[name].problem())
    assert not len(feasible(evaluate(random_designs(evaluate.space, 50_000)).rows))


def test_noise_is_centred_independent_and_changes_with_the_last_bit():
    noisy, quiet = Evaluator(HARD["noise"].problem()), Evaluator(HARD["noise"].noise_free())
    X = random_designs(noisy.space, 20_000)
    beside = np.column_stack([np.nextafter(X[:, 0], 1), X[:, 1:]])
    errors = np.hstack([noisy.space.F(noisy(Z).rows - quiet(Z).rows) for Z in (X, beside)])
    errors /= NOISE_DEVIATION
    assert errors.mean(axis=0) == pytest.approx(np.zeros(4), abs=0.03)
    assert np.cov(errors.T) == pytest.approx(np.eye(4), abs=0.04)


@pytest.mark.parametrize("name", ["integer_families", "rugged_families"])
def test_the_family_that_looks_worst_owns_part_of_the_front(name):
    evaluate = Evaluator(HARD[name].problem())
    sample = evaluate.encoding.decode(random_designs(evaluate.space, 2000))
    families, total = sample["family"], sum(HARD[name].model(sample).values())
    for summary in (np.min, np.median):
        worst = max(set(families), key=lambda family: summary(total[families == family]))
        assert 0.2 < np.mean(HARD[name].designs()["family"] == worst) < 0.8


def test_the_front_without_integers_is_in_four_pieces():
    assert np.sum(np.diff(HARD["no_integers"].front()[:, 0]) > 0.01) == 3
