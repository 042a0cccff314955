"""The parts that `derived` reads, from the log, for the surrogate to learn."""

from collections.abc import Callable

import numpy as np

from bnb_ray.arrays import Ints
from bnb_ray.problem.evaluation.rederiving import Parts
from bnb_ray.storage.log.log import Log
from bnb_ray.storage.log.projection import coordinates_of
from bnb_ray.storage.log.records import OK, ids_in, where
from bnb_ray.study.deriving import columns_of
from bnb_ray.study.known import verdicts


def recorded_parts(log: Log, ids: Callable[[], Ints]) -> Callable[[], Parts]:
    """A function that reads the outputs of the records with these `ids`, and of auxiliary ones."""

    def parts() -> Parts:
        table, encoding = log.table(), log.evaluator.encoding
        told = np.isin(ids_in(table), ids()) | where(table, "_unused", *verdicts.AUXILIARY)
        records = table.filter(told & where(table, "_status", OK))
        X = coordinates_of(encoding, records)
        whole = np.isfinite(X).all(axis=1)
        return Parts(encoding, X[whole], columns_of(records.filter(whole)))

    return parts
