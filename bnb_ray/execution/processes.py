"""Signals and child processes, on POSIX systems and on Windows."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import psutil

# A child checks whether its parent is still there at this interval, in seconds.
_WATCH = 0.2
# The programs that start MPI ranks, and the seconds that one is given to end them.
LAUNCHER = re.compile(r"(?:srun|mpirun|mpiexec|orterun|prterun)(?:\.\w+)?")
_LAUNCHER_SECONDS = 5.0
_POLL = 0.005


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


def runs(process: psutil.Process, module: str) -> bool:
    """Whether it was started as the `program` of that module."""
    try:
        return any(f"from {module} import main" in word for word in process.cmdline())
    except psutil.Error:
        return False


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


def family(pid: int) -> list[psutil.Process]:
    """That process and its descendants."""
    try:
        return [psutil.Process(pid), *descendants(pid)]
    except psutil.Error:
        return []


def marked(name: str, value: str) -> list[psutil.Process]:
    """The other processes that began with this environment variable, also those left as orphans."""
    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error, OSError):
            if process.pid != os.getpid() and process.environ().get(name) == value:
                found.append(process)
    return found


def end(processes: list[psutil.Process]) -> None:
    """Kill them. MPI launchers are asked first, since only they can end ranks on other nodes."""
    launchers = []
    for process in processes:
        with contextlib.suppress(psutil.Error):
            if LAUNCHER.fullmatch(process.name()) and process not in launchers:
                launchers.append(process)
    # srun has a child of the same name, which ends the ranks if srun is killed. That one is left
    # alone.
    for process in launchers:
        with contextlib.suppress(psutil.Error):
            if process.parent() not in launchers:
                process.terminate()
    # A script that has started a launcher must not go on to its next line.
    with contextlib.suppress(psutil.Error):
        kill(
            [
                p
                for each in launchers
                if alive(each)
                for p in each.parents()
                if p in processes and p not in launchers
            ]
        )
    await_end(launchers, _LAUNCHER_SECONDS)
    kill(processes)


def await_end(processes: list[psutil.Process], seconds: float) -> None:
    """Wait until they have ended, for at most that many `seconds`. Their exit codes stay unread."""
    deadline = time.monotonic() + seconds
    while any(map(alive, processes)) and time.monotonic() < deadline:
        time.sleep(_POLL)


def kill_family(pid: int, others: Iterable[psutil.Process] = ()) -> None:
    """End the leader of a process group, all that it started, and those `others`."""
    with contextlib.suppress(psutil.Error):
        if pid != os.getpid() and hasattr(signal, "SIGSTOP"):
            # Otherwise it would go on once the program that it waits for has ended.
            psutil.Process(pid).suspend()
    end([each for each in (*descendants(pid), *others) if each.pid != pid])
    if hasattr(os, "killpg"):
        # The process group includes the orphans, which are no longer its descendants.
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
