"""What a run shows as it goes: its standing, a forecast, and advice on idle workers."""

import numpy as np

from bnb_ray.problem.encoding.space import is_feasible
from bnb_ray.problem.evaluation.batches import UNSIZED, Evaluated
from bnb_ray.problem.evaluation.outputs import NOT_FOUND
from bnb_ray.study.display.forecast import LOW_BUSY, forecast, idle_advice
from bnb_ray.study.display.progress import Progress, Standing
from bnb_ray.study.driver import Driver

# Idle workers are reported after the time of `_IDLE_ROUNDS` evaluations, and at least
# `_IDLE_SECONDS`. Both count from the forecast, before which the workers may only have been
# starting.
_IDLE_ROUNDS, _IDLE_SECONDS = 2, 10.0


class Commentary:
    """Decides what to say through `progress`, about a run with that `budget`."""

    def __init__(self, progress: Progress, budget: int | None) -> None:
        self._progress, self._budget = progress, budget
        # When the forecast was made: the run's seconds, the busy seconds, and the workers' seconds.
        self._at_forecast: tuple[float, float, float] | None = None
        self._advised = self._failure_shown = self._coarse_failure_shown = False

    def early_failure(self, batch: Evaluated) -> None:
        """Show a program's first failure while no design has worked, as its wiring may be wrong."""
        error, details = next(iter(batch.failures.values()))
        if not self._failure_shown and error != UNSIZED and (batch.folders or NOT_FOUND in error):
            self._failure_shown = True
            self._progress.warn(f"one of the first designs has failed: {error}\n{details}".rstrip())

    def coarse_failure(self, batch: Evaluated) -> None:
        """Show the coarse model's first failure, if it is in this `batch`."""
        if batch.failures and not self._coarse_failure_shown:
            self._coarse_failure_shown = True
            error, details = next(iter(batch.failures.values()))
            text = "the coarse model has failed on a design, and is called only while it works"
            self._progress.warn(f"{text} on others: {error}\n{details}".rstrip())

    def update(self, driver: Driver, workers: int) -> None:
        self._advise(driver, workers)
        if self._progress.due:
            self._progress.show(self._standing(driver, workers))

    def _standing(self, driver: Driver, workers: int) -> Standing:
        facts, store, entries = driver.facts, driver.facts.store, driver.history.entries
        feasible = store.stride * int(is_feasible(store.rows).sum())
        feasible += sum(int(is_feasible(batch.rows).sum()) for batch in driver.unapplied())
        return Standing(
            evaluations=driver.arrived,
            budget=self._budget,
            feasible=feasible,
            sampled=store.stride > 1,
            front_size=facts.summary.size or (entries[-1]["front_size"] if entries else 0),
            improved=facts.moved_at or driver.history.improved_at,
            failures=facts.counts.failures,
            workers=workers,
            busy=driver.pace.busy,
            coarse_calls=driver.coarse_calls,
            coarse_cost=driver.space.coarse_cost,
        )

    def _advise(self, driver: Driver, workers: int) -> None:
        """Say how long a slow model will take, and what to do about idle workers.

        Each is said once.
        """
        pace, settings = driver.pace, driver.settings
        now = (driver.seconds, pace.busy_seconds + pace.under_way, pace.worker_seconds)
        if self._at_forecast is None:
            # A few designs say little about a vectorised model's speed, so wait for a whole solve.
            if pace.timed and (driver.facts.counts.solves > 1 or not pace.vectorized):
                self._at_forecast = now
                for line in forecast(settings, pace.mean, driver.arrived, workers):
                    self._progress.say(line)
        elif not self._advised and workers > 1 and pace.slow and driver.facts.left > 0:
            seconds, busy, offered = np.subtract(now, self._at_forecast)
            if seconds > max(_IDLE_ROUNDS * pace.mean, _IDLE_SECONDS) and busy < LOW_BUSY * offered:
                self._advised = True
                self._progress.say(idle_advice(settings, busy / offered, workers))
