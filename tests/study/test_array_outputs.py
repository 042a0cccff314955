"""Constraints and kept outputs that are arrays, and kept outputs in general."""

import numpy as np
import pytest

from bnb_ray import InputError, Problem, Real, load
from bnb_ray.settings import ALGORITHMS
from bnb_ray.study.core import Study
from tests.toys import beam, beam_model, solve

pytestmark = pytest.mark.usefixtures("quick_surrogate")


def shaft_model(v):
    t = v["t"]
    return {
        "mass": t.sum(-1),
        "sag": (1 / (t + 0.1)).sum(-1),
        "rise": np.diff(t) - 0.1,
        "mode": 2 * t,
    }


def shaft(model=shaft_model, **fields):
    fields = {"constraints": {"rise": (0, None)}, "keep": ["mode"], **fields}
    return Problem(model, {"t": Real(0, 1, size=4)}, minimize=["mass", "sag"], **fields)


def counting(calls):
    def model(v):
        calls.extend(np.atleast_2d(v["t"]).tolist())
        return shaft_model(v)

    return model


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("vectorized", [False, True])
def test_the_bounds_hold_for_each_entry_and_no_evaluation_is_wasted(
    algorithm, vectorized, tmp_path, in_turn
):
    calls, settings = [], {"evaluations": 800, "retries": 2, "record": True, "out": tmp_path}
    result = solve(shaft(counting(calls), vectorized=vectorized), algorithm=algorithm, **settings)
    t = result.front[[f"t[{k}]" for k in range(4)]].to_numpy()
    assert len(t) > 5 and np.diff(t).min() >= 0.1 - 1e-12
    np.testing.assert_array_equal(result.front.filter(like="rise["), np.diff(t) - 0.1)
    np.testing.assert_array_equal(result.front.filter(like="mode["), 2 * t)
    assert result.evaluated.filter(like="t[").to_numpy().tolist() == calls
    assert result.run["failures"] == 0 and result.evaluations == len(calls)


def test_a_run_that_dies_before_it_has_made_room_loses_nothing(tmp_path, monkeypatch):
    calls, settings = [], {"evaluations": 300, "out": tmp_path, "checkpoint_every": 1e-6}
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Study, "resize", lambda *_: 1 / 0)
        solve(shaft(counting(calls)), **settings)
    saved = load(tmp_path).evaluations
    calls.clear()
    resumed = solve(shaft(counting(calls)), **settings)
    assert resumed.front.equals(solve(shaft(), evaluations=300).front)
    assert len(calls) == 300 - saved < 300


@pytest.mark.parametrize(("usual", "rare"), [(3, 2), (3, 1), (1, 3), (3, 0)])
def test_an_array_that_changes_length_ends_the_run(usual, rare, workers):
    def model(v):
        return shaft_model(v) | {"rise": np.ones(rare if v["t"].sum() < 0.3 else usual)}

    with pytest.raises(
        InputError, match=f"'rise' changed its length from {usual} to {rare}: return"
    ):
        solve(shaft(model), evaluations=3000, workers=workers)


def test_an_array_that_only_simulated_designs_have_may_turn_up_late(workers):
    def model(v):
        size = {"size": v["t"].sum()}
        return size | (shaft_model(v) if size["size"] < 0.6 else {"rise": np.nan})

    problem = shaft(model, constraints={"size": (None, 0.6), "rise": (-0.2, None)})
    result = solve(problem, evaluations=1500, workers=workers)
    assert result.evaluated["rise[2]"].isna()[:20].all() and result.run["failures"] == 0
    assert len(result.front) > 20 and result.evaluations == len(result.evaluated) == 1500


@pytest.mark.parametrize(
    ("outputs", "vectorized", "message"),
    [
        (lambda v: {"mass": v["t"]}, False, "give each objective its own name"),
        (lambda v: {"rise": np.ones((9, len(v["t"])))}, True, "transposed"),
        (lambda v: {"mode": "first"}, False, "'mode' is 'first': return numbers"),
    ],
)
def test_outputs_of_the_wrong_form(outputs, vectorized, message):
    with pytest.raises(InputError, match=message):
        solve(shaft(lambda v: shaft_model(v) | outputs(v), vectorized=vectorized), evaluations=50)


def test_a_misspelt_kept_output_is_refused():
    with pytest.raises(InputError, match="'wieght' is missing"):
        solve(beam(keep=["wieght"]), evaluations=50)


@pytest.mark.parametrize(
    "settings", [{"evaluations": 3000}, {"evaluations": 40, "surrogate": True}]
)
def test_a_kept_output_changes_nothing_and_may_have_no_value(settings):
    def model(v):
        return beam_model(v) | {"pitch": np.where(v["n"] > 2, v["x"] * 1e9, np.inf)}

    plain, kept = solve(beam(), **settings), solve(beam(model, keep=["pitch", "mass"]), **settings)
    assert kept.front.drop(columns="pitch").equals(plain.front)
    table = kept.evaluated
    assert table["pitch"].equals((table["x"] * 1e9).where(table["n"] > 2).rename("pitch"))


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_array_past_the_limit_is_refused_at_the_first_call(vectorized, tmp_path):
    calls = []

    def model(v):
        calls.append(v)
        return shaft_model(v) | {"rise": np.ones((*v["t"].shape[:-1], 20_000))}

    with pytest.raises(InputError, match="the limit is 10,000"):
        solve(shaft(model, vectorized=vectorized), evaluations=600, out=tmp_path / "run")
    assert len(calls) == 1 and not any(tmp_path.iterdir())


def test_a_first_array_with_a_nan_is_a_failure_in_the_log_too():
    calls = []

    def model(v):
        calls.append(v)
        return shaft_model(v) | {"rise": np.array([1, np.nan if len(calls) == 2 else 1])}

    result = solve(shaft(model), evaluations=30)
    assert result.log["_status"].tolist() == ["ok", "failed"] + ["ok"] * 28
    assert result.log["_error"].equals(result.evaluated["_error"]) and "rise" not in result.log
