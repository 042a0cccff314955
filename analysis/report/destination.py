"""Writing the analysis into a folder without harming what else is there."""

import contextlib
import hashlib
import json
import os
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from bnb_ray.analysis.paths import Folder
from bnb_ray.errors import InputError

REPORT = "report.html"
TABLES = "tables"
FIGURES = "figures"
# This file lists the name and digest of each file written, so that the next analysis knows which it
# may replace.
LEDGER = ".bnb-ray-analysis.json"


def choose_folder(folders: Sequence[Folder], out: Folder | None) -> Path:
    """The folder to write to: `out`, or else the nearest one that holds all the `folders`."""
    if out is not None:
        if not os.fspath(out):
            raise InputError("--out is empty: name a folder")
        return Path(out).expanduser()
    paths = [Path(folder).expanduser() for folder in folders]
    if len(paths) == 1:
        return paths[0]
    common = Path(os.path.commonpath([path.resolve() for path in paths]))
    if common == common.parent:
        raise InputError("the folders share no parent to write the report to: give --out FOLDER")
    return common


@contextlib.contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield an empty folder to write to, whose files move into `folder` if all goes well.

    They replace only unchanged files of an earlier analysis, and its other files are removed.
    Anything else that is in the way raises InputError.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _refuse_strangers(folder, [REPORT], _own_files(folder))
        with tempfile.TemporaryDirectory(prefix=".analysis-", dir=folder) as name:
            stage = Path(name)
            for part in (TABLES, FIGURES):
                (stage / part).mkdir()
            yield stage
            _publish(stage, folder)
    except OSError as error:
        raise InputError(
            f"cannot write to {folder}: {error.strerror or error}; give another --out FOLDER"
        ) from None


def _publish(stage: Path, folder: Path) -> None:
    files = (path for path in sorted(stage.rglob("*")) if path.is_file())
    new = {path.relative_to(stage).as_posix(): _digest(path) for path in files}
    old = _own_files(folder)
    _refuse_strangers(folder, list(new), old)
    # While the files move, the ledger lists both the old and the new ones, so that an interruption
    # loses track of neither.
    _write_ledger(stage, folder, [*old.items(), *new.items()])
    for name in new:
        (folder / name).parent.mkdir(exist_ok=True)
        (stage / name).replace(folder / name)
    for name in old.keys() - new.keys():
        (folder / name).unlink()
    _write_ledger(stage, folder, list(new.items()))


def _own_files(folder: Path) -> dict[str, str]:
    try:
        entries = {(name, digest) for name, digest in json.loads((folder / LEDGER).read_bytes())}
    except (OSError, ValueError, TypeError):
        return {}
    # The ledger only confirms files that lie where the analysis writes. It is not trusted to name
    # paths.
    present = [folder / REPORT, *(folder / TABLES).glob("*"), *(folder / FIGURES).glob("*")]
    named = {name for name, _ in entries}
    found = ((path.relative_to(folder).as_posix(), path) for path in present if path.is_file())
    return dict({(name, _digest(path)) for name, path in found if name in named} & entries)


def _refuse_strangers(folder: Path, names: list[str], own: dict[str, str]) -> None:
    blocked = [name for name in names if name not in own and os.path.lexists(folder / name)]
    blocked += [
        part
        for part in (TABLES, FIGURES)
        if os.path.lexists(folder / part) and not (folder / part).is_dir()
    ]
    if blocked:
        raise InputError(
            f"{folder / blocked[0]} is in the way, and is not as an earlier analysis left it: "
            "move it, or give another --out FOLDER"
        )


def _write_ledger(stage: Path, folder: Path, entries: list[tuple[str, str]]) -> None:
    (stage / LEDGER).write_text(json.dumps(entries), encoding="utf-8")
    (stage / LEDGER).replace(folder / LEDGER)


def _digest(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
