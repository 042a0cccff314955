"""`derived`: outputs that are made of the model's, whose parts the surrogate learns."""

import numpy as np
import pandas as pd
import pytest

from bnb_ray import InputError, ModelError, Optimizer, Problem, Program, Real, evaluate
from tests.toys import solve, unnumbered

pytestmark = pytest.mark.usefixtures("quick_surrogate")
VARIABLES = {"x": Real(0, 1), "y": Real(0, 1)}
FEW_BATCHES = {"evaluations": 40, "surrogate": True, "window": 24}


def cases(v):
    x, y = v["x"], v["y"]
    return {"mass": x + y, "loads": np.stack([1 - x, 1 - y, 0.3 + 0 * x], axis=-1)}


def worst(v):
    return {"stress": v["loads"].max(axis=-1)}


def plate(model=cases, derived=worst, **fields):
    fields = {"minimize": ["mass", "stress"], "name": "plate", **fields}
    return Problem(model, VARIABLES, derived=derived, **fields)


def stress_of(table):
    return np.maximum(1 - table[["x", "y"]].min(axis=1), 0.3)


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_surrogate_finds_the_kink_of_a_maximum(vectorized):
    result = solve(plate(vectorized=vectorized), **FEW_BATCHES)
    np.testing.assert_allclose(result.evaluated["stress"], stress_of(result.evaluated))
    np.testing.assert_allclose(result.log["loads[1]"], 1 - result.log["y"])
    # The front is where both loads are equal, and linear parts are learnt almost exactly.
    assert len(result.front) >= 10 and (result.front["x"] - result.front["y"]).abs().median() < 0.01


def test_a_maximised_ratio_and_a_derived_array_of_limits():
    def derived(v):
        return {"margin": 1 / v["loads"].max(1), "shares": v["loads"] / (0.5 + v["mass"][:, None])}

    goals = {"minimize": ["mass"], "maximize": ["margin"], "constraints": {"shares": (None, 0.5)}}
    front = solve(plate(derived=derived, vectorized=True, **goals), **FEW_BATCHES).front
    assert front["margin"].max() == pytest.approx(1 / 0.3, rel=0.02)
    assert front["shares[0]"].max() <= 0.5 and front["mass"].min() == pytest.approx(0.75, abs=0.05)


def test_it_sees_nested_outputs_lists_and_the_outputs_of_cheap():
    def model(v):
        return {"hot": {"loads": [1 - v["x"], 1 - v["y"]]}, "solver": "direct"}

    def derived(v):
        assert v["solver"] == "direct"
        return {"stress": max(v["hot"]["loads"]) + 0 * v["mass"]}

    problem = plate(model, derived, cheap=lambda v: {"mass": v["x"] + v["y"]})
    front = solve(problem, **FEW_BATCHES).front
    assert len(front) >= 8 and (front["x"] - front["y"]).abs().median() < 0.01


def test_a_part_that_cannot_be_predicted_leaves_the_output_to_be_learnt_directly():
    def model(v):
        return {"mass": v["x"], "mode": "ab"[v["y"] > 0.5], "index": int(v["y"] > 0.5)}

    for derived in (
        lambda v: {"stress": 1 - v["x"] + (v["mode"] == "b")},
        lambda v: {"stress": 1 - v["x"] + (0, 1)[v["index"]]},
    ):
        result = solve(plate(model, derived), **FEW_BATCHES)
        assert not result.run["failures"] and (result.front["y"] <= 0.5).all()


def test_a_stopped_run_resumes_to_the_same_designs(tmp_path):
    settings = {"evaluations": 24, "surrogate": True}
    whole = solve(plate(vectorized=True), **settings)
    for stop in (lambda result: result.evaluations >= 14, None):
        resumed = solve(plate(vectorized=True), out=tmp_path, callback=stop, **settings)
    pd.testing.assert_frame_equal(unnumbered(resumed), unnumbered(whole))


def test_where_it_raises_the_design_fails_and_a_mended_one_uses_the_parts():
    def faulty(v):
        return {"stress": float(v["loads"].max()) / (v["x"] < 0.7)}

    first = solve(plate(derived=faulty), evaluations=60)
    failed = first.log[first.log["_status"] == "failed"]
    assert (failed["x"] >= 0.7).all() and failed["loads[0]"].notna().all() and len(failed)
    assert failed["_error"].str.startswith("derived failed: ZeroDivisionError").all()
    again = solve(plate(), evaluations=10, known=first).evaluated
    assert again["_error"].isna().all() and again["_known"].sum() == 60


