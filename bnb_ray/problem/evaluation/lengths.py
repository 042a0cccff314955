"""Learning the lengths of array outputs, which only the model or its results can show."""

import numpy as np

from bnb_ray.errors import InputError
from bnb_ray.problem.encoding.space import ABSENT
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.problem.statement import Stated, with_lengths

# `cheap` is tried on this many designs before a run. No short vector is likely to have this length,
# so the two cannot be confused.
_TRIED = 23


def with_cheap_lengths(problem: Stated) -> Stated:
    """Try the problem's `cheap`, and return the problem with the lengths of its array outputs.

    Raises InputError if `cheap` always fails, or returns none of the problem's outputs.
    """
    if problem.cheap is None:
        return problem
    evaluator = Evaluator(problem, strict=True)
    space = evaluator.space
    X = space.sample(np.random.default_rng(0), _TRIED, space.lower, space.upper)
    outputs, failures = evaluator.cheap_outputs(X)
    if evaluator.lengths:
        return with_lengths(problem, evaluator.lengths)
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
