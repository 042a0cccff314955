"""bnb-ray problems under pymoo's algorithms."""

import numpy as np
import pytest
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.evaluator import Evaluator as PymooEvaluator
from pymoo.core.population import Population
from pymoo.optimize import minimize

from bnb_ray import Catalogue, Choice, Integer, Problem, Real


def feasible(problem, X):
    population = PymooEvaluator().eval(problem.to_pymoo(), Population.new(X=np.array(X)))
    return population.get("feas").tolist()


def test_the_model_sees_legal_values_and_maximised_objectives_are_negated():
    problem = Problem(
        lambda v: {"a": v["n"] + v["x"], "b": v["part"]["mass"] * len(v["kind"])},
        {
            "n": Integer(1, 5),
            "x": Real(0, 1),
            "kind": Choice(["s", "long"]),
            "part": Catalogue({"name": ["light", "heavy"], "mass": [1, 10]}),
        },
        minimize=["a"],
        maximize=["b"],
    )
    converted = problem.to_pymoo()
    assert (converted.xl.tolist(), converted.xu.tolist()) == ([1, 0, 0, 0], [5, 1, 1, 1])
    assert not converted.has_constraints()
    X = np.array([[2.4, 0.5, 0.7, 0.2], [9, -1, 0.1, 0.9]])
    assert converted.evaluate(X).tolist() == [[2.5, -4], [5, -10]]
    designs = converted.designs(X)
    assert [designs[name].tolist() for name in ("n", "kind", "part")] == [
        [2, 5],
        ["long", "s"],
        ["light", "heavy"],
    ]


@pytest.mark.parametrize(
    ("ends", "tolerance", "inside", "outside"),
    [
        ((None, 0), 1e-6, [-5, 0], [1e-9]),
        ((-2, 3), 0, [-2, 0, 3], [-2.001, 3.001]),
        ((2, None), 1e-6, [2, 9], [1.999]),
        ((0, 0), 1e-6, [-9e-7, 9e-7], [-2e-6, 5e-5]),
        ((5, 5), 1e-2, [4.96, 5.04], [4.94, 5.06]),
        ((5, 5), 0, [5], [5 + 1e-9]),
    ],
)
def test_pymoo_agrees_on_what_is_feasible(ends, tolerance, inside, outside):
    problem = Problem(
        lambda v: {"f": 0, "c": v["x"]},
        {"x": Real(-9, 9)},
        minimize=["f"],
        constraints={"c": ends},
        equality_tolerance=tolerance,
    )
    expected = [True] * len(inside) + [False] * len(outside)
    assert feasible(problem, [[x] for x in inside + outside]) == expected


def fragile(constraints):
    def model(v):
        x = np.where(v["x"] < 0.5, np.nan, v["x"])
        return {"a": x + v["n"], "b": 1 / x + v["n"], "c": 0 * x}

    variables = {"x": Real(0, 1), "n": Integer(0, 3)}
    return Problem(model, variables, minimize=["a", "b"], constraints=constraints, vectorized=True)


@pytest.mark.parametrize("ends", [(None, 1), (-1, None), (0, 0)])
def test_a_failed_design_is_infeasible(ends):
    assert feasible(fragile({"c": ends}), [[0.2, 0], [0.8, 0]]) == [False, True]


@pytest.mark.parametrize("constraints", [{}, {"c": (None, 1)}])
def test_nsga2_finds_the_front_past_failed_designs(constraints):
    converted = fragile(constraints).to_pymoo()
    result = minimize(converted, NSGA2(pop_size=20), ("n_gen", 20), seed=1)
    designs = converted.designs(result.X)
    assert len(result.X) == 20
    assert (designs["n"] == 0).all()
    assert (designs["x"] >= 0.5).all()
