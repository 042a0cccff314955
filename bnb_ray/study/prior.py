"""Reading the argument `start`, before the search begins."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bnb_ray.arrays import Floats
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.problem.evaluation.given import (
    sheet_of,
    start_designs,
)
from bnb_ray.problem.evaluation.lengths import with_cheap_lengths
from bnb_ray.problem.identity import digest, stored_lengths
from bnb_ray.problem.problem import Problem
from bnb_ray.problem.statement import with_lengths
from bnb_ray.search.algorithms.opening import smoke_test_size
from bnb_ray.storage.identity import problem_identity
from bnb_ray.storage.reader import load
from bnb_ray.storage.result import Result


class Prior:
    """The problem, with the lengths of its array outputs so far, and its start designs.

    The argument `start` is a table or a result. It is `trusted` if it is from a run of this very
    model.

    Attributes:
        start: The start designs.
        claimed: Their rows if they are trusted, and otherwise None.
    """

    def __init__(self, problem: Problem, start: Any, trusted: bool) -> None:
        self._given = start, trusted
        self.problem, self.evaluator = problem, Evaluator(problem)
        encoding = self.evaluator.encoding
        self.start = encoding.space.X(encoding.space.no_rows())
        self.claimed: Floats | None = None
        if start is not None:
            self.start = start_designs(
                encoding, start.front if isinstance(start, Result) else start
            )
        if trusted:
            rows = front_rows(encoding, start.front)
            # The smoke test checks the first few rows, so those should not be neighbours.
            count = min(len(rows), smoke_test_size(encoding.space) + 1)
            first = np.unique(np.linspace(0, len(rows) - 1, count).astype(int))
            self.claimed = np.concatenate([rows[first], np.delete(rows, first, axis=0)])

    @property
    def digest(self) -> str | None:
        """A digest of the start designs."""
        return digest([self.start.tobytes()]) if len(self.start) else None

    def with_lengths(self, lengths: Mapping[str, int]) -> "Prior":
        """The same, read again for a problem that knows these outputs to be arrays."""
        problem = with_lengths(self.problem, lengths)
        return self if problem._lengths == self.problem._lengths else Prior(problem, *self._given)


def read_prior(problem: Problem, start: Any) -> Prior:
    problem, trusted = with_cheap_lengths(problem), False
    if isinstance(start, str | Path) and Path(start).expanduser().is_dir():
        start = load(start)
    if isinstance(start, Result):
        sized = with_lengths(problem, stored_lengths(start.run["definition"]))
        trusted = all(start.run[key] == value for key, value in problem_identity(sized).items())
        # Means are not single evaluations, and without a model nothing can check the rows.
        trusted &= not problem.noisy and problem.model is not None
        problem = sized if trusted else problem
    elif start is not None:
        start = sheet_of("start", start, problem)
    return Prior(problem, start, trusted)


def front_rows(encoding: Encoding, front: pd.DataFrame) -> Floats:
    """The front of a run of this problem, as rows."""
    X, outputs = start_designs(encoding, front), front.reindex(columns=encoding.outputs)
    rows = np.column_stack([X, outputs.to_numpy(float), np.zeros(len(X))])
    encoding.space.F(rows)[:] *= encoding.signs
    return rows
