"""Showing a run to the user's `callback`."""

import weakref
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from bnb_ray.storage.reader import RESULT_PARTS, result_part
from bnb_ray.storage.result import Result
from bnb_ray.study.reporting import Tables

Callback = Callable[[Result], object]


class _SoFar(Result):
    """A result whose parts are made when they are first read."""

    def __init__(
        self, tables: Tables, options: Mapping[str, Sequence[Any]], folder: Path | None
    ) -> None:
        vars(self).update(_source=(tables, options), _count=tables.evaluations, folder=folder)

    def __getattr__(self, name: str) -> Any:
        if name not in RESULT_PARTS:
            raise AttributeError(f"a Result has no attribute {name!r}")
        vars(self)[name] = result_part(name, *vars(self)["_source"])
        return getattr(self, name)

    @property
    def evaluations(self) -> int:
        return int(vars(self)["_count"])


def show(
    callback: Callback, tables: Tables, options: Mapping[str, Sequence[Any]], folder: Path | None
) -> bool:
    """Call the `callback`, and return whether it wants the run to stop.

    If it keeps the result that it is given, that is completed now, so that it does not change
    later.
    """
    so_far = _SoFar(tables, options, folder)
    watched = weakref.ref(so_far)
    try:
        return bool(callback(so_far))
    finally:
        del so_far
        if (kept := watched()) is not None:
            vars(kept)["_source"] = dict(tables), options
