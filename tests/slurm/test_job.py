"""The real script, submitted with sbatch to a real SLURM of two nodes with two CPUs each."""

import json
import re
import shutil
import sys
from pathlib import Path

import pytest

import bnb_ray
from tests import gated_model
from tests.gated_model import assert_front_of
from tests.processes import eventually, hosts_in
from tests.slurm.private_slurm import obstacle, private_slurm

pytestmark = pytest.mark.slurm

JOB = (gated_model.SOURCE, "evaluations=5000", "seed=1", "surrogate=false")
AS_THEY_ARRIVE = (*JOB, "repeatable=false")
WHOLE = ("--nodes=2", "--cpus-per-task=2")

SHOWN = """
import os, time
from bnb_ray import Problem, Real

def model(v):
    time.sleep(0.5)
    node, threads = os.environ["SLURMD_NODENAME"], os.environ["OPENBLAS_NUM_THREADS"]
    gpus = [int(each) for each in os.environ["CUDA_VISIBLE_DEVICES"].split(",")]
    return {"node": int(node[1]), "threads": int(threads), "gpus": len(gpus)}

p = Problem(model, {"x": Real(0, 1)}, minimize=["node", "threads", "gpus"])
"""
NEEDS_ITS_ENVIRONMENT = """
import os, subprocess
from bnb_ray import Problem, Real

def model(v):
    subprocess.run(["srun", "true"], check=True, timeout=60)
    return {"y": v["x"] * int(os.environ["LICENCE"])}

p = Problem(model, {"x": Real(0, 1)}, minimize=["y"])
"""


@pytest.fixture(scope="module")
def cluster():
    if reason := obstacle():
        pytest.skip(reason)
    with private_slurm() as running:
        yield running


@pytest.fixture
def slurm(cluster, tmp_path):
    """Jobs crawl until `release`. Afterwards no process or temporary folder may be left."""
    cluster.cwd = tmp_path
    (tmp_path / "hold").touch()
    yield cluster
    cluster.run("scancel", "--user=root")
    cluster.wait_until_idle()
    eventually(lambda: not cluster.job_processes(), cluster.job_processes)
    assert list(cluster.temp.glob("bnb-*")) == []


@pytest.fixture(scope="module")
def laptop(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("laptop"))
        problem = gated_model.problem()
        settings = {"seed": 1, "workers": 0, "progress": False, "surrogate": False}
        return bnb_ray.minimize(problem, evaluations=5000, **settings)


@pytest.fixture(params=[True, False], ids=["repeatable", "as_they_arrive"])
def keys(request):
    """For the events after which the two modes go on in different ways."""
    return (*JOB, f"repeatable={request.param}")


def release(slurm):
    (slurm.cwd / "hold").unlink()


def seen(slurm):
    return [file.name.partition("-")[0] for file in slurm.cwd.glob("seen/*")]


def on_both_nodes(slurm, job):
    slurm.wait_for(job, lambda: set(seen(slurm)) == {"n1", "n2"})


def finished(slurm, job, out, laptop):
    release(slurm)
    assert slurm.exit_code(job) == 0, slurm.log(job)
    result = bnb_ray.load(slurm.cwd / out)
    assert_front_of(result, laptop)
    return result


def test_a_job_uses_both_nodes_and_keeps_out_strangers(slurm, laptop):
    awkward = ("problem.label='it\\'s \"a b\" $HOME *'", "problem.sizes=[1, [2,3]]", "out=my run")
    job = slurm.submit(*JOB, *awkward, options=WHOLE, BNB_RAY_INTERFACE="fabric")
    on_both_nodes(slurm, job)
    address = re.search(r"up at (10\.77\.0\.1:\d+) on 2 of 2 nodes, with 4 CPUs", slurm.log(job))[1]

    stranger = (sys.executable, "-m", "bnb_ray.run", f"address={address}", "out=stranger")
    code, said = slurm.attempt(*stranger, RAY_AUTH_TOKEN="guess")
    assert code == 2 and "the cluster wants its token" in said
    tokens = list(slurm.temp.glob("bnb-*/token"))
    assert [file.stat().st_mode & 0o777 for file in tokens] == [0o600, 0o600]
    assert tokens[0].read_text() not in " ".join([*slurm.job_processes(), slurm.log(job)])

    result = finished(slurm, job, "my run", laptop)
    assert len(json.loads(result.run["hosts"])) == 2
    constants = json.loads(result.run["constants"])
    assert constants == {"label": 'it\'s "a b" $HOME *', "sizes": [1, [2, 3]]}


