"""A folder's results are never returned or extended for another model."""

import itertools
import os
import shutil
import signal
import time

import numpy as np
import pytest

from bnb_ray import Choice, InputError, ModelError, Optimizer, Problem, Real, load
from bnb_ray.study.display.forecast import recheck_cost
from tests.toys import Watched, beam, beam_model, solve, unnumbered

pytestmark = pytest.mark.usefixtures("quick_surrogate")


class Tariff:
    """Its data is in a file, and in its own state."""

    def __init__(self, file):
        self.file, self.rates = file, {"weld": 1.0}

    def __call__(self, v):
        outputs = beam_model(v)
        return {
            **outputs,
            "mass": outputs["mass"] * float(self.file.read_text()) + self.rates["weld"],
        }


@pytest.mark.parametrize("budget", [100, 150], ids=["finished", "continued"])
@pytest.mark.parametrize("change", ["file", "state"])
def test_changed_data_is_refused(change, budget, workers, tmp_path):
    (tmp_path / "price").write_text("2")
    model, settings = Tariff(tmp_path / "price"), {"out": tmp_path / "run", "workers": workers}
    first = solve(beam(model), evaluations=100, **settings)
    assert solve(beam(model), evaluations=100, **settings).front.equals(first.front)
    if change == "file":
        (tmp_path / "price").write_text("2.001")
    else:
        model.rates["weld"] = 1.5
    with pytest.raises(InputError, match="the model changed: 'mass' was"):
        solve(beam(model), evaluations=budget, **settings)


def test_a_finished_run_without_its_checkpoint_is_checked_by_its_front(tmp_path):
    (tmp_path / "price").write_text("2")
    problem = beam(Tariff(tmp_path / "price"))
    first = solve(problem, evaluations=100, out=tmp_path / "run")
    (tmp_path / "run" / "checkpoint.parquet").unlink()
    assert solve(problem, evaluations=100, out=tmp_path / "run").front.equals(first.front)
    (tmp_path / "price").write_text("3")
    with pytest.raises(InputError, match="the model changed"):
        solve(problem, evaluations=100, out=tmp_path / "run")


@pytest.mark.parametrize("alloy", "abcdefgh")
def test_a_change_to_any_one_option_is_seen(alloy, tmp_path):
    prices = dict(zip("abcdefgh", range(1, 9), strict=True))
    problem = Problem(
        lambda v: {"cost": prices[v["alloy"]] * v["t"], "sag": 1 / v["t"]},
        {"alloy": Choice(list(prices)), "t": Real(1, 2)},
        minimize=["cost", "sag"],
    )
    solve(problem, evaluations=300, out=tmp_path)
    prices[alloy] = 0.5
    with pytest.raises(InputError, match="the model changed: 'cost'"):
        solve(problem, evaluations=300, out=tmp_path)


NOISES = {
    "normal": lambda rng, count: rng.normal(0, 0.1, count),
    "heavy_tails": lambda rng, count: 0.1 * rng.standard_t(2, count),
    "two_values": lambda rng, count: 0.1 * rng.integers(2, size=count),
}


@pytest.mark.parametrize("noise", NOISES)
def test_a_noisy_model_is_accepted_until_it_changes_by_far_more_than_its_noise(noise, tmp_path):
    rng, shift = np.random.default_rng(0), [0]

    def model(v):
        noisy = beam_model(v)["sag"] + NOISES[noise](rng, len(v["x"]))
        return {**beam_model(v), "sag": noisy + shift[0]}

    watched = Watched(model)
    first = solve(beam(watched), evaluations=300, out=tmp_path)
    for _ in range(10):
        assert solve(beam(watched), evaluations=300, out=tmp_path).front.equals(first.front)
    assert len(watched.designs) <= 300 + 10 * 12
    shift[0] = 50
    with pytest.raises(InputError, match="the model changed: 'sag'"):
        solve(beam(watched), evaluations=300, out=tmp_path)


def test_the_check_of_a_costly_model_says_what_it_costs():
    assert "4 evaluations outside the budget, of about 10 min" in recheck_cost(4, 600)


@pytest.mark.parametrize("role", ["constraints", "maximize"])
@pytest.mark.parametrize("unit", [1, 0.25])
@pytest.mark.parametrize("seed", range(5))
def test_a_noisy_model_with_a_rare_count_is_accepted(seed, unit, role, tmp_path):
    rng = np.random.default_rng(seed)
    named = {"constraints": {"n_bad": (None, unit)}} if role == "constraints" else {role: ["n_bad"]}
    problem = beam(
        lambda v: beam_model(v) | {"n_bad": unit * rng.poisson(0.08)}, False, noisy=True, **named
    )
    for budget in (100, 110, 120):
        assert solve(problem, evaluations=budget, seed=seed, out=tmp_path).evaluations == budget


def test_a_declared_noisy_model_that_changes_is_refused(tmp_path):
    rng, shift = np.random.default_rng(0), [0]
    problem = beam(
        lambda v: {k: f + shift[0] + rng.normal(0, 0.01) for k, f in beam_model(v).items()},
        False,
        noisy=True,
    )
    solve(problem, evaluations=100, out=tmp_path)
    shift[0] = 5
    with pytest.raises(InputError, match="the model changed"):
        solve(problem, evaluations=120, out=tmp_path)


