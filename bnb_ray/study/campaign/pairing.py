"""Finding the record in the log that each row of a told table refers to."""

from collections import defaultdict
from typing import Any, NoReturn

import numpy as np

from bnb_ray.arrays import Mask
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.problem.statement import ID
from bnb_ray.storage.log.projection import coordinates_of, outputs_of
from bnb_ray.storage.log.records import CORRECTED, PENDING, TOLD, field, ids_in, where, with_ids
from bnb_ray.study.campaign.told_table import ToldTable, differ


class Pairing:
    """Pairs each row with the record that has its id or, with noise, a replicate of it.

    Raises InputError if a row contradicts its record, and is neither a correction nor a replicate.

    Attributes:
        targets: The id of each row's record. A new replicate has the id of the design that it
            repeats.
        extra: Which rows are new replicates.
        dropped: The ids of the replicates for which a correction has no row.
    """

    def __init__(self, told: ToldTable, evaluator: Evaluator, log: Any, correct: bool) -> None:
        self._told, self._encoding = told, evaluator.encoding
        self.targets, self.extra = told.ids.copy(), np.zeros(len(told.ids), dtype=bool)
        replicates = log.filter(where(log, "_source", TOLD) & ~where(log, "_status", CORRECTED))
        self._ids = np.union1d(told.ids, ids_in(replicates))
        records = with_ids(log, self._ids)
        self._X = coordinates_of(self._encoding, records)
        self._values = outputs_of(self._encoding, records).T
        self._pending = where(records, "_status", PENDING)
        owners = dict(
            zip(ids_in(replicates).tolist(), field(replicates, "_of").to_pylist(), strict=True)
        )
        rows, members = defaultdict(list), {number: [number] for number in told.ids.tolist()}
        for row, number in enumerate(told.ids.tolist()):
            rows[number].append(row)
        for number, owner in owners.items():
            if owner in members and number not in members:
                members[owner].append(number)
        dropped = []
        for number, group in rows.items():
            if len(group) > 1 and not evaluator.space.noisy:
                fix = "remove a row. Replicates need Problem(..., noisy=True)"
                raise told.sheet.error(group[1], f"{ID}={number} is in the table twice: {fix}")
            if correct:
                pairs = dict(zip(group, members[number], strict=False))
                dropped += members[number][len(group) :]
            else:
                pairs = self._agreeing(group, members[number])
            for row in group:
                if row not in pairs and not evaluator.space.noisy:
                    self._refuse(row)
                self.targets[row] = pairs.get(row, owners.get(number, number))
                self.extra[row] = row not in pairs
        self.dropped = np.array(dropped, dtype=np.int64)

    def _agreeing(self, rows: list[int], ids: list[int]) -> dict[int, int]:
        """Pair rows with records that they do not contradict, preferring those that they repeat."""
        pairs: dict[int, int] = {}
        for repeating in (True, False):
            for row in (each for each in rows if each not in pairs):
                for number in (each for each in ids if each not in pairs.values()):
                    conflict = np.concatenate(self._conflicts(row, number)).any()
                    if not conflict and (not repeating or self._repeats(row, number)):
                        pairs[row] = number
                        break
        return pairs

    def _repeats(self, row: int, number: int) -> bool:
        told, at = self._told, self._ids.searchsorted(number)
        stated, empty = ~told.lacking[row], np.isnan(told.values[row])
        return not self._pending[at] and bool((empty == np.isnan(self._values[at]))[stated].all())

    def _conflicts(self, row: int, number: int) -> tuple[Mask, Mask]:
        """In which variables and outputs the row contradicts what was told of that record."""
        told, at = self._told, self._ids.searchsorted(number)
        only_asked = self._pending[at] and np.isnan(self._values[at]).all()
        moved = differ(told.X[row], self._X[at]) & (not only_asked)
        return moved, differ(told.values[row], self._values[at])

    def _refuse(self, row: int) -> NoReturn:
        told, encoding = self._told, self._encoding
        at = self._ids.searchsorted(number := told.ids[row])
        moved, changed = self._conflicts(row, number)
        if changed.any():
            name, k = encoding.outputs[changed.argmax()], changed.argmax()
            old, new = self._values[at, k].item(), told.values[row, k].item()
        else:
            name, axis = list(encoding.axes.items())[j := moved.argmax()]
            old, new = axis.values(np.array([self._X[at, j], told.X[row, j]])).tolist()
        cause = f"{ID}={number} was told before with {name}={old!r:.40}, and now has {new!r:.40}"
        fix = "to replace what was told, use correct=True; or else remove the row"
        raise told.sheet.error(row, f"{cause}: {fix}")
