"""`ask(n, fixed=...)` gives a batch that shares a setting."""

import numpy as np
import pandas as pd
import pytest

from bnb_ray import Catalogue, Choice, InputError, Integer, Optimizer, Problem, Real
from tests.toys import BOLTS

pytestmark = pytest.mark.usefixtures("quick_surrogate")
VARIABLES = {
    "oven": Choice([50, 75, 100]),
    "x": Real(0, 1),
    "rate": Real(0.01, 10, log=True),
    "bolt": Catalogue(BOLTS),
    "w": Real(0, 1, size=2),
    "hold": Real(1, 9, step=0.5, when={"oven": [75, 100]}),
}


def baked(designs):
    return designs.assign(y=(designs["x"] - designs["oven"] / 125) ** 2)


@pytest.mark.parametrize("surrogate", [False, True])
def test_each_batch_has_its_fixed_values_and_distinct_designs(surrogate, tmp_path):
    batches = [
        ({"oven": 50}, {"oven": 50}),
        ({"x": 0.3, "rate": 0.7}, {"x": 0.3, "rate": 0.7}),
        ({}, {}),
        ({"bolt": "M10", "w": [0.1, 1]}, {"bolt": "M10", "w[0]": 0.1, "w[1]": 1}),
        ({"oven": np.int64(75), "hold": 2.5, "w[1]": 0}, {"oven": 75, "hold": 2.5, "w[1]": 0}),
    ]
    for fixed, columns in batches * 2:
        problem = Problem(None, VARIABLES, minimize=["y"])
        with Optimizer(problem, evaluations=60, surrogate=surrogate, out=tmp_path) as optimizer:
            designs = optimizer.ask(6, fixed=fixed)
            assert len(designs) == 6 and all((designs[k] == v).all() for k, v in columns.items())
            optimizer.tell(baked(designs))
            result = optimizer.result()
    assert result.status == "budget" and not result.evaluated.drop(columns="_id").duplicated().any()


def test_the_other_variables_are_chosen_for_that_setting():
    problem = Problem(None, {"oven": Real(50, 100), "x": Real(0, 1)}, minimize=["y"])
    with Optimizer(problem, evaluations=60) as optimizer:
        for _ in range(6):
            optimizer.tell(baked(optimizer.ask(5)).eval("y = y + (oven - 90) ** 2 / 1e4"))
        # Of four random designs, one would come this close in one case in seven.
        misses = [
            (optimizer.ask(4, fixed={"oven": oven})["x"] - oven / 125).abs().min()
            for oven in (70, 80, 95)
        ]
    assert max(misses) < 0.02


@pytest.mark.parametrize("surrogate", [False, True])
def test_a_small_space_is_handed_out_once_in_any_order(surrogate):
    problem = Problem(None, {"oven": Choice([50, 75, 100]), "x": Integer(1, 6)}, minimize=["y"])
    with Optimizer(problem, surrogate=surrogate) as optimizer:
        batches = [optimizer.ask(2), optimizer.ask(99, fixed={"oven": 75})]
        optimizer.tell(baked(pd.concat(batches)))
        assert optimizer.ask(1, fixed={"oven": 75}).empty
        batches += [optimizer.ask(3, fixed={"x": 2}), optimizer.ask(99)]
    designs = pd.concat(batches).drop(columns="_id")
    assert len(designs) == 18 and not designs.duplicated().any()


def test_the_designs_meet_what_cheap_asks_for():
    problem = Problem(
        None,
        dict.fromkeys("abc", Real(0, 100)),
        minimize=["y"],
        cheap=lambda v: {"total": v["a"] + v["b"] + v["c"]},
        constraints={"total": (100, 100)},
    )
    with Optimizer(problem, evaluations=30) as optimizer:
        for a in (10, 60, 35):
            designs = optimizer.ask(8, fixed={"a": a})
            assert (designs["a"] == a).all() and len(designs) == 8
            assert np.allclose(designs["b"] + designs["c"], 100 - a, atol=0.02)
            optimizer.tell(designs.assign(y=(designs["b"] - 20) ** 2))


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"ovn": 50}, "did you mean 'oven'"),
        ({"oven": 60}, "oven=60: give one of its options"),
        ({"x": 2}, "x=2: give a number from 0 to 1"),
        ({"x": [0.1, 0.2]}, "give a number from 0 to 1"),
        ({"w": [0.1, 0.2, 0.3]}, "give one value, or 2"),
        ({"hold": 2}, "fix that too, to 75 or 100"),
        ({"hold": 2, "oven": 50}, "fix that too, to 75 or 100"),
        ("oven", "give a dict"),
    ],
)
def test_a_wrong_setting_is_refused(fixed, message):
    with Optimizer(Problem(None, VARIABLES, minimize=["y"])) as optimizer:
        with pytest.raises(InputError, match=message):
            optimizer.ask(2, fixed=fixed)
        assert optimizer.pending.empty