@pytest.mark.skipif(not shutil.which("strace"), reason="needs strace")
def test_the_nodes_contact_only_each_other(slurm):
    strace = "strace -f --seccomp-bpf -e trace=connect,sendto,sendmmsg -A -o trace"
    python = slurm.cwd / "python"
    python.write_text(f'#!/bin/sh\nexec {strace} {sys.executable} "$@"\n')
    python.chmod(0o755)
    release(slurm)
    site = {"BNB_RAY_PYTHON": str(python), "BNB_RAY_SRUN_FLAGS": f"{strace}-n2"}
    job = slurm.submit(*JOB, "evaluations=200", "surrogate=true", **site)
    assert slurm.exit_code(job) == 0 and "2 of 2 nodes" in slurm.log(job)
    for name in ("trace", "trace-n2"):
        hosts = hosts_in((slurm.cwd / name).read_text())
        assert "10.77.0.1" in hosts <= {"10.77.0.1", "127.0.0.1", "::1"}


def test_two_jobs_share_the_nodes_and_one_is_a_sweep(slurm, laptop):
    single = slurm.submit(*AS_THEY_ARRIVE, "out=single")
    on_both_nodes(slurm, single)
    sweep = slurm.submit("-m", *AS_THEY_ARRIVE, "seed=1,2", "out=sweep")
    slurm.wait_for(sweep, lambda: sorted(seen(slurm)) == ["n1", "n1", "n2", "n2"])
    assert slurm.show(single)["JobState"] == "RUNNING"
    finished(slurm, single, "single", laptop)
    assert slurm.exit_code(sweep) == 0
    first, second = (bnb_ray.load(folder) for folder in sorted((slurm.cwd / "sweep").iterdir()))
    assert_front_of(first, laptop)
    assert second.run["finished"]


def test_near_its_time_limit_a_job_requeues_itself_and_finds_its_folder(slurm, laptop):
    # SLURM looks at time limits every 30 s, and warns when the next look might be too late.
    job = slurm.submit(*AS_THEY_ARRIVE, options=("--nodes=2", "--time=60", "--signal=B:USR1@70"))
    # The limit is set only now, since a warning during a slow start would find no run to stop.
    on_both_nodes(slurm, job)
    _, minutes, seconds = map(int, slurm.show(job)["RunTime"].split(":"))
    slurm.run("scontrol", "update", f"JobId={job}", f"TimeLimit={minutes + 2 + (seconds > 20)}")
    slurm.wait_for(job, lambda: "requeueing" in slurm.log(job))
    out = f"results/gated_model-slurm-{job}"
    assert bnb_ray.load(slurm.cwd / out).status == "interrupted"
    slurm.run("scontrol", "update", f"JobId={job}", "TimeLimit=60")
    finished(slurm, job, out, laptop)
    assert slurm.show(job)["Restarts"] == "1" and "resuming at" in slurm.log(job)


def test_a_job_whose_driver_crashes_after_the_warning_is_requeued(slurm, laptop):
    crash = "atexit.register(os.kill, os.getpid(), 9)"
    (slurm.cwd / "model.py").write_text(
        f"{Path(gated_model.__file__).read_text()}\n"
        f"import atexit\nif 'SLURM_RESTART_COUNT' not in os.environ: {crash}\n"
    )
    keys = ("problem.source=model.py:problem", *JOB[1:], "workers=0", "out=run")
    job = slurm.submit(*keys, options=["--nodes=1"])
    slurm.wait_for(job, lambda: seen(slurm))
    slurm.run("scancel", "--batch", "--signal=USR1", job)
    slurm.wait_for(job, lambda: "requeueing" in slurm.log(job))
    eventually(lambda: slurm.show(job)["Restarts"] == "1", lambda: slurm.show(job))
    finished(slurm, job, "run", laptop)
    assert "resuming at" in slurm.log(job)


def test_a_pre_empted_job_checkpoints_and_finishes_later(slurm, keys, laptop):
    job = slurm.submit(*keys, "out=run", options=WHOLE)
    on_both_nodes(slurm, job)
    slurm.run("sbatch", "--wait", "--partition=urgent", *WHOLE, "--wrap=true")
    assert bnb_ray.load(slurm.cwd / "run").status == "interrupted", slurm.log(job)
    finished(slurm, job, "run", laptop)
    assert slurm.show(job)["Restarts"] == "1"


def test_scancel_leaves_a_checkpoint_and_no_process(slurm):
    job = slurm.submit(*JOB, "out=run")
    on_both_nodes(slurm, job)
    slurm.run("scancel", job)
    slurm.wait_until_idle()
    assert slurm.job_processes() == []
    assert (slurm.show(job)["JobState"], slurm.show(job)["Restarts"]) == ("CANCELLED", "0")
    assert bnb_ray.load(slurm.cwd / "run").run["signal"] == 15, slurm.log(job)


