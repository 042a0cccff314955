"""The journal: a write-ahead file to which records are appended as soon as they arrive.

Parquet cannot be appended to, so `log.parquet` may lag behind. Each line of the journal is a serial
number, a CRC-32 and a JSON object that holds `records` by column, or `notes`. A line that was cut
short or damaged is passed over. The journal is never shortened, so it is also a second copy of all
slow and told evaluations.

The CRC is in hexadecimal, and covers the rest of the line. `records` replace any earlier ones with
their ids. `notes` has the `next_id` from which a killed run goes on, and the first id that is
`unchecked` because the check on resuming had not ended. The metadata of the log's column `_id` has
the last serial number that the log includes.
"""

import contextlib
import json
import os
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from bnb_ray.problem.statement import ID
from bnb_ray.storage.log.records import completed

JOURNAL = "log.journal"
# A line is safe from a killed process at once, but from a power cut only after `fsync`. That may
# take at most this share of the time, so it is delayed only if evaluations arrive many times a
# second.
_SYNC_SHARE = 0.05
_NOTES = b'{"notes"'
_SERIAL_KEY = b"journal"


def with_serial(log: Any, serial: int) -> Any:
    """The `log`, with metadata saying that it includes the journal's lines up to `serial`."""
    field = log.schema.field(ID).with_metadata({_SERIAL_KEY: str(serial)})
    return log.set_column(log.schema.get_field_index(ID), field, log[ID])


def serial_of(log: Any) -> int:
    return int((log.schema.field(ID).metadata or {}).get(_SERIAL_KEY, 0))


class Journal:
    """The journal of a folder.

    Attributes:
        serial: The number of its last line.
        notes: The latest notes in it, which are a few counters that must survive a kill.
    """

    def __init__(self, folder: Path) -> None:
        self._path, self.serial = folder / JOURNAL, 0
        self.notes: dict[str, int] = {}
        self._next_sync, self._synced = 0.0, True

    def read(self, after: int = 0) -> list[Any]:
        """The tables of records in the lines past the serial number `after`, in order."""
        tables = []
        self.serial = after
        for serial, text in self._lines():
            self.serial = max(self.serial, serial)
            if text.startswith(_NOTES):
                self.notes = json.loads(text)["notes"]
            elif serial > after:
                columns = json.loads(text)["records"]
                tables.append(completed({name: pa.array(v) for name, v in columns.items()}))
        return tables

    def has_records(self) -> bool:
        return any(not text.startswith(_NOTES) for _, text in self._lines())

    def append(self, records: Any) -> None:
        """Append records. If that raises OSError, the journal holds none of them."""
        columns = {}
        for name, cells in zip(records.column_names, records.columns, strict=True):
            # A field that is null throughout is left out, and `completed` puts it back.
            if cells.null_count < len(cells) or not name.startswith("_"):
                stamps = pa.types.is_timestamp(cells.type)
                columns[name] = (cells.cast(pa.int64()) if stamps else cells).to_pylist()
        self._write({"records": columns})

    def note(self, **notes: int) -> None:
        """Change some of the notes."""
        if (changed := self.notes | notes) != self.notes:
            self._write({"notes": changed})
            self.notes = changed

    def remove_if_empty(self) -> None:
        """Remove a journal that holds nothing but notes, once they are of no more use."""
        if not self.has_records():
            self._path.unlink(missing_ok=True)
            self.notes, self._synced = {}, True

    def sync(self, now: bool = False) -> None:
        """Have the system put the lines on the disk: `now`, or if it is time to."""
        if self._synced or not (now or time.monotonic() >= self._next_sync):
            return
        started = time.monotonic()
        with self._path.open("ab") as file:
            os.fsync(file.fileno())
        self._synced = True
        self._next_sync = started + (time.monotonic() - started) / _SYNC_SHARE

    def _write(self, entry: dict[str, Any]) -> None:
        text = json.dumps(entry, separators=(",", ":")).encode()
        # Each line begins with the line break, and so never continues one that was cut short.
        line = b"\n%d %08x %s" % (self.serial + 1, zlib.crc32(text), text)
        with self._path.open("ab") as file:
            file.write(line)
        self.serial, self._synced = self.serial + 1, False

    def _lines(self) -> Iterator[tuple[int, bytes]]:
        with contextlib.suppress(FileNotFoundError), self._path.open("rb") as file:
            for line in file:
                # Zeros may follow the last line after a power cut.
                parts = line.rstrip(b"\r\n\0").split(b" ", 2)
                if (
                    len(parts) == 3
                    and parts[0].isdigit()
                    and parts[1] == b"%08x" % zlib.crc32(parts[2])
                ):
                    yield int(parts[0]), parts[2]
