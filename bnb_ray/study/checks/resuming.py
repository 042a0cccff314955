"""Running the check on resuming beside the search, and keeping unchecked results apart."""

from bnb_ray.problem.evaluation.batches import Evaluated
from bnb_ray.storage.log.records import FAILED, ids_in, where
from bnb_ray.study.checks.model_check import ModelChangedError, ModelCheck
from bnb_ray.study.core import Study
from bnb_ray.study.display.forecast import recheck_cost
from bnb_ray.study.display.progress import Progress
from bnb_ray.study.driver import model_error
from bnb_ray.study.saving import Saver

# The check may meet this many outages. After that its designs are taken to be at fault.
_MOST_OUTAGES = 3


class ResumeCheck:
    """Runs the check. Until it passes, new evaluations go only to the log, marked as unchecked.

    Attributes:
        active: Whether the check has yet to pass.
        worked: Whether a new design has worked in the meantime.
        workers: The number of evaluations that run at once.
    """

    def __init__(self, study: Study, saver: Saver | None, progress: Progress) -> None:
        self._study, self._saver, self._progress = study, saver, progress
        self.active = self.worked = False
        self.workers, self._outages = 1, 0
        self._check: ModelCheck | None = None
        self._unchecked = study.writer.journal.notes.get("unchecked", 0) if study.writer else 0

    def start(self, carry_on: bool = False) -> None:
        """Begin a check, or begin it again. `carry_on` is as for `ModelCheck`."""
        check = self._check = ModelCheck(self._study, self.workers, self._unchecked, carry_on)
        self._set_active(check.postponed or check.pending is not None)
        if check.pending is not None:
            self._study.driver.checks.append(check.pending)
            self._progress.say(recheck_cost(check.size, check.seconds))
        elif check.postponed:
            self._progress.say(
                "the model was found unchanged just before the run last stopped, so it is checked "
                "again only after a new evaluation"
            )

    def arriving(self, batch: Evaluated) -> None:
        """Note that new evaluations have arrived while the check is active."""
        self.worked |= len(batch.failures) < len(batch.rows)
        first = int(batch.numbers.min())
        self._note_unchecked(min(self._unchecked or first, first))

    def look(self) -> ModelCheck | None:
        """Judge the round under way, if it has ended.

        Returns the check if it has met an outage, or found the unchecked results to be stale.

        Raises:
            InputError: The model has changed.
            ModelError: It fails on all the designs, and that is no outage.
        """
        check, driver = self._check, self._study.driver
        assert check is not None
        if check.pending is None:
            if self.worked or not driver.window:
                self.start()
            return None
        if check.pending.outcome is None:
            return None
        driver.checks.remove(check.pending)
        try:
            over = check.judge()
        except ModelChangedError:
            self.set_aside()
            raise
        if not over:
            driver.checks.append(check.pending)
            return None
        self._outages += bool(check.failures)
        if check.failures and (check.at_fault or self._outages > _MOST_OUTAGES):
            self.set_aside(failures_only=True)
            raise model_error("designs that it evaluated before", check.failures)
        for remark in check.remarks:
            self._progress.warn(remark)
        self._study.remarks += check.remarks
        if check.failures or check.stale:
            return check
        self._note_unchecked(0)
        self._set_active(False)
        return None

    def set_aside(self, failures_only: bool = False) -> None:
        """Stop counting what was evaluated since the last good check. It stays in the log."""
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

    def _set_active(self, active: bool) -> None:
        self.active = active
        if self._saver:
            self._saver.frozen = active

    def _note_unchecked(self, first: int) -> None:
        if first != self._unchecked and self._saver:
            self._saver.note(unchecked=first)
        self._unchecked = first
