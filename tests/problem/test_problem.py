import math

import pytest

from bnb_ray import Binary, Catalogue, Choice, InputError, Integer, Problem, Real
from tests.toys import BOLTS


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Real(2, 1), "reversed"),
        (lambda: Real(0, math.inf), "finite"),
        (lambda: Real(math.nan, 1), "finite"),
        (lambda: Real(-1e308, 1e308), "overflows"),
        (lambda: Real("0", 1), "must be numbers"),
        (lambda: Integer(3, 2), "reversed"),
        (lambda: Integer(0.5, 2), "whole numbers"),
        (lambda: Integer(0, 10**16), "limited to"),
        (lambda: Choice([]), "empty"),
        (lambda: Choice("zinc"), "give a list"),
        (lambda: Choice([1, 1.0]), "listed twice"),
        (lambda: Choice([1, math.nan]), "NaN"),
        (lambda: Choice(range(10**12)), "limit is 1,000,000"),
    ],
)
def test_a_bad_variable_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_set_of_options_has_the_same_order_in_every_process():
    assert Choice({"b", "c", "a"}).options == ("a", "b", "c")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"model": 3}, "must be a function"),
        ({"variables": {}}, "at least one"),
        ({"variables": {"x": (0, 1)}}, "variable 'x' is .0, 1.: make it"),
        ({"variables": {"x": Binary}}, "variable 'x'"),
        ({"variables": {1: Binary()}}, "names must be"),
        ({"variables": {f"x{k}": Binary() for k in range(10_001)}}, "limit is 10,000"),
        ({"minimize": []}, "no objective"),
        ({"minimize": [f"f{k}" for k in range(51)]}, "limit is 50"),
        ({"minimize": ["x"]}, "'x' is both a variable and a minimised objective"),
        ({"maximize": ["f"]}, "both a minimised objective and a maximised"),
        ({"minimize": ["_error"]}, "a column of the result files"),
        ({"variables": {"b": Catalogue(BOLTS), "b.area": Binary()}}, "a catalogue's column"),
        ({"constraints": {"x": (0, 1)}}, "both a variable and a constraint"),
        ({"constraints": {"g": 5}}, r"give \(lower, upper\)"),
        ({"constraints": {"g": (2, 1)}}, "reversed"),
        ({"constraints": {"g": (None, None)}}, "at least one finite bound"),
        ({"constraints": {"g": (math.nan, 1)}}, "NaN"),
        ({"units": {"h": "mm"}}, "no variable, objective or constraint"),
    ],
)
def test_a_bad_problem_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        Problem(**{"model": print, "variables": {"x": Real(0, 1)}, "minimize": ["f"], **fields})
