"""What run.sbatch runs: it starts Ray and the driver, and requeues if time runs out."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from bnb_ray.cli import jobs
from bnb_ray.cli.command import REQUEUES, Command
from bnb_ray.errors import InputError
from bnb_ray.execution.backends.ray.cluster.connection import private_token
from bnb_ray.execution.backends.ray.cluster.launch import LOOPBACK, NodeProcess
from bnb_ray.execution.handlers import handling
from bnb_ray.execution.model.launchers import NODES
from bnb_ray.execution.stopping import SIGNALS
from bnb_ray.execution.streams import forgive_write_errors

from .allocation import (
    Node,
    granted_nodes,
    grouped,
    job_id,
    reachable_ip,
    scontrol,
    site_count,
    srun_environment,
)

# The nodes get this many seconds to join, which is enough to import Ray from a busy shared file
# system.
JOIN_SECONDS = 60
# Within this many seconds, the log says that a node has joined or left.
WATCH_SECONDS = 1.0


def main(arguments: Sequence[str]) -> int:
    requeues = site_count("BNB_RAY_REQUEUES", REQUEUES)
    with handling(jobs.interrupt, SIGNALS):
        code = jobs.reported(lambda: _run(arguments))
    if code != jobs.SIGNALLED + signal.SIGUSR1:
        return code
    if site_count("SLURM_RESTART_COUNT", 0) >= requeues:
        _say(f"requeued {requeues} times already (BNB_RAY_REQUEUES): submit it again to go on")
        return code
    _say("near the time limit: requeueing, to go on from the checkpoint")
    scontrol("requeue", job_id())
    return code


def _run(arguments: Sequence[str]) -> int:
    # A mistake in the arguments is reported before any node starts.
    plan = Command(arguments).plan
    nodes = granted_nodes()
    if plan.out is None:
        # A requeued job keeps its number, and so finds its checkpoint.
        arguments = [*arguments, f"out=results/{plan.label}-slurm-{os.environ['SLURM_JOB_ID']}"]
    if any(job.settings.workers == 0 or job.settings.address for job in plan.jobs):
        _say("workers=0 or address is set, so no Ray is started on the allocation")
        return _drive(arguments, {}, {})
    sizes = {job.settings.cpus_per_evaluation or 1 for job in plan.jobs}
    groups = grouped(nodes, max(sizes))
    spanning = max(sizes) > max(node.cpus for node in nodes)
    if spanning and len(sizes) > 1:
        raise InputError(
            f"cpus_per_evaluation={max(sizes)} takes several nodes, and so cannot be swept with "
            "other values in one job: submit a job for each"
        )
    if spanning:
        _say(
            f"each evaluation has {len(groups[0])} nodes, on which its srun or mpirun starts ranks"
        )
    if all(job.settings.workers == 1 and not job.settings.gpus_per_evaluation for job in plan.jobs):
        # With one evaluation at a time, its ranks may go to any node.
        groups = [nodes]
    if idle := len(nodes) - sum(map(len, groups)):
        _say(f"{idle} of the nodes stay idle, since they have too few CPUs for another evaluation")
    with _cluster(groups) as (head, others):
        token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN_PATH": head.token_path}
        return _drive([*arguments, f"address={head.address}"], token, others)


@contextlib.contextmanager
def _cluster(groups: list[list[Node]]) -> Iterator[tuple[NodeProcess, dict[Node, NodeProcess]]]:
    """Start the head here, and a Ray node on the first machine of each other group.

    Each has all the CPUs of its group. Nodes that are late join when they can.
    """
    group_of = {group[0]: group for group in groups}
    here, *elsewhere = group_of

    def cpus(node: Node) -> int:
        return sum(each.cpus for each in group_of[node])

    def share(node: Node) -> dict[str, str]:
        return {NODES: ",".join(f"{each.name}:{each.cpus}" for each in group_of[node])}

    join_seconds = site_count("BNB_RAY_JOIN_SECONDS", JOIN_SECONDS)
    token, ip = private_token(), reachable_ip() if elsewhere else LOOPBACK
    others: dict[Node, NodeProcess] = {}
    head = NodeProcess(
        token=token, cpus=cpus(here), ip=ip, environment={**os.environ, **share(here)}
    )
    try:
        head.wait()
        # Each node gets its own step, because SLURM ends a whole step when it loses any of its
        # nodes.
        for node in elsewhere:
            others[node] = NodeProcess(
                token=token,
                cpus=cpus(node),
                ip=None,
                head=head.address,
                head_folder=str(Path(head.token_path).parent),
                prefix=node.srun(),
                environment=srun_environment() | share(node),
            )
        _await_joining(others, time.monotonic() + join_seconds)
        joined = [here, *(node for node, process in others.items() if process.address)]
        up = [each for node in joined for each in group_of[node]]
        _say(
            f"Ray is up at {head.address} on {len(up)} of {sum(map(len, groups))} nodes,"
            f" with {sum(node.cpus for node in up)} CPUs"
        )
        yield head, others
    finally:
        # A second signal must not cut the cleaning short.
        with handling(lambda _: None, SIGNALS):
            NodeProcess.close_all(list(others.values()))
            head.close()


def _await_joining(others: dict[Node, NodeProcess], deadline: float) -> None:
    """Wait for the nodes. If all fail, raise OSError rather than waste the allocation."""
    failures = []
    for node, process in others.items():
        try:
            process.wait(max(0, deadline - time.monotonic()))
        except OSError as error:
            failures.append(f"on {node.name}, {error}")
    if failures and len(failures) == len(others):
        raise OSError(
            f"no other node joined: {failures[0]}: mend that, perhaps with BNB_RAY_SRUN_FLAGS or"
            " BNB_RAY_INTERFACE, or ask for one node"
        )


def _drive(arguments: Sequence[str], token: dict[str, str], nodes: dict[Node, NodeProcess]) -> int:
    """Run the command line, pass signals on to it, and return its exit code."""
    inherited = {k: v for k, v in os.environ.items() if not (token and k == "RAY_AUTH_TOKEN")}
    command = [sys.executable, "-u", "-m", "bnb_ray.run", *arguments]
    driver = subprocess.Popen(command, env=inherited | token)
    watched = dict(nodes)
    late = {node for node, process in nodes.items() if not process.address}
    signals: list[int] = []

    def pass_on(number: int) -> None:
        signals.append(number)
        driver.send_signal(number)

    with handling(pass_on, SIGNALS):
        while driver.poll() is None:
            for node, process in list(watched.items()):
                if not process.running:
                    _say(f"going on without {node.name}: {watched.pop(node).last_words}")
                elif node in late and process.address:
                    late.remove(node)
                    _say(f"{node.name} has joined")
            with contextlib.suppress(subprocess.TimeoutExpired):
                driver.wait(WATCH_SECONDS)
    if driver.returncode >= 0:
        return driver.returncode
    # A driver that crashes after the warning of the time limit also has a checkpoint, and so is
    # requeued.
    warned = signals[-1:] == [signal.SIGUSR1]
    return jobs.SIGNALLED + (signal.SIGUSR1 if warned else -driver.returncode)


def _say(text: str) -> None:
    print(f"bnb-ray: {text}", file=sys.stderr, flush=True)


if __name__ == "__main__":
    forgive_write_errors()
    sys.exit(jobs.reported(lambda: main(sys.argv[1:])))
