"""Choosing among known rows: which of several with one design counts, and which to repeat."""

from typing import Any

import moocore
import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.numerics.keys import first_of_equals, keys_of
from bnb_ray.numerics.spacing import evenly_spread
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.encoding.space import ABSENT
from bnb_ray.storage.log.log import Log
from bnb_ray.storage.log.projection import coordinates_of, designs_of, outputs_of
from bnb_ray.storage.log.records import GIVEN, OK, field, free_results, ids_in, where
from bnb_ray.study.known import verdicts

# Designs whose results are stale get up to this share of the budget, to be evaluated again.
_AGAIN_SHARE = 1 / 3
# If their front has fewer designs than this, those next behind it are evaluated again too.
_FEWEST_AGAIN = 5


def checkable(table: Any) -> Mask:
    """Which records are known results that are not measurements, and have not been checked."""
    unchecked = ~where(table, "_origin", None) & ~where(table, "_measured", True)
    return free_results(table) & where(table, "_status", OK) & unchecked


def settle(log: Log, budget: int) -> None:
    """Mark the known rows that others supersede, and those to evaluate again."""
    if not log.evaluator.space.noisy:
        _supersede(log)
    table = log.table()
    if not len(candidates := table.filter(where(table, "_again", True))):
        return
    encoding, ids = log.evaluator.encoding, ids_in(candidates)
    X, outputs = coordinates_of(encoding, candidates), outputs_of(encoding, candidates)
    current = designs_of(encoding, table.filter(free_results(table)))
    possible = (encoding.space.legal(X) == X).all(axis=1) & where(candidates, "_status", OK)
    possible &= first_of_equals(keys_of(X)) & ~np.isin(keys_of(X), keys_of(current))
    count = max(int(_AGAIN_SHARE * budget), 1)
    best = ids[possible][best_first(encoding, outputs[:, possible], _FEWEST_AGAIN, count)]
    log.amend(np.setdiff1d(ids, best), _again=False)


def best_first(encoding: Encoding, outputs: Floats, fewest: int, most: int) -> Ints:
    """The positions of the best designs: their front, spread evenly if it has more than `most`.

    If it has fewer than `fewest`, the next best follow. `outputs` is `(outputs, designs)`. Designs
    are judged by the objectives that any of them has, and one that lacks such an objective is left
    out. A missing constraint counts as met.
    """
    space = encoding.space
    F = outputs[: space.objectives].T * encoding.signs
    F = F[:, np.isfinite(F).any(axis=0)]
    C = outputs[space.objectives : len(outputs) - space.kept].T
    violations = space.excess(np.where(np.isfinite(C), C, ABSENT)).sum(axis=1)
    judged = np.isfinite(F).all(axis=1) & (F.shape[1] > 0)
    rest, chosen = np.flatnonzero(judged & (violations == 0)), np.empty(0, dtype=np.int64)
    while len(rest) and len(chosen) < min(fewest, most):
        # moocore needs at least two objectives, and repeating one changes nothing.
        on_front = moocore.is_nondominated(np.column_stack([F[rest], F[rest, 0]]))
        layer, rest = rest[on_front], rest[~on_front]
        layer = layer[np.argsort(F[layer, 0], kind="stable")]
        extent = np.ptp(F[layer], axis=0)
        room = (min(fewest, most) if len(chosen) else most) - len(chosen)
        spread = evenly_spread(F[layer] / np.where(extent > 0, extent, 1), room)[:room]
        chosen = np.concatenate([chosen, layer[spread]])
    misses = np.flatnonzero(judged & (violations > 0))
    misses = misses[np.argsort(violations[misses], kind="stable")]
    return np.concatenate([chosen, misses[: max(min(fewest, most) - len(chosen), 0)]])


def _supersede(log: Log) -> None:
    """Of rows with one design, keep those of the last origin. A result always beats a failure."""
    table = log.table()
    records = table.filter(free_results(table) & where(table, "_source", GIVEN))
    keys = keys_of(designs_of(log.evaluator.encoding, records))
    origins = np.array(field(records, "_origin").to_pylist(), dtype=object)
    order = np.lexsort((where(records, "_status", OK), keys))[::-1]
    firsts = np.unique(keys[order], return_index=True, return_inverse=True)
    standing = order[firsts[1][firsts[2]]]
    beaten = ids_in(records)[order[origins[order] != origins[standing]]]
    why = "a later row has the same design"
    log.amend(np.sort(beaten), _unused=verdicts.SUPERSEDED, _why=why)
