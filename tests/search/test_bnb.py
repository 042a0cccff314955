import itertools

import moocore
import numpy as np
import pytest

from bnb_ray import Binary, Catalogue, Integer, Problem, Real
from bnb_ray.analysis.metrics import epsilon, purity
from bnb_ray.analysis.true_fronts import true_front
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.problem.evaluation.given import start_designs
from bnb_ray.problems import get
from tests.hard_problems import HARD
from tests.hard_problems.discrete import PLATES
from tests.toys import Watched, beam, beam_model, joint, joint_model, solve


@pytest.mark.parametrize("name", ["gear", "bearing", "coupling"])
def test_it_finds_every_point_of_a_discrete_front_and_no_other(name):
    def exact(F, true):
        return F.shape == true.shape and (np.abs(F - true) <= 1e-6 * np.ptp(true, axis=0)).all()

    # One seed in fifty misses a point of gear, so there is a second try.
    assert any(exact(solve(get(name), seed=seed).F, true_front(name)) for seed in (1, 2))


@pytest.mark.parametrize("name", ["brake", "truss", "mela", "tong"])
def test_it_lands_on_a_continuous_front(name):
    F = solve(get(name), seed=1).F
    assert epsilon(F, true_front(name)) <= 2e-4
    assert purity(F, true_front(name)) >= 0.98


@pytest.mark.parametrize("seed", [4, 9])
def test_no_design_trails_beyond_the_end_of_the_front(seed):
    # Truss's last bar adds volume and no stiffness, so only the exact end dominates its twins.
    volumes = solve(get("truss"), seed=seed).F[:, 0]
    assert volumes.max() == pytest.approx(true_front("truss")[:, 0].max(), rel=1e-5)


# By problem: a bound on epsilon, which at least two seeds in five meet, and mostly nine in ten. The
# comments name the parts of the search without which no seed met it.
EPSILONS = {
    # Evolution.
    "knapsack": 0.03,
    "switches": 0.025,
    "wide_integers": 0.003,
    "kinks": 0.03,
    "local_fronts": 0.02,
    "noise": 0.014,
    "tiny_region": 0.003,
    # Continuation.
    "shuffled_catalogue": 7e-5,
    "no_integers": 2e-4,
    "equalities": 0.001,
    "scales": 3e-4,
    # Evolution and continuation, since either will do.
    "many_reals": 0.012,
    # Branch and bound. A family of designs that is missed costs more than this.
    "integer_families": 0.02,
    # Branch and bound and evolution, since either will do.
    "rugged_families": 0.02,
}


def error_on(name, seed):
    evaluate = Evaluator(HARD[name].noise_free())
    budget = 100_000 if name == "integer_families" else 40_000
    front = solve(HARD[name].problem(), evaluations=budget, seed=seed).front
    rows = evaluate(start_designs(evaluate.encoding, front)).rows
    assert not rows[:, -1].any()
    return epsilon(evaluate.space.F(rows), HARD[name].front())


@pytest.mark.parametrize("name", EPSILONS)
@pytest.mark.slow
def test_it_nears_the_front_of_a_hard_problem(name):
    # Any one seed may stay in a wrong basin. All of these do so about once in a thousand times.
    seeds = range(14 if "families" in name else 8)
    assert any(error_on(name, seed) < EPSILONS[name] for seed in seeds)


def test_three_objectives():
    # Over 12 seeds it is 0.007 to 0.008, and without evolution 0.028 or more.
    assert epsilon(solve(get("t5"), evaluations=20_000).F, true_front("t5")) < 0.015


def test_ten_objectives():
    centres = np.random.default_rng(0).uniform(-1, 1, (10, 2))

    def distances(v):
        spoilt = (v["n"] - 2) ** 2 + v["z"] ** 2
        return {
            f"f{k}": np.hypot(v["x"] - a, v["y"] - b) + spoilt for k, (a, b) in enumerate(centres)
        }

    variables = {**dict.fromkeys("xyz", Real(-3, 3)), "n": Integer(0, 5)}
    names = [f"f{k}" for k in range(10)]
    result = solve(Problem(distances, variables, minimize=names, vectorized=True), evaluations=6000)
    assert set(result.front["n"]) == {2}
    assert result.F.min(axis=0).max() < 0.01
    assert len(result.front) > 500


def test_one_objective():
    def bowl(v):
        return {"f": -((v["x"] - 0.1 * v["n"]) ** 2) - (v["n"] - 7.2) ** 2}

    variables = {"x": Real(-5, 5), "n": Integer(0, 30)}
    front = solve(Problem(bowl, variables, maximize=["f"], vectorized=True), evaluations=2000).front
    assert front.to_numpy() == pytest.approx(np.array([[0.7, 7, -0.04]]), abs=1e-6)


def test_a_small_budget_still_spans_the_front():
    fronts = [solve(get("brake"), evaluations=200, seed=seed).F for seed in range(30)]
    errors = [epsilon(F, true_front("brake")[::10]) for F in fronts]
    # This geometric mean is 0.062, with a standard error of 7%. Without evolution it is 0.10.
    assert np.exp(np.log(errors).mean()) < 0.08


def test_a_thousand_evaluations_leave_no_wide_gap():
    fronts = [solve(get("brake"), evaluations=1000, seed=seed).F for seed in range(5)]
    # Over 30 seeds the median is 0.011, and the worst 0.023.
    assert np.median([epsilon(F, true_front("brake")) for F in fronts]) < 0.025


def lattice_model(v):
    a, b, c = v["a"], v["b"], v["c"]
    return {"f": np.sin(a * b) + a / 9 + c, "g": np.cos(a + 2 * b) - a / 9 - c / 2}


