"""What a run shows as it goes: its standing, a forecast, and advice on idle workers."""

import numpy as np

from bnb_ray.problem.encoding.space import is_feasible
from bnb_ray.problem.evaluation.batches import UNSIZED, Evaluated
from bnb_ray.problem.evaluation.outputs import NOT_FOUND
from bnb_ray.search.scheduling.budget import surrogate_evaluations
from bnb_ray.study.display.forecast import LOW_BUSY, forecast, idle_advice, surplus_workers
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
        # The `_clocks` when the forecast was made.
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
        self._forecast(driver, workers)
        if workers > 1 and not self._advised and (advice := self._idle_workers(driver, workers)):
            self._advised = True
            self._progress.say(advice)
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

    def _forecast(self, driver: Driver, workers: int) -> None:
        """Say once how long a slow model will take."""
        pace = driver.pace
        # A few designs say little about a vectorised model's speed, so wait for a whole solve.
        known = pace.timed and (driver.facts.counts.solves > 1 or not pace.vectorized)
        if known and self._at_forecast is None:
            self._at_forecast = _clocks(driver)
            for line in forecast(driver.settings, pace.mean, driver.arrived, workers):
                self._progress.say(line)

    def _idle_workers(self, driver: Driver, workers: int) -> str | None:
        """What to say of idle workers, if it is clear by now that many are."""
        pace, settings, spent = driver.pace, driver.settings, driver.facts.counts.evaluations
        if not pace.slow or driver.facts.left <= 0 or pace.worker_seconds < workers * _IDLE_SECONDS:
            return None
        # This follows from the settings, so it need not wait for an evaluation to end.
        if warning := surplus_workers(settings, spent, workers):
            return warning
        if self._at_forecast is None:
            return None
        seconds, busy, offered = np.subtract(_clocks(driver), self._at_forecast)
        if seconds <= max(_IDLE_ROUNDS * pace.mean, _IDLE_SECONDS) or busy >= LOW_BUSY * offered:
            return None
        choosing = spent < surrogate_evaluations(settings) and pace.thinking > pace.mean
        return idle_advice(settings, busy / offered, workers, choosing)


def _clocks(driver: Driver) -> tuple[float, float, float]:
    """The run's seconds, the workers' seconds in the model, and their seconds in all."""
    pace = driver.pace
    return driver.seconds, pace.busy_so_far, pace.worker_seconds
