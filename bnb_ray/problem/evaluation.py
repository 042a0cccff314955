"""Calls to the user's model. A design that fails costs that design only."""

import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.errors import InputError
from bnb_ray.problem.encoding import Encoding
from bnb_ray.problem.space import ABSENT
from bnb_ray.problem.statement import Statement

# Enough for a deep traceback; a simulator's whole log would bloat every checkpoint.
LONGEST_MESSAGE = 8_000
# In the error of a design that needs an output which the model left out.
MISSING = "is missing (it returned"
_FLOAT = np.dtype(float)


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

    def chosen(self, indices: Ints) -> "Evaluated":
        failures = self.failures
        kept = {new: failures[old] for new, old in enumerate(indices.tolist()) if old in failures}
        return Evaluated(self.rows[indices], kept)


class OutputError(InputError):
    """The model's return value has the wrong form, which no other design would mend."""


Evaluate = Callable[[Floats], Evaluated]


class Evaluator:
    """Evaluates designs in this process.

    With `strict`, a return value of the wrong form raises OutputError. Without, it fails the
    design, so that a rare path through the model cannot end a long run. A design that breaks a
    constraint needs no other output.
    """

    def __init__(self, problem: Statement, *, strict: bool = False) -> None:
        self.problem = problem
        self.encoding = Encoding(problem)
        self.space = self.encoding.space
        self._strict = strict
        self._outputs = [*problem.objectives, *problem.constraints]
        self._maximised = slice(len(problem.minimize), len(problem.objectives))

    def __call__(self, X: Floats) -> Evaluated:
        if not self.problem.vectorized:
            return self._one_by_one(X)
        try:
            return self.in_one_call(X)
        except (Exception, SystemExit) as error:
            failure = self._failure(error)
        return in_halves(self, X) if len(X) > 1 else Evaluated(self.space.void(X), {0: failure})

    def in_one_call(self, X: Floats) -> Evaluated:
        """Call a vectorised model once, and let what it raises pass."""
        returned = self.problem.model(self.encoding.decode(X))
        return self._rows(X, self._read(returned, len(X)), {})

    def _one_by_one(self, X: Floats) -> Evaluated:
        values = {name: _scalars(value) for name, value in self.encoding.decode(X).items()}
        outputs = np.full((len(self._outputs), len(X)), np.nan)
        failures = {}
        for index in range(len(X)):
            design = {name: cells[index] for name, cells in values.items()}
            try:
                outputs[:, index] = self._read(self.problem.model(design), 1)[:, 0]
            except (Exception, SystemExit) as error:
                failures[index] = self._failure(error)
        return self._rows(X, outputs, failures)

    def _read(self, returned: Any, count: int) -> Floats:
        """The model's outputs as `(outputs, count)`."""
        if returned is None:
            raise ValueError("the model returned None")
        if not hasattr(returned, "keys"):
            example = ", ".join(f"{name!r}: ..." for name in dict.fromkeys(self._outputs))
            raise OutputError(
                f"the model returned {type(returned).__name__}: "
                f"return its outputs by name, like {{{example}}}"
            )
        outputs = np.empty((len(self._outputs), count))
        lacking = []
        for index, name in enumerate(self._outputs):
            if name not in returned or (value := returned[name]) is None:
                outputs[index] = np.nan
                lacking.append(name)
                continue
            plain = type(value) is np.ndarray and value.shape == (count,) and value.dtype is _FLOAT
            outputs[index] = value if plain else self._as_numbers(name, value, count)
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
        C = outputs[self.space.objectives :].T
        with np.errstate(over="ignore"):
            return np.asarray(self.space.excess(np.where(np.isfinite(C), C, ABSENT)).any(axis=1))

    def _as_numbers(self, name: str, value: Any, count: int) -> Any:
        if count == 1 and isinstance(value, float | int):
            return value
        try:
            array = (
                np.ma.filled(value.astype(float), np.nan)
                if np.ma.isMaskedArray(value)
                else np.asarray(value)
            )
            if array.dtype.kind in "USMm":
                raise TypeError
            if array.dtype.kind == "c":
                array = np.where(array.imag == 0, array.real, np.nan)
            array = array.astype(float)
        except (TypeError, ValueError):
            raise OutputError(
                f"the model's output {name!r} is {value!r:.60}: return numbers"
            ) from None
        if array.shape in ((count,), (count, 1)) or array.size == count == 1:
            return array.reshape(count)
        if not self.problem.vectorized:
            fix = "return one number, and give each output its own name"
        elif array.ndim == 0:
            fix = (
                "return one value per design (np.full for a constant), "
                "or set vectorized=False if the model takes one design at a time"
            )
        elif array.ndim == 2 and array.shape[1] == count:
            fix = f"it looks transposed or stacked; return shape ({count},), one value per design"
        else:
            fix = f"return shape ({count},), one value per design"
        raise OutputError(
            f"the model's output {name!r} has shape {array.shape} for {count} design(s): {fix}"
        )

    def _failure(self, error: BaseException) -> Failure:
        if self._strict and isinstance(error, OutputError):
            raise error
        frames = error.__traceback__
        while frames is not None and frames.tb_frame.f_code.co_filename == __file__:
            frames = frames.tb_next
        if frames is None and isinstance(error, ValueError):
            return Failure(str(error))
        text = "".join(traceback.format_exception(type(error), error, frames))
        headline = f"{type(error).__name__}: {error}".strip().splitlines()[0]
        return Failure(headline[:200], text[-LONGEST_MESSAGE:])

    def _rows(self, X: Floats, outputs: Floats, failures: dict[int, Failure]) -> Evaluated:
        space = self.space
        rows = np.empty((len(X), space.width))
        rows[:, : space.variables] = X
        failed: list[int] = []
        if self.problem.maximize:
            outputs[self._maximised] *= -1
        if np.count_nonzero(finite := np.isfinite(outputs)) < outputs.size:
            failed = np.flatnonzero(~finite.all(axis=0) & ~self._infeasible(outputs)).tolist()
            for index in failed:
                column = np.flatnonzero(~finite[:, index])[0]
                what = "NaN" if np.isnan(outputs[column, index]) else "infinite"
                failure = Failure(f"the model's output {self._outputs[column]!r} is {what}")
                failures.setdefault(index, failure)
            outputs[~finite] = ABSENT
        rows[:, space.variables : -1] = outputs.T
        rows[:, -1] = space.violation(space.C(rows)) if self.problem.constraints else 0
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
            if not failures:
                break
            failed = sorted(failures)
            rows[failed], again = evaluate(X[failed])
            failures = {failed[index]: failure for index, failure in again.items()}
        return Evaluated(rows, failures)

    return retrying if retries else evaluate


def _scalars(value: Any) -> list[Any]:
    if not isinstance(value, dict):
        return list(value.tolist())
    rows = zip(*(cells.tolist() for cells in value.values()), strict=True)
    return [dict(zip(value, row, strict=True)) for row in rows]
