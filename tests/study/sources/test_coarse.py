"""`coarse`: a cheaper model that guides the search, and never reaches the front."""

import math
import signal
from pathlib import Path

import numpy as np
import pytest

from bnb_ray import InputError, Integer, Optimizer, Problem, Real, evaluate, load
from bnb_ray.cli.command import main
from bnb_ray.storage.folder import CHECKPOINT
from tests.study.sources.bowl import bowl, flattering, is_true, model, run
from tests.toys import unnumbered

pytestmark = pytest.mark.usefixtures("quick_surrogate")


def coarse_records(result):
    return result.log.query("_source == 'coarse'")


@pytest.fixture(scope="module")
def whole():
    return run(bowl(coarse=flattering))


@pytest.mark.parametrize("cost", [0.03, 0.1, 0.35, 0.9])
def test_the_budget_caps_the_weighted_sum_and_only_true_results_are_shown(cost):
    calls = []
    problem = bowl(
        lambda v: calls.append(1) or model(v),
        coarse=lambda v: calls.append(cost) or flattering(v),
        coarse_cost=cost,
    )
    result = run(problem)
    assert 23 < math.fsum(calls) <= 24 + 1e-9
    assert result.evaluations == len(result.evaluated) == calls.count(1)
    assert result.run["coarse_calls"] == len(coarse_records(result)) == calls.count(cost) > 0
    assert is_true(result.front) and is_true(result.evaluated)
    assert coarse_records(result)["sag"].max() < 0
    assert f"{calls.count(cost)} calls of the coarse model" in repr(result)


def test_the_front_is_the_same_on_ray(whole, workers):
    result = run(bowl(coarse=flattering), workers=workers)
    assert unnumbered(result).equals(unnumbered(whole))
    assert result.run["coarse_calls"] == whole.run["coarse_calls"]


def test_outcomes_may_count_as_they_arrive(workers):
    # The budget is well above what the window can hold before the first outcome is in.
    settings = {"evaluations": 50, "window": 4, "workers": workers, "repeatable": False}
    result = run(bowl(coarse=flattering), **settings)
    assert 49 < result.evaluations + 0.1 * result.run["coarse_calls"] <= 50 + 1e-9
    assert is_true(result.evaluated) and result.run["coarse_calls"]


def stopped_in_a_coarse_solve(folder, **settings):
    """The run is stopped by an interrupt during its ninth coarse call."""
    calls = []

    def coarse(v):
        if len(calls) == 8:
            signal.raise_signal(signal.SIGINT)
        return calls.append(1) or flattering(v)

    assert run(bowl(coarse=coarse), out=folder, **settings).status == "interrupted"
    assert is_true(load(folder).front)


@pytest.mark.parametrize("lost", [False, True])
def test_a_stopped_run_resumes_to_the_same_front(whole, tmp_path, lost):
    stopped_in_a_coarse_solve(tmp_path)
    if lost:
        (tmp_path / CHECKPOINT).unlink()
    result = run(bowl(coarse=flattering), out=tmp_path)
    assert unnumbered(result).equals(unnumbered(whole))
    assert len(coarse_records(result)) == whole.run["coarse_calls"]


def test_a_campaign_neither_calls_it_nor_hands_out_its_designs(tmp_path):
    stopped_in_a_coarse_solve(tmp_path, window=8)
    calls = len(coarse_records(load(tmp_path)))
    with Optimizer(bowl(coarse=lambda v: 1 / 0), out=tmp_path) as lab:
        asked = lab.ask(6)
        outputs = evaluate(bowl(), asked.drop(columns="_id"), workers=0)[["mass", "sag", "heat"]]
        lab.tell(asked.join(outputs))
        result = lab.result()
    assert len(coarse_records(result)) == result.run["coarse_calls"] == calls
    assert set(asked["_id"]) <= set(result.evaluated["_id"]) and is_true(result.evaluated)


def test_it_may_give_some_outputs_and_fail_where_the_model_does_not(capsys):
    def coarse(v):
        if v["x"][2] > 0.9:
            raise RuntimeError("no mesh")
        return {"sag": flattering(v)["sag"], "cells": 12}

    result = run(bowl(coarse=coarse), evaluations=40, start=[{"x": [0.5, 0.5, 1, 0], "grade": "a"}])
    records = coarse_records(result)
    assert set(records["_status"]) == {"ok", "failed"} and len(records) > 20
    assert records["mass"].isna().all() and records["cells"].max() == 12
    assert result.run["failures"] == 0 and result.failures.empty and is_true(result.evaluated)
    assert capsys.readouterr().err.count("RuntimeError: no mesh\n") >= 1


