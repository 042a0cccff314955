"""The core under `minimize` and `Optimizer`: it opens a folder, proposes designs, and records."""

import contextlib
import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bnb_ray.arrays import Ints
from bnb_ray.execution.pending import Pending
from bnb_ray.problem.evaluation.batches import Evaluated
from bnb_ray.problem.identity import as_json, stored_lengths
from bnb_ray.problem.problem import Problem
from bnb_ray.search.scheduling.budget import budget_of
from bnb_ray.search.solves.base import START, Outcome
from bnb_ray.search.solves.pymoo_evolve import check_suits
from bnb_ray.settings import Settings
from bnb_ray.storage.files import DamagedError
from bnb_ray.storage.identity import identity
from bnb_ray.storage.log.log import Log
from bnb_ray.storage.log.records import CHECK, GIVEN, Entry, ids_in
from bnb_ray.storage.reader import result_from
from bnb_ray.storage.recorder import RECORDS
from bnb_ray.storage.result import Result
from bnb_ray.storage.tables import design_frame
from bnb_ray.storage.writer import Writer
from bnb_ray.study.driver import Driver
from bnb_ray.study.found import Found
from bnb_ray.study.prior import Prior, front_rows, read_prior
from bnb_ray.study.rebuilding import Rebuilder
from bnb_ray.study.references import with_rows
from bnb_ray.study.reporting import Tables


