"""The model's own process. `guard.Guarded` starts it, and sends it work."""

import atexit
import contextlib
import ctypes
import functools
import os
import signal
import sys
import threading
import time
from multiprocessing import connection as connections
from pathlib import Path
from typing import Any, NoReturn

from bnb_ray.errors import InputError
from bnb_ray.execution import processes
from bnb_ray.execution.model.calls import Caller
from bnb_ray.execution.model.environment import MARK, OUTPUT_FOLDER
from bnb_ray.execution.model.generators import reseed
from bnb_ray.execution.shipping.packing import unpacked
from bnb_ray.execution.streams import forgive_write_errors
from bnb_ray.problem.problem import Problem

# The seconds that the model has to clean up in, when its process is no longer needed.
EXIT_SECONDS = 5.0
# This is the mode for line buffering in C's `setvbuf`.
_LINE_BUFFERED = 1
_idle = threading.Event()


def main(handle: str, parent: str) -> NoReturn:
    """Load the packed problem, which is the first message, and then evaluate its designs."""
    if folder := os.environ.pop(OUTPUT_FOLDER, None):
        for number, name in enumerate(("stdout", "stderr"), 1):
            with Path(folder, name).open("ab") as file:
                os.dup2(file.fileno(), number)
    kind = getattr(connections, "PipeConnection", connections.Connection)
    connection = kind(int(handle))
    if sys.platform != "win32":
        # Otherwise a program that the model leaves running would keep the pipe open, and hide this
        # process's death.
        os.set_inheritable(int(handle), False)
    detach(int(parent))
    _flush_by_line()
    # If the parent has closed the pipe, it was stopped, and there is nobody to report to.
    with contextlib.suppress(EOFError, OSError):
        packed = connection.recv_bytes()
        try:
            problem = unpacked(packed, as_script=True)
        except Exception as error:
            cause = f"{type(error).__name__}: {' '.join(str(error).split()):.200}"
            advice = "make its modules importable there, or use workers=0"
            connection.send(
                InputError(f"the problem cannot be loaded in another process ({cause}): {advice}")
            )
        else:
            serve(connection, problem)
            # The handlers that the model has registered with `atexit` run first.
            sys.exit()
    os._exit(1)


def detach(parent: int) -> None:
    """Restore the default signal handling, and end with all descendants if `parent` ends."""
    processes.block_only(())
    for number in processes.signals_named("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2", "SIGCHLD"):
        signal.signal(number, signal.SIG_DFL)
    atexit.register(lambda: processes.end(processes.descendants(os.getpid())))
    processes.when_gone(parent, _end)


def _end() -> None:
    """Kill this process and its descendants. If it is idle, it first gets time to exit."""
    if _idle.is_set():
        time.sleep(EXIT_SECONDS)
    processes.kill_family(os.getpid(), processes.marked(MARK, os.environ[MARK]))


def _flush_by_line() -> None:
    """Flush C's standard output after each line, so that a crash does not lose any of it."""
    with contextlib.suppress(OSError, ValueError, TypeError, AttributeError):
        stream = ctypes.c_void_p.in_dll(
            _libc(), "__stdoutp" if sys.platform == "darwin" else "stdout"
        )
        _libc().setvbuf(stream, None, _LINE_BUFFERED, ctypes.c_size_t(0))


def _flush() -> None:
    sys.stdout.flush()
    with contextlib.suppress(OSError, TypeError, AttributeError):
        _libc().fflush(None)


@functools.cache
def _libc() -> Any:
    return ctypes.CDLL(None)


def serve(connection: Any, problem: Problem) -> None:
    """Answer each request `(work, strict)` with its result and the seconds that it took.

    First it receives the `Listeners`, their file and the `Folders`, and sends the problem's space.
    It returns when it receives None, or when the pipe is closed.
    """
    try:
        reseed()
        forgive_write_errors()
        listeners, address, folders = connection.recv()
        listeners.forward(address)
        caller = Caller(problem, folders)
        connection.send((caller.space, problem.vectorized))
        answer: Any
        _idle.set()
        while (request := connection.recv()) is not None:
            _idle.clear()
            before = caller.seconds
            try:
                answer = caller.perform(*request), caller.seconds - before
            except InputError as error:
                answer = error
            _flush()
            _idle.set()
            connection.send(answer)
    except (EOFError, OSError):
        pass
    except BaseException:
        try:
            sys.excepthook(*sys.exc_info())
        finally:
            os._exit(1)
