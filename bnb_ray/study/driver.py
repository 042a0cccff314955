"""The driver loop: ask for solves, have them run, and apply their outcomes."""

import time
from collections import Counter
from collections.abc import Callable, Mapping

from bnb_ray.arrays import Ints
from bnb_ray.errors import ModelError
from bnb_ray.execution.backends.base import TICK, Backend
from bnb_ray.execution.pace import Pace
from bnb_ray.execution.pending import Pending
from bnb_ray.execution.stopping import Stop
from bnb_ray.problem.encoding.space import Space, evaluated, skipped
from bnb_ray.problem.evaluation.batches import COARSE, UNSIZED, Evaluated, Failure, joined
from bnb_ray.problem.evaluation.outputs import MISSING, NOT_FOUND, OutputError
from bnb_ray.search.algorithms.base import Algorithm
from bnb_ray.search.algorithms.opening import MOST_FAILURES, smoke_test_size
from bnb_ray.search.algorithms.paper import Nsga2, Paper
from bnb_ray.search.algorithms.scheduler import Scheduler
from bnb_ray.search.solves.base import Designs, Outcome, Solve
from bnb_ray.search.state import State
from bnb_ray.settings import Settings
from bnb_ray.study.history import History

_ALGORITHMS: dict[str, type[Algorithm]] = {"bnb": Scheduler, "paper": Paper, "nsga2": Nsga2}
# `run` returns the first when an output turns out to be an array, and the second when its heartbeat
# asks it to pause.
UNSIZED_OUTPUT, HALTED = "unsized", "halted"
# A solve is divided into at most this many parts, unless there are more workers to fill.
_MOST_PARTS = 256
# After choosing designs for this many seconds, the search sends them off and takes in outcomes.
_LONGEST_THOUGHT = 1.0


