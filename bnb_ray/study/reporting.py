"""A driver's state as the tables of a result, and its status in words."""

import copy
import json
import signal
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa

from bnb_ray.arrays import Floats, Ints
from bnb_ray.numerics.keys import holds, keys_of, table_of
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.encoding.space import feasible
from bnb_ray.problem.evaluation.batches import Evaluated, joined
from bnb_ray.problem.statement import ID, REPEATS
from bnb_ray.search.algorithms import proof
from bnb_ray.search.facts.archive import Archive
from bnb_ray.search.facts.means import Means
from bnb_ray.search.solves.base import best_of
from bnb_ray.storage.folder import TABLES
from bnb_ray.storage.log.log import matching_ids
from bnb_ray.storage.options import stored_bounds
from bnb_ray.storage.tables import (
    design_table,
    evaluated_table,
    failure_table,
    node_table,
    with_folders,
)
from bnb_ray.study import as_told
from bnb_ray.study.rebuilding import Rebuilder

_UNFINISHED = ("running", "time_limit", "interrupted", "callback", "outage")
_MESSAGES = {
    "budget": "The budget of evaluations is spent; a larger one continues the run.",
    "converged": "Stopped because nothing was left to try. The front is not proven.",
    "enumerated": "Every design was evaluated, so the front is proven.",
    "max_nodes": "The tree reached max_nodes.",
    "time_limit": "Stopped at the time limit; the same command with the same out resumes it.",
    "interrupted": "Stopped by {signal}; the same command with the same out resumes it.",
    "callback": "Stopped by the callback; the same call with the same out resumes it.",
    "outage": "Stopped because the model no longer works on designs that it evaluated before; "
    "once it does, the same command with the same out resumes the run.",
    "running": "The run was still going when this was written.",
}


