"""One call of `minimize`: open or resume a run, search, checkpoint, and hand back the result."""

import contextlib
import dataclasses
import json
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.errors import InputError
from bnb_ray.problem.encoding import Encoding
from bnb_ray.problem.identity import as_json
from bnb_ray.problem.problem import Problem
from bnb_ray.problem.space import evaluated
from bnb_ray.runtime.backends.base import Backend
from bnb_ray.runtime.backends.in_process import InProcess
from bnb_ray.runtime.backends.ray.cluster.connection import connected
from bnb_ray.runtime.driver import Driver
from bnb_ray.runtime.forecast import LOW_BUSY, forecast, idle_advice, recheck_cost
from bnb_ray.runtime.model.checks import Recheck, varied_rows
from bnb_ray.runtime.pending import Pending
from bnb_ray.runtime.prior import front_rows, read_folder, read_start
from bnb_ray.runtime.progress import Progress, Standing
from bnb_ray.runtime.reporting import result_tables
from bnb_ray.runtime.saving import Saver, Tables
from bnb_ray.runtime.stopping import Stop
from bnb_ray.search.budget import budget_of
from bnb_ray.search.opening import PROBE
from bnb_ray.search.solves.base import Outcome
from bnb_ray.search.solves.pymoo_evolve import check_suits
from bnb_ray.settings import Settings
from bnb_ray.storage.folder import load, result_from
from bnb_ray.storage.identity import identity
from bnb_ray.storage.migrations.format_1 import checkpoint as format_1_checkpoint
from bnb_ray.storage.result import Result

