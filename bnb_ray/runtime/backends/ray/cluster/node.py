"""One Ray node, as a program. `launch.NodeProcess` runs it, here or through `srun`.

It imports Ray, and then waits for a line of JSON on standard input: `token`, `cpus`, `memory`,
`ip`, and `head` (the address to join, or null). It starts Ray, and answers in lines of JSON:
`token_path` and `address`, then `stream` and `text` for whatever the model prints. It lives until
its input has more to say or ends, or its parent dies. Then it kills every process below it and
removes its folder.

Signals do not end it: a terminal or SLURM sends them to all processes at once, and the driver needs
Ray for a moment longer to write its checkpoint.
"""

import contextlib
import ctypes
import gc
import importlib
import json
import os
import select
import shutil
import signal
import socket
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from bnb_ray.runtime.backends.ray.cluster import fork_server, worker_entry

# A socket's path may have 103 bytes on macOS and 107 on Linux. Ray adds 68, and our folder 13.
LONGEST_TEMP_ROOT = 22
# Solves and outcomes are small arrays, and Ray spills to disk what does not fit.
OBJECT_STORE_BYTES = 256 * 2**20
POLL_SECONDS = 0.2
# How often to look for the raylet during its first second.
RAYLET_POLLS = 100
PR_SET_CHILD_SUBREAPER = 36
# From a terminal, from SLURM, and submitit's warning of the time limit.
IGNORED = {signal.SIGINT, signal.SIGHUP, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2}
# What the agents would report to the raylet, which waits for it. -1 is Ray's word for no port;
# the last must be a number in range, and is used only by a task that has a `runtime_env`.
AGENT_PORTS = {
    "metrics_agent_port": -1,
    "metrics_export_port": -1,
    "dashboard_agent_listen_port": -1,
    "runtime_env_agent_port": 1,
}
# The raylet insists on a process for each agent, and dies with it. The shell drops added flags.
IDLE_AGENT = 'sh -c "exec sleep 2147483647"'
ONE_THREAD = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)
# Each would point the node at another cluster, or overrule the token or CPUs it is given.
FOREIGN = ("RAY_ADDRESS", "RAY_AUTH_TOKEN", "RAY_REDIS_ADDRESS", "RAY_OVERRIDE_RESOURCES")
SYSTEM_CONFIG = {
    "enable_metrics_collection": False,
    "task_events_report_interval_ms": 0,
    # A worker that has loaded the kernels is worth keeping while it waits for the next solve.
    "idle_worker_killing_time_threshold_ms": 3_600_000,
    # Otherwise workers start only when the driver connects, and it waits for them.
    "enable_worker_prestart": True,
    "prestart_worker_first_driver": False,
    # Ray's monitor looks at the whole machine, and would kill our workers for another job's memory.
    "memory_monitor_refresh_ms": 0,
    "worker_niceness": 0,
    # Solves and outcomes are used once, so a trip through the object store is a detour.
    "max_direct_call_object_size": 8 * 2**20,
}
# Ray writes these into a worker's output to say whose it is.
LOG_MARKERS = (":job_id:", ":task_name:", ":actor_name:", ":task_attempt_", ":info_message:")


def main() -> None:
    parent = os.getppid()
    # Ray's servers inherit the mask; workers clear it.
    signal.pthread_sigmask(signal.SIG_BLOCK, IGNORED)
    root = tempfile.gettempdir()
    short = len(os.fsencode(root)) <= LONGEST_TEMP_ROOT
    folder = Path(tempfile.mkdtemp(prefix="bnb-", dir=root if short else "/tmp"))
    try:
        worker_environment = prepare_environment(folder)
        gc.disable()  # Imports make little garbage, and looking for it slows them.
        importlib.import_module("ray")
        if sys.platform == "linux":
            # What a dead worker had started then becomes our child, and is found when we close.
            ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
            fork_server.start(worker_environment)
        gc.enable()
        # Unbuffered, so that `select` sees whatever follows the line.
        line = os.fdopen(0, "rb", buffering=0, closefd=False).readline()
        if line.startswith(b"{"):
            serve(start_ray(json.loads(line), folder, worker_environment), parent)
    except BrokenPipeError:
        pass  # The driver has gone.
    except Exception as error:
        # The folder is about to go, and with it the servers' own account.
        logs_written = folder.glob("session_latest/logs/*.err")
        reasons = [file.read_text(errors="replace").partition("\n")[0] for file in logs_written]
        print(repr(error), *filter(None, reasons), file=sys.stderr, flush=True)
    finally:
        kill_descendants()
        shutil.rmtree(folder, ignore_errors=True)
    # Ray's clients would spend their exit trying to reach the servers just killed.
    os._exit(0)


def serve(node: Any, parent: int) -> None:
    say(token_path=os.environ["RAY_AUTH_TOKEN_PATH"], address=node.gcs_address)
    logs, read_so_far = Path(node.get_logs_dir_path()), dict[Path, int]()
    closing = False
    while not closing:
        closing = bool(select.select([0], [], [], POLL_SECONDS)[0]) or os.getppid() != parent
        for stream, text in new_output(logs, read_so_far):
            say(stream=stream, text=text)
        if not closing and node.dead_processes():
            raise RuntimeError(f"Ray's {node.dead_processes()[0][0]} has died")


