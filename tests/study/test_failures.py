"""Wrong models, failing designs and infeasible problems, in process and on Ray."""

import functools
import json
import math
import os
import resource
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from bnb_ray import InputError, ModelError, load
from tests.processes import eventually
from tests.toys import beam, beam_model, solve

WRONG = {
    "missing": (
        lambda v: {"mass": v["x"], "sog": v["x"]},
        "'sag' is missing .it returned 'mass', 'sog'",
    ),
    "tuple": (lambda v: (v["x"], v["y"]), "returned tuple: return its outputs by name"),
    # The smoke test is a call of four designs and a call of one. On Ray, either may end first.
    "short": (
        lambda v: {"mass": v["x"], "sag": v["x"][1:]},
        r"'sag' has shape (\(3,\) for 4|\(0,\) for 1) design",
    ),
    "transposed": (lambda v: {"mass": v["x"], "sag": np.array([v["x"], v["y"]])}, "transposed"),
    "summed": (lambda v: {"mass": v["x"], "sag": np.sum(v["y"])}, "or set vectorized=False"),
    "text": (lambda v: {"mass": v["x"], "sag": "low"}, "'sag' is 'low': return numbers"),
    "math": (lambda v: {"mass": v["x"], "sag": math.exp(v["y"])}, "set vectorized=False"),
    "branch": (lambda v: {"mass": v["x"], "sag": 1 if v["y"] > 0 else 2}, "set vectorized=False"),
}


@pytest.mark.parametrize("name", WRONG)
def test_the_smoke_test_names_what_is_wrong(name, workers, tmp_path):
    model, message = WRONG[name]
    with pytest.raises(InputError, match=message):
        solve(beam(model), workers=workers, out=tmp_path / "run")
    assert not any(tmp_path.iterdir())


def test_a_scalar_model_must_return_one_number_per_output():
    with pytest.raises(InputError, match="return one number"):
        solve(beam(lambda v: {"mass": 1, "sag": [1, 2]}, vectorized=False))


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_model_that_always_fails_stops_early_with_its_traceback(workers, vectorized):
    def broken(v):
        return {"mass": v["lenght"]}

    with pytest.raises(ModelError, match=r"(?s)first 1\d\d designs: KeyError.*in broken.*lenght"):
        solve(beam(broken, vectorized), workers=workers)


@pytest.mark.slow
def test_a_model_that_fails_only_on_the_workers_stops_early(one_ray):
    here = os.getpid()

    def unlicensed(v):
        if os.getpid() != here:
            raise PermissionError("no licence on this node")
        return beam_model(v)

    with pytest.raises(ModelError, match="no licence on this node"):
        solve(beam(unlicensed), workers=2)


def bad(v):
    return (v["y"] < -0.6) | ((v["n"] == 2) & (v["x"] > 0.9))


def failing(how):
    """A model that fails in that way on the `bad` designs."""

    def model(v):
        outputs, spoilt = beam_model(v), bad(v)
        if not np.any(spoilt):
            return outputs
        if how in ("nan", "inf", "-inf"):
            return {**outputs, "sag": np.where(spoilt, float(how), outputs["sag"])}
        if how == "raise":
            raise ArithmeticError("the mesh is tangled")
        if how == "none_output":
            return {**outputs, "sag": None}
        if how == "forgets":
            return {"mass": outputs["mass"]}
        if how == "exit":
            sys.exit(3)
        if how == "hang":
            time.sleep(600)
        if how == "die":
            os._exit(7)
        if how == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        return None

    return model


ERRORS = {
    "nan": "'sag' is NaN",
    "inf": "'sag' is infinite",
    "-inf": "'sag' is infinite",
    "raise": "ArithmeticError: the mesh is tangled",
    "none": "the model returned None",
    "none_output": "'sag' is None",
    "exit": "SystemExit: 3",
}


@functools.cache
def with_nans(budget):
    return solve(beam(failing("nan")), evaluations=budget)


def assert_only_bad_designs_failed(result, error, budget):
    reference = with_nans(budget)
    assert result.front.equals(reference.front)
    assert result.run["failures"] == reference.run["failures"] == len(result.failures) > 0
    assert bad(result.failures).all()
    assert all(error in text for text in result.failures["_error"])


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("how", ERRORS)
def test_a_failing_design_costs_that_design_only(how, vectorized):
    result = solve(beam(failing(how), vectorized), evaluations=400)
    assert_only_bad_designs_failed(result, ERRORS[how], 400)


# Workers judge outputs with the same code, so one kind of bad output stands for all.
@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("how", ["nan", "raise", "exit"])
@pytest.mark.slow
def test_so_it_does_on_ray(how, vectorized, one_ray):
    result = solve(beam(failing(how), vectorized), evaluations=400, workers=2)
    assert_only_bad_designs_failed(result, ERRORS[how], 400)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.slow
