"""Putting the results of a solve into the log, with their source and their place in the solve."""

import numpy as np

from bnb_ray.arrays import Ints
from bnb_ray.execution.pending import Pending
from bnb_ray.problem.evaluation.batches import Evaluated
from bnb_ray.search.solves.base import Outcome
from bnb_ray.storage.log.entries import Entry
from bnb_ray.storage.log.log import Log
from bnb_ray.storage.log.records import CHECK


def record(log: Log, pending: Pending, places: Ints, batch: Evaluated, host: str | None) -> None:
    """Log the rows at these `places` of a solve's current batch.

    `host` is where the model ran, or None if the user gave the outputs to `Optimizer.tell`.
    """
    _add(log, pending, batch, places + pending.begin().evaluations, host)


def record_outcome(log: Log, pending: Pending, outcome: Outcome, host: str) -> Evaluated:
    """Log a solve that ran whole on a worker, and return its sample, which now has ids."""
    positions = np.arange(0, outcome.evaluations, pending.solve.stride)
    ids = log.issue(outcome.evaluations)[positions]
    outcome.sample = outcome.sample._replace(ids=ids)
    log.sampled |= pending.solve.stride > 1
    _add(log, pending, outcome.sample, positions, host)
    pending.finish(outcome)
    return outcome.sample


def _add(log: Log, pending: Pending, batch: Evaluated, positions: Ints, host: str | None) -> None:
    number = pending.number
    source = CHECK if number is None else pending.solve.label
    log.add_retried(batch, source, number, host)
    searching = number is not None
    counted = searching and not pending.solve.coarse
    log.add(Entry(batch, source, counted, number, positions if searching else None, host))
