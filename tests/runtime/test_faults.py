"""Real processes are killed, and the front is still that of the unbroken run."""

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
from bnb_ray.problems import get
from bnb_ray.runtime.backends.ray.cluster.launch import NodeProcess
from bnb_ray.runtime.driver import Driver
from tests import gated_model
from tests.processes import Program, eventually
from tests.toys import beam, beam_model, solve

pytestmark = pytest.mark.faults
GATED = ["-m", "bnb_ray.run", "problem=custom", gated_model.SOURCE, "evaluations=3000", "out=run"]
GATED.append("surrogate=false")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("unbroken"))
        return solve(gated_model.problem(), evaluations=3000).front


def at_solves(monkeypatch, counts, act):
    """Call `act(driver)` when the driver has applied each of these numbers of solves."""
    refill, done = Driver._refill, []

    def acting(self):
        refill(self)
        if self.facts.counts.solves in counts:
            done.append(act(self))

    monkeypatch.setattr(Driver, "_refill", acting)
    return done


@pytest.mark.parametrize("algorithm", ["bnb", "paper"])
def test_a_killed_actor(algorithm, monkeypatch):
    def kill(driver):
        import ray

        actor = driver.facts.archive._actor
        pid = ray.get(actor.__ray_call__.remote(lambda _: os.getpid()))
        os.kill(pid, signal.SIGKILL)
        return pid

    settings = {"algorithm": algorithm, "evaluations": 30_000, "archive_limit": 1000}
    expected = solve(get("truss"), **settings).front
    killed = at_solves(monkeypatch, (3, 5), kill)
    assert solve(get("truss"), workers=2, **settings).front.equals(expected)
    assert len(set(killed)) == 2


@pytest.mark.parametrize("seconds", [0, 0.002], ids=["whole_solves", "spread_batches"])
def test_a_killed_worker(seconds, monkeypatch, tmp_path):
    def model(v):
        (tmp_path / str(os.getpid())).touch()
        time.sleep(seconds * len(v["x"]))
        return beam_model(v)

    def kill(_driver):
        pids = [int(file.name) for file in tmp_path.iterdir()]
        ours = [p for p in psutil.Process().children(recursive=True) if p.pid in pids]
        for process in ours:
            process.kill()
        return len(ours)

    expected = solve(beam(), evaluations=3000).front
    killed = at_solves(monkeypatch, (8, 25), kill)
    result = solve(beam(model), evaluations=3000, workers=2)
    assert result.front.equals(expected)
    assert result.run["failures"] == 0
    assert len(killed) == 2
    assert all(killed)


def evaluating(folder):
    """The ids of the processes that have evaluated the gated model."""
    return {int(file.name.rpartition("-")[2]) for file in (folder / "seen").glob("*")}


def test_a_lost_node_and_one_that_joins_late(tmp_path, unbroken):
    token, nodes = secrets.token_hex(), [NodeProcess() for _ in range(3)]
    head, doomed, late = nodes

    def join(node, address):
        node.start(token=token, cpus=1, memory=2**30, head=address)
        node.wait()

    def family(node):
        return psutil.Process(node._process.pid).children(recursive=True)

    def works(node):
        return evaluating(tmp_path) & {process.pid for process in family(node)}

    (tmp_path / "hold").touch()
    try:
        join(head, None)
        join(doomed, head.address)
        variables = {
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN_PATH": head.token_path,
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        }
        with Program(*GATED, f"address='{head.address}'", cwd=tmp_path, **variables) as program:
            eventually(lambda: works(doomed) or program.poll() is not None)
            for process in family(doomed):
                process.kill()
            join(late, head.address)
            eventually(lambda: works(late) or program.poll() is not None)
            (tmp_path / "hold").unlink()
            code, _, err = program.finish()
    finally:
        NodeProcess.close_all(nodes)
    assert code == 0, err
    result = load(tmp_path / "run")
    assert result.front.equals(unbroken)
    assert len(json.loads(result.run["hosts"])) == 1 + 3


@pytest.mark.parametrize(("budget", "surrogate", "step"), [(3000, False, 70), (200, True, 45)])
def test_the_driver_killed_twice(budget, surrogate, step, tmp_path, monkeypatch):
    def checkpointed():
        file = tmp_path / "run" / "run.parquet"
        return pd.read_parquet(file)["evaluations"][0] if file.exists() else 0

    (tmp_path / "hold").touch()
    command = [*GATED, "workers=2", "checkpoint_every=0.2", "record=true"]
    command += [f"evaluations={budget}", f"surrogate={surrogate}"]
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
    unbroken = solve(gated_model.problem(), evaluations=budget, surrogate=surrogate).front
    assert load("run").front.equals(unbroken)
    assert len(pd.read_parquet("run/evaluations")) == budget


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
