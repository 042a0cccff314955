"""`log`, `step`, `size`, `ordered` and `when`: what the model is given, and what is refused."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnb_ray import Binary, Catalogue, Choice, InputError, Integer, Problem, Real
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.evaluation.given import start_designs
from bnb_ray.problem.identity import definition
from bnb_ray.search.tree.branching import assignments_at
from bnb_ray.surrogates.features import Features
from tests.toys import BOLTS, joint


def encoded(**variables):
    return Encoding(Problem(None, variables, minimize=["f"]))


def sampled(encoding, count=300):
    space = encoding.space
    return space.sample(np.random.default_rng(0), count, space.lower, space.upper)


def values_of(variable):
    encoding = encoded(x=variable)
    return encoding.decode(sampled(encoding))["x"]


@pytest.mark.parametrize(
    ("variable", "values"),
    [
        (Real(0.1, 0.7, step=0.1), [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]),
        (Real(-0.3, 0.35, step=0.3), [-0.3, 0.0, 0.3]),
        (Real(0, 1, step=1 / 3), [0, 1 / 3, 2 / 3, 1]),
        (Real(1e-30, 3e-30, step=1e-30), [1e-30, 2e-30, 3e-30]),
        (Real(0.25, 2.25, step=1, log=True), [0.25, 1.25, 2.25]),
        (Real(2, 2, step=5), [2]),
        (Integer(3, 11, step=4), [3, 7, 11]),
        (Integer(-5, 5, step=3), [-5, -2, 1, 4]),
    ],
    ids=repr,
)
def test_a_grid_has_the_values_that_one_would_write(variable, values):
    found = values_of(variable)
    assert sorted(set(found.tolist())) == values
    assert found.dtype == (float if isinstance(variable, Real) else np.int64)


def test_a_fine_grid_is_as_exact():
    assert all(value == round(value, 6) for value in values_of(Real(0, 1, step=1e-6)).tolist())


@pytest.mark.parametrize(
    "variable",
    [Real(1, 1e6, log=True), Integer(1, 10**6, log=True), Real(1, 1e6, log=True, step=1)],
)
def test_a_log_variable_is_sampled_and_modelled_by_ratio(variable):
    decades = np.bincount(np.log10(values_of(variable)).astype(int))
    assert np.abs(decades[:6] - 50).max() <= 2
    encoding = encoded(x=variable)
    X = start_designs(encoding, {"x": [1, 1000, 10**6]})
    for logs in (False, True):
        np.testing.assert_allclose(Features(encoding.space)(X, logs)[:, 0], [-1, 0, 1], atol=1e-12)


@given(st.floats(-40, 40), st.floats(1e-3, 40))
def test_a_log_value_comes_back_from_a_table_as_it_went_in(power, decades):
    variable = Real(10**power, 10 ** (power + decades), log=True)
    encoding = encoded(x=variable)
    X = np.vstack([encoding.space.lower, encoding.space.upper, sampled(encoding, 30)])
    values = encoding.decode(X)["x"]
    assert values[:2].tolist() == [variable.lower, variable.upper] == [values.min(), values.max()]
    again = encoding.decode(start_designs(encoding, {"x": values}))["x"]
    assert again.tolist() == values.tolist()


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: Real(0, 1, log=True), "cannot reach zero; give a lower bound above 0"),
        (lambda: Integer(-3, 9, log=True), "cannot reach zero"),
        (lambda: Real(1, 2, log="yes"), "give True or False"),
        (lambda: Real(0, 1, step=2), "wider than the range; give a smaller one"),
        (lambda: Integer(3, 5, step=4), "wider than the range"),
        (lambda: Real(0, 1, step=0), "give a step above 0"),
        (lambda: Real(0, 1, step=float("nan")), "give a step above 0"),
        (lambda: Real(0, 1, step=1e-16), "too fine"),
        (lambda: Integer(0, 9, step=1.5), "whole step"),
        (lambda: Binary(size=0), "give 1 or more"),
        (lambda: Real(0, 1, size=2.5), "give 1 or more"),
        (lambda: Choice({"a", "b"}, ordered=True), "a set has no order"),
        (lambda: Real(0, 1, when="finned"), "give values by variable name"),
        (lambda: encoded(t=Real(0, 1, size=10_001)), "10,001 variables"),
        (lambda: encoded(t=Binary(size=2), **{"t[1]": Binary()}), r"'t\[1\]' is both"),
        (lambda: encoded(kind=Binary(), x=Binary(when={"knid": 1})), "did you mean 'kind'"),
        (lambda: encoded(a=Binary(when={"a": 1})), "circular"),
        (lambda: encoded(a=Binary(when={"b": 1}), b=Binary(when={"a": 0})), "circular.*drop one"),
        (lambda: encoded(a=Real(0, 1), b=Binary(when={"a": 1})), "give that a step"),
        (lambda: encoded(a=Choice(["p", "q"]), b=Binary(when={"a": "r"})), "options: 'p', 'q'"),
        (lambda: encoded(a=Integer(1, 3), b=Binary(when={"a": [2, 4]})), "a=4: give a whole"),
        (lambda: encoded(a=Binary(), b=Binary(when={"a": []})), "no value for 'a'"),
    ],
)
def test_a_wrong_declaration_is_refused_with_the_fix(declare, message):
    with pytest.raises(InputError, match=message):
        declare()


def test_an_option_that_is_a_tuple_is_one_value():
    encoding = encoded(mesh=Choice([(1, 2), 1, 2]), x=Binary(when={"mesh": (1, 2)}))
    assert encoding.space.conditions[0].values.tolist() == [0]


def test_conditions_nest_and_combine_and_the_boxes_hold_each_design_once():
    space = encoded(
        pitch=Integer(1, 4, when={"fins": range(3, 6)}),
        kind=Choice(["plain", "finned", "pinned"]),
        fins=Integer(2, 7, when={"kind": ["finned", "pinned"]}),
        on=Binary(size=2),
        bolt=Catalogue(BOLTS, when={"kind": "plain", "on[1]": 1}),
        washer=Binary(when={"bolt": "M8"}),
    ).space
    ranges = (range(int(a), int(b) + 1) for a, b in zip(space.lower, space.upper, strict=True))
    distinct = np.unique(space.canonical(np.array(list(itertools.product(*ranges)), float)), axis=0)
    boxed = np.vstack([assignments_at(a, b, np.arange(count)) for a, b, count in space.boxes])
    assert len(distinct) == space.assignments == 2 * (1 + 5) + 2 * 4 * (3 + 3 * 4)
    np.testing.assert_array_equal(np.unique(boxed, axis=0), distinct)


def test_a_problem_without_these_is_defined_as_before():
    assert repr(Real(0, 1)) == "Real(lower=0.0, upper=1.0)" and repr(Binary()) == "Binary()"
    assert len({Real(0, 1), Real(0, 1), Real(0, 1, when={"a": [1]})}) == 2
    defined = definition(joint())
    assert list(defined) == ["variables", "objectives", "constraints", "equality_tolerance"]
    keys = {key for variable in defined["variables"] for key in variable}
    assert keys == {"name", "unit", "kind", "lower", "upper", "options", "rows", "digest"}
