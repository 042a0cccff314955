"""Evaluation in a child process, so that a design that hangs or crashes costs that design only."""

import contextlib
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe
from typing import Any, NoReturn

from bnb_ray.arrays import Floats
from bnb_ray.errors import InputError
from bnb_ray.problem.evaluation import Evaluate, Evaluated, Failure, in_halves, joined
from bnb_ray.problem.space import Space

# How often the child looks whether its parent is still there, in seconds.
_WATCH = 0.2


class Guarded:
    """Runs `evaluate` in a forked child, and forks another whenever that one is lost.

    No call may take longer than `timeout`. A batch that does, or that kills the child, is halved
    until the design at fault stands alone. The child leads its own process group, so programs that
    the model started end with it.
    """

    def __init__(
        self, evaluate: Evaluate, space: Space, vectorized: bool, timeout: float | None
    ) -> None:
        self._evaluate, self._space, self._timeout = evaluate, space, timeout
        self._widest = sys.maxsize if vectorized else 1
        self._child: tuple[int, Connection[Any, Any]] | None = None

    def __call__(self, X: Floats) -> Evaluated:
        if len(X) > self._widest:
            width = self._widest
            return joined([self(X[start : start + width]) for start in range(0, len(X), width)])
        answer = self._attempt(X)
        if isinstance(answer, Failure) and len(X) == 1 and answer.error.startswith("the process"):
            # Something else may have killed it; only a second death convicts the design.
            answer = self._attempt(X)
        if isinstance(answer, Evaluated):
            return answer
        if len(X) == 1:
            return Evaluated(self._space.void(X), {0: answer})
        halves = in_halves(self, X)
        if answer not in halves.failures.values():
            # No one design was at fault: the batch was too much at once.
            self._widest = min(self._widest, (len(X) + 1) // 2)
        return halves

    def close(self) -> int:
        """End the child and what it started. Returns its exit code, negative for a signal."""
        if self._child is None:
            return 0
        (pid, connection), self._child = self._child, None
        for kill in (os.kill, os.killpg):
            with contextlib.suppress(ProcessLookupError, PermissionError):
                kill(pid, signal.SIGKILL)
        connection.close()
        try:
            return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        except ChildProcessError:  # This process ignores SIGCHLD, as Ray's workers may.
            return 0

    def _attempt(self, X: Floats) -> Evaluated | Failure:
        self._child = self._child or self._fork()
        connection = self._child[1]
        try:
            connection.send(X)
            if connection.poll(self._timeout):
                return received(connection)
        except (EOFError, OSError):
            code = self.close()
            how = f" of {signal.Signals(-code).name}" if code < 0 else f" with exit code {code}"
            return Failure(f"the process evaluating it died{how if code else ''}")
        self.close()
        return Failure(f"timed out after {self._timeout:g} s (evaluation_timeout)")

    def _fork(self) -> "tuple[int, Connection[Any, Any]]":
        ours, theirs = Pipe()
        parent = os.getpid()
        sys.stdout.flush()
        with warnings.catch_warnings():
            # Python warns of locks held by other threads; the child runs only the model.
            warnings.simplefilter("ignore", DeprecationWarning)
            pid = os.fork()
        if pid == 0:
            ours.close()
            serve(theirs, self._evaluate, parent)
        theirs.close()
        return pid, ours


def received(connection: "Connection[Any, Any]") -> Evaluated:
    """The answer of a `serve`; an InputError is raised here."""
    answer: Evaluated | InputError = connection.recv()
    if isinstance(answer, InputError):
        raise answer
    return answer


def serve(
    connection: "Connection[Any, Any]",
    evaluate: Evaluate,
    parent: int,
    close: Callable[[], object] = lambda: None,
) -> NoReturn:
    """Evaluate the designs that arrive until the other end, or the process `parent`, is gone."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH)
        os.killpg(0, signal.SIGKILL)

    try:
        os.setpgid(0, 0)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
            # A scheduler signals every process of a job; the driver decides what happens then.
            signal.signal(number, lambda *_: None)
        threading.Thread(target=watch, daemon=True).start()
        while True:
            X = connection.recv()
            try:
                answer: Evaluated | InputError = evaluate(X)
            except InputError as error:
                answer = error
            sys.stdout.flush()
            connection.send(answer)
    finally:
        close()
        os._exit(1)
