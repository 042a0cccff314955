"""Evaluating in a child process, so that a hang or a crash costs only one design."""

import contextlib
import functools
import os
import re
import secrets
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

from bnb_ray.errors import InputError, ModelError
from bnb_ray.execution import processes
from bnb_ray.execution.model import child
from bnb_ray.execution.model.environment import MARK
from bnb_ray.execution.model.messages import Listeners, Mailbox
from bnb_ray.execution.model.retries import in_full
from bnb_ray.problem.encoding.space import Space
from bnb_ray.problem.evaluation.batches import (
    FOLDER_OUTPUT,
    Details,
    Evaluated,
    Failure,
    Numbered,
    after_attempts,
    joined,
)
from bnb_ray.problem.evaluation.folders import Folders
from bnb_ray.problem.evaluation.workspace import with_folder
from bnb_ray.problem.problem import Problem

# The seconds between checks that a silent child is alive. The pipe does not show its death if its
# own children keep the pipe open.
_WATCH = 1.0
_DIED = "the process evaluating it died"
# The errors of a process that has used up its memory, its files or its threads.
_EXHAUSTED = re.compile(
    r"MemoryError|out of memory|allocate memory|bad_alloc|too many open files|start new thread"
    r"|resource temporarily unavailable",
    re.IGNORECASE,
)


class Guarded:
    """Runs the model in a child process with these `variables`, and replaces a lost child.

    The child is spawned and not forked, because a fork of a process that has used OpenMP or CUDA
    hangs when it uses them again. It is forked only for a `problem` that cannot be packed.

    No call may take longer than `timeout`. A batch that does, or that kills the child, is halved
    until the design at fault is found. Programs that the model started end with the child, which
    gets a few seconds to exit if it is between evaluations. A child that has run out of memory,
    files or threads is replaced, and the design is tried again.

    Attributes:
        seconds: The time spent in the model so far.
        fresh: Whether the next call will be the first in its process.
    """

    def __init__(
        self,
        problem: bytes | Problem,
        variables: Mapping[str, str],
        timeout: float | None,
        listeners: Listeners,
        folders: Folders,
    ) -> None:
        self._folders = folders
        self._listeners, self._messages = listeners, b""
        self._problem, self._timeout, self._mark = problem, timeout, secrets.token_hex(8)
        # Fortran would hold back what it prints until it ends.
        self._variables = {"GFORTRAN_UNBUFFERED_PRECONNECTED": "y", **variables, MARK: self._mark}
        self._idle = False
        self._widest = sys.maxsize
        self._process: psutil.Process | None = None
        self.seconds, self.fresh = 0.0, True
        self._connection: Any
        self._space: Space
        self._mailbox: Mailbox

    def evaluate(self, designs: Numbered, strict: bool) -> Evaluated:
        """Evaluate the designs as `Caller.evaluate` does, but in the child."""
        self.start()
        again, width = functools.partial(self.evaluate, strict=strict), self._widest
        if len(designs) > width:
            parts: list[Evaluated] = []
            for start in range(0, len(designs), width):
                parts.append(again(piece := designs[start : start + width]))
                if parts[-1].slow or len(parts[-1].rows) < len(piece):
                    break
            return joined(parts)
        used, batch = not self.fresh, self._batch(designs, strict)
        lost, errors = self._process is None, (each.error for each in batch.failures.values())
        if lost and len(designs) > 1:
            return self._in_halves(designs, strict, batch.failures[0])
        # Something else may have killed the process, or earlier designs may have used up its
        # resources. So a design counts as failed only if it also fails in a new process.
        if any(e.startswith(_DIED) or (used and _EXHAUSTED.search(e)) for e in errors):
            self.close()
            attempt = batch.chosen(np.array(sorted(batch.failures)))
            return after_attempts(
                again(designs) if len(designs) > 1 else self._batch(designs, strict), [attempt]
            )
        return batch

    def _batch(self, designs: Numbered, strict: bool) -> Evaluated:
        """Make one attempt. If it times out or the child dies, all of its designs have failed."""
        self.start()
        started, answer = time.time(), self.attempt(designs, strict)
        if isinstance(answer, Evaluated):
            return answer
        count, extras = len(designs), {}
        if designs.ids is not None and (name := self._folders.ended(first := int(designs.ids[0]))):
            extras[FOLDER_OUTPUT] = np.arange(count), np.full(count, name, dtype=object)
            answer = with_folder(answer, self._folders.path(first))
        details = Details.of_call(count, started, time.time() - started, extras)
        failures = dict.fromkeys(range(count), answer)
        return Evaluated(self._space.void(designs.X), failures, None, details)

    def _in_halves(self, designs: Numbered, strict: bool, failure: Failure) -> Evaluated:
        again = functools.partial(self.evaluate, strict=strict)
        halves = joined([in_full(again, half) for half in designs.halves()])
        if all(each.error != failure.error for each in halves.failures.values()):
            # No single design was at fault, so the batch was too large. Later ones are smaller.
            self._widest = min(self._widest, (len(designs) + 1) // 2)
        return halves

    def attempt(self, work: object, strict: bool) -> Any:
        """The result of `Caller.perform`, or a Failure if it took too long or the child died."""
        self.start()
        started, self.fresh = time.monotonic(), False
        try:
            self._idle = False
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
        """Take the model's log records and warnings since the last call, for a `Relay`."""
        earlier, self._messages = self._messages, b""
        return earlier + self._mailbox.take() if self._process else earlier

    def close(self) -> str:
        """End the child and its descendants. Returns how it ended, such as " of SIGSEGV"."""
        process, self._process, self.fresh = self._process, None, True
        if process is None:
            return ""
        if idle := self._idle:
            self._idle = False
            with contextlib.suppress(OSError):
                self._connection.send(None)
                processes.await_end([process], child.EXIT_SECONDS)
        processes.kill_family(process.pid, () if idle else processes.marked(MARK, self._mark))
        self._connection.close()
        self._messages += self._mailbox.take()
        self._mailbox.close()
        # The exit code is unknown to a process that ignores SIGCHLD, as Ray's workers may.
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
        answer, self._idle = self._connection.recv(), True
        if isinstance(answer, InputError):
            raise answer
        return answer

    def start(self, tries: int = 2) -> None:
        """Start a child with the model, if none is running. Raises InputError or ModelError."""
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
            # A child that could not load the model has already sent the reason, and may be gone.
            with contextlib.suppress(OSError):
                self._connection.send((self._listeners, self._mailbox.address, self._folders))
            self._space, vectorized = self._answer(None)
        except (EOFError, OSError):
            how = self.close()
            if tries > 1:
                self.start(tries - 1)
                return
            raise ModelError(
                f"a process died{how} while loading the model: check that its modules can be "
                "imported in a new Python process"
            ) from None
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
            # Python warns that other threads may hold locks, but the child runs only the model.
            warnings.simplefilter("ignore", DeprecationWarning)
            pid = os.fork()
        if pid == 0:
            self._connection.close()
            os.setsid()
            os.environ.update(self._variables)
            child.detach(parent)
            child.serve(theirs, self._problem)
            # A fork must not run the `atexit` handlers of the process that it is a copy of.
            os._exit(0)
        return psutil.Process(pid)