# Idle workers are reported after so many evaluations' time, and at least so many seconds. Both
# count from the forecast, before which the workers may only have been starting.
_IDLE_ROUNDS, _IDLE_SECONDS = 2, 10.0
# A model is recognised by so many designs. Before a finished run is returned, one that takes less
# than so many seconds for each gets up to so many, to try each option of its choices.
_RECHECKED, _QUICK, _MOST_RECHECKED = 4, 0.1, 32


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
        self.driver = Driver(self.space, settings, problem.vectorized)
        self.saver: Saver | None = None
        # The seconds of the run, in the model and of the workers when the forecast was made.
        self._at_forecast: tuple[float, float, float] | None = None
        self._advised = False

    def run(self) -> Result:
        folder, driver = self.folder, self.driver
        finished, checkpoint = read_folder(folder, self.identity) if folder else (False, None)
        if checkpoint is not None:
            checkpoint = self._resume(checkpoint)
            stored, ends = evaluated(driver.facts.store.rows), driver.facts.archive.spread(2)
            self._recheck(
                ends, np.concatenate([driver.witnesses, stored]), checkpoint["run"], finished
            )
        elif finished and folder:
            front = front_rows(self.encoding, result := load(folder))
            self._recheck(front[:: max(len(front) - 1, 1)], front, result.run, finished)
        else:
            driver.algorithm.opening.give(self.start.X, self.start.rows)
        if finished and folder:
            self._recheck_alone()
            self.progress.say(f"the run in {folder} has already finished; nothing to do")
            return load(folder)
        if checkpoint is not None:
            self.progress.say(f"resuming at {checkpoint['run']['evaluations']:,} evaluations")
        if folder is not None:
            recorded = checkpoint["recorded"] if checkpoint else 0
            self.saver = Saver(folder, driver, self.encoding, self.config, recorded)
        with self.stop.listening(), contextlib.closing(self.progress), self._backend() as backend:
            if folder is not None:
                where = "in this process" if self.settings.workers == 0 else "on Ray"
                self.progress.say(
                    f"searching with {self.settings.algorithm} {where}, into {folder}"
                )
            status = driver.run(backend, self.stop, lambda told: self._heartbeat(backend, told))
            self._judge_recheck()
            tables = self._tables(
                status or ("time_limit" if self.stop.signal is None else "interrupted")
            )
            if self.saver and not driver.beside:
                self.saver.save(tables, self.stop.signal is not None, last=True)
        objects = {k: v.tolist() for k, v in self.encoding.options.items() if v.dtype == object}
        return result_from(tables, objects, folder)

    def _resume(self, checkpoint: dict[str, Any]) -> dict[str, Any]:
        """Take up the checkpoint, and return it in today's format."""
        assert self.folder is not None
        driver = self.driver
        if checkpoint["run"]["format_version"] == 1:
            checkpoint = format_1_checkpoint.migrated(checkpoint, self.encoding, self.folder)
        driver.load(checkpoint)
        driver.pace.model_seconds = checkpoint["run"]["model_seconds"]
        driver.pace.hosts.update(json.loads(checkpoint["run"]["hosts"]))
        return checkpoint

    def _recheck(
        self, ends: Floats, others: Floats, run: Mapping[str, Any], finished: bool
    ) -> None:
        """Have some rows evaluated again. No digest can tell whether a model's data has changed."""
        seconds = run["model_seconds"] / max(run["evaluations"], 1)
        most = _MOST_RECHECKED if finished and seconds < _QUICK else _RECHECKED
        if len(rows := varied_rows(self.space, ends, others, _RECHECKED, most)):
            self.driver.beside = Pending(Recheck.of(rows), self.space)
            self.progress.say(recheck_cost(len(rows), seconds))

    def _recheck_alone(self) -> None:
        if self.driver.beside is None:
            return
        with self._backend() as backend:
            while self.driver.beside:
                backend.work([self.driver.beside], time.monotonic() + 1)
                self._judge_recheck()

    def _judge_recheck(self) -> None:
        """Once it has its outcome: refuse another model, or else let the folder be written."""
        pending = self.driver.beside
        if pending is None or pending.outcome is None:
            return
        if pending.outcome.failed and self.stop.signal is not None:
            return  # The signal may be why those designs failed.
        assert isinstance(pending.solve, Recheck)
        if change := pending.solve.change(pending.outcome, self.problem):
            raise InputError(
                f"out={self.folder} holds another run ({change}): "
                f"name another folder; start={self.folder} seeds it with this front"
            )
        self.driver.beside = None

    @contextlib.contextmanager
    def _backend(self) -> Iterator[Backend]:
        settings, archive, pace = self.settings, self.driver.facts.archive, self.driver.pace
        with contextlib.ExitStack() as stack:
            backend: Backend
            if settings.workers == 0:
                backend = InProcess(self.problem, settings, archive, pace, self.stop)
            else:
                private = stack.enter_context(connected(settings))
                from bnb_ray.runtime.backends.ray.backend import OnRay

                backend = OnRay(self.problem, settings, archive, pace, private)
            yield stack.enter_context(contextlib.closing(backend))

    def _heartbeat(self, backend: Backend, told: list[Outcome]) -> None:
        driver, facts = self.driver, self.driver.facts
        self._judge_recheck()
        self._advise(backend.workers)
        if self.saver:
            for outcome in told:
                self.saver.add(outcome)
            # A model that may yet be refused leaves nothing behind. Only the probe shows whether a
            # vectorised one takes arrays.
            probed = PROBE in facts.counts.spent or not self.problem.vectorized
            if driver.window and len(driver.witnesses) and probed and not driver.beside:
                try:
                    signalled = self.stop.signal is not None
                    self.saver.save_if_due(lambda: self._tables("running"), signalled)
                except OSError as error:
                    self.progress.warn(f"{error.strerror}; the search goes on, and will try again")
        if self.progress.due:
            entries = driver.history.entries
            self.progress.show(
                Standing(
                    evaluations=facts.counts.evaluations + sum(p.arrived for p in driver.window),
                    budget=self.budget,
                    nodes_open=facts.nodes.count("open", "parked"),
                    nodes_pruned=facts.nodes.count("pruned", "infeasible"),
                    front_size=facts.summary.size or (entries[-1]["front_size"] if entries else 0),
                    failures=facts.counts.failures,
                    workers=backend.workers,
                    busy=driver.pace.busy,
                )
            )

    def _advise(self, workers: int) -> None:
        """Once each: how long a slow model will take, and what to do about idle workers."""
        driver, pace = self.driver, self.driver.pace
        now = (driver.seconds, pace.busy_seconds + pace.under_way, pace.worker_seconds)
        if self._at_forecast is None:
            # A few designs say little of a vectorised model's speed, so that waits for a solve.
            if pace.timed and (driver.facts.counts.solves > 1 or not pace.vectorized):
                self._at_forecast = now
                spent = driver.facts.counts.evaluations + sum(p.arrived for p in driver.window)
                for line in forecast(self.settings, pace.mean, spent, workers):
                    self.progress.say(line)
        elif not self._advised and workers > 1 and pace.slow and driver.facts.left > 0:
            seconds, busy, offered = np.subtract(now, self._at_forecast)
            if seconds > max(_IDLE_ROUNDS * pace.mean, _IDLE_SECONDS) and busy < LOW_BUSY * offered:
                self._advised = True
                self.progress.say(idle_advice(self.settings, busy / offered, workers))

    def _tables(self, status: str) -> Tables:
        signalled = self.stop.signal if status == "interrupted" else None
        return result_tables(self.driver, self.encoding, self.identity, status, signalled)
