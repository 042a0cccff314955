"""Reading what a model returns."""

import traceback
from collections.abc import Callable, Mapping
from types import TracebackType
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.errors import InputError
from bnb_ray.problem.statement import Statement, with_lengths

_FLOAT, _NUMBERS = np.dtype(float), (float, int)

# A design's error begins with this if its program ended well, but an output is not in its files.
NOT_FOUND = "found no value of"
# This is part of a design's error if the model left out an output that the design needs.
MISSING = "is missing (it returned"


class OutputError(InputError):
    """The model's return value has the wrong form, which is no fault of the design."""


class LengthError(OutputError):
    """An array output has changed its length, or is too long. This ends a run at any point."""

    @classmethod
    def of(cls, name: str, before: int, now: int) -> "LengthError":
        return cls(
            f"the output {name!r} changed its length from {before} to {now}: return as many "
            "entries for every design, padded with values that are within its bounds"
        )


class DesignError(Exception):
    """A design has failed. The `details` take the place of a traceback."""

    def __init__(self, error: str, details: str = "") -> None:
        super().__init__(f"{error}\n{details}".rstrip())
        self.error, self.details = error, details

    @classmethod
    def of(cls, prefix: str, error: BaseException, frames: TracebackType | None) -> "DesignError":
        """Wrap an exception of the user's code, whose traceback is shown from these `frames` on."""
        headline = f"{prefix}{type(error).__name__}: {error}".strip().splitlines()[0]
        return cls(headline, "".join(traceback.format_exception(type(error), error, frames)))


class Results(dict[str, Any]):
    """Outputs that were read from files. Asking for a missing one raises the reason why.

    `missed` lists the outputs that were looked for and not found.
    """

    def __init__(
        self,
        values: Mapping[str, Any],
        why_lacking: Callable[[str], DesignError],
        missed: list[str],
    ) -> None:
        super().__init__(values)
        self.why_lacking, self.missed = why_lacking, missed

    def __missing__(self, name: str) -> Any:
        raise self.why_lacking(name)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class UnsizedError(Exception):
    """Some outputs are arrays of these `lengths`, which the problem has yet to learn."""

    def __init__(self, lengths: dict[str, int]) -> None:
        self.lengths = lengths


class Reader:
    """Puts a model's outputs in the order of a row's columns.

    Attributes:
        places: Each output's name, and the columns that it fills.
    """

    def __init__(self, problem: Statement, strict: bool) -> None:
        self._problem, self._strict = problem, strict
        self.places: list[tuple[str, slice]] = []
        self.width = 0
        for name in (*problem.objectives, *problem.constraints, *problem.keep):
            first, self.width = self.width, self.width + problem._lengths.get(name, 1)
            self.places.append((name, slice(first, self.width)))

    def read(self, returned: Any, count: int, who: str = "the model") -> tuple[Floats, list[str]]:
        """The outputs as `(columns, count)`, and the names of the missing ones, which are NaN."""
        if returned is None:
            raise ValueError(f"{who} returned None")
        if not hasattr(returned, "keys"):
            example = ", ".join(f"{name!r}: ..." for name in dict(self.places))
            raise OutputError(
                f"{who} returned {type(returned).__name__}: "
                f"return its outputs by name, like {{{example}}}"
            )
        outputs, lacking, unsized = np.empty((self.width, count)), [], {}
        for name, place in self.places:
            if name not in returned or (value := returned[name]) is None:
                outputs[place] = np.nan
                lacking.append(name)
                continue
            length = place.stop - place.start
            if length == count == 1 and isinstance(value, _NUMBERS):
                outputs[place.start, 0] = value
                continue
            plain = type(value) is np.ndarray and value.shape == (count,) and value.dtype == _FLOAT
            if length == 1 and plain:
                outputs[place.start] = value
                continue
            values = self._entries(name, value, count, who)
            if len(values) == length or (len(values) == 1 and not np.isfinite(values).any()):
                outputs[place] = values
            elif length == 1:
                unsized[name] = len(values)
            else:
                raise LengthError.of(name, length, len(values))
        if unsized:
            try:
                with_lengths(self._problem, unsized)
            except InputError as too_long:
                raise LengthError(str(too_long)) from None
            raise UnsizedError(unsized)
        return outputs, lacking

    def _entries(self, name: str, value: Any, count: int, who: str) -> Floats:
        """One output as `(entries, count)`."""
        problem, shown = self._problem, f"{who}'s output {name!r}"
        try:
            array = as_floats(value)
        except (TypeError, ValueError):
            if name in problem.keep and not self._strict:
                return np.full((1, count), np.nan)
            raise OutputError(f"{shown} is {value!r:.60}: return numbers") from None
        if array.shape in ((count,), (count, 1)) or array.size == count == 1:
            return array.reshape(1, count)
        scalar = name in problem.objectives
        by_design = not problem.vectorized or (array.ndim > 1 and len(array) == count)
        if by_design and not scalar and (array.size or name in problem._lengths):
            return array.reshape(count, array.size // count).T
        shape = f"shape ({count},), one value per design"
        shape += "" if scalar else f", or ({count}, entries)"
        if not problem.vectorized:
            fix = "return one number" + (
                ", and give each objective its own name" if scalar else " at least"
            )
        elif array.ndim == 0:
            fix = (
                "return one value per design (np.full for a constant), "
                "or set vectorized=False if the model takes one design at a time"
            )
        elif array.ndim == 2 and array.shape[1] == count:
            fix = f"it looks transposed or stacked; return {shape}"
        else:
            fix = f"return {shape}"
        raise OutputError(f"{shown} has shape {array.shape} for {count} design(s): {fix}")


def as_floats(value: Any) -> Floats:
    """An output as an array of floats. TypeError or ValueError if it does not hold numbers."""
    masked = np.ma.isMaskedArray(value)
    array = np.ma.filled(value.astype(float), np.nan) if masked else np.asarray(value)
    if array.dtype.kind in "USMm":
        raise TypeError
    if array.dtype.kind == "c":
        array = np.where(array.imag == 0, array.real, np.nan)
    return np.asarray(array, dtype=float)