def test_a_late_node_is_used_and_with_no_kill_it_may_be_lost(slurm, keys, laptop):
    prolog = slurm.cwd / "prolog"
    prolog.write_text(f"#!/bin/sh\nuntil [ -e {slurm.cwd}/come ]; do sleep 0.1; done\n")
    prolog.chmod(0o755)
    site = {"BNB_RAY_JOIN_SECONDS": "0", "BNB_RAY_SRUN_FLAGS": f"--task-prolog={prolog}"}
    job = slurm.submit(*keys, "out=run", options=("--nodes=2", "--no-kill"), **site)
    slurm.wait_for(job, lambda: seen(slurm) == ["n1"])
    (slurm.cwd / "come").touch()
    on_both_nodes(slurm, job)
    slurm.run("scontrol", "update", "NodeName=n2", "State=DOWN", "Reason=test")
    try:
        slurm.wait_for(job, lambda: "going on without n2" in slurm.log(job))
        finished(slurm, job, "run", laptop)
        assert slurm.show(job)["Restarts"] == "0"
    finally:
        slurm.attempt("scontrol", "update", "NodeName=n2", "State=RESUME")
    # The lost node had no chance to remove its folder.
    for folder in slurm.temp.glob("bnb-*"):
        shutil.rmtree(folder)


def test_losing_the_first_node_requeues_the_job(slurm, keys, laptop):
    job = slurm.submit(*keys, "out=run")
    on_both_nodes(slurm, job)
    slurm.wait_for(job, (slurm.cwd / "run" / "run.parquet").exists)
    slurm.run("scontrol", "update", "NodeName=n1", "State=DOWN", "Reason=test")
    try:
        eventually(lambda: slurm.show(job)["Restarts"] == "1", lambda: slurm.show(job))
    finally:
        slurm.attempt("scontrol", "update", "NodeName=n1", "State=RESUME")
    finished(slurm, job, "run", laptop)
    assert "resuming at" in slurm.log(job)
    for folder in slurm.temp.glob("bnb-*"):
        shutil.rmtree(folder)


def test_another_jobs_variables_do_not_keep_a_node_out(slurm):
    inherited = {"SLURM_MEM_PER_NODE": "3000", "SLURM_GPUS": "8", "SLURM_HINT": "nomultithread"}
    job = slurm.submit(*JOB, "out=run", RAY_AUTH_MODE="disabled", **inherited)
    on_both_nodes(slurm, job)
    release(slurm)
    assert slurm.exit_code(job) == 0


def test_a_job_fails_if_no_other_node_can_start(slurm):
    job = slurm.submit(*JOB, BNB_RAY_SRUN_FLAGS="--nonesuch")
    assert slurm.exit_code(job) == 1
    assert re.search("no other node joined: on n2, .*nonesuch", slurm.log(job))


def test_a_heterogeneous_job_uses_every_component(slurm, laptop):
    options = ("--nodelist=n1", "--cpus-per-task=1", ":", "--nodelist=n2", "--cpus-per-task=2")
    job = slurm.submit(*JOB, "out=run", options=options)
    on_both_nodes(slurm, job)
    assert "2 of 2 nodes, with 3 CPUs" in slurm.log(job)
    finished(slurm, job, "run", laptop)


def test_an_evaluation_gets_its_cpus_and_gpu_on_each_node(slurm):
    job = slurm.submit(*JOB, "cpus_per_evaluation=3", options=WHOLE)
    assert slurm.exit_code(job) == 2
    assert slurm.log(job).startswith("error: cpus_per_evaluation=3, but no node has more than 2")

    (slurm.cwd / "shown.py").write_text(SHOWN)
    keys = ("problem.source=shown.py:p", "cpus_per_evaluation=2", "gpus_per_evaluation=1")
    job = slurm.submit(*keys, "evaluations=20", "out=run", options=(*WHOLE, "--gres=gpu:1"))
    assert slurm.exit_code(job) == 0, slurm.log(job)
    rows = bnb_ray.load(slurm.cwd / "run").evaluated[["node", "threads", "gpus"]]
    assert set(map(tuple, rows.to_numpy())) == {(1, 2, 1), (2, 2, 1)}


def test_the_job_exits_with_the_runs_status(slurm):
    job = slurm.submit("problem=gaer")
    assert slurm.exit_code(job) == 2
    assert re.fullmatch("error: unknown problem 'gaer'.*\n", slurm.log(job))

    (slurm.cwd / "site.sh").write_text(f"export BNB_RAY_PYTHON={sys.executable}\n")
    (slurm.cwd / "bad.py").write_text(
        "from bnb_ray import *\n"
        "p = Problem(lambda v: 1 / 0, variables={'x': Real(0, 1)}, minimize=['f'])\n"
    )
    site = {"BNB_RAY_SETUP": "./site.sh", "BNB_RAY_PYTHON": "false"}
    job = slurm.submit("problem.source=bad.py:p", options=["--nodes=1"], **site)
    assert slurm.exit_code(job) == 1
    assert "up at 127.0.0.1" in slurm.log(job) and "ZeroDivisionError" in slurm.log(job)


