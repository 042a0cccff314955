"""A solve, which is one piece of the search's work; its outcome; and a solve that is running.

A solve is plain data. Its generator `steps` yields designs and is sent their rows, and never calls
the model itself. A back end can therefore run a whole solve on one worker, or spread each of its
batches over many, with the same outcome.
"""

import dataclasses
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from bnb_ray.arrays import Floats, Ints, Keys
from bnb_ray.numerics.gaps import nondominated
from bnb_ray.numerics.keys import keys_of
from bnb_ray.numerics.steps import Ledger, Steps
from bnb_ray.problem.encoding.space import REAL, VIOLATION, Space, evaluated, feasible
from bnb_ray.problem.evaluation.batches import COARSE, Evaluated, Failure, joined
from bnb_ray.search.sentinels import without_sentinels
from bnb_ray.search.solves.gate import Gate
from bnb_ray.search.state import State

Report = dict[str, Any]

# The labels of the solves that no strategy asks for. Results store them, so they cannot change.
SMOKE_TEST, START, SAMPLE = "probe", "start", "sample"
# A run keeps this many failed designs, and this many of the least violating ones ("misses").
FAILURES_KEPT = 100
MISSES_KEPT = 10
# Two misses count as one if their reals agree to this share of each range.
_SAME_MISS = 1e-3


@dataclass(kw_only=True)
class Solve:
    """Work for at most `allowance` evaluations. A subclass is a dataclass of plain data.

    Attributes:
        label: The heading under which its evaluations are reported.
        strategy: The name of the strategy that awaits its outcome, if one does.
        subjects: Numbers by which its strategy identifies what is being solved, such as nodes.
        offer_all: Whether the outcome's `found` and `keys` are to cover all its evaluations. If
            not, they are empty.
        explores: Whether it can turn up promising leaves. A solve that only fills in a front that
            was already found cannot.
        stride: The outcome's `sample` has one in this many of its evaluations.
        filler: The sentinels that its `steps` are to see as absent. Checkpoints use this name.
        advances: The evaluations that were charged for it in advance, by strategy or operator.
    """

    kinds: ClassVar[dict[str, type["Solve"]]] = {}

    allowance: int
    label: str = ""
    strategy: str = ""
    subjects: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    offer_all: bool = True
    explores: bool = True
    stride: int = 1
    filler: Floats = field(default_factory=lambda: np.empty((0, 2)))
    advances: dict[str, float] = field(default_factory=dict)

    def __init_subclass__(cls) -> None:
        Solve.kinds[cls.__name__] = cls

    @property
    def coarse(self) -> bool:
        """Whether it calls the coarse model. Its allowance then counts those calls."""
        return self.label == COARSE

    def steps(self, ledger: Ledger) -> Steps[Report]:
        raise NotImplementedError

    def candidates(self, outcome: "Outcome") -> Floats:
        """The rows of its outcome that may become the best design of a promising leaf."""
        return outcome.found

    def variations(self, outcome: "Outcome") -> Floats:
        """The rows of its outcome that show what the reals alone can change."""
        return outcome.found[:0]

    def dump(self) -> State:
        return {"kind": type(self).__name__, "fields": dict(vars(self))}

    @staticmethod
    def loaded(state: State) -> "Solve | None":
        """Restore a solve from its `dump`. Returns None if its class or its fields have changed."""
        try:
            return Solve.kinds[state["kind"]](**state["fields"])
        except (KeyError, TypeError):
            return None


@dataclass(kw_only=True)
class Designs(Solve):
    """A solve that evaluates the designs `X`, and reports their `rows`.

    If it is `divisible`, its strategy can observe any part of the designs as a solve of its own.
    """

    X: Floats
    divisible: bool = False

    def steps(self, ledger: Ledger) -> Steps[Report]:
        return {"rows": (yield from ledger.evaluate(self.X))}

    def candidates(self, outcome: "Outcome") -> Floats:
        rows: Floats = outcome.report["rows"]
        return rows


