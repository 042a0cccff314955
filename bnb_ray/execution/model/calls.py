"""Calling the model in this process. In the smoke test, a mistake in it ends the run."""

import copy
import functools
import time
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.errors import InputError
from bnb_ray.execution.model.retries import with_retries
from bnb_ray.problem.evaluation.batches import UNSIZED, Evaluated, Numbered, joined
from bnb_ray.problem.evaluation.coarse import CoarseEvaluator
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.problem.evaluation.folders import Folders
from bnb_ray.problem.evaluation.outputs import OutputError
from bnb_ray.problem.evaluation.workspace import UnnumberedError
from bnb_ray.problem.problem import Problem

# A task returns its results once its slow designs have taken this many seconds, so that they can be
# saved. Slow designs share a task only if earlier designs were quick.
LONGEST_UNSAVED = 0.2
# A solve that runs whole on a worker is also handed back after this many failures in a row, because
# they may be an outage.
_MOST_FAILURES_IN_A_ROW = 8


class Caller:
    """Calls the model, and times it.

    Attributes:
        seconds: The time spent in the model so far.
        fresh: Whether the model has not been called yet.
    """

    def __init__(self, problem: Problem, folders: Folders) -> None:
        self._problem, self._folders = problem, folders
        self._evaluator = Evaluator(problem, folders=folders)
        self.space = self._evaluator.space
        self.seconds, self.fresh = 0.0, True

    @functools.cached_property
    def _coarse(self) -> Evaluator:
        return CoarseEvaluator(self._problem, self._folders)

    def evaluate(self, designs: Numbered, strict: bool) -> Evaluated:
        """Evaluate the designs. A scalar model stops after the first slow one."""
        started, X, ids = time.monotonic(), designs.X, designs.ids
        evaluator = self._coarse if designs.coarse else self._evaluator
        batch = self._strictly(X, ids) if strict else evaluator(X, True, ids)
        self.seconds, self.fresh = self.seconds + time.monotonic() - started, False
        return batch

    def perform(self, work: Any, strict: bool) -> Any:
        """Evaluate `Numbered` designs, or run a `(solve, retries)` and return its outcome.

        If the driver must take the solve over, this returns the list of its batches so far.
        """
        if isinstance(work, Numbered):
            return self.evaluate(work, strict)
        # This is imported here, so that the process of a slow model loads no compiled kernels.
        from bnb_ray.search.solves.base import Running

        running, unsaved, failures = Running(work[0], self.space), 0.0, 0
        evaluate = with_retries(functools.partial(self.evaluate, strict=strict), work[1])
        while (X := running.wanted) is not None:
            parts, done = [], 0
            while done < len(X):
                before = self.seconds
                try:
                    parts.append(part := evaluate(Numbered(X[done:], None, work[0].coarse)))
                except UnnumberedError:
                    return [*running.batches, *([joined(parts)] if parts else [])]
                done += len(part.rows)
                unsaved += part.slow * (self.seconds - before)
                failures = _failures_in_a_row(part, failures)
                if unsaved >= LONGEST_UNSAVED or failures >= _MOST_FAILURES_IN_A_ROW:
                    return [*running.batches, joined(parts)]
            running.feed(joined(parts))
        return running.outcome()

    def _strictly(self, X: Floats, ids: Ints | None) -> Evaluated:
        """Evaluate, and raise InputError if the outputs or `vectorized` are wrong for the model."""
        evaluator = Evaluator(self._problem, strict=True, folders=self._folders)
        if not self._problem.vectorized or len(X) == 1:
            return evaluator(X, True, ids)
        try:
            return evaluator.in_one_call(X, ids)
        except OutputError:
            raise
        except (Exception, SystemExit):
            scalar = copy.copy(self._problem)
            scalar.vectorized = False
            failures = Evaluator(scalar)(X).failures
            working = np.delete(X, [at for at in failures if failures[at].error != UNSIZED], axis=0)
        try:
            if len(working):
                several = working if len(working) > 1 else working.repeat(2, axis=0)
                Evaluator(self._problem, strict=True).in_one_call(several)
        except (TypeError, ValueError, KeyError, IndexError) as error:
            raise InputError(
                "the model works on one design but not on arrays of them "
                f"({type(error).__name__}: {str(error).splitlines()[0]:.90}): "
                "set vectorized=False, or write it with NumPy operations"
            ) from None
        except (Exception, SystemExit):
            pass
        return evaluator(X, ids=ids)


def _failures_in_a_row(batch: Evaluated, before: int) -> int:
    """The number of failures in a row after this `batch`, given that there were `before`."""
    count = 0
    while len(batch.rows) - 1 - count in batch.failures:
        count += 1
    return count + before * (count == len(batch.rows))
