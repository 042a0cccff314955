"""Real processes are killed, and the front is still that of the unbroken run, or as good."""

import json
import os
import secrets
import signal
import subprocess
import time

import pandas as pd
import psutil
import pytest

from bnb_ray import load
from bnb_ray.execution.backends.ray.cluster.launch import NodeProcess
from bnb_ray.problems import get
from bnb_ray.storage.files import read_table
from bnb_ray.study.driver import Driver
from tests import gated_model
from tests.gated_model import assert_front_of
from tests.processes import Program, eventually
from tests.toys import beam, beam_model, solve

pytestmark = pytest.mark.faults
GATED = ["-m", "bnb_ray.run", "problem=custom", gated_model.SOURCE, "evaluations=3000", "out=run"]
GATED.append("surrogate=false")
LOGGING_MODEL = """
import os, time
from bnb_ray import Problem, Real

def log(name, x):
    with open(name, "a") as file:
        print(repr(float(x)), file=file)
    return len(open(name).read().split())

def model(v):
    stuck = log("begun", v["x"]) > 23 and not os.path.exists("free")
    time.sleep(600 if stuck else 0.1)
    log("done", v["x"])
    return {"f": v["x"] + v["y"], "g": (1 - v["x"]) ** 2 + v["y"]}

problem = Problem(model, {"x": Real(0, 1), "y": Real(0, 1)}, minimize=["f", "g"])
"""


@pytest.fixture(params=[True, False], ids=["repeatable", "as_they_arrive"])
def repeatable(request):
    return request.param


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("unbroken"))
        return solve(gated_model.problem(), evaluations=3000)


def at_solves(monkeypatch, counts, act):
    """Call `act(driver)` when the driver has applied each of these numbers of solves."""
    refill, done = Driver._refill, []

    def acting(self, workers):
        refill(self, workers)
        if len(done) < len(counts) and self.facts.counts.solves >= counts[len(done)]:
            done.append(act(self))

    monkeypatch.setattr(Driver, "_refill", acting)
    return done


@pytest.mark.parametrize("algorithm", ["bnb", "paper"])
@pytest.mark.usefixtures("one_ray")
def test_a_killed_actor(algorithm, repeatable, monkeypatch):
    def kill(driver):
        import ray

        # A query brings back an actor that was killed just before.
        driver.facts.archive.spread(1)
        actor = driver.facts.archive._actor
        pid = ray.get(actor.__ray_call__.remote(lambda _: os.getpid()))
        os.kill(pid, signal.SIGKILL)
        return pid

    settings = {"algorithm": algorithm, "evaluations": 30_000, "archive_limit": 1000}
    expected = solve(get("truss"), **settings)
    killed = at_solves(monkeypatch, (3, 5), kill)
    assert_front_of(solve(get("truss"), workers=2, repeatable=repeatable, **settings), expected)
    assert len(set(killed)) == 2


@pytest.mark.usefixtures("one_ray")
def test_an_actor_that_hangs(repeatable, monkeypatch):
    def stop(driver):
        import ray

        actor = driver.facts.archive._actor
        os.kill(ray.get(actor.__ray_call__.remote(lambda _: os.getpid())), signal.SIGSTOP)
        monkeypatch.setattr("bnb_ray.execution.backends.ray.archive_actor._PATIENCE", 1.0)

    expected = solve(beam(), evaluations=3000)
    stopped = at_solves(monkeypatch, (8,), stop)
    assert_front_of(solve(beam(), evaluations=3000, workers=2, repeatable=repeatable), expected)
    assert stopped


# Each pair of victim, kind of task and mode occurs once.
@pytest.mark.parametrize(
    ("victim", "seconds", "repeatable"),
    [
        pytest.param(os.getpid, 0, True, id="model-whole_solves-repeatable"),
        pytest.param(os.getpid, 0.002, False, id="model-spread_batches-as_they_arrive"),
        pytest.param(os.getppid, 0, False, id="worker-whole_solves-as_they_arrive"),
        pytest.param(os.getppid, 0.002, True, id="worker-spread_batches-repeatable"),
    ],
)
@pytest.mark.usefixtures("one_ray")
def test_a_killed_process(victim, seconds, repeatable, monkeypatch, tmp_path):
    def model(v):
        (tmp_path / str(victim())).touch()
        time.sleep(seconds * len(v["x"]))
        return beam_model(v)

    def kill(_driver):
        pids = [int(file.name) for file in tmp_path.iterdir()]
        ours = [p for p in psutil.Process().children(recursive=True) if p.pid in pids]
        # The program that runs Ray's node adopts the model of a killed worker, and is no worker.
        ours = [p for p in ours if p not in psutil.Process().children()]
        for process in ours:
            process.kill()
        return len(ours)

    expected = solve(beam(), evaluations=3000)
    killed = at_solves(monkeypatch, (8, 25), kill)
    result = solve(beam(model), evaluations=3000, workers=2, repeatable=repeatable)
    assert_front_of(result, expected)
    assert len(killed) == 2
    assert all(killed)


def evaluating(folder):
    """The ids of the processes that have evaluated the gated model."""
    return {int(file.name.rpartition("-")[2]) for file in (folder / "seen").glob("*")}


def saved(folder):
    """The record of the run, as far as it has been written."""
    file = folder / "run" / "run.parquet"
    return read_table(file).to_pylist()[0] if file.exists() else {}


