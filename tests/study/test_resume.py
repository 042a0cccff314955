"""Checkpoints: a run that is stopped anywhere goes on to the front of the unbroken run."""

import errno
import os
import signal
import time

import numpy as np
import pandas as pd
import pytest

from bnb_ray import InputError, Integer, Problem, load
from bnb_ray.execution.backends.in_process import InProcess
from bnb_ray.execution.pending import Pending
from bnb_ray.execution.stopping import Stop
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.problems import get
from bnb_ray.search.solves.base import Designs
from bnb_ray.settings import ALGORITHMS
from bnb_ray.storage import files
from bnb_ray.storage.folder import claimed
from bnb_ray.study import saving
from tests.hard_problems import HARD
from tests.toys import Watched, beam, beam_model, joint, solve, unnumbered


@pytest.fixture
def interrupt_every(monkeypatch):
    """Send a signal to this process each time the driver has waited so many more times."""

    def arm(steps, number=signal.SIGINT):
        work, waited = InProcess.work, [0]

        def interrupting(self, window, until):
            waited[0] += 1
            # With no time to work, the back end makes one call to the model.
            work(self, window, 0)
            if waited[0] % steps == 0:
                os.kill(os.getpid(), number)

        monkeypatch.setattr(InProcess, "work", interrupting)

    return arm


CASES = {
    **{algorithm: (joint, {"algorithm": algorithm}, 23) for algorithm in ALGORITHMS},
    "pymoo": (joint, {"algorithm": "paper", "solver": "pymoo", "evaluations": 1500}, 11),
    "truss": (lambda: get("truss"), {"archive_limit": 300}, 31),
    "gear": (lambda: get("gear"), {}, 17),
    "t5": (lambda: get("t5"), {}, 41),
    "hardly feasible": (HARD["tiny_region"].problem, {}, 41),
}


@pytest.mark.parametrize("name", CASES)
def test_a_run_stopped_again_and_again_ends_as_the_unbroken_one(name, interrupt_every, tmp_path):
    problem, settings, steps = CASES[name]
    settings = {"evaluations": 4000, "record": True, **settings}
    whole = solve(problem(), out=tmp_path / "whole", **settings)
    interrupt_every(steps)
    counts = []
    while (result := solve(problem(), out=tmp_path / "broken", **settings)).status == "interrupted":
        counts.append(result.evaluations)
        assert len(result.evaluated) == result.evaluations
        assert load(result.folder).front.equals(result.front)
        assert len(pd.read_parquet(result.folder / "evaluations")) == result.evaluations
    assert len(counts) >= 2
    assert counts == sorted(counts)
    assert result.front.equals(whole.front)
    assert result.nodes.equals(whole.nodes)
    assert unnumbered(result).equals(unnumbered(whole))
    records = [pd.read_parquet(each.folder / "evaluations") for each in (whole, result)]
    assert records[0].equals(records[1])
    assert len(records[0]) == whole.evaluations


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1])
def test_a_signal_inside_a_slow_model_stops_it_and_loses_no_finished_design(number, tmp_path):
    calls = []

    def model(v):
        calls.append(tuple(v.values()))
        time.sleep(0.25 * (4 <= len(calls) <= 8))
        if len(calls) == 8:
            os.kill(os.getpid(), number)
            time.sleep(600)
        return beam_model(v)

    before = signal.getsignal(number)
    settings = {"algorithm": "nsga2", "evaluations": 200}
    stopped = solve(beam(model, vectorized=False), out=tmp_path, **settings)
    assert (stopped.status, stopped.run["signal"]) == ("interrupted", number)
    assert number.name in stopped.message
    assert stopped.evaluations == 7
    assert len(stopped.front)
    assert signal.getsignal(number) == before
    resumed = solve(beam(model, vectorized=False), out=tmp_path, **settings)
    assert resumed.front.equals(solve(beam(vectorized=False), **settings).front)
    assert [calls.count(design) for design in calls[5:7]] == [1, 1]


