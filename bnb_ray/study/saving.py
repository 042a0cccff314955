"""When `minimize` writes what: each slow evaluation at once, and all files from time to time."""

import contextlib
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from bnb_ray.storage.files import write_table
from bnb_ray.storage.writer import Writer
from bnb_ray.study.core import Study
from bnb_ray.study.reporting import Tables
from bnb_ray.study.writing import save

# Periodic checkpoints are spaced so that writing them takes at most this share of the time.
_SHARE = 0.2
# After a slow evaluation the files are written sooner, within this share of the time, by
# `repeatable`. A run that is not repeatable gets more, since after a kill its strategies learn only
# from a checkpoint.
_SHARE_WHEN_SLOW = {True: 0.05, False: 0.2}
# In between, `log.parquet` alone is brought up to date, within this share. It is smaller on Ray,
# where many workers may wait for the driver.
_LOG_SHARE, _LOG_SHARE_ON_RAY = 0.1, 0.02
# More unsaved records than this are written with a checkpoint, which is quicker than the journal.
_MOST_JOURNALLED = 2_000
# A folder that cannot be written is tried again after each of these pauses, and then the run stops.
_PAUSES = (0.5, 1.0, 2.0)
# The journal reserves ids up to this multiple of the next one, so that none is given out again
# after a kill.
_IDS_AHEAD = 1.25


class Saver:
    """Keeps a study's folder up to date.

    Attributes:
        frozen: While this is true only the log is written, because the model has yet to be checked.
        error: Why the last write failed. The run must spend nothing until `recover` has cleared it.
    """

    def __init__(self, study: Study, writer: Writer) -> None:
        self._study, self._writer = study, writer
        self.frozen = False
        self.error: OSError | None = None
        self._next_periodic = self._next_soon = self._next_log = 0.0
        self._behind = self._reserved = self._warned = False

    def note(self, **notes: int) -> None:
        """Put these notes in the journal."""
        self._attempt(lambda: self._writer.note(**notes))

    def set_ids_aside(self) -> None:
        """Reserve further ids in the journal if need be. Call this after giving out ids."""
        study = self._study
        if study.on_disk and study.log.next_id > self._writer.journal.notes.get("next_id", 0):
            self.note(next_id=int(_IDS_AHEAD * study.log.next_id) + 1)

    def keep(self) -> None:
        """Put the log's new records on disk now."""
        self._behind = True
        self._attempt(self._keep)

    def save_if_due(self, periodic: bool) -> None:
        """Write all files if it is time to. `checkpoint_every` applies only with `periodic`."""
        now = time.monotonic()
        due = periodic and (now >= self._next_periodic or self._study.record_is_due)
        if not (self.frozen or self.error) and (due or (self._behind and now >= self._next_soon)):
            self.save_now()
        if self._reserved:
            self._attempt(self._writer.sync)

    def save_now(self) -> None:
        self._attempt(self._save)

    def recover(self, warn: Callable[[str], None]) -> None:
        """Try again for a few seconds. If that fails, keep what can be kept and raise OSError."""
        assert self.error is not None
        if not self._warned:
            warn(f"{self.error.strerror}. No more is evaluated while that lasts")
        self._warned = True
        for pause in _PAUSES:
            time.sleep(pause)
            self.error = None
            self._attempt(self._save)
            self._attempt(self._writer.reserve)
            if self.error is None:
                return
        raise self._rescued(self.error)

    def finish(self, tables: Tables) -> None:
        """Write the files for the last time. Raises OSError."""
        study, writer = self._study, self._writer
        writer.release()
        try:
            if self.frozen:
                self._journal()
                writer.sync(now=True)
                return
            save(study, tables, last=True)
        except OSError as error:
            raise self._rescued(error) from None
        with contextlib.suppress(OSError):
            # The checkpoint now has the next id exactly.
            writer.note(next_id=0)
            writer.journal.remove_if_empty()

    def _keep(self) -> None:
        study, writer = self._study, self._writer
        records = (
            study.log.unsaved()
            if self.frozen or study.log.unsaved_count <= _MOST_JOURNALLED
            else None
        )
        if records is None or not study.on_disk:
            self._save()
        if records is not None and len(records):
            writer.append(records)
            study.log.saved()
            writer.sync()
        if not self._reserved:
            self._reserved = True
            with contextlib.suppress(OSError):
                writer.reserve()
        if study.log_may_be_replaced and (started := time.monotonic()) >= self._next_log:
            writer.write_log(study.log.table())
            share = _LOG_SHARE if study.settings.workers == 0 else _LOG_SHARE_ON_RAY
            self._next_log = started + (time.monotonic() - started) / share

    def _journal(self) -> None:
        if self._study.log.unsaved_count:
            self._writer.append(self._study.log.unsaved())
            self._study.log.saved()

    def _save(self) -> None:
        study, started = self._study, time.monotonic()
        if self.frozen:
            self._journal()
            return
        save(study, study.tables("running"))
        taken, self._behind = time.monotonic() - started, False
        self._next_periodic = started + max(study.settings.checkpoint_every, taken / _SHARE)
        self._next_soon = started + taken / _SHARE_WHEN_SLOW[study.settings.repeatable]

    def _attempt(self, write: Callable[[], object]) -> None:
        try:
            write()
        except OSError as error:
            self.error = error
            self._writer.release()
            with contextlib.suppress(OSError):
                if self._study.on_disk and self._study.log.unsaved_count <= _MOST_JOURNALLED:
                    self._journal()

    def _rescued(self, error: OSError) -> OSError:
        """Save the unsaved records to the journal, or else to a temporary file.

        Returns the `error` to raise, which names that file if there is one.
        """
        study = self._study
        with contextlib.suppress(OSError):
            if study.on_disk:
                self._journal()
        if not study.log.unsaved_count:
            return error
        with contextlib.suppress(OSError):
            handle, name = tempfile.mkstemp(prefix="bnb-ray-unsaved-", suffix=".parquet")
            os.close(handle)
            write_table(Path(name), records := study.log.unsaved())
            where = f". The {len(records):,} records that it could not take are in {name}"
            return OSError(error.errno, f"{error.strerror}{where}")
        return error
