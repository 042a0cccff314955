"""pymoo problems as bnb-ray problems."""

import threading

import cloudpickle
import numpy as np
import pytest
from pymoo.constraints.as_penalty import ConstraintsAsPenalty
from pymoo.core import variable
from pymoo.core.evaluator import Evaluator as PymooEvaluator
from pymoo.core.population import Population
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.problem import Problem as PymooProblem
from pymoo.problems import get_problem
from pymoo.problems.functional import FunctionalProblem
from pymoo.problems.single.knapsack import create_random_knapsack_problem

from bnb_ray import Binary, Choice, InputError, Integer, Problem, Real
from bnb_ray.problem.encoding.space import ABSENT
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.problem.evaluation.outputs import OutputError
from bnb_ray.problem.identity import model_hash


class Given(PymooProblem):
    """Sets `out` from the dict that `outputs(x)` returns."""

    def __init__(self, outputs=None, **declared):
        bounds = {} if "vars" in declared else {"n_var": 3, "xl": 0, "xu": 4}
        super().__init__(**{"n_obj": 2, **bounds, **declared})
        self.outputs = outputs

    def _evaluate(self, x, out, *args, **kwargs):
        out.update(self.outputs(x))


def evaluate(problem, count=5):
    evaluator = Evaluator(Problem.from_pymoo(problem), strict=True)
    space = evaluator.space
    X = space.sample(np.random.default_rng(0), count, space.lower, space.upper)
    rows, failures, *_ = evaluator(X)
    return X, space.F(rows), space.C(rows), failures


@pytest.mark.parametrize("count", [1, 2, 3, 6, 7])
@pytest.mark.parametrize(
    "make",
    [
        *(
            lambda n=n: get_problem(n)
            for n in ("zdt1", "osy", "welded_beam", "dtlz2", "g5", "sphere")
        ),
        lambda: create_random_knapsack_problem(8),
        lambda: ConstraintsAsPenalty(get_problem("g1"), penalty=10.0),
        lambda: FunctionalProblem(2, [np.sum, np.prod], [np.min], [np.max], xl=0, xu=1),
        lambda: FunctionalProblem(2, np.sum, xl=0, xu=1),
        lambda: Given(lambda x: {"F": [x[:, 0], x[:, 1]], "G": x[:, 2]}, n_ieq_constr=1),
        lambda: Given(lambda x: {"F": np.where(x[:, :2] > 2, np.nan, 1)}, replace_nan_values_by=7),
    ],
)
def test_values_are_pymoos(make, count):
    problem = make()
    X, F, C, failures = evaluate(problem, count)
    expected = problem.evaluate(X, return_values_of=list("FGH"), return_as_dictionary=True)
    assert not failures
    tables = [expected[key] for key in "FGH" if key in expected]
    np.testing.assert_allclose(np.hstack([F, C]), np.hstack(tables), rtol=1e-12)


def test_names_constraints_and_tolerance():
    problem = Problem.from_pymoo(Given(n_ieq_constr=1, n_eq_constr=1))
    assert problem.variables == dict.fromkeys(["x1", "x2", "x3"], Real(0, 4))
    assert problem.minimize == ("f1", "f2")
    assert problem.constraints == {"g1": (-np.inf, 0), "h1": (0, 0)}
    assert (problem.name, problem.equality_tolerance) == ("Given", 1e-4)


def test_the_multi_objective_knapsack_has_two_objectives_though_it_declares_one():
    knapsack = create_random_knapsack_problem(6, "multi")
    X, F, C, _ = evaluate(knapsack)
    assert set(Problem.from_pymoo(knapsack).variables.values()) == {Binary()}
    np.testing.assert_array_equal(F, np.column_stack([-X @ knapsack.P, X.sum(axis=1)]))
    np.testing.assert_array_equal(C[:, 0], X @ knapsack.W - knapsack.C)


@pytest.mark.parametrize(
    ("declared", "expected", "dtype"),
    [
        ({"vtype": int}, Integer(0, 4), np.int64),
        ({"vtype": np.int32, "xl": -0.499, "xu": 4.499}, Integer(0, 4), np.int64),
        ({"type_var": int}, Integer(0, 4), np.int64),
        ({"vtype": bool, "xl": None, "xu": None}, Binary(), np.bool_),
        ({"vtype": float}, Real(0, 4), np.float64),
    ],
)
def test_vtype(declared, expected, dtype):
    seen = []
    problem = Given(lambda x: seen.append(x.dtype) or {"F": x[:, :2]}, **declared)
    assert set(Problem.from_pymoo(problem).variables.values()) == {expected}
    assert not evaluate(problem)[3]
    assert seen == [dtype]