def start_ray(request: dict[str, Any], folder: Path, worker_environment: dict[str, str]) -> Any:
    """Start the raylet, and on a head the GCS; return Ray's handle on them."""
    from ray._private import accelerators, node, parameter

    token = Path(os.environ["RAY_AUTH_TOKEN_PATH"])
    token.touch(mode=0o600)
    token.write_text(request["token"])
    poll_for_the_raylet()
    leave_out_helpers(prestarted=request["cpus"] + (request["head"] is None))
    parameters: dict[str, Any] = {
        "gcs_address": request["head"],
        "node_ip_address": request["ip"] or ip_facing(request["head"]),
        "num_cpus": request["cpus"],
        # Tasks ask for no accelerator, and on finding a TPU Ray would query the cloud about it.
        "num_gpus": 0,
        "resources": dict.fromkeys(accelerators.get_all_accelerator_resource_names() - {"GPU"}, 0),
        "memory": request["memory"],
        "object_store_memory": OBJECT_STORE_BYTES,
        "temp_dir": str(folder),
        "worker_path": worker_entry.__file__,
        "env_vars": worker_environment,
        "include_dashboard": False,
        "include_log_monitor": False,
        "no_monitor": True,
        "_system_config": None if request["head"] else dict(SYSTEM_CONFIG),
    }
    is_head = request["head"] is None
    return node.Node(parameter.RayParams(**parameters), head=is_head, shutdown_at_exit=False)


def ip_facing(head: str) -> str:
    """Our address on the network that leads to the head. No packet is sent."""
    host, _, port = head.rpartition(":")
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect((host, int(port)))
        return str(probe.getsockname()[0])


def prepare_environment(folder: Path) -> dict[str, str]:
    """Set what Ray reads when imported; return what workers must have instead."""
    # Without this file in its home, a head's dashboard process queries cloud metadata addresses.
    # That process is left out below; the file covers a release of Ray that starts it another way.
    (folder / "ray_bootstrap_config.yaml").write_text("{}")
    for_workers = {"HOME": str(Path("~").expanduser())}
    for name in FOREIGN:
        os.environ.pop(name, None)
    for name in ONE_THREAD:
        os.environ[name] = os.environ.get(name) or "1"
    os.environ.update(
        HOME=str(folder),
        RAY_AUTH_TOKEN_PATH=str(folder / "token"),
        RAY_USAGE_STATS_ENABLED="0",
        # Our address is always given. With this on, Ray would still probe the route to 8.8.8.8.
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    )
    os.environ[worker_entry.FORK_SERVER] = str(folder / "forks")
    return for_workers


def leave_out_helpers(prestarted: int) -> None:
    """Keep Ray from starting its dashboard and two agents, for which it has no switch.

    Each is a Python process that Ray would wait for. Without them tasks cannot have a
    `runtime_env`. `prestarted` workers start at once; Ray's own count omits the archive actor's.
    """
    from ray._private import node, services

    flags = {
        "--dashboard_agent_command": IDLE_AGENT,
        "--runtime_env_agent_command": IDLE_AGENT,
        "--num_prestart_python_workers": str(prestarted),
        "--maximum_startup_concurrency": str(min(prestarted, (os.cpu_count() or 1) + 1)),
    }
    start_process = services.start_ray_process

    def start_with_our_flags(command: list[str], *args: Any, **kwargs: Any) -> Any:
        given = dict(word.partition("=")[::2] for word in command)
        if "--dashboard_agent_command" in given:
            for name, port in AGENT_PORTS.items():
                Path(given["--session_dir"], f"{name}_{given['--node_id']}").write_text(str(port))
            # Of two values for a flag, the raylet takes the last.
            command = command + [f"{name}={value}" for name, value in flags.items()]
        return start_process(command, *args, **kwargs)

    vars(services)["start_ray_process"] = start_with_our_flags
    type.__setattr__(node.Node, "start_api_server", lambda *_, **__: None)


def poll_for_the_raylet() -> None:
    """Ray looks for its new raylet after a tenth of a second, and then only once a second."""
    from ray import _raylet
    from ray._private import services

    get_node = vars(services)["get_node"]

    def once_registered(address: str, node_id: str) -> Any:
        nodes = vars(_raylet)["GcsClient"](address=address).get_all_node_info
        for _ in range(RAYLET_POLLS):
            if node_id in (each.hex() for each in nodes()):
                break
            time.sleep(1 / RAYLET_POLLS)
        return get_node(address, node_id)

    vars(services)["get_node"] = once_registered


def new_output(logs: Path, read_so_far: dict[Path, int]) -> Iterator[tuple[str, str]]:
    """The whole lines that workers have printed since the last call, with their stream's name."""
    for file in logs.glob("worker-*"):
        start = read_so_far.get(file, 0)
        if file.stat().st_size <= start:
            continue
        with file.open("rb") as stream:
            stream.seek(start)
            whole, newline, _ = stream.read().rpartition(b"\n")
        read_so_far[file] = start + len(whole + newline)
        lines = (whole + newline).decode(errors="replace").splitlines(keepends=True)
        if text := "".join(line for line in lines if not line.startswith(LOG_MARKERS)):
            yield f"std{file.suffix[1:]}", text


def say(**message: str) -> None:
    print(json.dumps(message), flush=True)


def kill_descendants() -> None:
    """Nothing in Ray needs saving, and asking it to stop takes a second or more."""
    while descendants := psutil.Process().children(recursive=True):
        for process in descendants:
            with contextlib.suppress(psutil.Error):
                process.kill()
        for process in descendants:
            with contextlib.suppress(ChildProcessError):
                os.waitpid(process.pid, 0)
