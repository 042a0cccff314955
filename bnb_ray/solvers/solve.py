"""A solve, its outcome, and a solve under way.

A solve is plain data. Its `steps` yields designs and is sent their rows; it never calls the model
itself. The runtime can therefore run it whole on one worker, or spread each batch over many, with
the same outcome.
"""

from collections import Counter
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import moocore
import numpy as np

from bnb_ray.arrays import Floats, Ints, Keys
from bnb_ray.model.evaluation import Evaluated, Failure
from bnb_ray.model.space import REAL, Space, evaluated, feasible
from bnb_ray.solvers.keys import keys_of

Returned = TypeVar("Returned")
Steps = Generator[Floats, Floats, Returned]
Report = dict[str, Any]

# How many failed designs, and how many nearest misses, a run keeps.
FAILURES_KEPT = 100
MISSES_KEPT = 10
# Misses whose reals agree to this share of their ranges are the same.
_SAME_MISS = 1e-3


class Ledger:
    """Holds a solve to its allowance."""

    def __init__(self, space: Space, allowance: int) -> None:
        self.space = space
        self.left = allowance

    def evaluate(self, X: Floats) -> Steps[Floats]:
        """The rows of `X`. Those past the allowance are void."""
        count = min(len(X), self.left)
        self.left -= count
        if count == len(X) > 0:
            return (yield X)
        rows = self.space.void(X)
        if count:
            rows[:count] = yield X[:count]
        return rows


@dataclass(kw_only=True)
class Solve:
    """Work for at most `allowance` evaluations.

    Attributes:
        part: The part of the search that asked for it.
        subjects: That part's own numbers for what is being solved, such as nodes.
        offer_all: Whether the outcome's `found` and `keys` cover every evaluation.
    """

    allowance: int
    part: str = ""
    subjects: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    offer_all: bool = True

    def steps(self, ledger: Ledger) -> Steps[Report]:
        raise NotImplementedError


@dataclass(kw_only=True)
class Designs(Solve):
    """Evaluate the designs `X`. Reports their `rows`."""

    X: Floats

    def steps(self, ledger: Ledger) -> Steps[Report]:
        return {"rows": (yield from ledger.evaluate(self.X))}


@dataclass
class Outcome:
    """What a solve did.

    Attributes:
        report: What its `steps` returned.
        found: Its non-dominated feasible rows, or its nearest misses if it has none.
        keys: The keys of the designs it evaluated.
        failed: The first few designs that failed, and why.
        recorded: Every row and its error, if the run records them.
    """

    evaluations: int
    report: Report
    found: Floats
    keys: Keys
    failure_counts: dict[str, int]
    failed: list[tuple[Floats, Failure]]
    recorded: Evaluated | None


class Running:
    """A solve under way: `wanted` is the batch it waits for, or None once it has finished."""

    def __init__(self, solve: Solve, space: Space) -> None:
        self.solve = solve
        self.space = space
        self.batches: list[Floats] = []
        self.failures: dict[int, Failure] = {}
        self.evaluations = 0
        self.wanted: Floats | None = None
        self._report: Report = {}
        self._steps = solve.steps(Ledger(space, solve.allowance))
        self._advance(None)

    def feed(self, batch: Evaluated) -> None:
        """Hand over the rows of `wanted`."""
        for index in sorted(batch.failures) if batch.failures else ():
            self.failures[self.evaluations + index] = batch.failures[index]
        self.evaluations += len(batch.rows)
        self.batches.append(batch.rows)
        self._advance(batch.rows)

    def rows(self) -> Floats:
        """Everything evaluated so far, in order."""
        return np.concatenate([self.space.no_rows(), *self.batches])

    def outcome(self, record: bool) -> Outcome:
        space = self.space
        rows = self.rows() if self.solve.offer_all or record or self.failures else space.no_rows()
        offered = rows if self.solve.offer_all else space.no_rows()
        first_failures = list(self.failures.items())[:FAILURES_KEPT]
        return Outcome(
            evaluations=self.evaluations,
            report=self._report,
            found=best_of(space, offered),
            keys=keys_of(space.X(offered)),
            failure_counts=Counter(failure.error for failure in self.failures.values()),
            failed=[(space.X(rows[index]), failure) for index, failure in first_failures],
            recorded=Evaluated(rows, self.failures) if record else None,
        )

    def _advance(self, rows: Any) -> None:
        try:
            self.wanted = self._steps.send(rows)
        except StopIteration as finished:
            self.wanted, self._report = None, finished.value


def best_of(space: Space, rows: Floats) -> Floats:
    """The non-dominated feasible `rows`, each point once, or else the least violating ones."""
    good = feasible(rows)
    if not len(good):
        rows = evaluated(rows)
        rows = rows[np.argsort(rows[:, -1], kind="stable")[: 100 * MISSES_KEPT]]
        # A descent leaves a cloud of designs around its last one, and one of those is enough.
        cell = np.where(space.kinds == REAL, _SAME_MISS * (space.upper - space.lower), 0)
        cells = np.rint(space.X(rows) / np.where(cell > 0, cell, 1))
        return rows[np.sort(np.unique(keys_of(cells), return_index=True)[1])[:MISSES_KEPT]]
    if space.objectives == 1:
        return good[[space.F(good).argmin()]]
    best: Floats = good[moocore.is_nondominated(space.F(good))]
    return best
