"""Have Ray initialised for a run: the caller's own, the user's cluster, or a private local one."""

import contextlib
import os
import secrets
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

from bnb_ray.errors import InputError
from bnb_ray.runtime.backends.ray.cluster import driver
from bnb_ray.runtime.backends.ray.cluster.launch import NodeProcess
from bnb_ray.runtime.backends.ray.cluster.resources import usable_cpus, usable_memory


class _Connection:
    """The process's one connection to Ray, shared by the runs and sweeps that are under way."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.runs = 0
        self.sweeps = 0
        # The CPUs of our local Ray, or the address joined; None while we hold no connection.
        self.target: int | str | None = None
        self._undo = contextlib.ExitStack()
        # From `warming_up`: a node that has not started Ray yet, and the surroundings it inherited.
        self.spare: tuple[NodeProcess, object] | None = None

    def open(self, target: int | str) -> None:
        with contextlib.ExitStack() as undo:
            if isinstance(target, str):
                undo.enter_context(driver.prepared())
                undo.enter_context(driver.joined(target))
            else:
                node = self._node()
                undo.callback(node.close)
                node.start(token=secrets.token_hex(), cpus=target, memory=usable_memory())
                # Ray is imported here while the node starts.
                undo.enter_context(driver.prepared())
                node.wait()
                undo.enter_context(driver.attached(node.address, node.token_path))
            self.target, self._undo = target, undo.pop_all()

    def _node(self) -> NodeProcess:
        # The user's file may have set a variable since, which the model needs on the workers too.
        if self.spare is None or self.spare[1] != _surroundings():
            return NodeProcess()
        (node, _), self.spare = self.spare, None
        return node

    def close(self) -> None:
        self.target = None
        self._undo.close()

    def close_if_unused(self) -> None:
        if not self.runs and not self.sweeps:
            self.close()
            if self.spare is not None:
                (node, _), self.spare = self.spare, None
                node.close()


_connection = _Connection()


@contextlib.contextmanager
def connected(workers: int | None, address: str | None) -> Iterator[None]:
    """Within this, Ray is initialised.

    A Ray that the caller initialised is used and left running. Otherwise the cluster at `address`
    is joined (InputError if it does not answer or refuses the token), or else a private Ray is
    started on loopback, with `workers` CPUs or all that this process may use (OSError if it cannot
    be). Its tasks cannot have a `runtime_env`. Runs that overlap in threads share the first's Ray.
    """
    target = address or workers or usable_cpus()
    with _connection.lock:
        if not _connection.runs and (_connection.target != target or not _initialised()):
            _connection.close()
        if not _initialised():
            _connection.open(target)
        elif address is not None:
            _refuse_second_cluster(address)
        _connection.runs += 1
    try:
        yield
    finally:
        with _connection.lock:
            _connection.runs -= 1
            _connection.close_if_unused()


@contextlib.contextmanager
def kept_alive() -> Iterator[None]:
    """Within this, a Ray that `connected` started stays up for the next run with the same CPUs."""
    with _connection.lock:
        _connection.sweeps += 1
    try:
        yield
    finally:
        with _connection.lock:
            _connection.sweeps -= 1
            _connection.close_if_unused()


@contextlib.contextmanager
def warming_up(workers: int | None, address: str | None) -> Iterator[None]:
    """`kept_alive`, and if `connected` with these would start a node, it begins its imports now.

    That hides them behind the driver's own. Ray itself is not started.
    """
    with kept_alive():
        with _connection.lock:
            if workers != 0 and address is None and not _initialised() and not _connection.spare:
                _connection.spare = NodeProcess(), _surroundings()
        yield


def _surroundings() -> object:
    return Path.cwd(), dict(os.environ)


def _initialised() -> bool:
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


def _refuse_second_cluster(address: str) -> None:
    current = sys.modules["ray"].get_runtime_context().gcs_address
    # A host has many names, so only the ports are compared.
    if address != "auto" and address.rpartition(":")[2] != current.rpartition(":")[2]:
        raise InputError(
            f"address={address!r}: this process is already connected to Ray at {current}:"
            " drop address, or call ray.shutdown() first"
        )
