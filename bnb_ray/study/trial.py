"""One call of `evaluate`: it has the model evaluate given designs, and logs them."""

import contextlib
import dataclasses
import os
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bnb_ray.arrays import Floats, Ints
from bnb_ray.execution.backends.base import TICK
from bnb_ray.execution.backends.starting import backends
from bnb_ray.execution.pace import Pace
from bnb_ray.execution.pending import Pending
from bnb_ray.execution.programs.finding import with_files
from bnb_ray.execution.stopping import Interrupted, Stop
from bnb_ray.problem.encoding.space import feasible
from bnb_ray.problem.evaluation.batches import UNSIZED, Evaluated
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.problem.evaluation.folders import Folders
from bnb_ray.problem.evaluation.given import sheet_of, start_designs
from bnb_ray.problem.evaluation.lengths import with_cheap_lengths
from bnb_ray.problem.identity import as_json
from bnb_ray.problem.problem import Problem
from bnb_ray.problem.statement import with_lengths
from bnb_ray.search.algorithms.opening import smoke_test_size
from bnb_ray.search.facts.archive import Archive, default_limit
from bnb_ray.search.solves.base import START, Designs, Outcome
from bnb_ray.settings import Settings
from bnb_ray.storage.files import read_table, write_table
from bnb_ray.storage.folder import LOG
from bnb_ray.storage.log.entries import Entry
from bnb_ray.storage.log.log import Log, matching_ids
from bnb_ray.storage.log.projection import lengths_in
from bnb_ray.storage.log.records import ids_in, merged, with_fields, with_ids
from bnb_ray.storage.reader import load
from bnb_ray.storage.result import Result
from bnb_ray.storage.tables import design_frame, evaluated_table, text_options
from bnb_ray.study.display.progress import Progress
from bnb_ray.study.pruning import prune
from bnb_ray.study.widening import widened

# The details of this many failures are shown.
_SHOWN = 3


class Trial:
    """The loop of `evaluate`, and its back end's `Receiver`. The caller has claimed `folder`."""

    def __init__(
        self, problem: Problem, designs: Any, settings: Settings, folder: Path | None
    ) -> None:
        if isinstance(designs, str | os.PathLike) and Path(designs).expanduser().is_dir():
            designs = load(designs)
        sheet = sheet_of(
            "designs", designs.front if isinstance(designs, Result) else designs, problem
        )
        self._problem, beyond = widened(with_cheap_lengths(with_files(problem)), sheet)
        self._log, self._folder = Log(Evaluator(self._problem)), folder
        self._X: Floats = start_designs(self._log.evaluator.encoding, sheet)
        self._ids, self._failures = np.zeros(len(self._X), dtype=np.int64), 0
        self._progress = Progress(problem.name, settings.progress, np.inf)
        for name in beyond:
            self._progress.warn(
                f"a value of {name!r} lies outside its bounds, and is evaluated as it is"
            )
        alone = len(self._X) < 2 and not (settings.address or settings.gpus_per_evaluation)
        self._settings = (
            dataclasses.replace(settings, workers=0)
            if alone and settings.workers is None
            else settings
        )
        self.folders = Folders.under(folder, settings.folders)
        self._earlier = [read_table(folder / LOG)] if folder and (folder / LOG).exists() else []
        after = [int(ids_in(table).max(initial=0)) + 1 for table in self._earlier]
        self._first_id = self._log.next_id = max([self.folders.first_free(), *after])
        self._unsaved = False

    def run(self) -> pd.DataFrame:
        stop = Stop(None)
        try:
            with stop.listening():
                self._evaluate(stop)
        finally:
            self._unsaved = len(self._log.table()) > 0
            self.flush()
        if stop.signal is not None:
            self.folders.discard_unrecorded(self._first_id, self._log.folders.values())
            raise Interrupted(stop.signal)
        return self._table()

    def next_ids(self, pending: Pending, places: Ints) -> Ints:
        return self._log.next_id + np.arange(len(places))

    def number(self, pending: Pending, places: Ints) -> Ints:
        return self._log.issue(len(places))

    def receive(self, pending: Pending, places: Ints, batch: Evaluated, host: str) -> None:
        log, rows = self._log, places + (pending.number or 0)
        log.add_retried(batch, START, 0, host)
        log.add(Entry(batch, START, True, 0, batch.numbers, host))
        self._ids[rows], self._unsaved = batch.numbers, self._unsaved or batch.slow
        for index, (error, details) in batch.failures.items():
            self._failures += error != UNSIZED
            if error != UNSIZED and self._failures <= _SHOWN:
                self._progress.warn(f"design {rows[index] + 1} failed: {error}\n{details}".rstrip())
        pending.give(places, batch)

    def receive_outcome(self, pending: Pending, outcome: Outcome, host: str) -> None:
        raise AssertionError("its solves have begun here, and so never run whole on a worker")

    def flush(self) -> None:
        if self._folder and self._unsaved:
            self._unsaved = False
            records = with_fields(self._log.table(), _constants=as_json(self._problem.constants))
            write_table(self._folder / LOG, merged([*self._earlier, records]))

    def _evaluate(self, stop: Stop) -> None:
        """Evaluate all designs. The first few are evaluated strictly, like a run's smoke test."""
        # This space has no `cheap`, so designs that it would rule out still reach the log.
        space, window = self._log.evaluator.encoding.space, []
        for first, X in zip(
            (0, size := smoke_test_size(space) + 1), np.split(self._X, [size]), strict=True
        ):
            if len(X):
                window.append(pending := Pending(Designs(allowance=len(X), X=X), space, first))
                pending.strict = not first
                pending.begin()
        if not window:
            return
        archive, pace = (
            Archive(space, default_limit(space.objectives)),
            Pace(self._problem.vectorized),
        )
        with (
            backends(self._settings, self, stop) as start,
            contextlib.closing(start(self._problem, archive, pace)) as backend,
        ):
            while not (stop.requested or all(each.outcome for each in window)):
                backend.work(window, time.monotonic() + TICK)

    def _table(self) -> pd.DataFrame:
        log = self._log
        lengths = lengths_in(self._problem, with_ids(log.table(), self._ids))
        log.project_under(Evaluator(with_lengths(self._problem, lengths)))
        encoding, batch = log.evaluator.encoding, log.batch(self._ids)
        if self._folder and self._settings.folders == "front":
            front = Archive(encoding.space, max(len(batch.rows), 2))
            front.merge(feasible(batch.rows))
            prune(self._folder, log, matching_ids(front.snapshot()[0], [batch]))
            self._unsaved = True
            self.flush()
        return design_frame(
            evaluated_table(encoding, batch, 0, log.folders), text_options(encoding)
        )
