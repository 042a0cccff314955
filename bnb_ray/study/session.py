"""One call of `minimize`: have the model evaluate a study's designs, and report on the way."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from bnb_ray.arrays import Ints
from bnb_ray.errors import InputError, ModelError
from bnb_ray.execution.backends.base import TICK, Backend
from bnb_ray.execution.backends.starting import backends
from bnb_ray.execution.compiling import Compiler
from bnb_ray.execution.pending import Pending
from bnb_ray.execution.stopping import Stop
from bnb_ray.problem.evaluation.batches import Evaluated
from bnb_ray.problem.evaluation.folders import Folders
from bnb_ray.search.solves.base import SMOKE_TEST, Outcome
from bnb_ray.storage.log.projection import lengths_in
from bnb_ray.storage.reader import load
from bnb_ray.storage.result import Result
from bnb_ray.study.callback import Callback, show
from bnb_ray.study.checks.starting import check_known
from bnb_ray.study.checks.supervision import Supervisor
from bnb_ray.study.core import Study
from bnb_ray.study.display.commentary import Commentary
from bnb_ray.study.display.progress import Progress
from bnb_ray.study.driver import HALTED, UNSIZED_OUTPUT, Driver
from bnb_ray.study.recording import record, record_outcome
from bnb_ray.study.saving import Saver
from bnb_ray.study.writing import mend, prune_folders


class Session:
    """The loop of `minimize` over a `Study`. It is also the `Receiver` of the back ends."""

    def __init__(self, study: Study, stop: Stop, callback: Callback | None) -> None:
        self.study, self.stop, self._callback = study, stop, callback
        self.settings, self.folder = study.settings, study.folder
        self.progress = Progress(study.problem.name, self.settings.progress, stop.deadline)
        self._commentary = Commentary(self.progress, study.budget)
        self._saver = Saver(study, study.writer) if study.writer else None
        self._supervisor = Supervisor(study, self._saver, stop, self.progress)
        self.folders = Folders.under(self.folder, self.settings.folders)
        self._first_id = study.log.next_id = max(study.log.next_id, self.folders.first_free())
        self._shown = study.driver.arrived
        self._begun = self._paid = self._unsaved = False
        self._callback_error: Exception | None = None

    @property
    def driver(self) -> Driver:
        return self.study.driver

    def run(self) -> Result:
        study = self.study
        self._tell_of_known()
        for remark in study.remarks:
            self.progress.warn(remark)
        if study.damage:
            self.progress.warn(
                f"{'; '.join(study.damage.values())}: rebuilding from the other files"
            )
        try:
            return self._return_finished() if study.finished else self._search()
        except (InputError, ModelError):
            # A model that is refused before it has cost anything leaves the folder as it was.
            if study.writer and study.stored is None and not (self._paid or self._accepted):
                study.writer.discard()
            raise
        finally:
            study.search.close()
            if study.writer:
                study.writer.release()

    def next_ids(self, pending: Pending, places: Ints) -> Ints:
        first = self.study.log.next_id
        if not len(pending.handed):
            return np.arange(first, first + len(places))
        ids = pending.handed[places]
        ids[ids == 0] = first + np.arange((ids == 0).sum())
        return np.asarray(ids)

    def number(self, pending: Pending, places: Ints) -> Ints:
        log, ids = self.study.log, self.next_ids(pending, places)
        # A design that an `Optimizer` has handed out has its id already.
        log.issue(int((ids >= log.next_id).sum()) if len(pending.handed) else len(ids))
        if self._saver and pending.number is not None:
            self._saver.set_ids_aside()
        return ids

    def receive(self, pending: Pending, places: Ints, batch: Evaluated, host: str) -> None:
        if pending.solve.coarse and batch.failures and self.stop.signal is not None:
            # The signal may be why these designs failed, so they are not recorded.
            pending.put_back(places)
            return
        record(self.study.log, pending, places, batch, host)
        self._arrived(pending, batch, len(places))
        pending.give(places, batch)

    def receive_outcome(self, pending: Pending, outcome: Outcome, host: str) -> None:
        sample = record_outcome(self.study.log, pending, outcome, host)
        if self._saver and pending.number is not None:
            self._saver.set_ids_aside()
        self._arrived(pending, sample, outcome.evaluations)

    def flush(self) -> None:
        if self._saver and self._unsaved:
            self._unsaved = False
            self._saver.keep()

    def _arrived(self, pending: Pending, batch: Evaluated, calls: int) -> None:
        if pending.solve.coarse:
            self._commentary.coarse_failure(batch)
        else:
            self._supervisor.arriving(pending, batch, calls)
            if batch.failures and not self.driver.worked:
                self._commentary.early_failure(batch)
        if batch.slow:
            self._paid |= len(batch.failures) < len(batch.rows)
            self._unsaved = True

    def _return_finished(self) -> Result:
        study, supervisor = self.study, self._supervisor
        assert self.folder is not None
        supervisor.begin(workers=1)
        if supervisor.checking:
            with self._backends() as start, contextlib.closing(start()) as backend:
                while supervisor.checking:
                    backend.work(self.driver.checks, time.monotonic() + 1)
                    supervisor.look()
        if self._saver and study.log.folders:
            prune_folders(study, study.tables("running"))
            self._saver.keep()
        if study.damage and study.mendable:
            mend(study)
        self.progress.say(f"the run in {self.folder} has already finished; nothing to do")
        return load(self.folder)

    def _search(self) -> Result:
        study = self.study
        if study.stored:
            self.progress.say(f"resuming at {self.driver.arrived:,} evaluations")
        self._compiler = Compiler(self.driver.algorithm.modules(), self.progress.say)
        with (
            self.stop.listening(),
            contextlib.closing(self.progress),
            contextlib.closing(self._compiler),
            self._backends() as start,
        ):
            if self.folder is not None:
                where = "in this process" if self.settings.workers == 0 else "on Ray"
                algorithm = self.settings.algorithm
                self.progress.say(f"searching with {algorithm} {where}, into {self.folder}")
            tables = None
            while tables is None:
                # A new back end has new processes, which is enough to end some outages.
                with contextlib.closing(start()) as backend:
                    tables = self._search_on(backend)
        if self.stop.requested:
            self.folders.discard_unrecorded(self._first_id, study.log.folders.values())
        if self._callback_error is not None:
            raise self._callback_error
        return study.result(tables)

    def _search_on(self, backend: Backend) -> Mapping[str, Any] | None:
        """Search on this back end, and return the final tables once they are written.

        Returns None if the study has a new search, which needs a new back end.
        """
        study, supervisor, saver = self.study, self._supervisor, self._saver
        if study.known.unchecked:
            return self._check_known(backend)
        if not self._begun:
            self._begun = True
            supervisor.begin(backend.workers)
        if supervisor.outage and not supervisor.wait_out(backend):
            return self._finish(None if self.stop.requested else "outage")
        while (
            status := self.driver.run(backend, self.stop, lambda: self._heartbeat(backend))
        ) == HALTED:
            while backend.under_way and not self.stop.requested:
                backend.work([], time.monotonic() + TICK)
            if saver and saver.error:
                saver.recover(self.progress.warn)
            if supervisor.halted and not self.stop.requested:
                supervisor.set_right()
                return None
        if status == UNSIZED_OUTPUT:
            study.resize(lengths_in(study.problem, study.log.table()))
            supervisor.search_replaced()
            return None
        if status is None:
            # Collect the results that have arrived in the meantime.
            backend.work([], 0.0)
            supervisor.look()
        return self._finish(status)

    def _check_known(self, backend: Backend) -> Mapping[str, Any] | None:
        self.progress.say("checking the model on a few known designs")
        if not check_known(self.study, backend, self.stop):
            return self._finish(None)
        self._tell_of_known()
        if self._saver and self.study.on_disk:
            self._saver.save_now()
        return None

    def _tell_of_known(self) -> None:
        for sentence in self.study.known.taken:
            self.progress.say(sentence)
        for sentence in self.study.known.left_out:
            self.progress.warn(sentence)

    def _finish(self, status: str | None) -> Mapping[str, Any]:
        stop = self.stop
        self._supervisor.stopping()
        signalled = None if status else stop.signal
        stopped = "callback" if stop.by_callback else "time_limit"
        tables = self.study.tables(status or ("interrupted" if signalled else stopped), signalled)
        if self._saver:
            self._saver.finish(tables)
        return dict(tables)

    @contextlib.contextmanager
    def _backends(self) -> Iterator[Callable[[], Backend]]:
        """Yield a function that starts a back end for the study's current search."""
        study = self.study
        with backends(self.settings, self, self.stop) as start:
            yield lambda: start(study.problem, study.driver.facts.archive, study.driver.pace)

    @property
    def _accepted(self) -> bool:
        """Whether the model has worked. A vectorised one must also have passed the smoke test."""
        driver = self.driver
        smoke_tested = SMOKE_TEST in driver.facts.counts.spent or not self.study.problem.vectorized
        return smoke_tested and (driver.worked or driver.unsized)

    def _heartbeat(self, backend: Backend) -> bool:
        """Do the checks, saving and display that are due. Returns whether to pause."""
        driver, supervisor, saver = self.driver, self._supervisor, self._saver
        supervisor.look()
        if not driver.pace.slow:
            # A quick model leaves no waiting time to compile in, and its workers would each compile
            # too.
            self._compiler.finish(lambda: self.stop.requested)
        self.study.tidy()
        if saver and driver.window and not supervisor.halted and self.stop.signal is None:
            saver.save_if_due(periodic=self._accepted)
        if not (supervisor.checking or supervisor.halted):
            self._call_back()
        self._commentary.update(driver, backend.workers)
        return supervisor.halted or (saver is not None and saver.error is not None)

    def _call_back(self) -> None:
        """Call the user's callback.

        If it raises, the run stops first and the error is raised then.
        """
        study, driver = self.study, self.driver
        if self._callback is None or driver.arrived <= self._shown or driver.unsized:
            return
        self._shown = driver.arrived
        try:
            stopping = show(self._callback, study.tables("running"), study.options, self.folder)
        except Exception as error:
            stopping, self._callback_error = True, error
        self.stop.by_callback = stopping
