"""A run's history."""

import itertools
from typing import Any

import numpy as np
import pyarrow as pa

from bnb_ray.arrays import Floats
from bnb_ray.execution.pace import Pace
from bnb_ray.numerics.gaps import front_of
from bnb_ray.numerics.spacing import evenly_spread
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.encoding.space import feasible
from bnb_ray.search.algorithms.base import Algorithm
from bnb_ray.search.facts.mutable_facts import MutableFacts
from bnb_ray.search.solves.base import best_of
from bnb_ray.search.state import Stateful

_HISTORY_GROWTH, _SNAPSHOT_GROWTH = 1.02, 2.0
_SNAPSHOT_POINTS = 500
# An entry is interpolated only if the next one has at least this many times its evaluations.
_LEAST_GAP = 1.25


class History(Stateful):
    """The front's progress.

    `entries` are the rows of `history.parquet`. Each of the `snapshots` is `[evaluations, F]`.
    """

    saved = ("entries", "snapshots")

    def __init__(self) -> None:
        self.entries: list[dict[str, Any]] = []
        self.snapshots: list[list[Any]] = []

    @property
    def improved_at(self) -> int:
        """The evaluations of the latest entry at which the front's size or an end had changed."""
        for earlier, later in reversed(list(itertools.pairwise([{}, *self.entries]))):
            if any(later[key] != earlier.get(key) for key in ("front_size", "best")):
                return int(later["evaluations"])
        return 0

    def note(self, algorithm: Algorithm, seconds: float, pace: Pace) -> None:
        """Add to the history and the snapshots, if the evaluations have grown enough."""
        facts, evaluations = algorithm.facts, algorithm.facts.counts.evaluations
        if not evaluations:
            return
        if self.entries and evaluations < _HISTORY_GROWTH * self.entries[-1]["evaluations"]:
            return
        space, summary = facts.space, facts.summary
        size, ideal = summary.size, summary.ideal
        extra = feasible(algorithm.provisional())
        if not size and len(extra):
            size, ideal = len(best_of(space, extra)), space.F(extra).min(axis=0)
        entry = self.entry(facts, seconds, pace, evaluations, size, ideal)
        if self.entries and facts.store.stride == 1 and not space.noisy:
            self._fill_in(facts, self.entries[-1], entry)
        self.entries.append(entry)
        if size and self._snapshot_is_due(evaluations):
            rows = np.concatenate([facts.archive.spread(_SNAPSHOT_POINTS), extra])
            self.snapshots.append([evaluations, space.F(best_of(space, rows)).copy()])

    def _snapshot_is_due(self, evaluations: int) -> bool:
        return bool(evaluations >= _SNAPSHOT_GROWTH * (self.snapshots or [[0]])[-1][0])

    def _fill_in(self, facts: MutableFacts, before: dict[str, Any], after: dict[str, Any]) -> None:
        """Interpolate entries within one long solve, at each doubling of the evaluations.

        Such an entry's front is that of the designs evaluated by then. It has no more points than
        the solve ended with, since a population keeps no more. Its times are in proportion to the
        evaluations.
        """
        space, first, last = facts.space, before["evaluations"], after["evaluations"]
        count = 2 * first
        while count * _LEAST_GAP <= last:
            share, rows = (
                (count - first) / (last - first),
                facts.rows[: len(facts.known.rows) + count],
            )
            F = space.F(feasible(rows))
            F = _sample(F[front_of(F)], max(after["front_size"], before["front_size"], 1))
            entry = before | {"evaluations": count, "front_size": len(F)}
            entry["best"] = F.min(axis=0, initial=np.inf).tolist()
            for key in ("seconds", "busy_seconds", "worker_seconds"):
                entry[key] = (1 - share) * before.get(key, 0.0) + share * after[key]
            entry["spent"] = {
                label: round((1 - share) * before["spent"].get(label, 0) + share * spent)
                for label, spent in after["spent"].items()
            }
            self.entries.append(entry)
            if len(F) and self._snapshot_is_due(count):
                self.snapshots.append([count, _sample(F, _SNAPSHOT_POINTS)])
            count *= 2

    def entry(
        self,
        facts: MutableFacts,
        seconds: float,
        pace: Pace,
        evaluations: int,
        size: int,
        ideal: Floats,
    ) -> dict[str, Any]:
        return {
            "evaluations": evaluations,
            "seconds": seconds,
            "busy_seconds": pace.busy_so_far,
            "worker_seconds": pace.worker_seconds,
            "front_size": size,
            "nodes_open": facts.nodes.count("open", "parked"),
            "nodes_pruned": facts.nodes.count("pruned", "infeasible"),
            "best": ideal.tolist(),
            "spent": dict(facts.counts.spent),
        }

    def history_table(self, encoding: Encoding, last: dict[str, Any]) -> Any:
        entries = [each for each in self.entries if each["evaluations"] < last["evaluations"]]
        entries.append(last)
        plain = [key for key in last if key not in ("best", "spent")]
        columns = {key: [entry.get(key, 0.0) for entry in entries] for key in plain}
        best = np.array([entry["best"] for entry in entries]) * encoding.signs
        for name, values in zip(encoding.problem.objectives, best.T, strict=True):
            columns[f"best.{name}"] = pa.array(values, mask=np.isinf(values))
        for label in last["spent"]:
            columns[f"spent.{label}"] = [entry["spent"].get(label, 0) for entry in entries]
        return pa.table(columns)

    def snapshot_table(self, encoding: Encoding, evaluations: int, F: Floats) -> Any:
        """The snapshots, ending with a sample of the front `F`, sorted by first objective."""
        snapshots = [
            *(each for each in self.snapshots if each[0] < evaluations),
            [evaluations, _sample(F, _SNAPSHOT_POINTS)],
        ]
        counts = np.repeat([at for at, _ in snapshots], [len(points) for _, points in snapshots])
        points = np.concatenate([points for _, points in snapshots]) * encoding.signs
        objectives = zip(encoding.problem.objectives, points.T, strict=True)
        return pa.table({"_evaluations": counts, **dict(objectives)})


def _sample(F: Floats, most: int) -> Floats:
    """Up to so many evenly spread points of a front that is sorted by its first objective."""
    extent = np.ptp(F, axis=0) if len(F) else np.ones(F.shape[1])
    return F[evenly_spread(F / np.where(extent > 0, extent, 1), most)]
