"""A result that is no longer true never reaches the front."""

import os
import re
import shlex
import signal

import numpy as np
import pytest

from bnb_ray import InputError, Integer, ModelError, Optimizer, Problem, Real, load, minimize
from tests.study.changes.plate import Plate, designs_of
from tests.toys import beam, beam_model, solve, unnumbered

pytestmark = pytest.mark.usefixtures("quick_surrogate")
PLATE = Plate()
FORMS = {
    "result": lambda run: run,
    "folder": lambda run: str(run.folder),
    "log file": lambda run: run.folder / "log.parquet",
    "log": lambda run: run.log,
    "evaluated": lambda run: run.evaluated,
    "front": lambda run: run.front,
}
STALE = {
    "mesh": ({"mesh": 8}, "the constant 'mesh' was 2, now 8|the model has changed: 'sag' was"),
    "catalogue": ({"alloy_stiffness": 45.0}, "metal 'alloy' had stiffness 70, now 45"),
    "model": ({"load": 101.0}, "the model has changed: 'sag' was"),
}


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return solve(PLATE.problem(), evaluations=60, out=tmp_path_factory.mktemp("first"))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", STALE)
def test_stale_rows_are_named_and_stay_off_the_front(kind, form, first, capsys):
    change, why = STALE[kind]
    plate = PLATE.but(**change)
    result = solve(plate.problem(), evaluations=24, known=FORMS[form](first))
    plate.assert_true(result.front)
    assert re.search(f"are stale \\(({why})", result.message)
    assert re.search(why, capsys.readouterr().err)
    assert result.evaluations == 24 == result.log["_counted"].sum()


@pytest.mark.parametrize("algorithm", ["bnb", "paper", "nsga2"])
@pytest.mark.parametrize("kind", ["mesh", "model"])
def test_their_best_designs_are_evaluated_first(kind, algorithm, first):
    plate, calls = PLATE.but(**STALE[kind][0]), []
    result = solve(plate.problem(calls), evaluations=30, known=first, algorithm=algorithm)
    assert len(set(calls[:11]) & set(designs_of(first.front))) >= 9
    # One repeat tells a changed model from a noisy one.
    assert len(calls) <= 31 and result.evaluations == 30


def test_only_the_rows_of_a_changed_catalogue_row_are_stale(first):
    result = solve(PLATE.but(alloy_stiffness=45.0).problem(), evaluations=5, known=first)
    known = result.log[result.log["_source"] == "known"]
    assert known["_unused"].eq("stale").equals(known["metal"].eq("alloy"))


def test_of_two_runs_only_the_one_of_another_model_is_refuted(first):
    plate = PLATE.but(load=90.0)
    other = solve(plate.problem(), evaluations=30, seed=1)
    result = solve(plate.problem(), evaluations=12, known=[other, first])
    used = result.evaluated[result.evaluated["_known"]]
    assert designs_of(used) == designs_of(other.evaluated)
    plate.assert_true(result.front)


def test_rows_count_again_when_their_constants_come_back_but_refuted_ones_do_not(first):
    for kind, used in (("mesh", 60), ("model", 0)):
        second = solve(PLATE.but(**STALE[kind][0]).problem(), evaluations=10, known=first)
        with Optimizer(PLATE.problem(), known=second) as third:
            assert f"took {used + 10 * (kind == 'model')} of 70" in third.result().message


def test_a_campaign_judges_constants_without_a_model(first):
    calls = []
    with Optimizer(PLATE.but(mesh=8).problem(calls), known=first, evaluations=30) as optimizer:
        assert optimizer.result().front.empty
        assert set(designs_of(optimizer.ask(8))) <= set(designs_of(first.front)) and not calls


def test_a_table_with_few_digits_holds_measurements_which_the_model_need_not_match():
    row = {"t": 2.0, "ribs": 1, "metal": "alloy", "mass": 1.25, "sag": 0.001, "stress": 20}
    result = solve(PLATE.problem(), evaluations=8, known=[row])
    assert result.front["mass"].tolist() == [1.25] and "As measurements, 1 row" in result.message


