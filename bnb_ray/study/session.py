"""One call of `minimize`: have the model evaluate an open run's designs, and report on the way."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.errors import InputError
from bnb_ray.execution.backends.base import Backend
from bnb_ray.execution.backends.in_process import InProcess
from bnb_ray.execution.backends.ray.cluster.connection import connected
from bnb_ray.execution.compiling import Compiler
from bnb_ray.execution.pace import Pace
from bnb_ray.execution.pending import Pending
from bnb_ray.execution.stopping import Stop
from bnb_ray.problem.encoding.space import evaluated
from bnb_ray.problem.evaluation.lengths import lengths_in
from bnb_ray.problem.problem import Problem
from bnb_ray.search.facts.archive import Archive
from bnb_ray.search.solves.base import PROBE, Outcome
from bnb_ray.settings import Settings
from bnb_ray.storage.folder import load
from bnb_ray.storage.result import Result
from bnb_ray.study.callback import Callback, show
from bnb_ray.study.core import OpenRun
from bnb_ray.study.display.forecast import LOW_BUSY, forecast, idle_advice, recheck_cost
from bnb_ray.study.display.progress import Progress, Standing
from bnb_ray.study.driver import CRAMPED, Driver
from bnb_ray.study.model_check import Recheck, varied_rows
from bnb_ray.study.prior import front_rows

# Idle workers are reported after so many evaluations' time, and at least so many seconds. Both
# count from the forecast, before which the workers may only have been starting.
_IDLE_ROUNDS, _IDLE_SECONDS = 2, 10.0
# A model is recognised by so many designs. Before a finished run is returned, one that takes less
# than so many seconds for each gets up to so many, to try each option of its choices.
_RECHECKED, _QUICK, _MOST_RECHECKED = 4, 0.1, 32


class Session:
    def __init__(self, opened: OpenRun, stop: Stop, callback: Callback | None) -> None:
        self.opened, self.stop, self._callback = opened, stop, callback
        self.settings, self.folder = opened.settings, opened.folder
        self.progress = Progress(opened.problem.name, self.settings.progress, stop.deadline)
        # The seconds of the run, in the model and of the workers when the forecast was made.
        self._at_forecast: tuple[float, float, float] | None = None
        self._advised = False
        self._shown = opened.driver.arrived
        self._callback_error: Exception | None = None

    @property
    def driver(self) -> Driver:
        return self.opened.driver

    def run(self) -> Result:
        opened, folder, driver = self.opened, self.folder, self.driver
        if opened.remark:
            self.progress.warn(opened.remark)
        if opened.stored:
            stored, ends = evaluated(driver.facts.store.rows), driver.facts.archive.spread(2)
            self._recheck(ends, np.concatenate([driver.witnesses, stored]), opened.stored)
        elif opened.finished and folder:
            front = front_rows(opened.encoding, result := load(folder))
            self._recheck(front[:: max(len(front) - 1, 1)], front, result.run)
        if opened.finished and folder:
            self._recheck_alone()
            self.progress.say(f"the run in {folder} has already finished; nothing to do")
            return load(folder)
        if opened.stored:
            self.progress.say(f"resuming at {opened.stored['evaluations']:,} evaluations")
        opened.start_saving()
        self._compiler = Compiler(driver.algorithm.modules(), self.progress.say)
        with (
            self.stop.listening(),
            contextlib.closing(self.progress),
            contextlib.closing(self._compiler),
            self._backends() as start,
        ):
            if folder is not None:
                where = "in this process" if self.settings.workers == 0 else "on Ray"
                self.progress.say(
                    f"searching with {self.settings.algorithm} {where}, into {folder}"
                )
            while (tables := self._search(start())) is None:
                outcomes = [each.outcome for each in self.driver.window if each.outcome]
                failures = [failure for each in outcomes for _, failure in each.failed]
                failures += [f for each in outcomes for f in each.sample.failures.values()]
                opened.widen(lengths_in(failures))
        if self._callback_error is not None:
            raise self._callback_error
        return opened.result(tables)

    def _search(self, backend: Backend) -> Mapping[str, Any] | None:
        """The last tables, once they are written; or None if the rows must be widened first."""
        stop, saver = self.stop, self.opened.saver
        with contextlib.closing(backend):
            status = self.driver.run(backend, stop, lambda told: self._heartbeat(backend, told))
            if status == CRAMPED:
                return None
            self._judge_recheck()
            signalled = None if status else stop.signal
            stopped = "callback" if stop.by_callback else "time_limit"
            status = status or ("interrupted" if signalled else stopped)
            tables = dict(self.opened.tables(status, signalled))
            if saver and not self.driver.beside:
                saver.save(tables, stop.signal is not None, last=True)
        return tables

    def _recheck(self, ends: Floats, others: Floats, run: Mapping[str, Any]) -> None:
        """Have some rows evaluated again. No digest can tell whether a model's data has changed."""
        space, facts = self.driver.space, self.driver.facts
        seconds = run["model_seconds"] / max(run["evaluations"], 1)
        most = _MOST_RECHECKED if self.opened.finished and seconds < _QUICK else _RECHECKED
        # Known rows may be measurements, which the model need not match.
        ends, others = (rows[~facts.is_known(space.X(rows))] for rows in (ends, others))
        if len(rows := varied_rows(space, ends, others, _RECHECKED, most)):
            self.driver.beside = Pending(Recheck.of(rows), space)
            self.progress.say(recheck_cost(len(rows), seconds))

    def _recheck_alone(self) -> None:
        if self.driver.beside is None:
            return
        with self._backends() as start, contextlib.closing(start()) as backend:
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
        if change := pending.solve.change(pending.outcome, self.opened.encoding):
            raise InputError(
                f"out={self.folder} holds another run ({change}): "
                f"name another folder; start={self.folder} seeds it with this front"
            )
        self.driver.beside = None

    @contextlib.contextmanager
    def _backends(self) -> Iterator[Callable[[], Backend]]:
        """What starts a back end for the search as it then is."""
        settings, opened = self.settings, self.opened

        def parts() -> tuple[Problem, Settings, Archive, Pace]:
            return opened.problem, settings, opened.driver.facts.archive, opened.driver.pace

        if settings.workers == 0:
            yield lambda: InProcess(*parts(), stop=self.stop)
            return
        with connected(settings) as private:
            from bnb_ray.execution.backends.ray.backend import OnRay

            yield lambda: OnRay(*parts(), private=private)

    def _heartbeat(self, backend: Backend, told: list[Outcome]) -> None:
        driver, facts = self.driver, self.driver.facts
        self._judge_recheck()
        if not driver.pace.slow:
            # There is no wait to hide it in, and workers that run whole solves would each compile.
            self._compiler.finish(lambda: self.stop.requested)
        self._advise(backend.workers)
        if saver := self.opened.saver:
            for outcome in told:
                saver.add(outcome)
            # A model that may yet be refused leaves nothing behind. Only the probe shows whether a
            # vectorised one takes arrays.
            probed = PROBE in facts.counts.spent or not self.opened.problem.vectorized
            worked = len(driver.witnesses) or driver.unsized
            if driver.window and worked and probed and not driver.beside:
                try:
                    signalled = self.stop.signal is not None
                    saver.save_if_due(lambda: self.opened.tables("running"), signalled)
                except OSError as error:
                    self.progress.warn(f"{error.strerror}; the search goes on, and will try again")
        if not driver.beside:
            self._call_back()
        if self.progress.due:
            entries = driver.history.entries
            self.progress.show(
                Standing(
                    evaluations=driver.arrived,
                    budget=self.opened.budget,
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
                for line in forecast(self.settings, pace.mean, driver.arrived, workers):
                    self.progress.say(line)
        elif not self._advised and workers > 1 and pace.slow and driver.facts.left > 0:
            seconds, busy, offered = np.subtract(now, self._at_forecast)
            if seconds > max(_IDLE_ROUNDS * pace.mean, _IDLE_SECONDS) and busy < LOW_BUSY * offered:
                self._advised = True
                self.progress.say(idle_advice(self.settings, busy / offered, workers))

    def _call_back(self) -> None:
        """An error in the callback stops the run as a true value does, and is raised after that."""
        opened, driver = self.opened, self.driver
        if self._callback is None or driver.arrived <= self._shown or driver.unsized:
            return
        self._shown = driver.arrived
        try:
            stopping = show(self._callback, opened.tables("running"), opened.options, self.folder)
        except Exception as error:
            stopping, self._callback_error = True, error
        self.stop.by_callback = stopping
