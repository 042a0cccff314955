"""When a run's files are written, and what goes into its checkpoint."""

import json
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.search.solves.base import Outcome
from bnb_ray.storage.checkpoint import write_checkpoint
from bnb_ray.storage.folder import CHECKPOINT, write_results
from bnb_ray.storage.records import RECORDS, Recorder
from bnb_ray.study.driver import Driver

Tables = Mapping[str, Any]

# Periodic checkpoints are spaced so that writing them takes at most this share of the time.
_SHARE = 0.2
# The same for those between them, by whether the run is repeatable, and so can redo what it loses.
_SHARE_BETWEEN = {True: 0.05, False: 0.3}


class Saver:
    """Writes all files periodically, and for a slow model the checkpoint after each evaluation.

    `recorded` is how many evaluations the folder's checkpoint has in its record.
    """

    def __init__(
        self,
        folder: Path,
        driver: Driver,
        encoding: Encoding,
        config: Mapping[str, Any],
        recorded: int,
    ) -> None:
        self._folder, self._driver, self._config = folder, driver, config
        self._recorder: Recorder | None = None
        if driver.settings.record:
            self._recorder = Recorder(folder / RECORDS, encoding, recorded)
            unrecorded = np.arange(recorded, driver.facts.counts.evaluations)
            self._recorder.add(driver.facts.store.evaluated().chosen(unrecorded))
        self._run: dict[str, Any] = {}
        self._next_whole = self._next_between = 0.0
        self._saved_designs = 0

    def add(self, outcome: Outcome) -> None:
        if self._recorder and self._recorder.add(outcome.sample):
            self._next_whole = 0.0

    def save_if_due(self, tables: Callable[[], Tables], signalled: bool) -> None:
        """OSError if it cannot be written; the next try then comes at the usual time."""
        settings, pace, started = self._driver.settings, self._driver.pace, time.monotonic()
        whole = started >= self._next_whole
        arrived = pace.slow and pace.hosts.total() > self._saved_designs
        if not (whole or (arrived and started >= self._next_between)):
            return
        try:
            self.save(tables() if whole else None, signalled)
        except OSError:
            self._next_between = started + settings.checkpoint_every
            raise
        else:
            taken = time.monotonic() - started
            self._next_between = started + taken / _SHARE_BETWEEN[settings.repeatable] * (not whole)
        finally:
            if whole:
                pause = (time.monotonic() - started) / _SHARE
                self._next_whole = started + max(settings.checkpoint_every, pause)

    def save(self, tables: Tables | None, signalled: bool, last: bool = False) -> None:
        """Write the checkpoint, and then the `tables`, if there are any."""
        driver, recorder, pace = self._driver, self._recorder, self._driver.pace
        self._saved_designs = pace.hosts.total()
        if tables:
            self._run = tables["run"].to_pylist()[0]
        else:
            self._run["evaluations"] = driver.arrived
            self._run |= {"model_seconds": pace.model_seconds, "hosts": json.dumps(pace.hosts)}
        state = {"run": self._run, **driver.dump(signalled)}
        try:
            # While the store has every row, a resumed run can complete the record from it.
            if recorder and (tables or driver.facts.store.stride > 1):
                recorder.flush()
            state["recorded"] = recorder.written if recorder else 0
            write_checkpoint(self._folder / CHECKPOINT, state)
            if recorder and last:
                recorder.add_unfinished(driver.unapplied())
            if tables:
                write_results(self._folder, tables, self._config)
        except OSError as error:
            raise OSError(
                error.errno,
                f"cannot write to {self._folder} ({error.strerror or error}); "
                "its last checkpoint is whole, and the same command resumes from there",
            ) from error