class Driver:
    """A search, its window of solves in flight, and its history. A checkpoint stores these.

    A repeatable search is told the outcomes in the order in which it asked for them, and keeps a
    window of a fixed size full. Otherwise it is told them as they arrive, and keeps the workers
    full.

    Attributes:
        asked: The number of solves that have entered the window, which is also the next one's
            number.
        checks: Solves that test the model and are no part of the search. They go first, count
            against no budget, and are removed by whoever added them.
        applying: A function that is called with each solve and its outcome, just before the search
            is told of it.
        worked: Whether any design has been evaluated without failing.
        unsized: Whether no design has worked yet, but some returned an array output whose length
            was not known. The rows have no columns for it, so those designs count as failed.
    """

    def __init__(self, space: Space, settings: Settings, vectorized: bool) -> None:
        self.space, self.settings = space, settings
        self.algorithm = _ALGORITHMS[settings.algorithm](space, settings)
        self.facts = self.algorithm.facts
        self.history, self.pace = History(), Pace(vectorized)
        self.window: list[Pending] = []
        self.asked = 0
        self.checks: list[Pending] = []
        self.applying: Callable[[Pending, Outcome], None] = lambda *_: None
        self.worked = self.unsized = False
        self._tail: dict[int, tuple[Ints, Evaluated]] = {}
        self._empty_at: tuple[int, int] | None = None
        self._seconds_before = 0.0
        self._started = time.monotonic()

    @property
    def seconds(self) -> float:
        return self._seconds_before + time.monotonic() - self._started

    @property
    def arrived(self) -> int:
        """The number of results that have reached the driver, whether or not they are applied."""
        return self.facts.counts.evaluations + sum(
            pending.arrived for pending in self._on_true_model
        )

    @property
    def coarse_calls(self) -> int:
        """The number of the coarse model's results that have reached the driver."""
        return len(self.facts.coarse) + sum(p.arrived for p in self.window if p.solve.coarse)

    @property
    def _on_true_model(self) -> list[Pending]:
        """The solves in the window that call the true model."""
        return [pending for pending in self.window if not pending.solve.coarse]

    def follow(self, earlier: "Driver") -> None:
        """Take over the clocks and timings of an `earlier` driver."""
        self.pace, self._seconds_before = earlier.pace, earlier.seconds
        self._started = time.monotonic()

    def admit(self, solve: Solve) -> Pending:
        """Put a solve that is in flight into the window."""
        pending = Pending(solve, self.space, self.asked)
        if self.asked in self._tail:
            pending.recall(*self._tail.pop(self.asked))
        self.asked += 1
        self.window.append(pending)
        return pending

    def run(self, backend: Backend, stop: Stop, heartbeat: Callable[[], bool]) -> str | None:
        """Search until the end and return the status, or until `stop` and return None.

        If an output is an array that the rows have no columns for, it lets the window finish and
        returns UNSIZED_OUTPUT.

        `heartbeat` is called after outcomes are applied, and while waiting. If it returns True,
        this returns HALTED. During a heartbeat, and after returning, `dump` gives a state from
        which the search goes on exactly as it would have.
        """
        window, repeatable = self.window, self.settings.repeatable
        self.facts.archive = backend.archive
        if not (window and repeatable):
            self._refill(backend.workers)
        while window or self.checks:
            if stop.requested:
                return None
            if self._met_array and all(each.outcome for each in window) and not self.checks:
                return UNSIZED_OUTPUT
            until = 0.0 if self._ready() else min(time.monotonic() + TICK, stop.deadline)
            backend.work([*self.checks, *window] if self.checks else window, until)
            # Read now, because the back end has just counted its workers' time up to here.
            ready, seconds = self._ready(), self.seconds
            if stop.signal is not None and any(outcome.failed for _, outcome in ready):
                return None  # The signal may be why those designs failed.
            for pending, outcome in ready:
                self.apply(pending, outcome, seconds)
                if not pending.solve.coarse:
                    self._refuse_unread(outcome)
                    self._refuse_misnamed(outcome)
            if ready or not (repeatable or self._met_array):
                self._refill(backend.workers)
            if not self.worked and stop.signal is None:
                self._look_for_success()
            if heartbeat():
                return HALTED
        return self.algorithm.ending()

    def replay(self, tail: Mapping[int, tuple[Ints, Evaluated]]) -> bool:
        """Take the steps of a repeatable `run` until the solves in the `tail` are asked for again.

        `tail` has the results that were logged after the checkpoint, as positions and rows by solve
        number. They answer in place of the model. Returns whether the search asked for all of it.
        """
        self._tail, window, before = dict(tail), self.window, self.asked
        if not window:
            self._refill(1)
        while self._tail and window:
            window[0].begin()
            if not (ready := self._ready()):
                break
            self.apply(*ready[0], self.seconds)
            self._refill(1)
        new = [each for each in window if each.number is not None and each.number >= before]
        return not self._tail and all(pending.replays() for pending in new)

    def apply(self, pending: Pending, outcome: Outcome, seconds: float) -> None:
        self.applying(pending, outcome)
        self.window.remove(pending)
        self.algorithm.tell(pending.solve, outcome)
        self.history.note(self.algorithm, seconds, self.pace)

    def unapplied(self) -> list[Evaluated]:
        """The true model's results that have arrived for each solve in the window."""
        return [pending.transcript()[1] for pending in self._on_true_model]

    def dump(self) -> State:
        """The `facts`, which every later release must read, and the `state`, which it may drop."""
        return {
            "facts": {
                **self.facts.dump(),
                "start": self.algorithm.opening.dump(),
                "pending": [pending.dump() for pending in self.window],
                "history": self.history.dump(),
                "asked": self.asked,
                "seconds": self.seconds,
                "busy_seconds": self.pace.busy_so_far,
                "worker_seconds": self.pace.worker_seconds,
            },
            "state": {
                "algorithm": self.algorithm.dump(),
                "solves": [pending.solve.dump() for pending in self.window],
            },
        }

    def load(self, checkpoint: State, listed_only: bool = False) -> None:
        """Restore a `dump`.

        With `listed_only`, a solve in flight goes on only if it is a plain batch of designs for the
        true model.
        """
        space, facts, state = self.space, checkpoint["facts"], checkpoint["state"]
        self.facts.load(facts)
        self.history.load(facts["history"])
        self.algorithm.opening.load(facts["start"])
        self.asked, self._seconds_before = facts["asked"], facts["seconds"]
        self.pace.busy_seconds = facts["busy_seconds"]
        self.pace.worker_seconds = facts["worker_seconds"]
        transcripts, solves = facts["pending"], [Solve.loaded(each) for each in state["solves"]]
        if listed_only:
            solves = [s if isinstance(s, Designs) and not s.coarse else None for s in solves]
            transcripts = [
                j | {"designs": None} if j["label"] == COARSE else j for j in transcripts
            ]
        owners = [each["fields"]["strategy"] for each in state["solves"]]

        def replays(index: int) -> bool:
            solve = solves[index]
            return solve is not None and Pending.loaded(transcripts[index], solve, space).replays()

        going_on = self.algorithm.resume(state["algorithm"], owners, replays)
        for transcript, solve, goes_on in zip(transcripts, solves, going_on, strict=True):
            self.window.append(Pending.loaded(transcript, solve if goes_on else None, space))
            self.facts.in_flight.append(self.window[-1].solve)
        self.algorithm.open()

    def _ready(self) -> list[tuple[Pending, Outcome]]:
        """The solves whose outcomes may be applied now."""
        finished = self._finished()
        return [] if _has_array(finished) else finished

    def _finished(self) -> list[tuple[Pending, Outcome]]:
        eligible = self.window[:1] if self.settings.repeatable else self.window
        return [(each, each.outcome) for each in eligible if each.outcome is not None]

    @property
    def _met_array(self) -> bool:
        return _has_array(self._finished())

    def _refill(self, workers: int) -> None:
        pace, window, started = self.pace, self.window, time.monotonic()
        before = len(window)
        # A quick or vectorised model gains more from large batches than from choosing each design
        # with the latest results.
        if self.settings.repeatable or pace.vectorized or not pace.slow:
            while len(window) < self.settings.window and (solve := self.algorithm.ask()):
                self.admit(solve)
        if not self.settings.repeatable and pace.slow:
            self._feed_workers(workers)
        if len(window) > before:
            pace.thinking = (pace.thinking + time.monotonic() - started) / 2

    def _feed_workers(self, workers: int) -> None:
        """Ask until each worker has a design, and enough further ones are queued."""
        spare, until = self.pace.spare(workers), time.monotonic() + _LONGEST_THOUGHT
        wanted = workers + spare - sum(pending.demand for pending in self.window)
        # If the search had nothing to give, it still has nothing until another outcome comes in.
        while wanted > 0 and self._empty_at != (state := (self.facts.counts.solves, workers)):
            if self.algorithm.ask(wanted + spare, workers) is None:
                self._empty_at = state
                return
            for solve in self.algorithm.divided(max(wanted + spare, _MOST_PARTS)):
                pending = self.admit(solve)
                pending.begin()
                wanted -= pending.demand
            if self.window[-1].outcome is not None or time.monotonic() > until:
                return

    def _refuse_misnamed(self, outcome: Outcome) -> None:
        """Raise OutputError if an output is missing, and no design has ever had all outputs.

        The smoke test cannot show that if its designs were infeasible, since those need no outputs.
        """
        missing = [error for error in outcome.failure_counts if MISSING in error]
        if missing and not self.facts.summary.size:
            rows = evaluated(self.facts.store.rows)
            if len(rows) and skipped(rows).all():
                raise OutputError(missing[0])

    def _refuse_unread(self, outcome: Outcome) -> None:
        """Raise OutputError if a `Program` has never found some output in the solver's files.

        The pattern that it was given in `read` is then wrong.
        """
        facts, space = self.facts, self.space
        for error in (each for each in outcome.failure_counts if each.startswith(NOT_FOUND)):
            often = facts.counts.failure_counts.get(error, 0) > smoke_test_size(space)
            if often and not facts.summary.size and skipped(evaluated(facts.rows)).all():
                details = next((f.traceback for _, f in outcome.failed if f.error == error), "")
                advice = "correct `read`, or set `start` to a design that works"
                raise OutputError(f"every design so far {error}: {advice}\n{details}".rstrip())

    def _look_for_success(self) -> None:
        """Set `worked`. Raises ModelError if no design has worked, and too many have failed."""
        counts = self.facts.counts
        arrived = [pending.outcome.sample for pending in self._on_true_model if pending.outcome]
        stepping = [
            pending.transcript()[1] for pending in self._on_true_model if not pending.outcome
        ]
        rows, failures, *_ = joined([self.facts.store.evaluated(), *arrived, *stepping])
        self.worked = len(evaluated(rows)) > 0
        arrays = any(failure.error == UNSIZED for failure in failures.values())
        self.unsized = arrays and not self.worked
        hopeless = len(rows) >= MOST_FAILURES or (len(rows) > 0 and not self.window)
        if hopeless and not (self.worked or arrays):
            told = [failure for _, failure in counts.failed_designs()]
            raise model_error(
                f"all of the first {len(rows):,} designs", [*told, *failures.values()]
            )


def _has_array(finished: list[tuple[Pending, Outcome]]) -> bool:
    """Whether some outcome has an array output that the rows have no columns for."""
    return any(UNSIZED in outcome.failure_counts for _, outcome in finished)


def model_error(which: str, failures: list[Failure]) -> ModelError:
    """The error for a model that failed on `which` designs, with the commonest traceback."""
    error = Counter(failure.error for failure in failures).most_common(1)[0][0]
    trace = next(failure.traceback for failure in failures if failure.error == error)
    return ModelError(f"the model failed on {which}: {error}\n{trace}".rstrip())
