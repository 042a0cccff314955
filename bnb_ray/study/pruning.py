"""`folders=front`: removing the folders of designs that are neither on the front nor failed."""

from pathlib import Path

import numpy as np

from bnb_ray.arrays import Ints
from bnb_ray.problem.evaluation.folders import remove_listed
from bnb_ray.storage.log.log import Log
from bnb_ray.storage.log.records import FAILED, GIVEN, ids_in, where


def prune(out: Path, log: Log, needed: Ints) -> None:
    """Remove all folders but those of the `needed` ids, of failures, and of known rows."""
    table = log.table()
    others = ids_in(table)[where(table, "_status", FAILED) | where(table, "_source", GIVEN)]
    # The designs of a vectorised call share a folder.
    kept = {log.folders.get(number) for number in np.union1d(needed, others).tolist()}
    gone = {name for name in set(log.folders.values()) - kept if remove_listed(out / name)}
    ids = [number for number, name in log.folders.items() if name in gone]
    log.amend(np.array(ids, dtype=np.int64), _folder=None)
    for number in ids:
        # A long run's log may have dropped the record.
        log.folders.pop(number, None)
