"""Workers are kept supplied. The tests count evaluations under way, and time nothing."""

import os
import signal
import time

import pytest

from benchmarks.busy import simulate
from bnb_ray import analysis, load
from bnb_ray.problems import get
from bnb_ray.settings import ALGORITHMS
from bnb_ray.study.display import commentary
from tests.toys import beam, beam_model, joint, solve

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("one_ray", "quick_surrogate")]
WORKERS = 4


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True


def slow(v):
    time.sleep(0.05)
    return beam_model(v)


def test_the_first_evaluations_run_side_by_side_on_the_workers(tmp_path):
    def model(v):
        (tmp_path / str(os.getpid())).touch()
        assert wait_until(lambda: len(list(tmp_path.iterdir())) >= WORKERS)
        return beam_model(v)

    result = solve(beam(model, False), evaluations=60, surrogate=None, workers=WORKERS)
    assert result.run["failures"] == 0
    assert not (tmp_path / str(os.getpid())).exists()


@pytest.mark.parametrize("surrogate", [None, False])
def test_one_long_evaluation_holds_up_no_other(surrogate, tmp_path):
    def model(v):
        try:
            (tmp_path / "first").touch(exist_ok=False)
        except FileExistsError:
            (tmp_path / repr(v["x"] + v["y"] + v["n"])).touch()
        else:
            assert wait_until(lambda: len(list(tmp_path.iterdir())) > 40)
        return slow(v)

    settings = {"surrogate": surrogate, "repeatable": False, "workers": WORKERS}
    result = solve(beam(model, False), evaluations=80, **settings)
    assert (result.evaluations, result.run["failures"]) == (80, 0)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("problem", [joint, lambda: get("gear")], ids=["mixed", "integers"])
def test_a_quick_model_need_not_be_repeatable_either(problem, algorithm):
    settings = {"algorithm": algorithm, "repeatable": False, "workers": WORKERS}
    result = solve(problem(), evaluations=3000, **settings)
    assert len(result.evaluated) == result.evaluations == 3000
    assert len(result.front) > 3


def test_it_may_be_switched_on_and_off_when_resuming(tmp_path):
    driver, calls = os.getpid(), tmp_path / "calls"

    def model(v):
        with calls.open("a") as file:
            print(v["x"], v["y"], v["n"], file=file)
        if len(calls.read_text().splitlines()) >= int((tmp_path / "stop").read_text()):
            os.kill(driver, signal.SIGUSR1)
        return slow(v)

    settings = {"evaluations": 120, "surrogate": None, "workers": WORKERS, "out": tmp_path / "run"}
    before = signal.signal(signal.SIGUSR1, lambda *_: None)
    results = []
    try:
        for stop, repeatable in [(30, True), (75, False), (999, True)]:
            (tmp_path / "next").write_text(str(stop))
            (tmp_path / "next").replace(tmp_path / "stop")
            results.append(solve(beam(model, False), repeatable=repeatable, **settings))
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert [result.status for result in results] == ["interrupted", "interrupted", "budget"]
    for earlier in results[:2]:
        assert len(earlier.evaluated.merge(results[2].evaluated)) == earlier.evaluations
    assert results[2].evaluations == 120


def test_idle_workers_are_reported_with_the_key_that_helps(capsys, tmp_path, monkeypatch):
    monkeypatch.setattr(commentary, "_IDLE_SECONDS", 0.5)
    settings = {"surrogate": None, "window": 1, "workers": WORKERS, "progress": True}
    result = solve(beam(slow, False), evaluations=60, out=tmp_path, **settings)
    said = capsys.readouterr().err
    assert (
        said.count("repeatable=false keeps them") == said.count("at least 75% of their time") == 1
    )
    # With one design in flight, one worker at most is busy.
    assert 0 < load(tmp_path).run["busy"] <= 1 / WORKERS
    assert f"{result.run['busy']:.0%} busy" in str(result)
    spans = result.history[["seconds", "worker_seconds"]].diff().dropna()
    assert (spans["worker_seconds"] <= WORKERS * (spans["seconds"] + 0.25)).all()
    assert "Busy workers" in analysis.write_report(tmp_path).read_text()


@pytest.mark.parametrize("name", ["truss", "gear"])
def test_hundreds_of_workers_are_kept_busy_without_a_surrogate(name):
    """By the benchmark's simulated clock."""
    (row,) = simulate(name, 300, 10_000, 600, 1, False)
    assert row["busy"] > 0.95
