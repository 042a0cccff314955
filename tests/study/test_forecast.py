"""A run on a slow model says at once how long it will take, and what to set."""

import time
from types import SimpleNamespace

import numpy as np
import pytest

from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.settings import Settings
from bnb_ray.study.display.commentary import Commentary
from bnb_ray.study.display.forecast import forecast
from bnb_ray.study.driver import Driver
from tests.toys import beam, beam_model, solve


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_default_budget_is_questioned_once(vectorized, capsys):
    def slow(v):
        time.sleep(0.04 * np.size(v["x"]))
        return beam_model(v)

    tuning = {"root": {"population": 20, "generations": 1}}
    settings = {"callback": lambda result: result.evaluations > 30, "tuning": tuning}
    solve(beam(slow, vectorized), surrogate=None, progress=True, **settings)
    said = capsys.readouterr().err
    assert said.count("that are left will take about") == 1
    assert "such as evaluations=300" in said and "surrogate=true" in said


def test_a_quick_model_hears_nothing(capsys):
    solve(beam(), evaluations=3000, progress=True)
    assert "will take" not in capsys.readouterr().err


def test_the_time_allows_for_the_designs_in_flight():
    assert forecast(Settings(evaluations=304), 600, 4, 8) == [
        "one evaluation takes about 10 minutes, so the 300 that are left "
        "will take about 6 hours, 8 at a time"
    ]
    assert "100 minutes, 30 at a time" in forecast(Settings(evaluations=304), 600, 4, 500)[0]


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"out": "run"}, "evaluations=300 and another out"),
        ({"evaluations": 300, "surrogate": False}, "is off: surrogate=true"),
        ({"evaluations": 200_000}, "is off: surrogate=true"),
        ({"evaluations": 6500}, "stops after 1,750 evaluations: surrogate=true"),
        ({"evaluations": 300, "algorithm": "nsga2"}, "algorithm=bnb"),
    ],
)
def test_it_names_the_keys(settings, advice):
    assert advice in forecast(Settings(**settings), 60, 4, 1)[1]


def standing(settings, workers, seconds, **pace):
    """What is said of a run whose workers have been up for so many seconds, at each of them."""
    said, driver = [], Driver(Evaluator(beam()).space, settings, vectorized=False)
    commentary = Commentary(SimpleNamespace(say=said.append, due=False), settings.evaluations)
    vars(driver.pace).update(pace)
    for driver._seconds_before in seconds:
        driver.pace.worker_seconds = workers * driver._seconds_before
        driver.pace.busy_seconds = 0.25 * driver.pace.worker_seconds
        commentary.update(driver, workers)
    return [line for line in said if "idle" in line]


def test_too_many_workers_are_reported_before_the_first_evaluation_ends():
    (line,) = standing(Settings(evaluations=3000), 1000, [1, 11, 12])
    assert "only 100 of the 1,000 workers" in line and "90%" in line and "repeatable=false" in line
    assert not standing(Settings(evaluations=3000), 1000, [1])
    assert not standing(Settings(evaluations=3000), 150, [11])
    assert not standing(Settings(evaluations=3000, repeatable=False), 1000, [11])


@pytest.mark.parametrize(
    ("repeatable", "thinking", "advice"),
    [(True, 1, "repeatable=false"), (False, 1, "workers=2 "), (True, 7, "surrogate=false")],
)
def test_idle_workers_are_reported_with_their_cause(repeatable, thinking, advice):
    settings = Settings(evaluations=300, repeatable=repeatable)
    pace = {"timed": 1, "_timed_seconds": 6.0, "thinking": thinking}
    assert not standing(settings, 8, [6, 17], **pace)
    (line,) = standing(settings, 8, [6, 19, 30], **pace)
    assert "idle for 75%" in line and advice in line
