"""Running the check of known rows, before the search is given any of them."""

import time

from bnb_ray.arrays import Floats
from bnb_ray.execution.backends.base import TICK, Backend
from bnb_ray.execution.stopping import Stop
from bnb_ray.problem.evaluation.batches import UNSIZED, Evaluated
from bnb_ray.problem.evaluation.outputs import LengthError
from bnb_ray.storage.log.projection import lengths_in
from bnb_ray.study.checks.known_check import KnownCheck
from bnb_ray.study.checks.model_check import check_of
from bnb_ray.study.core import Study


class _StoppedError(Exception):
    """The run must stop before the check has ended."""


class _UnsizedError(Exception):
    """The model has returned an array for which the search's rows have no columns."""


def check_known(study: Study, backend: Backend, stop: Stop) -> bool:
    """Take a step of the check, and return False if the run must stop instead.

    After each step the study has a new search, which needs a new back end.
    """

    def evaluate(X: Floats) -> Evaluated:
        pending = check_of(study.driver.space, X, strict=True)
        while pending.outcome is None and not stop.requested:
            backend.work([pending], time.monotonic() + TICK)
        # The signal itself may have made a design fail, so the outcome cannot be trusted.
        if pending.outcome is None or stop.signal is not None:
            raise _StoppedError
        if UNSIZED in pending.outcome.failure_counts:
            raise _UnsizedError
        return pending.outcome.sample

    check = KnownCheck(study.log, evaluate)
    try:
        try:
            check.run()
        except _UnsizedError:
            study.resize(lengths_in(study.problem, study.log.table()))
            return True
    except _StoppedError:
        return False
    except LengthError as error:
        check.refute_all(f"the model has changed: {str(error).partition(':')[0]}")
        study.forget_lengths()
    study.known.accept(check.first_evaluations)
    study.revise()
    return True
