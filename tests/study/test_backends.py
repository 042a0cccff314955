"""Where a search runs never changes what it finds."""

import json
import os
import time
from unittest import mock

import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_limits

from bnb_ray import Integer, Problem, Real
from bnb_ray.execution.backends import in_process
from bnb_ray.execution.processes import alive, descendants
from bnb_ray.problems import get
from bnb_ray.settings import ALGORITHMS
from tests.processes import eventually
from tests.toys import Watched, beam, beam_model, joint, solve, unnumbered

pytestmark = pytest.mark.usefixtures("one_ray", "quick_surrogate")


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.slow
def test_the_front_is_identical_on_any_number_of_workers(count):
    cases = [(get("truss"), algorithm) for algorithm in ALGORITHMS]
    if count > 1:
        cases += [(get("gear"), "bnb"), (get("t5"), "bnb"), (joint(), "bnb")]
    for problem, algorithm in cases:
        here, there = (
            solve(problem, algorithm=algorithm, evaluations=6000, seed=3, workers=workers)
            for workers in (0, count)
        )
        assert there.front.equals(here.front)
        assert there.nodes.equals(here.nodes)
        assert there.evaluations == 6000 and "driver" not in json.loads(there.run["hosts"])


@pytest.mark.parametrize("algorithm", ["bnb", "nsga2"])
@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.slow
def test_a_slow_model_is_spread_over_all_workers_from_the_root_on(algorithm, vectorized, tmp_path):
    def slow(v):
        (tmp_path / str(os.getpid())).touch()
        time.sleep(0.01 * np.size(v["x"]))
        return beam_model(v)

    settings = {"algorithm": algorithm, "evaluations": 400}
    spread = solve(beam(slow, vectorized), workers=3, **settings)
    assert len(list(tmp_path.iterdir())) >= 3
    assert spread.front.equals(solve(beam(vectorized=vectorized), **settings).front)


# Unmarked, so that `make test` too has a run on Ray.
def test_lambdas_and_closures_reach_the_workers():
    offset = np.array([0.25])
    problem = Problem(
        lambda v: {"f": (v["x"] - offset[0]) ** 2 + v["n"]},
        {"x": Real(0, 1), "n": Integer(1, 3)},
        minimize=["f"],
    )
    front = solve(problem, evaluations=500, workers=3).front
    assert front.to_numpy() == pytest.approx(np.array([[0.25, 1, 1]]), abs=1e-5)


@pytest.mark.parametrize(("count", "threads"), [(1, 1), (3, 4)])
@pytest.mark.slow
def test_a_surrogate_gives_the_same_front_on_any_workers_and_threads(count, threads):
    settings = {"evaluations": 400, "window": 32, "surrogate": True}
    with threadpool_limits(threads):
        there = solve(get("truss"), workers=count, **settings)
    with threadpool_limits(2):
        here = solve(get("truss"), **settings)
    assert unnumbered(there).equals(unnumbered(here)) and there.front.equals(here.front)


def test_solves_in_this_process_share_the_calls_of_a_vectorised_model(monkeypatch):
    def model(v):
        return {**beam_model(v), "sag": np.where(v["y"] < 0, np.nan, beam_model(v)["sag"])}

    shared = solve(beam(together := Watched(model)), evaluations=3000)
    monkeypatch.setattr(in_process, "_SHARED_CALL", 0)
    single = solve(beam(alone := Watched(model)), evaluations=3000)
    assert unnumbered(shared).equals(unnumbered(single)) and shared.run["failures"] > 0
    assert len(together.calls) < 0.7 * len(alone.calls)


@pytest.mark.slow
def test_the_runs_on_one_ray_share_an_actor_and_nothing_else():
    def actors():
        own = {each.pid for each in psutil.Process().children(recursive=True)}
        titles = {each.pid: each.info["cmdline"] for each in psutil.process_iter(["cmdline"])}
        return [pid for pid in own if "ArchiveActor" in str(titles.get(pid))]

    solve(joint(), evaluations=200, workers=2)
    first = actors()
    again = solve(beam(), evaluations=200, workers=2)
    assert len(first) == 1 and actors() == first
    assert again.front.equals(solve(beam(), evaluations=200).front)


@pytest.mark.parametrize("actor_lost", [False, True])
@pytest.mark.slow
def test_a_stopped_run_ends_its_evaluations_through_the_actor_if_it_can(
    actor_lost, monkeypatch, tmp_path
):
    import ray

    from bnb_ray.execution.backends.ray.backend import OnRay

    def model(_):
        (tmp_path / str(os.getpid())).touch()
        time.sleep(600)

    def stuck():
        pids = {int(file.name) for file in tmp_path.iterdir()}
        return [each for each in descendants(os.getpid()) if each.pid in pids and alive(each)]

    def work_until_stuck(backend, *arguments, work=OnRay.work):
        work(backend, *arguments)
        if len(stuck()) == 2:
            backend.archive.spread(1)  # This replaces an actor that an earlier test killed.
            pid = ray.get(backend.archive._actor.__ray_call__.remote(lambda _: os.getpid()))
            if actor_lost:
                psutil.Process(pid).kill()
            raise InterruptedError

    monkeypatch.setattr(OnRay, "work", work_until_stuck)
    monkeypatch.setattr(ray, "cancel", by_the_driver := mock.Mock(wraps=ray.cancel))
    if not actor_lost:
        monkeypatch.setattr("bnb_ray.execution.backends.ray.backend._LONGEST_CANCEL", 60)
    with pytest.raises(InterruptedError):
        solve(beam(model, vectorized=False), evaluations=50, workers=2)
    eventually(lambda: not stuck())
    assert by_the_driver.called == actor_lost
