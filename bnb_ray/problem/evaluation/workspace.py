"""What a model can learn about its current call, and above all its own folder."""

import json
import secrets
import threading
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, Self

import numpy as np

from bnb_ray.arrays import Ints
from bnb_ray.errors import InputError
from bnb_ray.problem.evaluation.batches import FOLDER_OUTPUT, Extras, Failure
from bnb_ray.problem.evaluation.folders import DESIGN_FILE, Folders
from bnb_ray.problem.statement import Statement
from bnb_ray.problem.texts import stable_repr

# The open workspace of each thread. Several runs may be going on in different threads.
_open: dict[int, "Workspace"] = {}


class UnnumberedError(BaseException):
    """The model wants a folder, but its design has no id yet. The model must not catch this."""


class Workspace:
    """The context in which a batch with these `ids` is evaluated.

    `design(index)` gives the variables' values in one call.

    Attributes:
        index: The row that is being evaluated. For a vectorised call it is the first row.
        cheap: The names of the outputs that `cheap` has given for that row.
        strict: Whether a mistake in the form of the outputs ends the run.
        path: The call's folder, once it has asked for one.
        number: The id that names that folder.
        lock: Lets the model's own threads take turns in the folder.
    """

    def __init__(
        self,
        problem: Statement,
        folders: Folders,
        ids: Ints | None,
        design: Callable[[int], dict[str, Any]],
        strict: bool,
    ) -> None:
        self.problem, self.strict, self.index = problem, strict, 0
        self._folders, self._ids, self._design = folders, ids, design
        self.cheap: Collection[str] = ()
        self.path: Path | None = None
        self.number = 0
        self.lock = threading.RLock()
        self._made: dict[int, str] = {}

    def __enter__(self) -> Self:
        self._outer = _open.get(thread := threading.get_ident())
        _open[thread] = self
        return self

    def __exit__(self, *_: object) -> None:
        self.end_call()
        if self._outer is None:
            del _open[threading.get_ident()]
        else:
            _open[threading.get_ident()] = self._outer

    def folder(self) -> Path:
        with self.lock:
            if self.path is None:
                if self._ids is None and self._folders.out is not None:
                    raise UnnumberedError
                self.number = (
                    secrets.randbits(30) if self._ids is None else int(self._ids[self.index])
                )
                self.path = self._folders.made(self.number)
                write_design(self.path, self._design(self.index))
            return self.path

    def end_call(self) -> None:
        if self.path is not None:
            self.path = None
            if name := self._folders.ended(self.number):
                self._made[self.index] = name

    def extras(self, count: int = 1) -> Extras:
        """The kept folders, as extras. Each belongs to `count` designs, from its own row on."""
        if not self._made:
            return {}
        at = np.add.outer(list(self._made), np.arange(count)).ravel()
        return {FOLDER_OUTPUT: (at, np.repeat(np.array(list(self._made.values()), object), count))}

    def located(self, index: int, failure: Failure) -> Failure:
        """The `failure` of that row, naming its folder if it has one."""
        if index not in self._made:
            return failure
        return with_folder(failure, Path(str(self._folders.out), self._made[index]))


def with_folder(failure: Failure, path: Path) -> Failure:
    return failure._replace(
        traceback=f"{failure.traceback.rstrip()}\nIts files are in {path}".lstrip()
    )


def write_design(folder: Path, design: Any) -> None:
    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else stable_repr(value)

    text = json.dumps(design, default=plain, indent=1, skipkeys=True)
    (folder / DESIGN_FILE).write_text(f"{text}\n", encoding="ascii")


def current() -> Workspace | None:
    """This thread's workspace. A thread that the model started gets the only open one, if any."""
    if (own := _open.get(threading.get_ident())) is not None:
        return own
    others = list(_open.values())
    return others[0] if len(others) == 1 else None


def workdir() -> Path:
    """Inside a model: the folder of this evaluation, which is made on first use.

    It is `designs/ID` under the run's `out`, and begins with the design in `design.json`. The
    result's tables give it as `_folder`. A vectorised call has one folder for all its designs.
    Without `out`, it is a temporary folder that is removed when the call ends.

    Raises:
        InputError: No evaluation is under way.
    """
    if (workspace := current()) is None:
        raise InputError(
            "workdir() was called outside an evaluation: call it from the model, and try the "
            "model with bnb_ray.evaluate(problem, design)"
        )
    return workspace.folder()
