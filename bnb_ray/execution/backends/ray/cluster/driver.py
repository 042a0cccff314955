"""Connecting this process to a running Ray quietly, and undoing all that Ray changes."""

import contextlib
import faulthandler
import importlib
import logging
import os
import socket
import sys
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import psutil

from bnb_ray.errors import InputError
from bnb_ray.execution.backends.ray.cluster.ray_start import PRIVATE
from bnb_ray.execution.handlers import interrupt_deferred
from bnb_ray.execution.model import gpus

# A cluster that is up answers in milliseconds. Ray itself would keep trying for minutes.
ANSWER_SECONDS = 3.0
# What an HTTP/2 client says first, and the type of the frame that a gRPC server answers with.
HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
HTTP2_SETTINGS = b"\x04"
DRIVER_ENVIRONMENT = {
    **PRIVATE,
    # Under `uv run`, Ray would ship the working folder and start workers through uv.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    # Ray's handler would print a stack trace on SIGTERM.
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",
    # Despite its name, this is the number of attempts to reach the cluster.
    "RAY_gcs_server_port_wait_time_s": "2",
}
_READ_AT_IMPORT = {"ENABLE_RAY_CLUSTER", "RAY_ENABLE_UV_RUN_RUNTIME_ENV"}


@contextlib.contextmanager
def prepared(private: bool) -> Iterator[None]:
    """Import Ray, set up so that connecting prints nothing and contacts no other host."""
    # Ray changes these two variables, so they are listed in order to be restored.
    untouched = {name: os.environ.get(name) for name in ("PYTHONBREAKPOINT", "RAY_CLIENT_MODE")}
    mode = {"RAY_AUTH_MODE": "token"} if private else {}
    with contextlib.ExitStack() as undo:
        undo.callback(_reread_token)
        undo.enter_context(
            environment(
                {**untouched, **DRIVER_ENVIRONMENT, **mode, **gpus.acceptable_to_ray(os.environ)}
            )
        )
        if not faulthandler.is_enabled():
            undo.callback(faulthandler.disable)
        # If the program has imported Ray itself, Ray has read these two from the environment.
        if constants := sys.modules.get("ray._private.ray_constants"):
            for name in vars(constants).keys() & _READ_AT_IMPORT:
                undo.callback(setattr, constants, name, getattr(constants, name))
                setattr(constants, name, False)
        with interrupt_deferred():
            importlib.import_module("ray")
        logger = logging.getLogger("ray")
        undo.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        yield


@contextlib.contextmanager
def attached(address: str, token_path: str | None = None) -> Iterator[None]:
    """Be a driver of the cluster at `address`. Without a `token_path`, use the user's token."""
    import ray

    own_token = {"RAY_AUTH_TOKEN_PATH": token_path, "RAY_AUTH_TOKEN": None} if token_path else {}
    options: dict[str, Any] = {"logging_level": logging.CRITICAL, "log_to_driver": False}
    with environment(own_token):
        _reread_token()
        try:
            # On the main thread, Ray would replace our handler of SIGTERM.
            with _muted(), ThreadPoolExecutor(1) as thread:
                thread.submit(ray.init, address=address, **options).result()
            yield
        finally:
            ray.shutdown()


@contextlib.contextmanager
def joined(address: str) -> Iterator[None]:
    """Be a driver of the user's cluster, or raise InputError within seconds."""
    _check_answers(address)
    named = os.environ.get("RAY_AUTH_TOKEN") or os.environ.get("RAY_AUTH_TOKEN_PATH")
    has_token = named or Path.home().joinpath(".ray", "auth_token").exists()
    with contextlib.ExitStack() as connection:
        # Without any token, Ray would not even ask, and we could not tell whether the cluster needs
        # one.
        connection.enter_context(environment({} if has_token else {"RAY_AUTH_TOKEN": "none"}))
        try:
            connection.enter_context(attached(address))
        except Exception as error:
            raise InputError(f"address={address!r}: {_advice(error)}") from error
        yield


def _advice(error: Exception) -> str:
    if "InvalidAuthToken" in f"{error} {error.__context__}":
        return (
            "the cluster wants its token, and ours is missing or wrong:"
            " set RAY_AUTH_MODE=token, and RAY_AUTH_TOKEN_PATH to the file that holds it"
        )
    if "authentication disabled" in str(error):
        return "the cluster has no token: to join it all the same, set RAY_AUTH_MODE=disabled"
    return (
        f"{' '.join(str(error).split()) or type(error).__name__}: give the head's HOST:PORT,"
        " and use the cluster's token and its versions of Python and Ray"
    )


def _check_answers(address: str) -> None:
    """Raise InputError at once unless this process could be a driver at that address."""
    fix = "give the head's HOST:PORT, or drop address to start a local Ray"
    host, _, port = address.rpartition(":")
    if address != "auto":
        if "://" in address or not (host and port.isdigit() and int(port) < 2**16):
            raise InputError(f"address={address!r} is not HOST:PORT or auto: {fix}")
        try:
            with socket.create_connection((host.strip("[]"), int(port)), ANSWER_SECONDS) as server:
                server.sendall(HTTP2_GREETING)
                if server.makefile("rb").read(4)[3:] != HTTP2_SETTINGS:
                    raise OSError("something else does")
        except OSError as error:
            cause = f"no Ray answers there ({error.strerror or error})"
            raise InputError(f"address={address!r}: {cause}: {fix}") from None
    names = (process.info["name"] or "" for process in psutil.process_iter(["name"]))
    if not any(name.startswith("raylet") for name in names):
        if address == "auto":
            raise InputError(f"address={address!r}: no Ray is running here: {fix}")
        raise InputError(
            f"address={address!r}: this machine is not a node of that cluster: run on one that is,"
            f" or join it with `ray start --address={address} --num-cpus=0`"
        )


@contextlib.contextmanager
def environment(values: Mapping[str, str | None]) -> Iterator[None]:
    """Set environment variables within this context. A value of None unsets one."""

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
    """Silence standard error, to which Ray's C++ core logs until it is connected."""
    with Path(os.devnull).open("w") as nowhere, os.fdopen(os.dup(2), "w") as real:
        os.dup2(nowhere.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(real.fileno(), 2)


def _reread_token() -> None:
    """Make Ray read its token and mode again, so that a process can use a second cluster.

    Ray has no public way to do this. If these private names disappear, a process is limited to one
    token again, and nothing else breaks.
    """
    with contextlib.suppress(KeyError, AttributeError):
        core = sys.modules["ray._raylet"]
        core.AuthenticationTokenLoader.instance().reset_cache()
        core.Config.initialize("")
