import numpy as np
import pytest

from bnb_ray.numerics.projection import gauss_newton
from bnb_ray.problem.encoding.space import REAL, Space
from bnb_ray.surrogates.cokriging import CoKriging, Source
from bnb_ray.surrogates.features import Features
from bnb_ray.surrogates.fitting import Fitter
from bnb_ray.surrogates.gaussian_process import NUGGET, GaussianProcess, priors
from bnb_ray.surrogates.outliers import fitted_without_outliers
from bnb_ray.surrogates.subsets import graded_subset
from bnb_ray.surrogates.warps import FORMS, LOGARITHM, Warp

NOMINAL = np.array([False, False, True])


def points(count, seed):
    rng = np.random.default_rng(seed)
    return np.column_stack([rng.uniform(-1, 1, (count, 2)), rng.integers(3, size=count)])


def output(U):
    return np.sin(3 * U[:, 0]) + U[:, 1] ** 2 + np.array([0, 2, -1])[U[:, 2].astype(int)]


def fitted(y=None):
    U = points(80, 0)
    process = GaussianProcess(U, NOMINAL, output(U) if y is None else y, priors(3)[0])
    process.tune(50)
    return process


def test_predictions_are_close_and_know_how_close():
    mean, deviation, _ = fitted().posterior(U := points(500, 1))
    errors = np.abs(mean - output(U))
    assert np.median(errors) < 0.01
    assert (errors < 3 * deviation).mean() > 0.95 and np.median(deviation) < 0.05


def test_noise_is_not_interpolated():
    U, noise = points(80, 0), np.random.default_rng(2).normal(0, 0.2, 80)
    assert np.std(fitted(output(U) + noise).mean(U) - output(U)) < 0.7 * noise.std()


def test_the_gradient_is_that_of_the_cost():
    U, start = points(30, 0), priors(3, additive=True)[0]
    start[NUGGET] += 6

    def at(shift):
        return GaussianProcess(U, NOMINAL, output(U), start + shift)

    differences = [(at(step).cost - at(-step).cost) / 2e-5 for step in 1e-5 * np.eye(9)]
    assert at(0)._gradient() == pytest.approx(differences, rel=1e-4, abs=1e-5)


def test_residuals_are_those_of_fits_without_each_point():
    U, start = points(12, 0), priors(3)[0]
    y = output(U)
    misses = []
    for k in range(len(U)):
        others = GaussianProcess(np.delete(U, k, axis=0), NOMINAL, np.delete(y, k), start)
        misses.append(y[k] - others.mean(U[[k]])[0])
    # Each of those fits centres its own values, which moves it a little.
    residuals = GaussianProcess(U, NOMINAL, y, start).residuals()
    assert residuals == pytest.approx(misses, abs=0.05 * y.std())


def fitter(variables):
    none, ends = np.empty(0), np.ones(variables)
    space = Space(-ends, ends, np.full(variables, REAL), 1, none, none, 0.0)
    return Fitter(Features(space), {})


def test_a_sum_of_wavy_effects_is_learnt_from_few_points():
    X, new = np.random.default_rng(0).uniform(-1, 1, (2, 100, 6))
    y, true = (np.sin(4 * each).sum(axis=1) for each in (X, new))
    model = fitter(6).fit("y", X, y, len(y))
    # Without the additive term, the error is about as large as the output's own scatter.
    assert np.std(model.warp.inverse(model.posterior(new).mean) - true) < 0.3 * true.std()


@pytest.mark.parametrize("jump", [0, 30])
def test_designs_beyond_a_cliff_are_outliers_and_spoil_no_prediction(jump):
    X, new = np.random.default_rng(0).uniform(-1, 1, (2, 80, 3))
    smooth, true = (np.sin(2 * each[:, 0]) + each[:, 1] * each[:, 2] for each in (X, new))
    beyond, violations = X.sum(axis=1) > 1.2, np.maximum(X.sum(axis=1), 0)
    y = smooth + jump * beyond
    model, outliers = fitted_without_outliers(fitter(3), "y", X, y, violations, len(y))
    errors = np.abs(model.warp.inverse(model.posterior(new).mean) - true)[new.sum(axis=1) < 0]
    assert np.median(errors) < 0.02
    assert outliers.tolist() == (beyond & (jump > 0)).tolist()


