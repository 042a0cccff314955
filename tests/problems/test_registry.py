import math
import subprocess
import sys
from importlib import resources

import cloudpickle
import numpy as np
import pytest
import yaml

from bnb_ray import InputError, problems
from bnb_ray.problem.evaluation.evaluator import Evaluator
from tests.problems.fronts import random_designs

every_problem = pytest.mark.parametrize("name", problems.names())


def test_names_load_no_heavy_library():
    code = "import sys, bnb_ray.problems as p; print(len(p.names()), 'numpy' in sys.modules)"
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert output == "12 False\n"


@every_problem
def test_config_matches_the_factory(name):
    text = (resources.files("bnb_ray.conf") / "problem" / f"{name}.yaml").read_text()
    problem = problems.get(name)
    source = f"bnb_ray.problems.{name}:{name}"
    assert yaml.safe_load(text) == {"name": name, "source": source, **problem.constants}
    assert text.startswith("# ")
    assert problem.name == name
    assert problem.model.__module__ == f"bnb_ray.problems.{name}"


@pytest.mark.parametrize(
    ("name", "constants"), [*((name, {}) for name in problems.names()), ("h1", {"n": 40})]
)
def test_no_bit_depends_on_the_batch(name, constants):
    evaluate = Evaluator(problems.get(name, **constants), strict=True)
    X = random_designs(evaluate.space, 203)
    rows, failures, *_ = evaluate(X)
    assert not failures
    for size in (1, 7, 64):
        parts = [evaluate(X[start : start + size]).rows for start in range(0, len(X), size)]
        assert np.concatenate(parts).tobytes() == rows.tobytes()
    assert evaluate(X[::-1]).rows[::-1].tobytes() == rows.tobytes()


@every_problem
def test_a_pickled_problem_gives_the_same_values(name):
    evaluate = Evaluator(problems.get(name))
    copy = Evaluator(cloudpickle.loads(cloudpickle.dumps(evaluate.problem)))
    X = random_designs(evaluate.space, 20)
    assert np.array_equal(copy(X).rows, evaluate(X).rows)


@every_problem
def test_every_constant_is_recorded_and_changes_the_problem(name):
    def behaviour(problem):
        evaluate = Evaluator(problem)
        return evaluate(random_designs(evaluate.space, 50)).rows.tolist(), problem.constraints

    default = problems.get(name)
    for key, value in default.constants.items():
        other = value - 2 if isinstance(value, int) else value * 0.75
        changed = problems.get(name, **{key: other})
        assert changed.constants == default.constants | {key: other}
        assert behaviour(changed) != behaviour(default), key


def test_equal_constants_are_recorded_alike():
    given = problems.get("coupling", min_torque=4000, max_bolts=1e2, rim_thickness=np.int64(10))
    assert repr(given.constants) == repr(problems.get("coupling").constants)


@pytest.mark.parametrize(
    ("name", "constants", "message"),
    [
        ("trus", {}, "unknown problem 'trus': did you mean 'truss'"),
        ("brake", {"min_torq": 1}, "unknown brake constant 'min_torq': did you mean 'min_torque'"),
        ("truss", {"load": 1}, "unknown truss constant 'load': truss has none"),
        ("gear", {"ratio": 0}, "problem.ratio=0: give a number above 0"),
        ("gear", {"ratio": "7"}, "problem.ratio='7': give a number"),
        ("gear", {"ratio": True}, "problem.ratio=True: give a number"),
        ("gear", {"ratio": 10**400}, "give a number"),
        ("gear", {"min_teeth": 12.5}, "problem.min_teeth=12.5: give a whole number from 1 to"),
        ("gear", {"min_teeth": 61}, "problem.min_teeth=61 exceeds problem.max_teeth=60"),
        ("bearing", {"load_y": math.inf}, "problem.load_y=inf: give a finite number"),
        ("bearing", {"axial_load": -1}, "problem.axial_load=-1: give a number, 0 or more"),
        ("bearing", {"max_position": 5}, "exceeds problem.max_position=5"),
        ("coupling", {"min_torque": 2e4}, "exceeds problem.max_torque"),
        ("coupling", {"max_diameter": 5}, "problem.max_diameter=5: give a number, 6 or more"),
        ("tong", {"x3_coefficient": math.nan}, "problem.x3_coefficient=nan: give a finite"),
        ("tong", {"x3_coefficient": None}, "problem.x3_coefficient=None: give a finite"),
        ("h1", {"n": 3}, "problem.n=3: give an even number"),
        ("h1", {"m": 0}, "problem.m=0: give a whole number from 2"),
    ],
)
def test_bad_input_is_refused(name, constants, message):
    with pytest.raises(InputError, match=message):
        problems.get(name, **constants)
