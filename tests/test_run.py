"""The command line, running searches."""

import errno
import os
import re
import shutil
import signal
from pathlib import Path

import pandas as pd
import pytest

import bnb_ray
from bnb_ray.cli.command import main
from tests.gated_model import SOURCE
from tests.processes import Program, eventually, hosts_in

QUICK = ["workers=0", "evaluations=2e3", "progress=false", "surrogate=false"]
JOBLIB = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]
FRAGILE = """
import os
from bnb_ray import Integer
from bnb_ray import Problem

def make(fault):
    if fault == "crash":
        os._exit(1)
    def model(v):
        return {"a": v["n"], "b": -v["n"] if fault == "none" else v["missing"]}
    return Problem(model, variables={"n": Integer(1, 5)}, minimize=["a", "b"])
"""


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(*arguments, **options):
    return Program("-m", "bnb_ray.run", *arguments, cwd=Path.cwd(), **options)


def runs(folder):
    files = sorted(Path(folder).glob("*/run.parquet"))
    return {file.parent.name: pd.read_parquet(file).iloc[0] for file in files}


def evaluating(processes):
    eventually(lambda: len(list(Path("seen").glob("*"))) >= processes)


def test_a_run_equals_minimize_and_gets_a_new_folder_each_time(capsys):
    arguments = ["problem=coupling", "problem.min_torque=2000", "seed=3", *QUICK]
    assert main(arguments) == main(arguments) == 0
    assert list(Path().iterdir()) == [Path("results")]
    first, second = Path("results").iterdir()
    summary = capsys.readouterr().out
    assert first.name in summary and second.name in summary
    problem = bnb_ray.problems.get("coupling", min_torque=2000)
    direct = bnb_ray.minimize(
        problem, seed=3, workers=0, evaluations=2000, progress=False, surrogate=False
    )
    pd.testing.assert_frame_equal(bnb_ray.load(first).front, direct.front)

    assert main(["--config-dir", str(first), "out=again"]) == 0
    pd.testing.assert_frame_equal(bnb_ray.load("again").front, direct.front)


def test_exit_codes_tell_failures_apart(capsys, monkeypatch):
    assert main(["problem=t6", "out=run", *QUICK]) == 0
    assert main(["problem=t6", "out=run", "seed=1", *QUICK]) == 2
    assert main(["-m", "problem=t6", "out=run", *QUICK]) == 2
    foreign, single = capsys.readouterr().err.splitlines()
    assert "seed" in foreign and "holds a single run" in single

    assert main(["time_limit=0.001", "out=short", *QUICK]) == 0
    assert bnb_ray.load("short").status == "time_limit"

    Path("fragile.py").write_text(FRAGILE)
    assert main(["problem.source=fragile.py:make", "problem.fault=raise", *QUICK]) == 1
    assert "KeyError" in capsys.readouterr().err

    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    assert main(["out=full", *QUICK]) == 1
    assert re.match("error: .*No space left", capsys.readouterr().err.splitlines()[-1])


def test_a_sweep_survives_a_failed_job_and_skips_finished_ones(capsys):
    Path("fragile.py").write_text(FRAGILE)
    sweep = ["-m", "problem.source=fragile.py:make", "out=sweep", *QUICK]
    assert main([*sweep, "problem.fault=raise,none"]) == 1
    out, err = capsys.readouterr()
    assert "1 of 2 jobs ran, 1 failed" in out and "python -m bnb_ray.analysis sweep" in out
    assert err.startswith("error: fragile-bnb-evaluations_2000-fault_raise")
    (front,) = Path("sweep").glob("*/front.parquet")
    written = front.stat().st_mtime_ns
    assert main([*sweep, "problem.fault=none", "seed=0,1", "time_limit=1h"]) == 0
    assert front.stat().st_mtime_ns == written
    assert sorted(run["seed"] for run in runs("sweep").values()) == [0, 1]
    assert all(path.name.startswith("fragile-") for path in Path("sweep").iterdir())


@pytest.mark.faults
def test_a_joblib_sweep_goes_on_after_a_job_kills_its_process():
    Path("fragile.py").write_text(FRAGILE)
    sweep = ["-m", "problem.source=fragile.py:make", "problem.fault=crash,none", "seed=1,2"]
    with command(*sweep, "out=sweep", *JOBLIB) as program:
        code, out, err = program.finish()
    assert code == 1 and "its process died" in err and "Traceback" not in err
    # One sound job may have been running beside a crash; the last begins after both.
    assert re.search("[12] of 4 jobs ran", out)
    assert list(runs("sweep").values())[-1]["finished"]


@pytest.mark.parametrize(
    ("launcher", "lanes", "number"), [([], 1, signal.SIGUSR1), (JOBLIB, 2, signal.SIGTERM)]
)
@pytest.mark.slow
def test_a_signal_checkpoints_the_jobs_and_ends_the_sweep(launcher, lanes, number):
    sweep = ["-m", SOURCE, "seed=1,2,3", "out=sweep", *QUICK]
    Path("hold").touch()
    with command(*sweep, *launcher) as program:
        evaluating(lanes)
        program.send_signal(number)
        code, out, err = program.finish()
        assert (code, err) == (128 + number, "") and "repeat the command with out=sweep" in out
        eventually(lambda: not program.family())
    assert [run["status"] for run in runs("sweep").values()] == ["interrupted"] * lanes
    Path("hold").unlink()
    assert main(sweep) == 0
    assert [run["finished"] for run in runs("sweep").values()] == [True] * 3


@pytest.mark.skipif(not shutil.which("strace"), reason="needs strace")
@pytest.mark.slow
def test_a_sweep_starts_ray_once_stays_on_loopback_and_leaves_no_process_after_ctrl_c():
    calls = "trace=connect,bind,sendto,sendmmsg,execve"
    # -DD leaves the traced program as our child, and strace out of its process group.
    strace = ["strace", "-DDf", "--seccomp-bpf", "-qq", "-e", calls, "-e", "signal=none", "-otrace"]
    sweep = ["-m", SOURCE, "evaluations=20,1e5", "workers=2", "out=sweep", "progress=false"]
    Path("hold").touch()
    with command(*sweep, prefix=strace) as program:
        evaluating(1)
        program.signal_group(signal.SIGINT)
        program.wait()
        assert [p.name() for p in program.family() if p.name() != "strace"] == []
        code, _, err = program.finish()
    assert (code, err) == (130, "")
    assert [run["status"] for run in runs("sweep").values()] == ["interrupted", "budget"]
    trace = Path("trace").read_text()
    assert len(re.findall(r'execve\("[^"]*/gcs_server"', trace)) == 1
    assert "127.0.0.1" in hosts_in(trace) <= {"127.0.0.1", "::1"}
    assert "htons(53)" not in trace