@dataclass
class Outcome:
    """What a solve did.

    Attributes:
        report: What its `steps` returned.
        found: Its non-dominated feasible rows. If none is feasible, the least violating ones.
        keys: The keys of the designs that it evaluated, or that `cheap` ruled out.
        failed: The first few designs that failed, and why.
        sample: One in every `stride` of its rows, in order, with their failures.
    """

    evaluations: int
    report: Report
    found: Floats
    keys: Keys
    failure_counts: dict[str, int]
    failed: list[tuple[Floats, Failure]]
    sample: Evaluated


class Running:
    """A solve that has started. `wanted` is the batch that it waits for, or None at its end."""

    def __init__(self, solve: Solve, space: Space) -> None:
        self.solve = solve
        self.space = space
        self.batches: list[Evaluated] = []
        self.evaluations = 0
        self.wanted: Floats | None = None
        self._report: Report = {}
        self._steps = solve.steps(Ledger(space, solve.allowance))
        gated = space.conditions or space.cheap
        # The user's start designs, and those of the smoke test, are not moved onto equalities.
        avoid, movable = getattr(solve, "avoid", None), solve.label not in (SMOKE_TEST, START)
        self._gate = Gate(space, avoid, solve.allowance, movable) if gated else None
        self._advance(None)

    def feed(self, batch: Evaluated) -> None:
        """Give the solve the rows of the designs in `wanted`, and let it go on."""
        self.evaluations += len(batch.rows)
        self.batches.append(batch)
        rows = without_sentinels(self.space, batch.rows, self.solve.filler)
        self._advance(self._gate.rows(rows) if self._gate else rows)

    def evaluated(self) -> Evaluated:
        """Everything evaluated so far, in order."""
        return joined([Evaluated(self.space.no_rows(), {}), *self.batches])

    def outcome(self) -> Outcome:
        space, whole = self.space, self.evaluated()
        rows, failures = whole.rows, sorted(whole.failures.items())
        offered = rows if self.solve.offer_all else space.no_rows()
        if self._gate and self.solve.offer_all:
            offered = np.concatenate([rows, *self._gate.rejected])
        return Outcome(
            evaluations=self.evaluations,
            report=self._report,
            found=best_of(space, offered),
            keys=keys_of(space.X(offered)),
            failure_counts=Counter(failure.error for _, failure in failures),
            failed=[(space.X(rows[index]), failure) for index, failure in failures[:FAILURES_KEPT]],
            sample=whole.every(self.solve.stride),
        )

    def _advance(self, rows: Any) -> None:
        try:
            X = self._steps.send(rows)
            while self._gate and not len(X := self._gate.wanted(X)):
                X = self._steps.send(self._gate.rows(self.space.no_rows()))
            self.wanted = X
        except StopIteration as finished:
            self.wanted, self._report = None, finished.value


def outcome_of(solve: Solve, space: Space, batch: Evaluated) -> Outcome:
    """The outcome of a `Designs` solve whose rows, the `batch`, are already at hand."""
    running = Running(solve, dataclasses.replace(space, cheap=None))
    running.feed(batch)
    return running.outcome()


def best_of(space: Space, rows: Floats) -> Floats:
    """The non-dominated feasible `rows`, each point once, or else the least violating ones."""
    good = feasible(rows)
    if not len(good):
        rows = evaluated(rows)
        rows = rows[np.argsort(rows[:, VIOLATION], kind="stable")[: 100 * MISSES_KEPT]]
        # A descent leaves many designs close to its last one, and one of those is enough.
        cell = np.where(space.kinds == REAL, _SAME_MISS * (space.upper - space.lower), 0)
        cells = np.rint(space.X(rows) / np.where(cell > 0, cell, 1))
        return rows[np.sort(np.unique(keys_of(cells), return_index=True)[1])[:MISSES_KEPT]]
    best: Floats = good.compress(nondominated(space.F(good)), axis=0)
    return best