@pytest.mark.slow
def test_the_time_limit_stops_a_run_that_then_resumes_elsewhere(workers, tmp_path):
    def model(v):
        time.sleep(0.02 * (tmp_path / "slow").exists())
        return beam_model(v)

    (tmp_path / "slow").touch()
    problem, out = beam(model, vectorized=False), tmp_path / "run"
    # A busy machine may spend a whole limit on loading the model. The run needs 15 s or more.
    for limit in (1.5, 5, 12):
        stopped = solve(problem, evaluations=1500, time_limit=limit, workers=workers, out=out)
        assert (stopped.status, stopped.run["finished"]) == ("time_limit", False)
        if stopped.evaluations:
            break
    assert len(stopped.front)
    (tmp_path / "slow").unlink()
    resumed = solve(problem, evaluations=1500, workers=2 - workers, out=out)
    assert resumed.front.equals(solve(problem, evaluations=1500).front)


def test_the_front_so_far_can_be_read_during_a_run(tmp_path):
    seen = []

    def model(v):
        if (tmp_path / "run.parquet").exists():
            seen.append(load(tmp_path))
            time.sleep(0.01)
        return beam_model(v)

    solve(beam(model), evaluations=300, out=tmp_path, checkpoint_every=1e-3)
    assert {result.status for result in seen} == {"running"}
    assert seen[-1].evaluations > seen[0].evaluations
    assert len(seen[-1].front) > len(seen[0].front) > 0


def test_a_finished_run_says_so_and_is_left_alone(tmp_path, capsys):
    model = Watched(beam_model)
    first = solve(beam(model), evaluations=500, out=tmp_path)

    def contents():
        # On a busy machine a check may be slow, and the log then keeps its record.
        kept = (file for file in tmp_path.iterdir() if not file.name.startswith("log."))
        return {file: file.read_bytes() for file in kept}

    files_before = contents()
    again = solve(beam(model), evaluations=500, out=tmp_path, progress=True)
    said = capsys.readouterr().err
    assert "already finished" in said and "4 evaluations outside the budget" in said
    assert again.front.equals(first.front)
    assert len(model.designs) == 504
    assert contents() == files_before


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_larger_budget_continues_a_finished_run(algorithm, tmp_path):
    model = Watched(get("truss").model)
    problem = get("truss")
    problem.model = model
    first = solve(problem, algorithm=algorithm, evaluations=1003, out=tmp_path)
    more = solve(problem, algorithm=algorithm, evaluations=5000, out=tmp_path)
    assert (first.status, more.status, more.evaluations) == ("budget", "budget", 5000)
    # The model is also asked for up to four designs again, to see that it has not changed.
    assert 5000 < len(model.designs) <= 5004
    assert more.F.sum(axis=1).min() < first.F.sum(axis=1).min()


def shifted(v):
    return {**beam_model(v), "mass": v["x"] + 2 * v["n"]}


def named_beam(model=beam_model, top=5, **fields):
    variables = {**beam().variables, "n": Integer(1, top)}
    fields = {"name": "beam", "constants": {"span": 3}, "vectorized": True, **fields}
    return Problem(model, variables, minimize=["mass", "sag"], **fields)


@pytest.mark.parametrize(
    ("problem", "settings", "difference"),
    [
        (named_beam(), {"seed": 1}, "seed was 0, now 1"),
        (named_beam(), {"algorithm": "paper"}, "algorithm was bnb, now paper"),
        (named_beam(), {"tuning": {"leaf": {"stall": 3}}}, "tuning.leaf.stall was None, now 3"),
        (named_beam(), {"evaluations": 100}, "a budget can only grow"),
        (named_beam(name="strut"), {}, "problem was beam, now strut"),
        (named_beam(top=6), {}, "variable 'n' was .*upper 5, now .*upper 6"),
        (named_beam(constants={"span": 4}), {}, "problem.span was 3, now 4"),
        (named_beam(constraints={"sag": (None, 3)}), {}, "constraint 'sag' was absent"),
        (named_beam(shifted), {}, "the model changed: 'mass' was"),
        (named_beam(shifted), {"evaluations": 900}, "the model changed: 'mass' was"),
    ],
)
def test_another_run_is_refused_by_naming_the_difference(problem, settings, difference, tmp_path):
    solve(named_beam(), evaluations=300, out=tmp_path)
    before = (tmp_path / "checkpoint.parquet").read_bytes()
    with pytest.raises(InputError, match=f"holds another run .*{difference}"):
        solve(problem, **{"evaluations": 300, "out": tmp_path, **settings})
    assert (tmp_path / "checkpoint.parquet").read_bytes() == before


