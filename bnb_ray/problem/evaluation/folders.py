"""The folders of a run's evaluations. A run removes only what it made itself."""

import contextlib
import json
import os
import secrets
import shutil
import tempfile
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

# The folder under `out` that holds them, and the file that each of them begins with.
DESIGNS, DESIGN_FILE = "designs", "design.json"
# Under `folders=front`, this lists what a folder held when its evaluation ended.
_LISTING = ".files.json"


@dataclass(frozen=True)
class Folders:
    """Makes and removes the folders of a run's evaluations.

    Without `out`, each is a temporary folder that is removed when its evaluation ends.

    Attributes:
        out: The run's folder, as an absolute path.
        kept: The setting `folders`.
    """

    out: str | None = None
    kept: str = "all"
    _token: str = field(default_factory=lambda: secrets.token_hex(6))

    @classmethod
    def under(cls, out: Path | None, kept: str) -> "Folders":
        return cls(None if out is None else str(out.absolute()), kept)

    def path(self, number: int) -> Path:
        if self.out is None:
            return Path(tempfile.gettempdir(), f"bnb-design-{self._token}-{number}")
        return Path(self.out, DESIGNS, str(number))

    def first_free(self) -> int:
        """The first id above those of all existing folders, so that none of them is overwritten."""
        names = (each.name for each in self.path(0).parent.glob("[0-9]*")) if self.out else ()
        return 1 + max((int(n) for n in names if n.isdecimal() and len(n) < 13), default=0)

    def made(self, number: int) -> Path:
        """Make an empty folder for that evaluation, after removing what an earlier attempt left."""
        path = self.path(number)
        self.discard(number)
        if path.is_dir() and any(path.iterdir()):
            raise FileExistsError(f"{path} holds files that this run did not make: move them away")
        path.mkdir(0o777 if self.out else 0o700, parents=True, exist_ok=True)
        return path

    def ended(self, number: int) -> str | None:
        """Close the folder of an evaluation that has ended, and return the `_folder` of its record.

        Returns None if there is no folder, or if it is not kept.
        """
        path = self.path(number)
        if self.out is None or self.kept == "none":
            self.discard(number)
            return None
        if not path.is_dir():
            return None
        if self.kept == "front":
            # If the listing cannot be written, as on a full disk, the folder is never removed.
            with contextlib.suppress(OSError):
                (path / _LISTING).write_text(json.dumps(_contents(path)))
        return f"{DESIGNS}/{number}"

    def discard(self, number: int) -> None:
        """Remove the whole folder of an evaluation that has only just ended, or was cut short."""
        path = self.path(number)
        if self.out is None or (path / DESIGN_FILE).exists():
            shutil.rmtree(path, ignore_errors=True)

    def discard_unrecorded(self, first: int, recorded: Collection[str]) -> None:
        """Remove the folders, from the id `first` up, of evaluations that a stop has cut short."""
        if self.out is not None and self.kept == "all":
            return
        pattern, names = self.path(0), set(recorded)
        prefix = pattern.name.removesuffix("0")
        for path in pattern.parent.glob(f"{prefix}*"):
            number = path.name.removeprefix(prefix)
            if number.isdecimal() and int(number) >= first and f"{DESIGNS}/{number}" not in names:
                self.discard(int(number))


def remove_listed(path: Path) -> bool:
    """Remove the files that an evaluation left in its folder, as its listing names them.

    Returns whether there was a listing. A file that was put there later stays. A link is removed,
    but not what it leads to.
    """
    try:
        listed = set(json.loads((path / _LISTING).read_text()))
    except (OSError, ValueError, TypeError):
        return False
    if path.is_symlink():
        return False
    for entry in [
        *(path / name for name in _contents(path) if name in listed),
        path / _LISTING,
        path,
    ]:
        with contextlib.suppress(OSError):
            entry.rmdir() if entry.is_dir() and not entry.is_symlink() else entry.unlink()
    return True


def _contents(path: Path) -> list[str]:
    """All that is in a folder, each entry before the folder that holds it."""
    return [
        os.path.relpath(Path(parent, name), path)
        for parent, folders, files in os.walk(path, topdown=False)
        for name in (*files, *folders)
    ]
