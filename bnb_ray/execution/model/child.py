"""The model's own process. `guard.Guarded` starts it, and sends it work."""

import contextlib
import os
import signal
import sys
from multiprocessing import connection as connections
from pathlib import Path
from typing import Any, NoReturn

from bnb_ray.errors import InputError
from bnb_ray.execution import processes
from bnb_ray.execution.model.calls import Caller
from bnb_ray.execution.model.environment import OUTPUT_FOLDER
from bnb_ray.execution.model.generators import reseed
from bnb_ray.execution.shipping.packing import unpacked
from bnb_ray.execution.streams import forgive_write_errors
from bnb_ray.problem.problem import Problem


def main(handle: str, parent: str) -> NoReturn:
    """Load the packed problem that arrives first, and serve it."""
    if folder := os.environ.pop(OUTPUT_FOLDER, None):
        for number, name in enumerate(("stdout", "stderr"), 1):
            with Path(folder, name).open("ab") as file:
                os.dup2(file.fileno(), number)
    kind = getattr(connections, "PipeConnection", connections.Connection)
    connection = kind(int(handle))
    if sys.platform != "win32":
        # A program that the model leaves running would hide this process's death.
        os.set_inheritable(int(handle), False)
    detach(int(parent))
    # A parent that has hung up was stopped, and there is nobody to tell.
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
    os._exit(1)


def detach(parent: int) -> None:
    """Take signals as any program does, and end, with all the model started, if `parent` ends."""
    processes.block_only(())
    for number in processes.signals_named("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2", "SIGCHLD"):
        signal.signal(number, signal.SIG_DFL)
    processes.when_gone(parent, lambda: processes.kill_family(os.getpid()))


def serve(connection: Any, problem: Problem) -> NoReturn:
    """Take the `Listeners` and their file, and send the problem's space.

    Then answer each `(work, strict)` with its result and seconds.
    """
    try:
        reseed()
        forgive_write_errors()
        listeners, address = connection.recv()
        listeners.forward(address)
        caller = Caller(problem)
        connection.send((caller.space, problem.vectorized))
        while True:
            work, strict = connection.recv()
            before = caller.seconds
            try:
                answer = caller.perform(work, strict), caller.seconds - before
            except InputError as error:
                connection.send(error)
                continue
            finally:
                sys.stdout.flush()
            connection.send(answer)
    except (EOFError, OSError):
        os._exit(0)
    except BaseException:
        sys.excepthook(*sys.exc_info())
    finally:
        os._exit(1)
