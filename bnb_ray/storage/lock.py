"""Keeping a second run out of a folder, on any system and any file system.

A POSIX lock is exact where it works. Unlike `flock` it is not inherited, so the orphans of a killed
run do not hold it. But Windows and Cray's DVS have no such lock, and Lustre's may hold on one node
only. So a run also holds a lease: a file that names its process, and that it keeps changing. No
clocks are compared, because those of two machines may differ.
"""

import contextlib
import errno
import json
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import psutil

LOCK, LEASE = ".lock", ".lease"
RENEW_SECONDS = 2.0
# A lease that does not change for this long belongs to a run that was killed.
EXPIRY_SECONDS = 20.0


# The folders that this process holds. Each is paired with the process id, so that a fork holds
# none. This is needed because a process can take its own POSIX lock a second time, and would then
# lose it on closing the file.
_held: set[tuple[int, Path]] = set()
_claiming = threading.Lock()


class Held(Exception):
    """Another run has the folder."""


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder until the block ends, or raise Held.

    A killed run's lock needs no clean-up.
    """
    with _held_here(folder) as pid, (folder / LOCK).open("ab") as lock:
        _lock(lock)
        lease, renewal = _take(folder / LEASE), None
        try:
            holder = {**_place(folder), "pid": pid, "born": psutil.Process().create_time()}
            with contextlib.suppress(OSError):
                lease.write(json.dumps(holder).encode())
            renewal = _renewing(lease, holder)
            yield
        finally:
            if renewal is not None and os.getpid() == pid:
                # Closing the pipe is not enough if a fork of this process holds it open too.
                renewal.communicate(b"\n")
            with contextlib.suppress(OSError):
                lease.close()
            # A fork of this process may run this code too when it exits, and must leave the lease
            # alone.
            with contextlib.suppress(OSError):
                if os.getpid() == pid:
                    (folder / LEASE).unlink()


@contextlib.contextmanager
def _held_here(folder: Path) -> Iterator[int]:
    claim = os.getpid(), folder.resolve()
    with _claiming:
        # If the lease is gone, the folder was deleted while it was held, and this is a new one.
        if claim in _held and (folder / LEASE).exists():
            raise Held
        _held.add(claim)
    try:
        yield claim[0]
    finally:
        _held.discard(claim)


def _lock(file: IO[bytes]) -> None:
    try:
        import fcntl

        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:
        if getattr(error, "errno", None) in (errno.EAGAIN, errno.EACCES):
            raise Held from None


def _take(path: Path) -> IO[bytes]:
    if (seen := _read(path)) is not None:
        if _holder_lives(path, seen):
            raise Held
        path.unlink(missing_ok=True)
    try:
        return path.open("xb", buffering=0)
    except FileExistsError:
        raise Held from None


def _holder_lives(path: Path, seen: bytes) -> bool:
    with contextlib.suppress(ValueError, KeyError, AttributeError, psutil.AccessDenied):
        holder = json.loads(seen)
        if _place(path.parent).items() <= holder.items():
            try:
                process = psutil.Process(holder["pid"])
                # Process ids are reused.
                same = abs(process.create_time() - holder["born"]) < RENEW_SECONDS
                return bool(same and process.status() != psutil.STATUS_ZOMBIE)
            except psutil.NoSuchProcess:
                return False
    deadline = time.monotonic() + EXPIRY_SECONDS
    while (now := _read(path)) == seen and time.monotonic() < deadline:
        time.sleep(RENEW_SECONDS / 4)
    return now not in (seen, None)


def _place(folder: Path) -> dict[str, str]:
    """Where a lease belongs. With the path, a copied folder's lease does not count for the copy."""
    return {"host": socket.gethostname(), "folder": str(folder.resolve())}


def _read(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None


def _renewing(lease: IO[bytes], holder: dict[str, Any]) -> "subprocess.Popen[bytes]":
    """Start the process that renews the lease.

    A thread would not run while a model's compiled code holds the interpreter's lock.
    """
    script = str(Path(__file__).with_name("renewal.py"))
    command = [
        sys.executable,
        "-ISB",
        script,
        json.dumps(holder),
        str(RENEW_SECONDS),
        str(os.getpid()),
    ]
    return subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=lease,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
