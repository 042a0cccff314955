"""Connecting a run to Ray: the caller's own, the user's cluster, or a private local one."""

import contextlib
import importlib.metadata
import math
import secrets
import sys
import threading
from collections.abc import Iterator
from typing import Any

from bnb_ray.errors import InputError
from bnb_ray.execution.backends.ray.cluster import driver
from bnb_ray.execution.backends.ray.cluster.launch import NodeProcess
from bnb_ray.execution.backends.ray.cluster.resources import refuse_too_much, usable_cpus
from bnb_ray.settings import Settings

# The first release of Ray with tokens. Without a token, any user of the machine could run code in
# our cluster.
OLDEST_PRIVATE = (2, 52)
# All clusters of a process share one token, because Ray keeps the first token that it reads.
_TOKEN = secrets.token_hex()


class _Connection:
    """The process's one connection to Ray, shared by the runs and sweeps that are under way."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.runs = 0
        self.sweeps = 0
        # This is the number of CPUs of our local Ray, or the address to join, or None.
        self.target: int | str | None = None
        self.node: NodeProcess | None = None
        self.attached = False
        self.spares: list[Any] = []
        self._undo = contextlib.ExitStack()

    def aim_at(self, target: int | str) -> None:
        """Begin to start a local Ray for this `target`, unless the present one will do."""
        if self.runs:
            return
        if self.target != target or (self.attached and not _initialised()):
            self.close()
        if self.target is None and not _initialised():
            if isinstance(target, int):
                self.node = NodeProcess(token=private_token(), cpus=target)
                self._undo.callback(self.node.close)
            self.target = target

    def attach(self) -> None:
        try:
            # Ray is imported here while the node starts.
            self._undo.enter_context(driver.prepared(private=self.node is not None))
            if self.node is None:
                self._undo.enter_context(driver.joined(str(self.target)))
            else:
                self.node.wait()
                self._undo.enter_context(driver.attached(self.node.address, self.node.token_path))
        except BaseException:
            self.close()
            raise
        self.attached = True

    def close(self) -> None:
        self.target, self.node, self.attached = None, None, False
        self.spares.clear()
        self._undo.close()

    def close_if_unused(self) -> None:
        if not self.runs and not self.sweeps:
            self.close()


_connection = _Connection()


def spare_actors() -> list[Any] | None:
    """The list in which a run leaves its actor, so that the next run need not start one.

    These actors end with our connection. On the caller's own Ray there is no list, because we must
    leave nothing behind there.
    """
    return _connection.spares if _connection.attached else None


def private_token() -> str:
    """The token for a private Ray. Raises InputError if the installed Ray has no tokens."""
    version = importlib.metadata.version("ray")
    if tuple(map(int, version.split(".")[:2])) < OLDEST_PRIVATE:
        raise InputError(
            f"Ray {version} has no tokens, so it cannot be started privately: install Ray "
            f"{'.'.join(map(str, OLDEST_PRIVATE))} or later, or set address or workers=0"
        )
    return _TOKEN


@contextlib.contextmanager
def connected(settings: Settings) -> Iterator[bool]:
    """Keep Ray initialised within this context, and yield whether it is a private local one.

    A Ray that the caller initialised is used and left running. Otherwise the cluster at `address`
    is joined. Without an address, a private Ray is started on the loopback interface, with CPUs for
    the `workers` or with all that this process may use. Runs that overlap in threads share the Ray
    of the first.

    Raises:
        InputError: The cluster does not answer, or refuses the token.
        OSError: The private Ray could not be started.
    """
    with _connection.lock:
        _connection.aim_at(_target(settings))
        if not _initialised():
            _connection.attach()
        elif settings.address is not None:
            _refuse_second_cluster(settings.address)
        _connection.runs += 1
    try:
        yield _connection.attached and _connection.node is not None
    finally:
        with _connection.lock:
            _connection.runs -= 1
            _connection.close_if_unused()


@contextlib.contextmanager
def kept_alive() -> Iterator[None]:
    """Within this context, a private Ray stays up for the next run with the same CPUs."""
    with _connection.lock:
        _connection.sweeps += 1
    try:
        yield
    finally:
        with _connection.lock:
            _connection.sweeps -= 1
            _connection.close_if_unused()


@contextlib.contextmanager
def warming_up(settings: Settings) -> Iterator[None]:
    """Like `kept_alive`, but a private Ray begins to start now, while we are importing."""
    with kept_alive():
        if settings.workers != 0:
            with _connection.lock:
                _connection.aim_at(_target(settings))
        yield


def _target(settings: Settings) -> int | str:
    if settings.address is not None:
        return settings.address
    if _connection.target is not None or not _initialised():
        # The GPUs are known only once Ray has looked for them.
        refuse_too_much(settings, [(usable_cpus(), math.inf)])
    each = settings.cpus_per_evaluation or 1
    return settings.workers * each if settings.workers else usable_cpus()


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
