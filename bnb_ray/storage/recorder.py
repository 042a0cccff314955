"""With `record=true`: every evaluation of a run, as numbered Parquet files in `evaluations`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.evaluation.batches import Evaluated, joined
from bnb_ray.storage.files import DamagedError, read_table, write_table
from bnb_ray.storage.tables import recorded_table

RECORDS = "evaluations"
# This many numbers are held in memory before they are written.
_BUFFERED = 4_000_000


def read_records(folder: Path, before: int) -> Iterator[Any]:
    """The tables of the files that start within the first `before` evaluations, in order."""
    for start, file in _files(folder):
        if start < before:
            yield read_table(file)


def _files(folder: Path) -> list[tuple[int, Path]]:
    return sorted((int(f.stem.removeprefix("part-")), f) for f in folder.glob("part-*.parquet"))


class Recorder:
    """Appends batches to the files. Each file is named by the number of evaluations before it.

    Attributes:
        written: The number of recorded evaluations according to the checkpoint. Anything beyond it
            is removed at the first `flush`, because a resumed run will record those again.
        gaps: The ranges of evaluations whose files are missing or damaged, and were not rebuilt.
    """

    def __init__(self, folder: Path, encoding: Encoding, written: int) -> None:
        self.folder, self.encoding, self.written = folder, encoding, written
        self.gaps: list[range] = []
        self._buffer: list[Evaluated] = []
        self._rebuilt: dict[int, Any] = {}
        self._stale: list[Path] = []
        end = 0
        for start, file in _files(folder):
            length = _length(file) if start < written else 0
            if start + length > written and length:
                self._rebuilt[start] = read_table(file)[: written - start]
            if not length:
                self._stale.append(file)
                continue
            self.gaps += [range(end, start)] * (end < start)
            end = start + length
        self.gaps += [range(end, written)] * (end < written)

    @property
    def whole(self) -> bool:
        """Whether no file waits to be rebuilt."""
        return not self._rebuilt

    def complete(self, everything: Evaluated) -> None:
        """Fill the gaps and the end of the record from all the run's evaluations so far."""
        for gap in self.gaps:
            batch = everything.between(gap.start, gap.stop)
            self._rebuilt[gap.start] = recorded_table(self.encoding, batch)
        self.gaps, self._buffer = [], [everything.between(self.written, len(everything.rows))]

    def add(self, batch: Evaluated) -> None:
        self._buffer.append(Evaluated(batch.rows, batch.failures))

    @property
    def full(self) -> bool:
        """Whether it is time to `flush`."""
        return sum(each.rows.size for each in self._buffer) >= _BUFFERED

    def flush(self) -> None:
        while self._stale:
            self._stale.pop().unlink(missing_ok=True)
        for start in list(self._rebuilt):
            self._write(start, self._rebuilt[start])
            del self._rebuilt[start]
        self.written += self._append(self._buffer)
        self._buffer = []

    def add_unfinished(self, batches: list[Evaluated]) -> None:
        """After a `flush`, write the evaluations of unfinished solves.

        `written` does not count them.
        """
        self._append(batches)

    def _append(self, batches: list[Evaluated]) -> int:
        if count := sum(len(batch.rows) for batch in batches):
            self._write(self.written, recorded_table(self.encoding, joined(batches)))
        return count

    def _write(self, start: int, table: Any) -> None:
        self.folder.mkdir(exist_ok=True)
        write_table(self.folder / f"part-{start:012d}.parquet", table)


def _length(file: Path) -> int:
    """The rows in a file, or 0 if it is damaged."""
    try:
        return len(read_table(file))
    except DamagedError:
        return 0
