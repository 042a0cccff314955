"""The cores of a program that runs several MPI ranks or threads."""

import contextlib
import functools
import os
import re
import socket
import sys
from collections.abc import Iterator
from pathlib import Path

from bnb_ray.execution.model.environment import CPUS, thread_counts
from bnb_ray.execution.processes import LAUNCHER

_RANKS = re.compile(r"(?:^| )(?:-n|-np|--np|--n|--ntasks)[ =]?(\d+)(?: |$)")


def ranks_of(words: list[str]) -> int | None:
    """The number of ranks that the command starts: 0 if unstated, and None without MPI."""
    for index, word in enumerate(words):
        if LAUNCHER.fullmatch(Path(word).name):
            stated = _RANKS.search(" ".join(words[index + 1 :]))
            return int(stated[1]) if stated else 0
    return None


@contextlib.contextmanager
def with_own_cores(words: list[str], variables: dict[str, str]) -> Iterator[dict[str, str]]:
    """Yield the command's environment, in which its ranks divide the evaluation's CPUs.

    Within the context, the processes that this thread starts are bound to cores that no other
    evaluation has, if enough are free. Left to itself, an MPI launcher would bind every evaluation
    to the same first cores.
    """
    cpus, ranks = int(variables.get(CPUS, 0)), ranks_of(words)
    if cpus and ranks is not None:
        variables |= thread_counts(max(cpus // (ranks or cpus), 1))
    wanted = (cpus > 1 or ranks is not None) and 0 < max(ranks or 0, 1) <= cpus
    if not (wanted and sys.platform == "linux" and hasattr(os, "sched_setaffinity")):
        yield variables
        return
    with contextlib.ExitStack() as claims:
        allowed, cores = os.sched_getaffinity(0), set[int]()
        for cpu in sorted(allowed, key=_place):
            if len(cores) < cpus and _claim(cpu, claims):
                cores.add(cpu)
        if len(cores) == cpus:
            os.sched_setaffinity(0, cores)
            claims.callback(os.sched_setaffinity, 0, allowed)
        else:
            claims.close()
        yield variables


def _claim(cpu: int, claims: contextlib.ExitStack) -> bool:
    """Try to lock this CPU for the whole machine, and return whether that worked.

    The lock is an abstract socket name, which is released when its process ends.
    """
    lock = claims.enter_context(socket.socket(socket.AF_UNIX))
    try:
        lock.bind(f"\0bnb-ray-cpu-{cpu}")
    except OSError:
        lock.close()
        return False
    return True


@functools.cache
def _place(cpu: int) -> tuple[int, ...]:
    """Sort CPUs by socket and core, so that a core's two threads go to one evaluation."""
    folder = Path(f"/sys/devices/system/cpu/cpu{cpu}/topology")
    try:
        return (
            *(int((folder / name).read_text()) for name in ("physical_package_id", "core_id")),
            cpu,
        )
    except (OSError, ValueError):
        return (cpu,)
