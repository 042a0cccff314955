"""A front is called proven only if it is."""

import numpy as np
import pytest

from bnb_ray import Choice, Integer, Problem
from tests.toys import solve, unnumbered

DESIGNS = 60


def shelf(v):
    return {"cost": v["ribs"] * v["gauge"], "sag": 1 / v["ribs"] / v["gauge"]}


def problem(model=shelf):
    variables = {"ribs": Integer(1, 20), "gauge": Choice([1.0, 1.3, 1.7])}
    return Problem(model, variables, minimize=["cost", "sag"])


def unmeshable(v):
    return None if v["ribs"] == 7 else shelf(v)


def sampled(v, rng=np.random.default_rng(0)):  # noqa: B008
    return {**shelf(v), "sag": shelf(v)["sag"] + 1e-4 * rng.normal()}


@pytest.mark.parametrize("repeatable", [True, False])
def test_a_front_is_proven_once_a_few_designs_have_repeated(repeatable):
    result = solve(problem(), evaluations=1000, repeatable=repeatable)
    assert result.message == "Every design was evaluated, so the front is proven."
    assert (result.evaluations, unnumbered(result).duplicated().sum()) == (DESIGNS + 4, 4)


@pytest.mark.parametrize(
    ("model", "settings", "reason"),
    [
        (unmeshable, {}, "3 of the evaluations failed"),
        (shelf, {"archive_limit": 10}, "thinned to archive_limit=10"),
        (sampled, {}, "other values for the same designs"),
        (shelf, {"evaluations": DESIGNS}, "no budget was left"),
    ],
)
def test_any_doubt_is_named_and_survives_a_resume(model, settings, reason, tmp_path):
    result = solve(problem(model), **{"evaluations": 1000, **settings}, out=tmp_path)
    assert result.status == "enumerated"
    assert "not proven" in result.message and reason in result.message
    assert not result.front.duplicated(["ribs", "gauge"]).any()
    later = solve(problem(model), **{**settings, "evaluations": 2000}, out=tmp_path)
    assert later.evaluations == DESIGNS + 4
    assert ("is proven" if "evaluations" in settings else reason) in later.message
