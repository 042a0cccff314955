"""A process that imports Ray, numba and the kernels once, and forks a node's workers from itself.

Those imports take each worker 1.7 s of CPU. Linux only: macOS's libraries are not safe to fork.
"""

import contextlib
import ctypes
import gc
import importlib
import json
import os
import select
import signal
import socket
import sys
import traceback
from collections.abc import Callable, Mapping
from typing import Any

from bnb_ray.runtime.backends.ray.cluster import worker_entry

# Between them they import all that tasks and the archive's actor need. They start no thread.
PRELOADED = ("bnb_ray.runtime.backends.ray.backend", "bnb_ray.search.scheduler")
PR_SET_PDEATHSIG = 1


def start(environment: Mapping[str, str]) -> None:
    """Start the server, which adds `environment` to its own. Call it before any thread starts."""
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(os.environ[worker_entry.FORK_SERVER])
        listener.listen(socket.SOMAXCONN)
        _fork(_serve, listener, environment)


def _serve(listener: socket.socket, environment: Mapping[str, str]) -> None:
    ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL, 0, 0, 0)
    os.environ.update(environment)
    # The standard streams are the node's line to the driver. Ray gives a worker others.
    for stream in (0, 1, 2):
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    try:
        with _refusing_to_compile():
            _preload()
    except _NotCachedError:
        # The driver is compiling the kernels, and has cached them by the time it wants a worker.
        select.select([listener], [], [])
        _preload()
    # Workers then share these objects' pages, instead of copying them at their first collection.
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        with listener.accept()[0] as caller:
            _fork(_become_worker, listener, caller)


def _preload() -> None:
    for module in PRELOADED:
        importlib.import_module(module)


class _NotCachedError(Exception):
    """numba found no cached copy of a kernel."""


def _refusing_to_compile() -> Any:
    from numba.core import event

    def refuse(*_: object) -> None:
        raise _NotCachedError

    refusal = type("Refusal", (event.Listener,), {"on_start": refuse, "on_end": refuse})
    return event.install_listener("numba:compile", refusal())


def _become_worker(listener: socket.socket, caller: socket.socket) -> None:
    from numpy.random import MT19937, mtrand

    listener.close()
    with caller, caller.makefile("rb") as lines:
        sys.argv, environment = json.loads(lines.readline())
        caller.sendall(b"+")
    os.environ.clear()
    os.environ.update(environment)
    # When a worker dies, the raylet ends its process group.
    os.setpgid(0, 0)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    # Else a noisy model would draw the same numbers on every worker.
    mtrand.set_bit_generator(MT19937())
    gc.enable()
    worker_entry.work()


def _fork(life: Callable[..., None], *arguments: object) -> None:
    """Run `life` in a child, which never returns into its parent's code."""
    if os.fork():
        return
    try:
        with contextlib.suppress(SystemExit):
            life(*arguments)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)
