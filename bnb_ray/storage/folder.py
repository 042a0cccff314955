"""A run's folder: the names of its files, and claiming it."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from bnb_ray.errors import InputError
from bnb_ray.storage.lock import LOCK, Held, locked
from bnb_ray.storage.log.journal import JOURNAL
from bnb_ray.storage.recorder import RECORDS

# The tables in the order in which they are written. Once `run` is there, so are the others.
TABLES = (
    "front",
    "evaluated",
    "least_violating",
    "failures",
    "nodes",
    "history",
    "snapshots",
    "run",
)
CHECKPOINT, CONFIG, LOG = "checkpoint.parquet", "config.yaml", "log.parquet"


@contextlib.contextmanager
def claimed(out: str, searching: bool = True) -> Iterator[Path]:
    """Make the folder `out` if need be, and lock it against other runs until the block ends.

    `searching` is False if the folder is for `evaluate`, and not for a run.
    """
    path = Path(out).expanduser()
    with contextlib.ExitStack() as claim:
        try:
            made = not path.exists()
            path.mkdir(parents=True, exist_ok=True)
            _refuse_foreign_files(path) if searching else _refuse_a_run(path)
            claim.enter_context(locked(path))
        except Held:
            raise InputError(
                f"out={out}: another run is writing there now: wait, or name another folder"
            ) from None
        except OSError as error:
            cause = "it is a file" if path.is_file() else error.strerror
            raise InputError(
                f"out={out}: cannot write there ({cause}): name another folder"
            ) from None
        try:
            yield path
        finally:
            claim.close()
            # A run that was refused before it began leaves nothing behind.
            with contextlib.suppress(OSError):
                if made and [file.name for file in path.iterdir()] == [LOCK]:
                    (path / LOCK).unlink()
                    path.rmdir()


def _refuse_a_run(path: Path) -> None:
    if (path / CHECKPOINT).exists() or (path / "run.parquet").exists():
        raise InputError(
            f"out={path} holds a run, which evaluate leaves alone: name another folder"
        )


def _refuse_foreign_files(path: Path) -> None:
    if (path / CHECKPOINT).exists() or (path / "run.parquet").exists():
        return
    if (path / LOG).exists():
        raise InputError(
            f"out={path} has a {LOG}, but neither the {CHECKPOINT} nor the run.parquet of its run: "
            f"name another folder, and give known={path / LOG} to reuse the results"
        )
    for name in (CONFIG, RECORDS, JOURNAL, *(f"{table}.parquet" for table in TABLES)):
        if (path / name).exists():
            raise InputError(f"out={path}: a run would overwrite its {name}: name another folder")
