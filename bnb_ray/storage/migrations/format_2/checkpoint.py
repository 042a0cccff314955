"""The checkpoint. Format 2 held the rows themselves, where format 3 refers to the log."""

import json
from collections import defaultdict, deque
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.encoding.space import is_void
from bnb_ray.problem.evaluation.batches import UNSIZED, Details, Evaluated, Failure
from bnb_ray.problem.evaluation.extras import Collector
from bnb_ray.problem.statement import may_be_arrays
from bnb_ray.search.state import State
from bnb_ray.storage.log.entries import Entry, records_of
from bnb_ray.storage.log.records import PENDING, column_name, ids_in
from bnb_ray.storage.migrations.format_2.results import was_told
from bnb_ray.storage.tables import design_arrays


def migrated(checkpoint: State, encoding: Encoding, shown: Any) -> tuple[State, Any]:
    """The checkpoint with an id for each of its rows, and the records of those rows.

    `shown` is the log that a reader makes of the folder's tables, or None. A design keeps the id
    that it has there.
    """
    facts, run = checkpoint["facts"], checkpoint["run"]
    numbering, store = _Numbering(encoding, shown, was_told(run)), facts["store"]
    # The store has no tracebacks, but the counts have those of the first failures.
    traced = {
        (design.tobytes(), error): trace for design, error, trace in facts["counts"]["failed"]
    }
    failed = zip(
        encoding.space.X(store["rows"])[is_void(store["rows"])], store["errors"], strict=True
    )
    failures = [(error, traced.get((design.tobytes(), error), "")) for design, error in failed]
    store["ids"] = numbering.ids(store["rows"])
    entries = [Entry(_batch(encoding, store["rows"], failures, store["ids"]), None, counted=True)]
    handed_out = 0
    for number, solve in enumerate(facts["pending"]):
        handed, positions = solve.pop("ids", np.empty(0, dtype=np.int64)), solve["positions"]
        ids = numbering.ids(solve["rows"])
        if len(handed):
            ids = np.where(handed[positions] > 0, handed[positions], ids)
            waiting = np.setdiff1d(np.flatnonzero(handed), positions)
            designs = Evaluated(encoding.space.void(solve["designs"][waiting]), {}, handed[waiting])
            entries.append(Entry(designs, solve["label"], False, number, waiting, status=PENDING))
            handed_out += len(waiting)
        batch = _batch(encoding, solve["rows"], solve["failures"], ids)
        entries.append(Entry(batch, solve["label"], True, number, positions))
        solve |= {"number": number, "ids": ids, "handed": handed}
    records = records_of(encoding, entries)
    state = checkpoint["state"]
    for solve in (*state["solves"], *state["algorithm"].get("waiting", ())):
        # Only the earlier local search used this field.
        solve["fields"].pop("notes", None)
    facts["asked"] = len(facts["pending"])
    highest = max(
        run["evaluations"] + handed_out, numbering.highest, ids_in(records).max(initial=0)
    )
    return {**checkpoint, "next_id": int(highest) + 1}, records


def _batch(encoding: Encoding, rows: Floats, failures: list[Any], ids: Ints) -> Evaluated:
    """Format 2 kept the outputs of a design whose array had no columns as JSON, in its failure."""
    void = np.flatnonzero(is_void(rows)).tolist()
    by_row = {at: Failure(*each) for at, each in zip(void, failures, strict=True)}
    collector = Collector(may_be_arrays(encoding.problem))
    for at, failure in by_row.items():
        if failure.error == UNSIZED and failure.traceback:
            collector.add_design(at, json.loads(failure.traceback))
    return Evaluated(
        rows, by_row, ids, Details.of_call(len(rows), np.nan, np.nan, collector.extras())
    )


class _Numbering:
    """Gives each design the id that it is shown with, or else the next that is free."""

    def __init__(self, encoding: Encoding, shown: Any, told: bool) -> None:
        self._encoding, self._told = encoding, told
        self._shown: dict[tuple[Any, ...], deque[int]] = defaultdict(deque)
        ids = np.zeros(1, dtype=np.int64) if shown is None else ids_in(shown)
        self._lowest, self.highest = int(ids.min(initial=0)), int(ids.max(initial=0))
        if shown is not None:
            own = shown.filter(shown["_counted"])
            own = own.take(np.argsort(np.abs(ids_in(own))))
            columns = [own[column_name(name)] for name in encoding.axes]
            for design, number in zip(_tuples(columns), ids_in(own).tolist(), strict=True):
                self._shown[design].append(number)

    def ids(self, rows: Floats) -> Ints:
        columns = design_arrays(self._encoding, self._encoding.space.X(rows))
        designs = _tuples([columns[name] for name in self._encoding.axes])
        return np.array([self._id(design) for design in designs], dtype=np.int64)

    def _id(self, design: tuple[Any, ...]) -> int:
        if shown := self._shown.get(design):
            return shown.popleft()
        if self._told:
            self._lowest -= 1
            return self._lowest
        self.highest += 1
        return self.highest


def _tuples(columns: list[Any]) -> list[tuple[Any, ...]]:
    return list(zip(*(column.to_pylist() for column in columns), strict=True))
