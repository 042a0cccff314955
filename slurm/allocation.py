"""What SLURM granted this job, and the site's settings."""

import contextlib
import ipaddress
import itertools
import os
import re
import shlex
import socket
import subprocess
from dataclasses import dataclass

import psutil

from bnb_ray.errors import InputError, unknown
from bnb_ray.execution.model.launchers import MPI_TYPE

# srun takes most of SLURM's variables as options. They describe the whole job, or even the job from
# which this one was submitted, and may contradict each other. So we pass on only these, which say
# where the job is.
_FOR_SRUN = re.compile(
    r"SLURM_(CONF.*|CLUSTER_NAME|WORKING_CLUSTER|JWT|STEPMGR|HET_SIZE|SUBMIT_.*|ARRAY_.*|JOB.*"
    r"|NODELIST.*|NODE_ALIASES.*|RESTART_COUNT)"
)
# The usual names of the interfaces of a cluster's fast network, and of those of containers.
_FABRIC = re.compile(r"ib|hsn|opa")
_VIRTUAL = re.compile(r"docker|virbr|br-|veth|cni|podman|lxc")


@dataclass(frozen=True)
class Node:
    """A node of the job. `component` numbers the parts of a heterogeneous job."""

    name: str
    cpus: int
    component: int | None = None

    def srun(self) -> list[str]:
        """The command that runs a program on this node, with all of the job's CPUs there."""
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
        # The counts are written like 32(x2),8.
        runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", variables[f"SLURM_JOB_CPUS_PER_NODE{suffix}"])
        counts = [int(cpus) for cpus, times in runs for _ in range(int(times or 1))]
        nodes += [Node(name, cpus, component) for name, cpus in zip(names, counts, strict=True)]
    return sorted(nodes, key=lambda node: node.name != variables.get("SLURMD_NODENAME"))


def srun_environment() -> dict[str, str]:
    """The environment for one of our steps. It overlaps, so the model's `srun` need not wait."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("SLURM_", "SRUN_")) or _FOR_SRUN.fullmatch(name)
    }
    # Unlike the option, the variable does no harm before SLURM 20.11, where steps always overlap.
    return kept | {"SLURM_OVERLAP": "1", MPI_TYPE: os.environ.get("SLURM_MPI_TYPE", "")}


def grouped(nodes: list[Node], cpus: int) -> list[list[Node]]:
    """Group the nodes. Each is alone, unless an evaluation with these `cpus` needs several.

    Nodes that are left over at the end are in no group.
    """
    if cpus <= (most := max(node.cpus for node in nodes)):
        return [[node] for node in nodes]
    groups: list[list[Node]] = [[]]
    for node in nodes:
        groups[-1].append(node)
        groups += [[]] * (sum(each.cpus for each in groups[-1]) >= cpus)
    if sum(node.cpus for node in groups[0]) != cpus:
        sizes = list(itertools.accumulate(node.cpus for node in nodes))
        raise InputError(
            f"cpus_per_evaluation={cpus}, but no node has more than {most}: ask for less. "
            f"An MPI solver may take whole nodes, like {' or '.join(map(str, sizes[:3]))} CPUs"
        )
    return groups[:-1]


def job_id() -> str:
    """The id of this job for `scontrol`.

    One task of an array has the array's own number, which by itself would stand for all its tasks.
    """
    array, task = (os.environ.get(f"SLURM_ARRAY_{key}_ID") for key in ("JOB", "TASK"))
    # A job that was submitted from an array's task inherits these two.
    return (
        f"{array}_{task}"
        if task and array == os.environ["SLURM_JOB_ID"]
        else os.environ["SLURM_JOB_ID"]
    )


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
    candidates = [(ip, name) for name, ip in by_interface.items()]
    # Other nodes know this one by its name. Debian, though, gives the name a loopback address.
    with contextlib.suppress(OSError):
        candidates.append((socket.gethostbyname(socket.gethostname()), ""))

    def rank(candidate: tuple[str, str]) -> tuple[bool, ...]:
        ip, name = ipaddress.ip_address(candidate[0]), candidate[1]
        # A link-local address is usually that of the link to the machine's management controller.
        unusable = ip.is_loopback, ip.is_link_local, bool(_VIRTUAL.match(name))
        return (*unusable, bool(name), not _FABRIC.match(name))

    return min(candidates, key=rank)[0]


def site_count(name: str, default: int) -> int:
    value = os.environ.get(name) or str(default)
    if not value.isdigit():
        raise InputError(f"{name}={value}: give a whole number, 0 or more")
    return int(value)
