"""The command and the environment with which `ray start` starts a private node."""

import importlib.util
import json
import os
import site
import socket
import sys
from pathlib import Path
from typing import Any

from bnb_ray.execution.backends.ray.cluster.resources import usable_memory
from bnb_ray.execution.model import gpus
from bnb_ray.execution.model.environment import OUTPUT_FOLDER, REAL_HOME

# Ray opens its own folder to all users, so that folder lies within our private one.
RAY_FOLDER = "r"
# Solves and outcomes are small arrays, and Ray spills to disk what does not fit.
OBJECT_STORE_BYTES = 256 * 2**20
# Each of these would point the node at another cluster, or overrule its token or its CPUs.
FOREIGN = ("RAY_ADDRESS", "RAY_AUTH_TOKEN", "RAY_REDIS_ADDRESS", "RAY_OVERRIDE_RESOURCES")
# Every process of a private Ray needs these, including the driver. Ray reads them on import.
PRIVATE = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # On any system, this keeps Ray from swapping 127.0.0.1 for the machine's routable address.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    # With this, a model that reserves no GPU sees the same GPUs as its user.
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
}
SETTINGS = {
    "RAY_AUTH_MODE": "token",
    # With statistics off, a head from `ray start` would still report that to Ray's makers.
    "RAY_USAGE_STATS_REPORT_URL": "",
    "RAY_enable_metrics_collection": "false",
    "RAY_task_events_report_interval_ms": "0",
    # A worker that has loaded the model is worth keeping while it waits for the next design.
    "RAY_idle_worker_killing_time_threshold_ms": "3600000",
    # Otherwise workers would start only when the driver connects, and not while it is importing.
    "RAY_enable_worker_prestart": "true",
    "RAY_worker_register_timeout_seconds": "600",
    # Ray's monitor looks at the whole machine, and would kill our workers for another job's memory.
    "RAY_memory_monitor_refresh_ms": "0",
    "RAY_worker_niceness": "0",
    # The model's process ends by itself when its worker does, and cleans up first.
    "RAY_kill_child_processes_on_worker_exit": "false",
    # Solves and outcomes are used only once, so they are sent directly and not through the object
    # store.
    "RAY_max_direct_call_object_size": str(8 * 2**20),
}
# `ray start --address` refuses to run while this variable is off, so it is turned off only for the
# processes which that command starts. Its version check would still ask the system for a route to
# 8.8.8.8, which sends nothing. Replacing the function avoids even that, and does no harm if Ray
# stops using the name.
JOINING = """
import os, sys
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "1"
from ray.scripts.scripts import main
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
if services := sys.modules.get("ray._private.services"):
    services.get_node_ip_address = lambda *_: "127.0.0.1"
main()
"""


def command(request: dict[str, Any], folder: Path) -> list[str]:
    """The command for a `request` from `NodeProcess`. All of its ports are free ones."""
    options = {
        "node-ip-address": request["ip"] or _ip_facing(request["head"]),
        "num-cpus": request["cpus"],
        "num-gpus": _gpus(),
        # On finding a TPU, Ray would query the cloud about it.
        "resources": '{"TPU": 0}',
        "memory": usable_memory(),
        "object-store-memory": OBJECT_STORE_BYTES,
        "include-log-monitor": "false",
        "min-worker-port": 0,
        "max-worker-port": 0,
        "dashboard-agent-listen-port": 0,
        "temp-dir": folder / RAY_FOLDER,
    }
    if request["head"]:
        start = ["-c", JOINING, "start"]
        options["address"] = request["head"]
    else:
        start = ["-m", "ray.scripts.scripts", "start", "--head", "--no-monitor"]
        options |= {"port": 0, "include-dashboard": "false"}
        if importlib.util.find_spec("grpc"):
            # With gRPC installed, Ray starts its client server, whose default port two jobs would
            # share.
            options["ray-client-server-port"] = _free_port()
    flags = [f"--{name}={value}" for name, value in options.items() if value is not None]
    return [sys.executable, "-P", *start, "--block", *flags]


def environment(request: dict[str, Any], folder: Path) -> dict[str, str]:
    """The environment for that command. This also writes the two files that it refers to."""
    # Without this file in its home, a head queries cloud metadata addresses.
    (folder / "ray_bootstrap_config.yaml").write_text("{}")
    (folder / "token").touch(mode=0o600)
    (folder / "token").write_text(request["token"])
    inherited = {
        name: value for name, value in os.environ.items() if name not in (*FOREIGN, *gpus.VARIABLES)
    }
    # The workers must import this package from the same place as this program did.
    paths = [str(Path(__file__).parents[5]), *filter(None, [os.environ.get("PYTHONPATH")])]
    own = {
        "USERPROFILE" if sys.platform == "win32" else "HOME": str(folder),
        REAL_HOME: str(Path.home()),
        OUTPUT_FOLDER: str(folder),
        gpus.VISIBLE: json.dumps({n: os.environ[n] for n in gpus.VARIABLES if n in os.environ}),
        "RAY_AUTH_TOKEN_PATH": str(folder / "token"),
        # With more workers than cores, Ray would start a few at a time, and warn of their number.
        "RAY_worker_maximum_startup_concurrency": str(max(request["cpus"], 2)),
    }
    if not _installed():
        own["PYTHONPATH"] = os.pathsep.join(paths)
    # Python finds packages that were installed with --user through the home folder.
    return {"PYTHONUSERBASE": site.getuserbase(), **inherited, **PRIVATE, **SETTINGS, **own}


def _installed() -> bool:
    """Whether a fresh interpreter finds this very copy of the package."""
    found = (finder.find_spec("bnb_ray", None) for finder in sys.meta_path)
    spec = next(filter(None, found), None)
    return spec is not None and Path(spec.origin or "").parent == Path(__file__).parents[4]


def _gpus() -> int | None:
    """The number of GPUs that the user or SLURM made visible, or None for Ray to count them."""
    count = gpus.count(os.environ)
    return 0 if count is None and "SLURM_JOB_ID" in os.environ else count


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def _ip_facing(head: str) -> str:
    """Our address on the network that leads to the head. No packet is sent."""
    host, _, port = head.rpartition(":")
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect((host, int(port)))
        return str(probe.getsockname()[0])
