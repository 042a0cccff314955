"""Evaluated designs, as they travel from the model to the search and to the log."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnb_ray.arrays import Floats, Ints

# A design is slow if it takes this many seconds. Its record is then written as soon as it arrives
# and is never dropped from the log. Fitting a surrogate takes less time than such a model does.
SLOW_MODEL = 0.03
# The error of a design that returned an array, while the rows have no columns for its entries yet.
UNSIZED = "an output is an array, which the run has yet to make room for"

# The label of the solves that call the coarse model, and the `_source` of their records.
COARSE = "coarse"

# A design's folder is passed on among its extras, under this name, which no output can have.
FOLDER_OUTPUT = "\ud800folder"

# The outputs that the rows do not show. For each name, it has the positions of the rows that have
# that output, and its value in each of them.
Extras = dict[str, tuple[Ints, NDArray[Any]]]


class Failure(NamedTuple):
    """Why a design has no value: one line, and the model's traceback if it raised."""

    error: str
    traceback: str = ""


@dataclass(frozen=True, slots=True)
class Numbered:
    """Designs on their way to the model, or to the `coarse` one, with the ids of their records.

    `ids` is None in a solve that runs whole on a worker, where the log cannot give any.
    """

    X: Floats
    ids: Ints | None = None
    coarse: bool = False

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, which: Ints | slice) -> "Numbered":
        return Numbered(self.X[which], None if self.ids is None else self.ids[which], self.coarse)

    def halves(self) -> tuple["Numbered", "Numbered"]:
        return self[: len(self) // 2], self[len(self) // 2 :]


class Details(NamedTuple):
    """What the log keeps of a batch beside its rows. The search reads none of it.

    A time that is the same for all its designs may be given once.

    Attributes:
        started: When each design's call began, in seconds since 1970; NaN if there was no call.
        seconds: How long it took. A vectorised call's time is shared among its designs.
        extras: What the model returned that the rows do not show.
        slow: Whether any design took `SLOW_MODEL` seconds or more.
        retried: The failed attempts that came before these results.
    """

    started: Floats | float
    seconds: Floats | float
    extras: Extras
    slow: bool = False
    retried: tuple["Evaluated", ...] = ()

    @staticmethod
    def of_call(count: int, started: float, seconds: float, extras: Extras) -> "Details":
        """The details of one call that evaluated `count` designs."""
        each = seconds / (count or 1)
        return Details(started, each, extras, each >= SLOW_MODEL)

    def chosen(self, which: Ints | slice, count: int) -> "Details":
        """The details of some of the batch's `count` rows, without retried attempts."""
        extras: Extras = {}
        if self.extras:
            places, old = np.full(count, -1), np.arange(count)[which]
            places[old] = np.arange(len(old))
            for name, (at, values) in self.extras.items():
                kept = places[at] >= 0
                extras[name] = places[at[kept]], values[kept]
        if isinstance(self.started, float) or isinstance(self.seconds, float):
            return Details(self.started, self.seconds, extras, self.slow)
        seconds = self.seconds[which]
        slow = self.slow and bool((seconds >= SLOW_MODEL).any())
        return Details(self.started[which], seconds, extras, slow)


class Evaluated(NamedTuple):
    """A batch of evaluated designs.

    Attributes:
        rows: A row for each design. The row of a failure is void.
        failures: Why designs failed, by the position of their row.
        ids: The `_id` of each row's record, once the log has given it one.
        details: These are set if the batch comes from the model or the user, and not from the log.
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

    @property
    def folders(self) -> dict[int, str]:
        """The folders of its designs, by id."""
        if self.details is None or FOLDER_OUTPUT not in self.details.extras:
            return {}
        at, names = self.details.extras[FOLDER_OUTPUT]
        return dict(zip(self.numbers[at].tolist(), names.tolist(), strict=True))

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
            self.rows[which],
            failures,
            ids,
            self.details and self.details.chosen(which, len(self.rows)),
        )


def joined(parts: Sequence[Evaluated]) -> Evaluated:
    """Join consecutive batches into one. It has details only if all of them have."""
    parts = [part for part in parts if len(part.rows)] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    rows, failures, ids, details = zip(*parts, strict=True)
    offsets = list(itertools.accumulate(map(len, rows), initial=0))
    failed = itertools.compress(zip(offsets, failures, strict=False), failures)
    whole = Evaluated(
        np.concatenate(rows),
        {offset + at: failure for offset, each in failed for at, failure in each.items()},
    )
    if any(each is not None for each in ids):
        numbers = [part.numbers if part.ids is None else part.ids for part in parts]
        whole = whole._replace(ids=np.concatenate(numbers))
    if not all(details):
        return whole
    started, seconds, extras, slow, retried = zip(*details, strict=True)
    extra = joined_extras(list(itertools.compress(zip(offsets, extras, strict=False), extras)))
    counts = np.diff(offsets)
    times = _for_each_design(started, counts), _for_each_design(seconds, counts)
    return whole._replace(details=Details(*times, extra, any(slow), (*itertools.chain(*retried),)))


def _for_each_design(times: Sequence[Any], counts: Ints) -> Floats:
    if set(map(type, times)) == {float}:
        return np.repeat(times, counts)
    arrays = (
        t if type(t) is np.ndarray else np.full(n, t) for t, n in zip(times, counts, strict=True)
    )
    return np.concatenate(list(arrays))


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
    """`batch` with these failed attempts at its designs attached, so that the log gets them."""
    if batch.details is None or not attempts:
        return batch
    retried = (*attempts, *batch.details.retried)
    return batch._replace(details=batch.details._replace(retried=retried))


def as_attempt(batch: Evaluated, ids: Ints) -> Evaluated:
    """A failed attempt under new `ids`, and without its folder, which the retry has taken over."""
    if details := batch.details:
        extras = {name: each for name, each in details.extras.items() if name != FOLDER_OUTPUT}
        details = details._replace(extras=extras)
    return batch._replace(ids=ids, details=details)