class Tables(Mapping[str, Any]):
    """The tables of the run as it stands, including what its unfinished solves have found.

    Each table is made when it is first read, which must happen before the search goes on. `remark`
    is added to the run's message.
    """

    def __init__(
        self,
        search: Rebuilder,
        identity: Mapping[str, Any],
        status: str,
        signalled: int | None,
        remark: str,
    ) -> None:
        self._driver, self._facts = search.driver, search.driver.facts
        self._references, self._known_ids = search.references, search.given.known_ids
        self._encoding, self._was_told = search.log.evaluator.encoding, search.was_told
        self._identity, self._status = identity, status
        self._signalled, self._remark = signalled, remark

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)

    def __iter__(self) -> Iterator[str]:
        return iter((*TABLES, "log"))

    def __len__(self) -> int:
        return len(TABLES) + 1

    @cached_property
    def evaluations(self) -> int:
        return self._driver.arrived

    @cached_property
    def front(self) -> Any:
        table, space = design_table(self._encoding, self._front), self._driver.space
        if self._told is not None:
            table = as_told.front(self._encoding, table, self._front, self._shown, self._told)
        if space.noisy:
            repeats = self._means.repeats[self._means.places(space.X(self._front))]
            table = table.append_column(REPEATS, pa.array(repeats))
        return self._with_folders(table, self._front, means=space.noisy)

    @property
    def needed_ids(self) -> Ints:
        """The ids of all evaluations of the designs on the front, or else of the nearest misses."""
        space, shown = self._driver.space, self._shown
        best = keys_of(space.X(np.concatenate([self._front, self._misses])))
        return shown.numbers[np.isin(keys_of(space.X(shown.rows)), best)]

    def _with_folders(self, table: Any, rows: Floats, means: bool) -> Any:
        """Add folders to the `table` of these `rows`.

        A row of `means` gets its design's last one.
        """
        folders, space = self._references.log.folders, self._driver.space
        if not folders:
            return table
        located = self._shown.chosen(
            np.flatnonzero(np.isin(self._shown.numbers, list(folders)))[::-1]
        )
        if means:
            rows, located = space.X(rows), located._replace(rows=space.X(located.rows))
        return with_folders(table, matching_ids(rows, [located]), folders)

    @cached_property
    def evaluated(self) -> Callable[[], Any]:
        """A function that gives the table as it is now, even if it is called later."""
        return partial(
            _evaluated_table,
            self._encoding,
            self._shown,
            self._known_ids,
            self._told,
            dict(self._references.log.folders),
        )

    @property
    def evaluated_ids(self) -> Any:
        """The ids of the rows of `evaluated`, from which the log gives the rest."""
        return pa.table({ID: self._shown.numbers})

    @cached_property
    def log(self) -> Callable[[], Any]:
        """A function that gives the log as it is now, even if it is called later."""
        self._references.thin(self._driver, self._shown.numbers)
        return self._references.log.frozen()

    @cached_property
    def _told(self) -> Any:
        """The records that say more than the search's rows do, or None."""
        return as_told.records(self._references.log) if self._was_told else None

    @cached_property
    def _shown(self) -> Evaluated:
        """The rows of `evaluated`: known rows, the search's own, and replicates.

        If the store is only a sample, the rows of the front that it lacks follow.
        """
        store, space, known = self._facts.store, self._driver.space, self._facts.known
        parts = [known, store.evaluated(), *(b.every(store.stride) for b in self._unapplied)]
        if len(known.rows) > len(self._known_ids):
            is_known = np.isin(known.numbers, self._known_ids)
            parts[0] = known.chosen(np.flatnonzero(is_known))
            parts.append(known.chosen(np.flatnonzero(~is_known)))
        kept = joined([part._replace(details=None) for part in parts])
        if len(kept.rows) == len(known.rows) + self.evaluations or space.noisy:
            return kept
        absent = ~holds(table_of(keys_of(space.X(kept.rows)), 0), keys_of(space.X(self._front)))
        return joined([kept, self._references.recorded(self._front[absent])])

    @cached_property
    def least_violating(self) -> Any:
        table = design_table(self._encoding, self._misses, violations=True)
        return self._with_folders(table, self._misses, means=self._driver.space.noisy)

    @cached_property
    def failures(self) -> Any:
        failed, space = self._facts.counts.failed_designs(), self._driver.space
        rows = space.void(np.reshape([design for design, _ in failed], (-1, space.variables)))
        return self._with_folders(failure_table(self._encoding, failed), rows, means=False)

    @cached_property
    def nodes(self) -> Any:
        return node_table(self._encoding, self._facts.nodes)

    @cached_property
    def history(self) -> Any:
        history, pace, F = (
            self._driver.history,
            self._driver.pace,
            self._driver.space.F(self._front),
        )
        ideal = F.min(axis=0, initial=np.inf)
        last = history.entry(self._facts, self._seconds, pace, self.evaluations, len(F), ideal)
        return history.history_table(self._encoding, last)

    @cached_property
    def snapshots(self) -> Any:
        F = self._driver.space.F(self._front)
        return self._driver.history.snapshot_table(self._encoding, self.evaluations, F)

    @cached_property
    def run(self) -> dict[str, Any]:
        facts, pace, finished = self._facts, self._driver.pace, self._status not in _UNFINISHED
        return {
            **self._identity,
            "status": "infeasible" if finished and not len(self._front) else self._status,
            "message": self._message(),
            "finished": finished,
            "signal": self._signalled,
            "evaluations": self.evaluations,
            "coarse_calls": self._driver.coarse_calls,
            "related_rows": sum(len(each.rows) for each in facts.related),
            "failures": facts.counts.failures,
            "front_size": len(self._front),
            "nodes": len(facts.nodes),
            "solves": facts.counts.solves,
            "failure_counts": json.dumps(facts.counts.failure_counts),
            "option_bounds": stored_bounds(self._encoding, facts.option_bounds),
            "seconds": self._seconds,
            "model_seconds": pace.model_seconds,
            "busy": pace.busy,
            "hosts": json.dumps(pace.hosts),
        }

    def _message(self) -> str:
        name = signal.Signals(self._signalled or signal.SIGINT).name
        message = _MESSAGES[self._status].format(signal=name)
        if self._status == "enumerated" and (doubts := proof.doubts(self._facts)):
            message = f"Every design was tried, but the front is not proven: {'; '.join(doubts)}."
        if not len(self._front):
            blocked, counts = _blocked(self._encoding, self._misses), self._facts.counts
            if counts.failures:
                commonest = max(counts.failure_counts, key=counts.failure_counts.__getitem__)
                blocked += f" {counts.failures:,} evaluations failed, most with: {commonest}."
            message = f"{blocked} {message}"
        return f"{message} {self._remark}".strip()

    @cached_property
    def _seconds(self) -> float:
        return self._driver.seconds

    @cached_property
    def _unapplied(self) -> list[Evaluated]:
        return self._driver.unapplied()

    @cached_property
    def _means(self) -> Means:
        means = copy.copy(self._facts.means)
        for batch in self._unapplied:
            means.add(self._facts.without_sentinels(batch.rows))
        return means

    @cached_property
    def _extra(self) -> Floats:
        """The rows that count besides the archive's. For a noisy model they replace those."""
        if self._driver.space.noisy:
            return self._means.reported()
        provisional = self._driver.algorithm.provisional()
        return np.concatenate([provisional, *(batch.rows for batch in self._unapplied)])

    @cached_property
    def _front(self) -> Floats:
        space, facts = self._driver.space, self._facts
        whole = Archive(space, facts.archive_limit)
        if not space.noisy:
            front, typical = facts.archive.snapshot()
            if not len(feasible(self._extra)):
                return front
            whole.restore(front, typical)
        whole.merge(space.canonical(self._extra))
        return whole.snapshot()[0]

    @cached_property
    def _misses(self) -> Floats:
        space = self._driver.space
        return space.no_rows() if len(self._front) else best_of(space, space.canonical(self._extra))


def _evaluated_table(
    encoding: Encoding, shown: Evaluated, known: Ints, told: Any, folders: dict[int, str]
) -> Any:
    table = evaluated_table(encoding, shown, len(known), folders)
    return table if told is None else as_told.evaluated(encoding, table, shown.numbers, told)


def _blocked(encoding: Encoding, misses: Floats) -> str:
    """A sentence that says which constraints the nearest miss breaks, worst first."""
    if not len(misses):
        return "No feasible design was found."
    space = encoding.space
    values = space.C(misses[0])
    excess, names = space.excess(values), list(encoding.constraints)
    broken = []
    for index in np.argsort(-excess, kind="stable")[: min(np.count_nonzero(excess), 5)]:
        lower, upper = space.constraint_lower[index], space.constraint_upper[index]
        below = values[index] < lower
        relation = "=" if lower == upper else ">=" if below else "<="
        bound = lower if below else upper
        broken.append(f"{names[index]} {relation} {bound:g} (it has {values[index]:.6g})")
    return f"No feasible design was found. The nearest breaks {', '.join(broken)}."
