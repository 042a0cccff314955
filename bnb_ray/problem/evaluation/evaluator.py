"""Calls to the user's model. A design that fails costs that design only."""

import dataclasses
import functools
import inspect
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.encoding.space import ABSENT, VIOLATION
from bnb_ray.problem.evaluation.outputs import LengthError, OutputError, Reader, UnsizedError
from bnb_ray.problem.statement import Statement

# Enough for a deep traceback; a simulator's whole log would bloat every checkpoint.
LONGEST_MESSAGE = 8_000
# In the error of a design that needs an output which the model left out.
MISSING = "is missing (it returned"
# The error that stands in for a row that has no room for an array. Its traceback has the outputs.
UNSIZED = "an output is an array, which the run has yet to make room for"
_OWN_FILES = (__file__, inspect.getfile(Reader))

# What gives a fresh argument of the model for some of the designs, and what gets their outputs.
_Values = Callable[[Mask | slice], dict[str, Any]]
_Outputs = Callable[[_Values, int], Floats]


class Failure(NamedTuple):
    """Why a design has no value: one line, and the model's traceback if it raised."""

    error: str
    traceback: str = ""


class Evaluated(NamedTuple):
    """One row per design, and the failures by row number. The row of a failure is void."""

    rows: Floats
    failures: dict[int, Failure]

    def every(self, step: int) -> "Evaluated":
        """The first row, and one in each `step` after it."""
        if step == 1:
            return self
        failures = {at // step: each for at, each in self.failures.items() if at % step == 0}
        return Evaluated(self.rows[::step].copy(), failures)

    def between(self, start: int, stop: int) -> "Evaluated":
        if not self.failures:
            return Evaluated(self.rows[start:stop], {})
        failures = {at - start: each for at, each in self.failures.items() if start <= at < stop}
        return Evaluated(self.rows[start:stop], failures)

    def chosen(self, indices: Ints) -> "Evaluated":
        failures = self.failures
        kept = {new: failures[old] for new, old in enumerate(indices.tolist()) if old in failures}
        return Evaluated(self.rows[indices], kept)


Evaluate = Callable[[Floats], Evaluated]


class Evaluator:
    """Evaluates designs in this process.

    With `strict`, a return value of the wrong form raises OutputError. Without, it fails the
    design, so that a rare path through the model cannot end a long run. A design that breaks a
    constraint needs no other output, and if `cheap` shows that, the model is not called.
    """

    def __init__(self, problem: Statement, *, strict: bool = False) -> None:
        self.problem = problem
        self.encoding = Encoding(problem)
        self.space = self.encoding.space
        if problem.cheap is not None:
            self.space = dataclasses.replace(self.space, cheap=self._cheap_rows)
        self._strict, self._reader = strict, Reader(problem, strict)
        self._needed = slice(self._reader.width - self.space.kept)
        self._maximised = slice(len(problem.minimize), len(problem.objectives))

    def __call__(self, X: Floats) -> Evaluated:
        return self._rows(X, *self._each(X, self._outputs))

    def in_one_call(self, X: Floats) -> Evaluated:
        """Call a vectorised model once, and let what it raises pass."""
        try:
            return self._rows(X, self._outputs(functools.partial(self._values, X), len(X)), {})
        except UnsizedError as error:
            return Evaluated(self.space.void(X), _unsized(error))

    def cheap_outputs(self, X: Floats) -> tuple[Floats, dict[int, Failure]]:
        """What `cheap` gives, `(columns, designs)` and ABSENT for the rest; and where it fails."""
        return self._each(X, self._cheap)

    def given(self, X: Floats, outputs: Floats) -> Evaluated:
        """The rows of designs whose `outputs`, `(columns, designs)`, were found elsewhere."""
        if self.problem.cheap is None:
            return self._rows(X, outputs.copy(), {})
        free, causes = self.cheap_outputs(X)
        outputs = np.where((free == ABSENT) | np.isnan(free), outputs, free)
        rows, failures = self._rows(X, outputs, {})
        return Evaluated(rows, {at: causes.get(at, each) for at, each in failures.items()})

    def _each(self, X: Floats, outputs_of: _Outputs) -> tuple[Floats, dict[int, Failure]]:
        """Call `outputs_of` as the model is to be called. The outputs of a failure are NaN."""
        shape = (self._reader.width, len(X))
        if not self.problem.vectorized:
            outputs, failures = np.full(shape, np.nan), {}
            columns = {name: _scalars(value) for name, value in self.encoding.decode(X).items()}
            for index in range(len(X)):
                try:
                    outputs[:, index] = outputs_of(functools.partial(_design, columns, index), 1)[
                        :, 0
                    ]
                except UnsizedError as error:
                    failures[index] = _unsized(error)[0]
                except (Exception, SystemExit) as error:
                    failures[index] = self._failure(error)
            return outputs, failures
        try:
            return outputs_of(functools.partial(self._values, X), len(X)), {}
        except UnsizedError as error:
            return np.full(shape, np.nan), _unsized(error)
        except (Exception, SystemExit) as error:
            failure = self._failure(error)
        if len(X) < 2:
            return np.full(shape, np.nan), dict.fromkeys(range(len(X)), failure)
        # Halving finds the designs that spoil a batch.
        middle = len(X) // 2
        (a, first), (b, second) = (self._each(half, outputs_of) for half in np.split(X, [middle]))
        return np.hstack([a, b]), first | {middle + at: each for at, each in second.items()}

    def _values(self, X: Floats, which: Mask | slice) -> dict[str, Any]:
        return self.encoding.decode(X[which])

    def _outputs(self, values: _Values, count: int) -> Floats:
        if self.problem.cheap is None:
            return self._simulated(values(slice(None)), count, None)
        free = self._cheap(values, count)
        outputs = np.where(free == ABSENT, np.nan, free)
        admitted = ~self._infeasible(outputs) & np.isfinite(free[self._needed]).all(axis=0)
        if count := int(admitted.sum()):
            try:
                outputs[:, admitted] = self._simulated(values(admitted), count, free[:, admitted])
            except UnsizedError as error:
                # The others get their rows from `cheap` again.
                designs = iter(error.designs)
                error.designs = [next(designs) if each else "{}" for each in admitted]
                raise
        return outputs

    def _cheap(self, values: _Values, count: int) -> Floats:
        assert self.problem.cheap is not None
        outputs, lacking = self._reader.read(
            self.problem.cheap(values(slice(None))), count, "cheap"
        )
        for name, place in self._reader.places:
            if name in lacking:
                outputs[place] = ABSENT
        return outputs

    def _simulated(self, values: dict[str, Any], count: int, free: Floats | None) -> Floats:
        """The model's outputs as `(columns, count)`, with the `free` ones in place of its own."""
        outputs, lacking = self._reader.read(returned := self.problem.model(values), count)
        if free is not None:
            outputs = np.where(free == ABSENT, outputs, free)
            places = dict(self._reader.places)
            lacking = [name for name in lacking if (free[places[name]] == ABSENT).any()]
        if lacking:
            # A kept output may be left out, but not at first, when its name may be wrong.
            keep = self.problem.keep
            lacking = [n for n in lacking if n not in keep or (self._strict and n not in returned)]
        if not lacking or self._infeasible(outputs).all():
            return outputs
        if lacking[0] in returned:
            raise ValueError(f"the model's output {lacking[0]!r} is None")
        raise OutputError(
            f"the model's output {lacking[0]!r} {MISSING} "
            f"{', '.join(map(repr, returned.keys())) or 'nothing'}): "
            "return it, or correct the name in the Problem"
        )

    def _infeasible(self, outputs: Floats) -> Mask:
        """Whether each design breaks a constraint that has a finite value."""
        C = outputs[self.space.objectives : self._needed.stop].T
        with np.errstate(over="ignore"):
            return np.asarray(self.space.excess(np.where(np.isfinite(C), C, ABSENT)).any(axis=1))

    def _failure(self, error: BaseException) -> Failure:
        if isinstance(error, OutputError if self._strict else LengthError):
            raise error
        frames = error.__traceback__
        while frames is not None and frames.tb_frame.f_code.co_filename in _OWN_FILES:
            frames = frames.tb_next
        if frames is None and isinstance(error, ValueError):
            return Failure(str(error))
        text = "".join(traceback.format_exception(type(error), error, frames))
        headline = f"{type(error).__name__}: {error}".strip().splitlines()[0]
        return Failure(headline[:200], text[-LONGEST_MESSAGE:])

    def _cheap_rows(self, X: Floats) -> Floats:
        """`Space.cheap`. Where `cheap` fails all is absent, and the evaluation will say why."""
        space, outputs = self.space, self.cheap_outputs(X)[0]
        outputs[self._maximised] *= -1
        outputs[~(np.abs(outputs) < ABSENT)] = ABSENT
        outputs[self._needed.stop :][outputs[self._needed.stop :] == ABSENT] = np.nan
        rows = np.column_stack([X, outputs.T, np.zeros(len(X))])
        rows[:, VIOLATION] = space.excess(space.C(rows)).sum(axis=1)
        return rows

    def _rows(self, X: Floats, outputs: Floats, failures: dict[int, Failure]) -> Evaluated:
        space, needed = self.space, outputs[self._needed]
        rows = np.empty((len(X), space.width))
        rows[:, : space.variables] = X
        failed: list[int] = []
        if self.problem.maximize:
            outputs[self._maximised] *= -1
        if np.count_nonzero(finite := np.isfinite(needed)) < needed.size:
            failed = np.flatnonzero(~finite.all(axis=0) & ~self._infeasible(outputs)).tolist()
            for index in failed:
                column = np.flatnonzero(~finite[:, index])[0]
                what = "NaN" if np.isnan(outputs[column, index]) else "infinite"
                failure = Failure(f"the model's output {self.encoding.outputs[column]!r} is {what}")
                failures.setdefault(index, failure)
            needed[~finite] = ABSENT
        if space.kept:
            outputs[~np.isfinite(outputs)] = np.nan
        space.Y(rows)[:] = outputs.T
        rows[:, VIOLATION] = space.violation(space.C(rows)) if self.problem.constraints else 0
        if failed:
            rows[failed, space.variables :] = np.inf
        return Evaluated(rows, failures)


def in_halves(evaluate: Evaluate, X: Floats) -> Evaluated:
    """Evaluate each half of `X` on its own: the way to find the designs that spoil a batch."""
    middle = len(X) // 2
    return joined([evaluate(X[:middle]), evaluate(X[middle:])])


def joined(parts: list[Evaluated]) -> Evaluated:
    """Consecutive batches as one."""
    failures, offset = {}, 0
    for part in parts:
        failures.update({offset + index: failure for index, failure in part.failures.items()})
        offset += len(part.rows)
    return Evaluated(np.concatenate([part.rows for part in parts]), failures)


def with_retries(evaluate: Evaluate, retries: int) -> Evaluate:
    """`evaluate`, trying each failed design up to `retries` more times."""

    def retrying(X: Floats) -> Evaluated:
        rows, failures = evaluate(X)
        for _ in range(retries):
            if not (failed := sorted(at for at in failures if failures[at].error != UNSIZED)):
                break
            rows[failed], again = evaluate(X[failed])
            failures = {at: each for at, each in failures.items() if each.error == UNSIZED}
            failures |= {failed[index]: failure for index, failure in again.items()}
        return Evaluated(rows, failures)

    return retrying if retries else evaluate


def _unsized(error: UnsizedError) -> dict[int, Failure]:
    return {index: Failure(UNSIZED, outputs) for index, outputs in enumerate(error.designs)}


def _design(columns: dict[str, Any], index: int, which: Mask | slice) -> dict[str, Any]:
    """One design, for a scalar model. `cheap` and the model each get their own vectors."""
    return {
        name: cells[index].copy() if type(cells) is np.ndarray else cells[index]
        for name, cells in columns.items()
    }


def _scalars(value: Any) -> Any:
    if not isinstance(value, dict):
        return value.tolist() if value.ndim == 1 else value
    rows = zip(*(cells.tolist() for cells in value.values()), strict=True)
    return [dict(zip(value, row, strict=True)) for row in rows]
