"""What every algorithm promises, with every solver."""

import moocore
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bnb_ray import Binary, Choice, InputError, Integer, Problem, Real
from bnb_ray.analysis.metrics import epsilon
from bnb_ray.analysis.true_fronts import true_front
from bnb_ray.problems import get
from bnb_ray.settings import ALGORITHMS, SOLVERS
from tests.problems.fronts import lead_over
from tests.toys import BOLTS, Watched, beam, joint, joint_model, solve

pytestmark = pytest.mark.parametrize("algorithm", ALGORITHMS)
SEVEN = ["gear", "bearing", "coupling", "brake", "truss", "mela", "tong"]


@pytest.mark.parametrize("solver", ["native", "pymoo"])
def test_the_model_sees_only_legal_values_and_each_counts(algorithm, solver):
    model = Watched(joint_model)
    result = solve(joint(model), algorithm=algorithm, solver=solver, evaluations=3000)
    seen = model.designs
    assert len(seen) == result.evaluations == 3000
    assert seen["load"].between(1e3, 9e4).all()
    assert seen[["count", "washer", "rows"]].dtypes.tolist() == [np.int64] * 3
    assert set(seen["count"]) == set(range(2, 13))
    assert set(seen["washer"]) == {0, 1}
    assert set(seen["finish"]) == {"zinc", "bare", "oiled"}
    assert set(seen["bolt"]) == set(BOLTS["size"])
    assert (set(seen["gauge"]), set(seen["rows"])) == ({2.5}, {3})


VARIABLES = st.one_of(
    st.builds(
        lambda low, span: Real(low, low + span),
        st.floats(-1e9, 1e9),
        st.sampled_from([0, 1e-3, 1, 1e9]),
    ),
    st.builds(
        lambda low, span: Integer(low, low + span),
        st.integers(-99, 99),
        st.sampled_from([0, 1, 5, 70, 10**12]),
    ),
    st.builds(lambda count: Choice(range(3, 3 + count)), st.integers(1, 12)),
    st.just(Binary()),
)


@settings(max_examples=40)
@given(
    st.lists(VARIABLES, min_size=1, max_size=5),
    st.integers(1, 4),
    st.integers(1, 1500),
    st.integers(0, 9),
)
def test_any_problem_gets_a_legal_nondominated_front_within_the_budget(
    algorithm, variables, objectives, budget, seed
):
    def outputs(v):
        total = sum(np.sin(k + values * 1.0) for k, values in enumerate(v.values()))
        return {**{f"f{k}": np.cos(total + k) for k in range(objectives)}, "g": total}

    model, named = Watched(outputs), {f"v{k}": each for k, each in enumerate(variables)}
    names = [f"f{k}" for k in range(objectives)]
    limits = {"g": (-0.5, None)} if seed % 2 else None
    problem = Problem(model, named, minimize=names, constraints=limits, vectorized=True)
    result = solve(problem, algorithm=algorithm, evaluations=budget, seed=seed)
    seen = model.designs
    assert len(seen) == result.evaluations <= budget
    assert result.status != "budget" or result.evaluations == budget
    for name, variable in named.items():
        if isinstance(variable, Real | Integer):
            assert seen[name].between(variable.lower, variable.upper).all()
        else:
            assert set(seen[name]) <= set(getattr(variable, "options", (0, 1)))
    if len(result.front):
        assert moocore.is_nondominated(np.column_stack([result.F, result.F])).all()
        again = outputs({name: result.front[name].to_numpy() for name in named})
        assert np.column_stack([again[name] for name in names]) == pytest.approx(
            result.F, abs=1e-12
        )
        assert limits is None or (again["g"] >= -0.5 - 1e-12).all()


@pytest.mark.parametrize("name", SEVEN)
def test_the_front_approaches_the_true_one_and_never_passes_it(algorithm, name):
    F = solve(get(name), algorithm=algorithm, evaluations=3e4 if algorithm == "bnb" else 2e5).F
    true = true_front(name)
    if (algorithm, name) == ("nsga2", "bearing"):
        # NSGA-II alone misses whole points of this front on most seeds, as the paper also found.
        near = (np.abs(F[:, None] - true) < 0.01 * np.ptp(true, axis=0)).all(axis=2)
        assert near.any(axis=0).mean() >= 0.5
    else:
        assert epsilon(F, true) < (0.01 if algorithm == "bnb" else 0.2)
    assert lead_over(true_front(name), F) < 1e-7


def test_the_seed_decides_the_front(algorithm):
    first, again, other = (
        solve(joint(), algorithm=algorithm, evaluations=2000, seed=seed).front for seed in (1, 1, 2)
    )
    assert first.equals(again)
    assert not first.equals(other)


def test_a_scalar_model_gives_the_same_front_as_its_vectorised_form(algorithm):
    fronts = [
        solve(joint(vectorized=v), algorithm=algorithm, evaluations=1500).front for v in (0, 1)
    ]
    assert fronts[0].equals(fronts[1])


def test_a_start_design_that_nothing_beats_stays_on_the_front(algorithm):
    def needle(v):
        found = (v["x"] == 0.123) & (v["y"] == 0) & (v["n"] == 4)
        return {"mass": v["x"] - 9 * found, "sag": v["y"] ** 2 - 9 * found}

    start = [{"x": k / 20, "y": 0.5, "n": 1} for k in range(9)] + [{"x": 0.123, "y": 0, "n": 4}]
    result = solve(beam(needle), algorithm=algorithm, evaluations=300, start=start)
    assert result.front[["x", "y", "n"]].to_numpy().tolist() == [[0.123, 0, 4]]


@pytest.mark.parametrize("solver", SOLVERS[1:])
@pytest.mark.slow
def test_pymoos_algorithms_serve_as_solvers(algorithm, solver):
    result = solve(beam(), algorithm=algorithm, solver=solver, evaluations=700)
    assert np.median(np.abs(result.front["y"] - 0.3)) < 0.25
    assert result.front["n"].nunique() >= 3
    assert not result.front.equals(solve(beam(), algorithm=algorithm, evaluations=700).front)


def test_a_solver_that_does_not_suit_is_refused(algorithm):
    with pytest.raises(InputError, match="moead cannot handle constraints"):
        solve(joint(), algorithm=algorithm, solver="pymoo:moead")
