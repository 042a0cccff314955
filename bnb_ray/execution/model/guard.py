"""Evaluation in a child process, so that a design that hangs or crashes costs that design only."""

import contextlib
import functools
import os
import signal
import subprocess
import sys
import time
import warnings
from collections.abc import Mapping
from multiprocessing import Pipe
from typing import Any

import psutil

from bnb_ray.arrays import Floats
from bnb_ray.errors import InputError, ModelError
from bnb_ray.execution import processes
from bnb_ray.execution.model import child
from bnb_ray.execution.model.messages import Listeners, Mailbox
from bnb_ray.problem.encoding.space import Space
from bnb_ray.problem.evaluation.evaluator import Evaluated, Failure, in_halves, joined
from bnb_ray.problem.problem import Problem

# How often to look whether a child that does not answer is alive, in seconds. Its own children may
# keep its end of the pipe open.
_WATCH = 1.0
_DIED = "the process evaluating it died"


class Guarded:
    """Runs the model in a fresh process with these `variables`, and another whenever that is lost.

    It is not forked, because a fork of a process that has used OpenMP or CUDA hangs on using them
    again. Only a `problem` that cannot be packed, and so is given as it is, has to be.

    No call may take longer than `timeout`. A batch that does, or that kills the child, is halved
    until the design at fault stands alone. Programs that the model started end with the child.

    Attributes:
        seconds: Spent in the model so far.
        fresh: Whether the next call will be the first of its process.
    """

    def __init__(
        self,
        problem: bytes | Problem,
        variables: Mapping[str, str],
        timeout: float | None,
        listeners: Listeners,
    ) -> None:
        self._listeners, self._messages = listeners, b""
        self._problem, self._variables, self._timeout = problem, variables, timeout
        self._widest = sys.maxsize
        self._process: psutil.Process | None = None
        self.seconds, self.fresh = 0.0, True
        self._connection: Any
        self._space: Space
        self._mailbox: Mailbox

    def evaluate(self, X: Floats, strict: bool) -> Evaluated:
        self.start()
        again, width = functools.partial(self.evaluate, strict=strict), self._widest
        if len(X) > width:
            return joined([again(X[start : start + width]) for start in range(0, len(X), width)])
        answer = self.attempt(X, strict)
        if isinstance(answer, Failure) and len(X) == 1 and answer.error.startswith(_DIED):
            # Something else may have killed it; only a second death convicts the design.
            answer = self.attempt(X, strict)
        if isinstance(answer, Evaluated):
            return answer
        if len(X) == 1:
            return Evaluated(self._space.void(X), {0: answer})
        halves = in_halves(again, X)
        if answer not in halves.failures.values():
            # No one design was at fault: the batch was too much at once.
            self._widest = min(self._widest, (len(X) + 1) // 2)
        return halves

    def attempt(self, work: object, strict: bool) -> Any:
        """The result of `Caller.perform`, or a Failure if it took too long or the child died."""
        self.start()
        started, self.fresh = time.monotonic(), False
        try:
            self._connection.send((work, strict))
            result, seconds = self._answer(self._timeout)
        except (EOFError, OSError) as error:
            self.seconds, how = self.seconds + time.monotonic() - started, self.close()
            if isinstance(error, TimeoutError):
                return Failure(f"timed out after {self._timeout:g} s (evaluation_timeout)")
            return Failure(_DIED + how)
        self.seconds += seconds
        return result

    def messages(self) -> bytes:
        """What the model has logged and warned of since the last call, for a `Relay`."""
        earlier, self._messages = self._messages, b""
        return earlier + self._mailbox.take() if self._process else earlier

    def close(self) -> str:
        """End the child and what it started. Returns how it ended, as the end of a sentence."""
        process, self._process, self.fresh = self._process, None, True
        if process is None:
            return ""
        processes.kill_family(process.pid)
        self._connection.close()
        self._messages += self._mailbox.take()
        self._mailbox.close()
        # It is unknown to a process that ignores SIGCHLD, as Ray's workers may.
        if not (code := process.wait()):
            return ""
        return f" of {signal.Signals(-code).name}" if code < 0 else f" with exit code {code}"

    def _answer(self, timeout: float | None) -> Any:
        deadline = time.monotonic() + (timeout or float("inf"))
        while not self._connection.poll(max(min(deadline - time.monotonic(), _WATCH), 0)):
            assert self._process is not None
            if not processes.alive(self._process):
                raise EOFError
            if time.monotonic() >= deadline:
                raise TimeoutError
        if isinstance(answer := self._connection.recv(), InputError):
            raise answer
        return answer

    def start(self, tries: int = 2) -> None:
        """Have the model loaded. InputError or ModelError if it cannot be."""
        if self._process is not None:
            return
        self._connection, theirs = Pipe()
        self._mailbox = Mailbox()
        with theirs:
            packed = isinstance(self._problem, bytes)
            self._process = self._spawn(theirs.fileno()) if packed else self._fork(theirs)
        try:
            if isinstance(self._problem, bytes):
                self._connection.send_bytes(self._problem)
            # A process that could not load the model has said why, and may be gone.
            with contextlib.suppress(OSError):
                self._connection.send((self._listeners, self._mailbox.address))
            self._space, vectorized = self._answer(None)
        except (EOFError, OSError):
            how = self.close()
            if tries > 1:
                self.start(tries - 1)
                return
            raise ModelError(f"a process died{how} while loading the model") from None
        except BaseException:
            self.close()
            raise
        self._widest = self._widest if vectorized else 1

    def _spawn(self, handle: int) -> psutil.Process:
        options = processes.in_own_group()
        if sys.platform == "win32":
            os.set_handle_inheritable(handle, True)
            given = {"handle_list": [handle]}
            options["startupinfo"] = subprocess.STARTUPINFO(lpAttributeList=given)
        else:
            options["pass_fds"] = [handle, self._mailbox.address]
        command = processes.program(child.__name__, handle, os.getpid())
        return psutil.Popen(command, env=self._variables, stdin=subprocess.DEVNULL, **options)

    def _fork(self, theirs: Any) -> psutil.Process:
        assert isinstance(self._problem, Problem)
        parent = os.getpid()
        sys.stdout.flush()
        with warnings.catch_warnings():
            # Python warns of locks held by other threads; the child runs only the model.
            warnings.simplefilter("ignore", DeprecationWarning)
            pid = os.fork()
        if pid == 0:
            self._connection.close()
            os.setsid()
            os.environ.update(self._variables)
            child.detach(parent)
            child.serve(theirs, self._problem)
        return psutil.Process(pid)
