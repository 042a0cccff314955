"""Whether the front of an all-integer problem is proven, once every design has been evaluated."""

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.numerics.keys import first_of_equals, keys_of
from bnb_ray.problem.encoding.space import evaluated
from bnb_ray.search.admission import admitted
from bnb_ray.search.algorithms.opening import differing
from bnb_ray.search.facts.mutable_facts import MutableFacts
from bnb_ray.search.solves.base import Designs

REPEAT = "repeat"
_REPEATS = 4


def repeats(facts: MutableFacts) -> Designs | None:
    """A solve that repeats a few of the best designs, once every design has been evaluated."""
    if facts.in_flight or facts.reproduced is not None or not facts.exhausted or facts.space.noisy:
        return None
    X = facts.space.X(_best(facts))[: facts.left]
    return Designs(allowance=len(X), label=REPEAT, X=X.copy()) if len(X) else None


def reproduced(facts: MutableFacts, rows: Floats) -> bool:
    """Whether the repeated designs gave the same `rows` as the first time."""
    space, before = facts.space, _best(facts)
    before = before[np.isin(keys_of(space.X(before)), keys_of(space.X(rows)))]
    return not differing(before[:, space.outputs], rows[:, space.outputs]).any()


def doubts(facts: MutableFacts) -> list[str]:
    """The reasons why the front of an `exhausted` space is not proven. It is empty if it is."""
    found = []
    if failures := facts.counts.failures + len(facts.known.failures):
        found.append(f"{failures:,} of the evaluations failed (see retries)")
    if facts.thinned:
        found.append(f"it was thinned to archive_limit={facts.archive_limit}")
    if facts.reproduced is None and len(_best(facts)):
        found.append("no budget was left to see whether the model repeats its values")
    elif facts.reproduced is False:
        found.append("the model gave other values for the same designs (set noisy=True)")
    return found


def _best(facts: MutableFacts) -> Floats:
    """A few good rows that this run's model gave, as opposed to the user's known rows."""
    space = facts.space
    rows = facts.archive.spread(_REPEATS) if facts.summary.size else facts.misses[:_REPEATS]
    rows = rows[~facts.is_known(space.X(rows)) & admitted(space, space.X(rows))]
    if not len(rows):
        rows = evaluated(facts.store.rows)[:_REPEATS]
    return rows[first_of_equals(keys_of(space.X(rows)))]
