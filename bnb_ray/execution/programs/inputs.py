"""The files that a program is given: finding them, reading them once, and placing them."""

import contextlib
import filecmp
import glob
import hashlib
import os
import shutil
import stat
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from bnb_ray.errors import InputError
from bnb_ray.execution.programs.templates import check_syntax, rendered
from bnb_ray.problem.evaluation.folders import DESIGN_FILE
from bnb_ray.problem.evaluation.outputs import DesignError
from bnb_ray.problem.identity import digest

# A file of over `_LARGEST_COPY` bytes is linked. Smaller ones are held in memory, up to
# `_MOST_COPIED` bytes in all.
_LARGEST_COPY, _MOST_COPIED = 2**20, 2**24
_NEVER_INPUTS = ("__pycache__", ".git", ".venv")


class _Held(NamedTuple):
    data: bytes
    mode: int


class OnDisk(NamedTuple):
    """A file that is used from where it lies, and so must not change during a run."""

    path: Path
    stamp: tuple[int, int]
    linked: bool = False

    @classmethod
    def of(cls, path: Path, linked: bool = False) -> "OnDisk":
        status = path.stat()
        # File systems differ in the precision of their times, but all nodes agree on whole seconds.
        return cls(path, (status.st_size, int(status.st_mtime)), linked)

    def checked(self, advice: str = "put it back, or start a new run") -> Path:
        if self.of(self.path).stamp != self.stamp:
            raise DesignError(f"{self.path} has changed since the run began: {advice}")
        return self.path


class Inputs:
    """A copy of the `templates` and `files` as they are now.

    It holds all but the large files in memory, so that they reach every node, and so that an edit
    during a run cannot mix two models. Relative paths are looked for in the `homes`. A pattern or a
    folder does not bring in the files that are named in `results`. A file that cannot be read
    raises InputError.

    Attributes:
        digests: The digest of each template, file, folder or pattern, by the name it was given
            under.
    """

    def __init__(
        self,
        templates: Sequence[str],
        files: Sequence[str],
        homes: Sequence[Path],
        results: Collection[str],
    ) -> None:
        self._templates: dict[str, _Held] = {}
        self._files: dict[str, _Held | OnDisk | None] = {}
        self._room, self.digests = _MOST_COPIED, dict[str, str]()
        try:
            for given in templates:
                self._add_templates(given, dict(_entries("templates", given, homes, results)))
            for given in files:
                self._add_files(given, dict(_entries("files", given, homes, results)))
        except OSError as error:
            raise InputError(
                f"{error.filename}: {error.strerror}; give one that can be read"
            ) from None

    def __contains__(self, name: str) -> bool:
        return (name := os.path.normpath(name)) in self._templates or name in self._files

    def place(self, folder: Path, context: dict[str, Any]) -> None:
        """Put the files into an evaluation's `folder`, with the templates filled in."""
        for name, entry in self._files.items():
            if entry is None:
                (folder / name).mkdir(parents=True, exist_ok=True)
            elif isinstance(entry, _Held):
                _write(folder / name, entry)
            else:
                _link_or_copy(folder / name, entry)
        for name, (data, mode) in self._templates.items():
            text = rendered(name, _text(data), context)
            _write(folder / name, _Held(text.encode(errors="surrogateescape"), mode))

    def check_links(self) -> None:
        """Raise DesignError if the program has written through a link."""
        for entry in self._files.values():
            if isinstance(entry, OnDisk) and entry.linked:
                entry.checked("it is linked, so the program must not write to it")

    def _add_templates(self, given: str, entries: dict[str, Path]) -> None:
        paths = {name: path for name, path in entries.items() if not path.is_dir()}
        for name, path in paths.items():
            if name in self._templates:
                raise InputError(f"templates has two files named {name!r}: rename one")
            held = self._templates[name] = _Held(path.read_bytes(), _mode(path))
            if b"\0" in held.data:
                raise InputError(f"the template {given} is binary or UTF-16: save it as plain text")
            check_syntax(name, _text(held.data))
        self.digests[_label(given)] = digest(self._templates[name].data for name in paths)

    def _add_files(self, given: str, entries: dict[str, Path]) -> None:
        # The files of a folder are never linked. It may hold old outputs, which the solver would
        # overwrite through the link.
        parts, whole = [], any(path.is_dir() for path in entries.values())
        for name, path in entries.items():
            if path.is_dir():
                self._files[name] = None
            elif name not in self._templates:
                if (size := path.stat().st_size) <= min(_LARGEST_COPY, self._room):
                    self._files[name], self._room = (
                        _Held(path.read_bytes(), _mode(path)),
                        self._room - size,
                    )
                else:
                    self._files[name] = OnDisk.of(path, linked=size > _LARGEST_COPY and not whole)
                parts += [name, file_digest(path)]
        self.digests[_label(given)] = digest(parts)


