"""Every evaluation of a run, as numbered Parquet files in its `evaluations` folder."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.evaluation.evaluator import Evaluated, joined
from bnb_ray.storage.files import read_table, write_table
from bnb_ray.storage.tables import recorded_table

RECORDS = "evaluations"
# Numbers held in memory before they are written.
_BUFFERED = 4_000_000


def read_records(folder: Path, before: int) -> Iterator[Any]:
    """The tables of the files that start within the first `before` evaluations, in order."""
    for start, file in _files(folder):
        if start < before:
            yield read_table(file)


def _files(folder: Path) -> list[tuple[int, Path]]:
    return sorted((int(f.stem.removeprefix("part-")), f) for f in folder.glob("part-*.parquet"))


class Recorder:
    """Appends batches. A file is named by the count of the evaluations before it.

    `written` is the count that the checkpoint vouches for. Files past it are removed at the first
    `flush`, because a resumed run makes those evaluations again.
    """

    def __init__(self, folder: Path, encoding: Encoding, written: int) -> None:
        self.folder, self.encoding, self.written = folder, encoding, written
        self._buffer: list[Evaluated] = []
        self._stale = [file for start, file in _files(folder) if start >= written]

    def add(self, batch: Evaluated) -> bool:
        """Take `batch`, and say whether it is time to `flush`."""
        self._buffer.append(batch)
        return sum(each.rows.size for each in self._buffer) >= _BUFFERED

    def flush(self) -> None:
        while self._stale:
            self._stale.pop().unlink(missing_ok=True)
        self.written += self._write(self._buffer)
        self._buffer = []

    def add_unfinished(self, batches: list[Evaluated]) -> None:
        """After a `flush`, write the evaluations of solves cut short, without vouching for them."""
        self._write(batches)

    def _write(self, batches: list[Evaluated]) -> int:
        count = sum(len(batch.rows) for batch in batches)
        if count:
            self.folder.mkdir(exist_ok=True)
            table = recorded_table(self.encoding, joined(batches))
            write_table(self.folder / f"part-{self.written:012d}.parquet", table)
        return count
