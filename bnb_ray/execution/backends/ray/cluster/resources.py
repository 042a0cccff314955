"""The CPUs and memory this process may use. Ray's own detection ignores affinity and SLURM."""

import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import psutil

from bnb_ray.errors import InputError
from bnb_ray.settings import Settings

CGROUPS = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")
MEBIBYTE = 2**20


def usable_cpus() -> int:
    """The fewest CPUs that the affinity, the cgroup quotas and SLURM allow. It is at least 1."""
    has_affinity = hasattr(os, "sched_getaffinity")
    limits = [len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1]
    for folder in _cgroup_folders("cpu"):
        quota = _numbers(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(quota) == 2:
            limits.append(math.ceil(quota[0] / quota[1]))
    if granted := _slurm("SLURM_CPUS_PER_TASK") or _slurm("SLURM_CPUS_ON_NODE"):
        limits.append(granted)
    return min(limits)


def usable_memory() -> int:
    """The bytes of memory that the machine has, or fewer if a cgroup or SLURM sets a limit."""
    limits = [psutil.virtual_memory().total]
    for folder in _cgroup_folders("memory"):
        limits += _numbers(folder, "memory.max", "memory.limit_in_bytes")
    granted = _slurm("SLURM_MEM_PER_NODE") or usable_cpus() * _slurm("SLURM_MEM_PER_CPU")
    return min(*limits, granted * MEBIBYTE or limits[0])


def evaluations_at_once(settings: Settings, cpus: float, gpus: float) -> int:
    """The number of evaluations that fit on a node. None of them gets parts of several GPUs."""
    room, each = cpus // (settings.cpus_per_evaluation or 1), settings.gpus_per_evaluation
    if each and gpus < math.inf:
        room = min(room, gpus // each if each >= 1 else gpus * int(1 / each + 1e-9))
    return int(room)


def refuse_too_much(settings: Settings, nodes: Sequence[tuple[float, float]]) -> None:
    """Raise InputError if an evaluation fits on none of the nodes, given as `(cpus, gpus)`."""
    asked = {key: getattr(settings, key) for key in ("cpus_per_evaluation", "gpus_per_evaluation")}
    if not any(asked.values()) or any(evaluations_at_once(settings, *node) for node in nodes):
        return
    for (key, value), most in zip(asked.items(), map(max, zip(*nodes, strict=True)), strict=True):
        if value and value > most:
            raise InputError(f"{key}={value:g}, but no node has more than {most:g}: ask for less")
    both = " and ".join(f"{key}={value or 1:g}" for key, value in asked.items())
    raise InputError(f"{both}, but no node has that much of both: ask for less")


def _slurm(name: str) -> int:
    value = os.environ.get(name, "")
    return int(value) if value.isdigit() else 0


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and those above it, since all their limits apply."""
    if not OWN_CGROUPS.exists():
        return
    for line in OWN_CGROUPS.read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (CGROUPS / controllers / folder for folder in (own, *own.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """The whole numbers in those of the files that exist. `max` and -1 mean no limit."""
    files = (folder / name for name in names)
    words = " ".join(file.read_text() for file in files if os.access(file, os.R_OK)).split()
    return [int(word) for word in words if word.isdigit()]