def test_a_lost_node_and_one_that_joins_late(tmp_path, unbroken, repeatable):
    token, nodes = secrets.token_hex(), []

    def join(address):
        nodes.append(NodeProcess(token=token, cpus=1, head=address))
        nodes[-1].wait()
        return nodes[-1]

    def family(node):
        return psutil.Process(node._process.pid).children(recursive=True)

    def works(node):
        return evaluating(tmp_path) & {process.pid for process in family(node)}

    (tmp_path / "hold").touch()
    try:
        head = join(None)
        doomed = join(head.address)
        command = [*GATED, f"address='{head.address}'", f"repeatable={repeatable}"]
        command.append("checkpoint_every=0.5")
        variables = {
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN_PATH": head.token_path,
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        }
        with Program(*command, cwd=tmp_path, **variables) as program:
            eventually(lambda: works(doomed) or program.poll() is not None)
            eventually(lambda: len(json.loads(saved(tmp_path).get("hosts", "{}"))) == 2)
            for process in family(doomed):
                process.kill()
            late = join(head.address)
            eventually(lambda: works(late) or program.poll() is not None)
            (tmp_path / "hold").unlink()
            code, _, err = program.finish()
    finally:
        NodeProcess.close_all(nodes)
    assert code == 0, err
    result = load(tmp_path / "run")
    assert_front_of(result, unbroken)
    assert len(json.loads(result.run["hosts"])) == 3


# test_kills.py kills a driver without the surrogate in both modes, and the next test kills one that
# has it and takes outcomes as they arrive.
@pytest.mark.parametrize(
    ("budget", "surrogate", "step", "repeatable"), [(3000, False, 70, False), (200, True, 45, True)]
)
def test_the_driver_killed_twice(budget, surrogate, step, repeatable, tmp_path, monkeypatch):
    def checkpointed():
        return saved(tmp_path).get("evaluations", 0)

    (tmp_path / "hold").touch()
    command = [*GATED, "workers=2", "checkpoint_every=0.2", "record=true"]
    command += [f"evaluations={budget}", f"surrogate={surrogate}", f"repeatable={repeatable}"]
    for _ in range(2):
        wanted = checkpointed() + step
        with Program(*command, cwd=tmp_path) as program:
            eventually(lambda wanted=wanted: checkpointed() >= wanted)
            program.kill()
            eventually(lambda program=program: not program.family())
        assert load(tmp_path / "run").status == "running"
    (tmp_path / "hold").unlink()
    with Program(*command, cwd=tmp_path) as program:
        code, _, err = program.finish()
    assert code == 0, err
    assert "resuming at" in err
    monkeypatch.chdir(tmp_path)
    unbroken = solve(gated_model.problem(), evaluations=budget, surrogate=surrogate)
    assert_front_of(load("run"), unbroken)
    assert len(pd.read_parquet("run/evaluations")) == budget


def test_a_kill_loses_only_the_evaluations_in_flight(tmp_path):
    (tmp_path / "model.py").write_text(LOGGING_MODEL)
    command = ["-m", "bnb_ray.run", "problem.source=model.py:problem", "evaluations=60", "out=run"]
    command += ["workers=3", "repeatable=false"]

    def logged(name):
        return (tmp_path / name).read_text().split() if (tmp_path / name).exists() else []

    with Program(*command, cwd=tmp_path) as program:
        # All workers are stuck, and long before the next periodic checkpoint.
        eventually(lambda: len(logged("begun")) == len(logged("done")) + 3 > 25)
        done = logged("done")
        eventually(lambda: load(tmp_path / "run").evaluations == len(logged("done")))
        program.kill()
        eventually(lambda: not program.family())
    (tmp_path / "free").touch()
    with Program(*command, cwd=tmp_path) as program:
        assert program.finish()[0] == 0
    assert set(map(float, done)) <= set(load(tmp_path / "run").evaluated["x"])
    # Four designs are evaluated again, to see that the model is the same.
    assert len(logged("done")) <= 60 + 4


def test_a_disk_that_really_fills(tmp_path):
    mount = 'mount -t tmpfs -o size=1m none disk && "$@"'
    code = """if True:
        import pathlib, bnb_ray
        settings = dict(workers=0, out="disk/run", progress=False, surrogate=False)
        problem = bnb_ray.problems.get("brake")
        first = bnb_ray.minimize(problem, evaluations=500, **settings)
        filler = pathlib.Path("disk/filler")
        try:
            filler.write_bytes(bytes(2**20))
        except OSError:
            pass
        try:
            bnb_ray.minimize(problem, evaluations=1000, **settings)
        except OSError as error:
            print(error)
        assert bnb_ray.load("disk/run").front.equals(first.front)
        filler.unlink()
        print(bnb_ray.minimize(problem, evaluations=1000, **settings).evaluations)
    """
    prefix = ["unshare", "--mount", "sh", "-c", mount, "sh"]
    (tmp_path / "disk").mkdir()
    if subprocess.run([*prefix, "true"], cwd=tmp_path, capture_output=True).returncode:
        pytest.skip("mounting a small file system needs root")
    with Program("-c", code, cwd=tmp_path, prefix=prefix) as program:
        status, out, err = program.finish()
    assert status == 0, err
    assert "No space left on device); its last checkpoint is whole" in out
    assert out.endswith("1000\n")
