"""The projection of a log's known rows and replicates: what a search begins with."""

from typing import Any, NamedTuple

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.numerics.keys import keys_of
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.encoding.space import ABSENT, Space
from bnb_ray.problem.evaluation.batches import Evaluated
from bnb_ray.search.algorithms.opening import differing
from bnb_ray.search.facts.sources import SourceRows
from bnb_ray.storage.log.log import Log
from bnb_ray.storage.log.projection import coordinates_of, designs_of, loose_rows, projected
from bnb_ray.storage.log.records import (
    CHECK,
    CORRECTED,
    GIVEN,
    OK,
    PENDING,
    RELATED,
    TOLD,
    free_results,
    ids_in,
    where,
)
from bnb_ray.study.known import verdicts
from bnb_ray.study.known.guiding import related_sources


class Given(NamedTuple):
    """The rows that cost nothing.

    Attributes:
        results: The known rows that are in use, and the replicates.
        known_ids: The ids of the known rows among those.
        auxiliary: The rows that only train the surrogate.
        again: The designs whose results are stale or incomplete, and which are evaluated first.
        related: The results of other models, which include stale known rows.
        reproduced: Whether the model was checked on known designs, and gave exactly their values.
        refuted: Whether the model was found to have changed since some of the known rows were made.
    """

    results: Evaluated
    known_ids: Ints
    auxiliary: Floats
    again: Floats
    related: list[SourceRows]
    reproduced: bool = False
    refuted: bool = False

    @classmethod
    def nothing(cls, space: Space) -> "Given":
        none, ids = space.no_rows(), np.empty(0, dtype=np.int64)
        return cls(Evaluated(none, {}), ids, none, space.X(none), [])

    @classmethod
    def of(cls, log: Log) -> "Given":
        table, evaluator = log.table(), log.evaluator
        free, known = free_results(table), where(table, "_source", GIVEN)
        if not (free | known | where(table, "_source", RELATED)).any():
            return cls.nothing(evaluator.space)
        results = projected(evaluator, table.filter(free))
        auxiliary = table.filter(
            where(table, "_unused", *verdicts.AUXILIARY) & ~where(table, "_status", CORRECTED)
        )
        return cls(
            results,
            ids_in(table)[free & known],
            _auxiliary_rows(evaluator.encoding, auxiliary),
            designs_of(evaluator.encoding, table.filter(where(table, "_again", True))),
            related_sources(evaluator.encoding, table),
            _reproduced(log, results.rows),
            bool(where(table, "_unused", verdicts.REFUTED).any()),
        )


def revision_of(table: Any) -> int:
    """The log's revision: its number of given rows, replicates and corrections.

    The search did not ask for those, so one that was saved at a lower revision is out of date.
    """
    unasked = where(table, "_source", GIVEN, TOLD, RELATED) & ~where(table, "_status", PENDING)
    return int(unasked.sum() + where(table, "_status", CORRECTED).sum())


def _auxiliary_rows(encoding: Encoding, records: Any) -> Floats:
    """The rows of the records that have a value for each variable, and some output."""
    rows = loose_rows(encoding, records, X := coordinates_of(encoding, records))
    informative = (rows[:, encoding.space.outputs] != ABSENT).any(axis=1)
    return np.asarray(rows[np.isfinite(X).all(axis=1) & informative])


def _reproduced(log: Log, rows: Floats) -> bool:
    table, space = log.table(), log.evaluator.space
    first = ids_in(table)[where(table, "_counted", True)].min(initial=log.next_id)
    checks = where(table, "_source", CHECK) & where(table, "_status", OK) & (ids_in(table) < first)
    if not (len(rows) and checks.any()):
        return False
    checked = projected(log.evaluator, table.filter(checks)).rows
    places = dict(zip(keys_of(space.X(rows)).tolist(), range(len(rows)), strict=True))
    before = [places.get(key, -1) for key in keys_of(space.X(checked)).tolist()]
    if min(before) < 0:
        return False
    return not differing(rows[before][:, space.outputs], checked[:, space.outputs]).any()
