"""Compiling the kernels that a run needs, in a process of its own while the run goes on."""

import contextlib
import functools
import importlib
import os
import subprocess
from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Any

from bnb_ray.execution import processes
from bnb_ray.numerics.compiled import Kernel


class Compiler:
    """Fills numba's cache with the kernels that the `modules` use, and says so if any is missing.

    A kernel that is called before its turn is compiled by its caller, so this only saves time.
    """

    def __init__(self, modules: Iterable[str], say: Callable[[str], None]) -> None:
        self._missing = [each for each in kernels_of(*modules) if not each.load()]
        self._child: subprocess.Popen[bytes] | None = None
        if not self._missing:
            return
        if not all(each.cacheable for each in self._missing):
            say("compiling the search, as each run must unless NUMBA_CACHE_DIR can be written")
            return
        say("compiling the search, which takes up to a minute, and only this once")
        names = [f"{each.py_func.__module__}:{each.py_func.__name__}" for each in self._missing]
        quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        with contextlib.suppress(OSError):
            command = processes.program(__name__, os.getpid(), *names)
            self._child = subprocess.Popen(command, **quiet, **processes.in_own_group())

    def finish(self, stopped: Callable[[], bool] = lambda: False) -> None:
        """Compile all that is left.

        This process and the child work from opposite ends of the list.
        """
        while self._missing and not stopped():
            self._missing.pop().compile()
        self.close()

    def close(self) -> None:
        if self._child is not None:
            self._child.kill()
            self._child.wait()
            self._child = None


@functools.cache
def kernels_of(*modules: str) -> list[Kernel]:
    """The kernels that these modules name, and those of our modules whose names they import."""
    found: dict[Kernel, None] = {}
    seen = set()

    def visit(module: object) -> None:
        if not isinstance(module, str) or not module.startswith("bnb_ray.") or module in seen:
            return
        seen.add(module)
        for value in list(vars(importlib.import_module(module)).values()):
            if isinstance(value, Kernel):
                found[value] = None
            elif isinstance(value, ModuleType):
                visit(value.__name__)
            # A helper is compiled into its caller, and needs nothing else of its module.
            elif not hasattr(value, "py_func"):
                visit(getattr(value, "__module__", None))

    for module in modules:
        visit(module)
    return list(found)


def main(parent: str, *names: str) -> None:
    processes.when_gone(int(parent), lambda: os._exit(0))
    for module, _, name in (each.partition(":") for each in names):
        getattr(importlib.import_module(module), name).compile()
