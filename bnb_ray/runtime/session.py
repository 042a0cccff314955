"""One call of `minimize`: open or resume a run, search, checkpoint, and hand back the result."""

import contextlib
import dataclasses
import json
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bnb_ray.errors import InputError
from bnb_ray.problem.encoding import Encoding
from bnb_ray.problem.evaluation import Evaluate
from bnb_ray.problem.identity import as_json
from bnb_ray.problem.problem import Problem
from bnb_ray.runtime.backends.base import Backend, Pace
from bnb_ray.runtime.backends.in_process import InProcess
from bnb_ray.runtime.backends.ray.cluster.connection import connected
from bnb_ray.runtime.driver import Driver
from bnb_ray.runtime.forecast import forecast
from bnb_ray.runtime.prior import read_folder, read_start
from bnb_ray.runtime.probe import changed_output, distinct, probe, prober
from bnb_ray.runtime.progress import Progress, Standing
from bnb_ray.runtime.reporting import result_tables
from bnb_ray.runtime.stopping import Stop
from bnb_ray.search.budget import UNLIMITED, budget_of
from bnb_ray.search.solves.base import Outcome
from bnb_ray.search.solves.pymoo_evolve import check_suits
from bnb_ray.settings import Settings
from bnb_ray.storage.checkpoint import write_checkpoint
from bnb_ray.storage.folder import CHECKPOINT, load, result_from, write_results
from bnb_ray.storage.identity import identity
from bnb_ray.storage.migrations.format_1 import checkpoint as format_1_checkpoint
from bnb_ray.storage.records import RECORDS, Recorder
from bnb_ray.storage.result import Result

# Periodic checkpoints are spaced so that writing them takes at most this share of the time.
_CHECKPOINT_SHARE = 0.2


