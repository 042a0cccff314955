"""A run's counts and history."""

from typing import Any

import numpy as np
import pyarrow as pa

from bnb_ray.arrays import Floats
from bnb_ray.model.encoding import Encoding
from bnb_ray.model.evaluation import Failure
from bnb_ray.model.space import feasible
from bnb_ray.search.algorithm import Algorithm
from bnb_ray.search.spacing import evenly_spread
from bnb_ray.solvers.solve import FAILURES_KEPT, Outcome, best_of

_HISTORY_GROWTH, _SNAPSHOT_GROWTH = 1.02, 2.0
_SNAPSHOT_POINTS = 500
# Errors often quote the design, so there may be no end of different ones.
_ERROR_KINDS, _OTHER_ERRORS = 50, "other errors"


class Tally:
    """Counts the outcomes that were applied, and notes the front's progress."""

    saved = ("evaluations", "solves", "spent", "failure_counts", "failed", "history", "snapshots")

    def __init__(self) -> None:
        self.evaluations = self.solves = 0
        self.spent: dict[str, int] = {}
        self.failure_counts: dict[str, int] = {}
        self.failed: list[list[Any]] = []
        self.history: list[dict[str, Any]] = []
        self.snapshots: list[list[Any]] = []

    @property
    def failures(self) -> int:
        return sum(self.failure_counts.values())

    def failed_designs(self) -> list[tuple[Floats, Failure]]:
        return [(design, Failure(*failure)) for design, *failure in self.failed]

    def count(self, part: str, outcome: Outcome) -> None:
        self.evaluations += outcome.evaluations
        self.solves += 1
        self.spent[part] = self.spent.get(part, 0) + outcome.evaluations
        counts = self.failure_counts
        for error, count in outcome.failure_counts.items():
            kind = error if error in counts or len(counts) < _ERROR_KINDS else _OTHER_ERRORS
            counts[kind] = counts.get(kind, 0) + count
        room = FAILURES_KEPT - len(self.failed)
        self.failed += [[design.copy(), *failure] for design, failure in outcome.failed[:room]]

    def note(self, algorithm: Algorithm, seconds: float) -> None:
        """Add to the history and the snapshots, if the evaluations have grown enough."""
        if self.history and self.evaluations < _HISTORY_GROWTH * self.history[-1]["evaluations"]:
            return
        space, summary = algorithm.space, algorithm.summary
        size, ideal = summary.size, summary.ideal
        extra = feasible(algorithm.provisional())
        if not size and len(extra):
            size, ideal = len(best_of(space, extra)), space.F(extra).min(axis=0)
        self.history.append(self.entry(algorithm, seconds, self.evaluations, size, ideal))
        if size and self.evaluations >= _SNAPSHOT_GROWTH * (self.snapshots or [[0]])[-1][0]:
            rows = np.concatenate([algorithm.archive.spread(_SNAPSHOT_POINTS), extra])
            self.snapshots.append([self.evaluations, space.F(best_of(space, rows)).copy()])

    def entry(
        self, algorithm: Algorithm, seconds: float, evaluations: int, size: int, ideal: Floats
    ) -> dict[str, Any]:
        return {
            "evaluations": evaluations,
            "seconds": seconds,
            "front_size": size,
            "nodes_open": algorithm.nodes.count("open", "parked"),
            "nodes_pruned": algorithm.nodes.count("pruned", "infeasible"),
            "best": ideal.tolist(),
            "spent": dict(self.spent),
        }

    def history_table(self, encoding: Encoding, last: dict[str, Any]) -> Any:
        entries = [each for each in self.history if each["evaluations"] < last["evaluations"]]
        entries.append(last)
        plain = [key for key in last if key not in ("best", "spent")]
        columns = {key: [entry[key] for entry in entries] for key in plain}
        best = np.array([entry["best"] for entry in entries]) * encoding.signs
        for name, values in zip(encoding.problem.objectives, best.T, strict=True):
            columns[f"best.{name}"] = pa.array(values, mask=np.isinf(values))
        for part in last["spent"]:
            columns[f"spent.{part}"] = [entry["spent"].get(part, 0) for entry in entries]
        return pa.table(columns)

    def snapshot_table(self, encoding: Encoding, evaluations: int, F: Floats) -> Any:
        """The snapshots, ending with a sample of the front `F`, sorted by first objective."""
        extent = np.ptp(F, axis=0) if len(F) else np.ones(F.shape[1])
        sample = F[evenly_spread(F / np.where(extent > 0, extent, 1), _SNAPSHOT_POINTS)]
        snapshots = [
            *(each for each in self.snapshots if each[0] < evaluations),
            [evaluations, sample],
        ]
        counts = np.repeat([at for at, _ in snapshots], [len(points) for _, points in snapshots])
        points = np.concatenate([points for _, points in snapshots]) * encoding.signs
        objectives = zip(encoding.problem.objectives, points.T, strict=True)
        return pa.table({"_evaluations": counts, **dict(objectives)})