@pytest.mark.parametrize(("load_now", "used"), [(100.0, 60), (101.0, 0)])
def test_a_table_that_was_written_with_eight_digits_is_checked(load_now, used, first, tmp_path):
    columns = ["t", "ribs", "metal", "mass", "sag", "stress"]
    first.evaluated[columns].to_csv(tmp_path / "a.csv", index=False, float_format="%.8g")
    result = solve(PLATE.but(load=load_now).problem(), evaluations=8, known=tmp_path / "a.csv")
    assert f"took {used} of 60" in result.message


@pytest.mark.parametrize("declared", [False, True])
def test_noise_is_no_change_but_a_shift_far_beyond_it_is(declared):
    def problem(shift):
        def model(v):
            return {"y": v["x"] + shift + rng.normal(scale=1e-3)}

        return Problem(model, {"x": Real(0, 1)}, minimize=["y"], noisy=declared)

    rng = np.random.default_rng(0)
    earlier = solve(problem(0), evaluations=30)
    assert "took 30 of 30" in solve(problem(0), evaluations=9, known=earlier).message
    assert "took 0 of 30" in solve(problem(1), evaluations=9, known=earlier).message


@pytest.mark.parametrize(("before", "now"), [(2, 3), (3, 2), (1, 3), (3, 1)])
def test_an_array_of_another_length_is_a_changed_model(before, now, tmp_path):
    def problem(nodes):
        def model(v):
            return {"y": v["x"], "stress": np.squeeze(v["x"] * np.arange(1, nodes + 1))}

        return Problem(model, {"x": Real(0, 1)}, minimize=["y"], constraints={"stress": (None, 9)})

    settings = {"known": solve(problem(before), evaluations=12), "out": tmp_path}
    result = solve(problem(now), evaluations=12, **settings)
    assert "took 0 of 12" in result.message and result.front.filter(like="stress").shape[1] == now
    assert solve(problem(now), evaluations=16, **settings).evaluations == 16


def test_a_broken_model_is_no_changed_model(first, tmp_path):
    problem = PLATE.problem()
    problem.model = lambda v: 1 / 0
    with pytest.raises(ModelError, match="known designs that had worked"):
        solve(problem, evaluations=20, known=first, out=tmp_path)
    assert "took 60" in solve(PLATE.problem(), evaluations=20, known=first, out=tmp_path).message


def stopping_at(call, plate):
    class Calls(list):
        def append(self, design):
            super().append(design)
            if len(self) == call:
                os.kill(os.getpid(), signal.SIGUSR1)

    return plate.problem(Calls())


@pytest.mark.parametrize("call", [2, 5, 9])
@pytest.mark.parametrize("load_now", [100.0, 90.0])
def test_a_run_that_is_stopped_in_or_after_the_check_ends_as_any_other(
    load_now, call, first, tmp_path
):
    plate, settings = PLATE.but(load=load_now), {"evaluations": 30, "known": first}
    assert solve(stopping_at(call, plate), out=tmp_path, **settings).status == "interrupted"
    plate.assert_true(load(tmp_path).front)
    resumed = solve(plate.problem(), out=tmp_path, **settings)
    assert unnumbered(resumed).equals(unnumbered(solve(plate.problem(), **settings)))


def test_a_model_that_changes_just_after_the_check_is_refused_on_resuming(first, tmp_path):
    settings = {"evaluations": 30, "known": first, "out": tmp_path}
    assert solve(stopping_at(5, PLATE), **settings).evaluations == 0
    with pytest.raises(InputError, match="the model changed"):
        solve(PLATE.but(load=90.0).problem(), **settings)


@pytest.mark.slow
@pytest.mark.parametrize("load_now", [100.0, 90.0])
def test_workers_make_the_same_run(load_now, first, one_ray):
    problem, settings = PLATE.but(load=load_now).problem(), {"evaluations": 30, "known": first}
    on_ray = solve(problem, workers=2, **settings)
    assert unnumbered(on_ray).equals(unnumbered(solve(problem, **settings)))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"limit": 20.0}, "constraint 'stress' was upper 40.0, now upper 20.0"),
        ({"thickest": 6.0}, "variable 't' was upper 5.0, now upper 6.0"),
        ({"metals": ("steel",)}, "the catalogue of variable 'metal' had 2 rows, now 1"),
        ({"objective": "cost"}, "objective 'mass' was .*, now absent"),
        ({"mesh": 4}, "problem.mesh was 2, now 4"),
        ({"load": 90.0}, "the model changed: 'sag' was"),
    ],
)
def test_a_changed_problem_is_refused_with_the_call_that_reuses_the_folder(change, named, tmp_path):
    out, plate = str(tmp_path / "my run"), PLATE.but(**change)
    solve(PLATE.problem(), evaluations=20, seed=3, out=out)
    with pytest.raises(InputError, match=named) as refused:
        solve(plate.problem(), evaluations=20, seed=3, out=out)
    call, words = re.search(r"call (.*), or add to the command: (.*)", str(refused.value)).groups()
    result = eval(call, {"minimize": minimize, "problem": plate.problem()})
    assert shlex.split(words) == [f"known={out}", f"out={result.folder}"]
    assert result.run["seed"] == 3 and (result.log["_source"] == "known").sum() == 20
    plate.assert_true(result.front)