def test_a_noisy_model_can_resume(tmp_path):
    rng = np.random.default_rng(0)
    problem = beam(lambda v: {k: f + 0.01 * rng.random(len(f)) for k, f in beam_model(v).items()})
    solve(problem, evaluations=200, out=tmp_path)
    assert solve(problem, evaluations=400, out=tmp_path).evaluations == 400


def test_two_runs_cannot_write_one_folder(tmp_path):
    with claimed(str(tmp_path)), pytest.raises(InputError, match="another run is writing there"):
        solve(beam(), out=tmp_path)


def test_nothing_of_the_users_is_overwritten(tmp_path):
    (tmp_path / "config.yaml").write_text("mine")
    with pytest.raises(InputError, match=r"would overwrite its config\.yaml"):
        solve(beam(), out=tmp_path)
    with pytest.raises(InputError, match=r"cannot write there \(it is a file\)"):
        solve(beam(), out=tmp_path / "config.yaml")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [
        ("config.yaml", "mine")
    ]


def test_a_full_disk_leaves_the_last_checkpoint_whole(
    tmp_path, monkeypatch, capsys, interrupt_every
):
    whole = solve(beam(), evaluations=2000)
    interrupt_every(40)
    stopped = solve(beam(), evaluations=2000, out=tmp_path)
    monkeypatch.undo()

    def full(_descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(files.os, "fsync", full)
    monkeypatch.setattr(saving, "_PAUSES", (0,))
    with pytest.raises(OSError, match=r"No space left.*last checkpoint is whole"):
        solve(beam(), evaluations=2000, out=tmp_path)
    monkeypatch.undo()
    assert "No more is evaluated" in capsys.readouterr().err
    assert not list(tmp_path.glob("*.partial"))
    assert stopped.evaluations <= load(tmp_path).evaluations < 1000
    assert solve(beam(), evaluations=2000, out=tmp_path).front.equals(whole.front)


def test_rows_keep_their_places_when_a_resumed_solve_loses_a_task():
    evaluate = Evaluator(beam())
    space = evaluate.space
    X = space.sample(np.random.default_rng(0), 12, space.lower, space.upper)

    def in_two_batches():
        solve = Designs(allowance=12, X=X)
        solve.steps = lambda _: {"rows": np.vstack([(yield X[:4]), (yield X[4:])])}
        return solve

    first = Pending(in_two_batches(), space)
    places, wanted = first.take(4)
    first.give(places, evaluate(wanted))
    resumed = Pending.loaded(first.dump(), in_two_batches(), space)
    lost = [resumed.take(3)[0], resumed.take(3)[0]]
    for places in lost:
        resumed.put_back(places)
    places, wanted = resumed.take(8)
    resumed.give(places, evaluate(wanted))
    assert resumed.outcome.report["rows"].tolist() == evaluate(X).rows.tolist()


def test_a_design_that_failed_before_the_time_limit_is_not_paid_for_again(tmp_path, monkeypatch):
    calls, stop = [], Stop(None)

    def model(v):
        calls.append(tuple(v.values()))
        # Slow from the start, so that each design is a call of its own.
        time.sleep(0.25 * (len(calls) <= 7))
        if len(calls) == 7:
            stop.deadline = 0.0
        return None if len(calls) == 6 else beam_model(v)

    problem, settings = beam(model, vectorized=False), {"algorithm": "nsga2", "evaluations": 200}
    with monkeypatch.context() as patch:
        patch.setattr("bnb_ray.study.minimize.Stop", lambda _: stop)
        stopped = solve(problem, out=tmp_path, **settings)
    assert (stopped.status, stopped.evaluated["_error"].count()) == ("time_limit", 1)
    assert solve(problem, out=tmp_path, **settings).run["failures"] == 1
    assert calls.count(calls[5]) == 1
