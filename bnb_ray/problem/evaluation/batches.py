"""Evaluated designs, as they travel from the model to the search and to the log."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnb_ray.arrays import Floats, Ints

# A design that takes this many seconds is slow. Its record is written as soon as it arrives and is
# never dropped from the log, and fitting a surrogate takes less time than evaluating it.
SLOW_MODEL = 0.03
# The error of a design whose outputs include an array of a length that rows have no columns for.
UNSIZED = "an output is an array, which the run has yet to make room for"

# By the name of an output: the numbers of the rows that have it, and its value in each of them.
Extras = dict[str, tuple[Ints, NDArray[Any]]]


class Failure(NamedTuple):
    """Why a design has no value: one line, and the model's traceback if it raised."""

    error: str
    traceback: str = ""


class Details(NamedTuple):
    """What the log keeps of a batch beside its rows. The search reads none of it.

    Attributes:
        started: When each design's call began, in seconds since 1970; NaN if there was no call.
        seconds: How long it took. A vectorised call's time is shared among its designs.
        extras: What the model returned that the rows do not show.
        slow: Whether any design took `SLOW_MODEL` seconds or more.
        retried: The failed attempts that came before these results.
    """

    started: Floats
    seconds: Floats
    extras: Extras
    slow: bool = False
    retried: tuple["Evaluated", ...] = ()

    @staticmethod
    def of_call(count: int, started: float, seconds: float, extras: Extras) -> "Details":
        """The details of one call that evaluated `count` designs."""
        times, each = np.empty((2, count)), seconds / max(count, 1)
        times[0], times[1] = started, each
        return Details(times[0], times[1], extras, each >= SLOW_MODEL)

    def chosen(self, which: Ints | slice) -> "Details":
        """Those of some rows, without the attempts that were retried."""
        extras: Extras = {}
        if self.extras:
            places, old = np.full(len(self.seconds), -1), np.arange(len(self.seconds))[which]
            places[old] = np.arange(len(old))
            for name, (at, values) in self.extras.items():
                kept = places[at] >= 0
                extras[name] = places[at[kept]], values[kept]
        seconds = self.seconds[which]
        slow = self.slow and bool((seconds >= SLOW_MODEL).any())
        return Details(self.started[which], seconds, extras, slow)


class Evaluated(NamedTuple):
    """A batch of evaluated designs.

    Attributes:
        rows: One for each design. The row of a failure is void.
        failures: By row number.
        ids: The `_id` of each row's record, once the log has given it one.
        details: Set where the batch comes from the model or from the user, and not from the log.
    """

    rows: Floats
    failures: dict[int, Failure]
    ids: Ints | None = None
    details: Details | None = None

    @property
    def numbers(self) -> Ints:
        """The `ids`, or zeros if it has none. No record has the id 0."""
        return np.zeros(len(self.rows), dtype=np.int64) if self.ids is None else self.ids

    @property
    def slow(self) -> bool:
        return self.details is not None and self.details.slow

    def every(self, step: int) -> "Evaluated":
        """The first row, and one in each `step` after it."""
        if step == 1:
            return self
        failures = {at // step: each for at, each in self.failures.items() if at % step == 0}
        return self._part(np.arange(0, len(self.rows), step), failures)

    def between(self, start: int, stop: int) -> "Evaluated":
        failures = {at - start: each for at, each in self.failures.items() if start <= at < stop}
        return self._part(slice(start, stop), failures)

    def chosen(self, indices: Ints) -> "Evaluated":
        failures = self.failures
        numbered = enumerate(indices.tolist()) if failures else ()
        return self._part(indices, {new: failures[old] for new, old in numbered if old in failures})

    def _part(self, which: Ints | slice, failures: dict[int, Failure]) -> "Evaluated":
        ids = None if self.ids is None else self.ids[which]
        return Evaluated(
            self.rows[which], failures, ids, self.details and self.details.chosen(which)
        )


def joined(parts: Sequence[Evaluated]) -> Evaluated:
    """Consecutive batches as one. It has details only if all of them have."""
    parts = [part for part in parts if len(part.rows)] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    failures, offset = {}, 0
    extras: list[tuple[int, Extras]] = []
    details = [part.details for part in parts if part.details is not None]
    for part in parts:
        if part.failures:
            failures.update({offset + at: failure for at, failure in part.failures.items()})
        if part.details is not None and part.details.extras:
            extras.append((offset, part.details.extras))
        offset += len(part.rows)
    rows = np.concatenate([part.rows for part in parts])
    numbered = any(part.ids is not None for part in parts)
    ids = np.concatenate([part.numbers for part in parts]) if numbered else None
    if len(details) < len(parts):
        return Evaluated(rows, failures, ids)
    whole = Details(
        started=np.concatenate([each.started for each in details]),
        seconds=np.concatenate([each.seconds for each in details]),
        extras=joined_extras(extras),
        slow=any(each.slow for each in details),
        retried=tuple(attempt for each in details for attempt in each.retried),
    )
    return Evaluated(rows, failures, ids, whole)


def joined_extras(parts: Sequence[tuple[int, Extras]]) -> Extras:
    """The extras of several batches, each given with the number of its first row."""
    by_name: dict[str, list[tuple[Ints, NDArray[Any]]]] = {}
    for offset, extras in parts:
        for name, (at, values) in extras.items():
            by_name.setdefault(name, []).append((at + offset, values))
    return {
        name: (np.concatenate([at for at, _ in each]), np.concatenate([v for _, v in each]))
        for name, each in by_name.items()
    }


def after_attempts(batch: Evaluated, attempts: Sequence[Evaluated]) -> Evaluated:
    """`batch`, carrying these failed attempts at its designs to the log."""
    if batch.details is None or not attempts:
        return batch
    retried = (*attempts, *batch.details.retried)
    return batch._replace(details=batch.details._replace(retried=retried))
