"""Bounds on options: the search finds the best one, and says what became of the others."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from bnb_ray import Binary, Catalogue, Choice, Problem, Real, load
from bnb_ray.problem.encoding.space import VIOLATION
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.search.strategies.surrogate import bounds
from bnb_ray.storage.options import MOST_LISTED
from tests.toys import solve


def parts(v):
    loss = {"good": 0, "poor": 5, "hot": 0}[v["part"]] + (v["y"] - 0.3) ** 2
    return {"a": v["x"] + loss, "b": 1 - v["x"] + loss, "heat": v["y"] + 9 * (v["part"] == "hot")}


def problem():
    variables = {"x": Real(0, 1), "y": Real(0, 1), "part": Choice(["poor", "hot", "good"])}
    return Problem(parts, variables, minimize=["a", "b"], constraints={"heat": (None, 2)})


def test_the_run_records_why_each_option_was_given_up(tmp_path):
    result = solve(problem(), evaluations=60, surrogate=True, out=tmp_path)
    options = result.options.set_index("option")
    fates = {"poor": "dominated", "hot": "infeasible", "good": "on the front"}
    assert options["fate"].to_dict() == fates
    assert options["tried"].to_dict() == result.evaluated["part"].value_counts().to_dict()
    assert options["feasible"].tolist() == (options["tried"] * [1, 0, 1]).tolist()
    assert options["on_front"].tolist() == [0, 0, len(result.front)]
    assert options["since"].isna().tolist() == [False, False, True]
    # An option that is given up costs no more evaluations.
    assert options.loc["good", "tried"] > 40
    pd.testing.assert_frame_equal(load(tmp_path).options, result.options)


def test_without_a_surrogate_no_option_is_bounded():
    options = solve(problem(), evaluations=200).options
    assert options["fate"].tolist() == ["not bounded", "not bounded", "on the front"]
    assert options["tried"].sum() == 200


def test_every_kind_of_option_is_listed_and_of_a_long_catalogue_the_tried_ones():
    rows = 5 * MOST_LISTED
    variables = {
        "x": Real(0, 1),
        "on": Binary(),
        "shape": Choice([(1, 2), [5], "flat", 3], when={"on": 1}),
        "bolt": Catalogue({"name": [f"M{k}" for k in range(rows)], "size": np.arange(rows)}),
        "gauge": Choice(range(30), ordered=True),
    }
    result = solve(Problem(lambda v: {"a": v["x"]}, variables, minimize=["a"]), evaluations=6)
    groups = result.options.groupby("variable", sort=False)
    assert groups.size().to_dict() == {
        "on": 2,
        "shape": 4,
        "bolt": result.evaluated["bolt"].nunique(),
    }
    assert groups["tried"].sum().tolist() == [6, result.evaluated["on"].sum(), 6]


def test_a_try_is_poor_if_it_is_further_outside_than_the_better_random_designs():
    space = Evaluator(problem()).space
    # Five random designs and five later ones, of which the first two are forgotten.
    violations = [4, 1, 2, 3, np.inf, 0, 9, 0, 2, 2.5]
    rows = np.zeros((10, space.width))
    rows[:, 0], rows[:, VIOLATION] = np.arange(10), violations
    spent = {"root": 3, "probe": 2}
    facts = SimpleNamespace(
        space=space, rows=rows, given=0, spent_on=spent.get, pending=np.full((1, 3), 10.0)
    )
    X, poor = bounds._tries(facts)
    assert X[:, 0].tolist() == [7, 8, 9, 10]
    assert poor.tolist() == [False, False, True, False]
    # If the random designs were mostly feasible, they set no standard.
    rows[:3, VIOLATION] = 0
    assert not bounds._tries(facts)[1].any()
