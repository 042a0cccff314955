"""What the raylet of one of our nodes runs when it wants a worker.

It asks the node's fork server for one, and is the worker itself only if there is no such server.
"""

import json
import os
import runpy
import signal
import socket
import sys

FORK_SERVER = "BNB_RAY_FORK_SERVER"


def work() -> None:
    """Be Ray's worker, with this process's arguments and environment."""
    from ray._private import utils

    # Ray turns SIGTERM into a SystemExit, which in the model would count as a failed design.
    # A worker that simply dies, as when SLURM pre-empts the job, has its task run again.
    vars(utils)["set_sigterm_handler"] = lambda _: signal.signal(signal.SIGTERM, signal.SIG_DFL)
    # The node blocks signals, and a simulator that inherited that could not be terminated.
    signal.pthread_sigmask(signal.SIG_SETMASK, set())
    runpy.run_module("ray._private.workers.default_worker", run_name="__main__")


def handed_over() -> bool:
    try:
        with socket.socket(socket.AF_UNIX) as server:
            server.connect(os.environ[FORK_SERVER])
            server.sendall(json.dumps([sys.argv, dict(os.environ)]).encode() + b"\n")
            return bool(server.recv(1))
    except OSError:
        return False


if __name__ == "__main__" and not handed_over():
    if not sys.flags.safe_path:
        del sys.path[0]  # This folder's modules would hide the user's of the same name.
    work()
