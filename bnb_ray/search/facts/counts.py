"""How many evaluations a run has made, on what, and how many failed."""

from typing import Any

from bnb_ray.arrays import Floats
from bnb_ray.problem.evaluation.batches import Failure
from bnb_ray.search.solves.base import FAILURES_KEPT, Outcome
from bnb_ray.search.state import Stateful

# Error messages often quote the design, so only this many different ones are counted separately.
_ERROR_KINDS, _OTHER_ERRORS = 50, "other errors"


class Counts(Stateful):
    """The counts over all outcomes that the search has been told.

    Attributes:
        spent: The number of evaluations, by the label of their solve.
        failure_counts: The number of failed designs, by error message.
        failed: The first few failed designs, each as `[design, error, traceback]`.
    """

    saved = ("evaluations", "solves", "spent", "failure_counts", "failed")

    def __init__(self) -> None:
        self.evaluations = self.solves = 0
        self.spent: dict[str, int] = {}
        self.failure_counts: dict[str, int] = {}
        self.failed: list[list[Any]] = []

    @property
    def failures(self) -> int:
        return sum(self.failure_counts.values())

    @property
    def worked(self) -> int:
        return self.evaluations - self.failures

    def failed_designs(self) -> list[tuple[Floats, Failure]]:
        return [(design, Failure(*failure)) for design, *failure in self.failed]

    def add(self, label: str, outcome: Outcome) -> None:
        self.evaluations += outcome.evaluations
        self.solves += 1
        self.spent[label] = self.spent.get(label, 0) + outcome.evaluations
        counts = self.failure_counts
        for error, count in outcome.failure_counts.items():
            kind = error if error in counts or len(counts) < _ERROR_KINDS else _OTHER_ERRORS
            counts[kind] = counts.get(kind, 0) + count
        room = FAILURES_KEPT - len(self.failed)
        self.failed += [[design.copy(), *failure] for design, failure in outcome.failed[:room]]