def lattice(model, top):
    variables = {"a": Integer(0, top), "b": Integer(0, top), "c": Binary()}
    return Problem(model, variables, minimize=["f", "g"], vectorized=True)


@pytest.mark.parametrize(("top", "budget"), [(0, 9), (5, 72), (30, 1922), (30, 10**6)])
def test_a_space_that_the_budget_covers_is_enumerated_once(top, budget):
    model = Watched(lattice_model)
    result = solve(lattice(model, top), evaluations=budget)
    designs = np.array(list(itertools.product(range(top + 1), range(top + 1), (0, 1))))
    assert sorted(model.designs[: len(designs)].to_numpy().tolist()) == designs.tolist()
    # Then a few designs of the front are repeated, to see that the model gives the same values.
    repeats = min(budget - len(designs), len(result.front), 4)
    assert (result.status, result.evaluations) == ("enumerated", len(designs) + repeats)
    F = np.column_stack(list(lattice_model(dict(zip("abc", designs.T, strict=True))).values()))
    assert result.F.tolist() == sorted(F[moocore.is_nondominated(F)].tolist())


@pytest.mark.slow
def test_gear_enumerated_gives_its_28_points():
    result = solve(get("gear"), evaluations=49**4 + 10**5)
    assert result.status == "enumerated"
    assert pytest.approx(true_front("gear"), rel=1e-9, abs=0) == result.F


def test_no_design_of_an_integer_problem_is_evaluated_twice():
    model = Watched(lattice_model)
    result = solve(lattice(model, 200), evaluations=20_000)
    assert (result.status, model.designs.duplicated().sum()) == ("budget", 0)


@pytest.mark.parametrize(("problem", "outputs"), [(beam, beam_model), (joint, joint_model)])
def test_hardly_a_design_of_a_mixed_problem_is_evaluated_twice(problem, outputs):
    model = Watched(outputs)
    solve(problem(model), evaluations=10_000)
    assert model.designs.duplicated().mean() < 0.03


def test_it_stops_early_and_says_so_when_nothing_is_left_to_try():
    result = solve(beam(), evaluations=1e7, archive_limit=500)
    assert result.status == "converged"
    assert "nothing was left to try" in result.message
    assert result.evaluations < 300_000
    assert 400 <= len(result.front) <= 500
    assert result.F.min(axis=0) == pytest.approx([1, 0.8])


def test_a_front_that_is_one_point_is_reported_once():
    def bowl(v):
        depth = (v["x"] - 0.37) ** 2 + (v["y"] - 0.3) ** 2 + v["n"]
        return {"mass": depth, "sag": 2 * depth + 0.1 * (v["x"] - 0.37) ** 2}

    assert pytest.approx(np.array([[1, 2]])) == solve(beam(bowl), evaluations=5000).F


def test_a_small_budget_fills_wide_gaps_before_it_mends_dents():
    # The geometric mean is 1.7e-3, with a standard error of 12%. With dents first it is 3.3e-3.
    true, seeds = true_front("truss")[::10], range(101, 117)
    fronts = [solve(get("truss"), evaluations=5000, seed=seed).F for seed in seeds]
    assert np.exp(np.log([epsilon(F, true) for F in fronts]).mean()) < 2.8e-3


def test_tracing_can_be_switched_off():
    traced, plain = (solve(beam(), evaluations=5000, tracing=on) for on in (True, False))
    assert {"spent.tracing", "spent.filling"} <= set(traced.history) - set(plain.history)
    off_front = [np.abs(result.front["y"] - 0.3).median() for result in (traced, plain)]
    # Over 30 seeds these are at most 7e-4, and at least 8e-3.
    assert off_front[0] < 2.5e-3 < off_front[1]


def test_a_model_that_prints_six_digits_is_still_traced():
    def printed(v):
        return {name: np.round(values, 6) for name, values in beam_model(v).items()}

    fronts = [solve(beam(printed), evaluations=5000, seed=seed).front for seed in range(3)]
    # Single runs give about 1e-5, and without tracing 1.4e-4.
    assert np.median([((front["y"] - 0.3) ** 2).median() for front in fronts]) < 5e-5
    assert min(map(len, fronts)) > 1000


def test_the_tuning_sizes_the_root_the_nodes_and_the_leaves():
    tuning = {
        "root": {"population": 30, "generations": 10},
        "node": {"population": 7, "generations": 2},
        "leaf": {"population": 40, "generations": 6},
    }
    nodes = solve(beam(), evaluations=20_000, tuning=tuning).nodes
    assert nodes["evaluations"][0] == 300
    assert nodes.query("kind == 'node' and fate == 'branched'")["evaluations"].between(7, 28).all()
    assert nodes.query("kind == 'leaf'")["evaluations"].min() > 200


def test_max_nodes_caps_the_tree_and_the_other_parts_go_on():
    result = solve(get("truss"), evaluations=10_000, max_nodes=20)
    assert 9 <= len(result.nodes) <= 20
    assert result.evaluations == 10_000


def test_the_order_of_a_catalogues_rows_does_not_matter():
    def with_rows(table):
        hard = HARD["shuffled_catalogue"].problem()
        variables = {**hard.variables, "plate": Catalogue(table, label="part")}
        limits = {"excess": (None, 1)}
        return Problem(
            hard.model, variables, minimize=["f1", "f2"], constraints=limits, vectorized=True
        )

    fronts = [solve(with_rows(t), evaluations=2000).front for t in (PLATES, PLATES[::-1])]
    assert fronts[0].equals(fronts[1])