def test_a_run_resumes_without_its_known_rows_being_given_again(first, tmp_path):
    solve(PLATE.problem(), evaluations=10, known=first, out=tmp_path)
    assert len(solve(PLATE.problem(), evaluations=20, out=tmp_path).evaluated) == 80


def test_a_campaign_does_not_take_a_refuted_row_from_its_first_source(first):
    plate = PLATE.but(load=90.0)
    second = solve(plate.problem(), evaluations=12, known=first)
    for known in ([first, second], [second, first]):
        with Optimizer(plate.problem(), known=known) as optimizer:
            plate.assert_true(optimizer.result().front)


@pytest.mark.parametrize("form", ["result", "log", "evaluated"])
@pytest.mark.parametrize("sentinel", [0, -1, 9999])
@pytest.mark.parametrize("limit", [0.5, 0.85])
def test_a_sentinel_is_no_result_under_a_looser_limit(limit, sentinel, form):
    def problem(limit):
        def model(v):
            return {"g": v["x"], "y": np.cos(v["x"]) / 3 if v["x"] <= limit else sentinel}

        return Problem(model, {"x": Real(0.1, 1)}, minimize=["y"], constraints={"g": (None, limit)})

    earlier = solve(problem(limit), evaluations=8, start=[{"x": 0.9}])
    result = solve(problem(1), evaluations=6, known=FORMS[form](earlier))
    assert np.allclose(result.evaluated["y"], np.cos(result.evaluated["x"]) / 3)
    assert f"took {earlier.evaluated['_violation'].eq(0).sum()} of 8" in result.message


@pytest.mark.parametrize("saved", [False, True])
def test_the_front_of_a_model_that_rounds_its_outputs_is_checked(saved, tmp_path):
    def problem(shift):
        return beam(lambda v: {k: np.round(y + shift, 3) for k, y in beam_model(v).items()})

    known = solve(problem(0), evaluations=40).front
    if saved:
        known.to_csv(known := tmp_path / "front.csv")
    assert "took 0 of" in solve(problem(1), evaluations=8, known=known).message


def test_failures_are_tried_again_once_the_model_is_repaired():
    def problem(least):
        def model(v):
            return {"a": v["n"] / 3, "b": 1 / v["n"]} if v["n"] >= least else None

        return Problem(model, {"n": Integer(1, 10)}, minimize=["a", "b"])

    broken = solve(problem(4))
    assert solve(problem(4), known=broken).evaluations == 0
    assert solve(problem(1), known=broken).front["n"].tolist() == [*range(1, 11)]


def test_an_array_may_grow_with_its_vector():
    def problem(size):
        variables, limits = {"t": Real(0, 1, size=size)}, {"r": (None, 1.5)}
        return Problem(
            lambda v: {"a": v["t"].sum(), "r": 2 * v["t"]},
            variables,
            minimize=["a"],
            constraints=limits,
        )

    assert "r[2]" in solve(problem(3), evaluations=9, known=solve(problem(2), evaluations=9)).front


def test_a_known_measurement_in_a_folder_of_release_1_1_does_not_refute_its_other_rows(
    first, tmp_path
):
    log = first.log.assign(_host=None)
    log.loc[log.index[-1], ["_source", "mass", "sag"]] = "known", 1.0, 0.001
    log.loc[log.index[-1], "stress"] = 10.0
    assert "took 60 of 60" in solve(PLATE.problem(), evaluations=5, known=log).message
