"""Watching over the model in `minimize`: that it is the same as before, and still works."""

import time
from collections.abc import Callable

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.execution.backends.base import Backend
from bnb_ray.execution.pending import Pending
from bnb_ray.execution.stopping import Stop
from bnb_ray.problem.evaluation.batches import UNSIZED, Evaluated, Failure
from bnb_ray.search.state import State
from bnb_ray.storage.log.records import FAILED, ids_in, where
from bnb_ray.study.core import Study
from bnb_ray.study.display.forecast import recheck_cost, span
from bnb_ray.study.display.progress import Progress
from bnb_ray.study.driver import model_error
from bnb_ray.study.model_check import ModelChangedError, ModelCheck, check_of
from bnb_ray.study.outages import FailureWatch, next_pause, timeout_of
from bnb_ray.study.saving import Saver

# The search is copied before it is told of a suspect failure. With a quick model that takes at most
# this share of the time, beyond the first copy.
_SNAPSHOT_SHARE = 0.02
# The check on resuming may meet this many outages. After that its designs are taken to be at fault.
_MOST_RESTARTS = 3
# How often a wait looks at signals and the clock, in seconds.
_TICK = 0.1


class Supervisor:
    """Runs the checks of a study's model beside its search, and acts on what they find.

    Attributes:
        checking: Whether the check on resuming has yet to pass.
        outage: The failure that showed an outage, until the model works again.
    """

    def __init__(self, study: Study, saver: Saver | None, stop: Stop, progress: Progress) -> None:
        self._study, self._saver, self._stop, self._progress = study, saver, stop, progress
        self._watch = FailureWatch(study.driver)
        self.checking, self._restarts, self._workers = False, 0, 1
        self.outage: Failure | None = None
        self._check: ModelCheck | None = None
        self._witness: Pending | None = None
        self._snapshot: State | None = None
        self._next_snapshot = 0.0
        # What `set_right` must do once the evaluations under way have ended.
        self._remedy: Callable[[], None] | None = None
        self._unchecked = study.writer.journal.notes.get("unchecked", 0) if study.writer else 0
        self._worked = False
        study.applying = self._applying

    @property
    def halted(self) -> bool:
        """Whether the search must pause for `set_right`."""
        return self._remedy is not None

    def begin(self, workers: int) -> None:
        """Start the check on resuming, if there is anything to resume."""
        self._workers = workers
        if self._study.stored is not None:
            self._start_check(carry_on=True)

    def arriving(self, pending: Pending, batch: Evaluated, calls: int) -> None:
        """This `batch` is about to be saved. It is a sample of so many `calls`, or all of them."""
        if pending.number is None:
            return
        self._watch.note(self._study.driver, batch, calls, self._study.log.next_id)
        if self.checking and len(batch.rows):
            self._worked |= len(batch.failures) < len(batch.rows)
            first = int(batch.numbers.min())
            self._note_unchecked(min(self._unchecked or first, first))
        if self._snapshot is not None and not self._watch.suspects:
            self._keep_snapshot(None)

    def look(self) -> None:
        """Judge the checks that have ended, and start those that are due."""
        if self._stop.signal is not None or self.halted:
            return  # A signal may be why a check has failed.
        driver = self._study.driver
        if self.checking:
            self._look_at_check()
        if self._witness is not None and self._witness.outcome is not None:
            self._judge_witness(self._witness)
        elif self._witness is None and not self.halted:
            if first := self._watch.first_failures * (not self._study.log.sampled):
                self._start_witness(first[0].design[None])
            elif self._watch.due(ending=not driver.window):
                self._start_witness(self._watch.witness(driver))

    def set_right(self) -> None:
        """Take back what has turned out to be worthless. No evaluation may be under way."""
        remedy, self._remedy = self._remedy, None
        if remedy is not None:
            remedy()
            self._after_new_search()

    def search_replaced(self) -> None:
        """The study has a new search, which knows of all failures so far."""
        self._watch.taken_back(outage=False)
        self._after_new_search()

    def stopping(self) -> None:
        """A signal also ends the model's own programs, so the latest failures are taken back."""
        if self._stop.signal is not None and self._watch.suspects and not self.halted:
            ids = self._watch.taken_back(outage=False)
            self._study.take_back(ids, self._snapshot or self._study.snapshot())
        self.set_right()
        self._keep_snapshot(None)

    def wait_out(self, backend: Backend) -> bool:
        """Wait for the end of an `outage`, and say whether it came in time.

        Raises ModelError if it did not, and the model has not worked since the run was resumed.
        """
        assert self.outage is not None
        study, stop, pause = self._study, self._stop, 0.0
        seconds = self._check.seconds if self._check else study.driver.pace.mean
        timeout, began = timeout_of(study.settings, seconds), time.monotonic()
        self._progress.warn(
            f"the model now fails on a design that worked before ({self.outage.error}). This is "
            "taken for an outage: it costs no evaluations, and the run waits up to "
            f"{span(timeout)} for it to end (outage_timeout)"
        )
        while (design := self._watch.witness(study.driver)) is not None:
            if self._works(backend, design):
                break
            if (left := began + timeout - time.monotonic()) <= 0 or stop.requested:
                if self.checking and not (self._worked or stop.requested):
                    raise model_error("designs that it evaluated before", [self.outage])
                return False
            until = time.monotonic() + min(pause := next_pause(pause), left)
            while not stop.requested and time.monotonic() < until:
                time.sleep(_TICK)
        self._progress.warn(f"the model works again after {span(time.monotonic() - began)}")
        self.outage = None
        if self.checking:
            self._start_check(carry_on=False)
        return True

    def _works(self, backend: Backend, design: Floats) -> bool:
        pending = check_of(self._study.driver.space, design, strict=False)
        while pending.outcome is None and not self._stop.requested:
            backend.work([pending], time.monotonic() + _TICK)
        if pending.outcome is not None and _failure_of(pending) is not None:
            self._watch.witness_failed()
            self._study.mark_outage(pending.outcome.sample.numbers)
            if self._saver and pending.outcome.sample.slow:
                self._saver.keep()
            return False
        return pending.outcome is not None

    # Outages.

    def _applying(self, pending: Pending) -> None:
        """Copy the search before it is told of a suspect, so that an outage can be taken back."""
        watch, started = self._watch, time.monotonic()
        if not watch.suspects or self._snapshot is not None or pending.outcome is None:
            return
        cheap = started >= self._next_snapshot or self._study.driver.pace.slow
        if pending.outcome.failed and (cheap or self._witness or watch.due(ending=False)):
            self._keep_snapshot(self._study.snapshot())
            self._next_snapshot = started + (time.monotonic() - started) / _SNAPSHOT_SHARE

    def _keep_snapshot(self, snapshot: State | None) -> None:
        self._snapshot, self._study.references.keep_all = snapshot, snapshot is not None

    def _start_witness(self, design: Floats | None) -> None:
        if design is not None:
            self._witness = check_of(self._study.driver.space, design, strict=False)
            self._study.driver.checks.insert(0, self._witness)

    def _judge_witness(self, witness: Pending) -> None:
        assert witness.outcome is not None
        watch, failure, ids = self._watch, _failure_of(witness), witness.outcome.sample.numbers
        self._study.driver.checks.remove(witness)
        self._witness = None
        first = watch.first_failures
        if first and np.array_equal(
            first[0].design, witness.outcome.report["rows"][0, : len(first[0].design)]
        ):
            if failure is None:
                self._progress.warn(
                    f"the first {len(first):,} designs failed ({first[0].failure.error}), and one "
                    "of them works now. That is taken for an outage, and costs no evaluations"
                )
                self._remedy = lambda: self._study.take_back(watch.taken_back(first=True), None)
            else:
                watch.false_alarm(0)
        elif failure is None:
            watch.false_alarm(int(ids.max(initial=0)))
            if not watch.suspects:
                self._keep_snapshot(None)
        else:
            watch.witness_failed()
            self._declare_outage(failure, ids)

    def _declare_outage(self, failure: Failure, check_ids: Ints) -> None:
        def take_back() -> None:
            self._study.mark_outage(check_ids)
            snapshot = self._snapshot or self._study.snapshot()
            self._study.take_back(self._watch.taken_back(), snapshot)

        self.outage, self._remedy = failure, take_back

    def _after_new_search(self) -> None:
        self._keep_snapshot(None)
        self._witness = None
        if self.checking and self.outage is None:
            self._start_check(carry_on=False)
        if self._saver and self._study.on_disk and not self._stop.requested:
            self._saver.save_now()

    # The check on resuming.

    def _start_check(self, carry_on: bool) -> None:
        check = self._check = ModelCheck(self._study, self._workers, self._unchecked, carry_on)
        self._set_checking(check.postponed or check.pending is not None)
        if check.pending is not None:
            self._study.driver.checks.append(check.pending)
            self._progress.say(recheck_cost(check.size, check.seconds))
        elif check.postponed:
            self._progress.say(
                "the model was found unchanged just before the run last stopped, so it is checked "
                "again only after a new evaluation"
            )

    def _look_at_check(self) -> None:
        check, driver = self._check, self._study.driver
        assert check is not None
        if check.pending is None:
            if self._worked or not driver.window:
                self._start_check(carry_on=False)
            return
        if (outcome := check.pending.outcome) is None:
            return
        driver.checks.remove(check.pending)
        try:
            over = check.judge()
        except ModelChangedError:
            self._disown_unchecked()
            raise
        if not over:
            driver.checks.append(check.pending)
        elif check.failures:
            self._check_failed(check.failures, outcome.sample.numbers)
        else:
            for remark in check.remarks:
                self._progress.warn(remark)
            self._study.remarks += check.remarks
            if check.stale:
                self._remedy = self._go_back_to_checkpoint
            else:
                self._note_unchecked(0)
                self._set_checking(False)

    def _check_failed(self, failures: list[Failure], ids: Ints) -> None:
        """If the model's code is the same this is an outage. If it was edited, it is broken."""
        study, self._restarts = self._study, self._restarts + 1
        assert study.stored is not None
        edited = study.stored["model_hash"] != study.identity["model_hash"]
        if study.finished or edited or self._restarts > _MOST_RESTARTS:
            self._disown_unchecked(failures_only=True)
            raise model_error("designs that it evaluated before", failures)
        self._declare_outage(failures[0], ids)

    def _disown_unchecked(self, failures_only: bool = False) -> None:
        """What was evaluated since the last good check stays in the log, but no longer counts."""
        if not self._unchecked or self._saver is None:
            return
        log = self._study.log
        table = log.table()
        late = where(table, "_counted", True) & (ids_in(table) >= self._unchecked)
        if failures_only:
            late &= where(table, "_status", FAILED)
        log.amend(ids_in(table)[late], _counted=False)
        self._saver.keep()
        if not failures_only:
            self._note_unchecked(0)

    def _go_back_to_checkpoint(self) -> None:
        self._disown_unchecked()
        self._watch.taken_back(outage=False)
        self._study.reopen()

    def _set_checking(self, checking: bool) -> None:
        self.checking = checking
        if self._saver:
            self._saver.frozen = checking

    def _note_unchecked(self, first: int) -> None:
        if first != self._unchecked and self._saver:
            self._saver.note(unchecked=first)
        self._unchecked = first


def _failure_of(check: Pending) -> Failure | None:
    """Why the one design of a finished check failed, if it did."""
    assert check.outcome is not None
    return next((each for _, each in check.outcome.failed if each.error != UNSIZED), None)
