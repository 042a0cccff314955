"""What a told table changes in the log: results, parts of results, replicates and corrections."""

from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np
import pyarrow.compute as pc

from bnb_ray.arrays import Ints, Mask
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.problem.evaluation.given import Outputs, failures_among, other_columns, with_cheap
from bnb_ray.problem.statement import ID
from bnb_ray.problem.tables.sheet import Sheet
from bnb_ray.storage.log.entries import given_records
from bnb_ray.storage.log.log import Log
from bnb_ray.storage.log.projection import coordinates_of, outputs_of, projected
from bnb_ray.storage.log.records import (
    ALL_FIELDS,
    CORRECTED,
    FAILED,
    LOGARITHM,
    NO_SOLVE,
    OK,
    PENDING,
    TOLD,
    column_name,
    ids_in,
    merged,
    where,
    with_fields,
    with_ids,
)
from bnb_ray.study.campaign.pairing import Pairing
from bnb_ray.study.campaign.told_table import ToldTable, differ
from bnb_ray.study.known.summary import near_misses

# The fields of a new replicate. Its others are null.
_REPLICATE: dict[str, Any] = {
    "_source": TOLD,
    "_counted": False,
    "_solve": NO_SOLVE,
    "_position": NO_SOLVE,
}


class Telling:
    """Works out what a told table changes, without changing it. InputError if a row is wrong.

    Attributes:
        revises: Whether it changes a result that the search has already been given.
        remarks: Sentences for the user about the rows that are not plain results.
    """

    def __init__(self, sheet: Sheet, evaluator: Evaluator, log: Any, correct: bool) -> None:
        self._evaluator, self._encoding, self._correct = evaluator, evaluator.encoding, correct
        self._told = told = ToldTable(sheet, evaluator, log)
        pairing = Pairing(told, evaluator, log, correct)
        self._extra, self._dropped = pairing.extra, with_ids(log, pairing.dropped)
        self._old = old = with_ids(log, pairing.targets)
        self._was_open = where(old, "_status", PENDING) | self._extra
        self._before = np.where(
            told.cheap | self._extra[:, None], np.nan, outputs_of(self._encoding, old).T
        )
        self._new = self._with_earlier_remarks(self._records())
        self._altered, added = self._differences()
        self._changed = self._extra | self._altered | added
        if not (correct or self._changed.any()):
            self._refuse_a_repeat()
        self.revises = bool((self._changed & ~self._was_open).any()) or len(self._dropped) > 0
        self.remarks = list(self._remarks())

    def records(self, log: Log) -> tuple[Any, Ints]:
        """The records to put into the `log`, and the ids of the new results that are replicates.

        A result keeps its id when it is changed. Its former values are kept in a new record.
        """
        new, old, extra = self._new, self._old, self._extra
        ids, kept = ids_in(old).copy(), {}
        for name in (ALL_FIELDS.keys() & old.column_names) - {"_status", "_error", "_traceback"}:
            cells = np.array(old[name].to_pylist(), dtype=object)
            kept[name] = np.where(extra, np.full(len(ids), _REPLICATE.get(name), object), cells)
        if extra.any():
            kept["_of"] = np.where(
                extra, ids.astype(object), kept.get("_of", np.full(len(ids), None))
            )
            ids[extra] = log.issue(int(extra.sum()))
        new = with_fields(new, _id=ids, **kept).filter(self._changed)
        tables = [new]
        if len(former := old.filter(self._changed & (self._altered | ~self._was_open))):
            copies = {"_id": log.issue(len(former)), "_of": ids_in(former), "_counted": False}
            tables.append(with_fields(former, _status=CORRECTED, **copies))
        if len(self._dropped):
            tables.append(with_fields(self._dropped, _status=CORRECTED))
        replicates = where(new, "_source", TOLD) & ~where(new, "_status", PENDING)
        return merged(tables), ids_in(new)[replicates]

    def _records(self) -> Any:
        """Each row's record, with the outputs that were told before and now."""
        told, evaluator, encoding = self._told, self._evaluator, self._encoding
        X = told.designs(coordinates_of(encoding, self._old))
        replaced = ~told.lacking if self._correct else ~np.isnan(told.values)
        values = np.where(replaced, told.values, self._before)
        values = with_cheap(evaluator, X, Outputs(values.T, told.lacking.T)).values
        failures = failures_among(evaluator, X, values)
        self._gaps = ~np.isfinite(values.T)
        self._gaps[:, len(values) - evaluator.space.kept :] = False
        # An empty cell marks a failure. An output that has no cell may still be to come.
        to_come = self._was_open & ~(self._gaps & ~told.lacking).any(axis=1)
        waiting = [row for row in failures if to_come[row]]
        extras = other_columns(told.sheet, encoding, np.arange(len(X)))
        with_others = {row for at, _ in extras.values() for row in at.tolist()}
        for row in waiting:
            some_parts = row in told.wanted and row in with_others
            if (
                told.lacking[row].all()
                and not some_parts
                and not (self._correct and np.isfinite(self._before[row]).any())
            ):
                self._refuse_no_outputs(row)
            del failures[row]
        records = given_records(encoding, X, values, extras, failures, None)
        status = np.array(records["_status"].to_pylist(), dtype=object)
        status[waiting] = PENDING
        return with_fields(records, _status=status)

    def _with_earlier_remarks(self, new: Any) -> Any:
        """The `new` records, with the remarks and other unnamed columns that the old ones had."""
        count, encoding = len(new), self._encoding
        ids = np.arange(count)
        both = merged([with_fields(self._old, _id=ids), with_fields(new, _id=count + ids)])
        self._aligned, new = both[:count], both[count:]
        designs = encoding.design_columns(encoding.space.X(encoding.space.no_rows()))
        named = {column_name(name) for name in (*designs, *encoding.outputs)}
        self._others = [name for name in _users_columns(new) if name not in named]
        for name in self._others:
            earlier = pc.if_else(self._extra, new[name], self._aligned[name])
            at = new.schema.get_field_index(name)
            new = new.set_column(at, name, pc.coalesce(new[name], earlier))
        return new

    def _differences(self) -> tuple[Mask, Mask]:
        """Which rows alter a value that was told before, and which add a new one."""
        encoding, old, new, before = self._encoding, self._old, self._new, self._before
        now = np.where(self._told.cheap, np.nan, outputs_of(encoding, new).T)
        told_before = ~self._was_open | ~np.isnan(before).all(axis=1)
        moved = differ(coordinates_of(encoding, old), coordinates_of(encoding, new)).any(axis=1)
        altered = (differ(before, now) | (np.isnan(now) & ~np.isnan(before))).any(axis=1)
        altered |= moved & told_before
        added = (np.isnan(before) & ~np.isnan(now)).any(axis=1) | ~told_before
        added |= np.asarray(pc.not_equal(old["_status"], new["_status"]))
        for name in self._others:
            a, b = self._aligned[name], new[name]
            added |= np.asarray(pc.and_(a.is_null(), b.is_valid()))
            if self._correct and a.null_count < len(a):
                altered |= np.asarray(pc.not_equal(a, b).fill_null(False))
        return altered & ~self._extra, added

    def _refuse_no_outputs(self, row: int) -> NoReturn:
        sheet, name = self._told.sheet, self._encoding.outputs[self._gaps[row].argmax()]
        if row in self._told.wanted:
            raise sheet.missing(self._told.wanted[row])
        if self._told.lacking[:, self._gaps[row].argmax()].all():
            raise sheet.missing(name)
        raise sheet.error(row, f"it has no {name!r}: give a number, or None if it failed")

    def _refuse_a_repeat(self) -> NoReturn:
        cause = f"{ID}={self._told.ids[0]} was told before, and no row has anything new"
        hint = ". Tell a further replicate with equal values together with the earlier ones"
        noisy = self._evaluator.space.noisy
        raise self._told.sheet.error(0, f"{cause}: remove the row{hint * noisy}")

    def _remarks(self) -> Iterator[str]:
        new, changed, outputs = self._new, self._changed, np.array(self._encoding.outputs)
        told = np.where(self._told.cheap, np.nan, outputs_of(self._encoding, new).T)
        partly = np.asarray(~np.isnan(told).all(axis=1))
        for status, fate in ((PENDING, "still pending"), (FAILED, "taken as failed")):
            wanted = self._told.wanted if status == PENDING else {}
            partly[list(wanted)] = True
            if (rows := changed & partly & where(new, "_status", status)).any():
                names = [*dict.fromkeys(wanted.values())] or outputs[
                    self._gaps[rows].any(axis=0)
                ].tolist()
                lacking = ", ".join(map(repr, names[:5]))
                yield (
                    f"For want of {lacking}, {_designs(self._told.ids[rows])} {fate}. "
                    "The other values are kept, and the rest may be told later."
                )
        if (later := self._extra & ~where(self._old, "_status", PENDING)).any():
            yield (
                f"New rows were taken as replicates, since {_designs(self._told.ids[later])} told "
                "already. To replace a value instead, use correct=True."
            )
        for name, header in self._told.misspelt(self._encoding.axes).items():
            yield f"The column {header!r} is not read as the variable {name!r}, which is as before."
        if count := len(self._dropped):
            yield f"The correction has fewer replicates than before, so {count} no longer count."
        results = new.filter(changed & where(new, "_status", OK))
        for each in near_misses(self._encoding, projected(self._evaluator, results).rows):
            yield f"Of the told rows, {each}"


def _users_columns(records: Any) -> list[str]:
    ours = (ID, *ALL_FIELDS)
    return [n for n in records.column_names if n not in ours and not n.startswith(LOGARITHM)]


def _designs(ids: Ints) -> str:
    """The start of a sentence about these designs, like "_id 3, 4 are"."""
    distinct = np.unique(ids).tolist()
    listed = ", ".join(map(str, distinct[:5])) + " and others" * (len(distinct) > 5)
    return f"{ID} {listed} {'is' if len(distinct) == 1 else 'are'}"