def test_draws_have_the_predicted_spread_and_agree_on_equal_points():
    posterior = fitted().posterior(np.repeat(points(5, 1), 2, axis=0))
    draws = posterior.draws(np.random.default_rng(0), 20_000)
    assert draws.mean(axis=1) == pytest.approx(posterior.mean)
    assert draws.std(axis=1) == pytest.approx(posterior.deviation, rel=0.05)
    assert draws[::2] == pytest.approx(draws[1::2], abs=1e-4)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("y", [[1, 2, 50], [-50, -2, -1], [-3, 0.5, 400], [0, 0, 1], [2, 2, 2]])
def test_a_warp_rises_and_can_be_undone(form, y):
    warp = Warp.fitted(form, y := np.array(y, dtype=float))
    assert warp.inverse(warp(y)) == pytest.approx(y)
    assert (warp(y + 1e-7) - warp(y)) / 1e-7 == pytest.approx(warp.slopes(y), rel=1e-4)


def test_a_subset_is_dense_near_the_anchors_and_leaves_no_part_out():
    U = np.random.default_rng(0).uniform(-1, 1, (3000, 2))
    picks = graded_subset(U, np.array([[-1.0, -1]]), NOMINAL[:2], 200, 40, 0.2)
    assert len(set(picks)) == 200
    assert (U[picks] < 0).all(axis=1).mean() > 0.6
    assert np.linalg.norm(U[:, None] - U[picks], axis=2).min(axis=1).max() < 0.35


def test_designs_are_moved_onto_a_circle_within_their_bounds():
    X = np.column_stack([np.random.default_rng(0).uniform(0.3, 0.8, (50, 2)), np.arange(50)])
    box = (np.zeros(3), np.array([0.8, 2, 50]))
    moved = gauss_newton(lambda X: X[:, :1] ** 2 + X[:, 1:2] ** 2 - 1, X, np.arange(2), *box, 8)
    assert np.hypot(*moved.T[:2]) == pytest.approx(1)
    assert moved[:, 0].max() == 0.8 and (moved[:, 2] == X[:, 2]).all()


def test_of_many_columns_those_that_matter_move():
    X, box = np.full((3, 100), 0.5), (np.zeros(100), np.ones(100))
    moved = gauss_newton(lambda X: X[:, [41, 97]] * [1, 0.1] - 0.07, X, np.arange(100), *box, 4)
    assert moved[0, [41, 97, 0]] == pytest.approx([0.07, 0.7, 0.5])


def test_a_zero_with_rounding_error_gets_no_logarithm():
    assert not Warp.fitted(LOGARITHM, np.array([np.cos(np.pi / 2), 1, 2])).side
    assert Warp.fitted(LOGARITHM, np.array([1e-6, 1, 2])).side


def guided(source, true, seed, count=12):
    """The errors of a model of `true` at new points, with the `source` and without."""
    rng, fit = np.random.default_rng(seed), fitter(2)
    known, X, new = (rng.random((n, 2)) for n in (150, count, 200))
    rough = fit.fit("source", known, source(known), 0)
    sources = [Source("rough", *rough, source(known))]
    models = fit.fit("with", X, true(X), 0, sources), fit.fit("without", X, true(X), 0)
    return [np.std(m.warp.inverse(m.posterior(new).mean) - true(new)) for m in models]


def wavy(X):
    return np.sin(9 * X[:, 0]) * np.cos(7 * X[:, 1])


def test_a_source_with_a_smooth_bias_makes_few_true_values_enough():
    errors = [guided(wavy, lambda X: 3 * wavy(X) + X[:, 0] + 10, seed) for seed in range(5)]
    with_source, without = np.median(errors, axis=0)
    assert with_source < without / 10


def test_an_unrelated_source_does_no_harm():
    errors = [guided(wavy, lambda X: np.exp(X[:, 0]) + X[:, 1] ** 3, seed) for seed in range(5)]
    assert np.median([a / b for a, b in errors]) < 1.5


def test_the_gradient_of_co_kriging_is_that_of_its_cost():
    rng, fit = np.random.default_rng(0), fitter(2)
    known, X = rng.random((25, 2)), rng.random((10, 2))
    source = Source("rough", *fit.fit("", known, wavy(known), 0), wavy(known))
    U, start = np.hstack([fit.features(X), X]), priors(2, sources=1)[0]

    def process(hyperparameters):
        return CoKriging(U, fit.features.nominal, wavy(X) + X[:, 0], hyperparameters, [source], 0)

    steps = 1e-4 * np.eye(len(start))[:3]
    slopes = [(process(start + h).cost - process(start - h).cost) / 2e-4 for h in steps]
    np.testing.assert_allclose(process(start)._gradient()[:3], slopes, rtol=1e-3, atol=1e-4)