class Session:
    """A run in `folder`, which the caller has claimed, or in memory alone if that is None."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        folder: Path | None,
        described: Mapping[str, Any],
        stop: Stop,
    ) -> None:
        self.problem, self.settings, self.folder, self.stop = problem, settings, folder, stop
        self.encoding = Encoding(problem)
        self.space = self.encoding.space
        check_suits(settings.solver, self.space)
        self.start = read_start(problem, self.encoding, settings.start)
        self.budget = budget_of(settings)
        self.identity = identity(problem, settings, self.budget, self.start.digest)
        named = isinstance(settings.start, str | Path)
        shown = dataclasses.replace(settings, start=str(settings.start) if named else None)
        self.config = {"problem": json.loads(as_json(described)), **dataclasses.asdict(shown)}
        self.progress = Progress(problem.name, settings.progress, stop.deadline)
        self.driver = Driver(self.space, settings)
        self.pace = Pace(0.0, problem.vectorized)
        self.recorder: Recorder | None = None
        self._next_checkpoint = 0.0
        self._forecast_for: Backend | None = None

    def run(self) -> Result:
        finished, checkpoint = (
            read_folder(self.folder, self.identity) if self.folder else (False, None)
        )
        same_code = (
            checkpoint is None or checkpoint["run"]["model_hash"] == self.identity["model_hash"]
        )
        if not (finished and same_code):
            with prober(self.problem, self.settings) as evaluate:
                if checkpoint is None:
                    self._begin(evaluate)
                else:
                    self._resume(evaluate, checkpoint, finished)
        if finished and self.folder:
            self.progress.say(f"the run in {self.folder} has already finished; nothing to do")
            return load(self.folder)
        with self.stop.listening(), contextlib.closing(self.progress):
            self._checkpoint()
            with self._backend() as backend:
                status = self._search(backend)
                tables = self._tables(status)
                self._write(tables, last=True)
        objects = {k: v.tolist() for k, v in self.encoding.options.items() if v.dtype == object}
        return result_from(tables, objects, self.folder)

    def _begin(self, evaluate: Evaluate) -> None:
        space, start, budget = self.space, self.start, self.budget or UNLIMITED
        X = distinct(start.X)
        if len(X) > budget and start.rows is None:
            # Half of the budget is kept for the search.
            X = X[np.linspace(0, len(X) - 1, (budget + 1) // 2).astype(np.int64)]
        probed, seconds = probe(evaluate, space, X, self.settings.seed, budget)
        self.pace = Pace(seconds, self.problem.vectorized)
        self.pace.hosts["driver"] += len(probed.rows)
        checked = min(len(X), len(probed.rows))
        done = {design.tobytes() for design in space.X(probed.rows)}
        trusted, X = space.no_rows(), X[[design.tobytes() not in done for design in X]]
        if start.rows is not None:
            checked = min(checked, len(start.rows) - len(X))
            if np.allclose(probed.rows[:checked], start.rows[:checked], rtol=1e-9, atol=0):
                trusted, X = start.rows[checked:], X[:0]
            elif len(X) > budget:
                X = X[np.linspace(0, len(X) - 1, budget // 2).astype(np.int64)]
        self.driver.begin(probed, trusted, X)
        if self.settings.record and self.folder:
            self.recorder = Recorder(self.folder / RECORDS, self.encoding, 0)
            self.recorder.add(probed)

    def _resume(self, evaluate: Evaluate, checkpoint: dict[str, Any], finished: bool) -> None:
        assert self.folder is not None
        driver = self.driver
        if checkpoint["run"]["format_version"] == 1:
            checkpoint = format_1_checkpoint.migrated(checkpoint, self.encoding, self.folder)
        driver.load(checkpoint)
        rows = np.concatenate([driver.witnesses, driver.facts.archive.spread(2)])
        if change := changed_output(evaluate, self.problem, self.space, rows):
            raise InputError(
                f"out={self.folder} holds another run ({change}): "
                f"name another folder; start={self.folder} seeds it with this front"
            )
        if finished:
            return
        self.pace = Pace(checkpoint["seconds_per_design"], self.problem.vectorized)
        self.pace.model_seconds = checkpoint["run"]["model_seconds"]
        self.pace.hosts.update(json.loads(checkpoint["run"]["hosts"]))
        if self.settings.record:
            self.recorder = Recorder(self.folder / RECORDS, self.encoding, checkpoint["recorded"])
        self.progress.say(f"resuming at {checkpoint['run']['evaluations']:,} evaluations")

    @contextlib.contextmanager
    def _backend(self) -> Iterator[Backend]:
        settings, archive = self.settings, self.driver.facts.archive
        with contextlib.ExitStack() as stack:
            backend: Backend
            if settings.workers == 0:
                backend = InProcess(self.problem, settings, archive, self.pace, self.stop)
            else:
                stack.enter_context(connected(settings.workers, settings.address))
                from bnb_ray.runtime.backends.ray.backend import OnRay

                backend = OnRay(self.problem, settings, archive, self.pace)
            if self.folder is not None:
                where = "in this process" if settings.workers == 0 else "on Ray"
                self.progress.say(
                    f"searching with {settings.algorithm} {where}, into {self.folder}"
                )
            yield stack.enter_context(contextlib.closing(backend))

    def _search(self, backend: Backend) -> str:
        # One design says little of a vectorised model's speed, so that waits for a whole solve.
        self._forecast_for = backend
        if not self.problem.vectorized:
            self._forecast()
        status = self.driver.run(backend, self.stop, self._heartbeat)
        return status or ("time_limit" if self.stop.signal is None else "interrupted")

    def _forecast(self) -> None:
        backend, self._forecast_for = self._forecast_for, None
        if backend is not None:
            spent = self.driver.facts.counts.evaluations
            for line in forecast(self.settings, self.pace.mean, spent, backend.workers):
                self.progress.say(line)

    def _heartbeat(self, outcome: Outcome | None) -> None:
        if outcome is not None and outcome.evaluations:
            self._forecast()
        due = time.monotonic() >= self._next_checkpoint
        if self.recorder and outcome:
            due |= self.recorder.add(outcome.sample)
        if due and self.driver.window:
            self._checkpoint()
        if self.progress.due:
            driver = self.driver
            under_way = sum(
                pending.running.evaluations for pending in driver.window if pending.running
            )
            last = driver.history.entries[-1]
            self.progress.show(
                Standing(
                    evaluations=driver.facts.counts.evaluations + under_way,
                    budget=self.budget,
                    nodes_open=driver.facts.nodes.count("open", "parked"),
                    nodes_pruned=driver.facts.nodes.count("pruned", "infeasible"),
                    front_size=driver.facts.summary.size or last["front_size"],
                    failures=driver.facts.counts.failures,
                )
            )

    def _checkpoint(self) -> None:
        started = time.monotonic()
        if self.folder is not None:
            try:
                self._write(self._tables("running"), last=False)
            except OSError as error:
                self.progress.warn(f"{error.strerror}; the search goes on, and will try again")
        pause = (time.monotonic() - started) / _CHECKPOINT_SHARE
        self._next_checkpoint = started + max(self.settings.checkpoint_every, pause)

    def _tables(self, status: str) -> dict[str, Any]:
        signalled = self.stop.signal if status == "interrupted" else None
        return result_tables(
            self.driver, self.encoding, self.identity, self.pace, status, signalled
        )

    def _write(self, tables: dict[str, Any], last: bool) -> None:
        if self.folder is None:
            return
        state = {
            "run": tables["run"].to_pylist()[0],
            **self.driver.dump(signalled=self.stop.signal is not None),
            "seconds_per_design": self.pace.per_design,
        }
        try:
            if self.recorder:
                self.recorder.flush()
            state["recorded"] = self.recorder.written if self.recorder else 0
            write_checkpoint(self.folder / CHECKPOINT, state)
            if self.recorder and last:
                self.recorder.add_unfinished(self.driver.unapplied())
            write_results(self.folder, tables, self.config)
        except OSError as error:
            raise OSError(
                error.errno,
                f"cannot write to {self.folder} ({error.strerror or error}); "
                "its last checkpoint is whole, and the same command resumes from there",
            ) from error
