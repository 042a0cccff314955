"""Calling the model in this process; strictly for the probe, whose mistakes end the run."""

import copy
import functools
import time
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.errors import InputError
from bnb_ray.problem.evaluation.evaluator import UNSIZED, Evaluated, Evaluator, with_retries
from bnb_ray.problem.evaluation.outputs import OutputError
from bnb_ray.problem.problem import Problem


class Caller:
    """Calls the model, and times it.

    Attributes:
        seconds: Spent in the model so far.
        fresh: Whether it has yet to be called.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._evaluator = problem, Evaluator(problem)
        self.space = self._evaluator.space
        self.seconds, self.fresh = 0.0, True

    def evaluate(self, X: Floats, strict: bool) -> Evaluated:
        started = time.monotonic()
        batch = self._strictly(X) if strict else self._evaluator(X)
        self.seconds, self.fresh = self.seconds + time.monotonic() - started, False
        return batch

    def perform(self, work: Any, strict: bool) -> Any:
        """The rows of an array of designs, or the outcome of a `(solve, retries)`."""
        if isinstance(work, np.ndarray):
            return self.evaluate(work, strict)
        # Imported here, so that a slow model's process loads no kernel.
        from bnb_ray.search.solves.base import Running

        running = Running(work[0], self.space)
        evaluate = with_retries(functools.partial(self.evaluate, strict=strict), work[1])
        while running.wanted is not None:
            running.feed(evaluate(running.wanted))
        return running.outcome()

    def _strictly(self, X: Floats) -> Evaluated:
        """InputError if the outputs have the wrong form, or the model is wrongly `vectorized`."""
        evaluator = Evaluator(self._problem, strict=True)
        if not self._problem.vectorized or len(X) == 1:
            return evaluator(X)
        try:
            return evaluator.in_one_call(X)
        except OutputError:
            raise
        except (Exception, SystemExit):
            scalar = copy.copy(self._problem)
            scalar.vectorized = False
            failures = Evaluator(scalar)(X).failures
            working = np.delete(X, [at for at in failures if failures[at].error != UNSIZED], axis=0)
        try:
            if len(working):
                evaluator.in_one_call(working if len(working) > 1 else working.repeat(2, axis=0))
        except (TypeError, ValueError, KeyError, IndexError) as error:
            raise InputError(
                "the model works on one design but not on arrays of them "
                f"({type(error).__name__}: {str(error).splitlines()[0]:.90}): "
                "set vectorized=False, or write it with NumPy operations"
            ) from None
        except (Exception, SystemExit):
            pass
        return evaluator(X)
