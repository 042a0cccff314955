"""The program of a worker on one of our Ray nodes: Ray's own, with signals unblocked."""

import runpy
import signal
import sys

if __name__ == "__main__":
    # The node blocks them, and a simulator that inherited that could not be terminated.
    signal.pthread_sigmask(signal.SIG_SETMASK, set())
    if not sys.flags.safe_path:
        del sys.path[0]  # This folder's modules would hide the user's of the same name.
    runpy.run_module("ray._private.workers.default_worker", run_name="__main__")
