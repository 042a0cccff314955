"""An outage costs no evaluations and marks no design as failed; a failing region is no outage."""

import itertools
import os
import signal
import time

import numpy as np
import pandas as pd
import pytest

from bnb_ray import ModelError, load
from bnb_ray.cli.jobs import exit_code
from bnb_ray.settings import ALGORITHMS
from bnb_ray.study.checks import outages, supervision
from tests.toys import beam, beam_model, solve, unnumbered


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    """Each pause of a run that waits is short, and is counted in a file."""

    def pause(_):
        with (tmp_path / "pauses").open("a") as file:
            file.write("x")
        return 0.01

    (tmp_path / "pauses").touch()
    monkeypatch.setattr(supervision, "next_pause", pause)


class Licensed:
    """A model whose server is away after so many calls, until the run has paused so many times.

    So no clock ends the outage. The state is in files, so that the model works on Ray too.
    """

    def __init__(self, folder, away, pauses=2, seconds=0.0, region=None, how="raise"):
        self.calls, self.paused, self.pauses = folder / "calls", folder / "pauses", pauses
        self.away, self.seconds, self.region, self.how = away, seconds, region, how
        self.calls.touch()

    def __call__(self, v):
        away = (
            len(self.calls.read_text()) >= self.away and len(self.paused.read_text()) < self.pauses
        )
        if away or (self.region and self.region(v)):
            return self.fail()
        with self.calls.open("a") as file:
            file.write("x")
        time.sleep(self.seconds)
        return beam_model(v)

    def fail(self):
        if self.how == "raise":
            raise RuntimeError("the solver ended with code 1")
        return {"mass": np.nan, "sag": np.nan} if self.how == "nan" else {}


def licensed(folder, *arguments, **fields):
    return beam(Licensed(folder, *arguments, **fields), vectorized=False)


NEVER = 10**9


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize(("away", "how"), [(7, "raise"), (90, "nan"), (198, "nothing")])
def test_the_run_ends_as_if_there_had_been_none(away, how, algorithm, workers, tmp_path, capsys):
    settings = {"evaluations": 200, "algorithm": algorithm, "record": True}
    clean = solve(beam(vectorized=False), out=tmp_path / "a", **settings)
    problem = licensed(tmp_path, away - 3 * workers, how=how)
    result = solve(problem, out=tmp_path / "b", workers=workers, **settings)
    assert unnumbered(result).equals(unnumbered(clean)) and result.front.equals(clean.front)
    assert pd.read_parquet(tmp_path / "b" / "evaluations").equals(
        pd.read_parquet(tmp_path / "a" / "evaluations")
    )
    assert set(result.log["_status"]) == {"ok", "outage"} and result.log["_counted"].sum() == 200
    said = capsys.readouterr().err
    assert "taken for an outage" in said and "works again" in said


@pytest.mark.parametrize("repeatable", [True, False])
@pytest.mark.parametrize("retries", [0, 2])
def test_beside_a_failing_region_with_the_same_error(repeatable, retries, workers, tmp_path):
    def region(v):
        return v["y"] < -0.5

    problem = licensed(tmp_path, 25, seconds=0.035, region=region)
    settings = {"evaluations": 70, "repeatable": repeatable, "retries": retries}
    result = solve(problem, workers=workers, **settings)
    failed = result.evaluated[result.evaluated["_error"].notna()]
    assert result.evaluations == 70 and len(failed) and region(failed).all()
    assert region(result.log[result.log["_status"] == "failed"]).all()
    assert "outage" in set(result.log["_status"])


def test_after_its_timeout_the_run_stops_and_can_be_resumed(tmp_path):
    problem, settings = (
        licensed(tmp_path, 30, pauses=NEVER),
        {"evaluations": 100, "out": tmp_path / "run"},
    )
    stopped = solve(problem, outage_timeout=0.2, **settings)
    assert (stopped.status, stopped.evaluations, stopped.run["failures"]) == ("outage", 30, 0)
    assert not load(stopped.folder).run["finished"] and exit_code(stopped) == 1
    with pytest.raises(ModelError, match="designs that it evaluated before: RuntimeError"):
        solve(problem, outage_timeout=0.2, **settings)
    # Now the outage ends while the resumed run waits.
    problem.model.pauses = len(problem.model.paused.read_text()) + 2
    resumed = solve(problem, **settings)
    assert unnumbered(resumed).equals(unnumbered(solve(beam(vectorized=False), evaluations=100)))


def test_the_time_limit_ends_the_wait(tmp_path):
    result = solve(licensed(tmp_path, 6, pauses=NEVER), evaluations=100, time_limit=3)
    assert (result.status, result.run["failures"]) == ("time_limit", 0)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_one_at_the_very_start(algorithm):
    calls = []

    def model(v):
        calls.append(v)
        return beam_model(v) if len(calls) > 12 else None

    result = solve(beam(model, False), evaluations=200, algorithm=algorithm)
    assert (result.evaluations, result.run["failures"]) == (200, 0)
    assert (result.log["_status"] == "outage").sum() == 12


def test_designs_that_skip_the_simulation_hide_no_outage(tmp_path):
    simulator = licensed(tmp_path, 40).model

    def model(v):
        return {"width": v["y"]} | (simulator(v) if v["y"] <= 0.3 else {})

    result = solve(beam(model, False, constraints={"width": (None, 0.3)}), evaluations=300)
    assert result.run["failures"] == 0 and "outage" in set(result.log["_status"])


