"""What happens before a search runs: reading `start`, `known` and what its folder holds."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.errors import InputError
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.evaluation.evaluator import Evaluated, Evaluator
from bnb_ray.problem.evaluation.given import (
    designs_in,
    lengths_of,
    outputs_in,
    sheet_of,
    start_designs,
)
from bnb_ray.problem.evaluation.lengths import widened, with_cheap_lengths
from bnb_ray.problem.identity import digest, stored_lengths
from bnb_ray.problem.problem import KNOWN, Problem
from bnb_ray.problem.statement import with_lengths
from bnb_ray.search.algorithms.opening import probe_size
from bnb_ray.storage.checkpoint import read_checkpoint
from bnb_ray.storage.files import read_table
from bnb_ray.storage.folder import CHECKPOINT, load
from bnb_ray.storage.identity import problem_identity, refuse_another_run
from bnb_ray.storage.result import Result


@dataclass(frozen=True)
class Prior:
    """The problem, with the lengths of the array outputs so far, and what the user gave beside it.

    Attributes:
        start: The start designs.
        claimed: Their rows, if they are from an earlier run of this model.
        left_out: How many known rows lie outside the bounds.
    """

    problem: Problem
    evaluator: Evaluator
    start: Floats
    claimed: Floats | None
    known: Evaluated
    left_out: int

    @property
    def digests(self) -> tuple[str | None, str | None]:
        """Of `start` and `known`."""
        known = self.known.rows[:, : self.evaluator.space.outputs.stop] + 0.0
        start, known_rows = (digest([X.tobytes()]) if len(X) else None for X in (self.start, known))
        return start, known_rows

    def with_lengths(self, lengths: Mapping[str, int]) -> "Prior":
        problem = with_lengths(self.problem, lengths)
        if problem._lengths == self.problem._lengths:
            return self
        old, new, claimed = self.evaluator, Evaluator(problem), self.claimed
        if claimed is not None:
            claimed = widened(Evaluated(claimed, {}), old, new).rows
        known = widened(self.known, old, new)
        return dataclasses.replace(
            self, problem=problem, evaluator=new, claimed=claimed, known=known
        )


def read_prior(problem: Problem, start: Any, known: Any) -> Prior:
    problem = with_cheap_lengths(problem)
    start, known = (load(each) if _is_folder(each) else each for each in (start, known))
    trusted = False
    if isinstance(start, Result):
        sized = with_lengths(problem, stored_lengths(start.run["definition"]))
        trusted = all(start.run[key] == value for key, value in problem_identity(sized).items())
        # Means are no single evaluation, and without a model nothing can vouch for the rows.
        trusted &= not problem.noisy and problem.model is not None
        problem = sized if trusted else problem
    if known is not None:
        sheet = sheet_of("known", known.evaluated if isinstance(known, Result) else known, problem)
        problem = with_lengths(problem, lengths_of(sheet, problem))
    evaluator = Evaluator(problem)
    encoding, none = evaluator.encoding, evaluator.space.no_rows()
    X, claimed, given, left_out = evaluator.space.X(none), None, Evaluated(none, {}), 0
    if start is not None:
        X = start_designs(encoding, start.front if isinstance(start, Result) else start)
    if trusted:
        rows, count = front_rows(encoding, start), min(len(X), probe_size(encoding.space) + 1)
        # The probe checks the first few, so those should not be neighbours.
        first = np.unique(np.linspace(0, len(X) - 1, count).astype(int))
        claimed = np.concatenate([rows[first], np.delete(rows, first, axis=0)])
    if known is not None:
        if KNOWN in (*encoding.axes, *encoding.outputs):
            raise InputError(f"the name {KNOWN!r} marks known rows in the results: rename yours")
        designs, outside = designs_in(sheet, encoding, may_be_outside=True)
        given, left_out = outputs_in(sheet, evaluator, designs, ~outside), int(outside.sum())
    return Prior(problem, evaluator, X, claimed, given, left_out)


def front_rows(encoding: Encoding, result: Result) -> Floats:
    """The front of a run of this problem, as rows."""
    X = start_designs(encoding, result.front)
    others = result.front[[*encoding.constraints, *encoding.kept]].to_numpy(float)
    return np.column_stack([X, result.F * encoding.signs, others, np.zeros(len(X))])


def _is_folder(given: Any) -> bool:
    return isinstance(given, str | Path) and Path(given).expanduser().is_dir()


def read_folder(path: Path, identity: dict[str, Any]) -> tuple[bool, dict[str, Any] | None]:
    """Whether the folder holds this run, finished at this budget; and its checkpoint, if any.

    Raises InputError if it holds another run.
    """
    checkpoint = read_checkpoint(path / CHECKPOINT) if (path / CHECKPOINT).exists() else None
    rows = [] if checkpoint is None else [checkpoint["run"]]
    if (path / "run.parquet").exists():
        rows += read_table(path / "run.parquet").to_pylist()
    for row in rows:
        refuse_another_run(str(path), row, identity)
    # The checkpoint is written first, so a run killed between the two files is not finished.
    finished = (path / "run.parquet").exists() and all(
        row["finished"] and row["budget"] == identity["budget"] for row in rows
    )
    if (
        checkpoint is None
        and rows
        and not (finished and rows[0]["model_hash"] == identity["model_hash"])
    ):
        raise InputError(
            f"out={path} holds a run that cannot go on, because its {CHECKPOINT} is missing: "
            f"name another folder, and seed it with start={path}"
        )
    return finished, checkpoint
