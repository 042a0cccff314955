"""`known` when a run is opened again: the same rows as before, or new ones for a campaign."""

from typing import Any

import numpy as np

from bnb_ray.numerics.keys import first_of_equals, keys_of
from bnb_ray.problem.evaluation.batches import COARSE
from bnb_ray.storage.log.log import Log
from bnb_ray.storage.log.projection import coordinates_of
from bnb_ray.storage.log.records import (
    CHECK,
    CORRECTED,
    GIVEN,
    RELATED,
    field,
    free_results,
    merged,
    where,
    with_fields,
)
from bnb_ray.study.known import verdicts
from bnb_ray.study.known.intake import fingerprints


def are_its_own(records: Any, log: Log) -> bool:
    """Whether these known `records` are those with which the run began, in any order."""
    table, encoding = log.table(), log.evaluator.encoding
    held = table.filter(where(table, "_source", GIVEN))
    if len(held) and where(held, "_measured", None).all():
        # Release 1.1 kept only the rows that it used, and only their designs exactly.
        before, now = (keys_of(coordinates_of(encoding, each)) for each in (held, records))
        return bool(np.isin(before, now).all())
    return set(fingerprints(held, encoding)) == set(fingerprints(records, encoding))


def new_to(records: Any, log: Log) -> Any:
    """The changes that these known `records` make to a campaign's `log`.

    Those are the records that it lacks, with new ids, and its own known rows that turn out wrong.
    """
    table, encoding = log.table(), log.evaluator.encoding
    table = table.filter(~where(table, "_source", CHECK, RELATED, COARSE))
    # Of equal records, those that are in use are counted first.
    idle = ~where(table, "_unused", None) | where(table, "_status", CORRECTED)
    table = table.take(np.argsort(idle, kind="stable"))
    held = {each: index for index, each in enumerate(fingerprints(table, encoding))}
    places = np.array([held.get(each, -1) for each in fingerprints(records, encoding)])
    # A row that was superseded counts again if it is now the last one given for its design.
    last = first_of_equals(keys_of(coordinates_of(encoding, records))[::-1].copy())[::-1]
    revived = last & np.append(where(table, "_unused", verdicts.SUPERSEDED), False)[places]
    new = records.filter((places < 0) | revived)
    changes = [with_fields(new, _id=log.issue(len(new)))]
    in_use = np.append(free_results(table) & where(table, "_source", GIVEN), False)[places]
    corrected = in_use & where(records, "_status", CORRECTED)
    refuted = in_use & where(records, "_unused", verdicts.REFUTED)
    changes.append(with_fields(table.take(places[corrected]), _status=CORRECTED))
    why = field(records, "_why").filter(refuted).to_pylist()
    changes.append(with_fields(table.take(places[refuted]), _unused=verdicts.REFUTED, _why=why))
    return merged(changes)
