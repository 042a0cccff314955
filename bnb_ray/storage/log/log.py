"""The log of an open run, in memory."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow.compute as pc

from bnb_ray.arrays import Floats, Ints, Keys
from bnb_ray.numerics.keys import holds, keys_of, table_of
from bnb_ray.problem.evaluation.batches import COARSE, SLOW_MODEL, Evaluated, as_attempt
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.storage.log.entries import Entry, records_of
from bnb_ray.storage.log.projection import projected
from bnb_ray.storage.log.records import (
    GIVEN,
    NO_SOLVE,
    OK,
    RELATED,
    TOLD,
    folders_in,
    ids_in,
    merged,
    where,
    with_fields,
    with_ids,
)


class Log:
    """The records by id. For speed, a batch is kept as it came until a table is asked for.

    A *quick* record is that of a design that took less than `SLOW_MODEL` seconds. A long run may
    drop such records.

    Attributes:
        evaluator: The evaluator of the current problem, under which records are projected.
        next_id: The first id that has not been given out.
        stored: Whether the log was read from a folder.
        sampled: Whether quick records have been dropped.
        folders: The folders of the evaluations that have one, by id.
        growth: The number of records that it has gained since it was last thinned.
    """

    def __init__(self, evaluator: Evaluator, stored: Any = None) -> None:
        self.evaluator, self.sampled, self.growth = evaluator, False, 0
        self.stored = stored is not None
        self.folders = {} if stored is None else folders_in(stored)
        self._tables = [] if stored is None else [stored]
        self.next_id = 1 if stored is None else int(ids_in(stored).max(initial=0)) + 1
        # The entries that are in no table yet, by the number of their solve.
        self._entries: dict[int | None, list[Entry]] = {}
        self._unsaved: list[Any] = []
        self._merged: Any = None

    def issue(self, count: int) -> Ints:
        """Give out `count` new ids."""
        self.next_id += count
        return np.arange(self.next_id - count, self.next_id)

    def add(self, entry: Entry) -> None:
        """Append records. One whose id is that of a pending record takes its place."""
        if len(entry.batch.rows):
            self._entries.setdefault(entry.solve, []).append(entry)
            self.growth += len(entry.batch.rows)
            self.folders |= entry.batch.folders

    def add_retried(
        self, batch: Evaluated, source: str, solve: int | None, host: str | None
    ) -> None:
        """Append the failed attempts that came before a `batch`, uncounted and with new ids."""
        for attempt in batch.details.retried if batch.details else ():
            numbered = as_attempt(attempt, self.issue(len(attempt.rows)))
            self.add(Entry(numbered, source, solve=solve, host=host))

    def amend(self, ids: Ints, **fields: Any) -> None:
        """Set fields of these records, as `with_fields` does."""
        if len(ids):
            self.put(with_fields(with_ids(self.table(), ids), **fields))

    def put(self, records: Any) -> None:
        """Add a table of records. Each takes the place of any that has its id."""
        self._tabulate()
        self._tables.append(records)
        self._unsaved.append(records)
        for number in ids_in(records).tolist() if self.folders else ():
            self.folders.pop(number, None)
        self.folders |= folders_in(records)

    def condense(self, solve: int, count: int, sample: Evaluated, stride: int) -> None:
        """Replace the `count` quick records of a finished solve by its `sample`, one in `stride`.

        If they differ in their fields, or some are in a table already, this is left to `thin`.
        """
        entries = self._entries.get(solve, ())
        if not entries or (len(entries) == 1 and stride == 1) or sample.details is None:
            return
        first = entries[0]
        alike = all(e.counted and e.host == first.host and not e.batch.slow for e in entries)
        if alike and sum(len(entry.batch.rows) for entry in entries) == count:
            positions = np.arange(0, count, stride)
            self._entries[solve] = [first._replace(batch=sample, positions=positions)]
            self.sampled |= stride > 1
            self.growth -= count - len(positions)

    def thin(self, needed: Ints) -> None:
        """Drop the model's quick records, except those with the `needed` ids."""
        self.sampled, self.growth, needed = True, 0, np.sort(needed)
        for solve, entries in self._entries.items():
            self._entries[solve] = [_thinned(entry, needed) for entry in entries]
        if self._tables:
            table = merged(self._tables)
            slow = np.asarray(pc.greater_equal(table["_seconds"], SLOW_MODEL).fill_null(False))
            told = np.asarray(table["_seconds"].is_null()) & ~where(table, "_solve", NO_SOLVE)
            given = where(table, "_source", GIVEN, TOLD, RELATED, COARSE)
            kept = slow | told | given | _among(ids_in(table), needed)
            self._tables = [table.filter(kept)]

    def table(self) -> Any:
        """All records, by rising id."""
        self._tabulate()
        if len(self._tables) != 1 or self._tables[0] is not self._merged:
            self._merged = _whole(self.evaluator, self._tables, [])
            self._tables = [self._merged]
        return self._merged

    def frozen(self) -> Callable[[], Any]:
        """A function that gives the `table` as it is now, and costs nothing until it is called."""
        return functools.partial(_whole, self.evaluator, list(self._tables), self._waiting())

    def batch(self, ids: Ints) -> Evaluated:
        """The projection of the records with these `ids`. Ids that the log lacks are left out."""
        return projected(self.evaluator, with_ids(self.table(), ids))

    def ids_of(self, rows: Floats) -> Ints:
        """For each of the `rows` the id of a record whose projection it is, or else 0."""
        batches = [entry.batch for entry in self._waiting()]
        if self._tables:
            table = merged(self._tables)
            in_use = where(table, "_status", OK) & where(table, "_unused", None)
            batches.insert(0, projected(self.evaluator, table.filter(in_use)))
        return matching_ids(rows, batches)

    def project_under(self, evaluator: Evaluator) -> None:
        """Project the records under the problem of this `evaluator` from now on."""
        self._tabulate()
        self.evaluator = evaluator

    @property
    def unsaved_count(self) -> int:
        waiting = (len(entry.batch.rows) for entry in self._waiting())
        return sum(waiting) + sum(map(len, self._unsaved))

    def unsaved(self) -> Any:
        """The records that were added or amended since `saved` was last called."""
        self._tabulate()
        if len(self._unsaved) == 1:
            return self._unsaved[0]
        return _whole(self.evaluator, self._unsaved, [])

    def saved(self, whole: Any = None) -> None:
        """Note that all records are on disk. `whole` is the `table`, if the caller has made it."""
        self._unsaved = []
        if whole is not None:
            self._tables, self._merged, self._entries = [whole], whole, {}

    def _waiting(self) -> list[Entry]:
        return [entry for each in self._entries.values() for entry in each]

    def _tabulate(self) -> None:
        if entries := self._waiting():
            self._tables.append(records := records_of(self.evaluator.encoding, entries))
            self._unsaved.append(records)
        self._entries = {}


