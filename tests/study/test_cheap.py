"""`cheap`: outputs that cost nothing, and the designs that they rule out."""

import numpy as np
import pytest

from bnb_ray import InputError, Integer, Problem, Real
from bnb_ray.settings import ALGORITHMS
from tests.toys import solve, unnumbered

pytestmark = pytest.mark.usefixtures("quick_surrogate")
RUNS = [
    *({"algorithm": name, "evaluations": 600} for name in ALGORITHMS),
    {"evaluations": 40, "surrogate": True, "window": 24},
]


def ball(cheap, bounds, calls, vectorized=False):
    def model(v):
        calls.extend(np.atleast_2d(v["x"]))
        return {"sag": ((v["x"] - 0.6) ** 2).sum(-1)}

    fields = {"minimize": ["mass", "sag"], "constraints": {"size": bounds}, "cheap": cheap}
    return Problem(model, {"x": Real(0, 1, size=6)}, vectorized=vectorized, **fields)


def geometry(v):
    return {"mass": v["x"].sum(-1), "size": np.sqrt(((v["x"] - 0.5) ** 2).sum(-1))}


@pytest.mark.parametrize("settings", RUNS, ids=str)
@pytest.mark.parametrize("vectorized", [False, True])
def test_the_whole_budget_goes_to_a_region_of_a_hundred_thousandth(settings, vectorized):
    calls = []
    result = solve(ball(geometry, (None, 0.11), calls, vectorized), **settings)
    assert len(calls) == result.evaluations == len(result.evaluated)
    # The published method ends after its generations, however few designs those had.
    assert len(calls) == settings["evaluations"] or settings["algorithm"] == "paper"
    assert geometry({"x": np.array(calls)})["size"].max() <= 0.11
    assert len(result.front) >= 5 and result.evaluated["mass"].notna().all()


@pytest.mark.parametrize("settings", [RUNS[0], RUNS[-1]], ids=str)
def test_a_cheap_equality_is_met_by_every_design_simulated(settings):
    calls = []
    result = solve(ball(geometry, (0.3, 0.3), calls, vectorized=True), **settings)
    np.testing.assert_allclose(geometry({"x": np.array(calls)})["size"], 0.3, atol=1e-6)
    assert len(calls) == settings["evaluations"] and len(result.front) >= 10


def test_the_surrogate_takes_a_rugged_cheap_objective_exactly():
    def rugged(v):
        return {"cost": v["n"] * 7919 % 101}

    def model(v):
        return {"sag": (v["n"] - 50) ** 2}

    variables, goals = {"n": Integer(0, 100)}, {"minimize": ["cost", "sag"]}
    both = Problem(lambda v: rugged(v) | model(v), variables, **goals)
    true = set(solve(both, evaluations=200).front["n"])
    found = solve(Problem(model, variables, cheap=rugged, **goals), evaluations=20, surrogate=True)
    assert set(found.front["n"]) == true


def test_a_large_space_with_few_admitted_designs_is_proven():
    problem = Problem(
        lambda v: {"sag": 1 / (1 + v["n"] @ [3, 2, 1])},
        {"n": Integer(0, 20, size=3)},
        minimize=["mass", "sag"],
        constraints={"mass": (None, 4)},
        cheap=lambda v: {"mass": v["n"].sum()},
    )
    result = solve(problem, evaluations=60)
    assert "front is proven" in result.message and result.front["n[0]"].tolist() == [0, 1, 2, 3, 4]
    assert len(unnumbered(result).drop_duplicates()) == 35


@pytest.mark.parametrize("settings", RUNS, ids=str)
def test_if_nothing_is_admitted_the_model_is_never_called(settings):
    calls = []
    result = solve(ball(geometry, (None, -1), calls, vectorized=True), **settings)
    assert (result.status, result.evaluations, calls) == ("infeasible", 0, [])
    assert "size <= -1" in result.message and len(result.least_violating)


def test_where_cheap_fails_the_design_fails():
    def partial(v):
        return geometry(v) | {"unused": 1 / int(v["x"][0] < 0.5)}

    calls = []
    result = solve(ball(partial, (None, 1), calls), evaluations=300)
    assert max(x[0] for x in calls) < 0.5 and len(calls) + result.run["failures"] == 300
    assert "ZeroDivisionError" in result.failures["_error"][0]


@pytest.mark.parametrize(
    ("cheap", "message"),
    [
        (lambda v: [1.0], "cheap returned list: return its outputs by name"),
        (lambda v: {"Mass": 1.0}, "cheap returns no objective"),
        (lambda v: v["y"], "cheap failed on all .*KeyError"),
        (3, "cheap must be a function"),
    ],
)
def test_a_wrong_cheap_is_refused_before_any_evaluation(cheap, message):
    calls = []
    with pytest.raises(InputError, match=message):
        solve(ball(cheap, (None, 1), calls), evaluations=10)
    assert calls == []
