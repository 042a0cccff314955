"""Telling an outage, such as that of a licence server, from designs that fail by themselves.

A failure is a *suspect* until a design that was sent out after it works. If suspects come in a
streak that is unlikely at the model's usual rate of failure, a design that worked before is
evaluated again as a *canary*. If that fails too, it is an outage, and the suspects are taken back.
"""

import math
import time
from collections import Counter
from typing import NamedTuple

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.problem.encoding.space import is_feasible, skipped
from bnb_ray.problem.evaluation.batches import UNSIZED, Evaluated, Failure, joined
from bnb_ray.settings import Settings
from bnb_ray.storage.log.log import Log
from bnb_ray.storage.log.records import CHECK, OUTAGE, ids_in, where
from bnb_ray.study.driver import Driver

# A streak of failures is checked if it has at least this length, and less than this probability.
_SHORTEST_RUN, _UNLIKELY = 3, 0.01
# At the end of the search there is no later chance, so a streak of any length is checked if its
# probability is below this.
_UNLIKELY_AT_THE_END = 0.1
# A streak of this length counts as unlikely at any rate of failure.
_LONG_RUN = 50
# False alarms after the first may cost at most `_SHARE` of the calls, or `_SHARE_AT_THE_END` with
# the check at the end of the search.
_SHARE, _SHARE_AT_THE_END = 0.02, 0.03
# An unlikely streak is checked whatever that costs if it is at least this long, and twice as long
# as any that turned out harmless.
_OVERDUE = 8
# If this many designs fail before the first one works, one of them is tried again.
_FIRST_FAILURES = 4
# A design that is the first to fail in this many outages is taken to be their cause.
_MOST_OUTAGES = 3
# A signal may reach the model's programs up to this many seconds before it reaches the run.
_SIGNAL_DELAY = 5.0
# The first pause between checks during an outage, its growth factor, and the longest pause in
# seconds.
_FIRST_PAUSE, _BACK_OFF, _LONGEST_PAUSE = 1.0, 1.5, 60.0
# By default `outage_timeout` is the time of this many evaluations, within this range of seconds.
_TIMEOUT_EVALUATIONS, _TIMEOUT_RANGE = 100, (120.0, 3_600.0)


class _Suspect(NamedTuple):
    """A failure that may be due to an outage.

    Attributes:
        cleared_from: The next id when it arrived. A success with at least this id clears it.
        run: The length of the streak of failures that it ended.
        arrived: When it arrived, on the monotonic clock.
    """

    id: int
    cleared_from: int
    run: int
    design: Floats
    failure: Failure
    arrived: float