@pytest.mark.parametrize(
    ("coarse", "said"),
    [
        (lambda v: 1 / 0, "ZeroDivisionError"),
        (lambda v: {"Sag": 1.0}, "coarse returned 'Sag': return at least one of 'heat', 'mass'"),
        (lambda v: [1.0, 2.0], "coarse returned list"),
        (lambda v: {"sag": float("nan")}, ""),
        (lambda v: {"sag": "high", "heat": [1.0, 2.0]}, ""),
        (lambda v: {name: -y for name, y in model(v).items()}, ""),
    ],
)
def test_a_useless_one_soon_stops_being_called(coarse, said, capsys):
    result = run(bowl(coarse=coarse), evaluations=30)
    assert 0 < result.run["coarse_calls"] <= 10 and is_true(result.evaluated)
    assert said in capsys.readouterr().err


def test_with_arrays_cheap_outputs_and_derived_in_a_vectorised_model():
    def true(v, bias=1.0):
        return {
            "loads": bias * np.column_stack([1 - v["x"], 1.2 - v["y"]]),
            "gap": v["x"][:, None] * [1, 2],
        }

    problem = Problem(
        true,
        {"x": Real(0, 1), "y": Real(0.1, 1, log=True)},
        minimize=["mass", "stress"],
        constraints={"gap": (None, 1.8), "mass": (None, 1.7)},
        cheap=lambda v: {"mass": v["x"] + v["y"]},
        derived=lambda v: {"stress": v["loads"].max(axis=1)},
        coarse=lambda v: true(v, 0.5),
        vectorized=True,
    )
    result = run(problem)
    front, records = result.front, coarse_records(result)
    np.testing.assert_allclose(front["stress"], np.maximum(1 - front["x"], 1.2 - front["y"]))
    np.testing.assert_allclose(
        2 * records["stress"], np.maximum(1 - records["x"], 1.2 - records["y"])
    )
    assert len(records) > 12 and records["mass"].max() <= 1.7


def test_it_is_not_called_where_the_budget_can_prove_the_front():
    goals = {"minimize": ["a"], "coarse": lambda v: {"a": v["n"]}}
    result = run(Problem(lambda v: {"a": v["n"]}, {"n": Integer(1, 20)}, **goals))
    assert result.status == "enumerated" and result.run["coarse_calls"] == 0


def test_its_results_pass_on_as_related_ones(whole):
    result = run(bowl(), known=whole, evaluations=6)
    assert result.run["related_rows"] == whole.run["coarse_calls"]
    assert is_true(result.evaluated) and result.evaluated["_known"].sum() == whole.evaluations


@pytest.mark.parametrize("algorithm", ["paper", "nsga2"])
def test_the_published_algorithms_refuse_it(algorithm):
    with pytest.raises(InputError, match="cannot use the problem's coarse model: drop that, or"):
        run(bowl(coarse=flattering), algorithm=algorithm)


def test_without_a_surrogate_the_run_says_that_it_is_not_used():
    result = run(bowl(coarse=flattering), surrogate=False)
    assert result.evaluations == 24 and "The coarse model is not used" in result.message


@pytest.mark.parametrize("cost", [0, 1, -0.1, "0.1", None, float("nan"), True])
def test_a_wrong_cost_is_refused(cost):
    with pytest.raises(InputError, match="above 0 and below 1"):
        bowl(coarse=flattering, coarse_cost=cost)


def test_another_cost_is_another_run(tmp_path):
    run(bowl(coarse=flattering), out=tmp_path, evaluations=5)
    with pytest.raises(InputError, match=r"coarse_cost was 0\.1, now 0\.2"):
        run(bowl(coarse=flattering, coarse_cost=0.2), out=tmp_path)


@pytest.mark.parametrize(
    "coarse", ["{constants: {scale: 0.5}}", "{command: cat rough.txt, templates: [rough.txt]}"]
)
def test_a_program_in_yaml(coarse, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("deck.txt").write_text("a = {{ scale * x }}\nb = {{ scale * (1 - x) ** 2 }}\n")
    Path("rough.txt").write_text("a = {{ x / 2 }}\n")
    Path("p.yaml").write_text(
        "program: {command: cat deck.txt, templates: [deck.txt]}\nvariables: {x: {real: [0, 1]}}\n"
        f"minimize: [a, b]\nconstants: {{scale: 1}}\ncoarse_cost: 0.05\ncoarse: {coarse}\n"
    )
    words = ["problem=p.yaml", "evaluations=12", "workers=0", "progress=false", "out=run"]
    assert main(words) == 0
    result = load("run")
    records = coarse_records(result)
    np.testing.assert_allclose(records["a"], records["x"] / 2)
    np.testing.assert_allclose(result.front["a"], result.front["x"])
    assert len(records) > 4 and all(Path("run", each).is_dir() for each in records["_folder"])
    # A change to the coarse model's own files leaves the true results valid.
    Path("rough.txt").write_text("a = {{ x / 3 }}\n")
    assert main(words) == 0
