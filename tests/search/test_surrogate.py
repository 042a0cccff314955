"""The default search on small budgets, and on each kind of problem that it must cope with."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bnb_ray import Binary, Catalogue, Choice, Integer, Problem, Real
from bnb_ray.analysis.metrics import epsilon
from bnb_ray.analysis.true_fronts import true_front
from bnb_ray.problems import get
from bnb_ray.search.scheduling.budget import designs_in_flight, surrogate_evaluations
from bnb_ray.settings import Settings
from tests.hard_problems import HARD
from tests.search.test_algorithms import VARIABLES
from tests.simulators import SIMULATORS, best_known
from tests.toys import Watched, beam, beam_model, joint, solve


def learn(problem, evaluations, **settings):
    return solve(problem, evaluations=evaluations, surrogate=None, **settings)


def spent(result):
    return result.history.iloc[-1].filter(like="spent.").rename(lambda name: name[6:])


def problem_of(model, variables, minimize=("a", "b"), **fields):
    return Problem(model, variables, minimize=minimize, vectorized=True, **fields)


@pytest.mark.parametrize(("name", "most"), [("brake", 0.025), ("truss", 0.025), ("tong", 0.035)])
def test_a_hundred_evaluations_give_a_good_front(name, most):
    result = learn(get(name), 100)
    assert result.evaluations == 100
    assert epsilon(result.F, true_front(name)) < most


@pytest.mark.parametrize("name", SIMULATORS)
def test_a_simulator_is_not_beyond_its_best_known_front(name):
    F = solve(SIMULATORS[name](), evaluations=1000, algorithm="nsga2").F
    assert -1e-3 < epsilon(F, best_known(name)) < 0.5
    assert epsilon(best_known(name), F) < 0.01


def test_it_gains_on_a_linear_solve_with_catalogues():
    fronts = [solve(SIMULATORS["frame"](), evaluations=100, surrogate=on).F for on in (True, False)]
    learnt, plain = (epsilon(F, best_known("frame")) for F in fronts)
    assert learnt < plain / 3


def test_the_budget_decides_how_long_it_takes_part():
    def taking_part(budget, **settings):
        return surrogate_evaluations(Settings(evaluations=budget, **settings))

    budgets = (1, 2000, 3000, 6500, 10_000, 55_000, None)
    assert list(map(taking_part, budgets)) == [1, 2000, 3000, 1750, 500, 250, 0]
    assert taking_part(20_000, surrogate=True) == 20_000
    assert taking_part(100, surrogate=False) == taking_part(100, algorithm="paper") == 0


def test_a_tenth_of_a_small_budget_is_in_flight_unless_the_window_says_otherwise():
    cases = [(5, 8), (400, 8), (400, 16), (400, 2), (20_000, 8), (20_000, 80)]
    found = [designs_in_flight(Settings(evaluations=n, window=window)) for n, window in cases]
    assert found == [1, 40, 80, 10, 100, 1000]


@pytest.mark.parametrize("budget", [1, 4, 5, 6, 7, 12])
def test_any_budget_is_spent_on_distinct_designs(budget):
    model = Watched(beam_model)
    assert learn(beam(model), budget).evaluations == len(model.designs.drop_duplicates()) == budget


def test_every_kind_of_variable_stays_legal():
    designs = learn(joint(), 60).evaluated
    assert designs["load"].between(1e3, 9e4).all() and designs["count"].isin(range(2, 13)).all()
    assert set(designs["gauge"]) == {2.5} and designs["_error"].isna().all()


def test_it_learns_where_the_model_fails():
    def model(v):
        outputs = beam_model(v)
        return {**outputs, "sag": np.where(v["y"] + v["x"] > 0.6, np.nan, outputs["sag"])}

    result = learn(beam(model), 120)
    failed = result.evaluated["_error"].notna()
    # The front lies along the edge of that region, in which 45% of random designs fall.
    assert 0 < failed[60:].mean() < 0.45
    assert epsilon(result.F, solve(beam(model), evaluations=20_000).F) < 0.03


def test_it_lands_on_equalities():
    result = learn(HARD["equalities"].problem(), 80)
    assert len(result.front) > 20
    assert epsilon(result.F, HARD["equalities"].front()) < 0.1


def test_it_finds_a_tiny_feasible_region():
    assert len(learn(HARD["tiny_region"].problem(), 150).front) > 10


def test_with_nothing_feasible_it_finds_the_nearest_miss():
    result = learn(beam(constraints={"sag": (None, 0.5)}), 60)
    assert (result.status, result.evaluations) == ("infeasible", 60)
    # The least is 0.8, and with any other n it is 1 or more. Over 14 seeds the worst was 0.87.
    assert result.least_violating["sag"].min() < 1


def test_it_reads_a_large_catalogue_by_its_columns():
    rng = np.random.default_rng(0)
    parts = pd.DataFrame(rng.uniform(1, 2, (5000, 3)), columns=["price", "grade", "fit"])
    parts.insert(0, "name", [f"P{number}" for number in range(5000)])

    def model(v):
        part = v["part"]
        return {"a": part["price"] + v["x"], "b": (part["fit"] - 1.4) ** 2 + part["grade"] / v["x"]}

    problem = problem_of(model, {"part": Catalogue(parts), "x": Real(1, 3)})
    every = model(
        {"part": parts.loc[parts.index.repeat(50)], "x": np.tile(np.linspace(1, 3, 50), 5000)}
    )
    F = pd.DataFrame(every).sort_values("a")
    assert epsilon(learn(problem, 100).F, F[F["b"] == F["b"].cummin()].to_numpy()) < 0.06


def test_one_objective():
    def model(v):
        return {"a": (v["x"] - 0.3) ** 2 + np.cos(v["y"]) + (v["n"] - 7) ** 2 + (v["c"] != "q")}

    variables = {"x": Real(-2, 2), "y": Real(0, 6), "n": Integer(0, 20), "c": Choice(list("pqrs"))}
    assert learn(problem_of(model, variables, ["a"]), 80).F[0, 0] == pytest.approx(-1, abs=1e-3)


@pytest.mark.slow
def test_five_objectives():
    def model(v):
        x = np.array([v[f"x{k}"] for k in range(5)])
        return {f"f{k}": x[k] / x.sum(axis=0) + (v["y"] - 0.4) ** 2 for k in range(5)}

    variables = {**{f"x{k}": Real(0.1, 1) for k in range(5)}, "y": Real(-2, 2)}
    result = learn(problem_of(model, variables, [f"f{k}" for k in range(5)]), 80)
    assert spent(result)["surrogate"] > 50
    # Over 12 seeds this is 0.011 to 0.032. For random designs it is 1.
    assert np.median(np.abs(result.evaluated["y"][40:] - 0.4)) < 0.1


@pytest.mark.slow
def test_forty_variables():
    def model(v):
        loss = sum((v[f"x{k}"] - 0.3) ** 2 for k in range(1, 30)) / 5
        loss = loss + sum(v[f"on{k}"] != k % 2 for k in range(10)) / 5
        return {"a": v["x0"] + loss, "b": 1 - v["x0"] + loss}

    variables = {f"x{k}": Real(0, 1) for k in range(30)} | {f"on{k}": Binary() for k in range(10)}

    def loss(**settings):
        return solve(problem_of(model, variables), evaluations=150, **settings).F.sum(1).min() - 1

    learnt, plain = (
        np.median([loss(surrogate=on, seed=seed) for seed in range(3)]) for on in (True, False)
    )
    assert learnt < plain / 3


def test_noise_is_smoothed():
    rng = np.random.default_rng(0)

    def model(v):
        return {key: y + rng.normal(0, 0.03, len(y)) for key, y in beam_model(v).items()}

    assert np.median(np.abs(learn(beam(model), 120).evaluated["y"][60:] - 0.3)) < 0.15


@pytest.mark.slow
def test_many_constraints_share_a_model():
    def model(v):
        sides = {f"g{k}": np.cos(k / 20) * v["x"] + np.sin(k / 20) * v["y"] for k in range(32)}
        return {"a": -v["x"], "b": -v["y"], **sides}

    limits = {f"g{k}": (None, 1) for k in range(32)}
    F = learn(problem_of(model, dict.fromkeys("xy", Real(0, 2)), constraints=limits), 50).F
    assert len(F) > 15 and np.median(np.hypot(*F.T)) > 0.98


@pytest.mark.parametrize(
    "output",
    [
        lambda x: 0 * x,
        lambda x: np.sign(x - 0.5),
        lambda x: 1e-200 * x,
        lambda x: 1e200 * x,
        lambda x: 1e15 + x,
        lambda x: np.exp(600 * (x - 0.5)),
        lambda x: np.where(x > 0.7, 1e300, -x),
    ],
    ids=["constant", "step", "tiny", "huge", "offset", "steep", "penalty"],
)
@pytest.mark.slow
def test_odd_outputs_do_not_stop_it(output):
    def model(v):
        return {"a": v["y"], "b": output(v["x"]), "c": output(v["y"])}

    limits = {"c": (None, float(output(np.array(0.6))))}
    result = learn(problem_of(model, dict.fromkeys("xy", Real(0, 1)), constraints=limits), 30)
    assert result.evaluations == 30 and len(result.front)


def test_a_space_that_runs_out_is_enumerated():
    def model(v):
        return {"a": v["m"] + v["n"], "b": (v["m"] - 20) ** 2 + 1 / (1 + v["n"])}

    problem = problem_of(watched := Watched(model), {"m": Integer(0, 29), "n": Integer(0, 11)})
    assert learn(problem, 500).status == "enumerated"
    assert watched.designs.duplicated().tolist() == [False] * 360 + [True] * 4


def test_it_loses_its_share_where_it_predicts_badly():
    def model(v):
        scrambled = np.sin(1e5 * (v["x"] + 3 * v["y"]))
        return {"a": scrambled + v["x"], "b": scrambled - v["x"]}

    result = learn(problem_of(model, dict.fromkeys("xy", Real(0, 1))), 500)
    # Over 16 seeds its share is 0.63 to 0.77. Where it never yields, that is 0.89.
    assert spent(result)["surrogate"] < 0.83 * result.evaluations
    assert spent(learn(beam(), 300))["surrogate"] > 250


def test_it_learns_from_an_earlier_front():
    earlier = solve(problem := get("truss"), evaluations=3000)
    result = learn(problem, 60, start=earlier)
    assert len(result.front.merge(result.evaluated[30:])) > 15


def test_it_may_be_switched_on_when_resuming(tmp_path):
    before = solve(beam(), evaluations=60, out=tmp_path)
    after = solve(beam(), evaluations=120, out=tmp_path, surrogate=True)
    pd.testing.assert_frame_equal(after.evaluated.head(60), before.evaluated)
    assert spent(after)["surrogate"] > 40 and after.run["surrogate"] is True


@settings(max_examples=12)
@given(
    st.lists(VARIABLES, min_size=1, max_size=4),
    st.integers(1, 3),
    st.sampled_from([None, (-0.5, None), (0.2, 0.2), (50, 60)]),
    st.booleans(),
    st.integers(5, 16),
)
def test_any_problem_gets_legal_designs_each_once(variables, objectives, limit, fails, budget):
    def outputs(v):
        total = sum(np.sin(k + values * 1.0) for k, values in enumerate(v.values()))
        # The first designs work, and go on working, or else it would be an outage.
        spared.extend(total if len(model.calls) <= 2 else ())
        total = np.where(
            fails & ~np.isin(total.round(9), np.round(spared, 9)) & (total > 0.3), np.nan, total
        )
        return {**{f"f{k}": np.cos(total + k) for k in range(objectives)}, "g": total}

    model, named = Watched(outputs), {f"v{k}": each for k, each in enumerate(variables)}
    names, spared = [f"f{k}" for k in range(objectives)], []
    result = learn(problem_of(model, named, names, constraints=limit and {"g": limit}), budget)
    seen, repeats = model.designs, spent(result).get("repeat", 0)
    checks = (result.log["_source"] == "check").sum()
    assert (
        len(seen.drop_duplicates()) + repeats == len(seen) - checks == result.evaluations <= budget
    )
    endless = any(v.lower < v.upper for v in variables if type(v) is Real)
    assert (result.evaluations, repeats) == (budget, 0) if endless else repeats <= 4
    for name, variable in named.items():
        if isinstance(variable, Real | Integer):
            assert seen[name].between(variable.lower, variable.upper).all()
        else:
            assert set(seen[name]) <= set(getattr(variable, "options", (0, 1)))