def located(key: str, given: str, homes: Sequence[Path]) -> dict[str, Path]:
    """The files that a path or a pattern names, by their names in an evaluation's folder.

    That name is the path as it was given, or its last part if it is absolute or leads upwards. It
    raises InputError if the `homes` have no such file, or have different ones.
    """
    path, found = Path(given).expanduser(), []
    inside = not path.is_absolute() and ".." not in path.parts
    for home in homes:
        literal = os.path.exists(home / path)  # noqa: PTH110 - `Path.exists` may raise.
        names = [str(path)] if literal else glob.glob(str(path), root_dir=home, recursive=True)  # noqa: PTH207
        if names:
            found.append(
                {os.path.normpath(n) if inside else Path(n).name: home / n for n in sorted(names)}
            )
    if not found:
        places = " or ".join(dict.fromkeys(str(home / path) for home in homes))
        raise InputError(f"{key}: there is no file {places}: correct the path")
    first, last = (list(each.values()) for each in (found[0], found[-1]))
    if len(first) != len(last) or not all(map(_same, first, last)):
        raise InputError(
            f"{key}: {given} could be {first[0]} or {last[0]}, which differ: give its full path"
        )
    return found[-1]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def _entries(
    key: str, given: str, homes: Sequence[Path], results: Collection[str]
) -> Iterator[tuple[str, Path]]:
    """Each file and folder, by its name in an evaluation's folder."""
    path = Path(given).expanduser()
    for name, found in located(key, given, homes).items():
        named = found.name == path.name and not found.is_dir()
        if named and name == DESIGN_FILE:
            raise InputError(
                f"{key}: each evaluation has a {DESIGN_FILE} of its own: rename your file"
            )
        for entry in [(name, found)] if named else _walk(name, found):
            if named or entry[0] not in (*results, DESIGN_FILE):
                yield entry


def _walk(name: str, path: Path) -> Iterator[tuple[str, Path]]:
    """Yield the files and folders under `path`. The folder of a run is left out."""
    if not path.is_dir():
        yield from [(name, path)] if path.is_file() else []
    elif path.name not in _NEVER_INPUTS and not (path / ".lock").exists():
        yield name, path
        for child in sorted(path.iterdir()):
            if not (child.is_symlink() and path.resolve().is_relative_to(child.resolve())):
                yield from _walk(str(PurePath(name, child.name)), child)


def _label(given: str) -> str:
    """The name of a digest. Of an absolute path it is the last part, which a move keeps."""
    return Path(given).name if Path(given).is_absolute() else given


def _same(a: Path, b: Path) -> bool:
    return a.samefile(b) or filecmp.cmp(a, b, shallow=False)


def _text(data: bytes) -> str:
    """Decode the `data`. Bytes that are not UTF-8 will be written back unchanged."""
    return data.decode(errors="surrogateescape")


def _mode(path: Path) -> int:
    return 0o777 if path.stat().st_mode & stat.S_IXUSR else 0o666


def _write(target: Path, held: _Held) -> None:
    _make_way(target)
    with open(target, "wb", opener=lambda name, flags: os.open(name, flags, held.mode)) as file:
        file.write(held.data)


def _link_or_copy(target: Path, source: OnDisk) -> None:
    _make_way(target)
    if source.linked:
        with contextlib.suppress(OSError):
            target.symlink_to(source.checked())
            return
    shutil.copy(source.checked(), target)


def _make_way(target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    target.unlink(missing_ok=True)