def test_a_submitit_sweep_completes_though_a_job_times_out(slurm, laptop):
    sweep = (sys.executable, "-m", "bnb_ray.run", "-m", *JOB, "seed=1,2", "out=sweep")
    launcher = ("hydra/launcher=submitit_slurm", "hydra.launcher.cpus_per_task=2")
    with slurm.start(*sweep, *launcher) as submitter:
        try:
            eventually(lambda: set(seen(slurm)) == {"n1", "n2"} or submitter.poll() is not None)
            task = min(slurm.run("squeue", "--noheader", "--array", "--format=%i").split())
            # What SLURM sends when the time limit is near.
            slurm.run("scancel", "--signal=USR2", task)
            eventually(lambda: slurm.show(task)["Restarts"] == "1")
            first = min((slurm.cwd / "sweep").glob("gated_model-*"))
            assert bnb_ray.load(first).status == "interrupted"
            release(slurm)
            said = submitter.communicate()[0]
        finally:
            submitter.kill()
    assert submitter.returncode == 0 and "2 of 2 jobs ran" in said, said
    assert_front_of(bnb_ray.load(first), laptop)
    written = (first / "run.parquet").read_bytes()
    # Finished jobs check their model on the nodes, and change nothing.
    assert "Submitting 2 jobs" in slurm.run(*sweep, *launcher)
    assert (first / "run.parquet").read_bytes() == written


def test_a_sweep_larger_than_the_largest_array_is_shared_among_its_tasks(slurm):
    sweep = (sys.executable, "-m", "bnb_ray.run", "-m", "evaluations=5", "workers=0", "out=sweep")
    sweep += ("hydra/launcher=submitit_slurm",)
    code, said = slurm.attempt(*sweep, "seed=range(1002)", "hydra.launcher.partition=nonesuch")
    assert code == 1 and "invalid partition" in said.lower() and "Nothing was submitted" in said
    sizes = [file.stat().st_size for file in (slurm.cwd / "sweep").rglob("*.pkl")]
    assert len(sizes) == 3 and max(sizes) < 200_000

    said = slurm.run(*sweep, "seed=range(7)")
    assert "7 jobs as 3 tasks" in said and "7 of 7 jobs ran" in said
    seeds = [bnb_ray.load(folder).run["seed"] for folder in (slurm.cwd / "sweep").glob("truss*")]
    assert sorted(seeds) == [*range(7)]


def test_the_requeue_of_one_task_of_an_array_leaves_the_other_alone(slurm):
    job = slurm.submit(*JOB, "workers=0", options=("--array=0-1", "--nodes=1"))
    eventually(lambda: len(seen(slurm)) == 2)
    # The last task has the array's own number.
    assert slurm.show(f"{job}_1")["JobId"] == job
    slurm.run("scancel", "--batch", "--signal=USR1", f"{job}_1")
    eventually(lambda: slurm.show(f"{job}_1")["Restarts"] == "1")
    other = slurm.show(f"{job}_0")
    assert (other["JobState"], other["Restarts"]) == ("RUNNING", "0")


def test_where_sbatch_exports_nothing_a_job_and_a_sweep_keep_their_settings(slurm):
    (slurm.cwd / "own.py").write_text(NEEDS_ITS_ENVIRONMENT)
    (slurm.cwd / "setup.sh").write_text(
        f"export LICENCE=1 SLURM_CONF={slurm.temp.parent}/slurm.conf"
    )
    site = {"SBATCH_EXPORT": "NONE", "BNB_RAY_SETUP": "./setup.sh"}
    keys = ("problem.source=own.py:p", "evaluations=2", "surrogate=false")
    slurm.run(sys.executable, "-m", "bnb_ray.slurm", **site)
    job = slurm.run("sbatch", "--parsable", "run.sbatch", *keys, "BNB_RAY_REQUEUES=x", **site)
    assert slurm.exit_code(job) == 2 and "BNB_RAY_REQUEUES=x: give" in slurm.log(job)
    job = slurm.run("sbatch", "--parsable", "run.sbatch", *keys, "workers=0", **site)
    assert slurm.exit_code(job) == 0, slurm.log(job)
    sweep = (sys.executable, "-m", "bnb_ray.run", "-m", *keys, "workers=0,1", "out=sweep")
    said = slurm.run(*sweep, "hydra/launcher=submitit_slurm", LICENCE="1", **site)
    assert "2 of 2 jobs ran" in said
