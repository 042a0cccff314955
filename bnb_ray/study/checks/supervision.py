"""Watching over the model in `minimize`: that it is the same as before, and still works."""

import time
from collections.abc import Callable

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.execution.backends.base import TICK, Backend
from bnb_ray.execution.pending import Pending
from bnb_ray.execution.stopping import Stop
from bnb_ray.problem.evaluation.batches import UNSIZED, Evaluated, Failure
from bnb_ray.search.state import State
from bnb_ray.storage.log.projection import designs_of
from bnb_ray.storage.log.records import OUTAGE, where
from bnb_ray.study.checks.model_check import check_of
from bnb_ray.study.checks.outages import FailureWatch, next_pause, timeout_of
from bnb_ray.study.checks.resuming import ResumeCheck
from bnb_ray.study.core import Study
from bnb_ray.study.display.forecast import span
from bnb_ray.study.display.progress import Progress
from bnb_ray.study.driver import model_error
from bnb_ray.study.saving import Saver

# The search is copied before it is told of a suspect failure. With a quick model, the copies after
# the first may take at most this share of the time.
_SNAPSHOT_SHARE = 0.02


class Supervisor:
    """Runs the checks of a study's model beside its search, and acts on what they find.

    Attributes:
        outage: The failure that showed an outage, until the model works again.
    """

    def __init__(self, study: Study, saver: Saver | None, stop: Stop, progress: Progress) -> None:
        self._study, self._saver, self._stop, self._progress = study, saver, stop, progress
        self._watch = FailureWatch(study.driver, study.log)
        self._resuming = ResumeCheck(study, saver, progress)
        self.outage: Failure | None = None
        self._canary: Pending | None = None
        self._canary_design: Floats
        self._snapshot: State | None = None
        self._next_snapshot = 0.0
        # What `set_right` must do once the evaluations under way have ended.
        self._remedy: Callable[[], None] | None = None
        study.search.applying = self._applying

    @property
    def checking(self) -> bool:
        """Whether the check on resuming has yet to pass."""
        return self._resuming.active

    @property
    def halted(self) -> bool:
        """Whether the search must pause for `set_right`."""
        return self._remedy is not None

    def begin(self, workers: int) -> None:
        """Start the check on resuming, if there is anything to resume."""
        self._resuming.workers = workers
        if self._study.stored is not None:
            self._resuming.start(carry_on=True)

    def arriving(self, pending: Pending, batch: Evaluated, calls: int) -> None:
        """Note a `batch` before it is saved: all of this many `calls`, or a sample of them."""
        if pending.number is None:
            return
        self._watch.note(self._study.driver, batch, calls, self._study.log.next_id)
        if self._resuming.active and len(batch.rows):
            self._resuming.arriving(batch)
        if self._snapshot is not None and not self._watch.suspects:
            self._keep_snapshot(None)

    def look(self) -> None:
        """Judge the checks that have ended, and start those that are due."""
        if self._stop.signal is not None or self.halted:
            return  # A signal may be why a check has failed.
        driver = self._study.driver
        if self.checking:
            self._look_at_resuming()
        if self._study.finished:
            return
        if self._canary is not None and self._canary.outcome is not None:
            self._judge_canary(self._canary)
        elif self._canary is None and not self.halted:
            if self._watch.doubtful and not self.checking:
                self._start_canary(self._watch.doubtful[-1].design[None])
            elif self._watch.due(ending=not driver.window):
                self._start_canary(self._watch.canary(driver))

    def set_right(self) -> None:
        """Take back the results of an outage or a changed model. No evaluation may be under way."""
        remedy, self._remedy = self._remedy, None
        if remedy is not None:
            remedy()
            self._after_new_search()

    def search_replaced(self) -> None:
        """Note that the study has a new search, so that the copy of the old one is of no use."""
        self._after_new_search()

    def stopping(self) -> None:
        """Prepare to stop.

        A signal also ends the model's programs, so recent failures are taken back.
        """
        stop, study = self._stop, self._study
        if stop.signal is not None and self._watch.suspects and not self.halted:
            table = study.log.table()
            before = designs_of(study.encoding, table.filter(where(table, "_status", OUTAGE)))
            if len(ids := self._watch.ended_by_signal(stop.signalled, before)):
                study.search.take_back(ids, self._snapshot, thoroughly=False)
        self.set_right()
        self._keep_snapshot(None)

    def wait_out(self, backend: Backend) -> bool:
        """Wait for the end of an `outage`, and say whether it came in time.

        Raises ModelError if it did not, and the model has not worked since the run was resumed.
        """
        assert self.outage is not None
        study, stop, pause = self._study, self._stop, 0.0
        seconds = study.driver.pace.model_seconds / max(study.driver.arrived, 1)
        timeout, began = timeout_of(study.settings, seconds), time.monotonic()
        self._progress.warn(
            f"the model now fails on a design that worked before ({self.outage.error}). This is "
            "taken for an outage: it costs no evaluations, and the run waits up to "
            f"{span(timeout)} for it to end (outage_timeout)"
        )
        while (design := self._watch.canary(study.driver)) is not None:
            if self._works(backend, design):
                break
            if (left := began + timeout - time.monotonic()) <= 0 or stop.requested:
                if self.checking and not (self._resuming.worked or stop.requested):
                    raise model_error("designs that it evaluated before", [self.outage])
                return False
            until = time.monotonic() + min(pause := next_pause(pause), left)
            while not stop.requested and time.monotonic() < until:
                time.sleep(TICK)
        self._progress.warn(f"the model works again after {span(time.monotonic() - began)}")
        self.outage = None
        if self.checking:
            self._resuming.start()
        return True

    def _works(self, backend: Backend, design: Floats) -> bool:
        pending = check_of(self._study.driver.space, design, strict=False)
        while pending.outcome is None and not self._stop.requested:
            backend.work([pending], time.monotonic() + TICK)
        if pending.outcome is not None and _failure_of(pending) is not None:
            self._watch.canary_failed()
            self._study.search.mark_outage(pending.outcome.sample.numbers)
            if self._saver and pending.outcome.sample.slow:
                self._saver.keep()
            return False
        return pending.outcome is not None

    def _applying(self, pending: Pending) -> None:
        """Copy the search before it is told of a suspect, so that an outage can be taken back."""
        watch, started = self._watch, time.monotonic()
        if not watch.suspects or self._snapshot is not None or pending.outcome is None:
            return
        cheap = started >= self._next_snapshot or self._study.driver.pace.slow
        if pending.outcome.failed and (cheap or self._canary or watch.due(ending=False)):
            self._keep_snapshot(self._study.search.snapshot())
            self._next_snapshot = started + (time.monotonic() - started) / _SNAPSHOT_SHARE

    def _keep_snapshot(self, snapshot: State | None) -> None:
        self._snapshot, self._study.search.references.keep_all = snapshot, snapshot is not None

    def _start_canary(self, design: Floats | None) -> None:
        if design is not None:
            self._canary_design = design[0]
            self._canary = check_of(self._study.driver.space, design, strict=False)
            self._study.driver.checks.insert(0, self._canary)

    def _judge_canary(self, canary: Pending) -> None:
        assert canary.outcome is not None
        watch, failure, ids = self._watch, _failure_of(canary), canary.outcome.sample.numbers
        self._study.driver.checks.remove(canary)
        self._canary = None
        doubtful = watch.doubtful
        if doubtful and np.array_equal(doubtful[-1].design, self._canary_design):
            if failure is None:
                self._progress.warn(
                    f"a design that had failed ({doubtful[-1].failure.error}) works now. So the "
                    f"last {len(doubtful):,} failures are taken for an outage, and cost nothing"
                )
                self._remedy = lambda: self._study.search.take_back(
                    watch.taken_back(doubtful=True), None
                )
            else:
                watch.false_alarm(0)
        elif failure is None:
            watch.false_alarm(int(ids.max(initial=0)))
            if not watch.suspects:
                self._keep_snapshot(None)
        else:
            watch.canary_failed()
            self._declare_outage(failure, ids)

    def _declare_outage(self, failure: Failure, check_ids: Ints) -> None:
        def take_back() -> None:
            self._study.search.mark_outage(check_ids)
            self._study.search.take_back(self._watch.taken_back(), self._snapshot)

        self.outage, self._remedy = failure, take_back

    def _after_new_search(self) -> None:
        self._keep_snapshot(None)
        self._canary = None
        if self.checking and self.outage is None:
            self._resuming.start()
        if self._saver and self._study.on_disk and not self._stop.requested:
            self._saver.save_now()

    def _look_at_resuming(self) -> None:
        if (check := self._resuming.look()) is None:
            return
        if check.stale:
            self._remedy = self._go_back_to_checkpoint
        else:
            assert check.pending is not None and check.pending.outcome is not None
            self._declare_outage(check.failures[0], check.pending.outcome.sample.numbers)

    def _go_back_to_checkpoint(self) -> None:
        self._resuming.set_aside()
        self._watch.forget()
        self._study.reopen()


def _failure_of(check: Pending) -> Failure | None:
    """Why the one design of a finished check failed, if it did."""
    assert check.outcome is not None
    return next((each for _, each in check.outcome.failed if each.error != UNSIZED), None)
