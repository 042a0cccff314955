"""Signals and child processes, on systems that have POSIX's means for them and on those without."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil

# How often a child looks whether its parent is still there, in seconds.
_WATCH = 0.2


def signals_named(*names: str) -> tuple[signal.Signals, ...]:
    """Those of the signals that this system has."""
    return tuple(getattr(signal, name) for name in names if hasattr(signal, name))


def block_only(numbers: tuple[signal.Signals, ...]) -> None:
    """Set the signals that this thread, and all that it starts, do not receive."""
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_SETMASK, numbers)


def program(module: str, *arguments: object) -> list[str]:
    """The command that calls `main` of this very copy of `module`, however it was found here."""
    code = (
        "import sys; sys.path.insert(0, sys.argv.pop()); import bnb_ray; del sys.path[0]; "
        f"from {module} import main; main(*sys.argv[1:])"
    )
    # With -P, no file in the working folder can hide a library.
    return [sys.executable, "-Pc", code, *map(str, arguments), str(Path(__file__).parents[2])]


def in_own_group() -> dict[str, Any]:
    """Options for `Popen` that keep a child out of reach of the terminal's Ctrl-C."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def descendants(pid: int) -> list[psutil.Process]:
    try:
        return psutil.Process(pid).children(recursive=True)
    except psutil.Error:
        return []


def kill(processes: list[psutil.Process]) -> None:
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()


def kill_family(pid: int) -> None:
    """End the leader of a process group, and all that it started."""
    kill(descendants(pid))
    if hasattr(os, "killpg"):
        # The group also has the orphans.
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    with contextlib.suppress(psutil.Error):
        psutil.Process(pid).kill()


def alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def when_gone(pid: int, act: Callable[[], object]) -> None:
    """Have a thread call `act` once that process has ended."""

    def watch() -> None:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(pid)
            while alive(process):
                time.sleep(_WATCH)
        act()

    threading.Thread(target=watch, daemon=True).start()