@pytest.mark.parametrize("integers", [[1], np.array([1]), ["x2"], [False, True, False], 1])
def test_named_integer_columns(integers):
    variables = Problem.from_pymoo(Given(), integers=integers).variables
    assert list(variables.values()) == [Real(0, 4), Integer(0, 4), Real(0, 4)]


@pytest.mark.parametrize("elementwise", [True, False])
def test_vars_keep_their_names_and_types(elementwise):
    seen = []

    def outputs(x):
        designs = [x] if elementwise else x
        seen.extend(designs)
        return {"F": np.array([[d["f1"], d[7]] for d in designs]).squeeze()}

    declared = {
        "f1": variable.Real(bounds=(0, 1)),
        7: variable.Integer(bounds=(2, 5)),
        "on": variable.Binary(),
        "kind": variable.Choice(options=["a", (1, 2), None, "a"]),
    }
    original = Given(outputs, vars=declared, elementwise=elementwise)
    problem = Problem.from_pymoo(original)
    assert problem.variables == {
        "f1": Real(0, 1),
        "7": Integer(2, 5),
        "on": Binary(),
        "kind": Choice(["a", (1, 2), None]),
    }
    assert problem.objectives == ("f1_", "f2")
    X, F, _, _ = evaluate(original, 6)
    np.testing.assert_array_equal(F, X[:, :2])
    assert {(type(d["f1"]), type(d[7]), type(d["on"])) for d in seen} == {(float, int, bool)}
    assert {d["kind"] for d in seen} == {"a", (1, 2), None}


@pytest.mark.parametrize(
    ("outputs", "declared", "message"),
    [
        (lambda x: {"F": x[:, :2].T}, {}, r"shape \(2, 5\) .*transposed; .*column_stack"),
        (lambda x: {"F": x[:, :2].T.ravel()}, {}, r"shape \(10,\) .*give shape \(5, 2\)"),
        (lambda x: {"F": x}, {}, "correct n_obj=2"),
        (lambda x: {"F": x}, {"elementwise": True}, r"give 2 number\(s\)"),
        (lambda x: {"f": x[:2]}, {"elementwise": True}, r"does not set out\['F'\]"),
        (lambda x: {"F": [x[:, 0], 1.0]}, {}, "not a table of numbers"),
        (lambda x: {"F": x[:, :2]}, {"n_ieq_constr": 1}, r"n_ieq_constr=1, .*not set out\['G'\]"),
        (lambda x: {"F": x[:, :2], "H": x[:, 0]}, {}, "correct n_eq_constr=0"),
    ],
)
def test_wrong_outputs_name_the_fix(outputs, declared, message):
    with pytest.raises(OutputError, match=message):
        evaluate(Given(outputs, **declared))


def test_a_square_transposed_output_is_not_scrambled():
    X, F, _, _ = evaluate(Given(lambda x: {"F": x[:, :2].T}), count=2)
    np.testing.assert_array_equal(F, X[:, :2])


@pytest.mark.parametrize("early", [{}, {"F": None}, {"F": [np.inf, np.inf]}, {"F": np.nan}])
def test_a_design_left_early_fails_alone(early):
    def outputs(x):
        return early if x[0] < 2 else {"F": x[:2], "G": x[2]}

    X, _, _, failures = evaluate(Given(outputs, n_ieq_constr=1, elementwise=True))
    assert sorted(failures) == np.flatnonzero(X[:, 0] < 2).tolist() != []


def test_the_callback_sees_every_design():
    seen = []
    problem = Given(lambda x: {"F": x[:, :2]}, callback=lambda X, out: seen.append(out["F"]))
    F = evaluate(problem)[1]
    np.testing.assert_array_equal(np.vstack(seen), F)


