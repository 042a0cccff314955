"""What happens before a search runs: reading `start` and `known`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bnb_ray.arrays import Floats, Mask
from bnb_ray.errors import InputError
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.evaluation.batches import Evaluated
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.problem.evaluation.given import (
    designs_in,
    lengths_of,
    outputs_in,
    sheet_of,
    start_designs,
)
from bnb_ray.problem.evaluation.lengths import with_cheap_lengths
from bnb_ray.problem.identity import digest, stored_lengths
from bnb_ray.problem.problem import Problem
from bnb_ray.problem.statement import KNOWN, with_lengths
from bnb_ray.problem.tables.sheet import Sheet
from bnb_ray.search.algorithms.opening import probe_size
from bnb_ray.storage.identity import problem_identity
from bnb_ray.storage.log.records import CHECK, NO_SOLVE
from bnb_ray.storage.reader import load
from bnb_ray.storage.result import Result


class Prior:
    """The problem, with the lengths of the array outputs so far, and what the user gave beside it.

    `start` is a table or a result, which is `trusted` if it is from a run of this very model.

    Attributes:
        start: The start designs.
        claimed: Their rows, if they are trusted.
        known: The known rows. Their ids are negative, so that the run's own count from 1.
        left_out: How many known rows lie outside the bounds.
    """

    def __init__(self, problem: Problem, start: Any, trusted: bool, known: Sheet | None) -> None:
        self._given = start, trusted, known
        self.problem, self.evaluator = problem, Evaluator(problem)
        encoding, none = self.evaluator.encoding, self.evaluator.space.no_rows()
        self.start, self.known, self.left_out = encoding.space.X(none), Evaluated(none, {}), 0
        self.claimed: Floats | None = None
        if start is not None:
            self.start = start_designs(
                encoding, start.front if isinstance(start, Result) else start
            )
        if trusted:
            rows = front_rows(encoding, start.front)
            # The probe checks the first few, so those should not be neighbours.
            count = min(len(rows), probe_size(encoding.space) + 1)
            first = np.unique(np.linspace(0, len(rows) - 1, count).astype(int))
            self.claimed = np.concatenate([rows[first], np.delete(rows, first, axis=0)])
        if known is not None:
            if KNOWN in (*encoding.axes, *encoding.outputs):
                raise InputError(
                    f"the name {KNOWN!r} marks known rows in the results: rename yours"
                )
            designs, outside = designs_in(known, encoding, may_be_outside=True)
            batch = outputs_in(known, self.evaluator, designs, ~outside & _results_in(known))
            self.known = batch._replace(ids=np.arange(-len(batch.rows), 0))
            self.left_out = int(outside.sum())

    @property
    def digests(self) -> tuple[str | None, str | None]:
        """Of `start` and `known`."""
        known = self.known.rows[:, : self.evaluator.space.outputs.stop] + 0.0
        start, known_rows = (digest([X.tobytes()]) if len(X) else None for X in (self.start, known))
        return start, known_rows

    def with_lengths(self, lengths: Mapping[str, int]) -> "Prior":
        """The same, read again for a problem that knows these outputs to be arrays."""
        problem = with_lengths(self.problem, lengths)
        return self if problem._lengths == self.problem._lengths else Prior(problem, *self._given)


def read_prior(problem: Problem, start: Any, known: Any) -> Prior:
    problem = with_cheap_lengths(problem)
    start, known = (load(each) if _is_folder(each) else each for each in (start, known))
    trusted, sheet = False, None
    if isinstance(start, Result):
        sized = with_lengths(problem, stored_lengths(start.run["definition"]))
        trusted = all(start.run[key] == value for key, value in problem_identity(sized).items())
        # Means are no single evaluation, and without a model nothing can vouch for the rows.
        trusted &= not problem.noisy and problem.model is not None
        problem = sized if trusted else problem
    elif start is not None:
        start = sheet_of("start", start, problem)
    if known is not None:
        sheet = sheet_of("known", known.evaluated if isinstance(known, Result) else known, problem)
        problem = with_lengths(problem, lengths_of(sheet, problem))
    return Prior(problem, start, trusted, sheet)


def front_rows(encoding: Encoding, front: pd.DataFrame) -> Floats:
    """The front of a run of this problem, as rows."""
    X, outputs = start_designs(encoding, front), front.reindex(columns=encoding.outputs)
    rows = np.column_stack([X, outputs.to_numpy(float), np.zeros(len(X))])
    encoding.space.F(rows)[:] *= encoding.signs
    return rows


def _results_in(sheet: Sheet) -> Mask:
    """Which rows are results. In a log, checks, outages, pending designs and the like are not."""
    if not {"_counted", "_source", "_solve"} <= set(sheet.headers):
        return np.ones(len(sheet), dtype=bool)
    counted = np.array(
        [str(cell).lower() == "true" for cell in sheet.cells("_counted")], dtype=bool
    )
    given = zip(sheet.cells("_source", text=True), sheet.cells("_solve"), strict=True)
    results: Mask = counted | np.array(
        [source != CHECK and solve == NO_SOLVE for source, solve in given], dtype=bool
    )
    return results


def _is_folder(given: Any) -> bool:
    return isinstance(given, str | Path) and Path(given).expanduser().is_dir()
