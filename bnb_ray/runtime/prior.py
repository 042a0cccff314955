"""What happens before a search runs: reading its start designs and what its folder holds."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.errors import InputError
from bnb_ray.problem.encoding import Encoding
from bnb_ray.problem.identity import digest
from bnb_ray.problem.problem import Problem
from bnb_ray.problem.start_designs import start_designs
from bnb_ray.search.opening import probe_size
from bnb_ray.storage.checkpoint import read_checkpoint
from bnb_ray.storage.files import read_table
from bnb_ray.storage.folder import CHECKPOINT, load
from bnb_ray.storage.identity import problem_identity, refuse_another_run
from bnb_ray.storage.result import Result


@dataclass(frozen=True)
class Start:
    """The user's start designs. `rows` are their values, from an earlier run of this model."""

    X: Floats
    rows: Floats | None = None

    @property
    def digest(self) -> str | None:
        return digest([self.X.tobytes()]) if len(self.X) else None


def read_start(problem: Problem, encoding: Encoding, start: Any) -> Start:
    space = encoding.space
    if start is None:
        return Start(np.empty((0, space.variables)))
    if isinstance(start, str | Path) and Path(start).expanduser().is_dir():
        start = load(start)
    if not isinstance(start, Result):
        return Start(start_designs(encoding, start))
    X = start_designs(encoding, start.front)
    if any(start.run[key] != value for key, value in problem_identity(problem).items()):
        return Start(X)
    rows = front_rows(encoding, start)
    # The probe checks the first few, so those should not be neighbours.
    first = np.unique(np.linspace(0, len(X) - 1, min(len(X), probe_size(space) + 1)).astype(int))
    return Start(X, np.concatenate([rows[first], np.delete(rows, first, axis=0)]))


def front_rows(encoding: Encoding, result: Result) -> Floats:
    """The front of a run of this problem, as rows."""
    X = start_designs(encoding, result.front)
    constrained = result.front[list(encoding.problem.constraints)].to_numpy(float)
    return np.column_stack([X, result.F * encoding.signs, constrained, np.zeros(len(X))])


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
