"""What run.sbatch runs: Ray over the allocation, the driver on it, a requeue if time runs out."""

import contextlib
import importlib
import os
import secrets
import shlex
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence

from bnb_ray.cli import jobs
from bnb_ray.cli.command import REQUEUES, Command
from bnb_ray.runtime.backends.ray.cluster.launch import LOOPBACK, NodeProcess
from bnb_ray.runtime.backends.ray.cluster.resources import slurm_memory, usable_memory

from .allocation import granted_cpus, reachable_ip, scontrol, site_count

# Time enough to import Python and Ray from a busy shared file system.
JOIN_SECONDS = 60
# How soon the log says that a node has come or gone.
WATCH_SECONDS = 1.0


def main(arguments: Sequence[str]) -> int:
    requeues = site_count("BNB_RAY_REQUEUES", REQUEUES)
    with jobs.handling(jobs.interrupt):
        code = jobs.reported(lambda: _run(arguments))
    if code != jobs.SIGNALLED + signal.SIGUSR1:
        return code
    if site_count("SLURM_RESTART_COUNT", 0) >= requeues:
        _say(f"requeued {requeues} times already (BNB_RAY_REQUEUES): submit it again to go on")
        return code
    _say("near the time limit: requeueing, to go on from the checkpoint")
    scontrol("requeue", os.environ["SLURM_JOB_ID"])
    return code


def _run(arguments: Sequence[str]) -> int:
    # A mistake in the arguments is reported before any node starts.
    plan = Command(arguments).plan
    cpus = granted_cpus()
    if plan.out is None:
        # A requeued job keeps its number, and so finds its checkpoint.
        arguments = [*arguments, f"out=results/{plan.label}-slurm-{os.environ['SLURM_JOB_ID']}"]
    if any(job.settings.workers == 0 or job.settings.address for job in plan.jobs):
        _say("workers=0 or address is set, so no Ray is started on the allocation")
        return _drive(arguments, {}, {})
    with _cluster(cpus) as (head, others):
        token = {"RAY_AUTH_TOKEN_PATH": head.token_path}
        return _drive([*arguments, f"address={head.address}"], token, others)


@contextlib.contextmanager
def _cluster(cpus: dict[str, int]) -> Iterator[tuple[NodeProcess, dict[str, NodeProcess]]]:
    """The head, here, and a node on each other machine; any that are late join when they can."""
    here = os.environ["SLURMD_NODENAME"]
    token = secrets.token_hex()
    join_seconds = site_count("BNB_RAY_JOIN_SECONDS", JOIN_SECONDS)
    ip = reachable_ip() if len(cpus) > 1 else LOOPBACK
    # On a fresh install this compiles the kernels, which every node would otherwise do at once.
    importlib.import_module("bnb_ray.search.scheduler")
    others: dict[str, NodeProcess] = {}
    head = NodeProcess()
    try:
        head.start(token=token, cpus=cpus[here], memory=_memory(cpus[here]), ip=ip)
        # One step per node: SLURM ends a whole step when it loses any of its nodes.
        for name in [name for name in cpus if name != here]:
            others[name] = NodeProcess(_srun(name, cpus[name]))
        head.wait()
        for name, node in others.items():
            memory = _memory(cpus[name])
            node.start(token=token, cpus=cpus[name], memory=memory, ip=None, head=head.address)
        deadline = time.monotonic() + join_seconds
        for node in others.values():
            with contextlib.suppress(OSError):  # `_drive` reports it.
                node.wait(max(0, deadline - time.monotonic()))
        up = [here, *(name for name, node in others.items() if node.address)]
        _say(
            f"Ray is up at {head.address} on {len(up)} of {len(cpus)} nodes,"
            f" with {sum(cpus[name] for name in up)} CPUs"
        )
        yield head, others
    finally:
        # A second signal must not cut the cleaning short.
        with jobs.handling(lambda _: None):
            NodeProcess.close_all(list(others.values()))
            head.close()


def _memory(cpus: int) -> int:
    return slurm_memory(cpus) or usable_memory()


def _srun(node: str, cpus: int) -> list[str]:
    return [
        "srun",
        "--nodes=1",
        "--ntasks=1",
        "--ntasks-per-node=1",
        f"--nodelist={node}",
        f"--cpus-per-task={cpus}",
        "--cpu-bind=none",
        "--mpi=none",
        "--export=ALL",
        "--job-name=ray-node",
        *shlex.split(os.environ.get("BNB_RAY_SRUN_FLAGS", "")),
    ]


def _drive(arguments: Sequence[str], token: dict[str, str], nodes: dict[str, NodeProcess]) -> int:
    """Run the command line, passing signals on to it; return its exit code."""
    inherited = {k: v for k, v in os.environ.items() if not (token and k == "RAY_AUTH_TOKEN")}
    command = [sys.executable, "-u", "-m", "bnb_ray.run", *arguments]
    driver = subprocess.Popen(command, env=inherited | token)
    watched = dict(nodes)
    late = {name for name, node in nodes.items() if not node.address}
    with jobs.handling(driver.send_signal):
        while driver.poll() is None:
            for name, node in list(watched.items()):
                if not node.running:
                    _say(f"going on without {name}: {watched.pop(name).last_words}")
                elif name in late and node.address:
                    late.remove(name)
                    _say(f"{name} has joined")
            with contextlib.suppress(subprocess.TimeoutExpired):
                driver.wait(WATCH_SECONDS)
    return driver.returncode if driver.returncode >= 0 else jobs.SIGNALLED - driver.returncode


def _say(text: str) -> None:
    print(f"bnb-ray: {text}", file=sys.stderr, flush=True)


if __name__ == "__main__":
    sys.exit(jobs.reported(lambda: main(sys.argv[1:])))
