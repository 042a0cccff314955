"""Signals, the time limit and a callback: the reasons to stop before the search has ended."""

import contextlib
import math
import signal
import threading
import time

from bnb_ray.execution.handlers import handling
from bnb_ray.execution.processes import signals_named

# SLURM sends the third near the time limit. The last is Ctrl-Break on Windows.
SIGNALS = signals_named("SIGINT", "SIGTERM", "SIGUSR1", "SIGBREAK")
# A second Ctrl-C this many seconds after the first stops at once. An earlier one may be the same
# signal, passed on by a parent process.
_IMPATIENCE = 1.0


class Abandoned(BaseException):
    """A signal raises this inside the model. It is no Exception, so the model will not catch it."""


class Interrupted(KeyboardInterrupt):
    """A stop signal arrived while no search was there to handle it."""

    def __init__(self, number: int) -> None:
        self.number = number


class Stop:
    """Whether to stop. While `in_model` is set, a signal also raises Abandoned.

    `signal` is the number of the first signal, and `signalled` its time on the monotonic clock.
    """

    def __init__(self, time_limit: float | None) -> None:
        self.deadline = time.monotonic() + (time_limit or math.inf)
        self.signal: int | None = None
        self.in_model = self.by_callback = False
        self.signalled = 0.0

    @property
    def requested(self) -> bool:
        return self.signal is not None or self.by_callback or time.monotonic() >= self.deadline

    def listening(self) -> contextlib.AbstractContextManager[None]:
        """Handle the signals within this block. Only the main thread can."""
        main = threading.current_thread() is threading.main_thread()
        return handling(self._handle, SIGNALS if main else ())

    def _handle(self, number: int) -> None:
        if self.signal is None:
            self.signal, self.signalled = number, time.monotonic()
        elif number == signal.SIGINT and time.monotonic() > self.signalled + _IMPATIENCE:
            raise KeyboardInterrupt
        if self.in_model:
            self.in_model = False
            raise Abandoned
