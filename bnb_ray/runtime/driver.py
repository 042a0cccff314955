"""The one loop: ask for solves, have them run, and apply their outcomes in the order asked."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.model.evaluation import Evaluated
from bnb_ray.model.space import Space, evaluated
from bnb_ray.runtime.backend import Backend
from bnb_ray.runtime.job import Job
from bnb_ray.runtime.probe import model_error
from bnb_ray.runtime.stopping import Stop
from bnb_ray.runtime.tally import Tally
from bnb_ray.search.algorithm import Algorithm
from bnb_ray.search.archive import Archive, default_limit
from bnb_ray.search.bnb import Bnb
from bnb_ray.search.paper import Nsga2, Paper
from bnb_ray.search.state import restore, state_of
from bnb_ray.settings import Settings
from bnb_ray.solvers.solve import Designs, Outcome, Running

_ALGORITHMS: dict[str, type[Algorithm]] = {"bnb": Bnb, "paper": Paper, "nsga2": Nsga2}
# The longest the loop waits before it looks at signals, the clock and the display, in seconds.
_HEARTBEAT = 0.1
# If the first solves make this many evaluations and all fail, though the probe worked, the workers
# lack something that the model needs.
_HOPELESS = 1_000


class Driver:
    """A search, its window of jobs, and its counts: all that a checkpoint holds."""

    def __init__(self, space: Space, settings: Settings) -> None:
        self.space, self.settings = space, settings
        archive = Archive(space, settings.archive_limit or default_limit(space.objectives))
        self.algorithm = _ALGORITHMS[settings.algorithm](space, settings, archive)
        self.tally = Tally()
        self.window: deque[Job] = deque()
        # A few rows by which to tell, on resuming, whether the model is still the same.
        self.witnesses = space.no_rows()
        self._seconds_before = 0.0
        self._started = time.monotonic()

    @property
    def seconds(self) -> float:
        return self._seconds_before + time.monotonic() - self._started

    @property
    def left(self) -> int:
        """The budget that is neither spent nor promised to a job."""
        promised = sum(job.solve.allowance for job in self.window)
        return self.algorithm.budget - self.tally.evaluations - promised

    def begin(self, probed: Evaluated, trusted: Floats, unevaluated: Floats) -> None:
        """Start a search from the probe's rows, rows taken on trust, and designs to evaluate."""
        running = Running(
            Designs(allowance=len(probed.rows), X=self.space.X(probed.rows)), self.space
        )
        running.feed(probed)
        self.tally.count("probe", running.outcome(record=False))
        self.witnesses = evaluated(probed.rows)[:2]
        self.algorithm.begin(np.concatenate([probed.rows, trusted]), len(probed.rows), unevaluated)
        self.tally.note(self.algorithm, self.seconds)

    def run(
        self, backend: Backend, stop: Stop, heartbeat: Callable[[Outcome | None], None]
    ) -> str | None:
        """Search until the end, and return its status; or until `stop`, and return None.

        `heartbeat` gets each outcome applied, or None while waiting. During it, and afterwards,
        `state` is one from which the search goes on exactly as it would have.
        """
        algorithm, window = self.algorithm, self.window
        algorithm.archive = backend.archive
        if not window:
            self._refill()
        while window:
            if stop.requested:
                return None
            backend.work(window, min(time.monotonic() + _HEARTBEAT, stop.deadline))
            outcome = window[0].outcome
            if outcome is not None and outcome.failed and stop.signal is not None:
                return None  # The signal may be why those designs failed.
            if outcome is not None:
                self._refuse_hopeless(outcome)
                solve = window.popleft().solve
                algorithm.tell(solve, outcome)
                self.tally.count(solve.part, outcome)
                self.tally.note(algorithm, self.seconds)
                self._refill()
            heartbeat(outcome)
        return algorithm.ending()

    def unapplied(self) -> list[Evaluated]:
        """What the jobs in the window have evaluated in the driver's sight."""
        return [job.journal()[1] for job in self.window]

    def state(self) -> dict[str, Any]:
        return {
            "algorithm": state_of(self.algorithm),
            "archive": self.algorithm.archive.snapshot(),
            "tally": state_of(self.tally),
            "window": [job.state() for job in self.window],
            "witnesses": self.witnesses,
            "seconds": self.seconds,
        }

    def restore(self, state: dict[str, Any]) -> None:
        restore(self.algorithm, state["algorithm"])
        self.algorithm.archive.restore(*state["archive"])
        restore(self.tally, state["tally"])
        record = self.settings.record
        self.window = deque(Job.from_state(job, self.space, record) for job in state["window"])
        self.witnesses, self._seconds_before = state["witnesses"], state["seconds"]

    def _refill(self) -> None:
        while len(self.window) < self.settings.window and (left := self.left) > 0:
            solve = self.algorithm.ask(left)
            if solve is None:
                return
            self.window.append(Job(solve, self.space, self.settings.record))

    def _refuse_hopeless(self, outcome: Outcome) -> None:
        tally = self.tally
        failures = tally.failures + sum(outcome.failure_counts.values())
        worked = tally.evaluations + outcome.evaluations - failures
        if outcome.failed and failures >= _HOPELESS and worked <= tally.spent["probe"]:
            raise model_error(
                f"{failures:,} designs in a row", [each for _, each in outcome.failed]
            )
