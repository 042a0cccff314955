"""Evaluation in a child process, so that a design that hangs or crashes costs that design only."""

import contextlib
import functools
import os
import re
import signal
import subprocess
import sys
import time
import warnings
from collections.abc import Mapping
from multiprocessing import Pipe
from typing import Any

import numpy as np
import psutil

from bnb_ray.arrays import Floats
from bnb_ray.errors import InputError, ModelError
from bnb_ray.execution import processes
from bnb_ray.execution.model import child
from bnb_ray.execution.model.messages import Listeners, Mailbox
from bnb_ray.execution.model.retries import in_full
from bnb_ray.problem.encoding.space import Space
from bnb_ray.problem.evaluation.batches import Details, Evaluated, Failure, after_attempts, joined
from bnb_ray.problem.problem import Problem

# How often to look whether a child that does not answer is alive, in seconds. Its own children may
# keep its end of the pipe open.
_WATCH = 1.0
_DIED = "the process evaluating it died"
# The errors of a process that has used up its memory, its files or its threads.
_EXHAUSTED = re.compile(
    r"MemoryError|out of memory|allocate memory|bad_alloc|too many open files|start new thread"
    r"|resource temporarily unavailable",
    re.IGNORECASE,
)


class Guarded:
    """Runs the model in a fresh process with these `variables`, and another whenever that is lost.

    It is not forked, because a fork of a process that has used OpenMP or CUDA hangs on using them
    again. Only a `problem` that cannot be packed, and so is given as it is, has to be.

    No call may take longer than `timeout`. A batch that does, or that kills the child, is halved
    until the design at fault stands alone. Programs that the model started end with the child.
    A child that has leaked up to a limit is replaced, and the design is tried again.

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
        """As `Caller.evaluate`."""
        self.start()
        again, width = functools.partial(self.evaluate, strict=strict), self._widest
        if len(X) > width:
            parts: list[Evaluated] = []
            for start in range(0, len(X), width):
                parts.append(again(piece := X[start : start + width]))
                if parts[-1].slow or len(parts[-1].rows) < len(piece):
                    break
            return joined(parts)
        used, batch = not self.fresh, self._batch(X, strict)
        lost, errors = self._process is None, (each.error for each in batch.failures.values())
        if lost and len(X) > 1:
            return self._in_halves(X, strict, batch.failures[0])
        # Something else may have killed the process, or earlier designs may have used it up. Only a
        # failure in a new process convicts the design.
        if any(e.startswith(_DIED) or (used and _EXHAUSTED.search(e)) for e in errors):
            self.close()
            attempt = batch.chosen(np.array(sorted(batch.failures)))
            return after_attempts(again(X) if len(X) > 1 else self._batch(X, strict), [attempt])
        return batch

    def _batch(self, X: Floats, strict: bool) -> Evaluated:
        """One attempt. If it takes too long or the child dies, all the designs have failed."""
        self.start()
        started, answer = time.time(), self.attempt(X, strict)
        if isinstance(answer, Evaluated):
            return answer
        details = Details.of_call(len(X), started, time.time() - started, {})
        return Evaluated(self._space.void(X), dict.fromkeys(range(len(X)), answer), None, details)

    def _in_halves(self, X: Floats, strict: bool, failure: Failure) -> Evaluated:
        again = functools.partial(self.evaluate, strict=strict)
        halves = joined([in_full(again, half) for half in np.split(X, [len(X) // 2])])
        if failure not in halves.failures.values():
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
        with contextlib.suppress(OSError, ValueError):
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
