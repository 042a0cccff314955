"""`analysis.Surrogate`, against models whose answers are known."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from bnb_ray import Catalogue, Choice, InputError, Integer, Optimizer, Problem, Real, analysis
from bnb_ray.surrogates.fitting import Fitter
from tests.toys import solve

PARTS = Catalogue({"name": ["A", "B", "C"], "k": [1.0, 1.5, 2.5]})
VARIABLES = {
    "x": Real(0, 1),
    "R": Choice([10, 15, 22, 33, 47, 68, 100], ordered=True),
    "idle": Integer(1, 9),
    "part": PARTS,
    "fins": Choice([False, True]),
    "w": Real(1, 2, size=2, when={"fins": True}),
}
DESIGN = {"x": 0.5, "R": 47, "idle": 2, "part": "B", "fins": False}
NOISE = 0.05


def outputs(d, rng):
    k = d["part"].map({"A": 1.0, "B": 1.5, "C": 2.5})
    return d.assign(
        cost=k + 3 * d["x"] + np.where(d["fins"], 0.2 * d["w[0]"], 0),
        heat=d["x"] + d["R"] / 94,
        rough=np.sin(3 * d["x"]) + NOISE * rng.standard_normal(len(d)),
        dice=rng.standard_normal(len(d)),
        one=1.0,
    )


def sample(count, seed):
    rng = np.random.default_rng(seed)
    columns = {"x": rng.random(count), "R": rng.choice(VARIABLES["R"].options, count)}
    columns |= {"idle": rng.integers(1, 10, count), "part": rng.choice(list("ABC"), count)}
    columns |= {"fins": rng.random(count) < 0.5}
    columns |= {f"w[{k}]": rng.uniform(1, 2, count) for k in range(2)}
    return outputs(pd.DataFrame(columns), rng)


def surrogate_of(table, **limits):
    keep = ["heat", "rough", "dice", "one"]
    problem = Problem(None, VARIABLES, minimize=["cost"], constraints=limits, keep=keep)
    return analysis.Surrogate(Optimizer(problem, evaluations=9, known=table).result())


@pytest.fixture(scope="module")
def surrogate():
    return surrogate_of(sample(160, 0), heat=(None, 1.0))


def test_it_predicts_new_designs_and_says_how_well(surrogate):
    new = sample(400, 1).set_axis(range(1000, 1400))
    predicted = surrogate.predict(new)
    assert predicted.index.equals(new.index)
    np.testing.assert_allclose(predicted[["cost", "heat"]], new[["cost", "heat"]], atol=0.05)
    # Deviations are calibrated on 80 designs, which leaves them a scatter of about a tenth.
    assert predicted["rough.sd"].median() == pytest.approx(NOISE, rel=0.4)
    assert predicted["dice.sd"].median() == pytest.approx(1, rel=0.4)
    assert predicted[["one", "one.sd"]].eq([1, 0]).all(axis=None)


def test_noise_is_not_called_predictable_and_gets_no_importance(surrogate):
    accuracy, importance = surrogate.accuracy(), surrogate.importance()
    assert accuracy["predictable"].to_dict() == {
        name: name != "dice" for name in ("cost", "heat", "rough", "dice", "one")
    }
    assert accuracy["r2"]["dice"] < 0.3 < 0.9 < accuracy["r2"]["rough"]
    assert importance[["dice", "one"]].isna().all(axis=None)
    np.testing.assert_allclose(importance[["cost", "heat", "rough"]].sum(), 1)


def test_importances_are_the_shares_of_a_sums_variance(surrogate):
    variances = pd.Series({"x": 1 / 12, "R": np.var(VARIABLES["R"].options) / 94**2})
    shares = (variances / variances.sum()).reindex(surrogate.importance().index, fill_value=0)
    np.testing.assert_allclose(surrogate.importance()["heat"], shares, atol=0.03)


@pytest.mark.parametrize(
    ("x", "tolerances", "rate"),
    [
        (0.5, {"x": 0.1}, 0.5),
        (0.45, {"x": 0.1}, 0.75),
        (0.3, {"x": 0.1, "w": "5%"}, 1),
        (0.525, {"R": "10%"}, 0.25),
        (0.7, {}, 0),
    ],
)
def test_pass_rates(surrogate, x, tolerances, rate):
    assert surrogate.pass_rate(DESIGN | {"x": x}, tolerances).item() == pytest.approx(
        rate, abs=0.05
    )


def test_a_limit_on_noise_leaves_the_pass_rate_unknown_unless_it_is_far_away():
    with pytest.warns(UserWarning, match="dice cannot be predicted"):
        rates = surrogate_of(sample(60, 2), dice=(None, 1)).pass_rate(DESIGN, {"x": 0.1})
    assert rates.isna().all()
    assert surrogate_of(sample(60, 2), dice=(None, 99)).pass_rate(DESIGN, {"x": 0.1}).item() > 0.99


def test_a_cliff_far_from_the_front_spoils_no_prediction_near_it():
    table, new = sample(160, 3), sample(100, 4).query("x < 0.4 and part == 'A'")
    table["heat"] += 50 * (table["cost"] > 4.6) * np.sin(40 * table["x"])
    predicted = surrogate_of(table).predict(new)
    np.testing.assert_allclose(predicted["heat"], new["heat"], atol=0.02)


def test_a_few_designs_predict_nothing():
    few = surrogate_of(sample(5, 0))
    assert not few.accuracy()["predictable"].any()
    assert few.importance().isna().all(axis=None)


@pytest.mark.parametrize(
    ("design", "tolerances", "message"),
    [
        ({"x": 1}, {}, "designs has no column 'R'"),
        (DESIGN | {"x": "wide"}, {}, "design 1: x is 'wide': give a finite number"),
        (
            DESIGN | {"part": "Z"},
            {},
            "part is 'Z': give one of the rows that the run has evaluated",
        ),
        (DESIGN | {"fins": True}, {}, r"w\[0\] is empty"),
        (DESIGN, {"X": 1}, "unknown variable 'X'"),
        (DESIGN, {"part": 1}, "the values of 'part' are not numbers"),
        (DESIGN, {"x": -1}, "the tolerance of 'x' is -1"),
        (DESIGN, {"x": "5 mm"}, "the tolerance of 'x' is '5 mm'"),
        (DESIGN, {"x": True}, "the tolerance of 'x' is True"),
        (DESIGN, 0.1, "give them by variable"),
    ],
)
def test_bad_input_is_named(surrogate, design, tolerances, message):
    with pytest.raises(InputError, match=message):
        surrogate.pass_rate(design, tolerances)


@pytest.mark.slow
def test_a_folder_is_enough(tmp_path):
    problem = Problem(lambda v: {"f": (v["x"] - 0.3) ** 2}, {"x": Real(0, 1)}, minimize=["f"])
    solve(problem, evaluations=40, algorithm="nsga2", out=tmp_path)
    script = (
        "import sys; from bnb_ray import analysis; analysis.diagnose(sys.argv[1]);"
        "print(analysis.Surrogate(sys.argv[1]).predict({'x': 0.5})['f'][0], 'ray' in sys.modules)"
    )
    value, has_ray = subprocess.check_output([sys.executable, "-c", script, tmp_path]).split()
    assert (float(value), has_ray) == (pytest.approx(0.04, abs=1e-3), b"False")


def test_the_entries_of_a_long_array_share_a_model_and_still_count():
    def model(v):
        # The first thirty come nearest to their limit at the best design, and the last elsewhere.
        return {"f": v["x"], "s": [*(1.29 - v["x"] - np.arange(30) / 1e3), v["x"] + 0.2]}

    problem = Problem(model, {"x": Real(0, 1)}, minimize=["f"], constraints={"s": (None, 1)})
    known = [{"x": x, **model({"x": x})} for x in np.linspace(0, 1, 40)]
    surrogate = analysis.Surrogate(solve(problem, evaluations=5, known=known))
    rates = surrogate.pass_rate({"x": [0.29, 0.55, 0.8]}, {"x": 0.05})
    assert rates.tolist() == pytest.approx([0.5, 1, 0.5], abs=0.1)


def test_designs_may_come_from_a_spreadsheets_file(surrogate, tmp_path):
    (tmp_path / "d.csv").write_text("X;R;idle;part;fins\n0,5;47;2;B;FALSE\n", encoding="utf-8-sig")
    pd.testing.assert_frame_equal(surrogate.predict(tmp_path / "d.csv"), surrogate.predict(DESIGN))


def test_fits_use_one_thread_which_a_busy_machine_does_not_slow(monkeypatch):
    def fit(*arguments, fit=Fitter.fit):
        threads.update(one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas")
        return fit(*arguments)

    problem = Problem(lambda v: {"f": v["x"] ** 2}, {"x": Real(0, 1)}, minimize=["f"])
    result, threads = solve(problem, evaluations=20), set()
    monkeypatch.setattr(Fitter, "fit", fit)
    with threadpool_limits(2):
        analysis.Surrogate(result).accuracy()
    assert threads == {1}
