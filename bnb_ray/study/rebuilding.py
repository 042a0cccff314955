"""Making a search anew from an earlier state of it and the log.

That is how a run resumes, how it takes back the failures of an outage or a mistyped value, and how
it gets columns for an output that turns out to be an array.

1. Each solve that was in flight starts again, and its records answer in place of the model. If it
   asks for other designs, as it may on another kind of CPU, `bnb` keeps the records and restarts
   that strategy.
2. A repeatable search then replays the later records: it asks for the same solves again, and the
   log answers.
3. A search that is not repeatable, or that asks for other designs, is told those records directly.

To resume, it begins from the checkpoint, or from the start if that is lost. To take failures back,
it begins from a copy that was made before the search was told of them. With a quick model such
copies take at most 2% of the time. Without a copy it begins from the start, and a long run, whose
log is a sample, then keeps a few of the failures. For a new array output it begins from the start.

Until the check on resuming has passed, only the log is written. So what another model gave can be
set aside by marking its records as not counted.
"""

import copy
from collections.abc import Callable
from pathlib import Path

import numpy as np

from bnb_ray.arrays import Ints
from bnb_ray.execution.pending import Pending
from bnb_ray.problem.evaluation.batches import COARSE, Evaluated
from bnb_ray.search.solves.base import SMOKE_TEST, START, Outcome
from bnb_ray.search.state import State
from bnb_ray.settings import Settings
from bnb_ray.storage.log.log import Log
from bnb_ray.storage.log.projection import designs_of
from bnb_ray.storage.log.records import FAILED, OUTAGE, ids_in, where, with_ids
from bnb_ray.storage.recorder import RECORDS, Recorder
from bnb_ray.study import retelling
from bnb_ray.study.driver import Driver
from bnb_ray.study.known.given import Given
from bnb_ray.study.known.guiding import coarse_reader
from bnb_ray.study.parts import recorded_parts
from bnb_ray.study.prior import Prior
from bnb_ray.study.references import References, split_tail, undone_by