def test_known_results_get_the_outputs_of_a_changed_derived():
    first = solve(plate(), evaluations=40)
    doubled = plate(derived=lambda v: {"stress": 2 * v["loads"].max()})
    evaluated = solve(doubled, evaluations=10, known=first).evaluated
    assert evaluated["_known"].sum() == 40
    np.testing.assert_allclose(evaluated["stress"], 2 * stress_of(evaluated))


def test_a_folder_refuses_a_changed_derived(tmp_path):
    solve(plate(), evaluations=40, out=tmp_path)
    with pytest.raises(InputError, match="stress"):
        solve(plate(derived=lambda v: {"stress": v["loads"].sum()}), evaluations=60, out=tmp_path)


def test_a_model_that_stops_at_a_broken_constraint_needs_no_parts():
    def model(v):
        return {"mass": v["x"] + v["y"]} if v["x"] + v["y"] > 1 else cases(v)

    result = solve(plate(model, constraints={"mass": (None, 1)}), **FEW_BATCHES)
    assert not result.run["failures"] and len(result.front) >= 8


@pytest.mark.parametrize(
    ("derived", "message"),
    [
        (3, "derived must be a function"),
        (lambda v: {"stress": v["load"]}, "'load', which derived asks for, is missing"),
        (lambda v: v["loads"].max(), "derived returned float64: return its outputs by name"),
        (lambda v: {"stress": 1, "mass": 2}, "derived returns 'mass', which the model returns too"),
        (lambda v: {"stress": 1, "x": 2}, "derived returns 'x', which is a variable"),
        (lambda v: 1 / 0, "derived failed: ZeroDivisionError"),
    ],
)
def test_a_wrong_one_is_named(derived, message):
    with pytest.raises((InputError, ModelError), match=message):
        solve(plate(derived=derived), evaluations=100)


def test_a_dakota_driver_must_be_told_its_responses(tmp_path):
    with pytest.raises(InputError, match="list their names in the Program's read"):
        solve(plate(Program("true", protocol="dakota")), evaluations=5, out=tmp_path)


def test_evaluate_applies_it():
    table = evaluate(plate(), [{"x": 0.2, "y": 0.6}], workers=0, progress=False)
    assert table["stress"].tolist() == [0.8]


def lab():
    return Optimizer(
        plate(None, lambda v: {"stress": max(v["cold"], v["hot"]) / (1 + v["x"])}), evaluations=30
    )


def test_a_lab_tells_the_parts_at_different_times(capsys):
    optimizer = lab()
    designs = optimizer.ask(4).assign(mass=1.0)
    optimizer.tell(designs.assign(cold=2.0))
    assert "For want of 'hot'" in capsys.readouterr().err and len(optimizer.pending) == 4
    optimizer.tell(designs[["_id"]].assign(hot=[1.0, 3.0, 5.0, None]))
    evaluated = optimizer.result().evaluated.sort_values("_id")
    np.testing.assert_allclose((evaluated["stress"] * (1 + evaluated["x"]))[:3], [2, 3, 5])
    assert evaluated["_error"].notna().tolist() == [False, False, False, True]

    optimizer.tell({"_id": designs["_id"][0], "hot": 4.0}, correct=True)
    first = optimizer.result().evaluated.set_index("_id").loc[designs["_id"][0]]
    assert first["stress"] * (1 + first["x"]) == pytest.approx(4)
    for _ in range(3):
        more = optimizer.ask(6)
        optimizer.tell(more.assign(mass=more["x"], cold=more["y"], hot=1 - more["y"]))
    assert optimizer.result().evaluations == 22


def test_a_told_row_on_which_it_fails_is_refused_and_nothing_is_taken():
    optimizer = lab()
    designs = optimizer.ask(2).assign(mass=1.0, cold=1.0)
    with pytest.raises(InputError, match=r"design 2: derived failed on it .TypeError"):
        optimizer.tell(designs.assign(hot=[1.0, "n/a"]))
    with pytest.raises(InputError, match="has no column 'hot'"):
        optimizer.tell(designs.assign(Hot=1.0))
    assert len(optimizer.pending) == 2
