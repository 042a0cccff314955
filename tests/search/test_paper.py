import numpy as np
import pytest

from bnb_ray import Integer, Problem, Real
from bnb_ray.analysis.true_fronts import true_front
from bnb_ray.problems import get
from tests.toys import Watched, beam, solve

SMALL = {"population": 10, "generations": 5, "stall": 99}


def grid(model, **fields):
    variables = {"a": Integer(0, 2), "b": Integer(0, 3), "x": Real(0, 1)}
    return Problem(model, variables, minimize=["f", "g"], vectorized=True, **fields)


def trade_off(v):
    along = v["a"] * 4 + v["b"] + v["x"]
    return {"f": along, "g": -along, "a_again": v["a"] * 1.0}


def test_each_level_gets_its_own_tuning_and_one_child_per_value():
    tuning = {
        "root": {"population": 20, "generations": 7, "stall": 99},
        "node": SMALL,
        "leaf": {"population": 6, "generations": 3, "stall": 99},
    }
    result = solve(grid(trade_off), algorithm="paper", tuning=tuning)
    by_kind = result.nodes.groupby("kind")["evaluations"].agg(["count", "min", "max"])
    assert by_kind.loc["node"].tolist() == [3, 50, 50]
    assert by_kind.loc["leaf"].tolist() == [12, 18, 18]
    assert result.nodes["branch"][1:5].tolist() == ["a = 0", "a = 1", "a = 2", "b = 0"]
    assert (result.evaluations, result.status) == (140 + 150 + 216, "converged")


def test_a_node_is_dropped_if_its_ideal_point_is_dominated_or_it_is_infeasible():
    def model(v):
        return {
            "f": v["x"] + 9 * (v["a"] == 1),
            "g": 1 - v["x"] + 9 * (v["a"] == 1),
            "c": v["a"] * 1.0,
        }

    problem = grid(model, constraints={"c": (None, 1.5)})
    nodes = solve(problem, algorithm="paper", tuning=dict.fromkeys(["node", "leaf"], SMALL)).nodes
    assert nodes["fate"][1:4].tolist() == ["branched", "pruned", "infeasible"]
    assert nodes["reason"][2] == "ideal point dominated"
    assert nodes["bound.f"][2] >= 9
    assert np.isnan(nodes["bound.f"][3])
    assert set(nodes["parent"][4:]) == {1}


def test_a_leaf_with_no_real_is_one_evaluation_and_gear_gives_its_28_points():
    result = solve(get("gear"), algorithm="paper", tuning="gear_20", seed=1)
    assert set(result.nodes.query("kind == 'leaf'")["evaluations"]) == {1}
    assert pytest.approx(true_front("gear"), rel=1e-9, abs=0) == result.F


def test_max_nodes_ends_the_search():
    result = solve(grid(trade_off), algorithm="paper", max_nodes=6)
    assert (len(result.nodes), result.status) == (6, "max_nodes")


def test_a_solve_stops_after_stall_generations_without_change():
    model = Watched(lambda v: {"mass": 0 * v["x"], "sag": 0 * v["x"]})
    tuning = {"root": {"population": 10, "generations": 500, "stall": 7}}
    result = solve(beam(model), algorithm="nsga2", tuning=tuning)
    assert (result.evaluations, result.status) == (10 * (1 + 7), "converged")


def test_nsga2_is_the_root_alone_and_its_front_is_its_last_population():
    result = solve(
        get("truss"), algorithm="nsga2", tuning={"root": {"population": 30}}, evaluations=9000
    )
    assert (len(result.nodes), len(result.front)) == (1, 30)


def test_a_named_tuning_decides_the_evaluations():
    assert solve(get("mela"), algorithm="nsga2", tuning="brake_12").evaluations == 50 * 200


def test_boxes_advance_together_in_one_call_per_generation():
    model = Watched(trade_off)
    solve(grid(model), algorithm="paper", tuning=dict.fromkeys(["root", "node", "leaf"], SMALL))
    assert [len(call["x"]) for call in model.calls[-10:]] == [30] * 5 + [120] * 5


@pytest.mark.slow
def test_a_million_open_nodes_do_not_stall_it():
    variables = {"a": Integer(1, 1_030_000), "b": Integer(0, 2)}
    problem = Problem(
        lambda v: {"f": v["a"] + v["b"] / 4, "g": -v["a"] - v["b"] / 4},
        variables,
        minimize=["f", "g"],
        vectorized=True,
    )
    tuning = {"node": {"population": 2, "generations": 1}}
    result = solve(problem, algorithm="paper", tuning=tuning, evaluations=2.3e6, archive_limit=100)
    assert result.history["nodes_open"].max() > 1_000_000
    assert result.evaluations == 2.3e6