def test_a_design_that_brings_the_server_down_fails_in_the_end(tmp_path):
    designs, crashes = [], [0]

    def model(v):
        designs.append(v)
        paused = len((tmp_path / "pauses").read_text())
        if len(designs) >= 20 and v == designs[19]:
            crashes[0] = paused + 1
        if paused < crashes[0]:
            raise ConnectionError("no server")
        return beam_model(v)

    result = solve(beam(model, False), evaluations=60)
    assert result.failures[["x", "y", "n"]].to_dict("records") == [designs[19]]


def test_the_pauses_grow_up_to_a_minute():
    pauses = list(itertools.accumulate(range(30), lambda pause, _: outages.next_pause(pause)))[1:]
    assert pauses == sorted(pauses) and (pauses[0], pauses[-1]) == (1, 60)


REGIONS = {
    "a tenth": lambda v: v["y"] < -0.8,
    "half": lambda v: v["y"] < 0,
    "most": lambda v: abs(v["y"] - 0.3) > 0.15,
    "the optimum": lambda v: abs(v["y"] - 0.3) < 0.3,
    "some options": lambda v: v["n"] != 3,
}


@pytest.mark.parametrize("region", REGIONS)
@pytest.mark.parametrize("budget", [60, 200, 2000])
def test_on_a_failing_region_checks_are_under_three_percent(region, budget):
    problem = beam(lambda v: None if REGIONS[region](v) else beam_model(v), False)
    logs = pd.concat(solve(problem, evaluations=budget, seed=seed).log for seed in range(5))
    assert (logs["_source"] == "check").mean() < 0.03 and "outage" not in set(logs["_status"])


@pytest.mark.parametrize("always", [False, True])
def test_a_failure_just_before_a_signal_is_tried_again_but_not_for_ever(always, tmp_path):
    calls = []

    def model(v):
        calls.append(v)
        if len(calls) > 10 and calls[-2] == calls[9] and (always or len(calls) == 11):
            os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(0.035)
        return (
            None
            if len(calls) >= 10 and v == calls[9] and (always or len(calls) == 10)
            else beam_model(v)
        )

    for _ in range(5):
        result = solve(beam(model, False), evaluations=14, out=tmp_path)
    assert (result.evaluations, result.run["failures"]) == (14, always)


@pytest.mark.parametrize("away", [1, 4, 30])
def test_one_before_an_output_is_known_to_be_an_array(away, tmp_path):
    simulator = licensed(tmp_path, away).model
    problem = beam(
        lambda v: simulator(v) | {"t": [v["x"], v["y"]]}, False, constraints={"t": (None, 0.9)}
    )
    result = solve(problem, evaluations=60)
    assert (result.evaluations, result.run["failures"], result.log["_counted"].sum()) == (60, 0, 60)


@pytest.mark.parametrize("away", [10, 24, 29])
def test_on_a_small_budget(away, tmp_path):
    result = solve(licensed(tmp_path, away), evaluations=30)
    assert unnumbered(result).equals(unnumbered(solve(beam(vectorized=False), evaluations=30)))


@pytest.mark.parametrize("pauses", [0, 2], ids=["over", "still on"])
@pytest.mark.parametrize("repeatable", [True, False])
def test_one_that_had_just_begun_when_the_run_stopped(pauses, repeatable, tmp_path):
    def stop(so_far):
        return so_far.evaluated["_error"].count() >= 2

    def model(v):
        time.sleep(0.035)
        return simulator(v)

    simulator, settings = (
        licensed(tmp_path, 20).model,
        {"evaluations": 40, "repeatable": repeatable},
    )
    assert (
        solve(beam(model, False), out=tmp_path / "run", callback=stop, **settings).evaluations == 22
    )
    simulator.pauses = pauses
    result = solve(beam(model, False), out=tmp_path / "run", **settings)
    assert (result.evaluations, result.run["failures"]) == (40, 0)
    assert set(result.log.query("_status == 'outage'")["x"]) <= set(result.evaluated["x"])
    assert not repeatable or result.front.equals(solve(beam(model, False), **settings).front)


def test_a_run_whose_simulations_all_failed_says_so(tmp_path):
    simulator = licensed(tmp_path, 0).model

    def model(v):
        return {"width": v["y"]} | (simulator(v) if v["y"] <= 0 else {})

    problem = beam(model, False, constraints={"width": (None, 0)})
    first = solve(problem, evaluations=60, out=tmp_path / "run")
    assert "evaluations failed, most with: RuntimeError: the solver" in first.message
    simulator.pauses = 0
    assert solve(problem, evaluations=120, out=tmp_path / "run").run["failures"] == 0


def test_as_known_a_log_gives_only_its_results(tmp_path):
    first = solve(licensed(tmp_path, 20), evaluations=40, out=tmp_path / "run")
    first.log.to_csv(tmp_path / "log.csv")
    for known in (first.log, tmp_path / "run" / "log.parquet", tmp_path / "log.csv"):
        second = solve(beam(), known=known, evaluations=1).evaluated
        assert second["_known"].sum() == 40 and second["_error"].isna().all()