class FailureWatch:
    """Follows the evaluations as they arrive, and says when the model should be checked.

    Attributes:
        suspects: The suspects, oldest first.
        doubtful: Failures whose outage, if it was one, is over. They are those before the first
            success, or at the end of a run that is now resumed. One of them will be tried again.
    """

    def __init__(self, driver: Driver, log: Log) -> None:
        self._calls, self._failures = driver.arrived, driver.facts.counts.failures
        self._longest_harmless = self._false_alarms = self._canary = 0
        self._outages: Counter[bytes] = Counter()
        self._worked = len(_sound(driver, _so_far(driver))) > 0
        self.suspects = _last_failures(driver, log) if self._calls else []
        self._run = len(self.suspects)
        unlikely = self._worked and self._run and self._chance() < _UNLIKELY_AT_THE_END
        self.doubtful = list(self.suspects) if unlikely else []

    def note(self, driver: Driver, batch: Evaluated, calls: int, next_id: int) -> None:
        """Note a `batch` that has arrived: all of this many `calls`, or a sample of them."""
        self._calls += calls
        if self._worked and not (batch.failures or self.suspects):
            return
        failed = _failed(batch)
        self._failures += round(len(failed) * calls / len(batch.rows)) if failed else 0
        if (last := int(_sound(driver, batch).max(initial=-1))) >= 0:
            cleared = self._clear(int(batch.numbers[last]))
            if not self._worked:
                first = cleared + _suspects(driver, batch, [at for at in failed if at < last], 0, 0)
                self.doubtful = first if len(first) >= _FIRST_FAILURES else []
            self._worked, self._run = True, 0
        trailing = [at for at in failed if at > last]
        self.suspects += _suspects(driver, batch, trailing, next_id, self._run)
        self._run += len(trailing)

    def due(self, ending: bool) -> bool:
        """Whether to check for an outage now. `ending` says that the search has no more designs."""
        if not (self.suspects and self._worked):
            return False
        run, chance = max(each.run for each in self.suspects), self._chance()
        if run >= max(_OVERDUE, 2 * self._longest_harmless) and chance < _UNLIKELY:
            return True
        if ending:
            unlikely, share = chance < _UNLIKELY_AT_THE_END, _SHARE_AT_THE_END
        else:
            unlikely, share = run >= _SHORTEST_RUN and chance < _UNLIKELY, _SHARE
        affordable = not self._false_alarms or self._false_alarms + 1 < share * self._calls
        return affordable and (unlikely or run >= _LONG_RUN)

    def canary(self, driver: Driver) -> Floats | None:
        """The canary: the latest design that worked, or an earlier one for each failed canary."""
        batch = _so_far(driver)
        rows = batch.rows[_sound(driver, batch)]
        # A feasible design has certainly been simulated.
        rows = rows[is_feasible(rows)] if is_feasible(rows).sum() > 1 else rows
        return driver.space.X(rows[[-1 - self._canary % len(rows)]]).copy() if len(rows) else None

    def canary_failed(self) -> None:
        self._canary += 1

    def false_alarm(self, check_id: int) -> None:
        """Note that the check with that id found no outage."""
        self._false_alarms, self._run, self.doubtful = self._false_alarms + 1, 0, []
        self._clear(check_id)

    def taken_back(self, doubtful: bool = False) -> Ints:
        """Take back the suspects, or the `doubtful` failures, and return their ids."""
        taken = self.doubtful if doubtful else self.suspects
        self.forget()
        if taken:
            self._outages[key := taken[0].design.tobytes()] += 1
            taken = taken[self._outages[key] >= _MOST_OUTAGES :]
        self._calls, self._failures = self._calls - len(taken), self._failures - len(taken)
        return np.array([each.id for each in taken], dtype=np.int64)

    def ended_by_signal(self, signalled: float, earlier: Floats) -> Ints:
        """The ids of the suspects that a signal at the time `signalled` may have killed.

        `earlier` are the designs that were taken back before. A design that always fails just
        before a signal must count in the end, or a run in short slices of time would never get past
        it.
        """
        times = Counter(design.tobytes() for design in earlier)
        recent = (each for each in self.suspects if each.arrived > signalled - _SIGNAL_DELAY)
        ids = [each.id for each in recent if times[each.design.tobytes()] + 1 < _MOST_OUTAGES]
        return np.array(ids, dtype=np.int64)

    def forget(self) -> None:
        """Suspect none of the failures so far."""
        self.suspects, self.doubtful, self._run = [], [], 0

    def _clear(self, success: int) -> list[_Suspect]:
        cleared = [each for each in self.suspects if each.cleared_from <= success]
        self.suspects = [each for each in self.suspects if each.cleared_from > success]
        self._longest_harmless = max([self._longest_harmless, *(each.run for each in cleared)])
        return cleared

    def _chance(self) -> float:
        """The probability of the suspects' longest streak, at the rate of failure before them."""
        count = len(self.suspects)
        rate = min((max(self._failures - count, 0) + 1) / (max(self._calls - count, 0) + 2), 1)
        return float(rate ** max(each.run for each in self.suspects))


def timeout_of(settings: Settings, seconds: float) -> float:
    """How long to wait in an outage, for a model that takes so many `seconds` for a design."""
    least, most = _TIMEOUT_RANGE
    return settings.outage_timeout or min(max(_TIMEOUT_EVALUATIONS * seconds, least), most)


def next_pause(pause: float) -> float:
    return min(max(_BACK_OFF * pause, _FIRST_PAUSE), _LONGEST_PAUSE)


def _failed(batch: Evaluated) -> list[int]:
    return sorted(at for at, failure in batch.failures.items() if failure.error != UNSIZED)


def _sound(driver: Driver, batch: Evaluated) -> Ints:
    """The rows that show the model to be working.

    A design whose simulation was skipped does not, since it may have needed no licence.
    """
    sound = ~skipped(driver.facts.without_sentinels(batch.rows))
    sound[_failed(batch)] = False
    return np.flatnonzero(sound)


def _so_far(driver: Driver) -> Evaluated:
    return joined([driver.facts.store.evaluated(), *driver.unapplied()])


def _suspects(
    driver: Driver, batch: Evaluated, failed: list[int], cleared_from: int, run: int
) -> list[_Suspect]:
    X, ids, now = driver.space.X(batch.rows), batch.numbers, time.monotonic()
    return [
        _Suspect(int(ids[at]), cleared_from, run + count, X[at], batch.failures[at], now)
        for count, at in enumerate(failed, 1)
    ]


def _last_failures(driver: Driver, log: Log) -> list[_Suspect]:
    """The model's failures at the end of a stored log, which no success has cleared."""
    table, batch = log.table(), _so_far(driver)
    checks = where(table, "_source", CHECK) & ~where(table, "_status", OUTAGE)
    cleared = max(
        ids_in(table)[checks].max(initial=0), batch.numbers[_sound(driver, batch)].max(initial=0)
    )
    own = ids_in(table)[~where(table, "_host", None)]
    last = np.isin(batch.numbers, own[own > cleared])
    failed = sorted((at for at in _failed(batch) if last[at]), key=lambda at: batch.numbers[at])
    return [
        each._replace(arrived=-math.inf)
        for each in _suspects(driver, batch, failed, log.next_id, 0)
    ]
