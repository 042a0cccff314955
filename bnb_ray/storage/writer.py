"""Writing a run's folder, so that a kill or a full disk at any moment leaves it whole."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from bnb_ray.problem.evaluation.batches import Evaluated
from bnb_ray.search.state import State
from bnb_ray.storage.checkpoint import write_checkpoint
from bnb_ray.storage.files import write_atomically, write_table
from bnb_ray.storage.folder import CHECKPOINT, CONFIG, LOG, TABLES
from bnb_ray.storage.identity import run_table
from bnb_ray.storage.log.journal import JOURNAL, Journal, with_serial
from bnb_ray.storage.recorder import RECORDS, Recorder

# A file that reserves room on the disk. It is removed when the disk is full, so that the
# evaluations under way can still be recorded.
_RESERVE, _RESERVE_BYTES = ".reserve", 128 * 1024
_STAGED = ".log-{}.staged"


class Writer:
    """Writes the `folder`, which the caller has claimed. Its methods raise OSError."""

    def __init__(self, folder: Path, journal: Journal) -> None:
        self.folder, self.journal = folder, journal

    def append(self, records: Any) -> None:
        with self._explained():
            self.journal.append(records)

    def note(self, **notes: int) -> None:
        with self._explained():
            self.journal.note(**notes)

    def sync(self, now: bool = False) -> None:
        with self._explained():
            self.journal.sync(now)

    def write_log(self, log: Any) -> None:
        """Bring `log.parquet` up to date. It must have every record that the checkpoint needs."""
        with self._explained():
            write_table(self.folder / LOG, with_serial(log, self.journal.serial))

    def commit(self, checkpoint: State, log: Any) -> None:
        """Replace the checkpoint and the log that it refers to, as one step.

        The log is first written under a name that the checkpoint holds. If the run is killed
        before that file is renamed, `finish_commit` does it.
        """
        staged = self.folder / _STAGED.format(secrets.token_hex(4))
        with self._explained():
            try:
                write_table(staged, with_serial(log, self.journal.serial))
                write_checkpoint(self.folder / CHECKPOINT, {**checkpoint, "staged": staged.name})
            except OSError:
                staged.unlink(missing_ok=True)
                raise
            staged.replace(self.folder / LOG)

    def write_tables(self, tables: Mapping[str, Any], config: Mapping[str, Any]) -> None:
        text = yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True)
        with self._explained():
            write_atomically(self.folder / CONFIG, lambda file: file.write(text.encode()))
            for name in TABLES:
                table = run_table(tables[name]) if name == "run" else tables[name]
                write_table(self.folder / f"{name}.parquet", table)

    def write_record(self, recorder: Recorder, unfinished: Sequence[Evaluated] = ()) -> None:
        """Write what the `recorder` holds, and after it the rows of solves that are cut short."""
        with self._explained():
            recorder.flush()
            recorder.add_unfinished(list(unfinished))

    def reserve(self) -> None:
        """Set some room aside. The bytes are random, since a file system may compress them."""
        with self._explained():
            write_atomically(self.folder / _RESERVE, lambda f: f.write(os.urandom(_RESERVE_BYTES)))

    def release(self) -> None:
        with contextlib.suppress(OSError):
            (self.folder / _RESERVE).unlink(missing_ok=True)

    def discard(self) -> None:
        """Remove all that this run has written to a folder that held no run before."""
        with contextlib.suppress(OSError):
            shutil.rmtree(self.folder / RECORDS, ignore_errors=True)
            names = (JOURNAL, LOG, CONFIG, *(f"{table}.parquet" for table in TABLES), CHECKPOINT)
            for name in (_RESERVE, *names):
                (self.folder / name).unlink(missing_ok=True)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            message = f"cannot write to {self.folder} ({error.strerror or error})"
            if os.path.exists(self.folder / CHECKPOINT):  # noqa: PTH110 - `Path.exists` may raise.
                message += "; its last checkpoint is whole, and the same command resumes from there"
            raise OSError(error.errno, message) from error


def finish_commit(folder: Path, checkpoint: State | None) -> None:
    """Put the log that belongs to the `checkpoint` in its place, and remove what a kill left."""
    for staged in folder.glob(_STAGED.format("*")):
        if checkpoint and checkpoint.get("staged") == staged.name:
            staged.replace(folder / LOG)
        else:
            staged.unlink()
    for partial in folder.glob(f".{_STAGED.format('*')}.partial"):
        partial.unlink()
