"""Our signal handlers.

A fork does not inherit them, because a model's process pool ends its own workers with SIGTERM.
"""

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

# By signal, the handler that the process had before any of ours.
_original: dict[int, Any] = {}
_forking = threading.local()


def handle(handler: Callable[[int], object], numbers: Iterable[int]) -> dict[int, Any]:
    """Call `handler` with the number of each of these signals. Returns the old handlers."""
    before = {number: signal.signal(number, lambda got, _: handler(got)) for number in numbers}
    # None stands for a handler that was not set from Python, and cannot be set again.
    before = {number: signal.SIG_DFL if old is None else old for number, old in before.items()}
    _original.update(before | _original)
    return before


@contextlib.contextmanager
def handling(handler: Callable[[int], object], numbers: Iterable[int]) -> Iterator[None]:
    """Do as `handle` does, but only within this block."""
    outer, before = dict(_original), handle(handler, numbers)
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)
        _original.clear()
        _original.update(outer)


@contextlib.contextmanager
def interrupt_deferred() -> Iterator[None]:
    """Hold back Ctrl-C until the block ends. Inside an import, a KeyboardInterrupt can get lost."""
    noted: list[int] = []
    main = threading.current_thread() is threading.main_thread()
    bare = main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    with handling(noted.append, [signal.SIGINT] if bare else []):
        yield
    if noted:
        raise KeyboardInterrupt


def _hold() -> None:
    """Block the signals during a fork, since Python drops any that the new process has caught."""
    _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, list(_original))


def _release() -> None:
    signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


def _restore() -> None:
    while _original:
        signal.signal(*_original.popitem())
    _release()


if hasattr(os, "register_at_fork") and hasattr(signal, "pthread_sigmask"):
    os.register_at_fork(before=_hold, after_in_parent=_release, after_in_child=_restore)