def test_a_design_that_hangs_times_out(vectorized, workers):
    problem = beam(failing("hang"), vectorized)
    result = solve(problem, evaluations=12, evaluation_timeout=1.5, workers=workers)
    assert_only_bad_designs_failed(result, "timed out after 1.5 s", 12)


@pytest.mark.parametrize(("how", "vectorized"), [("die", False), ("kill", True)])
@pytest.mark.slow
def test_a_design_that_kills_its_process_fails_alone(how, vectorized, one_ray):
    result = solve(beam(failing(how), vectorized), evaluations=200, workers=2)
    assert_only_bad_designs_failed(result, "the process evaluating it died", 200)


def test_a_timeout_also_ends_the_programs_that_the_model_started(tmp_path):
    def model(v):
        if v["y"] < 0:
            program = subprocess.Popen(["sleep", "600"])
            (tmp_path / str(program.pid)).touch()
            program.wait()
        return beam_model(v)

    def gone(pid):
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    solve(beam(model, vectorized=False), evaluations=4, evaluation_timeout=2)
    pids = [int(file.name) for file in tmp_path.iterdir()]
    assert pids
    assert eventually(lambda: all(map(gone, pids)))


def test_retries_save_designs_that_fail_by_chance(workers, tmp_path):
    def flaky(v):
        mark = tmp_path / f"{v['x']!r}{v['y']!r}{v['n']}"
        if v["n"] == 3 and not mark.exists():
            mark.touch()
            raise ConnectionError("the licence server is busy")
        return beam_model(v)

    result = solve(beam(flaky, vectorized=False), evaluations=300, retries=1, workers=workers)
    assert list(tmp_path.iterdir())
    assert result.run["failures"] == 0
    assert result.front.equals(solve(beam(vectorized=False), evaluations=300).front)


def test_failures_are_counted_summarised_and_sampled(tmp_path):
    def model(v):
        if v["y"] < 0.2:
            raise ValueError(f"y = {v['y']}")
        return beam_model(v)

    solve(beam(model, vectorized=False), evaluations=5000, algorithm="paper", out=tmp_path)
    result = load(tmp_path)
    counts = json.loads(result.run["failure_counts"])
    assert sum(counts.values()) == result.run["failures"] > len(result.failures) == 100
    assert len(counts) == 51
    assert f"{result.run['failures']:,} designs failed" in str(result)
    first = result.failures.iloc[0]
    assert first["_error"] == f"ValueError: y = {first['y']}"
    assert "in model" in first["_traceback"]
    assert "evaluation.py" not in first["_traceback"]


def test_a_model_that_changes_its_input_does_not_corrupt_the_search(workers):
    def vandal(v):
        outputs = beam_model(v)
        for values in v.values():
            values *= -7
        v.clear()
        return outputs

    result = solve(beam(vandal), evaluations=1000, workers=workers)
    assert result.front.equals(solve(beam(), evaluations=1000).front)


@pytest.mark.parametrize("algorithm", ["bnb", "paper", "nsga2"])
def test_with_no_feasible_design_it_names_what_blocks(algorithm, workers, tmp_path):
    def model(v):
        return {**beam_model(v), "stress": 700 + v["x"], "width": v["y"]}

    problem = beam(model, constraints={"stress": (None, 640), "width": (-0.5, 0.5)})
    solve(problem, algorithm=algorithm, evaluations=2000, workers=workers, out=tmp_path)
    result = load(tmp_path)
    assert (result.status, result.F.shape) == ("infeasible", (0, 2))
    assert list(result.front) == ["x", "y", "n", "mass", "sag", "stress", "width"]
    assert "The nearest breaks stress <= 640 (it has 700" in result.message
    assert "width" not in result.message
    nearest = result.least_violating
    assert nearest["_violation"].is_monotonic_increasing
    assert nearest["_violation"][0] == pytest.approx(60 / 640, rel=0.01)
    assert result.spread(3).empty
    with pytest.raises(InputError, match="no knee"):
        result.knee()


@pytest.mark.parametrize("leak", ["files", "memory"])
@pytest.mark.slow
def test_a_process_that_has_leaked_up_to_its_limit_is_replaced(leak, workers):
    def model(v):
        if not (held := vars(sys).setdefault("leaked", [])):
            limit, most = {
                "files": (resource.RLIMIT_NOFILE, psutil.Process().num_fds() + 15),
                "memory": (resource.RLIMIT_AS, psutil.Process().memory_info().vms + 2**30),
            }[leak]
            resource.setrlimit(limit, (most, most))
        held.append(os.open(os.devnull, os.O_RDONLY) if leak == "files" else np.empty(2**23))
        return beam_model(v)

    result = solve(beam(model, False), evaluations=40, evaluation_timeout=60, workers=workers)
    assert result.front.equals(solve(beam(vectorized=False), evaluations=40).front)
    assert result.run["failures"] == 0 and (result.log["_status"] == "failed").any()
