"""Learning the lengths of array outputs, which only the model or its results can show."""

import json
from collections.abc import Iterable

import numpy as np

from bnb_ray.errors import InputError
from bnb_ray.problem.encoding.space import ABSENT
from bnb_ray.problem.evaluation.evaluator import UNSIZED, Evaluated, Evaluator, Failure
from bnb_ray.problem.evaluation.outputs import LengthError
from bnb_ray.problem.statement import Stated, with_lengths

# `cheap` is tried on so many designs before a run: a number that no short vector's length is.
_TRIED = 23


def lengths_in(failures: Iterable[Failure]) -> dict[str, int]:
    """The lengths of the arrays that these designs had no room for."""
    found: dict[str, int] = {}
    for outputs in (json.loads(each.traceback) for each in failures if each.error == UNSIZED):
        for name, values in outputs.items():
            if len(values) > 1:
                found.setdefault(name, len(values))
    return found


def with_cheap_lengths(problem: Stated) -> Stated:
    """`problem`, knowing the arrays that its `cheap` returns. InputError if that is of no use."""
    if problem.cheap is None:
        return problem
    evaluator = Evaluator(problem, strict=True)
    space = evaluator.space
    X = space.sample(np.random.default_rng(0), _TRIED, space.lower, space.upper)
    outputs, failures = evaluator.cheap_outputs(X)
    if lengths := lengths_in(failures.values()):
        return with_lengths(problem, lengths)
    if len(failures) == len(X):
        raise InputError(
            f"cheap failed on all of {len(X)} random designs ({failures[0].error}): correct it, "
            f"and let it take {'arrays' if problem.vectorized else 'one design'} as the model does"
        )
    if (outputs == ABSENT).all():
        raise InputError(
            "cheap returns no objective, constraint or kept output: "
            "correct the names that it returns, or drop it"
        )
    return problem


def widened(batch: Evaluated, old: Evaluator, new: Evaluator) -> Evaluated:
    """A `batch` of the `old` evaluator, for a `new` one that knows more lengths."""
    X = old.space.X(batch.rows)
    places: dict[str, list[int]] = {}
    encoding = new.encoding
    for place, column in enumerate(encoding.outputs):
        name = encoding.constraints.get(column) or encoding.kept.get(column, column)
        places.setdefault(name, []).append(place)
    outputs = np.full((len(encoding.outputs), len(X)), np.nan)
    for column, values in old.encoding.output_columns(batch.rows).items():
        given = np.abs(values) < ABSENT
        if column in encoding.outputs:
            outputs[np.array(encoding.outputs) == column] = np.where(given, values, np.nan)
        elif given.any():
            raise LengthError.of(column, 1, len(places[column]))
    failures = {at: each for at, each in batch.failures.items() if each.error != UNSIZED}
    for index in batch.failures.keys() - failures.keys():
        for name, entries in json.loads(batch.failures[index].traceback).items():
            length = new.problem._lengths.get(name, 1)
            if len(entries) != length and (len(entries) > 1 or np.isfinite(entries[0])):
                raise LengthError.of(name, length, len(entries))
            outputs[places[name], index] = entries
    rows, found = new.given(X, outputs)
    rows[list(failures)] = new.space.void(X[list(failures)])
    return Evaluated(rows, found | failures)