@pytest.mark.parametrize(
    ("problem", "integers", "message"),
    [
        (Given, (), "takes an instance"),
        (Given.__new__(Given), (), r"call super\(\).__init__"),
        (Given(xl=None), (), "Given: it has no bounds"),
        (Given(xl=np.zeros(2)), (), "n_var=3 numbers"),
        (Given(xu=np.array([1, np.inf, 1])), (), "variable 'x2': .*finite"),
        (Given(xl=5), (), "variable 'x1': .*reversed"),
        (Given(xl=0.2, xu=0.8), [0], "no whole number"),
        (Given(), [3], "integers holds 3: give columns from 0 to 2"),
        (Given(n_var=10_001), (), "10,001 variables"),
        (Given(vars={"a": variable.Real()}), (), "variable 'a': .*must be numbers"),
        (Given(vars={"a": variable.Choice(["x"])}), (), r"Choice\(options="),
        (Given(vars={"a": Real(0, 1)}), (), "make it pymoo's Real"),
        (Given(vars={"a": variable.Binary()}), [0], "drop integers"),
    ],
)
def test_refusals(problem, integers, message):
    with pytest.raises(InputError, match=message):
        Problem.from_pymoo(problem, integers=integers)


def test_the_model_hash_tells_code_and_data_apart():
    def hashed(problem):
        return model_hash(Problem.from_pymoo(problem))

    knapsacks = [hashed(create_random_knapsack_problem(5, seed=seed)) for seed in (1, 1, 2)]
    assert knapsacks[0] == knapsacks[1] != knapsacks[2]
    assert hashed(get_problem("zdt1")) != hashed(get_problem("zdt2"))
    functions = (lambda x: x[0] + 1, lambda x: x[0] + 2)
    assert len({hashed(FunctionalProblem(1, f, xl=0, xu=1)) for f in functions}) == 2


class Lazy(PymooProblem):
    """Computes only what is asked for, and looks at its caller."""

    def _evaluate(self, X, out, *args, **kwargs):
        self.given = kwargs
        for key in set(out) & {"F", "G"}:
            out[key] = X if key == "F" else 0.5 - X.sum(axis=1)


class Overriding(Lazy):
    def do(self, *args, **kwargs):
        return super().do(*args, **kwargs)


@pytest.mark.parametrize("kind", [Lazy, Overriding])
@pytest.mark.parametrize("wants", [False, True])
def test_a_problem_is_called_as_pymoos_evaluator_calls_it(kind, wants):
    ours, theirs = (
        kind(n_var=2, n_obj=2, n_ieq_constr=1, xl=0, xu=1, requires_kwargs=wants) for _ in range(2)
    )
    X = np.array([[0.1, 0.2], [0.6, 0.3], [0.9, 0.9]])
    expected = PymooEvaluator().eval(theirs, Population.new(X=X), algorithm=None).get("F", "G")
    rows, failures, *_ = Evaluator(Problem.from_pymoo(ours), strict=True)(X)
    assert not failures and ours.given == theirs.given
    assert rows[:, 2:-1].tolist() == np.hstack(expected).tolist()


class Interpolating(ElementwiseProblem):
    def __init__(self):
        excluded = ["curve", "lock"]
        super().__init__(n_var=1, n_obj=1, xl=0, xu=1, exclude_from_serialization=excluded)
        self.curve, self.lock = (lambda x: 3 * x), threading.Lock()

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = self.curve(x[0])


def test_a_copy_keeps_what_the_problem_excludes_from_pickling_if_it_can():
    copy = cloudpickle.loads(cloudpickle.dumps(Problem.from_pymoo(Interpolating())))
    assert Evaluator(copy)(np.array([[0.5]])).rows.tolist() == [[0.5, 1.5, 0]]


@pytest.mark.parametrize("elementwise", [False, True])
def test_a_problem_may_leave_the_objectives_of_infeasible_designs_unset(elementwise):
    class Skipping(PymooProblem):
        def _evaluate(self, X, out, *args, **kwargs):
            out["G"] = X[..., 0] - 0.5
            if np.any(out["G"] <= 0):
                out["F"] = X

    problem = Skipping(n_var=2, n_obj=2, n_ieq_constr=1, xl=0, xu=1, elementwise=elementwise)
    rows, failures, *_ = Evaluator(Problem.from_pymoo(problem), strict=True)(
        np.array([[0.75, 0.0]])
    )
    assert not failures and rows.tolist() == [[0.75, 0, ABSENT, ABSENT, 0.25, 0.25]]
