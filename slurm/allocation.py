"""What SLURM granted this job, and the site's settings."""

import contextlib
import ipaddress
import os
import re
import socket
import subprocess

import psutil

from bnb_ray.errors import InputError, unknown


def granted_cpus() -> dict[str, int]:
    """The CPUs on each node, by SLURM's name for it."""
    if "SLURM_JOB_NODELIST" not in os.environ:
        raise InputError("this is not a SLURM job: submit the script with sbatch")
    names = scontrol("show", "hostnames", os.environ["SLURM_JOB_NODELIST"]).split()
    # Written like 32(x2),8.
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ["SLURM_JOB_CPUS_PER_NODE"])
    counts = [int(cpus) for cpus, times in runs for _ in range(int(times or 1))]
    return dict(zip(names, counts, strict=True))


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
