"""The log has a record for each call of the model, with all that it returned."""

import itertools
import pickle
import socket
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bnb_ray import Choice, Optimizer, Problem, Real, load
from bnb_ray.search.facts import store
from tests.toys import Watched, beam, beam_model, joint, solve

pytestmark = pytest.mark.usefixtures("quick_surrogate")
FIELDS = ["_status", "_source", "_started", "_seconds", "_host", "_folder", "_error"]


def talkative(v):
    return beam_model(v) | {
        "cells": 100 * v["n"],
        "converged": v["x"] > 0.5,
        "solver": "v2.1 é",
        "modes": np.stack([v["x"], v["y"], v["x"] * v["y"]], axis=-1),
        "mesh": {"size": v["x"] / 8},
        "x": -v["x"],
    }


@pytest.mark.parametrize("vectorized", [False, True])
def test_it_keeps_outputs_that_the_problem_does_not_name(vectorized, workers, tmp_path):
    before = pd.Timestamp.now("UTC").floor("s")
    result = solve(beam(talkative, vectorized), evaluations=1500, out=tmp_path, workers=workers)
    log = pd.read_parquet(tmp_path / "log.parquet")
    assert len(log) == 1500 and log["_id"].is_unique and log["_id"].is_monotonic_increasing
    assert log["cells"].equals(100 * log["n"]) and log["converged"].equals(log["x"] > 0.5)
    assert log["modes[2]"].equals(log["x"] * log["y"]) and log["mesh.size"].equals(log["x"] / 8)
    assert log["user.x"].equals(-log["x"]) and set(log["solver"]) == {"v2.1 é"}
    assert set(log["_status"]) == {"ok"} and set(log["_host"]) == {socket.gethostname()}
    assert (
        log["_started"].between(before, pd.Timestamp.now("UTC")).all()
        and log["_seconds"].min() >= 0
    )
    spent = result.history.filter(like="spent.").iloc[-1]
    assert log["_source"].value_counts().to_dict() == {k[6:]: n for k, n in spent.items() if n}
    assert len(result.evaluated.drop(columns="_error").merge(log)) == 1500
    assert result.log.equals(log) and load(tmp_path).log.equals(log)
    assert list(result.front) == ["x", "y", "n", "mass", "sag"] and set(FIELDS) < set(log)


class Unprintable:
    def __str__(self):
        raise RuntimeError


@pytest.mark.parametrize(
    ("values", "kept"),
    [
        ([1.5, "diverged", None], ["1.5", "diverged", None]),
        ([1, 2.5, True], [1.0, 2.5, 1.0]),
        ([np.float32(0.5), np.int8(3), 2**70], [0.5, 3.0, 2.0**70]),
        ([Path("a/b"), b"raw", 1j], ["a/b", "b'raw'", "1j"]),
        (["\udcff", Unprintable(), ["a", "b"]], ["\\udcff", "<Unprintable>", "['a', 'b']"]),
        (["x" * 20_000, "", object()], ["x" * 10_000, "", "<object object>"]),
        (
            [np.ones(1001)] * 3,
            ["an array of 1,001 entries, of which the log keeps 1,000 at most"] * 3,
        ),
    ],
)
@pytest.mark.parametrize("seconds", [0, 0.04], ids=["quick", "slow"])
def test_any_value_is_kept_and_fails_no_design(values, kept, seconds, tmp_path):
    cells = iter(values)

    def model(v):
        time.sleep(seconds)
        return beam_model(v) | {"other": next(cells)}

    result = solve(beam(model, False), evaluations=3, out=tmp_path)
    for log in (result.log, load(tmp_path).log):
        assert [None if pd.isna(each) else each for each in log["other"]] == kept
    assert result.run["failures"] == 0


def test_arrays_of_any_length_and_buffers_that_the_model_reuses():
    buffer = np.zeros(3)

    def model(v):
        buffer[:] = v["x"]
        return beam_model(v) | {"residuals": list(range(1 + v["n"])), "buffer": buffer}

    log = solve(beam(model, False), evaluations=60).log
    assert log.filter(like="residuals[").count(axis=1).equals(1 + log["n"])
    assert log["buffer[2]"].equals(log["x"])


def test_a_failed_design_keeps_what_it_returned_and_each_attempt_has_a_record(workers):
    def model(v):
        if v["n"] == 1:
            raise ValueError("tangled")
        return beam_model(v) | ({"sag": np.nan, "why": "diverged"} if v["n"] == 2 else {})

    result = solve(beam(model, False), evaluations=200, retries=1, workers=workers)
    log = result.log[result.log["_source"] != "check"]
    failed = log[log["_status"] == "failed"]
    assert len(failed) == 2 * result.run["failures"] == 2 * failed["_counted"].sum()
    assert log["_counted"].sum() == 200 and failed["_error"].notna().all()
    diverged, tangled = failed[failed["n"] == 2], failed[failed["n"] == 1]
    assert diverged["mass"].equals(diverged["x"] + 2) and set(diverged["why"]) == {"diverged"}
    assert tangled["_traceback"].str.contains("in model").all() and len(tangled)