@pytest.mark.parametrize("factor", [1, 1.01])
@pytest.mark.parametrize("digits", ["%.6g", "%.5e", "%.6f"])
def test_values_told_with_six_digits_are_the_models_own(digits, factor, tmp_path):
    with Optimizer(beam(), evaluations=20, out=tmp_path / "run", surrogate=False) as optimizer:
        designs = optimizer.ask(8)
        sheet = designs.assign(**{k: factor * f for k, f in beam_model(designs).items()})
        sheet.to_csv(tmp_path / "sheet.csv", float_format=digits)
        optimizer.tell(tmp_path / "sheet.csv")
    if factor == 1:
        assert solve(beam(), evaluations=20, out=tmp_path / "run").evaluations == 20
    else:
        with pytest.raises(InputError, match="the model changed"):
            solve(beam(), evaluations=20, out=tmp_path / "run")


def with_output(value, **fields):
    return beam(lambda v: beam_model(v) | {"other": value(v)}, False, **fields)


@pytest.mark.parametrize("size", [(), (3,)])
def test_a_kept_output_in_another_unit_is_refused(size, tmp_path):
    unit = [1]
    problem = with_output(lambda v: np.full(size, unit[0] * (1 + v["x"])), keep=["other"])
    solve(problem, evaluations=20, out=tmp_path)
    unit[0] = 1000
    with pytest.raises(InputError, match="the model changed: 'other"):
        solve(problem, evaluations=30, out=tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "keep"),
    [(1.5, 1500.0, []), ("v2.1", "v2.2", []), ([1, 2], [1, 3], []), (4711, 4712, ["other"])],
)
def test_any_other_changed_output_is_named_and_stops_nothing(old, new, keep, tmp_path, capsys):
    value = [old]
    problem = with_output(lambda _: value[0], keep=keep)
    solve(problem, evaluations=20, out=tmp_path)
    assert "differs" not in solve(problem, evaluations=25, out=tmp_path).message
    value[0] = new
    result = solve(problem, evaluations=30, out=tmp_path)
    said = "An output differs from before the run was resumed: 'other"
    assert said in result.message and said in capsys.readouterr().err and result.evaluations == 30


@pytest.mark.parametrize("keep", [[], ["other"]])
def test_an_output_that_is_a_clock_costs_at_most_two_more_checks(keep, tmp_path):
    clock = itertools.count(0.5)
    problem = with_output(lambda _: next(clock), keep=keep)
    solve(problem, evaluations=20, out=tmp_path)
    result = solve(problem, evaluations=30, out=tmp_path)
    assert "differs" not in result.message and 4 < (result.log["_source"] == "check").sum() <= 6


class Sliced:
    """A slow model whose run is sent SIGTERM at the start of a call, after `length` calls."""

    def __init__(self):
        self.state = {"length": None, "calls": 0, "shift": 0}

    def __call__(self, v):
        if self.state["calls"] == self.state["length"]:
            os.kill(os.getpid(), signal.SIGTERM)
        self.state["calls"] += 1
        time.sleep(0.04)
        return beam_model(v) | {"mass": v["x"] + v["n"] + self.state["shift"]}

    def slice(self, length, out, **state):
        self.state |= {"length": length, "calls": 0, **state}
        return solve(beam(self, False), evaluations=14, out=out)


@pytest.mark.parametrize("length", [1, 2, 3])
def test_a_run_progresses_in_slices_of_a_few_evaluations(length, tmp_path):
    model = Sliced()
    model.slice(5, tmp_path)
    slices = next(k for k in range(1, 100) if model.slice(length, tmp_path).run["finished"])
    # A slice of one evaluation checks an old design, or the last new one, or makes a new one.
    assert slices <= 4 + 9 * {1: 3, 2: 2, 3: 1}[length]
    assert unnumbered(load(tmp_path)).equals(unnumbered(model.slice(None, None)))


@pytest.mark.parametrize("before", [0, 1, 2, 3])
def test_short_slices_let_no_other_model_in(before, tmp_path):
    model = Sliced()
    model.slice(5, tmp_path)
    for _ in range(before):
        model.slice(1, tmp_path)
    with pytest.raises(InputError, match="the model changed"):
        for _ in range(12):
            model.slice(1, tmp_path, shift=1)
    result = model.slice(None, tmp_path, shift=0)
    assert unnumbered(result).equals(unnumbered(model.slice(None, None)))


def test_what_another_model_gave_in_an_unchecked_slice_is_set_aside(tmp_path):
    model = Sliced()
    model.slice(5, tmp_path)
    while model.slice(1, tmp_path).evaluations == 5:
        shutil.copytree(
            tmp_path, copy := tmp_path.with_name(tmp_path.name + "-copy"), dirs_exist_ok=True
        )
    assert model.slice(1, copy, shift=1).evaluations == 6
    result = model.slice(None, copy, shift=0)
    assert "were of another model" in result.message
    assert unnumbered(result).equals(unnumbered(model.slice(None, None)))


def test_a_model_that_was_edited_and_now_fails_is_reported_at_once(tmp_path):
    solve(beam(name="beam"), evaluations=20, out=tmp_path)
    with pytest.raises(ModelError, match=r"designs that it evaluated before: KeyError"):
        solve(beam(lambda v: v["lenght"], name="beam"), evaluations=30, out=tmp_path)
