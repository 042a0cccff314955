"""What SLURM granted this job, and the site's settings."""

import contextlib
import ipaddress
import os
import re
import shlex
import socket
import subprocess
from dataclasses import dataclass

import psutil

from bnb_ray.errors import InputError, unknown

# srun takes most of SLURM's variables as options. They describe the whole job, or even the job from
# which this one was submitted, and may contradict each other. These only say where the job is.
_FOR_SRUN = re.compile(
    r"SLURM_(CONF.*|CLUSTER_NAME|WORKING_CLUSTER|JWT|STEPMGR|HET_SIZE|SUBMIT_.*|ARRAY_.*|JOB.*"
    r"|NODELIST.*|NODE_ALIASES.*|RESTART_COUNT)"
)


@dataclass(frozen=True)
class Node:
    """A node of the job. `component` numbers the parts of a heterogeneous job."""

    name: str
    cpus: int
    component: int | None = None

    def srun(self) -> list[str]:
        """The command that runs a program there, with all that the job has on it."""
        return [
            "srun",
            *([] if self.component is None else [f"--het-group={self.component}"]),
            "--nodes=1",
            "--ntasks=1",
            "--ntasks-per-node=1",
            f"--nodelist={self.name}",
            f"--cpus-per-task={self.cpus}",
            "--cpu-bind=none",
            "--mpi=none",
            "--export=ALL",
            "--job-name=ray-node",
            *shlex.split(os.environ.get("BNB_RAY_SRUN_FLAGS", "")),
        ]


def granted_nodes() -> list[Node]:
    """All nodes of the job, beginning with this one."""
    variables = os.environ
    if "SLURM_JOB_NODELIST" not in variables:
        raise InputError("this is not a SLURM job: submit the script with sbatch")
    components: dict[int | None, str] = {None: ""}
    if variables.get("SLURM_JOB_ID_HET_GROUP_0", "") == variables.get("SLURM_JOB_ID"):
        components = {i: f"_HET_GROUP_{i}" for i in range(int(variables["SLURM_HET_SIZE"]))}
    nodes = []
    for component, suffix in components.items():
        names = scontrol("show", "hostnames", variables[f"SLURM_JOB_NODELIST{suffix}"]).split()
        # Written like 32(x2),8.
        runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", variables[f"SLURM_JOB_CPUS_PER_NODE{suffix}"])
        counts = [int(cpus) for cpus, times in runs for _ in range(int(times or 1))]
        nodes += [Node(name, cpus, component) for name, cpus in zip(names, counts, strict=True)]
    return sorted(nodes, key=lambda node: node.name != variables.get("SLURMD_NODENAME"))


def srun_environment() -> dict[str, str]:
    return {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("SLURM_", "SRUN_")) or _FOR_SRUN.fullmatch(name)
    }


def scontrol(*arguments: str) -> str:
    done = subprocess.run(["scontrol", *arguments], capture_output=True, text=True, check=False)
    if done.returncode:
        raise OSError(f"scontrol {' '.join(arguments)}: {' '.join(done.stderr.split())}")
    return done.stdout


def reachable_ip() -> str:
    """An IPv4 address of this machine for the other nodes to call."""
    up = {name for name, state in psutil.net_if_stats().items() if state.isup}
    by_interface = {
        name: address.address
        for name, addresses in psutil.net_if_addrs().items()
        for address in reversed(addresses)
        if name in up and address.family == socket.AF_INET
    }
    if chosen := os.environ.get("BNB_RAY_INTERFACE"):
        if chosen not in by_interface:
            raise unknown("BNB_RAY_INTERFACE", chosen, by_interface)
        return by_interface[chosen]
    candidates = list(by_interface.values())
    # Other nodes know this one by its name. Debian, though, gives the name a loopback address.
    with contextlib.suppress(OSError):
        candidates.insert(0, socket.gethostbyname(socket.gethostname()))
    return min(candidates, key=lambda ip: ipaddress.ip_address(ip).is_loopback)


def site_count(name: str, default: int) -> int:
    value = os.environ.get(name) or str(default)
    if not value.isdigit():
        raise InputError(f"{name}={value}: give a whole number, 0 or more")
    return int(value)