def test_it_only_grows_and_has_the_checks_of_a_resumed_run(tmp_path):
    model = Watched(joint().model)
    first = solve(joint(model), evaluations=100, out=tmp_path).log
    second = solve(joint(model), evaluations=200, out=tmp_path).log
    assert second[:100].equals(first) and len(second) == len(model.designs) == 204
    assert second["_source"][100:104].tolist() == ["check"] * 4 and second["_counted"].sum() == 200


def test_known_and_trusted_start_rows_have_records():
    first = solve(beam(), evaluations=200)
    known = [{"x": 0.1, "y": 0.2, "n": 1, "mass": 9, "sag": 9, "rig": "B"}]
    second = solve(beam(), evaluations=20, start=first, known=known)
    log = second.log
    assert log.loc[0, ["_id", "_source", "rig"]].tolist() == [-1, "known", "B"]
    assert len(second.front.merge(log[list(second.front)].drop_duplicates())) == len(second.front)
    assert log["_counted"].sum() == 20 < (log["_source"] == "start").sum()


def test_a_campaigns_records_are_pending_until_they_are_told(tmp_path):
    with Optimizer(beam(None), out=tmp_path, surrogate=False) as optimizer:
        designs = optimizer.ask(3)
        optimizer.tell(designs[1:].assign(mass=[1, None], sag=2, remark=["=late", "cracked"]))
        log = pd.read_parquet(tmp_path / "log.parquet")
    assert log["_id"].equals(designs["_id"]) and log["x"].equals(designs["x"])
    assert log["_status"].tolist() == ["pending", "ok", "failed"]
    assert log["remark"][1:].tolist() == ["=late", "cracked"] and log["sag"][2] == 2


def test_a_problem_may_use_the_logs_names(tmp_path):
    problem = Problem(
        lambda v: {"_seconds": v["_id"], "_status": "fine", "g": -v["_id"]},
        {"_id": Real(1, 2, log=True), "_host": Choice(["a", None])},
        minimize=["_seconds", "g"],
    )
    solve(problem, evaluations=50, out=tmp_path)
    result = solve(problem, evaluations=80, out=tmp_path)
    log = result.log[result.log["_counted"]]
    assert (
        log["user._id"].tolist()
        == log["user._seconds"].tolist()
        == result.evaluated["_id"].tolist()
    )
    assert set(log["user._status"]) == {"fine"} and load(tmp_path).evaluated.equals(
        result.evaluated
    )


@pytest.fixture
def small_store(monkeypatch):
    monkeypatch.setattr(store, "_MOST_ROWS", 400)


@pytest.mark.parametrize(
    ("algorithm", "record", "workers"),
    [
        *itertools.product(["bnb", "paper"], [False, True], [0]),
        pytest.param("bnb", False, 2, marks=pytest.mark.slow),
        pytest.param("paper", True, 2, marks=pytest.mark.slow),
    ],
)
@pytest.mark.usefixtures("small_store", "one_ray")
def test_a_long_run_keeps_a_sample_and_its_front(algorithm, record, workers, tmp_path):
    settings = {
        "evaluations": 30_000,
        "algorithm": algorithm,
        "archive_limit": 100,
        "workers": workers,
    }
    settings |= {"record": record, "checkpoint_every": 0.01}
    problem = beam(talkative, constraints={"sag": (None, 3)})
    whole = solve(problem, out=tmp_path / "whole", **settings)
    solve(problem, out=tmp_path / "run", callback=lambda r: r.evaluations > 9000, **settings)
    result, stored = solve(problem, out=tmp_path / "run", **settings), load(tmp_path / "run")
    assert result.front.equals(whole.front)
    assert stored.evaluated.equals(result.evaluated) and stored.log.equals(result.log)
    quick = result.log[~(result.log["_seconds"] >= 0.03)]
    assert len(result.evaluated) >= 200 and len(quick) <= len(result.evaluated) <= 500
    assert len(result.evaluated.drop(columns="_error").merge(result.log)) == len(result.evaluated)
    assert result.evaluated["_id"].is_unique


@pytest.mark.usefixtures("small_store")
def test_a_slow_record_is_never_dropped_from_the_sample():
    calls = []

    def model(v):
        calls.append(v["x"])
        time.sleep(0.04 * (len(calls) % 301 == 0))
        return beam_model(v)

    log = solve(beam(model, False), evaluations=4000).log
    assert set(calls[300::301]) <= set(log["x"][log["_seconds"] >= 0.04]) and len(log) < 3000


def test_a_result_travels_with_its_log():
    result = solve(beam(lambda v: talkative(v)), evaluations=20)
    assert pickle.loads(pickle.dumps(result)).log.equals(result.log)
