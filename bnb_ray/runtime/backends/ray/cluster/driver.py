"""Connect this process to a running Ray cluster, quietly, and undo all that Ray changes."""

import contextlib
import faulthandler
import logging
import os
import socket
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from bnb_ray.errors import InputError

# A cluster that is up answers in milliseconds; Ray itself would try for minutes.
ANSWER_SECONDS = 3.0
# What an HTTP/2 client says first, and the type of the frame that a gRPC server answers with.
HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
HTTP2_SETTINGS = b"\x04"
DRIVER_ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Under `uv run`, Ray would ship the working folder and start workers through uv.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    # Ray's handler would print a stack trace on SIGTERM.
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",
    # Despite its name, the number of attempts to reach the cluster.
    "RAY_gcs_server_port_wait_time_s": "2",
}


@contextlib.contextmanager
def prepared() -> Iterator[None]:
    """Import Ray, set up so that connecting leaves signals, terminal and network alone."""
    with contextlib.ExitStack() as undo:
        # Ray sets the two that are passed on as they are.
        untouched = {name: os.environ.get(name) for name in ("PYTHONBREAKPOINT", "RAY_CLIENT_MODE")}
        undo.enter_context(environment({**untouched, **DRIVER_ENVIRONMENT}))
        if not faulthandler.is_enabled():
            undo.callback(faulthandler.disable)

        from ray._private import ray_constants, utils, worker

        logger = logging.getLogger("ray")
        undo.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        # Ray reads these two from the environment when imported, which may have been before now.
        # With the first on, it would swap 127.0.0.1 for the machine's routable address.
        undo.enter_context(_replaced(ray_constants, "ENABLE_RAY_CLUSTER", False))
        undo.enter_context(_replaced(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False))
        undo.enter_context(_replaced(utils, "set_sigterm_handler", _do_nothing))
        # Pages about each lost worker, which the driver already deals with.
        undo.enter_context(_replaced(worker, "print_to_stdstream", _do_nothing))
        yield


@contextlib.contextmanager
def attached(address: str, token_path: str | None = None) -> Iterator[None]:
    """Be a driver of the cluster at `address`. Without `token_path`, Ray finds the user's token."""
    import ray
    from ray._private.authentication import authentication_token_setup

    # Ray keeps the first token it reads for the life of the process.
    tokens = vars(authentication_token_setup)["AuthenticationTokenLoader"].instance()
    own_token = {"RAY_AUTH_TOKEN_PATH": token_path, "RAY_AUTH_TOKEN": None} if token_path else {}
    # Workers put each entry in front of their own path, so that the last comes first.
    path = [str(Path(entry).absolute()) for entry in reversed(sys.path)]
    with environment(own_token):
        tokens.reset_cache()
        try:
            ray.init(
                address=address,
                job_config=ray.job_config.JobConfig(_py_driver_sys_path=path),
                logging_level=logging.CRITICAL,
                log_to_driver=False,
            )
            yield
        finally:
            ray.shutdown()
            tokens.reset_cache()


@contextlib.contextmanager
def joined(address: str) -> Iterator[None]:
    """Be a driver of the user's cluster, or raise InputError within seconds."""
    from ray.exceptions import AuthenticationError

    with contextlib.ExitStack() as connection:
        found = _answering(address)
        try:
            with _muted():
                connection.enter_context(attached(found))
        except AuthenticationError:
            raise InputError(
                f"address={address!r}: the cluster wants its token, and ours is missing or wrong:"
                " set RAY_AUTH_TOKEN_PATH to the file that holds it"
            ) from None
        except (ConnectionError, RuntimeError) as error:
            cause = " ".join(str(error).split())
            raise InputError(
                f"address={address!r}: {cause}: give the head's HOST:PORT, and use the"
                " cluster's versions of Python and Ray"
            ) from error
        yield


def _answering(address: str) -> str:
    """`address` as HOST:PORT, after checking that this process could be a driver there."""
    from ray._private import services

    fix = "give the head's HOST:PORT, or drop address to start a local Ray"
    try:
        found = None if "://" in address else services.canonicalize_bootstrap_address(address)
    except ConnectionError:
        raise InputError(f"address={address!r}: no Ray is running here: {fix}") from None
    except ValueError:
        found = None
    host, _, port = (found or "").rpartition(":")
    if not (found and port.isdigit() and int(port) < 2**16):
        raise InputError(f"address={address!r} is not HOST:PORT or auto: {fix}")
    try:
        with socket.create_connection((host.strip("[]"), int(port)), ANSWER_SECONDS) as server:
            server.sendall(HTTP2_GREETING)
            if server.recv(4, socket.MSG_WAITALL)[3:] != HTTP2_SETTINGS:
                raise OSError("something else does")
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"address={address!r}: no Ray answers there ({cause}): {fix}") from None
    if not vars(services)["find_node_ids"]():
        raise InputError(
            f"address={address!r}: this machine is not a node of that cluster: run on one that is,"
            f" or join it with `ray start --address={found} --num-cpus=0`"
        )
    return found


@contextlib.contextmanager
def environment(values: Mapping[str, str | None]) -> Iterator[None]:
    """Set environment variables, None unsetting one, and put them back on exit."""

    def assign(pairs: Mapping[str, str | None]) -> None:
        for name, value in pairs.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in values}
    assign(values)
    try:
        yield
    finally:
        assign(before)


@contextlib.contextmanager
def _muted() -> Iterator[None]:
    """Until it is connected, Ray's C++ core has no log file and complains to standard error."""
    with Path(os.devnull).open("w") as nowhere, os.fdopen(os.dup(2), "w") as real:
        os.dup2(nowhere.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(real.fileno(), 2)


@contextlib.contextmanager
def _replaced(module: object, name: str, value: object) -> Iterator[None]:
    before = getattr(module, name)
    setattr(module, name, value)
    try:
        yield
    finally:
        setattr(module, name, before)


def _do_nothing(*_: Any, **__: Any) -> None:
    pass