class Rebuilder:
    """Holds the current search over a `log`, and replaces it when asked to.

    Attributes:
        driver: The search. It exists once `take_up` has been called.
        given: The rows that each new search begins with, other than the start designs.
        was_told: Whether the log may have records that say more than their rows; see `as_told`.
        recorder: What writes the evaluations for `record=true`, or None.
        applying: A function that is called with each solve, just before the search is told its
            outcome.
    """

    driver: Driver

    def __init__(
        self, prior: Prior, settings: Settings, log: Log, folder: Path | None, has_model: bool
    ) -> None:
        self.prior, self.log, self.references = prior, log, References(log)
        self._settings, self._folder, self._has_model = settings, folder, has_model
        self.given = Given.nothing(prior.evaluator.space)
        self.was_told = not has_model
        self.recorder: Recorder | None = None
        self.applying: Callable[[Pending], None] = lambda _: None

    def close(self) -> None:
        """Break the reference cycles, so that the rows are freed without delay."""
        self.applying, self.driver.applying = lambda _: None, lambda *_: None

    def take_up(self, state: State | None, recorded: int) -> bool:
        """Make the search from a driver's `dump`, or from nothing, and tell it the rest of the log.

        `recorded` is how many of the dump's evaluations the recorder has written. Returns whether
        the search is exactly the one that made those records.
        """
        if state is None and self.log.next_id == 1 and not self.log.stored:
            self._load(None, recorded)
            return True
        tail = split_tail(state, self.log)
        if tail and self._settings.repeatable and self._has_model:
            self._load(copy.deepcopy(state), recorded)
            if self.driver.replay(tail):
                return True
        self._load(state, recorded)
        retelling.adopt(self.driver, tail, self.log, anew=state is None)
        return not tail

    def start_over(self) -> None:
        """Make the search anew from the log alone, which must not have dropped any records."""
        earlier = self.driver
        self.take_up(None, recorded=0)
        self.driver.follow(earlier)

    def snapshot(self) -> State:
        """The search as it is now, for `take_back`."""
        return copy.deepcopy(self.driver.dump())

    def take_back(self, ids: Ints, snapshot: State | None, thoroughly: bool = True) -> None:
        """Mark these failures as an outage, and go on as if their designs had not been tried.

        The search returns to the `snapshot`, if there is one, and is told the rest of the log
        again. It may have known of some of the failures even then. With `thoroughly` it then
        returns to its start, provided that the log has dropped no records. Otherwise those designs
        stay failures.
        """
        table, earlier = self.log.table(), self.driver
        records, snapshot = with_ids(table, ids), snapshot or self.snapshot()
        solves = records["_solve"].to_numpy()
        whole = where(table, "_counted", True).sum() >= earlier.arrived
        if thoroughly and whole and not undone_by(snapshot, solves).all():
            snapshot = None
        undone = ids_in(records)[undone_by(snapshot, solves)]
        self.log.amend(undone, _status=OUTAGE, _counted=False)
        self.mark_outage(undone)
        for solve in snapshot["facts"]["pending"] if snapshot else ():
            solve["handed"][np.isin(solve["handed"], undone)] = 0
        told = snapshot["facts"]["counts"]["evaluations"] if snapshot else 0
        if self.recorder and earlier.facts.store.stride > 1:
            self.recorder.flush()
        flying = [each["number"] for each in snapshot["facts"]["pending"]] if snapshot else []
        exact = self.take_up(snapshot, min(self.recorder.written if self.recorder else 0, told))
        self.driver.follow(earlier)
        if not (exact and self._settings.repeatable):
            # This search will not ask for the same designs by itself.
            orphans = records.filter(np.isin(ids_in(records), undone) & ~np.isin(solves, flying))
            retelling.ask_again(self.driver, designs_of(self.prior.evaluator.encoding, orphans))

    def mark_outage(self, ids: Ints) -> None:
        """Mark failed checks and retried attempts as an outage, from the first of these ids on."""
        table = self.log.table()
        uncounted = where(table, "_status", FAILED) & where(table, "_counted", False)
        since = ids_in(table) >= ids.min(initial=self.log.next_id)
        self.log.amend(ids_in(table)[uncounted & since], _status=OUTAGE)

    def resize(self, prior: Prior) -> None:
        """Make a new search for a problem with other array columns, and tell it the log.

        The log and `given` must be under that problem already. Each solve in the window must have
        its outcome, or else list its designs.
        """
        earlier = self.driver
        done = [(SMOKE_TEST if self._has_model else START, earlier.facts.store.ids)]
        done.append((COARSE, earlier.facts.coarse))
        done += [(p.solve.label, p.outcome.sample.numbers) for p in earlier.window if p.outcome]
        self.prior = prior
        self.references = References(self.log)
        driver = self._new_driver(recorded=0)
        driver.follow(earlier)
        driver.asked = earlier.asked
        for pending in earlier.window:
            if not pending.outcome:
                retelling.carry_over(driver, pending, self.log)
        self._give()
        retelling.retell(driver, [(label, self._judged(ids)) for label, ids in done], anew=True)

    def _judged(self, ids: Ints) -> Evaluated:
        """The projection of these records. One with a NaN in its array is marked as failed."""
        batch, table = self.log.batch(ids), self.log.table()
        failed = set(ids_in(table)[where(table, "_status", FAILED)].tolist())
        for index, failure in batch.failures.items():
            if batch.numbers[index] not in failed:
                self.log.amend(batch.numbers[[index]], _status=FAILED, _error=failure.error)
        return batch

    def _load(self, state: State | None, recorded: int) -> None:
        driver = self._new_driver(recorded)
        if state is None:
            self._give()
            return
        driver.load(state, listed_only=not self._has_model)
        self.log.sampled |= driver.facts.store.stride > 1
        if self.recorder and driver.facts.store.stride == 1:
            self.recorder.complete(driver.facts.store.evaluated())

    def _new_driver(self, recorded: int) -> Driver:
        driver = Driver(self.prior.evaluator.space, self._settings, self.prior.problem.vectorized)
        facts, given = driver.facts, self.given
        facts.known, facts.auxiliary = given.results, given.auxiliary
        facts.related, facts.read_coarse = given.related, coarse_reader(self.log)
        facts.campaign = not self._has_model
        if self.prior.problem.derived is not None:
            facts.parts = recorded_parts(
                self.log, lambda: np.concatenate([given.results.numbers, facts.store.ids])
            )
        # The smoke test is still needed by the published algorithms, which begin with it, and for a
        # vectorised model, since only it shows a transposed output.
        searching = self._settings.algorithm == "bnb" and not self.prior.problem.vectorized
        driver.algorithm.opening.smoke_tested = given.reproduced and searching
        driver.applying = self._applying
        self.driver, self.recorder = driver, None
        if self._settings.record and self._folder:
            self.recorder = Recorder(
                self._folder / RECORDS, self.prior.evaluator.encoding, recorded
            )
        return driver

    def _applying(self, pending: Pending, outcome: Outcome) -> None:
        if pending.solve.coarse:
            return
        self.applying(pending)
        if pending.number is not None and not self.references.keep_all:
            self.log.condense(
                pending.number, outcome.evaluations, outcome.sample, pending.solve.stride
            )
        self.log.amend(pending.unused, _counted=False)
        if self.recorder:
            self.recorder.add(outcome.sample)

    def _give(self) -> None:
        algorithm, prior, given = self.driver.algorithm, self.prior, self.given
        if prior.claimed is not None and self._has_model and not given.refuted:
            algorithm.opening.give(given.again, prior.claimed)
        else:
            designs = np.concatenate([prior.start, given.again])
            algorithm.opening.give(designs, algorithm.space.no_rows())
        algorithm.facts.reproduced = given.reproduced or None
        algorithm.open()
