"""Models that skip their simulation where a cheap check fails."""

import itertools
import signal

import numpy as np
import pytest

from bnb_ray import InputError, Integer, Problem, Real, load
from bnb_ray.analysis.metrics import epsilon
from bnb_ray.problem.encoding.space import ABSENT
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.search.sentinels import sentinels_in, without_sentinels
from tests.toys import solve, unnumbered

pytestmark = pytest.mark.usefixtures("quick_surrogate")
OMITTED, SIMULATED = "omitted", "simulated"
ANGLES = np.linspace(0, np.pi / 2, 500)
# A quarter of a circle around (0.5, 0.5), in the terms of `gap`.
FRONT = np.column_stack([0.5 - 0.3 * np.cos(ANGLES), -0.5 - 0.3 * np.sin(ANGLES)])


def rotor(sentinel, lift="lift"):
    """About one design in two hundred fits in its round housing."""

    def model(v):
        reach = sum((v[name] - 0.5) ** 2 for name in "abcd") + 0.01 * (v["blades"] - 5) ** 2
        outputs = {"mass": v["a"], lift: v["b"], "stress": 100 * v["c"]}
        if reach > 0.09 and sentinel != SIMULATED:
            outputs = {} if sentinel == OMITTED else dict.fromkeys(outputs, sentinel)
        return {**outputs, "reach": reach}

    return Problem(
        model,
        {**dict.fromkeys("abcd", Real(0, 1)), "blades": Integer(1, 12)},
        minimize=["mass"],
        maximize=["lift"],
        constraints={"stress": (None, 60), "reach": (None, 0.09)},
    )


def gap(sentinel, **settings):
    results = [solve(rotor(sentinel), seed=seed, **settings) for seed in range(3)]
    assert not any(len(result.failures) for result in results)
    return np.median([epsilon(result.F * [1, -1], FRONT) for result in results])


@pytest.mark.parametrize("sentinel", [None, np.nan, np.inf])
def test_an_output_that_is_no_number_counts_as_omitted(sentinel):
    given, omitted = (solve(rotor(each), evaluations=1000) for each in (sentinel, OMITTED))
    assert given.evaluated.equals(omitted.evaluated)


@pytest.mark.parametrize("sentinel", [OMITTED, 1e9, 1e30, 0, 999])
def test_skipping_costs_little_whatever_stands_in_for_the_outputs(sentinel):
    # Over 30 seeds the median is 0.001 and the worst 0.013. With no skipping they are no better.
    assert gap(sentinel, evaluations=3000) < 0.015


def test_continuation_follows_a_curved_edge_beyond_which_designs_are_skipped():
    assert gap(None, evaluations=10_000) < 2e-3


@pytest.mark.parametrize("sentinel", [None, 1e9, 0])
@pytest.mark.slow
def test_a_sentinel_does_not_spoil_the_surrogate(sentinel):
    assert gap(sentinel, evaluations=100, surrogate=True) < 0.025


@pytest.mark.parametrize("algorithm", ["paper", "nsga2"])
def test_the_other_algorithms_follow_the_finite_constraint_too(algorithm):
    assert gap(OMITTED, algorithm=algorithm, evaluations=3000) < 0.5


@pytest.mark.parametrize("sentinel", [None, 1e9])
def test_tables_show_what_was_returned(sentinel, workers, tmp_path):
    settings = {"evaluations": 600, "workers": workers, "record": True}
    whole = solve(rotor(sentinel), **settings, out=tmp_path / "whole")
    assert whole.front.equals(solve(rotor(sentinel), evaluations=600).front)
    outside = load(tmp_path / "whole").evaluated.query("reach > 0.09")
    assert len(outside) and outside["_error"].isna().all() and (outside["_violation"] > 0).all()
    shown = outside[["mass", "lift", "stress"]]
    assert (shown.isna() if sentinel is None else shown == sentinel).all(axis=None)


@pytest.mark.parametrize("sentinel", [None, 0])
@pytest.mark.parametrize("stop_at", [3, 300, 900])
def test_an_interrupted_run_resumes_to_the_same_front(sentinel, stop_at, tmp_path):
    problem, calls = rotor(sentinel), itertools.count(1)
    whole, model = solve(problem, evaluations=1200), problem.model

    def interrupted(v):
        if next(calls) == stop_at:
            signal.raise_signal(signal.SIGTERM)
        return model(v)

    problem.model = interrupted
    assert solve(problem, evaluations=1200, out=tmp_path).status == "interrupted"
    assert unnumbered(solve(problem, evaluations=1200, out=tmp_path)).equals(unnumbered(whole))


def test_a_misnamed_output_is_reported_as_soon_as_a_design_needs_it():
    with pytest.raises(InputError, match="'lift' is missing"):
        solve(rotor(OMITTED, lift="lfit"), evaluations=3000)


def test_a_feasible_design_without_an_output_still_fails():
    def model(v):
        return {"f": np.where(v["x"] > 0.2, np.nan, v["x"]), "g": v["x"]}

    fields = {"minimize": ["f"], "constraints": {"g": (None, 0.5)}, "vectorized": True}
    rows, failures, *_ = Evaluator(Problem(model, {"x": Real(0, 1)}, **fields))(
        np.array([[0.1], [0.3], [1.0]])
    )
    assert list(failures) == [1]
    assert rows[:, 1:].tolist() == [[0.1, 0.1, 0], [np.inf] * 3, [ABSENT, 1, 1]]


@pytest.mark.parametrize("sentinel", [1e9, 1e300, 0, -1])
def test_a_sentinel_is_recognised_as_if_the_outputs_were_absent(sentinel):
    X = np.random.default_rng(0).uniform(0.3, 0.7, (100, 5)) * [1, 1, 1, 1, 0] + [0, 0, 0, 0, 5]
    space = Evaluator(rotor(None)).space
    filled, absent, true = (Evaluator(rotor(each))(X).rows for each in (sentinel, None, SIMULATED))
    assert (absent == ABSENT).any() and (absent[:, -1] == 0).any()
    assert without_sentinels(space, filled, sentinels_in(space, filled)).tolist() == absent.tolist()
    assert not len(sentinels_in(space, true))


def test_pymoo_is_guided_by_the_finite_constraint():
    X = np.array([[0.9, 0.5, 0.5, 0.5, 5], [1.0, 0.5, 0.5, 0.5, 5]])
    nearer, farther = rotor(None).to_pymoo().evaluate(X, return_values_of=["G"]).clip(0).sum(axis=1)
    assert 0 < nearer < farther