class Study:
    """A run in `folder`, which the caller has claimed, or in memory alone if that is None.

    Its `log` holds what was paid for, and its `driver` proposes designs.

    Raises InputError if the folder holds another run. `probing` is as `Opening` has it.

    Attributes:
        stored: The row of `run.parquet` that the folder had, or None if it was empty.
        finished: Whether the folder holds the run finished.
        damage: What is wrong with the folder's files. The next `save` mends it.
        mendable: Whether enough was whole for that. If not, the run is finished and is left alone.
        remarks: Sentences for the user, which are added to the run's message.
        writer: None if there is no folder.
        on_disk: Whether the folder has a checkpoint.
        search: Holds the driver, and can make it anew from the log.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        folder: Path | None,
        described: Mapping[str, Any],
        probing: bool = True,
    ) -> None:
        self.settings, self.folder, self._probing = settings, folder, probing
        prior = read_prior(problem, settings.start, settings.known)
        check_suits(settings.solver, prior.evaluator.space)
        self.budget, self._digests = budget_of(settings), prior.digests
        self._config = _config(settings, described)
        self._set_problem(prior)
        found = Found(folder, self.identity) if folder else None
        self.stored, self.finished = (found.run, found.finished) if found else (None, False)
        if self.stored:
            self._set_problem(prior.with_lengths(stored_lengths(self.stored["definition"])))
        self.writer = Writer(found.folder, found.stored.journal) if found else None
        self.on_disk, self.damage = self.stored is not None, found.damage if found else {}
        self.remarks = _left_out(prior.left_out)
        self.mendable = True
        self._restore(found)

    def reopen(self) -> None:
        """Make the search anew from the folder, which must hold all of the log."""
        assert self.folder is not None and self.writer is not None
        earlier, next_id = self.search, self.log.next_id
        self._restore(Found(self.folder, self.identity))
        self.driver.follow(earlier.driver)
        self.search.applying = earlier.applying
        self.log.next_id = max(self.log.next_id, next_id)

    def _restore(self, found: Found | None) -> None:
        evaluator = self.prior.evaluator
        log, state = found.restored(evaluator) if found else (Log(evaluator), None)
        self.log = log
        self.search = Rebuilder(self.prior, self.settings, log, self.folder, self._probing)
        if len(self.prior.known.rows) and not (self.on_disk and -1 in ids_in(log.table())):
            log.add(Entry(self.prior.known, GIVEN))
        # A checkpoint of an earlier format has been given its rows by the migration.
        self._current = state is not None and "staged" in state
        referred = len(state["facts"]["store"]["ids"]) if state else 0
        lost = with_rows(state, log) if state and self._current else 0
        gone = referred - len(state["facts"]["store"]["ids"]) if state else 0
        exact = self.search.take_up(state, recorded=state["recorded"] if state else 0)
        if not (found and self.stored):
            return
        driver = self.driver
        driver.pace.model_seconds = self.stored["model_seconds"]
        driver.pace.hosts.update(json.loads(self.stored["hosts"]))
        complete = driver.arrived >= self.stored["evaluations"]
        self.mendable = state is not None or (exact and complete)
        if gone:
            self.remarks.append(f"The log was damaged, and has lost {gone:,} evaluations.")
        if lost or (state is None and not complete):
            with contextlib.suppress(DamagedError):
                front = design_frame(found.stored.file("front"), self.options)
                driver.facts.merge(front_rows(self.encoding, front))
        if self.search.recorder and not self.search.recorder.whole:
            self.damage[RECORDS] = f"a file in {RECORDS} is missing or cannot be read"

    @property
    def driver(self) -> Driver:
        return self.search.driver

    @property
    def log_may_be_replaced(self) -> bool:
        """Whether the log has every record that the folder's checkpoint refers to."""
        return self._current and not self.log.sampled

    @property
    def options(self) -> dict[str, list[Any]]:
        """Those of the choices that tables store as text."""
        return {k: v.tolist() for k, v in self.encoding.options.items() if v.dtype == object}

    # Recording.

    def record(self, pending: Pending, places: Ints, batch: Evaluated, host: str | None) -> None:
        """Log the rows of those designs of a solve's present batch. `host` is None if told."""
        positions = places + pending.begin().evaluations
        self._log(pending, batch, positions, host)

    def record_outcome(self, pending: Pending, outcome: Outcome, host: str) -> Evaluated:
        """Log a solve that ran whole elsewhere, and give its sample, which now has ids."""
        positions = np.arange(0, outcome.evaluations, pending.solve.stride)
        ids = self.log.issue(outcome.evaluations)[positions]
        outcome.sample = outcome.sample._replace(ids=ids)
        self.log.sampled |= pending.solve.stride > 1
        self._log(pending, outcome.sample, positions, host)
        pending.finish(outcome)
        return outcome.sample

    def _log(self, pending: Pending, batch: Evaluated, positions: Ints, host: str | None) -> None:
        log, number = self.log, pending.number
        source = CHECK if number is None else pending.solve.label
        for attempt in batch.details.retried if batch.details else ():
            numbered = attempt._replace(ids=log.issue(len(attempt.rows)))
            log.add(Entry(numbered, source, False, number, None, host))
        counted = number is not None
        log.add(Entry(batch, source, counted, number, positions if counted else None, host))

    def tidy(self) -> None:
        """Log the start rows that were taken on trust, and keep a long run's log bounded."""
        opening, log = self.driver.algorithm.opening, self.log
        if len(rows := opening.trusted):
            opening.trusted, new = rows[:0], rows[log.ids_of(rows) == 0]
            log.add(Entry(Evaluated(new, {}, log.issue(len(new))), START))
        if log.growth > self.driver.facts.store.limit:
            self.search.references.thin(self.driver)

    # Results.

    def tables(self, status: str, signalled: int | None = None) -> Tables:
        self.tidy()
        remarks = " ".join([*self.remarks, *self._gaps()])
        return Tables(
            self.driver, self.search.references, self.identity, status, signalled, remarks
        )

    def result(self, tables: Mapping[str, Any]) -> Result:
        return result_from(tables, self.options, self.folder)

    @property
    def record_is_due(self) -> bool:
        """Whether so much waits for `record=true` that it is time to `save`."""
        return self.search.recorder is not None and self.search.recorder.full

    def save(self, tables: Tables, last: bool = False) -> None:
        """Write the checkpoint with the log, and then the `tables`. Raises OSError."""
        if (writer := self.writer) is None:
            return
        recorder, driver = self.search.recorder, self.driver
        log, files = tables.log(), dict(tables)
        # A long run's sample is large, and is stored only once: in the log.
        sampled = driver.facts.store.stride > 1
        files["evaluated"] = tables.evaluated_ids if sampled else tables.evaluated()
        # Files that come before the first checkpoint would be taken for the user's after a kill.
        if recorder and self.on_disk:
            writer.write_record(recorder)
        state = self.search.references.checkpoint(driver)
        state |= {"run": tables.run, "next_id": self.log.next_id}
        writer.commit(state | {"recorded": recorder.written if recorder else 0}, log)
        self.on_disk = self._current = True
        self.log.saved(log)
        if recorder:
            writer.write_record(recorder, driver.unapplied() if last else [])
        writer.write_tables(files, self._config)
        self.damage = {}

    def mend(self) -> None:
        """Write the files of a finished run again."""
        assert self.stored is not None
        status = self.stored["status"]
        tables = self.tables(self.driver.algorithm.ending() if status == "infeasible" else status)
        kept = {key: self.stored[key] for key in ("message", "seconds") if not self._gaps()}
        tables.run.update(kept)
        self.save(tables, last=True)

    def _gaps(self) -> list[str]:
        gaps = self.search.recorder.gaps if self.search.recorder else []
        spans = ", ".join(f"{gap.start + 1:,} to {gap.stop:,}" for gap in gaps)
        parts = ", ".join(f"part-{gap.start:012d}.parquet" for gap in gaps)
        return [f"The folder {RECORDS} lacks evaluations {spans}, from {parts}."] * bool(gaps)

    def resize(self, lengths: Mapping[str, int]) -> None:
        """These outputs have turned out to be arrays."""
        self._set_problem(self.prior.with_lengths(lengths))
        self.search.resize(self.prior)

    def _set_problem(self, prior: Prior) -> None:
        self.prior, self.problem, self.encoding = prior, prior.problem, prior.evaluator.encoding
        self.identity = identity(self.problem, self.settings, self.budget, *self._digests)


def _config(settings: Settings, described: Mapping[str, Any]) -> dict[str, Any]:
    """What `config.yaml` holds."""
    paths = {
        key: str(value) if isinstance(value := getattr(settings, key), str | Path) else None
        for key in ("start", "known")
    }
    shown = dataclasses.asdict(dataclasses.replace(settings, **paths))  # type: ignore[arg-type]
    return {"problem": json.loads(as_json(described)), **shown}


def _left_out(count: int) -> list[str]:
    rows = "1 row, which lies" if count == 1 else f"{count:,} rows, which lie"
    return [f"Of known, left out {rows} outside the bounds."] if count else []