def matching_ids(rows: Floats, batches: list[Evaluated]) -> Ints:
    """For each of the `rows` the id of the first equal row in the `batches`, or else 0."""
    if not (len(rows) and any(len(batch.rows) for batch in batches)):
        return np.zeros(len(rows), dtype=np.int64)
    ids = np.concatenate([batch.numbers for batch in batches])
    held, wanted = np.concatenate([keys_of(batch.rows) for batch in batches]), keys_of(rows)
    among = np.flatnonzero(holds(table_of(wanted, 0), held))
    keys, firsts = np.unique(held[among], return_index=True)
    found = np.zeros(len(rows), dtype=np.int64)
    matched = _among(wanted, keys)
    found[matched] = ids[among[firsts[keys.searchsorted(wanted[matched])]]]
    return found


def _whole(evaluator: Evaluator, tables: list[Any], entries: list[Entry]) -> Any:
    # A table of no entries still has a column for each variable and named output.
    fresh = records_of(evaluator.encoding, entries)
    return merged([fresh.slice(0, 0), *tables, fresh])


def _thinned(entry: Entry, needed: Ints) -> Entry:
    details = entry.batch.details
    if entry.source == COARSE or (entry.solve is not None and entry.host is None):
        return entry
    kept = _among(entry.batch.numbers, needed)
    if details is not None and details.slow:
        kept |= details.seconds >= SLOW_MODEL
    return entry if kept.all() else entry.chosen(np.flatnonzero(kept))


def _among(ids: Ints | Keys, needed: Ints | Keys) -> Any:
    """`np.isin` for sorted `needed` ids, at a cost that hardly grows with their number."""
    if not len(needed):
        return np.zeros(len(ids), dtype=bool)
    return needed[np.minimum(needed.searchsorted(ids), len(needed) - 1)] == ids
